"""When the CHP is on: a chain of periods as a mixed-integer program, solved by HiGHS.

HiGHS takes no quadratic cost with integers. Such a cost is a sum of squares, and each square is
bounded from below by tangents, so the program's bound holds for the true cost too.
"""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexeh_gym.errors import SolverError
from flexeh_gym.hub import ChpState, Commitment, Hub
from flexeh_gym.planning.node import hub_node
from flexeh_gym.planning.tree import Tree
from flexeh_gym.tasks.series import Conditions

__all__ = ["Schedule", "Switching"]

_OPTIONS = {
    "output_flag": False,
    # These cost more than they find on problems whose relaxation is nearly tight.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
_SOLVED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The best schedule found, if any, and a proven lower bound on the cost in $."""

    on: np.ndarray | None
    bound: float


def starts_cost(switch: Commitment, state: ChpState, on: ArrayLike) -> float:
    """What the starts of a schedule cost."""
    return switch.start_cost * int(np.diff(np.append(state.on, on).astype(int)).clip(0).sum())


class Switching:
    """The program of a hub whose CHP switches, over nodes of the given `hours`.

    Its columns are those of the tree; then on and start for each node; then the squares.
    `tangents` is the number of evenly spaced tangents that each square starts with.
    """

    def __init__(
        self, hub: Hub, shortage_price: float, hours: ArrayLike, tangents: int = 6
    ) -> None:
        node = hub_node(hub, shortage_price)
        if node.switch is None:
            raise ValueError("This hub's CHP does not switch.")
        tree = self.tree = Tree(node, hours)
        self._switch, self._begins = node.switch, np.cumsum(tree.hours) - tree.hours
        values, directions = np.linalg.eigh(node.curvature / 2)
        curved = values > 1e-12 * values.max()
        self._roots = (directions[:, curved] * np.sqrt(values[curved])).T
        n = tree.count
        self._width = tree.width + (2 + len(self._roots)) * n
        self._on, self._start, *self._squares = (
            sparse.eye(n, self._width, k, format="csr") for k in range(tree.width, self._width, n)
        )
        self._cuts: list[Any] = []
        ends = (
            np.array([node.lower, node.upper])[:, None, node.switched]
            * self._roots[:, node.switched]
        )
        low, high = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        for share in (np.arange(tangents) + 0.5) / tangents:
            self._touch(np.tile(low + share * (high - low), (n, 1)), np.ones(n, bool))
        self._rows = self._switch_rows()

    def _wide(self, matrix: Any) -> Any:
        rows = matrix.tocsr()
        return sparse.csr_matrix(
            (rows.data, rows.indices, rows.indptr), (rows.shape[0], self._width)
        )

    def _touch(self, points: np.ndarray, where: np.ndarray) -> None:
        """Add z² ≥ 2 a z - a² on, with a from `points`, for each square z² of the nodes `where`."""
        for root, square, a in zip(self._roots, self._squares, points.T, strict=True):
            slope = self._wide(self.tree.each(root[None], 2 * a))
            self._cuts.append((slope - sparse.diags(a**2) @ self._on - square)[where])

    def refine(self, columns: np.ndarray, on: np.ndarray) -> None:
        """Make the cost exact at a plan's columns."""
        self._touch(columns @ self._roots.T, on)

    @property
    def linear(self) -> bool:
        """Whether the cost needs no tangents."""
        return not len(self._roots)

    def _window(self, hours: float) -> Any:
        """For each node, the nodes whose switch would still hold in it."""
        since = np.searchsorted(self._begins, self._begins - hours + 1e-9)
        nodes = np.arange(len(since))
        first = np.minimum(since, nodes)
        columns = np.concatenate([np.arange(a, b + 1) for a, b in zip(first, nodes, strict=True)])
        where = np.repeat(nodes, nodes - first + 1), columns
        return sparse.csr_matrix((np.ones(len(columns)), where))

    def _switch_rows(self) -> Any:
        """The tree's limits, then three rows a node: a stop is not negative, and both holds."""
        tree, node, n = self.tree, self.tree.node, self.tree.count
        scaled = sparse.kron(sparse.eye(n), (node.limits * node.switched_rows)[:, None], "csr")
        scaled.resize((tree.g.shape[0], n))
        stop = self._start - self._on + sparse.eye(n, k=-1) @ self._on
        self._down = self._window(self._switch.min_down_hours)
        up = self._window(self._switch.min_up_hours) @ self._start - self._on
        parts = [self._wide(tree.g) - scaled @ self._on, -stop, up, self._down @ stop + self._on]
        return sparse.vstack(parts, "csr")

    def held(self, state: ChpState) -> np.ndarray:
        """The nodes in which the CHP may not yet switch."""
        return self._begins < state.hold_hours - 1e-9

    def _model(self, conditions: Conditions, levels_mwh: ArrayLike, state: ChpState) -> Any:
        tree, node, n = self.tree, self.tree.node, self.tree.count
        vectors = tree.vectors(conditions, levels_mwh)
        vectors.lower[:, node.switched] = vectors.limits[:, node.switched_rows] = 0.0
        c, b, h, lower, upper = tree.flat(vectors)
        # The state before the first node is a constant of the first stop.
        before, held, count = np.eye(1, n)[0] * state.on, self.held(state), len(self._roots)
        rows = sparse.vstack([self._wide(tree.equalities(vectors)), self._rows, *self._cuts], "csr")
        tops = np.concatenate([b, h, before, np.zeros(n), 1 - self._down @ before])
        prices = node.running_per_hour * tree.hours, np.full(n, self._switch.start_cost)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = rows.shape
        model.offset_ = tree.fixed_cost(False) / tree.dollars
        model.col_cost_ = np.concatenate(
            [c, np.ravel(prices) / tree.dollars, *[tree.weights] * count]
        )
        model.col_lower_ = np.concatenate([lower, held & state.on, np.zeros((1 + count) * n)])
        model.col_upper_ = np.concatenate(
            [upper, ~held | state.on, np.ones(n), np.full(count * n, np.inf)]
        )
        model.row_lower_ = np.append(b, np.full(rows.shape[0] - len(b), -np.inf))
        model.row_upper_ = np.append(tops, np.zeros(rows.shape[0] - len(tops)))
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
        return model

    def solve(
        self,
        conditions: Conditions,
        levels_mwh: ArrayLike,
        state: ChpState,
        gap: float = 1e-4,
        seconds: float = math.inf,
        guess: np.ndarray | None = None,
    ) -> Schedule:
        """The cheapest schedule, to a relative `gap` or as far as `seconds` allow."""
        tree, solver = self.tree, highspy.Highs()
        # Without a floor under it, a relative gap could not be met at a cost near zero.
        floor = 0.01 * tree.weights.sum()
        for name, value in (_OPTIONS | {"mip_rel_gap": gap, "mip_abs_gap": gap * floor}).items():
            solver.setOptionValue(name, value)
        solver.passModel(self._model(conditions, levels_mwh, state))
        switches = np.arange(tree.width, tree.width + tree.count, dtype=np.int32)
        # The relaxation is a bound even if no time is left, and is often the optimum itself.
        solver.run()
        bound, on = self._outcome(solver, switches)
        if np.abs(on - on.round()).max() < 1e-7:
            return Schedule(on > 0.5, bound)
        solver.changeColsIntegrality(len(switches), switches, np.ones(len(switches), np.uint8))
        solver.setOptionValue("time_limit", max(seconds, 0.0))
        solver.clearSolver()
        if guess is not None:
            solver.setSolution(len(switches), switches, guess.astype(float))
        solver.run()
        _, on = self._outcome(solver, switches)
        info = solver.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return Schedule(on > 0.5 if found else None, max(bound, info.mip_dual_bound * tree.dollars))

    def _outcome(self, solver: Any, switches: np.ndarray) -> tuple[float, np.ndarray]:
        if (status := solver.getModelStatus()) not in _SOLVED:
            raise SolverError(f"HiGHS reached no optimum: {solver.modelStatusToString(status)}.")
        values = np.array(solver.getSolution().col_value)
        return solver.getObjectiveValue() * self.tree.dollars, values[switches]
