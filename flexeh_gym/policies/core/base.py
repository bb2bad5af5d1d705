"""The classes that policies derive from."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.information import DayAhead, Site, TrainingDays
from flexeh_gym.tasks.series import Conditions
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    from flexeh_gym.envs.vector import Branch
    from flexeh_gym.planning import Plan

__all__ = ["BatchPolicy", "Policy"]


class NotAttachedError(InputError, AttributeError):
    """A policy was called like an agent, without `attach`."""

    @classmethod
    def of(cls, policy: "Policy", cause: str) -> "NotAttachedError":
        """The error that says how to attach `policy`."""
        return cls(
            f"{policy.name or type(policy).__name__} {cause}. To use a policy in your own loop, "
            "attach it: agent = flexeh_gym.attach(policy, env), then env.step(agent(obs))."
        )


class Policy:
    """The base class of dispatch policies. Override `act`, and the other methods as needed.

    `prepare` is called once, `start_day` each midnight and `act` each period. Copies of the
    prepared policy may play different episodes, so nothing should carry over between them.

    Attributes:
        name: The name in results. By default the class's.
        action_mode: How the environment reads the actions.
        guard: Whether the policy runs with the guard by default.
        observe_envelope: Whether its observations hold the envelopes.
        observe_forecast, observe_hub, observe_outages, observation: As for the environment.
        replans: Whether it can be prepared again for any hub. A `Controller` then lets it plan
            around derated devices.
        oracle: Whether it is shown the future. Every table marks oracles.
        model_gradients: Whether it was trained with gradients of the hub's model. Tables mark such
            policies, since they are not model-free.
        model_based: Whether it is trained but dispatches with the hub's model. Tables mark these
            too.
        remarks: Caveats that are shown beside its results.
        site: Set by `prepare`.
        day: Set by `start_day`.
    """

    name: str = ""
    action_mode: str = "storage"
    guard: bool = False
    observe_envelope: bool = True
    observe_forecast: int = 0
    observe_hub: bool = False
    observe_outages: bool = False
    observation: Any = "full"
    replans: bool = False
    oracle: bool = False
    model_gradients: bool = False
    model_based: bool = False
    remarks: tuple[str, ...] = ()
    site: Site
    day: DayAhead

    # Hidden from type checkers, which would otherwise accept any attribute. Both methods defer to a
    # later base class that defines them, such as torch's Module.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if later := getattr(super(), "__getattr__", None):
                return later(name)
            if name == "predict":
                raise NotAttachedError.of(self, "has no predict")
            if "site" in vars(self) and name in ("day", "days"):
                advice = f"If it overrides start_{name}, that must call super().start_{name}"
                raise NotAttachedError.of(self, f"has not been started on a day. {advice}")
            if not name.startswith("__") and "site" not in vars(self):
                raise NotAttachedError.of(self, f"has no {name!r}, as it has not been started")
            return object.__getattribute__(self, name)

        def __call__(self, *arguments: Any, **keywords: Any) -> Any:
            if later := getattr(super(), "__call__", None):  # noqa: B004
                return later(*arguments, **keywords)
            raise NotAttachedError.of(self, "cannot be called as it is")

    def _choose_rules(self, task: Task, asked: str | None) -> None:
        """Set the rules that depend on the task, before they are read.

        `asked` is the action mode of the caller or of the environment, if there is one.
        """

    def prepare(self, site: Site, training: TrainingDays) -> None:
        """Prepare for a site. Raise `UnsupportedTaskError` if the policy cannot run there."""
        self.site = site

    def reveal(self, future: Conditions) -> None:
        """Receive the whole episode before it starts. Called for oracles only."""

    def start_day(self, day: DayAhead) -> None:
        """Receive the day-ahead information."""
        self.day = day

    def see_tomorrow(self, series: Mapping[str, np.ndarray]) -> None:
        """Receive tomorrow's known series by name, each with one value a period.

        It is called before `act` at the task's hour `tomorrow_known_at`, if it sets one, and never
        on the last day of an episode.
        """

    def act(self, obs: np.ndarray) -> np.ndarray:
        """The action for the period that `obs` describes."""
        raise NotImplementedError(f"{type(self).__name__} must define act(obs).")

    def branch(self, num_envs: int = 1, seed: int | None = None) -> "tuple[Branch, np.ndarray]":
        """Sample futures from the present state. Call it in `act`. See `DayAhead.branch`."""
        return self.day.branch(num_envs, seed)

    def expected_plan(self) -> "Plan | None":
        """The plan behind the last action, if the policy has one. `Controller.plan` shows it."""
        return None


class BatchPolicy(Policy):
    """A policy that acts on many episodes at once, one a row. Override `act_batch`.

    Rows are independent episodes: an action must depend on its own row alone.
    """

    days: Sequence[DayAhead]

    def start_days(self, days: Sequence[DayAhead]) -> None:
        """Receive the day-ahead information of each row."""
        self.days = days

    def see_tomorrows(self, series: Sequence[Mapping[str, np.ndarray]]) -> None:
        """Receive tomorrow's known series for each row."""

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        """One action for each row of `obs`."""
        raise NotImplementedError(f"{type(self).__name__} must define act_batch(obs).")

    def start_day(self, day: DayAhead) -> None:
        """`start_days` for one day."""
        self.day = day
        self.start_days([day])

    def see_tomorrow(self, series: Mapping[str, np.ndarray]) -> None:
        """`see_tomorrows` for one row."""
        self.see_tomorrows([series])

    def act(self, obs: np.ndarray) -> np.ndarray:
        """`act_batch` for one observation."""
        return self.act_batch(np.asarray(obs)[None])[0]
