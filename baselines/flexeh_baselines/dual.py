"""Dual dynamic programming: the cost to go, bounded from below by cuts.

A cut is a row that holds an intercept, in money, and a slope for each continuous state variable:
the storage levels, the inputs of ramp-limited converters and the billing peaks.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexeh_baselines.horizon import as_conditions
from flexeh_gym import Site
from flexeh_gym.planning import Plan, Problem, ScenarioGraph, node_of

TOLERANCE = 1e-8
# Each cut depends on earlier ones, so a difference in the last bit would lead to different cuts.
_DIGITS = 9


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """The state at the start of each stage, and what the path cost and left unserved."""

    states: np.ndarray
    cost: float
    unserved_mwh: float


def stage_problem(site: Site, hours: float, cuts: np.ndarray) -> Problem:
    """One stage's problem. Without `cuts` it is the last stage, and pays the final prices."""
    later = cuts if len(cuts) else None
    return Problem(node_of(site), [hours], cuts=later, tolerance=TOLERANCE, digits=_DIGITS)


class DualProgram:
    """The cuts of every stage and Markov state, and the passes that refine them.

    `on` says, for each stage, which of the units that switch are on. By default all are.
    """

    def __init__(self, site: Site, graph: ScenarioGraph, on: np.ndarray | None = None) -> None:
        self.site, self.graph = site, graph
        self._on = [None] * len(graph) if on is None else list(on)
        self._ranges = np.transpose([(part.low, part.high) for part in site.fields.continuous])
        floors = np.array([self._least_cost(t) for t in range(len(graph))])
        flat = np.zeros(len(site.fields.continuous))
        self._cuts = [
            np.tile([floors[t + 1 :].sum(), *flat], (stage.states.max() + 1, 1, 1))
            for t, stage in enumerate(graph.stages)
        ]
        self._cuts[-1] = self._cuts[-1][:, :0]
        self._problems: list[dict[int, Problem]] = [{} for _ in graph.stages]

    def _least_cost(self, t: int) -> float:
        """A lower bound on a stage's cost: its fixed cost, less the most that it could earn."""
        stage, site = self.graph[t], self.site
        problem = Problem(node_of(site), np.full(len(stage.outcomes), stage.hours))
        return problem.least_period_cost(as_conditions(stage.outcomes, site))

    def _solve(self, t: int, state: int, row: np.ndarray, start: np.ndarray) -> Plan:
        if state not in self._problems[t]:
            self._problems[t][state] = stage_problem(
                self.site, self.graph[t].hours, self._cuts[t][state]
            )
        return self._problems[t][state].solve(as_conditions(row, self.site), start, on=self._on[t])

    def forward_pass(
        self, start: ArrayLike, path: list[int], table: np.ndarray | None = None
    ) -> ForwardPass:
        """Follow the present cuts along a path of outcomes, or under the conditions in `table`."""
        states, cost, unserved = [np.clip(start, self._ranges[0], None)], 0.0, 0.0
        for t, (stage, outcome) in enumerate(zip(self.graph.stages, path, strict=True)):
            state, row = (
                stage.states[outcome],
                stage.outcomes[outcome] if table is None else table[t],
            )
            plan = self._solve(t, state, row, states[-1])
            end, cuts = plan.states[0], self._cuts[t][state]
            cost += plan.cost - ((cuts @ [1.0, *end]).max() if len(cuts) else 0.0)
            unserved += plan.unserved_mw.sum() * stage.hours
            states.append(np.clip(end, *self._ranges))
        return ForwardPass(np.array(states[:-1]), float(cost), float(unserved))

    def _expected(self, t: int, start: np.ndarray) -> np.ndarray:
        """For each Markov state before stage `t`, the cut that is exact at `start`."""
        stage = self.graph[t]
        outcomes = zip(stage.states, stage.outcomes, strict=True)
        plans = [self._solve(t, state, row, start) for state, row in outcomes]
        return stage.chances @ [[plan.cost - plan.slopes @ start, *plan.slopes] for plan in plans]

    def backward_pass(self, states: np.ndarray) -> float:
        """Add a cut at each of a forward pass's states, and return the new lower bound."""
        for t in range(len(self.graph) - 1, 0, -1):
            cuts = self._expected(t, states[t])
            self._cuts[t - 1] = np.concatenate([self._cuts[t - 1], cuts[:, None]], axis=1)
            self._problems[t - 1] = {}
        return float(self._expected(0, states[0])[0] @ [1.0, *states[0]])

    def packed_cuts(self, stages: int) -> np.ndarray:
        """The cuts of the first `stages` stages, as rows (stage, state, intercept, slopes)."""
        rows = [
            [t, state, *cut]
            for t in range(stages)
            for state in range(len(self._cuts[t]))
            for cut in self._cuts[t][state]
        ]
        return np.array(rows)
