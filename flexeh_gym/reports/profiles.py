"""The numbers behind learning curves and performance profiles."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.statistics import MIN_GROUPS, RESAMPLES
from flexeh_gym.plots.learning import Band

_THRESHOLDS = 200


def learning_curve(steps: Sequence[np.ndarray], scores: Sequence[np.ndarray]) -> Band:
    """The mean, least and most over seeds, as far as all of them have trained."""
    common = np.unique(np.concatenate(steps))
    common = common[common <= min(each[-1] for each in steps)]
    seeds = np.array([np.interp(common, x, y) for x, y in zip(steps, scores, strict=True)])
    return Band(common, seeds.mean(axis=0), seeds.min(axis=0), seeds.max(axis=0))


def score_unit(result: Result) -> float:
    """The money that one point of regret is on these episodes, or 1 where regret is NaN."""
    return 1.0 if math.isnan(result.regret_pct) else float(result.hindsight.cost.mean()) / 100


def _profile(scores: np.ndarray, groups: np.ndarray, thresholds: np.ndarray) -> Band:
    """`scores` holds seeds by episodes. The band is a 95% bootstrap over groups and seeds."""
    names, member = np.unique(groups, return_inverse=True)
    member = member if len(names) >= MIN_GROUPS else np.arange(len(groups))
    member = member.repeat(scores.shape[1] // len(groups)) == np.arange(member.max() + 1)[:, None]
    under, rng = member @ (scores[..., None] <= thresholds).astype(float), np.random.default_rng(0)
    seeds, days = (rng.multinomial(n, np.full(n, 1 / n), RESAMPLES) for n in under.shape[:2])
    counts = np.einsum("rs,rg,sgt->rt", seeds, days, under, optimize=True)
    ends = np.quantile(counts / (days @ member.sum(axis=1))[:, None], [0.025, 0.975], axis=0)
    return Band(thresholds, 100 * under.sum(axis=(0, 1)) / scores.size, *100 * ends / len(scores))


def performance_profiles(results: Mapping[str, Sequence[Result]]) -> dict[str, Band]:
    """For each policy's seeds on the same episodes, the % of them whose score is at most τ.

    An episode's score is its excess cost in `score_unit`s, so that the scores' mean is the regret.
    """
    first = next(iter(results.values()))[0]
    unit = score_unit(first)
    scores = {n: np.array([r.excess_cost for r in each]) / unit for n, each in results.items()}
    pooled = np.concatenate([each.ravel() for each in scores.values()])
    least = max(np.quantile(pooled, 0.01), 1e-4 * pooled.max(), first.accuracy / unit)
    thresholds = np.geomspace(least / 1.2, 1.2 * max(pooled.max(), least), _THRESHOLDS)
    return {name: _profile(each, first.groups, thresholds) for name, each in scores.items()}
