"""Ratios of sums and their 95% intervals, as pure functions of arrays."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["doubt", "ratio", "ratio_interval", "seeded_interval"]

RESAMPLES = 2000
# With fewer groups than this, resamples repeat so often that a t-interval does better.
_FEW_GROUPS = 8
# With fewer than this, the episodes themselves are resampled.
MIN_GROUPS = 3
# A smaller sample too often lacks the rare, costly episodes that account for much of a loss.
_FEW_EPISODES = 20
# A few groups dominate the variance if their effective number is below the first figure, and the
# kurtosis is above the second.
_FEW_CARRIERS, _HIGH_KURTOSIS = 5.0, 6.0
# A cost is no base for a percentage if income cancels it to under this share of its gross size.
_LEFT_AFTER_INCOME = 0.1


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> float:
    """The ratio of two sums, with the numerator's sign. NaN if the denominator sums to 0."""
    total = abs(float(np.sum(denominator)))
    return float(np.sum(numerator)) / total if total else math.nan


def is_base(denominator: ArrayLike, accuracy: float) -> bool:
    """Whether this sum is positive enough to divide by. Each term is known to `accuracy`."""
    values = np.asarray(denominator, float)
    least = max(accuracy * values.size, _LEFT_AFTER_INCOME * np.abs(values).sum())
    return bool(values.sum() > least)


def percentage(numerator: ArrayLike, denominator: ArrayLike, accuracy: float) -> float:
    """`ratio` in %, or NaN where the denominator is about zero or negative."""
    return 100 * ratio(numerator, denominator) if is_base(denominator, accuracy) else math.nan


def share_pct(part: ArrayLike, total: ArrayLike) -> float:
    """One sum as a percentage of another, or 0 if `total` is all zeros."""
    return 100 * ratio(part, total) if np.any(total) else 0.0


def loss_ends(ends: tuple[float, float], value: float, unit: float = 1.0) -> tuple[float, float]:
    """Scale the interval of a loss by `unit`, and clip it at 0: no true loss is negative."""
    if math.isnan(value):
        return math.nan, math.nan
    return max(unit * ends[0], min(value, 0.0)), unit * ends[1]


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
    """The sum of `values` in each group, or in each episode if there are too few groups.

    `groups` has one entry an episode. `values` may hold several draws of each, one after another.
    """
    array = np.asarray(values, float)
    if groups is None:
        return array
    array = array.reshape(np.size(groups), -1).sum(axis=1)
    names, member = np.unique(groups, return_inverse=True)
    return np.bincount(member, array) if len(names) >= MIN_GROUPS else array


def _rests_on_few(top: np.ndarray, bottom: np.ndarray) -> bool:
    """Whether a few groups dominate the variance, so that a resample may well miss them all."""
    value, error = _estimate(top, bottom)
    if not error > 1e-12 * abs(value):
        return False
    squares = (top - value * bottom) ** 2
    carriers, n = 1 / ((squares / squares.sum()) ** 2).sum(), len(top)
    return bool(carriers < _FEW_CARRIERS and n / carriers > min(_HIGH_KURTOSIS, 0.6 * n))


def _rare_reach(top: np.ndarray, bottom: np.ndarray, level: float) -> np.ndarray:
    """How far below and above the ratio its true value may lie, if outliers are rare events.

    This is Fay and Feuer's gamma bound on a weighted sum of Poisson counts. It allows for one more
    event as large as the largest.
    """
    from scipy.special import gammaincinv

    total = bottom.sum()
    offsets = top - np.median(top - top.sum() / total * bottom) - top.sum() / total * bottom
    reach = np.zeros(2)
    for side, sizes in enumerate((np.maximum(-offsets, 0), np.maximum(offsets, 0))):
        if (largest := sizes.max()) > 0:
            mean, variance = sizes.sum() + largest, (sizes**2).sum() + largest**2
            reach[side] = gammaincinv(mean**2 / variance, level) * variance / mean - sizes.sum()
    return reach / total


