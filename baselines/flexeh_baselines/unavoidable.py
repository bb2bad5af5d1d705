"""How much regret no causal policy avoids, estimated from trained cuts."""

import numpy as np

from flexeh_baselines.dual import DualProgram
from flexeh_baselines.horizon import as_conditions, net_load, stage_means
from flexeh_gym.planning import Problem, even_edges, node_of

_HINDSIGHT_PATHS, _PLAYED_PATHS = 600, 100


def unavoidable_regret_pct(
    dual: DualProgram, start: np.ndarray, lower_bound: float, rng: np.random.Generator
) -> np.ndarray:
    """Low and high estimates, from the lower bound and from the regret of following the cuts.

    The stages' outcomes must be independent.
    """
    site, stages = dual.site, dual.graph.stages
    hours = [stage.hours for stage in stages]
    problem = Problem(node_of(site), hours)
    paths = [dual.graph.sample(rng) for _ in range(_HINDSIGHT_PATHS)]
    days = np.array([[s.outcomes[k] for s, k in zip(stages, p, strict=True)] for p in paths])
    costs = np.array([problem.solve(as_conditions(day, site), start).cost for day in days])
    # Days differ by far more than this regret, so regress out what is linear in the noise.
    mean = np.array([stage.chances[0] @ stage.outcomes for stage in stages])
    noise = net_load(stage_means(days - mean, even_edges(len(stages), 24)))
    expected = np.linalg.lstsq(np.column_stack([np.ones(len(days)), noise]), costs)[0][0]
    played = np.array([dual.forward_pass(start, path).cost for path in paths[:_PLAYED_PATHS]])
    high = max(float(np.mean(played - costs[:_PLAYED_PATHS])), 0.0)
    return 100 * np.array([np.clip(lower_bound - expected, 0.0, high), high]) / abs(expected)
