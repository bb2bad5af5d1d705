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
    """The rows of each split. One that `ranges` omits takes whole weeks of the remaining days."""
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


def _runs(rows: np.ndarray, day_numbers: np.ndarray) -> list[np.ndarray]:
    """`rows`, cut wherever a day does not follow the one before."""
    return np.split(rows, np.flatnonzero(np.diff(day_numbers[rows]) != 1) + 1)


def episode_starts(
    rows: np.ndarray, day_numbers: np.ndarray, days: int, overlap: bool
) -> np.ndarray:
    """The rows that start `days` consecutive days, all among `rows`."""
    stride, runs = 1 if overlap else days, _runs(rows, day_numbers)
    return np.concatenate([run[: max(len(run) - days + 1, 0) : stride] for run in runs])


def split_rows(splits: Mapping[str, np.ndarray], dated: bool, split: str) -> list[np.ndarray]:
    """The rows that a split's episodes are cut from: for "all", one array for each split."""
    if split != "all":
        return [splits[split]] if split in splits else []
    return [rows for name, rows in splits.items() if dated or name == "test"]


def why_no_episode(splits: Mapping[str, np.ndarray], dates: np.ndarray | None, split: str) -> str:
    """Why a split has no episode of the length that was asked for, and what to do."""
    parts = [rows for rows in split_rows(splits, dates is not None, split) if len(rows)]
    if not parts:
        return "It has no such day. Give more data, set [splits] by date, or use the split 'all'."
    if dates is None:
        return f"It has only {len(parts[0])} day(s). Use shorter episodes, or give more data."
    longest = max(len(run) for rows in parts for run in _runs(rows, dates.astype(int)))
    return (
        "Episodes do not cross the borders of splits, nor a missing day, and the longest stretch "
        f"between those has {longest} day(s). Use shorter episodes, or set longer [splits] by date."
    )
