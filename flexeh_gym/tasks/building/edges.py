"""The hours of whole local days that lie outside a task's rows.

In summer, a meter's export of one month begins an hour before its first complete row and ends an
hour before the end of its last. Episodes cannot use those incomplete rows, but a run needs them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.tasks.days import Edges
from flexeh_gym.tasks.splits import SPLITS, within
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    from flexeh_gym.data import DatedDays


def _padded(rows: np.ndarray) -> np.ndarray:
    """`rows`, with NaN filled by interpolation. No run plays the filled periods."""
    periods = np.arange(rows.shape[1])
    return np.array([np.interp(periods, periods[~np.isnan(x)], x[~np.isnan(x)]) for x in rows])


def _as_read(reading: "DatedDays") -> bool:
    """Whether the days are unchanged since they were read, so the rows left out still match."""
    assert reading.uncut is not None
    uncut, rows = reading.uncut.values, np.isin(reading.uncut.dates, reading.dates)
    return all(n in uncut and np.array_equal(uncut[n][rows], x) for n, x in reading.values.items())


def edges_of(
    task: Task, ranges: Any, build: Callable[["DatedDays", dict[str, np.ndarray]], Task]
) -> Edges | None:
    """The rows beside those of `task` that complete its local days, if it needs any.

    Args:
        ranges: The local dates that the user chose, or None for all.
        build: Makes the task again from other days and their splits.
    """
    reading = task.reading
    if reading is None or reading.zone is None or reading.uncut is None or not _as_read(reading):
        return None
    uncut = reading.uncut
    local = task.calendar.local_dates(uncut.dates, task.periods)
    known = ~np.any([np.isnan(uncut.values[name]) for name in reading.values], axis=0)
    known &= ~np.isin(local, local[~known])
    if ranges is not None:
        known &= within(local.ravel(), "dates", ranges).reshape(local.shape)
    own = np.isin(uncut.dates, reading.dates)
    beside = known.any(axis=1) & ~own
    if not beside.any():
        return None
    kept = own | beside
    wider = replace(
        reading,
        dates=uncut.dates[kept],
        values={name: _padded(uncut.values[name][kept]) for name in reading.values},
        bridged={},
    )
    # As test days, the added rows are forecast from all earlier days.
    added, moved = np.flatnonzero(beside[kept]), np.flatnonzero(own[kept])
    splits = {name: moved[task.splits[name]] for name in SPLITS}
    splits["test"] = np.union1d(splits["test"], added)
    series = build(wider, splits).series
    rows = {name: values[added] for name, values in series.items()}
    return Edges(uncut.dates[beside], rows, known[beside], task.series)
