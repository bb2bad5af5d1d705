"""What an MPC expects of the sessions of flexible loads."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np

from flexeh_baselines.horizon import column_names
from flexeh_gym import DayAhead, Site, TrainingDays
from flexeh_gym.planning.stays import SAME_TIME, Stay, staged_series, stays_in

_TRAINING_DAYS = 400
Stays = dict[str, list[Stay]]


def _joined(first: Sequence[Stay], later: Sequence[Stay], after: float) -> list[Stay]:
    """`first`, plus the stays of `later` that begin after both `after` and the end of `first`."""
    free = max([after, *(stay.ends for stay in first)]) - SAME_TIME
    return [*first, *(stay for stay in later if stay.begins > free)]


class SessionOutlook:
    """The sessions to plan for: those under way, those known ahead, and typical ones otherwise.

    A load's typical sessions are those of the training day on which it needed the median energy,
    among the days of the same weekday. They keep room in a plan for vehicles that have yet to
    arrive. Times are in hours from today's midnight.
    """

    def __init__(self, site: Site, training: TrainingDays) -> None:
        self._site, self._loads = site, site.hub.flexible_loads
        days = training.take(_TRAINING_DAYS)
        self._weekdays = [date.weekday() for date in training.dates(len(days))]
        self._past = [self._stays(vars(actual)) for _, actual in days]
        foreseen = [self._stays(vars(forecast)) for forecast, _ in days]
        self._unknown = {
            name
            for predicted, realised in zip(foreseen, self._past, strict=True)
            for name in self._loads
            if predicted[name] != realised[name]
        }

    def _stays(self, series: Mapping[str, np.ndarray], first_period: int = 0) -> Stays:
        """The stays of each load whose series are among `series`."""
        found = {}
        for name, load in self._loads.items():
            if (session := series.get(load.series(name).session.name)) is not None:
                begins = (first_period + np.arange(len(session))) * self._site.step_hours
                found[name] = stays_in(name, load, series, begins)
        return found

    def _usual(self, name: str, today: datetime.date | None, later_days: int) -> list[Stay]:
        """A load's typical stays on the day that is `later_days` after today."""
        days = self._past
        if today is not None:
            weekday = (today.weekday() + later_days) % 7
            alike = (day for day, own in zip(days, self._weekdays, strict=True) if own == weekday)
            days = list(alike) or days
        if not days:
            return []
        ranked = sorted((day[name] for day in days), key=lambda x: sum(s.need_mwh for s in x))
        shift = 24 * later_days
        return [Stay(a + shift, b + shift, need) for a, b, need in ranked[len(ranked) // 2]]

    def start_day(self, day: DayAhead) -> None:
        """Record the day's known sessions, and assume typical ones where none can be known."""
        self._today = self._stays(vars(day.forecast))
        self._today |= {name: self._usual(name, day.date, 0) for name in self._unknown}
        self._tomorrow = {name: self._usual(name, day.date, 1) for name in self._loads}

    def see_tomorrow(self, series: Mapping[str, np.ndarray]) -> None:
        """Record tomorrow's known sessions."""
        self._tomorrow |= self._stays(series, self._site.periods)

    def see_present(self, period: int, row: np.ndarray) -> None:
        """Record the sessions that are under way, from the present period's row of a table."""
        self._now = period * self._site.step_hours
        columns = zip(column_names(self._site), row[:, None], strict=True)
        self._present = self._stays(dict(columns), period)

    def written_into(self, table: np.ndarray, begins: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """`table` with the expected sessions. Its rows start `begins` hours from now."""
        table, names = table.copy(), column_names(self._site)
        _, first, stage = np.unique(begins.round(6), return_index=True, return_inverse=True)
        stages, later = (self._now + begins[first], hours[first]), self._now + hours[0]
        for name, load in self._loads.items():
            stays = _joined(self._present[name], self._today[name], later)
            stays = _joined(stays, self._tomorrow[name], later)
            for key, values in staged_series(name, load, stays, *stages).items():
                table[:, names.index(key)] = values[stage]
        return table
