"""`ScenarioGraph`: what may happen in each stage of a plan, and how likely it is.

A chain has one outcome in each stage. In a fan, the paths branch once and never meet again. In a
lattice they recombine, so the number of nodes grows only linearly with the number of stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.planning.clustering import cluster, group_means, nearest

__all__ = ["ScenarioGraph", "Stage"]

# Three arrays: a node, its predecessor, and the share of the node's probability that comes from it.
Links = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Stage:
    """The outcomes of one stage.

    Attributes:
        hours: The stage's length.
        outcomes: One row for each outcome, such as its series or their forecast errors.
        chances: For each state of the stage before, the probability of each outcome.
        states: The Markov state that each outcome leads to. Outcomes with the same distribution of
            the future share a state.
        centres: For a fitted stage, the mean features of each outcome's samples.
    """

    hours: float
    outcomes: np.ndarray
    chances: np.ndarray
    states: np.ndarray
    centres: Any = None


def _transitions(before: np.ndarray, after: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """How often each label of `after` followed each of `before`."""
    return np.bincount(before * shape[1] + after, minlength=shape[0] * shape[1]).reshape(shape)


@dataclass(frozen=True, eq=False)
class ScenarioGraph:
    """Stages in order. Its nodes are their outcomes, and are numbered stage by stage."""

    stages: tuple[Stage, ...]

    def __len__(self) -> int:
        return len(self.stages)

    def __getitem__(self, stage: int) -> Stage:
        return self.stages[stage]

    @cached_property
    def _shape(self) -> tuple[bytes, ...]:
        return tuple(part.tobytes() for part in (self.hours, self.paths[0], *self.paths[1]))

    # Graphs with the same hours, probabilities and links are equal, to share a cached problem.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScenarioGraph) and self._shape == other._shape

    def __hash__(self) -> int:
        return hash(self._shape)

    @classmethod
    def chain(cls, outcomes: np.ndarray, hours: ArrayLike) -> "ScenarioGraph":
        """One certain outcome in each stage."""
        return cls.fan(outcomes[None], hours, np.ones(1))

    @classmethod
    def fan(cls, paths: np.ndarray, hours: ArrayLike, chances: np.ndarray) -> "ScenarioGraph":
        """Paths of shape (paths, stages, columns), each of which is known from its first stage."""
        lengths, states = np.broadcast_to(hours, paths.shape[1]), np.arange(len(paths))
        goes_on = np.eye(len(paths))
        return cls(
            tuple(
                Stage(float(length), paths[:, t], goes_on if t else chances[None], states)
                for t, length in enumerate(lengths)
            )
        )

    @classmethod
    def fitted(
        cls,
        samples: np.ndarray,
        features: np.ndarray,
        hours: ArrayLike,
        outcomes: int,
        *,
        markov: bool = True,
        worst: np.ndarray | None = None,
        block: int = 1,
        margin: int = 0,
    ) -> "ScenarioGraph":
        """Cluster `samples`, of shape (days, stages, columns), into a lattice.

        Args:
            features: What the samples are clustered by, as (days, stages, features).
            outcomes: The most outcomes in a stage.
            markov: Whether an outcome's probability depends on the outcome before it.
            worst: An extra day, as (stages, columns), which gets its own outcome in each stage.
            block, margin: Each `block` stages share outcomes and probabilities, fitted to those
                stages and `margin` more on each side. This helps when there are few days.
        """
        days, count, width = samples.shape
        lengths = np.broadcast_to(hours, count)
        stages: list[Stage] = []
        before, pooled = np.zeros(days + 1, int), block > 1 or margin > 0
        for start in range(0, count, block):
            window = np.arange(max(start - margin, 0), min(start + block + margin, count))
            points = features[:, window].reshape(-1, features.shape[-1])
            labels = cluster(points, outcomes)
            centres = group_means(points, labels)
            means = group_means(samples[:, window].reshape(-1, width), labels)
            if worst is not None:
                means, labels = np.vstack([means, worst[start]]), np.append(labels, len(means))
            states = np.arange(len(means)) if markov else np.zeros(len(means), int)
            for t in range(start, min(start + block, count)):
                if pooled and t <= start + 1:
                    later = window[window > 0] if t else window[:1]
                    labels = nearest(centres, features[:, later])
                    before = (
                        nearest(stages[-1].centres, features[:, later - 1]) if t else 0 * labels
                    )
                shape = stages[-1].states.max() + 1 if t else 1, len(means)
                counts = _transitions(before[: len(labels)], labels, shape)
                # A state with no observed transition gets the overall distribution of outcomes.
                weights = counts + (1e-6 if pooled else 0.0) * counts.sum(axis=0) / counts.sum()
                chances = weights / weights.sum(axis=1, keepdims=True)
                stages.append(Stage(float(lengths[t]), means, chances, states, centres))
            before = states[labels]
        return cls(tuple(stages))

    def followed_by(self, later: "ScenarioGraph") -> "ScenarioGraph":
        """This graph and then `later`, whose outcomes are independent of this graph's."""
        if not (self.stages and later.stages):
            return ScenarioGraph(self.stages + later.stages)
        chances = np.tile(later[0].chances, (self[-1].states.max() + 1, 1))
        return ScenarioGraph((*self.stages, replace(later[0], chances=chances), *later.stages[1:]))

    def with_collapse(self, outcomes: np.ndarray, chance: float) -> "ScenarioGraph":
        """Add an absorbing state with these `outcomes`, entered with `chance` in each stage.

        In a lattice with few states a collapse soon ends, so a plan would keep too little reserve.
        """
        stages = []
        for t, (stage, row) in enumerate(zip(self.stages, outcomes, strict=True)):
            chances = np.pad(stage.chances * (1 - chance), ((0, int(t > 0)), (0, 1)))
            chances[:, -1] = 1 - chances.sum(axis=1)
            states = np.append(stage.states, stage.states.max() + 1)
            stages.append(Stage(stage.hours, np.vstack([stage.outcomes, row]), chances, states))
        return ScenarioGraph(tuple(stages))

    def sample(self, rng: np.random.Generator) -> list[int]:
        """One path through the stages, as the index of each outcome."""
        path, state = [], 0
        for stage, draw in zip(self.stages, rng.random(len(self)), strict=True):
            path.append(int(np.searchsorted(np.cumsum(stage.chances[state])[:-1], draw, "right")))
            state = stage.states[path[-1]]
        return path

    @cached_property
    def stage(self) -> np.ndarray:
        """The stage of each node."""
        return np.repeat(np.arange(len(self)), [len(stage.states) for stage in self.stages])

    @cached_property
    def hours(self) -> np.ndarray:
        """The length of each node, in hours."""
        return np.array([stage.hours for stage in self.stages])[self.stage]

    @cached_property
    def outcomes(self) -> np.ndarray:
        """The outcome of each node."""
        return np.vstack([stage.outcomes for stage in self.stages])

    @cached_property
    def paths(self) -> tuple[np.ndarray, Links]:
        """The probability of reaching each node, and the links between the nodes."""
        chances, links, first = [self[0].chances[0]], [(np.zeros(0, int),) * 3], 0
        for earlier, stage in zip(self.stages, self.stages[1:], strict=False):
            joint = stage.chances[earlier.states].T * chances[-1]
            chances.append(joint.sum(axis=1))
            nodes, sources = np.nonzero(joint)
            shares = joint[nodes, sources] / chances[-1][nodes]
            links.append((first + len(earlier.states) + nodes, first + sources, shares))
            first += len(earlier.states)
        nodes, sources, shares = map(np.concatenate, zip(*links, strict=True))
        return np.concatenate(chances), (nodes, sources, shares.astype(float))


def paths_of(graph: "ScenarioGraph | Sequence[float] | np.ndarray") -> tuple[Any, Any, Links]:
    """The nodes' hours, probabilities and links. A sequence of hours stands for a chain."""
    if isinstance(graph, ScenarioGraph):
        return graph.hours, *graph.paths
    hours = np.array(graph, float, ndmin=1)
    later = np.arange(1, len(hours))
    return hours, np.ones(len(hours)), (later, later - 1, np.ones(len(later)))
