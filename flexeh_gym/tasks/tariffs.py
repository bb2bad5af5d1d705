"""Time-of-use tariffs: prices by hour, weekday and month of the local clock."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError
from flexeh_gym.tasks.series import MINUTES_PER_DAY, resample

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CYCLES = {"weekdays": _WEEKDAYS, "months": _MONTHS}


@dataclass(frozen=True, eq=False)
class Tariff:
    """A price for every month, weekday and minute of the day."""

    prices: np.ndarray

    @property
    def needs_dates(self) -> bool:
        """Whether days differ."""
        return bool((self.prices != self.prices[0, 0]).any())

    def on_any_day(self, periods: int) -> np.ndarray:
        """The mean price of each period, of a tariff that needs no dates."""
        return resample(self.prices[0, 0], periods)

    def on(
        self, dates: np.ndarray, periods: int, utc_offset_minutes: int, zone: dt.tzinfo | None
    ) -> np.ndarray:
        """Days by periods. Days are cut in standard time, but the rates follow `zone`'s clock."""
        clock = (dates[:, None] + np.arange(MINUTES_PER_DAY).astype("m8[m]")).ravel()
        if zone is not None:
            import pandas as pd

            utc = pd.DatetimeIndex(clock - np.timedelta64(utc_offset_minutes, "m"), tz="UTC")
            clock = utc.tz_convert(zone).tz_localize(None).to_numpy().astype("M8[m]")
        day, minute = np.divmod(clock.astype(int), MINUTES_PER_DAY)
        # Day 0, 1 January 1970, was a Thursday.
        prices = self.prices[clock.astype("M8[M]").astype(int) % 12, (day + 3) % 7, minute]
        return resample(prices.reshape(len(dates), -1), periods)


def _cycle(size: int, first: int, count: int) -> np.ndarray:
    return (np.arange(size) - first) % size < count


def _named(key: str, value: Any) -> np.ndarray:
    """The weekdays or months that "mon-fri" or ["sat", "sun"] stands for."""
    names = _CYCLES[key]
    parts = value.split(",") if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or not parts or {type(p) for p in parts} != {str}:
        example = f'"{names[0]}-{names[4]}" or ["{names[5]}", "{names[6]}"]'
        raise InputError(f"{key} must be names, such as {example}, not {value!r}.")
    chosen = np.zeros(len(names), bool)
    for part in parts:
        ends = [end.strip().lower() for end in part.split("-", 1)]
        first, last = (names.index(choice(key[:-1], ends[i], names)) for i in (0, -1))
        chosen |= _cycle(len(names), first, (last - first) % len(names) + 1)
    return chosen


def _minutes(hours: Any) -> np.ndarray:
    """The minutes from the first hour until the second, past midnight if that is earlier."""
    if not isinstance(hours, list | tuple) or len(hours) != 2:
        raise InputError(f"hours must be a start and an end, such as [7, 19.5], not {hours!r}.")
    start, end = (round(60 * number("Each of hours", hour, 0, 24)) for hour in hours)
    if (start, end) != (0, MINUTES_PER_DAY) and (end - start) % MINUTES_PER_DAY == 0:
        raise InputError(f"hours = {list(hours)} ends where it starts. A whole day is [0, 24].")
    return _cycle(MINUTES_PER_DAY, start, (end - start) % MINUTES_PER_DAY or MINUTES_PER_DAY)


def _rate(rate: Any) -> tuple[float, np.ndarray]:
    if not isinstance(rate, Mapping) or "value" not in rate:
        raise InputError(f"It must be a table with a `value`, not {rate!r}.")
    for key in rate:
        choice("key", key, ("value", "hours", *_CYCLES))
    months = _named("months", rate.get("months", "jan-dec"))
    weekdays = _named("weekdays", rate.get("weekdays", "mon-sun"))
    when = months[:, None, None] & weekdays[:, None] & _minutes(rate.get("hours", (0, 24)))
    return number("value", rate["value"]), when


def read_tariff(name: str, rates: Sequence[Mapping[str, Any]]) -> Tariff:
    """The tariff of a list of rates, of which a later one overrides those before it."""
    if not isinstance(rates, list | tuple) or not rates:
        raise InputError(
            f"The tariff of {name} must be a list of rates, such as "
            f"[{{ value = 90 }}, {{ value = 180, hours = [7, 19] }}], not {rates!r}."
        )
    values, winner = [], np.full((len(_MONTHS), len(_WEEKDAYS), MINUTES_PER_DAY), -1)
    for index, rate in enumerate(rates):
        try:
            value, when = _rate(rate)
        except InputError as error:
            raise InputError(f"The tariff of {name}, rate {index + 1}: {error}") from None
        values.append(value)
        winner[when] = index
    if winner.min() < 0:
        month, weekday, minute = np.argwhere(winner < 0)[0]
        raise InputError(
            f"The tariff of {name} has no rate for {_WEEKDAYS[weekday]} {minute // 60:02}:"
            f"{minute % 60:02} in {_MONTHS[month]}. Start it with a rate that has only a `value`."
        )
    if hidden := sorted(set(range(len(rates))) - set(np.unique(winner).tolist())):
        raise InputError(
            f"The tariff of {name}: rate {hidden[0] + 1} never applies, since later rates "
            "override it. Put the most general rate first."
        )
    return Tariff(np.array(values)[winner])
