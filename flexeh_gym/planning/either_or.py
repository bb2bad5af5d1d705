"""Keeping a plan from charging and discharging, or buying and selling, in the same period.

A linear program may do both: a lossy store then burns energy, and a connection resells at a
feed-in tariff. Hindsight forbids it exactly, with `Node.with_either_or`. A planner has to decide
quickly, so wherever a solution has both flows it bounds one to 0 ("shuts" it) and solves again.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from flexeh_gym.planning.node import Node, Pair
from flexeh_gym.planning.vectors import Vectors

Solution = TypeVar("Solution")
# Solves with the masked columns held at 0. Returns the cost, the columns by node, and the solution.
Solve = Callable[[np.ndarray], tuple[float, np.ndarray, Solution]]

# A flow under this many units is the solver's rounding.
_TRACE = 1e-6
# After this many rounds, a device that still runs both ways gets a direction in every node.
_ROUNDS = 3


def _dumps(pair: Pair, columns: np.ndarray) -> np.ndarray | bool:
    return pair.dumped is not None and columns[:, pair.dumped] > _TRACE


def runs_both_ways(node: Node, pair: Pair, columns: np.ndarray) -> np.ndarray:
    """The nodes in which both flows of `pair` run, or a store discharges what is dumped.

    A store that burns only renewable power does not count: curtailing that power costs the same.
    """
    inwards, outwards = columns[:, pair.inwards], columns[:, pair.outwards]
    both = np.minimum(inwards, outwards)
    (used,), stock = node.columns("renewable_used"), pair.part.stock
    if stock and node.balances[:, used] @ node.balances[:, pair.outwards] > 0:
        kept, taken, *_ = stock.inflow.values()
        both = both * (both * (-taken / kept - 1) > columns[:, used])
    return (both > _TRACE) | ((outwards > _TRACE) & _dumps(pair, columns))


def goes_inwards(pair: Pair, columns: np.ndarray) -> np.ndarray:
    """The nodes in which the net flow raises a store's level, or is a connection's import."""
    kept, taken, *_ = pair.part.stock.inflow.values() if pair.part.stock else (1.0, -1.0)
    rises = kept * columns[:, pair.inwards] + taken * columns[:, pair.outwards] > -_TRACE
    return rises | _dumps(pair, columns)


def shut_one_way(
    node: Node, gains: Sequence[np.ndarray], columns: np.ndarray, shut: np.ndarray, rounds: int
) -> bool:
    """Mark in `shut` the lesser flow wherever a device runs both ways. Return whether any did.

    `gains` holds, for each of the node's pairs, the nodes in which running both ways could pay.
    """
    before = shut.sum()
    for pair, pays in zip(node.pairs, gains, strict=True):
        broken = pays & runs_both_ways(node, pair, columns)
        if broken.any():
            free = pays & ~shut[:, pair.inwards] & ~shut[:, pair.outwards]
            chosen = broken | (free & (rounds > _ROUNDS))
            inwards = goes_inwards(pair, columns)
            shut[chosen & inwards, pair.outwards] = True
            shut[chosen & ~inwards, pair.inwards] = True
    return bool(shut.sum() > before)


def one_way(vectors: Vectors, solve: Solve, columns: np.ndarray, solution: Solution) -> Solution:
    """A solution in which no device runs both ways, starting from a relaxed one with `columns`.

    Only the first node's decision is applied, so both directions are tried there.
    """
    node, shut, cost = vectors.tree.node, np.zeros(columns.shape, bool), np.inf
    gains = [vectors.gains(pair) for pair in node.pairs]

    def mended(cost: float, columns: np.ndarray, solution: Solution) -> tuple[float, Solution]:
        rounds = 1
        while shut_one_way(node, gains, columns, shut, rounds):
            cost, columns, solution = solve(shut)
            rounds += 1
        return cost, solution

    cost, solution = mended(cost, columns, solution)
    for pair in node.pairs:
        both = [pair.inwards, pair.outwards]
        if shut[0, both].any():
            kept = shut.copy()
            shut[0, both] = ~shut[0, both]
            other_cost, other = mended(*solve(shut))
            if other_cost < cost - _TRACE:
                cost, solution = other_cost, other
            else:
                shut[:] = kept
    return solution
