"""Parsing the hours, weekdays and months in which a tariff or a demand charge applies."""

from typing import Any

import numpy as np

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError

MINUTES_PER_DAY = 1440
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _cycle(size: int, first: int, count: int) -> np.ndarray:
    return (np.arange(size) - first) % size < count


def _named(key: str, names: tuple[str, ...], value: Any) -> np.ndarray:
    """The weekdays or months that "mon-fri" or ["sat", "sun"] stands for."""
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
    """A mask of the day's minutes from the start hour to the end hour, wrapping at midnight."""
    if not isinstance(hours, list | tuple) or len(hours) != 2:
        raise InputError(f"hours must be a start and an end, such as [7, 19.5], not {hours!r}.")
    start, end = (round(60 * number("Each of hours", hour, 0, 24)) for hour in hours)
    if (start, end) != (0, MINUTES_PER_DAY) and (end - start) % MINUTES_PER_DAY == 0:
        raise InputError(f"hours = {list(hours)} ends where it starts. A whole day is [0, 24].")
    return _cycle(MINUTES_PER_DAY, start, (end - start) % MINUTES_PER_DAY or MINUTES_PER_DAY)


def when(hours: Any = (0, 24), weekdays: Any = "mon-sun", months: Any = "jan-dec") -> np.ndarray:
    """Parse hours, weekdays and months into a mask of months by weekdays by minutes of the day."""
    days = _named("months", MONTHS, months)[:, None] & _named("weekdays", WEEKDAYS, weekdays)
    return days[..., None] & _minutes(hours)
