"""Fields of the observation and of `info` that are computed from those the kernel writes."""

import numpy as np

from flexeh_gym.envs.observation import ObservationLayout
from flexeh_gym.tasks.task import Task


class DerivedFields:
    """Writes the energy that each flexible load still needs, and each building's discomfort."""

    def __init__(self, task: Task, layout: ObservationLayout, info: tuple[str, ...]) -> None:
        loads = task.hub.flexible_loads
        # The three energies have one scale, so their observed values can be combined as they are.
        places = [
            [layout.index(f"{name}_{part}") for name in loads]
            for part in ("need", "level", "resets", "needed")
        ]
        self._sources = np.array(places[:3], int)
        self._needed = slice(places[3][0], places[3][-1] + 1) if loads else None
        self._hours = task.step_hours
        self._sums = [
            (info.index(total), *map(info.index, parts))
            for total, parts in task.fields.discomforts.items()
        ]

    def write_obs(self, obs: np.ndarray) -> None:
        """Complete the observations of all lanes."""
        if self._needed is not None:
            need, level, resets = obs.T.take(self._sources, axis=0)
            # In the period of an arrival, the level is still that of the previous session.
            obs.T[self._needed] = need - level + level * resets

    def write_info(self, out: np.ndarray) -> None:
        """Complete a step's output, which has one row for each field of `info`."""
        for total, too_cold, too_warm in self._sums:
            out[total] = (out[too_cold] + out[too_warm]) * self._hours
