"""The dispatch over a tree of periods as one quadratic program, solved thousands of times.

It serves hindsight, MPC and dual dynamic programming. A test holds it equal to `model.py`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.hub import Hub
from flexeh_gym.hub.assembly import STORES
from flexeh_gym.planning.node import hub_node
from flexeh_gym.planning.qp import QuadraticProgram
from flexeh_gym.planning.tree import EQUALITIES, Tree
from flexeh_gym.tasks.series import Conditions

__all__ = ["Plan", "Program"]


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimal plan. Arrays have one row a node and columns for power (battery) and heat.

    Attributes:
        cost: The objective in $: the expected cost without starts, plus any value put on the
            final levels.
        storage_mw: Net charging powers.
        levels_mwh: Levels at each node's end.
        unserved_mw: Load that is not served.
        marginal_cost: The derivative of `cost` by each starting level, in $/MWh.
        columns: Every variable of every node, in per-unit.
    """

    cost: float
    storage_mw: np.ndarray
    levels_mwh: np.ndarray
    unserved_mw: np.ndarray
    marginal_cost: np.ndarray
    columns: np.ndarray


def _dense_stage(tree: Tree, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One node and a last variable that lies above every cut."""
    node, (balances, flows, levels) = tree.node, tree.blocks()
    edges, width = len(node.region), node.width + 1
    p, a, g = (
        np.zeros((rows, width), order="F") for rows in (width, EQUALITIES, edges + len(slopes))
    )
    p[:-1, :-1], a[:, :-1] = node.curvature, balances + levels + tree.hours[0] * flows
    g[:edges, :-1], g[edges:, node.levels], g[edges:, -1] = node.region, slopes, -1
    return p, a, g


class Program:
    """The dispatch of a hub over a tree of periods, set up once and solved for many conditions.

    The last periods pay for low final levels, unless there are cuts.

    Args:
        hub: The devices.
        shortage_price: $/MWh of unserved or dumped energy.
        hours: The length of each node.
        parents: Each node's predecessor, -1 for the first. By default the nodes form a chain.
        probabilities: The chance of reaching each node. By default 1.
        cuts: For a single node only: rows (intercept in $, slopes in $/MWh) whose maximum is the
            cost that follows from the levels at its end.
        tolerance: The solver's relative accuracy.
        unit_price: The task's or the site's `unit_price`, which scales a hub without fuel.
    """

    def __init__(
        self,
        hub: Hub,
        shortage_price: float,
        hours: ArrayLike,
        parents: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        cuts: np.ndarray | None = None,
        tolerance: float = 1e-9,
        unit_price: float = 0.0,
    ) -> None:
        node = hub_node(hub, shortage_price, unit_price)
        tree = self.tree = Tree(node, hours, parents, probabilities, final=cuts is None)
        self._charge, self._discharge, self._unserved = (
            node.columns(*names)
            for names in (
                [f"{store}_charge" for store in STORES],
                [f"{store}_discharge" for store in STORES],
                [f"{carrier}_unserved" for carrier in STORES.values()],
            )
        )
        self._shift, self._cut_limits = 0.0, None
        if cuts is None:
            matrices: tuple[Any, Any, Any] = tree.p, tree.a, tree.g
        else:
            # Measured from the highest cut at half-full stores, the last variable stays small.
            self._shift = float((cuts @ [1, *(node.upper[node.levels] * node.unit_mw / 2)]).max())
            self._cut_limits = (self._shift - cuts[:, 0]) / tree.dollars
            matrices = _dense_stage(tree, cuts[:, 1:] * node.unit_mw / tree.dollars)
        self._qp = QuadraticProgram(*matrices, tolerance)

    def solve(
        self,
        conditions: Conditions,
        levels_mwh: ArrayLike,
        final_value: ArrayLike = (0.0, 0.0),
        holding_value: float = 0.0,
        on: ArrayLike | None = None,
    ) -> Plan:
        """The optimal plan from the given levels.

        `final_value` prices what is left in each store, in $/MWh. `holding_value` pays for every
        hour that a MWh stays stored; a trace of it makes a plan store early rather than late.
        `on` says in which nodes a CHP that switches is on; by default in all.
        """
        tree, node = self.tree, self.tree.node
        vectors, unit = tree.vectors(conditions, levels_mwh, on), node.unit_mw
        value = tree.leaves[:, None] * np.multiply(final_value, -unit / tree.dollars)
        vectors.cost[:, node.levels] = (
            value - tree.weights[:, None] * holding_value / node.unit_price
        )
        c, b, h, lower, upper = tree.flat(vectors)
        if self._cut_limits is not None:
            c, h = np.append(c, 1.0), np.append(h, self._cut_limits)
            lower, upper = np.append(lower, -np.inf), np.append(upper, np.inf)
        nodes = np.arange(tree.count)
        for (row, column), values in vectors.balances.items():
            self._qp.change(nodes * EQUALITIES + row, nodes * node.width + column, values)
        found = self._qp.solve(c, b, h, lower, upper)
        columns = found.x[: tree.count * node.width].reshape(tree.count, -1)
        x = columns * unit
        return Plan(
            cost=found.value * tree.dollars + (tree.fixed_cost(on) + self._shift),
            storage_mw=x[:, self._charge] - x[:, self._discharge],
            levels_mwh=x[:, node.levels],
            unserved_mw=x[:, self._unserved],
            marginal_cost=found.sensitivity[2:4] * tree.dollars / unit * tree.kept[0],
            columns=columns,
        )