def _pivots(top: np.ndarray, bottom: np.ndarray, value: float, seed: int) -> np.ndarray:
    """The studentised ratio of each resample. It is infinite where one has no spread."""
    n, pivots = len(top), []
    rng, rows = np.random.default_rng(seed), max(1, 2**20 // n)
    for start in range(0, RESAMPLES, rows):
        picks = rng.integers(n, size=(min(rows, RESAMPLES - start), n))
        with np.errstate(divide="ignore", invalid="ignore"):
            values, errors = _estimate(top[picks], bottom[picks])
            pivots.append((values - value) / errors)
    return np.nan_to_num(np.concatenate(pivots), posinf=1e100, neginf=-1e100)


def _prepared(
    numerator: ArrayLike, denominator: ArrayLike, groups: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    top, bottom = grouped(numerator, groups), grouped(denominator, groups)
    return top, bottom * np.sign(bottom.sum())


def ratio_interval(
    numerator: ArrayLike, denominator: ArrayLike, groups: ArrayLike | None = None, seed: int = 0
) -> tuple[float, float]:
    """A 95% interval for `ratio`, by the studentised bootstrap over whole groups.

    Regret is skewed, and a percentile bootstrap over a few weeks covers it too seldom. The interval
    is never narrower than a t-interval, since over 13 weeks the bootstrap alone covers about 94%.
    If a few groups dominate the variance, resamples without them have almost none, and the
    bootstrap's limit blows up. It is then kept between two bounds for rare events. One episode
    gives NaN.
    """
    top, bottom = _prepared(numerator, denominator, groups)
    if len(top) < 2 or not bottom.sum():
        return math.nan, math.nan
    value, error = (float(x) for x in _estimate(top, bottom))
    reach = np.full(2, t_quantile(len(top) - 1) * error)
    if len(top) >= _FEW_GROUPS and error > 1e-12 * abs(value):
        if _rests_on_few(top, bottom):
            reach = np.maximum(reach, _rare_reach(top, bottom, 0.975))
        resampled = np.quantile(_pivots(top, bottom, value, seed), [0.975, 0.025]) * [error, -error]
        reach = np.maximum(reach, np.minimum(resampled, _rare_reach(top, bottom, 0.9999)))
    return value - float(reach[0]), value + float(reach[1])


def doubt(
    numerator: ArrayLike, denominator: ArrayLike, groups: ArrayLike | None = None
) -> str | None:
    """The reason why `ratio_interval` may cover far less often than 95%, or None."""
    top, bottom = _prepared(numerator, denominator, groups)
    if len(top) < 2 or not bottom.sum():
        return None
    episodes = np.size(numerator if groups is None else groups)
    unit = "episodes" if len(top) == episodes else "weeks"
    if len(top) >= _FEW_GROUPS and _rests_on_few(top, bottom):
        return f"a few {unit} carry most of its spread"
    few = len(top) < _FEW_GROUPS or episodes < _FEW_EPISODES
    return f"it rests on only {len(top)} {unit}" if few else None


def rare_day_note(episodes: int) -> str:
    """A note on rare costly days, which a sample of this many episodes may well lack."""
    # One sample in twenty holds no episode of a kind that is this rare.
    chance = 1 - 0.05 ** (1 / episodes)
    return (
        f"A sample of {episodes} episodes may miss a costly kind of episode that makes up as much "
        f"as {100 * chance:.2g}% of all. The intervals do not account for that."
    )


def _seed_error(runs: np.ndarray, bottom: np.ndarray, groups: ArrayLike | None) -> float:
    """The standard error that training seeds add to the ratio of the mean of `runs`."""
    top = np.array([grouped(run, groups) for run in runs])
    (seeds, n), total = top.shape, bottom.sum()
    offsets = top - top.mean(axis=0)
    shifts = offsets.sum(axis=1) / total
    # A seed's noise on single days is part of the variance over days, and must not count twice.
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
