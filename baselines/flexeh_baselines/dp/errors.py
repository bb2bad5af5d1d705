"""The Markov chain of forecast errors that `dp` plans over."""

import numpy as np

from flexeh_baselines.scenarios import power_equivalents
from flexeh_gym import Site
from flexeh_gym.planning import ScenarioGraph

# A Markov state includes an exponential moving average of the errors, with this time constant. It
# tells a lasting error from a brief one.
_MEMORY_HOURS = 2.0
# Each hour's states are fitted to about this many periods, from neighbouring hours if need be.
_SAMPLES, _WIDEST_HOURS = 20_000, 1.0
_NEIGHBOURS = 3


def _features(site: Site, errors: np.ndarray) -> np.ndarray:
    """The features that define Markov states: each period's error and its moving average."""
    now, count = power_equivalents(site, errors), errors.shape[-2]
    age = np.arange(count)[:, None] - np.arange(count)
    fading = np.exp(-site.step_hours / _MEMORY_HOURS)
    weights = np.where(age >= 0, (1 - fading) * fading ** np.abs(age), 0.0)
    return np.concatenate([now, weights @ now], axis=-1)


def error_chain(site: Site, errors: np.ndarray, states: int) -> ScenarioGraph:
    """Fit up to `states` states a period to errors of shape (days, periods, columns)."""
    hours = site.step_hours
    block = max(1, round(1 / hours))
    margin = int(np.clip((_SAMPLES / len(errors) - block) / 2, 0, _WIDEST_HOURS / hours))
    features = _features(site, errors)
    return ScenarioGraph.fitted(errors, features, hours, states, block=block, margin=margin)


def next_chances(site: Site, chain: ScenarioGraph, errors: np.ndarray) -> np.ndarray:
    """The probabilities of the chain's states in the period after these observed `errors`."""
    distance = ((chain[len(errors) - 1].centres - _features(site, errors)[-1]) ** 2).sum(axis=1)
    near = np.argsort(distance, kind="stable")[:_NEIGHBOURS]
    weights = 1 / (distance[near] + 1e-12)
    return weights / weights.sum() @ chain[len(errors)].chances[near]
