"""Uncertainty as a few outcomes a stage, linked by a Markov chain."""

from dataclasses import dataclass, replace

import numpy as np

from flexeh_baselines.scenarios import cluster, group_means, power_equivalents
from flexeh_gym import Site

# Errors that correlate less than this with the period before count as independent.
_INDEPENDENT = 0.15


@dataclass(frozen=True, eq=False)
class Stage:
    """The outcomes of one stage.

    Attributes:
        hours: The stage's length.
        outcomes: One row of conditions each.
        chances: For each state of the stage before, the probability of each outcome.
        states: The Markov state that each outcome leads to. Outcomes that say the same about
            the future share one.
        on: Whether a CHP that switches is on.
    """

    hours: float
    outcomes: np.ndarray
    chances: np.ndarray
    states: np.ndarray
    on: bool = True


def certain(table: np.ndarray, hours: np.ndarray, states_before: int = 1) -> list[Stage]:
    """Deterministic stages, with one outcome each."""
    return [
        Stage(float(length), row[None], np.ones((1 if t else states_before, 1)), np.zeros(1, int))
        for t, (row, length) in enumerate(zip(table, hours, strict=True))
    ]


def committed(stages: list[Stage], on: np.ndarray) -> list[Stage]:
    """`stages` under an on/off schedule."""
    return [replace(stage, on=bool(state)) for stage, state in zip(stages, on, strict=True)]


def independent(site: Site, errors: np.ndarray) -> bool:
    """Whether one period's error, among (days, periods, columns), says nothing about the next."""
    centred = power_equivalents(site, errors - errors.mean(axis=0))
    carried = np.abs((centred[:, 1:] * centred[:, :-1]).sum(axis=(0, 1)))
    return bool((carried <= _INDEPENDENT * (centred**2).sum(axis=(0, 1)) + 1e-9).all())


def fitted(
    site: Site, paths: np.ndarray, hours: np.ndarray, size: int, markov: bool
) -> list[Stage]:
    """Cluster `paths`, of shape (paths, stages, columns), into up to `size` outcomes a stage."""
    stages, before = [], np.zeros(len(paths), int)
    for t, length in enumerate(hours):
        labels = cluster(power_equivalents(site, paths[:, t]), size)
        counts = np.zeros((before.max() + 1, labels.max() + 1))
        np.add.at(counts, (before, labels), 1)
        states = np.arange(labels.max() + 1) * markov
        chances = counts / counts.sum(axis=1, keepdims=True)
        stages.append(Stage(float(length), group_means(paths[:, t], labels), chances, states))
        before = states[labels]
    return stages


def with_stress(stages: list[Stage], stress: np.ndarray, chance: float) -> list[Stage]:
    """Add an absorbing worst-case state to `stages`, entered with `chance` in each.

    A chain of a few states soon forgets a collapse, and a plan that expects that runs short.
    """
    stressed = []
    for t, (stage, row) in enumerate(zip(stages, stress, strict=True)):
        chances = np.pad(stage.chances * (1 - chance), ((0, int(t > 0)), (0, 1)))
        chances[:, -1] = 1 - chances.sum(axis=1)
        states = np.append(stage.states, stage.states.max() + 1)
        stressed.append(Stage(stage.hours, np.vstack([stage.outcomes, row]), chances, states))
    return stressed


def sample(stages: list[Stage], rng: np.random.Generator) -> list[int]:
    """One path through the stages, as the index of each outcome."""
    path, state = [], 0
    for stage, draw in zip(stages, rng.random(len(stages)), strict=True):
        path.append(int(np.searchsorted(np.cumsum(stage.chances[state])[:-1], draw, "right")))
        state = stage.states[path[-1]]
    return path
