"""A Markov chain of forecast errors ("misses"), fitted to training days."""

from dataclasses import dataclass

import numpy as np

from flexeh_baselines.scenarios import cluster, group_means, power_equivalents
from flexeh_gym import Site

# A state also holds a fading mean of earlier misses, which says how long the present one lasts.
_MEMORY_HOURS, _MEMORY_WEIGHT = 2.0, 1.0
# Each hour's states are fitted to about this many periods, from neighbouring hours if need be.
_SAMPLES, _WIDEST_HOURS = 20_000, 1.0
_NEIGHBOURS = 3


def features(site: Site, misses: np.ndarray, hours: float) -> np.ndarray:
    """The features that define Markov states: each period's error, and its fading mean."""
    now, count = power_equivalents(site, misses), misses.shape[-2]
    age = np.arange(count)[:, None] - np.arange(count)
    fading = np.exp(-hours / _MEMORY_HOURS)
    weights = np.where(age >= 0, (1 - fading) * fading ** np.abs(age), 0.0)
    return np.concatenate([now, _MEMORY_WEIGHT * weights @ now], axis=-1)


def _nearest(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    return ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=-1).ravel()


def _chances(before: np.ndarray, after: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    counts = np.bincount(before * shape[1] + after, minlength=shape[0] * shape[1]).reshape(shape)
    # A state that was never left goes where the others go.
    weights = counts + 1e-6 * counts.sum(axis=0) / counts.sum()
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain of forecast errors, with its own states in each period.

    Attributes:
        centres: Each state's `features`.
        misses: Each state's mean miss, as a row of a table.
        chances: For each state of the period before, the chance of each state. Before the first
            period there is one state.
    """

    centres: list[np.ndarray]
    misses: list[np.ndarray]
    chances: list[np.ndarray]

    @classmethod
    def fitted(cls, site: Site, misses: np.ndarray, hours: float, states: int) -> "Chain":
        """Fit up to `states` states a period to errors of shape (days, periods, columns)."""
        points, (days, periods, width) = features(site, misses, hours), misses.shape
        block = max(1, round(1 / hours))
        margin = int(np.clip((_SAMPLES / days - block) / 2, 0, _WIDEST_HOURS / hours))
        chain = cls([], [], [])
        for start in range(0, periods, block):
            window = np.arange(max(start - margin, 0), min(start + block + margin, periods))
            sample = points[:, window].reshape(-1, points.shape[-1])
            labels = cluster(sample, states)
            centres = group_means(sample, labels)
            means = group_means(misses[:, window].reshape(-1, width), labels)
            later = window[window > 0]
            after = _nearest(centres, points[:, later])
            for period in range(start, min(start + block, periods)):
                if period == 0:
                    first = _nearest(centres, points[:, 0])
                    chances = _chances(0 * first, first, (1, len(centres)))
                elif period <= start + 1:
                    before = _nearest(chain.centres[-1], points[:, later - 1])
                    chances = _chances(before, after, (len(chain.centres[-1]), len(centres)))
                chain.centres.append(centres)
                chain.misses.append(means)
                chain.chances.append(chances)
        return chain

    def next_chances(self, period: int, point: np.ndarray) -> np.ndarray:
        """The probabilities of the states after `period`, given its observed features `point`."""
        distance = ((self.centres[period] - point) ** 2).sum(axis=1)
        near = np.argsort(distance, kind="stable")[:_NEIGHBOURS]
        weights = 1 / (distance[near] + 1e-12)
        return weights / weights.sum() @ self.chances[period + 1][near]
