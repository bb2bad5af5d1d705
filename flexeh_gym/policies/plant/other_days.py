"""What a controller knows of other days: those that it has measured, and tomorrow."""

import datetime as dt
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.other_days import MeasuredDay, days_before
from flexeh_gym.policies.plant.memory import Memory
from flexeh_gym.policies.plant.rolling import overlaid
from flexeh_gym.tasks.building.learned import learned_forecast
from flexeh_gym.tasks.task import Task

# The saved state holds the measured days, so their number has a limit.
MOST_DAYS = 731


def with_today(memory: Memory, names: tuple[str, ...]) -> list[MeasuredDay]:
    """The measured days, followed by today. Today's forecast fills the periods without a step."""
    if not (memory.today and memory.forecast):
        return memory.past
    series = {name: list(memory.forecast[name]) for name in names}
    for step in memory.today:
        for name in names:
            series[name][step.period] = step.now[name]
    return [*memory.past, MeasuredDay(memory.date, memory.day, series)][-MOST_DAYS:]


def rolling_tomorrow(memory: Memory) -> dict[str, list[float | None]]:
    """What rolling forecasts have said of tomorrow, with None in the periods they leave out."""
    if memory.date is None or not memory.later:
        return {}
    return memory.later.get(memory.date + dt.timedelta(days=1), {})


def given_tomorrow(task: Task, memory: Memory) -> dict[str, Any]:
    """Each series that rolling forecasts give for tomorrow. Today's forecast fills any gaps."""
    given = rolling_tomorrow(memory)
    names = [name for name, values in given.items() if any(x is not None for x in values)]
    for name, load in task.hub.flexible_loads.items():
        # A session is read from all its series together.
        session_names = [series.name for series in load.series(name)]
        if set(session_names) & set(names):
            names += session_names
    if not names:
        return {}
    assert memory.forecast is not None
    today = {name: memory.forecast[name] for name in names}
    return overlaid(today, {name: given[name] for name in today if name in given})


def learned_day(
    task: Task, measured: list[MeasuredDay], date: dt.date, names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """The learned forecast for `date` of each of `names` that is not known a day ahead."""
    dates, series = days_before(task, measured, date)
    if not len(dates):
        raise InputError(
            f"Neither the task nor the controller has a dated day before {date} to learn from."
        )
    dates, unknown = np.append(dates, np.datetime64(date)), np.zeros(task.periods)
    return {
        name: learned_forecast(np.vstack([series[name], unknown]), dates, 0.0)[-1]
        for name in names
        if name not in task.known and name not in task.hub.session_series
    }
