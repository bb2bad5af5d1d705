"""What a controller knows of other days: those that it has measured, and tomorrow."""

import datetime as dt

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.other_days import MeasuredDay, days_before
from flexeh_gym.policies.plant.memory import Memory
from flexeh_gym.tasks.building.learned import learned_forecast
from flexeh_gym.tasks.task import Task

# The saved state holds the measured days, so their number has a limit.
MOST_DAYS = 731


def with_today(memory: Memory, names: tuple[str, ...]) -> list[MeasuredDay]:
    """The measured days, and then today's. Its forecast fills the periods without a step."""
    if not (memory.today and memory.forecast):
        return memory.past
    series = {name: list(memory.forecast[name]) for name in names}
    for step in memory.today:
        for name in names:
            series[name][step.period] = step.now[name]
    return [*memory.past, MeasuredDay(memory.date, memory.day, series)][-MOST_DAYS:]


def known_tomorrow(task: Task, memory: Memory) -> dict[str, np.ndarray]:
    """Those of the task's known series for which rolling forecasts cover all of tomorrow."""
    if task.tomorrow_known_at is None or memory.date is None or not memory.later:
        return {}
    tomorrow = memory.later.get(memory.date + dt.timedelta(days=1), {})
    whole = (name for name in task.known if name in tomorrow and None not in tomorrow[name])
    return {name: np.array(tomorrow[name]) for name in whole}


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
