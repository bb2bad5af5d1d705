"""The sessions of flexible loads, and the series that they become in a task's episodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.hub.clock import when
from flexeh_gym.hub.flexible_load import FlexibleLoad
from flexeh_gym.tasks.splits import episode_starts

if TYPE_CHECKING:
    from flexeh_gym.tasks.days import Days

DAY, HOUR = 86400, 3600


@dataclass(frozen=True, eq=False)
class Sessions:
    """One load's sessions, in order and without overlap.

    Attributes:
        arrive, depart: Seconds since 1970, in the task's standard time.
        known: Whether they are known a day ahead. Otherwise each is revealed on arrival.
    """

    arrive: np.ndarray
    depart: np.ndarray
    energy_mwh: np.ndarray
    known: bool = False

    def periods(self, per_day: int) -> tuple[np.ndarray, np.ndarray]:
        """Each session's first whole period, and the period after its last, counted from 1970."""
        step = DAY // per_day
        return -(-self.arrive // step), self.depart // step


def _day_numbers(task: "Days") -> np.ndarray:
    """Each row's days since 1970. Rows without dates count as consecutive days."""
    return np.arange(len(task.series["price"])) if task.dates is None else task.dates.astype(int)


def _by_the_clock(task: "Days", name: str, load: FlexibleLoad) -> Sessions:
    """The recurring sessions that a load defines by `hours`, `weekdays` and `months`."""
    import pandas as pd

    assert load.hours is not None
    counts = when(weekdays=load.weekdays, months=load.months)[..., 0]
    start, end = (60 * round(60 * hour) for hour in load.hours)
    end += DAY if end <= start else 0
    # All sampled days share one row, so it cannot be both the first and a later day.
    shares_a_row = task.noise is not None and task.days > 1 and end > DAY
    if task.dates is None and (shares_a_row or not counts.all()):
        cause = "runs past midnight in episodes of several days"
        raise InputError(
            f"The session of flexible_loads.{name} "
            f"{cause if counts.all() else 'depends on the weekday or month'}, but this task's days "
            'have no dates. Give dated series, or start from the base "rts".'
        )
    numbers = _day_numbers(task)
    days = np.arange(numbers[0] - 2, numbers[-1] + 3)
    # Day 0, 1 January 1970, was a Thursday.
    days = days[counts[days.astype("M8[D]").astype("M8[M]").astype(int) % 12, (days + 3) % 7]]

    def standard(seconds: np.ndarray) -> np.ndarray:
        local = pd.DatetimeIndex(seconds.astype("M8[s]"))
        # A time that spring skips is taken as the moment at which the clocks jump.
        jump = task.calendar.standard(local.floor("h") + pd.Timedelta(hours=1))[0]
        times = task.calendar.standard(local)[0]
        return times.where(times.notna(), jump).to_numpy("M8[s]").astype(np.int64)

    times = (standard(days * DAY + seconds) for seconds in (start, end))
    return Sessions(next(times), next(times), np.full(len(days), load.energy_mwh), known=True)


def sessions_of(task: "Days") -> Iterator[tuple[str, FlexibleLoad, Sessions]]:
    """Each flexible load with its name and its sessions."""
    none = Sessions(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    for name, load in task.hub.flexible_loads.items():
        if load.energy_mwh is None:
            yield name, load, (task.sessions or {}).get(name, none)
        else:
            yield name, load, _by_the_clock(task, name, load)


def _episode_of_each_row(task: "Days") -> tuple[np.ndarray, np.ndarray]:
    """The first period of each row's episode, and the period after its last."""
    numbers = _day_numbers(task)
    first, length = numbers.copy(), np.ones_like(numbers)
    for rows in task.splits.values():
        starts = episode_starts(rows, numbers, task.days, overlap=False)
        covered = starts[:, None] + np.arange(task.days)
        first[covered], length[covered] = numbers[starts, None], task.days
    return first[:, None] * task.periods, (first + length)[:, None] * task.periods


def session_series(task: "Days", steps: range | None = None) -> dict[str, np.ndarray]:
    """Every load's session series with their forecasts, as rows by periods.

    If only part of a session lies in an episode, its need is prorated. With `steps`, the rows form
    one continuous run that plays those periods.
    """
    now = _day_numbers(task)[:, None] * task.periods + np.arange(task.periods)
    if steps is None:
        opens, closes = _episode_of_each_row(task)
    else:
        opens, closes = now[0, 0] + steps.start, now[0, 0] + steps.stop
    hours = task.step_hours
    found: dict[str, np.ndarray] = {}
    for name, load, sessions in sessions_of(task):
        first, stop = sessions.periods(task.periods)
        whole = stop > first
        # A dummy session in the far past gives every period a latest session.
        first, stop = np.append(-(2**40) - 1, first[whole]), np.append(-(2**40), stop[whole])
        latest = np.searchsorted(first, now, "right") - 1
        first, stop = first[latest], stop[latest]
        begins, ends = np.maximum(first, opens), np.minimum(stop, closes)
        energy = np.append(0.0, sessions.energy_mwh[whole])[latest]
        need = energy * (np.maximum(ends - begins, 0) / (stop - first))
        left = np.where((begins <= now) & (now < ends), (ends - now) * hours, 0.0)
        found |= load.session_values(name, need, left, now == begins, hours)
        foreseen = left if sessions.known else np.where(first < now[:, :1], left, 0.0)
        forecast = load.session_values(name, need, foreseen, now == begins, hours)
        found |= {f"{key}_forecast": values for key, values in forecast.items()}
    return found


def known_series(task: "Days") -> tuple[str, ...]:
    """The session series of the loads whose sessions are known a day ahead."""
    given = task.sessions or {}
    return tuple(
        series.name
        for name, load in task.hub.flexible_loads.items()
        if load.energy_mwh is not None or (name in given and given[name].known)
        for series in load.series(name)
    )


def session_warnings(task: "Days") -> Iterator[str]:
    """Warn of loads without a session, and of sessions that cannot be met."""
    numbers = _day_numbers(task)
    for name, load, sessions in sessions_of(task):
        if not np.any(task.series.get(load.series(name).session.name, 0)):
            yield f"The flexible load {name} has no session with a whole period on the task's days."
        first, stop = sessions.periods(task.periods)
        most = np.maximum(stop - first, 0) * task.step_hours * load.max_mw * load.efficiency
        ends = sessions.arrive // DAY, (sessions.depart - 1) // DAY
        on_the_days = np.searchsorted(numbers, ends[1], "right") > np.searchsorted(numbers, ends[0])
        short = np.flatnonzero(on_the_days & (sessions.energy_mwh > most * (1 + 1e-9)))
        if len(short):
            k = short[0]
            arrival = str(np.datetime64(int(sessions.arrive[k]), "s"))[:16].replace("T", " ")
            warning = (
                f"{len(short):,} session(s) of {name} cannot be met. The first arrives at "
                f"{arrival if task.dates is not None else arrival[-5:]} standard time and needs "
                f"{sessions.energy_mwh[k]:.4g} MWh, but its whole periods give at most "
                f"{most[k]:.4g}."
            )
            if empty := int((stop[short] <= first[short]).sum()):
                warning += f" {empty:,} of them hold no whole period, and are left out."
            yield warning
