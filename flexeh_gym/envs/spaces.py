"""The layout and the bounds of the full and the compact observation."""

from typing import Any

import numpy as np

from flexeh_gym.envs.compact import LIMIT, compact_layout
from flexeh_gym.envs.observation import ObservationLayout, full_bounds, full_layout
from flexeh_gym.tasks.task import Task


def observation_layout(
    task: Task, observe_envelope: bool, observation: str = "full", **extras: Any
) -> ObservationLayout:
    """The layout of a task's observations, under the settings of `Rules.observed`."""
    if observation == "compact":
        return compact_layout(task)
    return full_layout(task, observe_envelope, **extras)


def observation_bounds(
    task: Task, observe_envelope: bool, split: str, observation: str = "full", **extras: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest value of each field on every day of `split`."""
    if observation == "compact":
        high = np.full(len(compact_layout(task).names), LIMIT, np.float32)
        return -high, high
    return full_bounds(task, observe_envelope, split, **extras)
