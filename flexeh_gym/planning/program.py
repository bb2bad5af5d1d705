"""The dispatch over a tree of periods as one quadratic program, solved thousands of times.

It serves hindsight, MPC and dual dynamic programming. A test holds it equal to `model.py`.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.hub import HubState
from flexeh_gym.planning.either_or import one_way
from flexeh_gym.planning.links import allowances
from flexeh_gym.planning.node import Node
from flexeh_gym.planning.qp import QpSolution, QuadraticProgram
from flexeh_gym.planning.tree import Tree
from flexeh_gym.planning.vectors import Vectors
from flexeh_gym.tasks.series import Conditions

__all__ = ["Plan", "Program"]

# Cuts grow from each other, so a difference in the last bit ends in other cuts. Rounded to these
# decimals in per-unit, a stage is the same program in every currency.
_DIGITS = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimal plan. Arrays have one row a node, and one column a store, carrier or switch.

    Attributes:
        cost: The objective: the expected cost without starts, plus any value put on the final
            levels.
        marginal_cost: The derivative of `cost` by each starting level, per MWh.
        columns: Every variable of every node, in per-unit.
        on: Whether each unit that switches is on.
    """

    cost: float
    marginal_cost: np.ndarray
    columns: np.ndarray
    on: np.ndarray
    tree: Tree
    conditions: Conditions

    def mw(self, names: Iterable[str], ending: str = "") -> np.ndarray:
        """The variables with these names and this `ending`, in MW or MWh."""
        node = self.tree.node
        return self.columns[:, node.columns(*(name + ending for name in names))] * node.unit_mw

    @property
    def storage_mw(self) -> np.ndarray:
        """Net charging powers."""
        stores = self.tree.node.hub.all_stores
        return self.mw(stores, "_charge") - self.mw(stores, "_discharge")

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
        hub = self.tree.node.hub
        peaks = dict(zip(hub.peaks, self.mw(hub.peaks).T, strict=True))
        allowed = allowances(hub, self.tree.parents, peaks, self.conditions)
        inputs = self.mw(hub.ramped, "_input")
        return self.tree.node.fields.action(self.storage_mw, self.on, inputs, allowed)


def _dense_stage(tree: Tree, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One node and a last variable that lies above every cut."""
    node, (balances, flows, levels) = tree.node, tree.blocks()
    edges, width = len(node.region), node.width + 1
    p, a, g = (
        np.zeros((rows, width), order="F") for rows in (width, node.equalities, edges + len(slopes))
    )
    p[:-1, :-1], a[:, :-1] = (
        node.curvature.round(_DIGITS + 2),
        balances + levels + tree.hours[0] * flows,
    )
    g[:edges, :-1], g[edges:, node.levels], g[edges:, -1] = node.region, slopes, -1
    return p, a, g


class Program:
    """The dispatch of a hub over a tree of periods, set up once and solved for many conditions.

    The last periods pay for low final levels, unless there are cuts.

    Args:
        node: One period of the hub.
        hours: The length of each node.
        parents: Each node's predecessor, -1 for the first. By default the nodes form a chain.
        probabilities: The chance of reaching each node. By default 1.
        cuts: For a single node only: rows (intercept in $, slopes in $/MWh) whose maximum is the
            cost that follows from the levels at its end.
        tolerance: The solver's relative accuracy.
    """

    def __init__(
        self,
        node: Node,
        hours: ArrayLike,
        parents: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        cuts: np.ndarray | None = None,
        tolerance: float = 1e-9,
    ) -> None:
        hub = node.hub
        tree = self.tree = Tree(node, hours, parents, probabilities, final=cuts is None)
        self._shift, self._cut_limits, self._dense = 0.0, None, None
        if cuts is not None:
            # Measured from the highest cut at half-full stores, the last variable stays small.
            self._shift = float((cuts @ [1, *(node.upper[node.levels] * node.unit_mw / 2)]).max())
            self._cut_limits = ((self._shift - cuts[:, 0]) / tree.dollars).round(_DIGITS)
            slopes = cuts[:, 1:] * node.unit_mw / tree.dollars
            self._dense = _dense_stage(tree, slopes.round(_DIGITS))
        # The simplex method ends exactly on the ramps and peaks that bind.
        linear = (hub.general or node.choices) and cuts is None and not node.curvature.any()
        self._settings = tolerance, "highs" if linear else "piqp"
        unserved = (f"{carrier}_unserved" for carrier in node.carriers if not hub.general)
        self._shed = tree.places(*unserved).ravel().astype(int)
        self._entries: list[np.ndarray] = []
        self._qp: QuadraticProgram | None = None

    def _posed(self, entries: dict[tuple[int, int], np.ndarray]) -> QuadraticProgram:
        """The quadratic program with these matrix entries, rebuilt only if they have changed."""
        if self._qp and all(map(np.array_equal, self._entries, entries.values())):
            return self._qp
        if self._dense is None:
            p, a, g = self.tree.p, *self.tree.matrices(entries)
        else:
            p, a, g = self._dense[0], self._dense[1].copy("F"), self._dense[2]
            for place, values in entries.items():
                a[place] = values[0]
        self._entries, self._qp = list(entries.values()), QuadraticProgram(p, a, g, *self._settings)
        return self._qp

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
        """The optimal plan from a state, or from the stores' levels.

        `final_value` prices what is left in each store, per MWh. `holding` breaks ties, as
        `Vectors.break_ties` says.
        `on` says in which nodes each unit that switches is on; by default in all. `choices` fixes
        the node's yes-or-no variables, which are otherwise relaxed. With `either_or`, no device
        runs both ways in the plan, which may then cost more than the optimum.
        """
        tree, node = self.tree, self.tree.node
        vectors, unit = Vectors(tree, conditions, start), node.unit_mw
        running = vectors.schedule(on)
        if choices is not None:
            vectors.choose(choices)
        value = tree.leaves[:, None] * np.multiply(final_value, -unit / tree.dollars)
        vectors.cost[:, node.levels] += value
        vectors.break_ties(holding)
        c, b, h, lower, upper = vectors.flat()
        if self._cut_limits is not None:
            c, h = np.append(c.round(_DIGITS), 1.0), np.append(h, self._cut_limits)
            lower, upper = np.append(lower, -np.inf), np.append(upper, np.inf)
        program, size = self._posed(vectors.entries), tree.count * node.width

        def solved(shut: np.ndarray | None) -> tuple[float, np.ndarray, QpSolution]:
            tight = upper.copy()
            if shut is not None:
                tight[:size][shut.ravel()] = 0.0
            # On the paper's devices these bounds seldom bind, and each costs the solver time.
            loose = tight.copy()
            loose[self._shed] = np.inf
            found = program.solve(c, b, h, lower, loose)
            if (found.x[self._shed] > tight[self._shed] + 1e-7).any():
                found = program.solve(c, b, h, lower, tight)
            return found.value, found.x[:size].reshape(tree.count, -1), found

        _, columns, found = solved(None)
        if either_or:
            found = one_way(vectors, solved, columns, found)
        slopes = found.sensitivity[len(node.carriers) : node.equalities]
        return Plan(
            found.value * tree.dollars + (vectors.fixed_cost + self._shift),
            slopes * tree.dollars / unit * tree.kept[0],
            found.x[:size].reshape(tree.count, -1),
            running,
            tree,
            conditions,
        )
