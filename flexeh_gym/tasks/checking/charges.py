"""Warnings about demand charges that a task's periods are too long to bill exactly."""

from collections.abc import Iterator

import numpy as np

from flexeh_gym.tasks.billing import by_connection
from flexeh_gym.tasks.days import Days
from flexeh_gym.tasks.series import resample


def finer_series(task: Days, connection: str) -> dict[str, np.ndarray]:
    """The series that affect a connection's import, and were read in steps under a period."""
    if task.reading is None or task.reading.uncut is None:
        return {}
    names = ("power_load", "wind", "solar") if connection == "grid" else (f"{connection}_load",)
    return {name: rows for name, rows in task.reading.uncut.finer.items() if name in names}


def _counted_hours(task: Days, peak: str) -> str:
    """The hours of the day in which whole periods count for a charge."""
    minutes = task.billing[peak].charge.counted().any(axis=(0, 1))
    counts = resample(np.asarray(minutes, float), task.periods) >= 0.5
    if counts.all() or not counts.any():
        return "the whole day" if counts.all() else "nothing"
    start = int((counts & ~np.roll(counts, 1)).argmax()) * task.step_minutes
    end = (int((counts & ~np.roll(counts, -1)).argmax()) + 1) * task.step_minutes
    return " to ".join(f"{minute // 60:02}:{minute % 60:02}" for minute in (start, end))


def charge_warnings(task: Days) -> Iterator[str]:
    """Yield a warning for each charge whose hours, or whose meter, is finer than the periods."""
    for peak, billing in task.billing.items():
        if billing.splits_periods:
            start, end = billing.charge.hours
            yield (
                f"The demand charge on {peak} has hours = [{start:g}, {end:g}], which do not "
                f"fit periods of {task.step_minutes} minutes. A period counts if at least half "
                f"of it does, so the charge bills {_counted_hours(task, peak)}. Set a shorter "
                "step_minutes."
            )
    for name in by_connection(task.billing):
        if finer := finer_series(task, name):
            series, rows = next(iter(finer.items()))
            minutes = 1440 // rows.shape[1]
            yield (
                f"The demand charges of {name} bill means over {task.step_minutes} minutes, but "
                f"{series} varies within them. If the meter bills shorter intervals, the charges "
                f"are understated: set step_minutes to their length, such as {minutes}."
            )
