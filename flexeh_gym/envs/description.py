"""The read-only properties that all forms of the environment share."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.observation import ObservationLayout
from flexeh_gym.envs.rules import reward_scale
from flexeh_gym.envs.spaces import observation_bounds
from flexeh_gym.errors import InputError
from flexeh_gym.tasks.task import Task


class SeveralTasksError(InputError, AttributeError):
    """Raised when an environment with several tasks is asked for a property of a single task."""


class Description:
    """A mixin of read-only settings. The kernel has its own copy, and would ignore assignments."""

    _batch: Batch

    def _set_split(self, split: str) -> None:
        self._batch.task.count(split)
        self._split = split

    def _bounds(self, split: str) -> Box:
        shown = self._batch.rules.observed
        each = [observation_bounds(task, split=split, **shown) for task in set(self.tasks)]
        return Box(np.min(each, axis=0)[0], np.max(each, axis=0)[1])

    def _spaces(self) -> tuple[Box, Box]:
        space = self._bounds(self._split)
        self._split_spaces, self._played = {self._split: space}, self._split
        return space, Box(-1.0, 1.0, (len(self.action_names),), np.float32)

    def _other_space(self, split: str) -> Box | None:
        """The observation space for a reset into `split`, or None if the present one still holds.

        Test days do not set the bounds of a training environment, so they may need wider ones.
        """
        spaces, before, self._played = self._split_spaces, self._played, split
        if split not in spaces:
            own = spaces[self._split]
            wider = self._bounds(split)
            spaces[split] = wider if (wider.high > own.high).any() else own
        return None if spaces[split] is spaces[before] else spaces[split]

    @property
    def task(self) -> Task:
        """The hub and its days."""
        if len(self.tasks) > 1:
            raise SeveralTasksError("This environment plays a list of tasks: see its `tasks`.")
        return self._batch.task

    @property
    def tasks(self) -> tuple[Task, ...]:
        """The environment's tasks. Sub-environment i plays `tasks[i % len(tasks)]`."""
        return self._batch.tasks

    @property
    def split(self) -> str:
        """The split that `reset` draws from."""
        return self._split

    @property
    def action_mode(self) -> str:
        """The action mode: "storage", "quantile" or "full"."""
        return self._batch.rules.action_mode

    @property
    def guard(self) -> bool:
        """Whether the guard is on."""
        return self._batch.rules.guard

    @property
    def shaping(self) -> bool:
        """Whether the reward is shaped."""
        return self._batch.rules.shaping

    @property
    def observe_envelope(self) -> bool:
        """Whether the observation holds the envelopes."""
        return self._batch.rules.observe_envelope

    @property
    def observe_forecast(self) -> int:
        """The number of periods ahead for which the observation lists the forecast."""
        return self._batch.rules.observe_forecast

    @property
    def observe_hub(self) -> bool:
        """Whether the observation holds the hub's settings."""
        return self._batch.rules.observe_hub

    @property
    def observe_outages(self) -> bool:
        """Whether the full observation says which devices are out."""
        return self._batch.rules.observe_outages

    @property
    def observation_kind(self) -> str:
        """The setting `observation`: "full" or "compact"."""
        return self._batch.rules.observation

    @property
    def nominal_envelope(self) -> bool:
        """Whether every day's envelope is scheduled from the task's initial state."""
        return self._batch.rules.nominal_envelope

    @property
    def action_names(self) -> tuple[str, ...]:
        """The name of each entry of an action."""
        return self._batch.action_fields

    @property
    def reward_scale(self) -> Any:
        """Reward per unit of money saved. With a list of tasks, one for each environment."""
        scales = [reward_scale(task) for task in self.tasks]
        return scales[0] if len(scales) == 1 else np.resize(scales, self._batch.size)

    @property
    def observation_layout(self) -> ObservationLayout:
        """The observation's fields and their scales."""
        if len(self.tasks) > 1:
            raise SeveralTasksError("Each task has its own scales: see `Site.of(task).layout`.")
        return self._batch.layout

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each field of the observation."""
        return self._batch.layout.names
