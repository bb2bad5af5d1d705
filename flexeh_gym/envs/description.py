"""What an environment says about itself, in its single and its vector form."""

import numpy as np
from gymnasium.spaces import Box

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.observation import ObservationLayout, observation_bounds
from flexeh_gym.envs.rules import reward_scale
from flexeh_gym.tasks.task import Task


class Description:
    """Read-only settings: the kernel has its own copy, so an assignment would be ignored."""

    _batch: Batch

    def _set_split(self, split: str) -> None:
        self.task.count(split)
        self._split = split

    def _spaces(self) -> tuple[Box, Box]:
        space = Box(*observation_bounds(self.task, self.observe_envelope, self._split))
        self._split_spaces, self._played = {self._split: space}, self._split
        return space, Box(-1.0, 1.0, (len(self.action_names),), np.float32)

    def _other_space(self, split: str) -> Box | None:
        """The observation space for a reset into `split`, if it is not the present one.

        Test days do not set the bounds of a training environment, so they may need wider ones.
        """
        spaces, before, self._played = self._split_spaces, self._played, split
        if split not in spaces:
            own = spaces[self._split]
            wider = Box(*observation_bounds(self.task, self.observe_envelope, split))
            spaces[split] = wider if (wider.high > own.high).any() else own
        return None if spaces[split] is spaces[before] else spaces[split]

    @property
    def task(self) -> Task:
        """The hub and its days."""
        return self._batch.task

    @property
    def split(self) -> str:
        """The split that `reset` draws from."""
        return self._split

    @property
    def action_mode(self) -> str:
        """How actions are read."""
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
    def nominal_envelope(self) -> bool:
        """Whether every day's envelope is scheduled from the task's initial state."""
        return self._batch.rules.nominal_envelope

    @property
    def action_names(self) -> tuple[str, ...]:
        """The name of each number of an action."""
        return self._batch.action_fields

    @property
    def reward_scale(self) -> float:
        """Reward per unit of money saved."""
        return reward_scale(self.task)

    @property
    def observation_layout(self) -> ObservationLayout:
        """The observation's fields and their scales."""
        return self._batch.layout

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each field of the observation."""
        return self._batch.layout.names
