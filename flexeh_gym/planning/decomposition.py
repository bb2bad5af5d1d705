"""Hindsight over a long run, by decomposition: a feasible plan and a proven lower bound.

The chain is cut into windows. The rows that join two windows are priced by the duals of the linear
relaxation, and the windows' own bounds then add up to a bound on the whole (Lagrangian relaxation).
The plan comes from solving the windows in turn, each from the state that the last one left.
"""

import math
import time
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.hub import HubState
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.planning import highs
from flexeh_gym.planning.optimum import Optimum, gap_scale
from flexeh_gym.planning.program import Plan
from flexeh_gym.planning.switching import _OPTIONS, Switching
from flexeh_gym.tasks.series import Conditions

__all__ = ["decomposed_optimum"]

# How far a window of the plan looks beyond its end.
_LOOKAHEAD_HOURS = 24
# The absolute gap and the seconds that a search may take, and what gives those for a window.
Limits = tuple[float, float]
Allow = Callable[[int, int], Limits]


class _Chain:
    """A chain's mixed-integer program, with columns and rows in the order of their periods.

    A row belongs to the last period that it has a term in. Costs are in the objective's units.
    """

    def __init__(self, search: Switching, conditions: Conditions, state: HubState) -> None:
        tree = self.tree = search.tree
        cost, rows, sides, bounds, self.offset = search.matrices(conditions, state)
        n, node, place = tree.count, tree.node, np.arange(len(cost))
        own = np.minimum(place // node.width, n - 1)
        period = np.where(place < tree.width, own, (place - tree.width) % n)
        order = np.argsort(period, kind="stable")
        self.moved = np.argsort(order)
        self.cost, self.lower, self.upper = cost[order], bounds[0][order], bounds[1][order]
        rows.eliminate_zeros()
        used = np.flatnonzero(np.diff(rows.indptr))
        first, last = (
            end.reduceat(period[rows.indices], rows.indptr[used])
            for end in (np.minimum, np.maximum)
        )
        by_last = np.argsort(last, kind="stable")
        self.first, self.last, kept = first[by_last], last[by_last], used[by_last]
        self.rows, self.bottom, self.top = rows[kept][:, order], sides[0][kept], sides[1][kept]
        self.column_at = np.searchsorted(period[order], np.arange(n + 1))
        self.row_at = np.searchsorted(self.last, np.arange(n + 1))
        self.reach = int((last - first).max())
        self.switches = self.moved[tree.width :][: len(node.switches) * n]
        self.whole = np.zeros(len(cost), bool)
        self.whole[self.switches] = True
        self.whole[self.moved[np.arange(n)[:, None] * node.width + np.array(node.choices, int)]] = 1
        self.duals = np.zeros(len(self.top))
        # For each peak: its columns, and the last period of each period's billing period.
        self.peaks = []
        for peak in node.hub.peaks:
            ends = np.flatnonzero(np.append(getattr(conditions, billing_series(peak)[2])[1:], 1))
            columns = self.moved[tree.places(peak)[:, 0]]
            self.peaks.append((columns, ends[np.searchsorted(ends, np.arange(n))]))

    def columns(self, a: int, b: int) -> slice:
        """The columns of the periods from `a` up to `b`."""
        return slice(self.column_at[a], self.column_at[b])

    def _solver(
        self, a: int, b: int, cost: np.ndarray, before: np.ndarray | None, bounds: Any = None
    ) -> tuple[Any, np.ndarray]:
        """A window and its rows. Those that reach back take `before`, or are left out."""
        rows, own = np.arange(self.row_at[a], self.row_at[b]), self.columns(a, b)
        rows = rows[self.first[rows] >= a] if before is None else rows
        block, taken = self.rows[rows], 0.0
        if before is not None:
            past = self.columns(max(a - self.reach, 0), a)
            taken = block[:, past] @ before[past]
        sides = self.bottom[rows] - taken, self.top[rows] - taken
        bounds = bounds or (self.lower[own], self.upper[own])
        return highs.new_solver(cost, block[:, own], sides, bounds, options=_OPTIONS), rows

    def _search(
        self, solver: Any, own: slice, limits: Limits, guess: np.ndarray | None
    ) -> tuple[np.ndarray | None, float]:
        """A window's best whole solution, if one is found in time, and its bound."""
        whole = np.flatnonzero(self.whole[own]).astype(np.int32)
        solver.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        gap, seconds = limits
        for name, value in {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "time_limit": seconds}.items():
            solver.setOptionValue(name, float(value))
        if guess is not None:
            solver.setSolution(len(whole), whole, guess[own][whole].round())
        x = highs.run(solver)
        return x if highs.found_solution(solver) else None, solver.getInfo().mip_dual_bound

    def relax(self, edges: np.ndarray) -> tuple[np.ndarray, float]:
        """Solve the relaxation of each window on its own, and keep its duals."""
        x, bound = np.zeros(len(self.cost)), self.offset
        for a, b in pairwise(edges):
            solver, rows = self._solver(a, b, self.cost[self.columns(a, b)], None)
            x[self.columns(a, b)] = highs.run(solver)
            self.duals[rows] = solver.getSolution().row_dual
            bound += solver.getObjectiveValue()
        self.duals = np.where(np.isinf(self.bottom), self.duals.clip(max=0), self.duals)
        return x, bound

    def bound(self, edges: np.ndarray, relaxed: np.ndarray, guess: Any, allow: Allow) -> float:
        """The sum of the windows' bounds, with the rows between them priced."""
        window = np.searchsorted(edges, np.arange(self.tree.count), "right")
        prices = self.duals * (window[self.first] != window[self.last])
        cost, bound = self.cost - self.rows.T @ prices, self.offset + float(prices @ self.top)
        for a, b in pairwise(edges):
            own = self.columns(a, b)
            solver = self._solver(a, b, cost[own], None)[0]
            # At these prices the relaxation's optimum is each window's too, should time run out.
            bound += max(self._search(solver, own, allow(a, b), guess)[1], cost[own] @ relaxed[own])
        return bound

    def schedule(self, edges: np.ndarray, aim: np.ndarray, guess: Any, allow: Allow) -> np.ndarray:
        """Find an integer solution window by window. Up to the peaks of `aim`, import is free."""
        x, n = np.zeros(len(self.cost)), self.tree.count
        for a, b in pairwise(edges):
            stop = min(b + math.ceil(_LOOKAHEAD_HOURS / self.tree.hours[0]), n)
            own, later = self.columns(a, stop), self.row_at[[stop, min(stop + self.reach, n)]]
            cost = self.cost[own] - self.rows[slice(*later)][:, own].T @ self.duals[slice(*later)]
            lower = self.lower[own].copy()
            for columns, ends in self.peaks:
                inside, due = columns[a:stop] - own.start, columns[ends[stop - 1]]
                cost[inside], cost[inside[-1]] = self.cost[columns[a:stop]], self.cost[due]
                if ends[stop - 1] >= stop:
                    lower[inside[-1]] = min(aim[due], self.upper[due])
            found = None
            # A plan is needed whatever the time, so without one any will do.
            for limits in allow(a, b), (math.inf, math.inf):
                if found is None:
                    solver = self._solver(a, stop, cost, x, (lower, self.upper[own]))[0]
                    found = self._search(solver, own, limits, guess)[0]
            if found is None:
                raise SolverError("HiGHS found no schedule for a window of the run.")
            x[own] = np.where(self.whole[own], found.round(), found)
        return x

    def dispatch(self, edges: np.ndarray, schedule: np.ndarray) -> np.ndarray:
        """The cheapest solution with the integer columns fixed as in `schedule`."""
        x = np.zeros(len(self.cost))
        bounds = [np.where(self.whole, schedule.round(), end) for end in (self.lower, self.upper)]
        for a, b in pairwise(edges):
            own = self.columns(a, b)
            x[own] = highs.run(self._solver(a, b, self.cost[own], x, [v[own] for v in bounds])[0])
        return x


def decomposed_optimum(
    search: Switching,
    conditions: Conditions,
    state: HubState,
    cuts: Sequence[np.ndarray],
    gap: float,
    seconds: float,
    progress: Callable[[int, int], object] | None = None,
) -> Optimum:
    """The optimum of `search`'s chain, to a relative `gap` or as far as `seconds` allow.

    Each of `cuts` holds the edges of windows, from 0 to the chain's length, and is part of the one
    before. Longer windows are tried while the gap is open. Linear programs are solved on the last,
    whatever the time, and nothing is priced across its edges.
    """
    chain, tree = _Chain(search, conditions, state), search.tree
    relaxed, bound = chain.relax(cuts[-1])
    node, n, deadline = tree.node, tree.count, time.perf_counter() + seconds
    size = float(gap_scale(node.hub, bound * tree.dollars, tree.hours.sum(), node.unit_price))
    wanted, best, cost = gap * size / tree.dollars, None, math.inf

    def allow(sweep: int) -> Allow:
        def share(a: int, b: int) -> Limits:
            """A window's part of the gap, and up to four times its part of the time."""
            if progress:
                progress(sweep * n + a, 2 * n)
            left = max(deadline - time.perf_counter(), 0.0)
            return 0.3 * wanted * (b - a) / n, left * min(4 * (b - a) / ((2 - sweep) * n - a), 0.6)

        return share

    for k, edges in enumerate(cuts if chain.whole.any() else ()):
        if k and (cost - bound <= wanted or time.perf_counter() > deadline):
            break
        found = chain.schedule(edges, relaxed if best is None else best, best, allow(0))
        found = chain.dispatch(cuts[-1], found)
        if (value := float(chain.cost @ found) + chain.offset) < cost:
            best, cost = found, value
        if cost - bound > wanted:
            bound = max(bound, chain.bound(edges, relaxed, best, allow(1)))
    if best is None:
        best = relaxed if len(cuts[-1]) == 2 else chain.dispatch(cuts[-1], relaxed)
        cost = float(chain.cost @ best) + chain.offset
    columns = best[chain.moved[: n * node.width]].reshape(n, -1)
    on = best[chain.switches].reshape(-1, n).T > 0.5
    plan = Plan(
        cost * tree.dollars, np.full(len(node.levels), np.nan), columns, on, tree, conditions
    )
    late = cost - bound > wanted and time.perf_counter() > deadline
    return Optimum(plan, plan.cost, min(bound, cost) * tree.dollars, bool(late))
