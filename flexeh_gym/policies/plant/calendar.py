"""A controller's calendar: its present day and episode, and when its peaks reset."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.checks import flag
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.demand_charge import BILLING_PERIODS
from flexeh_gym.policies.plant.memory import Memory, NewForecast
from flexeh_gym.tasks.span import as_date
from flexeh_gym.tasks.task import Task

# A run without dates of its own covers every billing period whole.
_EARLIEST, _LATEST = dt.date(1970, 1, 1), dt.date(2199, 12, 31)


def _billing_period(per: str, date: dt.date) -> np.datetime64:
    return np.datetime64(date).astype(BILLING_PERIODS[per])


@dataclass(frozen=True)
class Calendar:
    """A run without a break between two `dates`, or else a task's episodes."""

    dates: tuple[dt.date, dt.date] | None = None

    @classmethod
    def of(cls, hub: Hub, continuous: bool | None, start: Any, end: Any) -> "Calendar":
        """The calendar that a controller's arguments ask for."""
        dated = start is not None or end is not None
        if continuous is None:
            continuous = dated or any(charge.per != "day" for charge in hub.peaks.values())
        if not flag("continuous", continuous):
            if dated:
                raise InputError("start and end are those of a run without a break: continuous.")
            return cls()
        first = _EARLIEST if start is None else as_date("start", start)
        if first > (last := _LATEST if end is None else as_date("end", end)):
            raise InputError(f"start, {first}, is after end, {last}.")
        return cls((first, last))

    @property
    def days(self) -> int:
        """The days of the run, or 0 in episodes."""
        return (self.dates[1] - self.dates[0]).days + 1 if self.dates else 0

    def _place(self, memory: Memory, new: NewForecast, first: bool) -> tuple[dt.date | None, int]:
        """The date and the number of a new day of the run."""
        assert self.dates is not None
        start, day = self.dates[0], new.day
        if new.date:
            day = (new.date - start).days
        elif day is None:
            day = 0 if first else memory.day + 1
        date = start + dt.timedelta(days=day)
        if not 0 <= day < self.days:
            raise InputError(f"{date} is not in the controller's run, {start} to {self.dates[1]}.")
        return date if new.date or memory.date or start != _EARLIEST else None, day

    def begin_day(self, task: Task, memory: Memory, new: NewForecast, first: bool) -> None:
        """Move `memory` on to the midnight of a new day, which may be the `first`."""
        if self.dates:
            date, day = self._place(memory, new, first)
        else:
            next_day = 0 if first else (memory.day + 1) % task.days
            date, day = new.date, next_day if new.day is None else new.day

        def goes_on(per: str) -> bool:
            if not (day and date and memory.date):
                return False
            return bool(_billing_period(per, date) == _billing_period(per, memory.date))

        if not memory.follows(task.periods, 0, date if self.dates else None):
            memory.expected = {}
        memory.peaks = {p: x * goes_on(task.hub.peaks[p].per) for p, x in memory.peaks.items()}
        memory.episode += first or (day == 0 and not self.dates)
        memory.date, memory.day, memory.period, memory.today = date, day, 0, []

    def mid_billing(self, task: Task, memory: Memory, peaks: Iterable[str]) -> bool:
        """Whether today lies after the first day of a billing period of one of `peaks`."""
        if not (memory.day and (date := memory.date)):
            return False
        pers, before = (task.hub.peaks[peak].per for peak in peaks), date - dt.timedelta(days=1)
        return any(_billing_period(per, date) == _billing_period(per, before) for per in pers)
