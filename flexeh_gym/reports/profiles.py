"""The numbers behind learning curves and performance profiles."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.statistics import MIN_GROUPS, RESAMPLES
from flexeh_gym.plots.learning import Band

_THRESHOLDS = 200


def learning_curve(steps: Sequence[np.ndarray], scores: Sequence[np.ndarray]) -> Band:
    """The mean, minimum and maximum over seeds, on the range of steps that all seeds cover."""
    first, last = max(each[0] for each in steps), min(each[-1] for each in steps)
    if first > last:
        raise InputError("The seeds of one learning curve have no range of steps in common.")
    common = np.unique(np.concatenate(steps))
    common = common[(first <= common) & (common <= last)]
    seeds = np.array([np.interp(common, x, y) for x, y in zip(steps, scores, strict=True)])
    return Band(common, seeds.mean(axis=0), seeds.min(axis=0), seeds.max(axis=0))


def _score_unit(result: Result) -> float:
    """The cost of one percentage point of regret on these episodes, or 1 if regret is NaN."""
    return 1.0 if math.isnan(result.regret_pct) else float(result.hindsight.cost.mean()) / 100


def _profile(scores: np.ndarray, groups: np.ndarray, thresholds: np.ndarray) -> Band:
    """One policy's profile, with a 95% bootstrap band over groups of episodes and over seeds.

    Args:
        scores: One row for each seed, and one column for each draw of each episode.
        groups: The bootstrap group of each episode, which is usually its week.
    """
    distinct, group_of = np.unique(groups, return_inverse=True)
    if len(distinct) < MIN_GROUPS:
        group_of = np.arange(len(groups))
    seed_count, group_count = len(scores), group_of.max() + 1
    draws = scores.shape[1] // len(groups)
    in_group = group_of.repeat(draws) == np.arange(group_count)[:, None]
    # For each seed, group and threshold: the number of episodes at or under the threshold.
    under = in_group @ (scores[..., None] <= thresholds).astype(float)
    rng = np.random.default_rng(0)
    seed_weights = rng.multinomial(seed_count, np.full(seed_count, 1 / seed_count), RESAMPLES)
    group_weights = rng.multinomial(group_count, np.full(group_count, 1 / group_count), RESAMPLES)
    counts = np.einsum("rs,rg,sgt->rt", seed_weights, group_weights, under, optimize=True)
    episodes = group_weights @ in_group.sum(axis=1)
    low, high = 100 * np.quantile(counts / episodes[:, None], [0.025, 0.975], axis=0) / seed_count
    return Band(thresholds, 100 * under.sum(axis=(0, 1)) / scores.size, low, high)


def performance_profiles(results: Mapping[str, Sequence[Result]]) -> dict[str, Band]:
    """For each policy, the % of its episodes and seeds whose score is at most a threshold τ.

    An episode's score is its excess cost in `_score_unit`s, so that the scores' mean is the regret.
    """
    first = next(iter(results.values()))[0]
    unit = _score_unit(first)
    scores = {n: np.array([r.excess_cost for r in each]) / unit for n, each in results.items()}
    pooled = np.concatenate([each.ravel() for each in scores.values()])
    least = max(np.quantile(pooled, 0.01), 1e-4 * pooled.max(), first.accuracy / unit)
    thresholds = np.geomspace(least / 1.2, 1.2 * max(pooled.max(), least), _THRESHOLDS)
    return {name: _profile(each, first.groups, thresholds) for name, each in scores.items()}
