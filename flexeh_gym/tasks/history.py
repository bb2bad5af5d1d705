"""Forecasts and intervals for dated series that come without them, from earlier days only."""

import numpy as np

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
