"""The classes that policies derive from."""

from collections.abc import Sequence

import numpy as np

from flexeh_gym.policies.knowledge import DayAhead, Site, TrainingDays
from flexeh_gym.tasks.series import Conditions

__all__ = ["BatchPolicy", "Policy"]


class Policy:
    """A rule for dispatch. Override `act`, and the other methods as needed.

    `prepare` is called once, `start_day` each midnight and `act` each period. Copies of the
    prepared policy may play different episodes, so nothing should carry over between them.

    Attributes:
        name: The name in results. By default the class's.
        action_mode: How the environment reads the actions.
        guard: Whether the policy runs with the guard unless told otherwise.
        observe_envelope: Whether its observations hold the envelopes.
        oracle: Whether it is shown the future. Every table marks oracles.
        remarks: What a reader of its results should know.
        site: Set by `prepare`.
        day: Set by `start_day`.
    """

    name: str = ""
    action_mode: str = "storage"
    guard: bool = False
    observe_envelope: bool = True
    oracle: bool = False
    remarks: tuple[str, ...] = ()
    site: Site
    day: DayAhead

    def prepare(self, site: Site, training: TrainingDays) -> None:
        """Learn the site. Raise `UnsupportedTaskError` if the policy does not fit it."""
        self.site = site

    def reveal(self, future: Conditions) -> None:
        """Receive the whole episode before it starts. Called for oracles only."""

    def start_day(self, day: DayAhead) -> None:
        """Receive the day-ahead information."""
        self.day = day

    def act(self, obs: np.ndarray) -> np.ndarray:
        """The action for the period that `obs` describes."""
        raise NotImplementedError(f"{type(self).__name__} must define act(obs).")


class BatchPolicy(Policy):
    """A policy that acts on many episodes at once, one a row. Override `act_batch`.

    Rows are separate worlds: an action must depend on its own row alone.
    """

    days: Sequence[DayAhead]

    def start_days(self, days: Sequence[DayAhead]) -> None:
        """Receive the day-ahead information of each row."""
        self.days = days

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        """One action for each row of `obs`."""
        raise NotImplementedError(f"{type(self).__name__} must define act_batch(obs).")

    def start_day(self, day: DayAhead) -> None:
        """`start_days` for one day."""
        self.day = day
        self.start_days([day])

    def act(self, obs: np.ndarray) -> np.ndarray:
        """`act_batch` for one observation."""
        return self.act_batch(np.asarray(obs)[None])[0]
