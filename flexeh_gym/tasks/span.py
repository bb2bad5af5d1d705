"""Consecutive days of a task as one episode of any length, across the borders of its splits."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.tasks.days import MAX_DAYS, Days
from flexeh_gym.tasks.task import Task

_MOST_RANGES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Span(Task):
    """Consecutive days of a task, without noise, as its single test episode.

    Its scales, its shortage price and the days that a policy learns from are those of `source`.
    """

    source: Task = field(kw_only=True)

    def __post_init__(self) -> None:
        """Skip the checks: `source` has passed them, and a span has no limit on `days`."""

    @classmethod
    def on(
        cls, task: Task, series: Mapping[str, np.ndarray], dates: np.ndarray | None, days: int
    ) -> "Span":
        """The hub of `task` on these rows, in an episode of so many `days`."""
        # No billing period is longer, so the shortage price is checked against the whole charge.
        source = (
            task if task.days == min(days, MAX_DAYS) else replace(task, days=min(days, MAX_DAYS))
        )
        rows, settings = np.arange(len(series["price"])), fields(Days)
        own: dict[str, Any] = {"series": series, "dates": dates, "days": days, "noise": None}
        own |= {"splits": {"train": rows[:0], "validation": rows[:0], "test": rows}}
        return cls(**{f.name: getattr(task, f.name) for f in settings} | own, source=source)

    @cached_property
    def daily(self) -> Task:
        """`source` with episodes of one day."""
        return self.source if self.source.days == 1 else replace(self.source, days=1)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return self.daily.warnings

    @cached_property
    def shortage_price(self) -> float:
        return self.source.shortage_price

    @cached_property
    def unit_price(self) -> float:
        return self.source.unit_price

    @cached_property
    def price_scale(self) -> float:
        return self.source.price_scale

    @cached_property
    def original(self) -> Task | None:
        return self.daily.original


def as_date(name: str, value: Any) -> dt.date:
    """`value` as a date. A time of day is refused, since days are taken whole."""
    try:
        return dt.date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        raise InputError(f"{name} must be a date, such as 2023-12-31, not {value!r}.") from None


def date_ranges(dates: Iterable[Any]) -> list[tuple[str, str]]:
    """The first and the last date of each run of consecutive `dates`."""
    days = np.unique(np.array(list(dates), "M8[D]"))
    runs = np.split(days, np.flatnonzero(np.diff(days).astype(int) > 1) + 1)
    return [(str(run[0]), str(run[-1])) for run in runs if len(run)]


def listed_dates(dates: Iterable[Any]) -> str:
    """Dates as a short list of ranges."""
    ranges = [a if a == b else f"{a} to {b}" for a, b in date_ranges(dates)]
    more = len(ranges) - _MOST_RANGES
    return ", ".join(ranges[:_MOST_RANGES]) + f", and {more} more range(s)" * (more > 0)


def span_of(task: Task, start: Any = None, end: Any = None) -> Span:
    """The days from `start` to `end`, both included: by default all that the task has.

    Where the task has noise, each day keeps the draw that it has as an episode of its own.
    Learned forecasts use every earlier day, whatever its split.
    """
    if task.dates is None:
        raise InputError(
            f"The days of {task.label} have no dates, so there is no run from one to another. Use "
            "dated series or the task rts, or evaluate episodes of several days with --days."
        )
    first = task.dates[0] if start is None else np.datetime64(as_date("The first day", start))
    last = task.dates[-1] if end is None else np.datetime64(as_date("The last day", end))
    known = f"Its days run from {task.dates[0]} to {task.dates[-1]}."
    if first > last:
        raise InputError(f"The first day, {first}, is after the last, {last}. {known}")
    dates = np.arange(first, last + 1)
    if len(missing := np.setdiff1d(dates, task.dates)):
        left_out = task.reading.left_out if task.reading else {}
        why = [
            f" {day} was left out: {left_out[day]}" for day in missing.tolist() if day in left_out
        ]
        raise InputError(
            f"{task.label} lacks {len(missing)} day(s) of this run: {listed_dates(missing)}. "
            f"{known}{''.join(why[:1])}"
        )
    rows = np.searchsorted(task.dates, dates)
    series = task.days_at(rows, task.fixed_keys(rows))
    for key, (in_episodes, in_runs) in (task.run_forecasts or {}).items():
        # A forecast that has been replaced since it was learned stays as it is.
        if np.array_equal(task.series.get(key, ()), in_episodes):
            series[key] = in_runs[rows]
    if task.noisy("heat_load"):
        series.setdefault("heat_load_forecast", task.series["heat_load"][rows])
    span = Span.on(task, series, dates, len(dates))
    if span.source._trade[rows].max() >= span.shortage_price:
        raise InputError(span.source.unplayable)
    return span
