"""What an MPC plans over: the present period, the rest of the day, and tomorrow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexeh_baselines.horizon import (
    POWER_LOAD,
    column_kinds,
    column_units,
    stage_means,
    table_width,
)
from flexeh_baselines.scenarios import power_equivalents, worst_miss
from flexeh_gym import Site
from flexeh_gym.planning import ScenarioGraph

_LONGEST_HOURS = 2.0


def _worst(site: Site, misses: np.ndarray) -> np.ndarray:
    """The worst error in each period: worst weather, highest loads and lowest availability."""
    worst, kinds = worst_miss(misses), column_kinds(site)
    loads = (kinds == "power") & (np.arange(len(kinds)) > POWER_LOAD)
    return np.select([loads, kinds == "share"], [misses.max(axis=0), misses.min(axis=0)], worst)


def growing_edges(site: Site, period: int, left: int, growth: float) -> np.ndarray:
    """Edges of stages over the `left` periods after `period`, counted from the first of them.

    A stage lasts up to `growth` times its lead time. Lengths are powers of two and are aligned to
    the clock, so that each period's stages refine those of the previous period.
    """
    edges = [0]
    while (done := edges[-1]) < left:
        most, length = min(growth * (done + 1), _LONGEST_HOURS / site.step_hours), 1
        while 2 * length <= most and (period + 1 + done) % (2 * length) == 0:
            length *= 2
        edges.append(min(done + length, left))
    return np.array(edges)


@dataclass(frozen=True, eq=False)
class Lookahead:
    """A scenario graph of forecast errors. Its first stage is the present, which has no error.

    Attributes:
        edges: The boundaries of today's stages after the present one, in periods.
        places: The features of each node's error, used to match nodes between consecutive plans.
    """

    graph: ScenarioGraph
    edges: np.ndarray
    places: np.ndarray

    def __deepcopy__(self, _: object) -> "Lookahead":
        # Nothing in it changes, so copies of a policy can share it.
        return self

    @classmethod
    def _of(cls, site: Site, later: ScenarioGraph, edges: np.ndarray) -> "Lookahead":
        present = ScenarioGraph.chain(np.zeros((1, table_width(site))), site.step_hours)
        graph = present.followed_by(later)
        return cls(graph, edges, power_equivalents(site, graph.outcomes))

    @classmethod
    def certain(cls, site: Site, periods: int) -> "Lookahead":
        """A deterministic look-ahead: `periods` stages of one period each, without errors."""
        later = ScenarioGraph.chain(np.zeros((periods, table_width(site))), site.step_hours)
        return cls._of(site, later, np.arange(periods + 1))

    @classmethod
    def fitted(cls, site: Site, errors: np.ndarray, edges: np.ndarray, states: int) -> "Lookahead":
        """Fit a lattice to errors around the expected series, of shape (days, periods, columns).

        Each stage has up to `states` clusters of days, and one more state for a worst-case path.
        """
        if len(edges) < 2:
            return cls.certain(site, 0)
        errors = errors - errors.mean(axis=0)
        worst = _worst(site, errors)
        # One period stands for its stage, since a mean would hide the swings that stores use.
        # Availability errors are dropped, because merging paths must agree on availability.
        samples = errors[:, (edges[:-1] + edges[1:] - 1) // 2] * (column_kinds(site) != "share")
        # One day in n + 1 is worse than the n before it, and shortage makes that day costly.
        stressed = (np.abs(worst) > 1e-6 * column_units(site)).any()
        later = ScenarioGraph.fitted(
            samples,
            power_equivalents(site, samples),
            np.diff(edges) * site.step_hours,
            states,
            worst=stage_means(worst[: edges[-1]], edges) if stressed else None,
        )
        return cls._of(site, later, edges)

    def followed_by(self, hours: np.ndarray) -> "Lookahead":
        """Append deterministic stages that last these `hours`, in which all paths merge."""
        later = ScenarioGraph.chain(np.zeros((len(hours), self.graph.outcomes.shape[1])), hours)
        places = np.pad(self.places, ((0, len(hours)), (0, 0)))
        return replace(self, graph=self.graph.followed_by(later), places=places)

    @cached_property
    def begins(self) -> np.ndarray:
        """The hours from now until each node."""
        lengths = np.array([stage.hours for stage in self.graph.stages])
        return (lengths.cumsum() - lengths)[self.graph.stage]

    def around(self, expected: np.ndarray) -> np.ndarray:
        """The series at each of the day's later nodes: the `expected` ones plus its error."""
        stage = self.graph.stage
        today = (stage > 0) & (stage < len(self.edges))
        if not today.any():
            return self.graph.outcomes[today]
        centre = stage_means(expected[: self.edges[-1]], self.edges)
        return centre[stage[today] - 1] + self.graph.outcomes[today]

    def matching_nodes(self, earlier: "Lookahead") -> np.ndarray:
        """For a warm start: each node's most similar node in the previous period's graph."""
        since = (self.begins + self.graph.hours[0])[:, None] - earlier.begins + 1e-9
        distance = ((self.places[:, None] - earlier.places) ** 2).sum(axis=2)
        latest = np.where(since > 0, earlier.graph.stage, 0).max(axis=1, keepdims=True)
        return np.where(earlier.graph.stage == latest, distance, np.inf).argmin(axis=1)
