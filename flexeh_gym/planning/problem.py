"""`Problem`: a hub's statements over a scenario graph, as matrices.

Hindsight, the MPCs, the cost-to-go cuts, the floor and `HubModel` are all built on it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from threading import get_ident
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.hub import HubState
from flexeh_gym.planning.either_or import one_way
from flexeh_gym.planning.links import allowances
from flexeh_gym.planning.mixed import Matrices, MixedProgram, Schedule
from flexeh_gym.planning.node import Node
from flexeh_gym.planning.qp import QpSolution, QuadraticProgram
from flexeh_gym.planning.tree import Graph, Place, Tree
from flexeh_gym.planning.vectors import Vectors
from flexeh_gym.tasks.series import Conditions

__all__ = ["Plan", "Problem", "chain"]


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimal plan. Arrays have one row a node, and one column a store, carrier or switch.

    Attributes:
        cost: The objective: the expected cost without starts, plus any value put on the final
            levels.
        columns: Every variable of every node, in per-unit.
        on: Whether each unit that switches is on.
        slopes: The derivative of `cost` with respect to the starting value of each state in
            `site.fields.continuous`.
    """

    cost: float
    columns: np.ndarray
    on: np.ndarray
    tree: Tree
    conditions: Conditions
    slopes: Any = None

    def mw(self, names: Iterable[str]) -> np.ndarray:
        """The variables with these names, in MW or MWh."""
        node = self.tree.node
        return self.columns[:, node.columns(*names)] * node.unit_mw

    @property
    def storage_mw(self) -> np.ndarray:
        """Net charging powers."""
        fills, empties = zip(*([*stock.inflow][:2] for stock in self.tree.node.stocks), strict=True)
        return self.mw(fills) - self.mw(empties)

    @property
    def states(self) -> np.ndarray:
        """The parts of `site.fields.continuous` at each node's end."""
        return self.columns[:, self.tree.node.states] * self.tree.node.unit_mw

    @property
    def levels_mwh(self) -> np.ndarray:
        """Levels at each node's end."""
        return self.columns[:, self.tree.node.levels] * self.tree.node.unit_mw

    @property
    def unserved_mw(self) -> np.ndarray:
        """Load that is not served."""
        return self.columns[:, self.tree.node.unserved] * self.tree.node.unit_mw

    @property
    def actions(self) -> np.ndarray:
        """The `storage` actions that carry the plan out, in float64."""
        node = self.tree.node
        inputs = self.columns[:, [unit.columns[0] for unit in node.ramps]] * node.unit_mw
        allowed = allowances(self.tree, self.columns, self.conditions)
        return node.fields.action(self.storage_mw, self.on, inputs, allowed)


