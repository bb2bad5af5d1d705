"""What one sizing is about: a task, the devices on offer, and the days of the run."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexeh_gym.sizing.offers import Offers, offers_of
from flexeh_gym.tasks.span import Span, span_of
from flexeh_gym.tasks.task import Task

_WEEK_DAYS = 7


@dataclass(frozen=True, eq=False)
class SizingStudy:
    """A task, its checked `[sizing]` table, and the first and the last local day of the run."""

    task: Task
    offers: Offers
    dates: tuple[dt.date, dt.date]

    @classmethod
    def of(
        cls, task: Task, start: str | dt.date | None, end: str | dt.date | None
    ) -> "SizingStudy":
        """Check the task's table and the dates, which by default are all that the task has."""
        offers, run = offers_of(task), span_of(task, start, end).run
        assert run is not None
        return cls(task, offers, run)

    @cached_property
    def span(self) -> Span:
        """The run, on the hub as the task describes it."""
        return span_of(self.task, *self.dates)

    @property
    def days(self) -> int:
        """The local days of the run."""
        return (self.dates[1] - self.dates[0]).days + 1

    @cached_property
    def years(self) -> float:
        """The length of the run. Each period counts as its share of its calendar year."""
        year = self.span.local_dates.astype("M8[Y]")
        ends = np.array([year, year + np.timedelta64(1, "Y")]).astype("M8[D]").astype(int)
        return round(float((1 / (ends[1] - ends[0])).sum()) / self.span.periods, 12)

    @cached_property
    def typical_week(self) -> slice:
        """The periods of the week with the median load. It starts on a Monday if one can."""
        dates, midnights = np.unique(self.span.local_dates, return_index=True)
        edges = np.append(midnights, len(self.span.steps)).tolist()
        length = min(_WEEK_DAYS, len(dates))
        firsts = range(len(dates) - length + 1)
        mondays = [day for day in firsts if dates[day].item().weekday() == 0]
        weeks = [slice(edges[day], edges[day + length]) for day in mondays or firsts]
        loads = [x for name, x in vars(self.span.actual).items() if name.endswith("_load")]
        weeks.sort(key=lambda week: sum(load[week].mean() for load in loads))
        return weeks[len(weeks) // 2]
