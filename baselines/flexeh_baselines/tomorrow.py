"""What a planner expects of tomorrow, which is what gives stored energy a value at midnight."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np

from flexeh_baselines.forecasting import History
from flexeh_baselines.horizon import EXPORT_PRICE, PRICE, SOLAR, WIND, column_kinds, column_names
from flexeh_gym import Site
from flexeh_gym.tasks.calendar import days_after
from flexeh_gym.tasks.seasons import unlikeness

# With fewer pairs of consecutive training days, nothing is learned about the day after.
_LEAST_PAIRS = 14
_WEATHER = [WIND, SOLAR]


class TomorrowModel:
    """Predicts tomorrow as a typical day, plus a share of today's forecast deviation from one.

    A typical day is a weighted mean of the training days of the same season. For all series but the
    weather, workdays and weekend days are kept apart. The share is fitted for each series. If days
    have no dates, tomorrow has today's loads and prices, and the mean weather.
    """

    def __init__(self, site: Site, history: History, dates: Sequence[datetime.date]) -> None:
        self._site, self._history = site, history
        self._dates = np.array(dates, "M8[D]")
        self._calendar = column_kinds(site) == "calendar"
        self._shares: np.ndarray | None = None
        first = np.flatnonzero(np.diff(self._dates.astype(int)) == 1)
        if site.days > 1 and len(first) >= _LEAST_PAIRS:
            usual = self._usual(self._dates)
            today, after = (history.forecasts - usual)[first], (history.actuals - usual)[first + 1]
            spread, carried = (today**2).sum(axis=(0, 1)), (today * after).sum(axis=(0, 1))
            noise = 1e-12 * (history.actuals**2).sum(axis=(0, 1))
            # A series that never varied, such as a tariff, stays as it is today.
            shares = np.divide(carried, spread, out=np.ones_like(spread), where=spread > noise)
            self._shares = shares.clip(0, 1)

    def _usual(self, dates: np.ndarray) -> np.ndarray:
        """The typical day's table for each of `dates`."""

        def mean(tables: np.ndarray, weekends: bool) -> np.ndarray:
            weights = np.exp(-0.5 * unlikeness(dates, self._dates, weekends))
            return np.tensordot(weights / weights.sum(axis=1, keepdims=True), tables, 1)

        usual = mean(self._history.actuals, weekends=True)
        usual[..., _WEATHER] = mean(self._history.actuals[..., _WEATHER], weekends=False)
        return usual

    def expected(self, forecast: np.ndarray, today: datetime.date | None) -> np.ndarray:
        """Tomorrow's table, from today's forecast."""
        table = forecast.copy()
        if self._shares is not None and today is not None:
            now, then = self._usual(days_after(today, np.arange(2)))
            table = np.where(self._calendar, forecast, then + self._shares * (forecast - now))
            return self._history.plausible(table, forecast)
        if len(self._history):
            table[:, _WEATHER] = self._history.actuals[..., _WEATHER].mean(axis=0)
        return table


def with_series(site: Site, table: np.ndarray, series: Mapping[str, np.ndarray]) -> np.ndarray:
    """A copy of a day's `table` with these series, by name, in place of its own."""
    changed = table.copy()
    for column, name in enumerate(column_names(site)):
        if name in series:
            changed[:, column] = series[name]
    # Without a series of its own, the export price is the price.
    sold = slice(EXPORT_PRICE, EXPORT_PRICE + 1)
    if "export_price" not in series and (table[:, sold] == table[:, [PRICE]]).all():
        changed[:, sold] = changed[:, [PRICE]]
    return changed
