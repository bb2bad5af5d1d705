"""An MPC's rolling linear program, warm-started from the previous period's basis.

Only the on/off variables of the first nodes are integers. Later ones are relaxed: on a lattice,
they are the probability that a unit is on.
"""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.hub import HubState
from flexeh_gym.planning import highs
from flexeh_gym.planning.either_or import one_way
from flexeh_gym.planning.graph import ScenarioGraph
from flexeh_gym.planning.node import Node
from flexeh_gym.planning.problem import Plan, Problem
from flexeh_gym.planning.vectors import Vectors
from flexeh_gym.tasks.series import Conditions

__all__ = ["RollingProblem"]

# Branch and bound settles for the best solution so far after this many linear programs.
_SOLVES = 60
_TANGENTS = 24
# Devex pricing avoids computing edge weights for the starting basis.
_OPTIONS = {"simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}
_STATUS = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic])
_DEAD_ENDS = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound)


def _solved(solver: Any) -> np.ndarray:
    """Solve and return the columns, retrying without the warm start if HiGHS fails with it."""
    try:
        return highs.run(solver)
    except SolverError:
        if solver.getModelStatus() in _DEAD_ENDS:
            raise
    solver.clearSolver()
    return highs.run(solver)


class RollingProblem(Problem):
    """A rolling-horizon problem, whose on/off variables are integer in the first `whole_stages`.

    Without `final`, the last nodes do not pay for low levels.
    """

    def __init__(self, node: Node, graph: ScenarioGraph, whole_stages: int, final: bool) -> None:
        super().__init__(node, graph, final=final, tangents=_TANGENTS)
        self._numbers: tuple[np.ndarray, np.ndarray] | None = None
        self._whole = self.mixed.on_columns[graph.stage < whole_stages].ravel()

    def _places(self, columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The node of each column and then of each row, and its number within that node."""
        tree, node, n = self.tree, self.tree.node, self.tree.count

        def by_node(size: int) -> tuple[Any, Any, int]:
            return *np.divmod(np.arange(n * size), max(size, 1)), size

        def by_kind(size: int) -> tuple[Any, Any, int]:
            return *np.divmod(np.arange(size), n)[::-1], size // n

        finals = tree.final_nodes, tree.final_stocks, len(node.levels)
        parts = [by_node(node.width), finals, by_kind(columns - tree.width)]
        parts += [by_node(node.equalities), by_node(len(node.limits)), finals]
        parts.append(by_kind(rows - sum(len(part[0]) for part in parts[3:])))
        nodes, numbers, sizes = zip(*parts, strict=True)
        firsts = np.cumsum([0, *sizes])
        return np.concatenate(nodes), np.concatenate([*map(np.add, numbers, firsts)])

    def plan(
        self,
        conditions: Conditions,
        state: HubState,
        holding: float,
        basis: np.ndarray | None = None,
        ending: Callable[[Any], np.ndarray] | None = None,
    ) -> tuple[Plan, np.ndarray]:
        """Solve, and return the plan (without its cost) and its basis for the next warm start.

        `holding` breaks ties, as in `Vectors.break_ties`. `basis` is the warm start. `ending`, if
        given, replaces `search`: it receives the solver, and returns the columns' values.
        """
        tree, node = self.tree, self.tree.node
        vectors = Vectors(tree, conditions, state)
        vectors.break_ties(holding)
        solver = highs.new_solver(*self.mixed.matrices(vectors, state), _OPTIONS)
        width = solver.getNumCol()
        self._numbers = self._numbers or self._places(width, solver.getNumRow())
        nodes, numbers = self._numbers
        if basis is not None:
            status = _STATUS[basis[nodes, numbers]]
            guess = highspy.HighsBasis()
            guess.col_status, guess.row_status = status[:width].tolist(), status[width:].tolist()
            # HiGHS repairs an incomplete basis if it is marked as alien.
            guess.alien = True
            solver.setBasis(guess)
        _solved(solver)
        found, basic = solver.getBasicVariables()[1], np.zeros((tree.count, numbers.max() + 1), int)
        found = np.where(found < 0, width - 1 - found, found)
        basic[nodes[found], numbers[found]] = 1
        self._separate(solver, vectors)
        x = self.search(solver) if ending is None else ending(solver)
        columns = x[: tree.count * node.width].reshape(tree.count, -1)
        plan = Plan(np.nan, columns, x[self.mixed.on_columns] > 0.5, tree, conditions)
        return plan, basic

    def _separate(self, solver: Any, vectors: Vectors) -> None:
        """Shut flows in a solved relaxation until no device runs both ways."""
        shape, upper = vectors.upper.shape, vectors.upper.ravel()
        both = [column for pair in self.tree.node.pairs for column in (pair.inwards, pair.outwards)]
        paired = (np.arange(shape[0])[:, None] * shape[1] + both).ravel().astype(np.int32)

        def columns() -> np.ndarray:
            return np.reshape(solver.getSolution().col_value[: upper.size], shape)

        def solve(shut: np.ndarray) -> tuple[float, np.ndarray, np.ndarray | None]:
            highest = np.where(shut.ravel(), 0.0, upper)[paired]
            solver.changeColsBounds(len(paired), paired, np.zeros(len(paired)), highest)
            _solved(solver)
            return solver.getObjectiveValue(), columns(), shut.copy()

        if both and (best := one_way(vectors, solve, columns(), None)) is not None:
            solve(best)

    def search(self, solver: Any, changed: bool = False) -> np.ndarray:
        """Branch and bound from a solved relaxation: earliest switch first, cheaper branch first.

        HiGHS's own search would discard the basis, and takes ten times as long to start. If the
        program has `changed` since its last solve, the relaxation is solved again first.
        """
        if changed:
            _solved(solver)
        best, least, solves = None, np.inf, 0

        def fixed(column: int, on: float) -> tuple[float, float, Any]:
            solver.changeColBounds(column, on, on)
            solver.setOptionValue("objective_bound", least)
            try:
                x = _solved(solver)
            except SolverError:
                # The branch breaks a minimum up or down time, or cannot beat the best solution.
                return np.inf, on, None
            return solver.getObjectiveValue(), on, x

        def branch(value: float, x: np.ndarray) -> None:
            nonlocal best, least, solves
            shares = x[self._whole]
            if not len(split := self._whole[np.abs(shares - shares.round()) > 1e-6].tolist()):
                best, least = x, value
            elif solves < _SOLVES or best is None:
                solves += 2
                for value, on, x in sorted(fixed(split[0], on) for on in (0.0, 1.0)):
                    if value < least:
                        solver.changeColBounds(split[0], on, on)
                        branch(value, x)
                solver.changeColBounds(split[0], 0.0, 1.0)

        branch(solver.getObjectiveValue(), np.array(solver.getSolution().col_value))
        solver.setOptionValue("objective_bound", np.inf)
        if best is None:
            raise SolverError("HiGHS found no schedule of the units that switch.")
        return best
