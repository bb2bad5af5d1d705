"""Consecutive days of a task as one episode of any length, across the borders of its splits."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.tasks.billing import Billing, row_starts
from flexeh_gym.tasks.calendar import ONE_DAY, days_after
from flexeh_gym.tasks.days import MAX_DAYS, Days
from flexeh_gym.tasks.series import Conditions
from flexeh_gym.tasks.sessions import session_series
from flexeh_gym.tasks.task import Task

_MOST_RANGES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Span(Task):
    """Consecutive days of a task, without noise, as its single test episode.

    Its scales, its shortage price and the days that a policy learns from are those of `source`.

    Attributes:
        run: The first and the last local date that is billed. By default whole rows are.
        lead, trail: The periods of the first row before the run, and of the last row after it.
        first_day: Which day of the episode the first row is. A controller holds only today's row.
    """

    source: Task = field(kw_only=True)
    run: tuple[dt.date, dt.date] | None = field(default=None, kw_only=True)
    lead: int = field(default=0, kw_only=True)
    trail: int = field(default=0, kw_only=True)
    first_day: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        """Skip the checks: `source` has passed them, and a span has no limit on `days`."""

    @classmethod
    def on(
        cls, task: Task, series: Mapping[str, np.ndarray], dates: np.ndarray | None, days: int
    ) -> "Span":
        """The hub of `task` on these rows, in an episode that lasts `days` days."""
        # No billing period exceeds MAX_DAYS, so the shortage price is checked on the whole charge.
        source = (
            task if task.days == min(days, MAX_DAYS) else replace(task, days=min(days, MAX_DAYS))
        )
        rows, settings = np.arange(len(series["price"])), fields(Days)
        own: dict[str, Any] = {"series": series, "dates": dates, "days": days, "noise": None}
        own["edges"] = None
        own |= {"splits": {"train": rows[:0], "validation": rows[:0], "test": rows}}
        return cls(**{f.name: getattr(task, f.name) for f in settings} | own, source=source)

    def limited_to(self, run: tuple[dt.date, dt.date], steps: range) -> "Span":
        """This span as a run between two local dates, which plays only `steps` of its rows."""
        series = {**self.series, **session_series(self, steps)}
        trail = self.days * self.periods - steps.stop
        return replace(self, series=series, run=run, lead=steps.start, trail=trail)

    @property
    def steps(self) -> range:
        return range(self.lead, self.days * self.periods - self.trail)

    def played(self, rows: np.ndarray) -> np.ndarray:
        """An array of rows by periods, as one value for each period that is played."""
        return rows.ravel()[self.steps.start : self.steps.stop]

    @cached_property
    def actual(self) -> Conditions:
        """The conditions of the periods that are played."""
        return self.episode().actual[self.steps.start : self.steps.stop]

    @cached_property
    def local_dates(self) -> np.ndarray:
        """The local date of each period that is played."""
        assert self.dates is not None
        return self.played(self.calendar.local_dates(self.dates, self.periods))

    @cached_property
    def billing(self) -> dict[str, Billing]:
        found = self._billing()
        if self.dates is None:
            return found
        for peak, billing in found.items():
            if self.run:
                ends = days_after(self.run, [0, 1]).astype(float)
            else:
                rows = days_after(self.dates[0], np.array([0, self.days]) - self.first_day)
                ends = row_starts(billing.charge, rows, self.periods, self.calendar)
            found[peak] = replace(billing, episodes=ends[None])
        return found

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

    @property
    def supply_shortage_price(self) -> float:
        return self.source.supply_shortage_price

    @cached_property
    def unit_price(self) -> float:
        return self.source.unit_price

    @cached_property
    def load_mw(self) -> float:
        return self.source.load_mw

    @cached_property
    def usual_sizes(self) -> dict[str, float]:
        return self.source.usual_sizes

    @cached_property
    def outage_series(self) -> tuple[str, ...]:
        return self.source.outage_series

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
    listed = ", ".join(ranges[:_MOST_RANGES])
    return f"{listed}, and {more} more range(s)" if more > 0 else listed


def _with_run_forecasts(task: Task) -> Task:
    """`task` with the forecasts that have learned from every earlier day."""
    series = dict(task.series)
    for key, (in_episodes, in_runs) in (task.run_forecasts or {}).items():
        # A forecast that has been replaced since it was learned stays as it is.
        if np.array_equal(task.series.get(key, ()), in_episodes):
            series[key] = in_runs
    return replace(task, series=series) if task.run_forecasts else task


def _with_edges(task: Task) -> tuple[Task, np.ndarray, np.ndarray]:
    """`task` with its `edges` as rows, a mask of the periods with data, and the noise keys."""
    assert task.dates is not None
    rows, known = np.arange(len(task.dates)), np.ones((len(task.dates), task.periods), bool)
    # Session series are left out, since they are derived again for the added rows.
    made = task.hub.session_series
    own = {n: x for n, x in task.series.items() if n.removesuffix("_forecast") not in made}
    if (edges := task.edges) is None or not edges.fit(own):
        return replace(task, edges=None) if edges else task, known, task.fixed_keys(rows)
    dates = np.concatenate([task.dates, edges.dates])
    order = np.argsort(dates)
    series = {n: np.concatenate([x, edges.series[n]])[order] for n, x in own.items()}
    wider = replace(task, series=series, dates=dates[order], set_shortage_price=None)
    return wider, np.concatenate([known, edges.known])[order], task.fixed_keys(order)


def playable_dates(task: Task) -> np.ndarray:
    """The local dates that a run may cover: those of the task's rows and of its `edges`."""
    wider, known, _ = _with_edges(task)
    assert task.dates is not None and wider.dates is not None
    if wider.edges is None:
        return task.dates
    local = task.calendar.local_dates(wider.dates, task.periods)
    in_edges = np.isin(wider.dates, wider.edges.dates)[:, None]
    return np.union1d(task.dates, local[known & in_edges])


