"""Ratios of sums and their 95% intervals, as pure functions of arrays."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["ratio", "ratio_interval", "seeded_interval"]

RESAMPLES = 2000
# With fewer groups than this, resamples repeat so often that a t-interval does better.
_FEW_GROUPS = 8
# With fewer than this, the episodes themselves are resampled.
MIN_GROUPS = 3


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> float:
    """The ratio of two sums, with the numerator's sign. NaN if the denominator sums to 0."""
    total = abs(float(np.sum(denominator)))
    return float(np.sum(numerator)) / total if total else math.nan


def share_pct(part: ArrayLike, total: ArrayLike) -> float:
    """One sum as a percentage of another, such as spilled of renewable energy. 0 of nothing."""
    return 100 * ratio(part, total) if np.any(total) else 0.0


def regret_ends_pct(ends: tuple[float, float], regret_pct: float) -> tuple[float, float]:
    """An interval of a ratio as one of regret, in percent. No true regret is negative."""
    return max(100 * ends[0], min(regret_pct, 0.0)), 100 * ends[1]


def finite_or_none(value: float) -> float | None:
    """A figure for JSON, which has no NaN."""
    return float(value) if math.isfinite(value) else None


def t_quantile(degrees: float) -> float:
    """The 97.5% point of Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees, 0.975))


def _estimate(top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ratio along the last axis, and its linearised standard error."""
    n, total = top.shape[-1], bottom.sum(axis=-1)
    value = top.sum(axis=-1) / total
    squares = ((top - value[..., None] * bottom) ** 2).sum(axis=-1)
    return value, np.sqrt(squares * n / (n - 1)) / np.abs(total)


def grouped(values: ArrayLike, groups: ArrayLike | None) -> np.ndarray:
    """The sum of `values` in each group, or the values if there are too few groups."""
    array = np.asarray(values, float)
    if groups is None:
        return array
    names, member = np.unique(groups, return_inverse=True)
    return np.bincount(member, array) if len(names) >= MIN_GROUPS else array


def ratio_interval(
    numerator: ArrayLike, denominator: ArrayLike, groups: ArrayLike | None = None, seed: int = 0
) -> tuple[float, float]:
    """A 95% interval for `ratio`, by the studentised bootstrap over whole groups.

    Regret is skewed, and a percentile bootstrap over a few weeks covers it too seldom. Neither
    end is nearer than a t-interval's: over 13 weeks the bootstrap alone covers about 94%. One
    episode has no interval, and gives NaN.
    """
    top, bottom = grouped(numerator, groups), grouped(denominator, groups)
    n = len(top)
    if n < 2 or not bottom.sum():
        return math.nan, math.nan
    bottom = bottom * np.sign(bottom.sum())
    value, error = (float(x) for x in _estimate(top, bottom))
    low = high = t_quantile(n - 1)
    if n >= _FEW_GROUPS and error > 1e-12 * abs(value):
        rng, rows, pivots = np.random.default_rng(seed), max(1, 2**20 // n), []
        for start in range(0, RESAMPLES, rows):
            picks = rng.integers(n, size=(min(rows, RESAMPLES - start), n))
            with np.errstate(divide="ignore", invalid="ignore"):
                values, errors = _estimate(top[picks], bottom[picks])
                pivots.append((values - value) / errors)
        pivot = np.concatenate(pivots)
        if (finite := np.isfinite(pivot)).mean() > 0.975:
            low, high = np.maximum(np.quantile(pivot[finite], [0.975, 0.025]) * [1, -1], low)
    return value - float(low) * error, value + float(high) * error


def _seed_error(runs: np.ndarray, bottom: np.ndarray, groups: ArrayLike | None) -> float:
    """The standard error that training seeds add to the ratio of the mean of `runs`."""
    top = np.array([grouped(run, groups) for run in runs])
    (seeds, n), total = top.shape, bottom.sum()
    offsets = top - top.mean(axis=0)
    shifts = offsets.sum(axis=1) / total
    # A seed's luck on single days is part of the spread over days, and must not count twice.
    luck = ((offsets - shifts[:, None] * bottom) ** 2).sum() * n / (n - 1) / total**2
    return math.sqrt(max((shifts**2).sum() - luck, 0.0) / (seeds * (seeds - 1)))


def seeded_interval(
    terms: Sequence[ArrayLike], denominator: ArrayLike, groups: ArrayLike | None = None
) -> tuple[float, float]:
    """A 95% interval over days and training seeds, for the ratio of a sum of terms.

    Each term has one row a seed and one column an episode, and counts with its mean over seeds.
    One term gives a policy's regret; a second, negated, gives a paired difference. Each term's
    seeds give a t-interval, whose half-width joins that of `ratio_interval` in quadrature.
    Satterthwaite's pooled degrees of freedom would be narrower, but cover too seldom with two or
    three seeds.
    """
    runs = [np.atleast_2d(np.asarray(term, float)) for term in terms]
    mean = np.sum([term.mean(axis=0) for term in runs], axis=0)
    value, (low, high) = ratio(mean, denominator), ratio_interval(mean, denominator, groups)
    several = [term for term in runs if len(term) > 1]
    if math.isnan(low) or not several:
        return low, high
    bottom = grouped(denominator, groups)
    widths = [t_quantile(len(term) - 1) * _seed_error(term, bottom, groups) for term in several]
    return value - math.hypot(value - low, *widths), value + math.hypot(high - value, *widths)
