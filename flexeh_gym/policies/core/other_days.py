"""What a policy may know of other days: the earlier ones, and tomorrow's known series."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.tasks.building.history import holdout_levels
from flexeh_gym.tasks.series import ACTUALS
from flexeh_gym.tasks.span import Span
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd


class MeasuredDay(NamedTuple):
    """A day that a plant has measured: its date if it has one, and its number in the episode."""

    date: dt.date | None
    number: int
    series: dict[str, list[float]]


def period_index(days: np.ndarray, periods: int) -> "pd.Index":
    """The start of each period of `days`, which are dates, or numbers of days in an episode."""
    import pandas as pd

    midnights = (
        days.astype("M8[s]") if days.dtype.kind == "M" else days * np.timedelta64(86400, "s")
    )
    starts = np.arange(periods) * np.timedelta64(86400 // periods, "s")
    return pd.Index((midnights[:, None] + starts).ravel(), name="time")


class EarlierDays:
    """Builds `DayAhead.history` for a lane's present day, if the policy asks for it.

    `measured` holds the days that a plant has measured since its task's data was taken.
    """

    def __init__(self, batch: Batch, lane: int, measured: Sequence[MeasuredDay] = ()) -> None:
        self.__task, self.__measured = batch.task, measured
        self.__episode = batch.splits[lane], int(batch.episodes[lane])
        self.__row, step = batch.states[["row", "step"]][lane].tolist()
        self.__day = step // batch.task.periods

    def __deepcopy__(self, memo: Any) -> "EarlierDays":
        return self

    def __call__(self) -> "pd.DataFrame":
        import pandas as pd

        task = self.__task
        days, series = self._in_run(task) if isinstance(task, Span) else self._in_episode(task)
        columns = {name: values.ravel() for name, values in series.items()}
        return pd.DataFrame(columns, period_index(days, task.periods))

    def _in_episode(self, task: Task) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The episode's earlier days, preceded by those of splits that are no more held out."""
        first, rows, days = self.__row - self.__day, np.zeros(0, int), np.arange(self.__day)
        if task.dates is not None:
            levels = holdout_levels(task.splits, len(task.dates))
            rows = np.flatnonzero(levels[:first] <= levels[first])
            days = task.dates[np.concatenate([rows, first + days])]
        # The episode's own days come from its own draw of the noise.
        played = task.episode(*self.__episode).actual[: self.__day * task.periods]
        before = _actual(task, rows)
        return days, {name: np.append(before[name], getattr(played, name)) for name in before}

    def _in_run(self, span: Span) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Every day before this one, whatever its split."""
        if span.dates is not None:
            return days_before(span.source, self.__measured, span.dates[self.__row].item())
        days = {day.number: day for day in self.__measured if day.number < self.__day}
        none = _actual(span.source, np.zeros(0, int))
        return _joined(np.zeros(0, int), none, np.array(list(days), int), list(days.values()))


def _joined(
    days: np.ndarray,
    series: Mapping[str, np.ndarray],
    measured_days: np.ndarray,
    measured: Sequence[MeasuredDay],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    days = np.concatenate([days, measured_days])
    order = np.argsort(days)
    return days[order], {
        name: np.vstack([values, *(day.series[name] for day in measured)])[order]
        for name, values in series.items()
    }


def days_before(
    task: Task, measured: Sequence[MeasuredDay], date: dt.date
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The dates and the actual series before `date`. A measured day replaces the task's own."""
    own = {day.date: day for day in measured if day.date and day.date < date}
    own_dates = np.array(list(own), "M8[D]")
    dates = own_dates[:0] if task.dates is None else task.dates
    rows = np.flatnonzero((dates < np.datetime64(date)) & ~np.isin(dates, own_dates))
    return _joined(dates[rows], _actual(task, rows), own_dates, list(own.values()))


def _actual(task: Task, rows: np.ndarray) -> dict[str, np.ndarray]:
    series = task.days_at(rows, task.fixed_keys(rows) if len(rows) else None)
    return {name: series[name] for name in (*ACTUALS, *task._others)}


def known_tomorrow(batch: Batch, lane: int) -> dict[str, np.ndarray]:
    """Copies of the `known` series on the next day of a lane's episode, which must have one."""
    task = batch.task
    row, key = batch.states[["row", "key"]][lane].tolist()
    # Sampled days without dates all share one row.
    if task.dates is not None or key < 0:
        row += 1
    return {name: task.series[name][row].copy() for name in task.known}
