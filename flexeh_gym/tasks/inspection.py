"""A task's days as plain arrays and CSV, for `flexeh data`."""

from dataclasses import dataclass

import numpy as np

from flexeh_gym.data import offset_text
from flexeh_gym.tasks.calendar import days_after
from flexeh_gym.tasks.series import ALIASES, OPTIONAL_SERIES, SERIES
from flexeh_gym.tasks.task import Task

# Days without dates are given consecutive dates from this one.
NOMINAL_START = np.datetime64("2000-01-01")


@dataclass(frozen=True, eq=False)
class PlayedDays:
    """Every series as days by periods, exactly as the environment plays it."""

    dates: np.ndarray
    utc_offset_minutes: int
    series: dict[str, np.ndarray]


def calendar(task: Task) -> PlayedDays:
    """All days of a dated task, as the split "all" has them, or the test days of any other."""
    if task.dates is not None:
        rows = np.arange(len(task.dates))
        dates, keys = task.dates, task.fixed_keys(rows)
    elif task.splits:
        rows = task.splits["test"]
        dates, keys = days_after(NOMINAL_START, np.arange(len(rows))), None
    else:
        indices = task.indices("test")
        dates, (rows, keys) = days_after(NOMINAL_START, indices), task.locate("test", indices)
    further = (f"{name}{end}" for name in task.fields.series for end in ("", "_forecast"))
    days = task.days_at(rows, keys)
    series = {name: days[name] for name in (*SERIES, *OPTIONAL_SERIES, *further) if name in days}
    return PlayedDays(dates, task.reading.utc_offset_minutes if task.reading else 0, series)


def calendar_csv(task: Task, days: PlayedDays) -> str:
    """A `time` column in ISO 8601, then each series under the name that the task gave it."""
    steps = np.arange(task.periods) * np.timedelta64(task.step_minutes, "m")
    offset = offset_text(60 * days.utc_offset_minutes)
    stamps = np.datetime_as_string((days.dates[:, None] + steps).ravel(), unit="s")
    short = {ALIASES[n]: n for n in (task.reading.values if task.reading else ()) if n in ALIASES}
    rows = np.column_stack([values.ravel() for values in days.series.values()])
    lines = [",".join(["time", *(short.get(name, name) for name in days.series)])]
    lines += (
        f"{stamp}{offset}," + ",".join(map(repr, row.tolist()))
        for stamp, row in zip(stamps, rows, strict=True)
    )
    return "\n".join(lines) + "\n"
