"""Sessions in a branch: the present one continues, and later ones come from training episodes."""

from functools import lru_cache

import numpy as np

from flexeh_gym.envs.general import FIRST_FURTHER
from flexeh_gym.errors import InputError
from flexeh_gym.tasks.task import Task

_WEEK = 7


def unknown_loads(task: Task) -> list[str]:
    """The flexible loads whose sessions are revealed on arrival."""
    loads = task.hub.flexible_loads.items()
    return [name for name, load in loads if load.series(name).session.name not in task.known]


@lru_cache(maxsize=64)
def training_sessions(task: Task, name: str, first_row: int) -> np.ndarray:
    """A load's session series in other training episodes, as episodes by periods by series.

    They are the episodes that begin on the weekday of `first_row`, if there are any.
    """
    starts = np.unique(task.locate("train", np.arange(min(task.count("train"), 4096)))[0])
    if not len(starts := starts[starts != first_row]):
        raise InputError(f"{task.label} has no other training episode to draw sessions from.")
    if task.dates is not None:
        alike = (task.dates[starts] - task.dates[first_row]).astype(int) % _WEEK == 0
        starts = starts[alike] if alike.any() else starts
    rows = starts[:, None] + np.arange(task.days)
    series = [task.series[each.name][rows] for each in task.hub.flexible_loads[name].series(name)]
    return np.stack(series, axis=-1).reshape(len(starts), -1, len(series))


def draw_sessions(
    task: Task, name: str, origin: np.ndarray, donors: np.ndarray, table: np.ndarray
) -> None:
    """Write a load's sessions after the period of the state `origin` into the lanes' `table`.

    A session that is under way goes on until its departure. The later ones are those of each
    lane's episode in `donors` that arrive after that.
    """
    load, hours, step = task.hub.flexible_loads[name], task.step_hours, int(origin["step"][0])
    series = load.series(name)
    steps = np.arange(step - step % task.periods, donors.shape[1])
    left = np.maximum(origin[series.hours_left.name][0] - (steps - step) * hours, 0.0)
    left = np.where(left > hours / 2, left, 0.0)
    arrives = (steps == step) & (origin[series.resets.name][0] > 0)
    own = load.session_values(name, origin[series.need.name][0], left, arrives, hours)
    session, _, _, resets, _ = np.moveaxis(donors[:, steps], -1, 0)
    arrivals = (session > 0) & (resets > 0) & (left == 0) & (steps > step)
    taken_over = np.logical_or.accumulate(arrivals, axis=1)
    for k, each in enumerate(series):
        values = np.where(taken_over, donors[:, steps, k], own[each.name])
        column = FIRST_FURTHER + task.fields.series.index(each.name)
        table[..., column] = values.reshape(table.shape[:-1])
