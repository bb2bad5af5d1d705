"""The matrices of a multi-period program: one `Node` repeated over a scenario graph."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexeh_gym.planning.graph import Links, ScenarioGraph, paths_of
from flexeh_gym.planning.node import Node
from flexeh_gym.planning.pattern import Pattern, Terms

# The most that a store may move in a node, as a multiple of its usable capacity. A policy can move
# that capacity at most once.
TURNOVER = 20

Graph = ScenarioGraph | Sequence[float] | np.ndarray
# The row and the column of a node's entry. With a third item, the column is of the node before.
Place = tuple[int, ...]


def _tiled(block: np.ndarray, factors: ArrayLike, links: Links, count: int, width: int) -> Any:
    """A block at each link's row and column of blocks, times its share and its row's factors."""
    (i, j), (rows, columns, shares) = np.nonzero(block), (part[:, None] for part in links)
    factor = np.broadcast_to(factors, (count, len(block)))[rows, i] * shares
    where = (rows * len(block) + i).ravel(), (columns * block.shape[1] + j).ravel()
    return sparse.csc_matrix(((factor * block[i, j]).ravel(), where), (count * len(block), width))


class Tree:
    """The matrices of min ½ x'Px + c'x subject to Ax = b, Gx ≤ h and bounds, in per-unit.

    The columns are those of each node in turn, and then, for each leaf and each store with a final
    price, by how much its level falls short. One unit of the objective is `dollars`.

    Args:
        node: One period.
        graph: The scenarios, or the hours of each period of a chain. Where paths merge, a node
            starts from the mean of its predecessors' states, so no decision knows a later outcome.
        final: Whether the leaves pay for low final levels.
    """

    def __init__(self, node: Node, graph: Graph, final: bool = True) -> None:
        self.node = node
        self.hours, self.chance, self.links = paths_of(graph)
        n = self.count = len(self.hours)
        # The likeliest predecessor of each node. It is sorted last, so its assignment wins.
        self.parents, order = np.full(n, -1), np.lexsort((-self.links[1], self.links[2]))
        self.parents[self.links[0][order]] = self.links[1][order]
        self.dollars = self.hours[0] * node.unit_mw * node.unit_price
        self.weights = self.chance * self.hours / self.hours[0]
        self.leaves = self.chance.copy()
        self.leaves[self.links[1]] = 0.0
        self.kept = np.transpose([stock.kept(self.hours) for stock in node.stocks])
        self.flow_hours = np.transpose([stock.flow_hours(self.hours) for stock in node.stocks])
        priced = node.final_price * node.final_level * final
        self.final_nodes, self.final_stocks = np.nonzero(self.leaves[:, None] * priced)
        self.width = n * node.width + len(self.final_nodes)
        # Without a bound, a full store could burn energy by charging and discharging at once.
        self.upper = node.upper[None].repeat(n, 0)
        for stock, column in zip(*np.nonzero(node.inflow * node.plain[:, None]), strict=True):
            usable = node.upper[node.levels[stock]] - node.lower[node.levels[stock]]
            most = TURNOVER * usable / (abs(node.inflow[stock, column]) * self.hours)
            self.upper[:, column] = np.minimum(self.upper[:, column], most)

    def blocks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A node's equalities in three parts: the balances, the hourly flows and the levels."""
        node, first = self.node, len(self.node.carriers)
        balances, flows, levels = np.zeros((3, node.equalities, node.width))
        balances[:first], flows[first:] = node.balances, -node.inflow
        levels[np.arange(first, node.equalities), node.levels] = 1
        return balances, flows, levels

    def each(self, block: np.ndarray, factors: ArrayLike = 1.0) -> Any:
        """`block` on each node's columns, times a factor for each node, or for each of its rows."""
        own = np.arange(self.count), np.arange(self.count), np.ones(self.count)
        return _tiled(
            block,
            np.reshape(factors, (len(np.atleast_1d(factors)), -1)),
            own,
            self.count,
            self.width,
        )

    @cached_property
    def previous(self) -> Any:
        """The matrix that turns a value for each node into the value that each starts from."""
        return sparse.csr_matrix((self.links[2], self.links[:2]), (self.count, self.count))

    @cached_property
    def begins(self) -> np.ndarray:
        """The hours from the first node's start to each node's."""
        begins = np.zeros(self.count)
        for k, parent in enumerate(self.parents[1:], 1):
            begins[k] = begins[parent] + self.hours[parent]
        return begins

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
        """The matrix A of the equalities, with 1 where an entry depends on the conditions."""
        balances, flows, levels = self.blocks()
        kept, hours = np.pad(
            [self.kept, self.flow_hours], ((0, 0), (0, 0), (len(self.node.carriers), 0))
        )
        before = _tiled(levels, -kept, self.links, self.count, self.width)
        return self.each(balances + levels) + self.each(flows, hours) + before

    @cached_property
    def g(self) -> Any:
        """Each node's limits, and then the rows that measure the final shortfalls."""
        limits, count = self.each(self.node.region), len(self.final_nodes)
        if self.node.before.any():
            limits += _tiled(self.node.before, 1.0, self.links, self.count, self.width)
        if not count:
            return limits
        levels = self.final_nodes * self.node.width + self.node.levels[self.final_stocks]
        where = (
            np.tile(np.arange(count), 2),
            np.append(levels, self.width - count + np.arange(count)),
        )
        return sparse.vstack([limits, sparse.csc_matrix((-np.ones(2 * count), where))], "csc")

    def rows(self, row: int) -> np.ndarray:
        """Where each node's `row` lies among the rows of `a` and then of `g`."""
        first, nodes = self.node.equalities, np.arange(self.count)
        if row < first:
            return nodes * first + row
        return self.count * first + nodes * len(self.node.limits) + row - first

    def entry_terms(self, entries: Mapping[Place, np.ndarray]) -> Terms:
        """The entries that depend on the conditions, placed in the rows of `a` and then of `g`."""
        every, terms = np.arange(self.count), []
        for (row, column, *before), values in entries.items():
            nodes, sources, shares = self.links if before else (every, every, 1.0)
            columns = sources * self.node.width + column
            terms.append((self.rows(row)[nodes], columns, values[nodes] * shares))
        return terms

    def matrices(self, entries: Mapping[Place, np.ndarray]) -> tuple[Any, Any]:
        """`a` and `g`, with the `entries` that depend on the conditions filled in."""
        if not entries:
            return self.a, self.g
        terms = self.entry_terms(entries)
        rows = Pattern(sparse.vstack([self.a, self.g]), terms).filled(terms)
        return rows[: self.a.shape[0]].tocsc(), rows[self.a.shape[0] :].tocsc()
