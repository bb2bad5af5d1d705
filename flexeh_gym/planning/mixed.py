"""Unit commitment: a tree of periods as a mixed-integer program, solved by HiGHS.

HiGHS takes no quadratic cost with integers. Such a cost is a sum of squares, and each square is
bounded from below by tangents, so the program's bound holds for the true cost too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexeh_gym.hub import HubState
from flexeh_gym.planning import highs
from flexeh_gym.planning.pattern import Pattern
from flexeh_gym.planning.tree import Tree
from flexeh_gym.planning.vectors import Vectors

__all__ = ["MixedProgram", "Schedule"]

Matrices = tuple[Any, Any, Any, Any, float]

OPTIONS = {
    # These cost more time than they save on problems whose relaxation is nearly tight.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True, eq=False)
class Schedule:
    """The best schedule found, if any, and a proven lower bound on the cost.

    `on` has one row for each node and one column for each unit. `choices` holds the values of each
    node's other binary variables.
    """

    on: np.ndarray | None
    bound: float
    choices: np.ndarray | None = None


class MixedProgram:
    """A tree as a mixed-integer linear program, with unit commitment and minimum up and down times.

    Its columns are those of the tree; then on, and then start, for each unit and node; then the
    squares. `tangents` is the number of evenly spaced tangents that each square starts with.
    """

    def __init__(self, tree: Tree, tangents: int) -> None:
        node, self.tree = tree.node, tree
        hub, self._begins = node.hub, tree.begins
        self._switches: list[Any] = [unit.part.switch for unit in node.switches]
        values, directions = np.linalg.eigh(node.curvature / 2)
        curved = values > 1e-12 * values.max()
        self.roots = (directions[:, curved] * np.sqrt(values[curved])).T
        n, units = tree.count, len(self._switches)
        self._width = tree.width + (2 * units + len(self.roots)) * n
        blocks = [
            sparse.eye(n, self._width, k, format="csr") for k in range(tree.width, self._width, n)
        ]
        self._on, self._start = blocks[:units], blocks[units : 2 * units]
        self._squares = blocks[2 * units :]
        self._pattern: tuple[Any, Pattern, Any] | None = None
        self.on_columns = tree.width + np.arange(n)[:, None] + n * np.arange(units)
        self.choice_columns = np.arange(n)[:, None] * node.width + np.array(node.choices, int)
        self._cuts: list[Any] = []
        self._cut_limits: list[np.ndarray] = []
        # The quadratic cost is the CHP's, which is the first unit if it switches.
        self._curved_switches = hub.switches
        corners = np.zeros((2, 1, node.width))
        ranges = np.transpose([hub.chp.power_range_mw, hub.chp.heat_range_mw]) / node.unit_mw
        corners[:, 0, node.columns("chp_power", "chp_heat")] = ranges
        ends = corners * self.roots
        low, high = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        for share in (np.arange(tangents) + 0.5) / tangents:
            self._touch(np.tile(low + share * (high - low), (n, 1)), np.ones(n, bool))
        self._holds = [self._hold_rows(k, np.ones(n, bool)) for k in range(units)]

    def _padded(self, matrix: Any) -> Any:
        rows = matrix.tocsr()
        return sparse.csr_matrix(
            (rows.data, rows.indices, rows.indptr), (rows.shape[0], self._width)
        )

    def _touch(self, points: np.ndarray, where: np.ndarray) -> None:
        """Add z² ≥ 2 a z - a² on, with a from `points`, for each square z² of the nodes `where`."""
        for root, square, a in zip(self.roots, self._squares, points.T, strict=True):
            rows = self._padded(self.tree.each(root[None], 2 * a))
            if self._curved_switches:
                rows -= sparse.diags(a**2) @ self._on[0]
            self._cuts.append((rows - square)[where])
            self._cut_limits.append(a[where] ** 2 * (not self._curved_switches))

    def refine(self, columns: np.ndarray, on: np.ndarray) -> None:
        """Add tangents at a solution, which make the quadratic cost exact there."""
        running = on[:, 0] if self._curved_switches else np.ones(self.tree.count, bool)
        self._touch(columns @ self.roots.T, running)

    @property
    def linear(self) -> bool:
        """Whether the cost needs no tangents."""
        return not len(self.roots)

    def _window(self, hours: float, ends_at: np.ndarray) -> Any:
        """For each node, the nodes that began within the last `hours`, not crossing `ends_at`."""
        goes_on = sparse.diags(1.0 - ends_at)
        back, reach = goes_on @ self.tree.previous @ goes_on, sparse.eye(self.tree.count).tocoo()
        window = reach.tocsr()
        while reach.nnz:
            reach = (reach @ back).tocoo()
            reach.data *= self._begins[reach.col] >= self._begins[reach.row] - hours + 1e-9
            reach.eliminate_zeros()
            window += reach
        return window

    def hold_rows(self, k: int) -> slice:
        """The rows of unit `k`'s minimum up and down times, among all rows."""
        first = self.tree.a.shape[0] + self.tree.g.shape[0] + (3 * k + 1) * self.tree.count
        return slice(first, first + 2 * self.tree.count)

    def _hold_rows(self, k: int, may_run: np.ndarray) -> tuple[Any, np.ndarray]:
        """Three rows a node: stop ≥ 0, minimum up time (ended by an outage), minimum down time.

        Also returns what to add to their right-hand sides if the unit is on before the first node.
        """
        n, on, start, switch = self.tree.count, self._on[k], self._start[k], self._switches[k]
        stop, first = start - on + self.tree.previous @ on, np.eye(1, n)[0]
        down = self._window(switch.min_down_hours, np.zeros(n, bool))
        up = self._window(switch.min_up_hours, ~may_run) @ start - on
        rows = sparse.vstack([-stop, up, down @ stop + on], "csr")
        return rows, np.concatenate([first, np.zeros(n), -down @ first])

    def _switch_terms(self, vectors: Vectors) -> Iterator[tuple[Any, Any, np.ndarray]]:
        """The rows, columns and values of the tree's terms in the on/off variables."""
        tree, every = self.tree, np.arange(self.tree.count)
        for row, switch, before, amounts in vectors.per_on:
            nodes, sources, shares = tree.links if before else (every, every, 1.0)
            columns = tree.width + switch * tree.count + sources
            yield tree.rows(row)[nodes], columns, -amounts[nodes] * shares

    def _rows(self, vectors: Vectors, holds: list[Any]) -> Any:
        """All rows, as a CSR matrix. Its sparsity pattern is slow to build, so it is cached."""
        tree = self.tree
        terms = [*tree.entry_terms(vectors.entries), *self._switch_terms(vectors)]
        key = (*vectors.entries, *map(id, holds), len(self._cuts))
        if self._pattern is None or self._pattern[0] != key:
            own = self._padded(sparse.vstack([tree.a, tree.g], "csr"))
            pattern = Pattern(sparse.vstack([own, *holds, *self._cuts], "csr"), terms)
            # The key holds the ids of `holds`, so keep them alive lest the ids be reused.
            self._pattern = key, pattern, holds
        return self._pattern[1].filled(terms)

    def matrices(self, vectors: Vectors, state: HubState) -> Matrices:
        """The costs, the rows, their bounds, the columns' bounds and the objective's offset."""
        tree, node, n = self.tree, self.tree.node, self.tree.count
        rows, tops, lowest, highest = [], [], [], []
        for unit, was_on, hold in zip(node.switches, state.on, state.hold_hours, strict=True):
            may_run, vectors.lower[:, unit.columns] = vectors.may_run[unit], 0.0
            holds = (
                self._holds[unit.switch] if may_run.all() else self._hold_rows(unit.switch, may_run)
            )
            rows.append(holds[0])
            tops.append(np.repeat([0, 0, 1], n) + holds[1] * was_on)
            held = self._begins < hold - 1e-9
            unbroken, links = held & may_run, np.array(tree.links[:2])
            for later, earlier in links[:, held[links[0]]].T:
                unbroken[later] &= unbroken[earlier]
            lowest.append(unbroken & was_on)
            highest.append((~held | was_on) & may_run)
        c, b, h, lower, upper = vectors.flat()
        units, squares = len(node.switches), len(self.roots)
        hours = tree.chance * tree.hours
        prices = [unit.part.fixed_per_hour * hours / tree.dollars for unit in node.switches]
        prices += [tree.chance * switch.start_cost / tree.dollars for switch in self._switches]
        top = np.concatenate([b, h, *tops, *self._cut_limits])
        return (
            np.concatenate([c, *prices, *[tree.weights] * squares]),
            self._rows(vectors, rows),
            (np.append(b, np.full(len(top) - len(b), -np.inf)), top),
            (
                np.concatenate([lower, *lowest, np.zeros((units + squares) * n)]),
                np.concatenate([upper, *highest, np.ones(units * n), np.full(squares * n, np.inf)]),
            ),
            vectors.fixed_cost / tree.dollars,
        )

    def search(
        self, matrices: Matrices, gap: float, seconds: float, guess: np.ndarray | None = None
    ) -> Schedule:
        """The cheapest schedule, to a relative `gap` or as far as `seconds` allow."""
        tree, switches = self.tree, self.on_columns.T.ravel().astype(np.int32)
        # A relative gap alone could not be met at a cost near zero, so there is an absolute one.
        gaps = {"mip_rel_gap": gap, "mip_abs_gap": gap * 0.01 * tree.weights.sum()}
        solver = highs.new_solver(*matrices, OPTIONS | gaps)
        whole = np.append(self.choice_columns, switches).astype(np.int32)
        # The relaxation is a bound even if no time is left, and is often the optimum itself.
        x = highs.run(solver)
        bound = solver.getObjectiveValue() * tree.dollars
        if np.abs(x[whole] - x[whole].round()).max(initial=0.0) >= 1e-7:
            solver.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
            solver.setOptionValue("time_limit", max(seconds, 0.0))
            solver.clearSolver()
            if guess is not None and len(switches):
                solver.setSolution(len(switches), switches, guess.T.ravel().astype(float))
            x = highs.run(solver)
            bound = max(bound, solver.getInfo().mip_dual_bound * tree.dollars)
            if not highs.found_solution(solver):
                return Schedule(None, bound)
        return Schedule(x[self.on_columns] > 0.5, bound, x[self.choice_columns].round())
