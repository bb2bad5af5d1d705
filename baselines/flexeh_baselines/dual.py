"""Dual dynamic programming: the cost to go, bounded from below by cuts.

A cut is a row (intercept in $, slopes in $/MWh by the battery's and the thermal store's level).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexeh_baselines.horizon import PRICE, as_conditions
from flexeh_baselines.lattice import Stage
from flexeh_gym import Hub
from flexeh_gym.planning.program import Plan, Program

TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """The levels at the start of each stage, and what the path cost and left unserved."""

    levels_mwh: np.ndarray
    cost: float
    unserved_mwh: float


class DualProgram:
    """The cuts of every stage and Markov state, and the passes that refine them."""

    def __init__(self, hub: Hub, shortage_price: float, stages: list[Stage]) -> None:
        self.hub, self.shortage_price, self.stages = hub, shortage_price, stages
        # The first cut: no stage costs less than its fixed cost and full import at its best price.
        cheapest = [min(stage.outcomes[:, PRICE].min(), 0.0) for stage in stages]
        hourly = hub.fixed_per_hour + hub.grid.import_mw * np.array(cheapest)
        floors = hourly * [stage.hours for stage in stages]
        self._pool = [
            np.tile([floors[t + 1 :].sum(), 0.0, 0.0], (stage.states.max() + 1, 1, 1))
            for t, stage in enumerate(stages)
        ]
        self._visited = [np.array([[1.0, *hub.initial_levels_mwh]]) for _ in stages]
        self._programs: list[dict[int, Program]] = [{} for _ in stages]

    def cuts(self, t: int, state: int) -> np.ndarray:
        """The cuts after stage `t` that are highest at some level visited; the rest only slow."""
        pool = self._pool[t][state]
        return pool[np.unique(np.append((pool @ self._visited[t].T).argmax(axis=0), 0))]

    def _solve(self, t: int, outcome: int, levels: ArrayLike) -> Plan:
        stage = self.stages[t]
        state, programs = stage.states[outcome], self._programs[t]
        if state not in programs:
            cuts = self.cuts(t, state)
            programs[state] = Program(
                self.hub, self.shortage_price, stage.hours, cuts=cuts, tolerance=TOLERANCE
            )
        return programs[state].solve(as_conditions(stage.outcomes[outcome]), levels)

    def forward_pass(self, levels_mwh: ArrayLike, path: list[int]) -> ForwardPass:
        """Follow the present cuts along one path of outcomes."""
        capacity = self.hub.battery.capacity_mwh, self.hub.thermal.capacity_mwh
        levels, cost, unserved = [np.array(levels_mwh, float)], 0.0, 0.0
        for t, (stage, outcome) in enumerate(zip(self.stages, path, strict=True)):
            plan = self._solve(t, outcome, levels[-1])
            end = plan.levels_mwh[0]
            cost += plan.cost - (self.cuts(t, stage.states[outcome]) @ [1.0, *end]).max()
            unserved += plan.unserved_mw.sum() * stage.hours
            levels.append(np.clip(end, 0.0, capacity))
        return ForwardPass(np.array(levels[:-1]), float(cost), float(unserved))

    def _expected(self, t: int, levels: np.ndarray) -> np.ndarray:
        """For each state before stage `t`, the cut that touches its cost to go at `levels`."""
        stage = self.stages[t]
        plans = [self._solve(t, outcome, levels) for outcome in range(len(stage.outcomes))]
        cuts = [[plan.cost - plan.marginal_cost @ levels, *plan.marginal_cost] for plan in plans]
        return stage.chances @ cuts

    def backward_pass(self, levels_mwh: np.ndarray) -> float:
        """Add a cut at each of a forward pass's levels, and return the new lower bound."""
        for t in range(len(self.stages) - 1, 0, -1):
            cuts = self._expected(t, levels_mwh[t])
            self._pool[t - 1] = np.concatenate([self._pool[t - 1], cuts[:, None]], axis=1)
            self._visited[t - 1] = np.vstack([self._visited[t - 1], [1.0, *levels_mwh[t]]])
            self._programs[t - 1] = {}
        return float(self._expected(0, levels_mwh[0])[0] @ [1.0, *levels_mwh[0]])

    def packed_cuts(self, stages: int) -> np.ndarray:
        """The first stages' cuts as rows (stage, state, intercept, slopes)."""
        rows = [
            [t, state, *cut]
            for t in range(stages)
            for state in range(len(self._pool[t]))
            for cut in self.cuts(t, state)
        ]
        return np.array(rows)
