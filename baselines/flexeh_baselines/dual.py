"""Dual dynamic programming: the cost to go, bounded from below by cuts.

A cut is a row (intercept in $, slopes in $/MWh by the battery's and the thermal store's level).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexeh_baselines.horizon import as_conditions
from flexeh_baselines.lattice import Stage
from flexeh_gym import Hub
from flexeh_gym.planning.node import Node
from flexeh_gym.planning.program import Program
from flexeh_gym.planning.tree import Tree
from flexeh_gym.planning.vectors import Vectors

TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """The levels at the start of each stage, and what the path cost and left unserved."""

    levels_mwh: np.ndarray
    cost: float
    unserved_mwh: float


def _least_cost(node: Node, stage: Stage) -> float:
    """A lower bound on a stage's cost: its fixed cost, with every flow that earns at its most."""
    tree = Tree(node, np.full(len(stage.outcomes), stage.hours))
    vectors = Vectors(tree, as_conditions(stage.outcomes), node.hub.initial_state)
    earned = vectors.cost * np.where(vectors.cost < 0, vectors.upper, 0.0)
    return node.hub.fixed_per_hour * stage.hours + earned.sum(axis=1).min() * tree.dollars


def _final_cuts(hub: Hub) -> np.ndarray:
    """Cuts whose maximum is the price of low final levels: one for each set of stores."""
    cuts = np.zeros((1, 3))
    for slope, store in zip(np.eye(2), hub.stores, strict=True):
        if store.final_price:
            cuts = np.vstack(
                [cuts, cuts + store.final_price * np.array([store.final_mwh, *-slope])]
            )
    return cuts


class DualProgram:
    """The cuts of every stage and Markov state, and the passes that refine them."""

    def __init__(self, node: Node, stages: list[Stage]) -> None:
        hub = self.hub = node.hub
        self.node, self.stages = node, stages
        floors = np.array([_least_cost(node, stage) for stage in stages])
        self._cuts = [
            np.tile([floors[t + 1 :].sum(), 0.0, 0.0], (stage.states.max() + 1, 1, 1))
            for t, stage in enumerate(stages)
        ]
        self._cuts[-1] = np.tile(_final_cuts(hub), (len(self._cuts[-1]), 1, 1))
        self._programs: list[dict[int, tuple[Program, np.ndarray]]] = [{} for _ in stages]

    def _program(self, t: int, state: int) -> tuple[Program, np.ndarray]:
        if state not in self._programs[t]:
            cuts, hours = self._cuts[t][state], self.stages[t].hours
            program = Program(self.node, hours, cuts=cuts, tolerance=TOLERANCE)
            self._programs[t][state] = program, cuts
        return self._programs[t][state]

    def forward_pass(
        self, levels_mwh: ArrayLike, path: list[int], table: np.ndarray | None = None
    ) -> ForwardPass:
        """Follow the present cuts along a path of outcomes, or under the conditions in `table`."""
        limits = np.array([(store.floor_mwh, store.capacity_mwh) for store in self.hub.stores]).T
        levels, cost, unserved = [np.array(levels_mwh, float)], 0.0, 0.0
        for t, (stage, outcome) in enumerate(zip(self.stages, path, strict=True)):
            program, cuts = self._program(t, stage.states[outcome])
            row = stage.outcomes[outcome] if table is None else table[t]
            plan = program.solve(as_conditions(row), levels[-1], on=stage.on)
            end = plan.levels_mwh[0]
            cost += plan.cost - (cuts @ [1.0, *end]).max()
            unserved += plan.unserved_mw.sum() * stage.hours
            levels.append(np.clip(end, *limits))
        cost += (_final_cuts(self.hub) @ [1.0, *levels[-1]]).max()
        return ForwardPass(np.array(levels[:-1]), float(cost), float(unserved))

    def _expected(self, t: int, levels: np.ndarray) -> np.ndarray:
        """For each state before stage `t`, the cut that touches its cost to go at `levels`."""
        stage = self.stages[t]
        plans = [
            self._program(t, state)[0].solve(as_conditions(row), levels, on=stage.on)
            for row, state in zip(stage.outcomes, stage.states, strict=True)
        ]
        cuts = [[plan.cost - plan.marginal_cost @ levels, *plan.marginal_cost] for plan in plans]
        return stage.chances @ cuts

    def backward_pass(self, levels_mwh: np.ndarray) -> float:
        """Add a cut at each of a forward pass's levels, and return the new lower bound."""
        for t in range(len(self.stages) - 1, 0, -1):
            cuts = self._expected(t, levels_mwh[t])
            self._cuts[t - 1] = np.concatenate([self._cuts[t - 1], cuts[:, None]], axis=1)
            self._programs[t - 1] = {}
        return float(self._expected(0, levels_mwh[0])[0] @ [1.0, *levels_mwh[0]])

    def packed_cuts(self, stages: int) -> np.ndarray:
        """The first stages' cuts as rows (stage, state, intercept, slopes)."""
        rows = [
            [t, state, *cut]
            for t in range(stages)
            for state in range(len(self._cuts[t]))
            for cut in self._cuts[t][state]
        ]
        return np.array(rows)
