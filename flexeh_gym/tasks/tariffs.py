"""Time-of-use tariffs: prices by hour, weekday and month of the local clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.clock import MINUTES_PER_DAY, MONTHS, WEEKDAYS, when
from flexeh_gym.tasks.calendar import LocalCalendar, standard_starts
from flexeh_gym.tasks.series import resample


@dataclass(frozen=True, eq=False)
class Tariff:
    """A price for every month, weekday and minute of the day."""

    prices: np.ndarray

    @property
    def needs_dates(self) -> bool:
        """Whether the prices depend on the weekday or the month."""
        return bool((self.prices != self.prices[0, 0]).any())

    def on_any_day(self, periods: int) -> np.ndarray:
        """The mean price of each period, of a tariff that needs no dates."""
        return resample(self.prices[0, 0], periods)

    def on(self, dates: np.ndarray, periods: int, calendar: LocalCalendar) -> np.ndarray:
        """The prices on the rows `dates`, as rows by periods. The rates follow the local clock."""
        clock = calendar.local(standard_starts(dates, MINUTES_PER_DAY)).ravel()
        day, minute = np.divmod(clock.astype(int), MINUTES_PER_DAY)
        # Day 0, 1 January 1970, was a Thursday.
        prices = self.prices[clock.astype("M8[M]").astype(int) % 12, (day + 3) % 7, minute]
        return resample(prices.reshape(len(dates), -1), periods)


def _rate(rate: Any) -> tuple[float, np.ndarray]:
    if not isinstance(rate, Mapping) or "value" not in rate:
        raise InputError(f"It must be a table with a `value`, not {rate!r}.")
    for key in rate:
        choice("key", key, ("value", "hours", "weekdays", "months"))
    times = when(**{key: value for key, value in rate.items() if key != "value"})
    return number("value", rate["value"]), times


def read_tariff(name: str, rates: Sequence[Mapping[str, Any]]) -> Tariff:
    """The tariff of a list of rates, of which a later one overrides those before it."""
    if not isinstance(rates, list | tuple) or not rates:
        raise InputError(
            f"The tariff of {name} must be a list of rates, such as "
            f"[{{ value = 90 }}, {{ value = 180, hours = [7, 19] }}], not {rates!r}."
        )
    values, winner = [], np.full((len(MONTHS), len(WEEKDAYS), MINUTES_PER_DAY), -1)
    for index, rate in enumerate(rates):
        try:
            value, times = _rate(rate)
        except InputError as error:
            raise InputError(f"The tariff of {name}, rate {index + 1}: {error}") from None
        values.append(value)
        winner[times] = index
    if winner.min() < 0:
        month, weekday, minute = np.argwhere(winner < 0)[0]
        raise InputError(
            f"The tariff of {name} has no rate for {WEEKDAYS[weekday]} {minute // 60:02}:"
            f"{minute % 60:02} in {MONTHS[month]}. Start it with a rate that has only a `value`."
        )
    if hidden := sorted(set(range(len(rates))) - set(np.unique(winner).tolist())):
        raise InputError(
            f"The tariff of {name}: rate {hidden[0] + 1} never applies, since later rates "
            "override it. Put the most general rate first."
        )
    return Tariff(np.array(values)[winner])
