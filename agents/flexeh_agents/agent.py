"""A trained agent as a policy."""

from typing import Any

import numpy as np

from flexeh_agents.fit import Origin
from flexeh_agents.settings import rules_of
from flexeh_gym import BatchPolicy, InputError, Site, Task, TrainingDays
from flexeh_gym.files.formats import Record
from flexeh_gym.policies.core.seen_days import SeenDays

__all__ = ["Agent"]


class Agent(BatchPolicy):
    """A trained actor, with the action mode, guard and scaling of its training.

    Get one from `load_agent` or `pretrained_seeds`.

    Attributes:
        training_seed: The seed that it was trained with.
        command: The command that trained it.
        record: Its algorithm, settings, versions, steps and validation scores.
        model_gradients: Whether it was trained on the hub's gradients, and so is not model-free.
        seen_days: The days that it was trained and selected on, or None if they are unknown.
    """

    # Whether it may run on any hub with the same observed fields, as the shipped agents may.
    any_hub = False

    def __init__(
        self, network: Any, origin: Origin, record: Record, transfer: bool = False
    ) -> None:
        rules = rules_of(record["settings"])
        self.name, self.command = str(record["algorithm"]), str(record["command"])
        self.training_seed = int(record["seed"])
        self.action_mode, self.guard = rules.action_mode, rules.guard
        self.observe_envelope, self.nominal_envelope = (
            rules.observe_envelope,
            rules.nominal_envelope,
        )
        self.observe_forecast, self.observe_hub = rules.observe_forecast, rules.observe_hub
        self.observation = rules.observation
        self.model_gradients = record["algorithm"] == "apg"
        self.record, self._transfer = record, transfer
        self._network, self._origin = network, origin
        self._width = len(origin.fields)
        self._columns, self._units = np.arange(self._width), np.ones(self._width, np.float32)
        self.seen_days = SeenDays.from_record(record["seen"]) if "seen" in record else None
        self.task_source: str | None = None
        self.task_fingerprint = origin.fingerprint
        self._check_network()

    def _check_network(self) -> None:
        size = self._origin.count_actions(self.action_mode)
        if self._network(np.zeros((1, self._width))).shape != (1, size):
            raise ValueError(f"its actions do not fit the mode {self.action_mode!r}")

    def _ignores_price(self) -> bool:
        fields = self._origin.fields
        return "price" in fields and not self._network.scaling.gain[fields.index("price")]

    def has_fields_of(self, task: Task) -> bool:
        """Whether a task has the agent's observed fields and the length of its periods."""
        site = Site.of(task, self.observe_envelope, observation=self.observation)
        return task.periods == self._origin.periods and self._origin.has_fields_of(site)

    def prepare(self, site: Site, training: TrainingDays) -> None:
        """Check that the task fits the agent, and add remarks where it differs from training."""
        family = [self._origin, *(Origin(**one) for one in self.record.get("further_origins", ()))]
        origin, notes = max(family, key=lambda one: one.rank(site, training.fingerprint)), []
        origin.check(self.name, site, self._transfer, self.any_hub or len(family) > 1)
        changes = origin.hub_changes(site.hub)
        if len(family) > 1:
            among = "This hub is not among them." if changes else "This hub is among them."
            if not changes and origin.fingerprint != training.fingerprint:
                among = "This task is not among them, but one of them has the same devices."
            notes.append(f"Trained on a list of {len(family)} tasks. {among}")
        elif changes:
            notes.append(
                f"Trained on another hub, so an agent trained on this one may do better: "
                f"{'; '.join(changes[:3])}."
            )
        if bool(site.late_series) != (origin.readings == "previous"):
            then = "late" if origin.readings == "previous" else "present"
            notes.append(f"Trained with {then} readings, which this task does not have.")
        super().prepare(site, training)
        # Files of release 0.1 do not list their days.
        self.seen_days = self.seen_days or origin.seen_days(self.task_source)
        self._width = len(site.layout.names)
        self._columns, self._units = origin.view(site)
        if correction := training.correction_since(origin.fingerprint):
            notes.append(f"Trained on an earlier form of this task. {correction}")
        elif training.fingerprint != origin.fingerprint and len(family) == 1:
            notes.append(
                f"Trained on {origin.name}, and scored on another task: its series, splits or "
                "settings differ."
            )
            if self.seen_days is None:
                notes.append(
                    "Its file does not list its training days, and its task is not to be found "
                    "as it was: it may have been trained on these days."
                )
            if self._ignores_price():
                notes.append("It ignores the price, which never varied in its training.")
        if site.days != origin.days:
            notes.append(f"Trained on episodes of {origin.days} day(s), not {site.days}.")
        if teacher := self.record["settings"].get("warm_start"):
            notes.append(f"It first imitated {teacher}, and so did not learn from rewards alone.")
        self.remarks = tuple(notes)

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        """The deterministic action for each row."""
        obs = np.asarray(obs)
        if obs.shape[-1:] == (self._width,):
            obs = obs[..., self._columns]
        if obs.shape[-1:] != (len(self._origin.fields),):
            raise InputError(
                f"{self.name} observes {len(self._origin.fields)} fields "
                f"(observe_envelope={self.observe_envelope}), not shape {np.shape(obs)}."
            )
        return self._network(obs * self._units)