def _dense_stage(tree: Tree, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dense P, A and G for one node, plus a last variable for the cost to go above every cut."""
    node, (balances, flows, levels) = tree.node, tree.blocks()
    edges, width = len(node.region), node.width + 1
    p, a, g = (
        np.zeros((rows, width), order="F") for rows in (width, node.equalities, edges + len(slopes))
    )
    hours = np.append(np.zeros(len(node.carriers)), tree.flow_hours[0])[:, None]
    p[:-1, :-1], a[:, :-1] = node.curvature, balances + levels + hours * flows
    g[:edges, :-1], g[edges:, node.states], g[edges:, -1] = node.region, slopes, -1
    return p, a, g


class Problem:
    """The dispatch of a hub over some periods, set up once and solved for many conditions.

    `solve` takes the units' switches as given, and `commit` chooses them.

    Args:
        node: One period of the hub, from `node_of`.
        graph: The scenarios, or the hours of each period of a chain.
        final: Whether the last periods pay for low final levels.
        cuts: For a single period, in place of `final`: rows of an intercept and a slope for each
            state in `site.fields.continuous`. Their maximum is the cost to go after the period.
        tolerance: The solver's relative accuracy.
        tangents: How many tangents approximate each square of a quadratic cost in `mixed`.
        simplex: Whether a linear program is solved by the simplex method. By default it is, unless
            the hub is small and has nothing but levels to link its periods.
        digits: The decimals to which the program's numbers are rounded, in per-unit. It is then
            the same program, bit for bit, in every currency and at every size.
    """

    def __init__(
        self,
        node: Node,
        graph: Graph,
        *,
        final: bool = True,
        cuts: np.ndarray | None = None,
        tolerance: float = 1e-9,
        tangents: int = 6,
        simplex: bool | None = None,
        digits: int | None = None,
    ) -> None:
        tree = self.tree = Tree(node, graph, final and cuts is None)
        self.node, self.tangents, self._digits = node, tangents, digits
        self._shift, self._cut_limits, self._dense = 0.0, None, None
        if cuts is not None:
            # Measured from the highest cut at half-full stores, the last variable stays small.
            middle = np.nan_to_num(node.upper[node.states], posinf=0.0) * node.unit_mw / 2
            middle[len(node.levels) :] = 0.0
            self._shift = float((cuts @ [1, *middle]).max())
            self._cut_limits = (self._shift - cuts[:, 0]) / tree.dollars
            slopes = cuts[:, 1:] * node.unit_mw / tree.dollars
            self._dense = _dense_stage(tree, slopes)
        small = len(node.carriers) <= 2 and not node.rows
        # The simplex method ends exactly on the ramps and peaks that bind.
        simplex = (not small if simplex is None else simplex) and not node.curvature.any()
        self._settings = tolerance, "highs" if simplex and cuts is None else "piqp"
        self._shed = tree.places(*(f"{c}_unserved" for c in node.carriers if small and not simplex))
        self._shed = self._shed.ravel().astype(int)
        self._entries: list[np.ndarray] = []
        self._qp: QuadraticProgram | None = None

    @cached_property
    def mixed(self) -> MixedProgram:
        """The same problem as a mixed-integer program, with the on/off decisions as variables."""
        return MixedProgram(self.tree, self.tangents)

    def matrices(self, conditions: Conditions, state: HubState) -> Matrices:
        """The linear program of `mixed` under these conditions, in per-unit."""
        return self.mixed.matrices(Vectors(self.tree, conditions, state), state)

    def commit(
        self, conditions: Conditions, state: HubState, gap: float = 1e-4, seconds: float = math.inf
    ) -> Schedule:
        """The cheapest schedule of the switches, to a relative `gap` or as `seconds` allow."""
        return self.mixed.search(self.matrices(conditions, state), gap, seconds)

    def least_period_cost(self, conditions: Conditions) -> float:
        """A lower bound on the cost of any one period, from any state."""
        vectors = Vectors(self.tree, conditions, self.node.hub.initial_state)
        earned = vectors.cost * np.where(vectors.cost < 0, vectors.upper, 0.0)
        # A unit that is not available pays no fixed cost.
        fixed = 0.0 if vectors.offset else self.node.fixed_per_hour * self.tree.hours.min()
        return fixed + earned.sum(axis=1).min() * self.tree.dollars

    def _rounded(self, *arrays: Any) -> list[Any]:
        """Dense or sparse arrays, rounded to `digits` if that was given."""
        if self._digits is None:
            return list(arrays)
        return [
            x.round(self._digits) if isinstance(x, np.ndarray) else round(x, self._digits)
            for x in arrays
        ]

    def _posed(self, entries: dict[Place, np.ndarray]) -> QuadraticProgram:
        """The quadratic program with these matrix entries, rebuilt only if they have changed."""
        same = len(entries) == len(self._entries)
        if self._qp and same and all(map(np.array_equal, self._entries, entries.values())):
            return self._qp
        if self._dense is None:
            p, a, g = self.tree.p, *self.tree.matrices(entries)
        else:
            p, a, g = self._dense[0], self._dense[1].copy("F"), self._dense[2].copy("F")
            for (row, column, *before), values in entries.items():
                matrix, row = (a, row) if row < len(a) else (g, row - len(a))
                if not before:
                    matrix[row, column] = values[0]
        p, a, g = self._rounded(p, a, g)
        self._entries, self._qp = list(entries.values()), QuadraticProgram(p, a, g, *self._settings)
        return self._qp

    def _slopes(self, vectors: Vectors, c: np.ndarray, found: QpSolution) -> np.ndarray:
        """The optimum's derivative with respect to each starting state, per MWh or per MW."""
        tree, node, first = self.tree, self.node, self.tree.count * self.node.equalities
        slopes = found.sensitivity[len(node.carriers) : node.equalities] * vectors.carried
        limits, g = found.sensitivity[first:], tree.g if self._dense is None else self._dense[2]
        for column in node.states[len(node.levels) :]:
            if (name := node.names[column]) in node.peak_names:
                # The peak so far is the column's lower bound, and has been paid for.
                rate, reduced = vectors.paid_rates[name], c[column] - (limits @ g)[column]
                slope = min(max(reduced, 0.0), rate) - rate
            else:
                slope = -node.before[:, column] @ limits[: len(node.limits)]
            slopes = np.append(slopes, slope)
        return slopes * tree.dollars / node.unit_mw

    def solve(
        self,
        conditions: Conditions,
        start: HubState | ArrayLike,
        final_value: ArrayLike = 0.0,
        holding: float = 0.0,
        on: ArrayLike | None = None,
        choices: np.ndarray | None = None,
        either_or: bool = False,
    ) -> Plan:
        """The optimal plan from a state, or from its first parts, such as the stores' levels.

        Args:
            conditions: The series, with one value for each node of the graph.
            final_value: The value of a MWh that is left in each store at the end.
            holding: A small reward that breaks ties. See `Vectors.break_ties`.
            on: In which nodes each unit that switches is on. By default in all.
            choices: The values of the node's binary columns, which are otherwise relaxed.
            either_or: Let no device run both ways. The plan may then cost more than the optimum.
        """
        tree, node = self.tree, self.node
        vectors, size = Vectors(tree, conditions, start), tree.count * node.width
        running = vectors.schedule(on)
        if choices is not None:
            vectors.choose(choices)
        value = np.multiply(final_value, node.unit_mw / tree.dollars)
        vectors.cost[:, node.levels] -= tree.leaves[:, None] * value
        vectors.break_ties(holding)
        c, b, h, lower, upper = vectors.flat()
        if self._cut_limits is not None:
            c, h = np.append(c, 1.0), np.append(h, self._cut_limits)
            lower, upper = np.append(lower, -np.inf), np.append(upper, np.inf)
        c, b, h, lower, upper = self._rounded(c, b, h, lower, upper)
        program = self._posed(vectors.entries)

        def solved(shut: np.ndarray | None) -> tuple[float, np.ndarray, QpSolution]:
            tight = upper.copy()
            if shut is not None:
                tight[:size][shut.ravel()] = 0.0
            # On a small hub these bounds seldom bind, and each costs the solver time.
            loose = tight.copy()
            loose[self._shed] = np.inf
            found = program.solve(c, b, h, lower, loose)
            if (found.x[self._shed] > tight[self._shed] + 1e-7).any():
                found = program.solve(c, b, h, lower, tight)
            return found.value, found.x[:size].reshape(tree.count, -1), found

        _, columns, found = solved(None)
        if either_or:
            found = one_way(vectors, solved, columns, found)
        cost = found.value * tree.dollars + (vectors.fixed_cost + self._shift)
        columns = found.x[:size].reshape(tree.count, -1)
        return Plan(cost, columns, running, tree, conditions, self._slopes(vectors, c, found))


@lru_cache(maxsize=256)
def _chain(node: Node, hours: tuple[float, ...], tolerance: float, thread: int) -> Problem:
    return Problem(node, hours, tolerance=tolerance)


def chain(node: Node, hours: tuple[float, ...], tolerance: float = 1e-9) -> Problem:
    """The `Problem` of a chain of periods, cached for each thread, since solvers hold state."""
    return _chain(node, hours, tolerance, get_ident())
