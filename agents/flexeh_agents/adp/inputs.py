"""The value network's inputs: features of the known series."""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np

from flexeh_gym import Conditions, Site
from flexeh_gym.physics.general.tables import compile_hub

# The forecast is averaged over the windows between these hours from now.
_WINDOWS = (0, 0.5, 1, 2, 4, 7, 12, 24)
# Forecast errors are averaged with these half-lives, in hours.
_HALF_LIVES = (0.5, 2.0)


def series_names(site: Site) -> list[str]:
    """The series of a period, in the order of the dispatch's slots."""
    slots = compile_hub(site.fields, site.shortage_price, site.step_hours).slots
    return list(slots)[: -len(site.fields.states)]


def series_table(site: Site, given: Conditions | Mapping[str, np.ndarray]) -> np.ndarray:
    """The series of some periods or rows, stacked along the last axis."""
    found = vars(given) if isinstance(given, Conditions) else given
    return site.fields.pack({"zero": 0.0, **found}, series_names(site))


@lru_cache(maxsize=8)
def _weights(periods: int) -> tuple[np.ndarray, np.ndarray]:
    """For each period, the weights of the day's periods in the look-ahead and trailing means."""
    now, hours = np.arange(periods), 24 / periods
    ahead = np.zeros((periods, len(_WINDOWS), periods))
    ahead[now, 0, now] = 1.0
    for k, (start, end) in enumerate(pairwise(_WINDOWS), 1):
        steps = range(int(start / hours) + 1, math.ceil(end / hours) + 1)
        for step in steps:
            # Past midnight, the day's last value is repeated.
            ahead[now, k, np.minimum(now + step, periods - 1)] += 1 / len(steps)
    age = (now[:, None] - now)[:, None] * hours
    keep = 0.5 ** (1 / np.array(_HALF_LIVES)[:, None])
    means = np.where(age >= 0, keep ** np.abs(age) * (1 - keep**hours), 0.0)
    return ahead, np.concatenate([age == 0, means], axis=1)


def known(
    forecast: np.ndarray, misses: np.ndarray, periods: np.ndarray, days_left: np.ndarray
) -> np.ndarray:
    """The features known in `periods`: means of the forecast ahead, recent errors, and the time.

    Args:
        forecast: Each row's day, as rows by periods by series.
        misses: The actual values less the forecast, in the same shape. Later periods are not read.
        days_left: The days of each row's episode that follow this one.
    """
    count, (rows, length) = periods.shape[1], forecast.shape[:2]
    means = [
        (weights[periods].reshape(len(periods), -1, length) @ values).reshape(rows, count, -1)
        for weights, values in zip(_weights(length), (forecast, misses), strict=True)
    ]
    turn = 2 * np.pi * periods / length
    left = (length - 1 - periods) * 24 / length + 24 * days_left[:, None]
    clock = [np.sin(turn), np.cos(turn), np.sin(2 * turn), np.cos(2 * turn), np.minimum(left, 48)]
    clock += [np.exp(-left / hours) for hours in (0.5, 1.5, 4)]
    return np.concatenate([*means, np.stack(np.broadcast_arrays(*clock), axis=-1)], axis=-1)