def span_of(task: Task, start: Any = None, end: Any = None) -> Span:
    """The local days from `start` to `end`, both included: by default all that the task has.

    Where the task has noise, each day keeps the draw that it has as an episode of its own.
    Learned forecasts use every earlier day, whatever its split.
    """
    if task.dates is None:
        raise InputError(
            f"The days of {task.label} have no dates, so there is no run from one to another. Use "
            "dated series or the task rts, or evaluate episodes of several days with --days."
        )
    wider, known, keys = _with_edges(_with_run_forecasts(task))
    assert wider.dates is not None
    playable = playable_dates(task)
    first = playable[0] if start is None else np.datetime64(as_date("The first day", start))
    last = playable[-1] if end is None else np.datetime64(as_date("The last day", end))
    extent = f"Its days run from {playable[0]} to {playable[-1]}."
    if first > last:
        raise InputError(f"The first day, {first}, is after the last, {last}. {extent}")
    if len(missing := np.setdiff1d(np.arange(first, last + ONE_DAY, ONE_DAY), playable)):
        left_out = task.reading.left_out if task.reading else {}
        why = [
            f" {day} was left out: {left_out[day]}" for day in missing.tolist() if day in left_out
        ]
        raise InputError(
            f"{task.label} lacks {len(missing)} day(s) of this run: {listed_dates(missing)}. "
            f"{extent}{''.join(why[:1])}"
        )
    # Data in standard time lack the first local hour of a summer day. The run then starts later.
    local = task.calendar.local_dates(wider.dates, task.periods)
    played = known & (local >= first) & (local <= last)
    rows = np.flatnonzero(played.any(axis=1))
    steps, dates = np.flatnonzero(played[rows]), wider.dates[rows]
    if len(steps) != steps[-1] + 1 - steps[0] or (np.diff(dates) != ONE_DAY).any():
        raise InputError(f"{task.label} lacks some hours of this run. `flexeh data` says which.")
    series = wider.days_at(rows, keys[rows])
    if task.noisy("heat_load"):
        series.setdefault("heat_load_forecast", wider.series["heat_load"][rows])
    span = Span.on(task, series, dates, len(rows))
    if replace(wider, days=span.source.days)._trade[rows].max() >= span.shortage_price:
        raise InputError(
            span.source.unplayable
            or f"Prices in this run reach the shortage price of {span.shortage_price:g}, so "
            "shedding load would pay. Set a higher shortage_price."
        )
    return span.limited_to((first.item(), last.item()), range(steps[0], steps[-1] + 1))
