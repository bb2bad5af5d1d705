"""Forecasts and intervals from earlier days, without leaking held-out days into training."""

from collections.abc import Callable, Mapping

import numpy as np

from flexeh_gym.tasks.splits import SPLITS

FORECAST_DAYS = 7
SPREAD_DAYS = 28


def trailing_mean(days: np.ndarray, window: int, first: np.ndarray | float) -> np.ndarray:
    """For each day, the mean of up to `window` days before it. Day 0 has none, and gets `first`."""
    total = np.zeros_like(days)
    for lag in range(1, min(window + 1, len(days))):
        total[lag:] += days[:-lag]
    total[1:] /= np.minimum(np.arange(1, len(days)), window)[:, None]
    total[0] = first
    return total


def trailing_spread(actual: np.ndarray, forecast: np.ndarray, skip_first: bool) -> np.ndarray:
    """Two standard deviations of the forecast's earlier errors, for each day and period."""
    squares = (actual - forecast) ** 2
    spread = np.zeros_like(squares)
    if len(squares) > skip_first:
        spread[int(skip_first) :] = trailing_mean(squares[int(skip_first) :], SPREAD_DAYS, 0.0)
    return 2 * np.sqrt(spread)


def holdout_levels(splits: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
    """Each row's holdout level: 2 for a test day, 1 for a validation day, else 0.

    A day may depend on days of its own level or a lower one.
    """
    levels = np.zeros(rows, int)
    for name, part in splits.items():
        levels[part] = SPLITS.index(name)
    return levels


def by_level(levels: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply `compute(rows)` so that no row's result depends on rows of a higher holdout level."""
    result = compute(np.arange(len(levels)))
    for level in np.unique(levels)[-2::-1]:
        rows = np.flatnonzero(levels <= level)
        result[rows] = compute(rows)
    return result


def held_at_borders(
    days: np.ndarray, bridged: np.ndarray, dates: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Refill gaps at the borders of splits, so that nothing is interpolated from held-out days."""
    days = days.copy()
    for row in np.flatnonzero((np.diff(dates).astype(int) == 1) & (np.diff(levels) != 0)):
        # Take the less held-out of the two days, ordered from the midnight that they share.
        side = np.s_[row, ::-1] if levels[row] < levels[row + 1] else np.s_[row + 1, :]
        measured = int(bridged[side].argmin())
        days[side][:measured] = days[side][measured]
    return days
