"""The scenario lattice that an MPC plans over on a general hub: stages with a few states each.

The states of one stage lead to those of the next as they did on training days. Paths merge again
in such a lattice, so no state knows what follows it, as each branch of a fan does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from flexeh_baselines.horizon import (
    POWER_LOAD,
    column_kinds,
    column_units,
    stage_means,
    table_width,
)
from flexeh_baselines.scenarios import cluster, group_means, power_equivalents, worst_miss
from flexeh_gym import Site

_LONGEST_HOURS = 2.0


def _worst(site: Site, misses: np.ndarray) -> np.ndarray:
    """In each period: the worst weather, the highest loads and the least that was available."""
    worst, kinds = worst_miss(misses), column_kinds(site)
    loads = (kinds == "power") & (np.arange(len(kinds)) > POWER_LOAD)
    return np.select([loads, kinds == "share"], [misses.max(axis=0), misses.min(axis=0)], worst)


def growing_edges(site: Site, period: int, left: int, growth: float) -> np.ndarray:
    """Edges of stages over the `left` periods after `period`, counted from the first of them.

    A stage lasts up to `growth` times its lead. Lengths are powers of two and keep to the clock,
    so that each period's stages refine those of the one before.
    """
    edges = [0]
    while (done := edges[-1]) < left:
        most, length = min(growth * (done + 1), _LONGEST_HOURS / site.step_hours), 1
        while 2 * length <= most and (period + 1 + done) % (2 * length) == 0:
            length *= 2
        edges.append(min(done + length, left))
    return np.array(edges)


@dataclass(frozen=True, eq=False)
class Futures:
    """A scenario lattice, as nodes in the order of their stages. The first is the present period.

    Attributes:
        edges: Those of the stages after the present, in periods.
        stage, hours, chances: Of each node.
        misses: By how much each node after the present differs from the expected course.
        steps: For each stage after the present, the chance that each of its nodes came from each
            node of the stage before.
        places: Where each node lies among those of its stage, to find its like in another plan.
    """

    edges: np.ndarray
    stage: np.ndarray
    hours: np.ndarray
    chances: np.ndarray
    misses: np.ndarray
    steps: Sequence[np.ndarray]
    places: np.ndarray

    @cached_property
    def _shape(self) -> tuple[bytes, ...]:
        return tuple(part.tobytes() for part in (self.stage, self.hours, self.chances, *self.steps))

    # Futures of one shape share a program, and copies of a policy share their futures.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Futures) and self._shape == other._shape

    def __hash__(self) -> int:
        return hash(self._shape)

    def __deepcopy__(self, _: object) -> "Futures":
        return self

    @classmethod
    def certain(cls, site: Site, periods: int) -> "Futures":
        """A deterministic lattice: the expected course, in `periods` single periods."""
        stage, misses = np.arange(periods + 1), np.zeros((periods + 1, table_width(site)))
        hours, chances = np.full(periods + 1, site.step_hours), np.ones(periods + 1)
        steps = [np.ones((1, 1))] * periods
        return cls(stage, stage, hours, chances, misses[1:], steps, power_equivalents(site, misses))

    @classmethod
    def fitted(cls, site: Site, misses: np.ndarray, edges: np.ndarray, states: int) -> "Futures":
        """Fit a lattice to errors around the expected course, of shape (days, periods, columns).

        Each stage has up to `states` groups of days, and one state of a path that is always worst.
        """
        days, misses = len(misses), misses - misses.mean(axis=0)
        worst = _worst(site, misses)
        # Where paths merge, a unit must be as available on one as on another.
        misses = misses * (column_kinds(site) != "share")
        before, found, steps, chances = np.zeros(days + 1, int), [], [], [np.ones(1)]
        stressed = (np.abs(worst) > 1e-6 * column_units(site)).any()
        for first, end in pairwise(edges):
            # One period stands for its stage, since a mean would hide the swings that stores use.
            sample = misses[:, (first + end - 1) // 2]
            labels = cluster(power_equivalents(site, sample), states)
            if stressed:
                # One day in n + 1 is worse than all n before it, and shortage makes that day count.
                sample = np.vstack([sample, worst[first:end].mean(axis=0)])
                labels = np.append(labels, labels.max() + 1)
            counts = np.zeros((labels.max() + 1, before.max() + 1))
            np.add.at(counts, (labels, before[: len(labels)]), 1)
            steps.append(counts / counts.sum(axis=1, keepdims=True))
            chances.append(counts.sum(axis=1) / len(labels))
            found.append(group_means(sample, labels))
            before = labels
        stage = np.repeat(np.arange(len(chances)), [len(part) for part in chances])
        hours = np.append(1, np.diff(edges))[stage] * site.step_hours
        table = np.vstack([np.zeros(misses.shape[-1]), *found])
        places = power_equivalents(site, table)
        return cls(edges, stage, hours, np.concatenate(chances), table[1:], steps, places)

    def followed_by(self, hours: np.ndarray) -> "Futures":
        """Append deterministic stages of these `hours`, in which all paths merge."""
        if not len(hours):
            return self
        last, count = self.stage[-1], len(hours)
        return Futures(
            self.edges,
            np.append(self.stage, last + 1 + np.arange(count)),
            np.append(self.hours, hours),
            np.append(self.chances, np.ones(count)),
            self.misses,
            [*self.steps, self.chances[None, self.stage == last], *np.ones((count - 1, 1, 1))],
            np.pad(self.places, ((0, count), (0, 0))),
        )

    @property
    def parents(self) -> np.ndarray:
        """`steps` as one matrix over all nodes."""
        matrix = np.zeros((len(self.stage),) * 2)
        for stage, step in enumerate(self.steps):
            matrix[np.ix_(self.stage == stage + 1, self.stage == stage)] = step
        return matrix

    @cached_property
    def begins(self) -> np.ndarray:
        """The hours from now until each node."""
        lengths = self.hours[np.unique(self.stage, return_index=True)[1]]
        return (lengths.cumsum() - lengths)[self.stage]

    def around(self, expected: np.ndarray) -> np.ndarray:
        """The conditions at each future node: the `expected` course plus the node's error."""
        if not len(self.misses):
            return self.misses
        centre = stage_means(expected[: self.edges[-1]], self.edges)
        return centre[self.stage[1 : len(self.misses) + 1] - 1] + self.misses

    def matching_nodes(self, earlier: "Futures") -> np.ndarray:
        """For a warm start: each node's most similar node in the previous period's lattice."""
        since = (self.begins + self.hours[0])[:, None] - earlier.begins + 1e-9
        distance = ((self.places[:, None] - earlier.places) ** 2).sum(axis=2)
        latest = np.where(since > 0, earlier.stage, 0).max(axis=1, keepdims=True)
        return np.where(earlier.stage == latest, distance, np.inf).argmin(axis=1)
