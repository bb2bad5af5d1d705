"""A controller's calendar: its present day and episode, and when its peaks reset."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

from flexeh_gym.checks import flag
from flexeh_gym.errors import InputError
from flexeh_gym.policies.plant.memory import Memory, NewForecast
from flexeh_gym.tasks.span import Span, as_date
from flexeh_gym.tasks.task import Task

# A continuous run without given dates spans these, so that every billing period counts in full.
_EARLIEST, _LATEST = dt.date(1970, 1, 1), dt.date(2199, 12, 31)


@dataclass(frozen=True)
class Calendar:
    """A continuous run between two local `dates`, or, if that is None, the task's episodes.

    Days are the task's rows, which are in standard time. So in summer time, a run begins late in
    the row before its first date.
    """

    dates: tuple[dt.date, dt.date] | None = None

    @classmethod
    def of(cls, task: Task, continuous: bool | None, start: Any, end: Any) -> "Calendar":
        """The calendar that a controller's arguments ask for."""
        dated = start is not None or end is not None
        if continuous is None:
            continuous = dated or any(each.charge.per != "day" for each in task.billing.values())
        if not flag("continuous", continuous):
            if dated:
                raise InputError("start and end are those of a run without a break: continuous.")
            return cls()
        first = _EARLIEST if start is None else as_date("start", start)
        if first > (last := _LATEST if end is None else as_date("end", end)):
            raise InputError(f"start, {first}, is after end, {last}.")
        return cls((first, last))

    def _rows(self, task: Task) -> tuple[dt.date, int, range]:
        """The date of the run's first row, its number of rows, and the periods that it plays."""
        assert self.dates is not None
        dates, steps = task.calendar.rows_of(*self.dates, task.periods)
        return dates[0].item(), len(dates), steps

    def days(self, task: Task) -> int:
        """The number of days in the run, or in an episode."""
        return self._rows(task)[1] if self.dates else task.days

    def periods_on(self, task: Task, date: dt.date) -> int:
        """The number of periods on `date`, which is fewer if the run ends within that day."""
        if self.dates is None or date < self.dates[1]:
            return task.periods
        origin, _, steps = self._rows(task)
        return min(steps.stop - (date - origin).days * task.periods, task.periods)

    def number(self, task: Task, day: int) -> int:
        """The row of the run or the episode that a user means by day number `day`."""
        return day + (self.dates[0] - self._rows(task)[0]).days if self.dates else day

    def placed(self, span: Span, day: int) -> Span:
        """`span`, whose first row is today, positioned as day `day` of the run or the episode."""
        span = replace(span, first_day=day)
        return span.limited_to(self.dates, self._rows(span)[2]) if self.dates else span

    def _place(
        self, task: Task, memory: Memory, new: NewForecast, first: bool
    ) -> tuple[dt.date | None, int]:
        """The date and the number of a new day of the run."""
        assert self.dates is not None
        (origin, days, _), (start, end), day = self._rows(task), self.dates, new.day
        if new.date:
            day = (new.date - origin).days
        elif day is None:
            day = self.number(task, 0) if first else memory.day + 1
        date = origin + dt.timedelta(days=day)
        if not 0 <= day < days:
            raise InputError(f"{date} is not in the controller's run, {start} to {end}.")
        return date if new.date or memory.date or start != _EARLIEST else None, day

    def begin_day(self, task: Task, memory: Memory, new: NewForecast, first: bool) -> None:
        """Move `memory` on to the midnight of a new day, which may be the `first`."""
        if self.dates:
            date, day = self._place(task, memory, new, first)
        else:
            next_day = 0 if first else (memory.day + 1) % task.days
            date, day = new.date, next_day if new.day is None else new.day

        if not memory.follows(task.periods, 0, date if self.dates else None):
            memory.expected = {}
        new_episode = day == 0 and not self.dates
        if new_episode or date is None:
            memory.peaks, memory.billed = {}, {}
        memory.episode += first or new_episode
        memory.date, memory.day, memory.period = date, day, 0
        memory.today, memory.before, memory.tomorrow_from = [], {}, 0


def billing_periods(today: Task, period: int) -> dict[str, float]:
    """For each peak, the day number on which the billing period that holds `period` opens."""
    return {peak: float(billing.opens[0, period]) for peak, billing in today.billing.items()}


def peaks_so_far(today: Task, memory: Memory, period: int) -> dict[str, float]:
    """The peaks at the start of `period`, without those that the controller cannot know."""
    first_step = memory.day * today.periods + period <= today.steps.start
    known = {}
    for peak, opens in billing_periods(today, period).items():
        if peak in memory.peaks and memory.billed.get(peak) == opens:
            known[peak] = memory.peaks[peak]
        elif first_step or today.billing[peak].resets[0, period]:
            known[peak] = 0.0
    return known
