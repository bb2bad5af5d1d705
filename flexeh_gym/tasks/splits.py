"""Which dated days are for training, validation and test, and how days form episodes."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexeh_gym.checks import choice
from flexeh_gym.errors import InputError

SPLITS = ("train", "validation", "test")


def weeks(dates: np.ndarray) -> np.ndarray:
    """The week of each date, counted from the first."""
    return (dates - dates[0]).astype(int) // 7


def within(dates: np.ndarray, name: str, ranges: Any) -> np.ndarray:
    """Which `dates` lie in `ranges`, the value of the setting `name`."""
    try:
        if isinstance(ranges, str) or not len(ranges):
            raise ValueError
        nested = ranges if isinstance(ranges[0], list | tuple) else [ranges]
        pairs = [[datetime.date.fromisoformat(str(day)) for day in pair] for pair in nested]
        if any(first > last for first, last in pairs):
            raise ValueError
    except (TypeError, ValueError, KeyError):
        raise InputError(
            f"{name} must be a first and a last date, such as [2024-10-01, 2024-12-31], "
            f"or a list of such pairs, not {ranges!r}."
        ) from None
    chosen = np.zeros(len(dates), bool)
    for first, last in pairs:
        chosen |= (dates >= np.datetime64(first)) & (dates <= np.datetime64(last))
    if not chosen.any():
        raise InputError(f"{name} holds no day: the data runs {dates[0]} to {dates[-1]}.")
    return chosen


def split_dates(dates: np.ndarray, ranges: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Rows of each split. One that `ranges` does not name takes whole weeks of what is left."""
    chosen = {
        choice("split", name, SPLITS): within(dates, f"splits.{name}", r)
        for name, r in ranges.items()
    }
    claims = sum(chosen.values(), np.zeros(len(dates), int))
    if claims.max() > 1:
        raise InputError(f"The splits overlap: {dates[claims.argmax()]} is in two of them.")
    free, week = claims == 0, weeks(dates)
    for name, rule in ("test", week % 4 == 3), ("validation", week % 8 == 1), ("train", True):
        if name not in chosen:
            chosen[name] = free & rule
            free = free & ~chosen[name]
    return {name: np.flatnonzero(chosen[name]) for name in SPLITS}


def episode_starts(
    rows: np.ndarray, day_numbers: np.ndarray, days: int, overlap: bool
) -> np.ndarray:
    """The rows that start `days` consecutive days, all among `rows`."""
    runs = np.split(rows, np.flatnonzero(np.diff(day_numbers[rows]) != 1) + 1)
    stride = 1 if overlap else days
    return np.concatenate([run[: max(len(run) - days + 1, 0) : stride] for run in runs])
