"""Finding the period that a step is for, and any forecast that takes effect with it."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from flexeh_gym.checks import whole
from flexeh_gym.errors import InputError
from flexeh_gym.policies.plant.calendar import Calendar
from flexeh_gym.policies.plant.measurements import Quantities, Remarks
from flexeh_gym.policies.plant.memory import Memory, NewForecast
from flexeh_gym.policies.plant.rolling import completed
from flexeh_gym.policies.plant.timestamps import day_start, place_of
from flexeh_gym.tasks.task import Task

_REVISED = (
    "start_day was called before the day's end, so its forecast is taken as a revision, and the "
    "day goes on at period {}. Pass revised=True to say so, or revised=False for a new day."
)


class Location(NamedTuple):
    """A step's period, any forecast that takes effect, and whether that revises today's."""

    period: int
    new: NewForecast | None
    revised: bool


def _date_and_period(task: Task, memory: Memory, when: Any) -> tuple[dt.date | None, int]:
    """The period that `when` stands for, and its date if that can be determined."""
    if isinstance(when, dt.datetime | np.datetime64 | str):
        due = None if memory.forecast is None else (memory.date, memory.period)
        return place_of(task, when, due)
    if when is not None:
        return None, whole("period", when, 0, task.periods - 1)
    if memory.period == task.periods and memory.later is not None and memory.date:
        return memory.date + dt.timedelta(days=1), 0
    return None, memory.period


def _from_rolling_forecasts(
    quantities: Quantities, memory: Memory, date: dt.date, needed: slice, remarks: Remarks
) -> NewForecast:
    """A new day's forecast from the rolling ones, with a warning about gaps where it is needed."""
    before = {n: x for n, x in (memory.forecast or {}).items() if n in quantities.names}
    values, short = completed((memory.later or {}).get(date, {}), before, needed)
    short = [name for name in short if name not in quantities.optional]
    if short:
        source = "the day before" if before else "the nearest values"
        remarks.warnings.append(
            f"The forecast of {', '.join(short)} has gaps, filled from {source}."
        )
    return NewForecast(quantities.forecast(values), date, None)


def locate(
    task: Task,
    calendar: Calendar,
    quantities: Quantities,
    memory: Memory,
    when: Any,
    remarks: Remarks,
) -> Location:
    """Locate a step. `when` is a period of the day, a time, or None for the next period."""
    date, period = _date_and_period(task, memory, when)
    new = memory.pending
    if new and date and calendar.dates and not new.date:
        return Location(period, new._replace(date=date), date == memory.date)
    running = new.date if new else memory.date
    if date and memory.later is not None and (not memory.forecast or (running or date) < date):
        needed = slice(period, calendar.periods_on(task, date))
        new = _from_rolling_forecasts(quantities, memory, date, needed, remarks)
        return Location(period, new, False)
    if memory.forecast is None or period == task.periods:
        raise InputError(
            "There is no forecast for this period: call start_day(forecast), or "
            "update_forecast and give step the time."
        )
    if date and running and date != running:
        raise InputError(
            f"{when} is not in the forecast's day, which starts at "
            f"{day_start(task, running)}: call start_day(forecast)."
        )
    if new and when is None:
        remarks.warnings.append(_REVISED.format(period))
    return Location(period, new, period >= memory.period)
