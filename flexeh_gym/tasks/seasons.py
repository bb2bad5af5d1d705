"""How alike two dates are, by their season and by weekday or weekend."""

import numpy as np

_YEAR = 365.25
# Days of one season lie about this far apart.
_SEASON_DAYS = 25.0
# Added to the squared distance if only one of two days is on a weekend.
_OTHER_PART_OF_WEEK = 20.0


def days_apart(dates: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The days between each of `dates` and each of `others`, ignoring the year."""
    between = dates.astype(int)[:, None] - others.astype(int)
    return np.abs((between + _YEAR / 2) % _YEAR - _YEAR / 2)


def unlikeness(dates: np.ndarray, others: np.ndarray, weekends: bool = True) -> np.ndarray:
    """A squared distance between each of `dates` and each of `others`, for Gaussian weights.

    Days are counted beyond the nearest of `others`, so that a season without data uses its
    neighbours.
    """
    apart = days_apart(dates, others)
    distance = ((apart - apart.min(axis=1, keepdims=True)) / _SEASON_DAYS) ** 2
    if weekends:
        distance += _OTHER_PART_OF_WEEK * (np.is_busday(dates)[:, None] != np.is_busday(others))
    return distance
