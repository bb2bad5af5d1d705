"""A node repeated over a tree of periods, each of which starts from its parent's levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexeh_gym.planning.node import Node

# A node's equalities: the power and the heat balance, then the two stores' dynamics.
EQUALITIES = 4


@dataclass(eq=False)
class Vectors:
    """What changes from one solve to the next, one row a node.

    `balances` holds the entries of the balances that follow the conditions, by (row, column).
    """

    cost: np.ndarray
    right: np.ndarray
    limits: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    balances: dict[tuple[int, int], np.ndarray]


def _tiled(block: np.ndarray, factors: ArrayLike, columns: np.ndarray, width: int) -> Any:
    """A block in each row of blocks, at a column of blocks, or nowhere if that is negative."""
    (i, j), used = np.nonzero(block), np.flatnonzero(columns >= 0)[:, None]
    factor = np.broadcast_to(factors, (len(columns), len(block)))[used, i]
    where = (used * len(block) + i).ravel(), (columns[used] * block.shape[1] + j).ravel()
    return sparse.csc_matrix(
        ((factor * block[i, j]).ravel(), where), (len(columns) * len(block), width)
    )


class Tree:
    """The matrices of min ½ x'Px + c'x subject to Ax = b, Gx ≤ h and bounds, in per-unit.

    The columns are those of each node in turn, and then, for each leaf and each store with a final
    price, by how much its level falls short. One unit of the objective is `dollars`.

    Args:
        node: One period.
        hours: The length of each node.
        parents: Each node's predecessor, -1 for the first. By default the nodes form a chain.
        probabilities: The chance of reaching each node. By default 1.
        final: Whether the leaves pay for low final levels.
    """

    def __init__(
        self,
        node: Node,
        hours: ArrayLike,
        parents: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        final: bool = True,
    ) -> None:
        self.node, self.hours = node, np.array(hours, float, ndmin=1)
        n = self.count = len(self.hours)
        self.parents = np.arange(n) - 1 if parents is None else np.asarray(parents)
        self.chance = np.ones(n) if probabilities is None else np.asarray(probabilities, float)
        self.dollars = self.hours[0] * node.unit_mw * node.unit_price
        self.weights = self.chance * self.hours / self.hours[0]
        self.leaves = self.chance.copy()
        self.leaves[self.parents[self.parents >= 0]] = 0.0
        self.kept = node.kept ** self.hours[:, None]
        priced = node.final_price * node.final_level * final
        self._leaf, self._stock = np.nonzero(self.leaves[:, None] * priced)
        self.width = n * node.width + len(self._leaf)

    def blocks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A node's equalities in three parts: the balances, the hourly flows and the levels."""
        node = self.node
        balances, flows, levels = np.zeros((3, EQUALITIES, node.width))
        balances[:2], flows[2:], levels[[2, 3], node.levels] = node.balances, -node.inflow, 1
        return balances, flows, levels

    def each(self, block: np.ndarray, factors: ArrayLike = 1.0) -> Any:
        """`block` on each node's columns, times a factor for each node."""
        return _tiled(block, np.reshape(factors, (-1, 1)), np.arange(self.count), self.width)

    def places(self, *names: str) -> np.ndarray:
        """The columns of the named variables, one row a node."""
        return np.arange(self.count)[:, None] * self.node.width + self.node.columns(*names)

    @cached_property
    def p(self) -> Any:
        """The quadratic cost."""
        matrix = self.each(self.node.curvature, self.weights)
        matrix.resize((self.width, self.width))
        return matrix

    @cached_property
    def a(self) -> Any:
        """The equalities, with 1 where an entry follows the conditions."""
        balances, flows, levels = self.blocks()
        before = _tiled(levels, -np.tile(self.kept, 2), self.parents, self.width)
        return self.each(balances + levels) + self.each(flows, self.hours) + before

    @cached_property
    def g(self) -> Any:
        """Each node's limits, and then the rows that measure the final shortfalls."""
        limits, count = self.each(self.node.region), len(self._leaf)
        if not count:
            return limits
        levels = self._leaf * self.node.width + self.node.levels[self._stock]
        where = (
            np.tile(np.arange(count), 2),
            np.append(levels, self.width - count + np.arange(count)),
        )
        return sparse.vstack([limits, sparse.csc_matrix((-np.ones(2 * count), where))], "csc")

    def vectors(
        self, conditions: Any, levels_mwh: ArrayLike, on: ArrayLike | None = None
    ) -> Vectors:
        """The data under some conditions, from the given levels, and under an on/off schedule."""
        node, n = self.node, self.count
        cost = np.outer(self.weights, node.cost)
        limits, lower, upper = (x[None].repeat(n, 0) for x in (node.limits, node.lower, node.upper))
        for column, cost_of in node.varying["cost"].items():
            cost[:, column] = self.weights * cost_of(conditions) / node.unit_price
        for column, high_of in node.varying["high"].items():
            upper[:, column] = high_of(conditions) / node.unit_mw
        right = np.empty((n, EQUALITIES))
        right[:, 0], right[:, 1] = conditions.power_load, conditions.heat_load
        right[:, 2:] = (1 - self.kept) * node.lower[node.levels] * node.unit_mw
        right[0, 2:] += self.kept[0] * levels_mwh
        right /= node.unit_mw
        if node.upper[node.open_ended].max(initial=0.0) > node.rated:
            # No flow can exceed all loads and ratings together. A far bound only costs digits.
            loads = np.abs(right[:, :2]).sum(axis=1) + conditions.renewable / node.unit_mw
            reach = 2 * (loads.max() + node.rated)
            upper[:, node.open_ended] = np.minimum(upper[:, node.open_ended], reach)
        if on is not None:
            off = np.logical_not(on).reshape(-1, 1)
            lower[off & node.switched] = upper[off & node.switched] = 0.0
            # Rows that all meet in the origin would stall an interior-point solver.
            limits[off & node.switched_rows] = 1.0
        balances = {
            (row, column): entry_of(conditions)
            for row, carrier in enumerate(("power", "heat"))
            for column, entry_of in node.varying[carrier].items()
        }
        return Vectors(cost, right, limits, lower, upper, balances)

    def flat(self, vectors: Vectors) -> tuple[np.ndarray, ...]:
        """c, b, h and the lower and upper bounds, over all columns and rows."""
        v, node, stock = vectors, self.node, self._stock
        parts = [x.ravel() for x in (v.cost, v.right, v.limits, v.lower, v.upper)]
        if not len(stock):
            return tuple(parts)
        price = self.leaves[self._leaf] * node.final_price[stock] / self.hours[0]
        more: Any = (
            price,
            [],
            -node.final_level[stock],
            np.zeros(len(stock)),
            np.full(len(stock), np.inf),
        )
        return tuple(map(np.append, parts, more))

    def equalities(self, vectors: Vectors) -> Any:
        """`a`, with the entries that follow the conditions."""
        a, nodes = self.a.copy(), np.arange(self.count)
        for (row, column), values in vectors.balances.items():
            a[nodes * EQUALITIES + row, nodes * self.node.width + column] = values
        return a

    def fixed_cost(self, on: ArrayLike | None = None) -> float:
        """The expected fixed cost in $. By default, a device that switches is always on."""
        running = self.node.running_per_hour * np.asarray(True if on is None else on)
        return float(self.chance @ (self.hours * (self.node.fixed_per_hour + running)))
