"""A task's clock. Its days are cut in standard time, so that each has 24 hours."""

import datetime as dt
from typing import TYPE_CHECKING

from flexeh_gym.errors import InputError
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd


def standard_time(task: Task) -> dt.timezone | None:
    """The fixed offset in which the task's days are cut, or None if its data do not give one."""
    reading = task.reading
    if reading is None or not (reading.zone or reading.utc_offset_minutes):
        return None
    return task.calendar.standard_zone


def clock_name(task: Task) -> str:
    """The name of the task's clock for an axis label, such as "standard time, UTC+01:00"."""
    if (offset := standard_time(task)) is not None:
        return f"standard time, {offset}"
    return "the data's own clock" if task.reading else "from midnight"


def period_starts(task: Task, split: str, episode: int, local: bool = False) -> "pd.Index":
    """When each period of an episode starts: in standard time, or with `local` in the task's zone.

    Where days have no dates, it is the time since the first midnight.
    """
    import pandas as pd

    step, offset = pd.Timedelta(minutes=task.step_minutes), standard_time(task)
    if local and offset is None:
        raise InputError(f"{task.label} has no time zone. Give it dated series and a `timezone`.")
    elapsed = pd.timedelta_range(pd.Timedelta(0), periods=task.periods * task.days, freq=step)
    if task.dates is None:
        return elapsed.rename("time")
    times = (pd.Timestamp(task.labels(split, [episode])[0]) + elapsed).rename("time")
    return times.tz_localize(offset).tz_convert(task.timezone or offset) if local else times
