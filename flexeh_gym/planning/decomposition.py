"""Hindsight over a long run, by decomposition: a feasible plan and a proven lower bound.

The horizon is cut into windows. The constraints that join two windows are priced at the duals of
the linear relaxation, so the windows' bounds add up to a bound on the whole (Lagrangian
relaxation). The plan comes from solving the windows in turn, each from the state that the previous
one left. The direction of a store or a connection is an integer variable only in the periods in
which some solution has run it both ways. In names, `whole` marks the integer variables.
"""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from itertools import count, pairwise
from typing import Any

import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.hub import HubState
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.planning import highs
from flexeh_gym.planning.either_or import goes_inwards, runs_both_ways, shut_one_way
from flexeh_gym.planning.mixed import OPTIONS
from flexeh_gym.planning.optimum import Optimum, gap_scale
from flexeh_gym.planning.problem import Plan, Problem
from flexeh_gym.tasks.series import Conditions

__all__ = ["decomposed_optimum"]

# How far a window of the plan looks beyond its end.
_LOOKAHEAD_HOURS = 24
# With at most this many integer variables, a search continues to the exact optimum.
_FEW = 30
# The limit on branch-and-bound nodes for the first plan, which has no time limit.
_FIRST_NODES = 100
# The HiGHS options that end a search, and a function from a window's ends to those options.
Limits = dict[str, float]
Allow = Callable[[int, int], Limits]


class _Chain:
    """A chain's mixed-integer program, with columns and rows in the order of their periods.

    A row belongs to the last period that it has a term in. Costs are in the objective's units.
    """

    def __init__(self, problem: Problem, conditions: Conditions, state: HubState) -> None:
        tree = self.tree = problem.tree
        cost, rows, sides, bounds, self.offset = problem.matrices(conditions, state)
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
        self.directions = [
            self.moved[tree.places(f"{pair.part.name}:inwards")[:, 0]] for pair in node.pairs
        ]
        for columns in self.directions:
            self.whole[columns] = False
        self.cut_short = False
        self.duals = np.zeros(len(self.top))
        # For each peak: its columns, and the last period of each period's billing period.
        self.charges = []
        for peak in node.peak_names:
            ends = np.flatnonzero(np.append(getattr(conditions, billing_series(peak)[2])[1:], 1))
            columns = self.moved[tree.places(peak)[:, 0]]
            self.charges.append((columns, ends[np.searchsorted(ends, np.arange(n))]))

    def columns(self, a: int, b: int) -> slice:
        """The columns of the periods from `a` up to `b`."""
        return slice(self.column_at[a], self.column_at[b])

    def periods(self, hours: float) -> int:
        """The number of periods that cover `hours`."""
        return math.ceil(hours / self.tree.hours[0])

    def by_node(self, x: np.ndarray) -> np.ndarray:
        """A solution's columns of the tree, one row a period."""
        return x[self.moved[: self.tree.count * self.tree.node.width]].reshape(self.tree.count, -1)

    def mark(self, x: np.ndarray) -> None:
        """Make a device's direction an integer variable wherever it runs both ways in `x`."""
        node, columns = self.tree.node, self.by_node(x)
        for pair, places in zip(node.pairs, self.directions, strict=True):
            self.whole[places] |= runs_both_ways(node, pair, columns) & (self.upper[places] > 0)

    def _solver(
        self, a: int, b: int, cost: np.ndarray, before: np.ndarray | None, bounds: Any = None
    ) -> tuple[Any, np.ndarray]:
        """A solver for the periods from `a` up to `b`, and the indices of its rows.

        Rows that reach into earlier periods take those values from `before`, or else are dropped.
        """
        rows, own = np.arange(self.row_at[a], self.row_at[b]), self.columns(a, b)
        rows = rows[self.first[rows] >= a] if before is None else rows
        block, taken = self.rows[rows], 0.0
        if before is not None:
            past = self.columns(max(a - self.reach, 0), a)
            taken = block[:, past] @ before[past]
        sides = self.bottom[rows] - taken, self.top[rows] - taken
        bounds = bounds or (self.lower[own], self.upper[own])
        # The whole chain is searched last and longest, and is worth all of HiGHS's heuristics.
        options = {} if b - a == self.tree.count else OPTIONS
        return highs.new_solver(cost, block[:, own], sides, bounds, options=options), rows

    def _search(
        self, solver: Any, own: slice, limits: Limits, guess: np.ndarray | None
    ) -> tuple[np.ndarray | None, float]:
        """A window's best integer solution, if one is found in time, and its lower bound."""
        whole = np.flatnonzero(self.whole[own]).astype(np.int32)
        solver.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        for name, value in {"mip_rel_gap": 0.0, **limits}.items():
            solver.setOptionValue(name, value)
        if guess is not None:
            solver.setSolution(len(whole), whole, guess[own][whole].round())
        x = highs.run(solver)
        self.cut_short |= highs.ran_out_of_time(solver)
        bound = solver.getInfo().mip_dual_bound if len(whole) else -math.inf
        return x if highs.found_solution(solver) else None, bound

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
        """The Lagrangian bound: the sum of the windows' bounds, with their coupling rows priced."""
        window = np.searchsorted(edges, np.arange(self.tree.count), "right")
        prices = self.duals * (window[self.first] != window[self.last])
        cost, bound = self.cost - self.rows.T @ prices, self.offset + float(prices @ self.top)
        for a, b in pairwise(edges):
            own = self.columns(a, b)
            solver = self._solver(a, b, cost[own], None)[0]
            # At these prices the relaxed optimum is optimal in each window: a bound without search.
            bound += max(self._search(solver, own, allow(a, b), guess)[1], cost[own] @ relaxed[own])
        return bound

    def schedule(self, edges: np.ndarray, aim: np.ndarray, guess: Any, allow: Allow) -> np.ndarray:
        """Find an integer solution window by window. Up to the peaks of `aim`, import is free."""
        x, n = np.zeros(len(self.cost)), self.tree.count
        for a, b in pairwise(edges):
            stop = min(b + self.periods(_LOOKAHEAD_HOURS), n)
            own, later = self.columns(a, stop), self.row_at[[stop, min(stop + self.reach, n)]]
            cost = self.cost[own] - self.rows[slice(*later)][:, own].T @ self.duals[slice(*later)]
            lower = self.lower[own].copy()
            for columns, ends in self.charges:
                inside, due = columns[a:stop] - own.start, columns[ends[stop - 1]]
                cost[inside], cost[inside[-1]] = self.cost[columns[a:stop]], self.cost[due]
                if ends[stop - 1] >= stop:
                    lower[inside[-1]] = min(aim[due], self.upper[due])
            solver = self._solver(a, stop, cost, x, (lower, self.upper[own]))[0]
            # Switches well beyond the window stay relaxed, which is enough to value its end state.
            whole = self.columns(a, min(b + self.periods(_LOOKAHEAD_HOURS / 3), n))
            found = self._search(solver, whole, allow(a, b), guess)[0]
            if found is None and guess is not None:
                return guess
            if found is None:
                raise SolverError("HiGHS found no schedule for a window of the run.")
            x[own] = np.where(self.whole[own], found.round(), found)
        return x

    def improve(self, x: np.ndarray, a: int, b: int, limits: Limits) -> None:
        """Re-optimise a window's integers in place, with the rest of `x` fixed (fix-and-optimise).

        The continuous variables of a day on each side may change too.
        """
        n, margin = self.tree.count, self.periods(_LOOKAHEAD_HOURS)
        first, stop = max(a - margin, 0), min(b + margin, n)
        own, rows = (
            self.columns(first, stop),
            slice(*self.row_at[[first, min(stop + self.reach, n)]]),
        )
        block, free = self.rows[rows], ~self.whole[own]
        inner = self.columns(a, b)
        free[inner.start - own.start : inner.stop - own.start] = True
        taken = block @ x - block[:, own] @ x[own]
        sides = self.bottom[rows] - taken, self.top[rows] - taken
        bounds = np.where(free, self.lower[own], x[own]), np.where(free, self.upper[own], x[own])
        solver = highs.new_solver(self.cost[own], block[:, own], sides, bounds, options=OPTIONS)
        # Rounding can make `x` slightly infeasible in a window, which is then left unchanged.
        with contextlib.suppress(SolverError):
            found = self._search(solver, own, limits, x)[0]
            if found is not None and self.cost[own] @ (found - x[own]) < 0:
                x[own] = np.where(self.whole[own], found.round(), found)

    def search_whole(self, guess: np.ndarray, limits: Limits) -> tuple[np.ndarray, float]:
        """Search the chain as one program. Returns the best solution, and a bound."""
        solver = self._solver(0, self.tree.count, self.cost, None)[0]
        found, bound = self._search(solver, slice(None), limits, guess)
        return guess if found is None else found, bound + self.offset

    def dispatch(self, edges: np.ndarray, schedule: np.ndarray) -> np.ndarray:
        """The cheapest solution with the integers of `schedule`, and no device run both ways."""
        x, fixed, node = np.zeros(len(self.cost)), self.whole.copy(), self.tree.node
        flows = self.by_node(np.arange(len(x)))
        shut, gains = np.zeros(flows.shape, bool), [self.upper[at] > 0 for at in self.directions]
        for pair, places in zip(node.pairs, self.directions, strict=True):
            # Bounding a flow to 0 is always feasible, whereas fixing the direction may not be.
            shut[:, pair.outwards] = fixed[places] & (schedule[places] > 0.5)
            shut[:, pair.inwards] = fixed[places] & (schedule[places] <= 0.5)
            fixed[places] = False
        lower, upper = (np.where(fixed, schedule.round(), end) for end in (self.lower, self.upper))
        upper[flows[shut]] = 0.0
        for a, b in pairwise(edges):
            own, paying = self.columns(a, b), [pays[a:b] for pays in gains]
            solver = self._solver(a, b, self.cost[own], x, (lower[own], upper[own]))[0]
            for rounds in count(1):
                x[own] = highs.run(solver)
                self.mark(x)
                if not shut_one_way(node, paying, x[flows[a:b]], shut[a:b], rounds):
                    break
                # The solver keeps its basis, so a round takes far less than the first solve.
                closed = (flows[a:b][shut[a:b]] - own.start).astype(np.int32)
                solver.changeColsBounds(len(closed), closed, *np.zeros((2, len(closed))))
        # Later searches start from this solution, and may treat more directions as integers.
        for pair, places in zip(node.pairs, self.directions, strict=True):
            x[places] = goes_inwards(pair, x[flows]) * self.upper[places]
        return x


class _Search:
    """The best solution of a chain so far, and the best bound, in the objective's units."""

    def __init__(self, chain: _Chain, longest: np.ndarray, gap: float, seconds: float) -> None:
        self.chain, self._longest, tree = chain, longest, chain.tree
        self.relaxed, self.bound = chain.relax(longest)
        self.deadline = time.perf_counter() + seconds
        size = gap_scale(tree.node, self.bound * tree.dollars, tree.hours.sum())
        self._gap, self._size, self.cost = gap, float(size) / tree.dollars, math.inf
        self.best: Any = None
        self._bounded = False
        chain.mark(self.relaxed)

    @property
    def closed(self) -> bool:
        return self.cost - self.bound <= self.wanted

    @property
    def wanted(self) -> float:
        """The absolute gap to stop at. With few integers, the exact optimum takes no longer."""
        return self._size * (self._gap if self.chain.whole.sum() > _FEW else min(self._gap, 1e-7))

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    def offer(self, schedule: np.ndarray) -> None:
        """Keep the cheapest dispatch of `schedule`, if it is the best so far."""
        found = self.chain.dispatch(self._longest, schedule)
        if (value := float(self.chain.cost @ found) + self.chain.offset) < self.cost:
            self.best, self.cost = found, value

    def _sweep(self, share: float, report: Callable[[int], object]) -> Allow:
        """The limits for each window of a sweep that may take a `share` of the time left."""
        n, end = self.chain.tree.count, time.perf_counter() + share * self.seconds_left

        def limits(a: int, b: int) -> Limits:
            """A window's share of the gap, and up to twice its share of the time."""
            report(a)
            gap = 0.3 * self.wanted * (b - a) / n
            if self.best is None:
                return {"mip_abs_gap": gap, "mip_max_nodes": _FIRST_NODES}
            left = max(end - time.perf_counter(), 0.0)
            return {"mip_abs_gap": gap, "time_limit": left * (b - a) / max((n - a) / 2, b - a)}

        return limits

    def by_windows(self, edges: np.ndarray, bounds: bool, report: Callable[[int], object]) -> None:
        """Look for a plan window by window, and then, with `bounds`, for a higher bound."""
        # Daily windows cannot find the lowest peaks, so the first longer ones use the relaxation's.
        chain, aim = self.chain, self.best if self._bounded else self.relaxed
        self._bounded = bounds
        self.offer(chain.schedule(edges, aim, self.best, self._sweep(0.4, report)))
        if bounds and not self.closed:
            limits = self._sweep(0.5, lambda period: report(chain.tree.count + period))
            self.bound = max(self.bound, chain.bound(edges, self.relaxed, self.best, limits))

    def locally(self, days: np.ndarray) -> None:
        """Improve the plan a day at a time, from noon and midnight in turn, while it improves."""
        chain, n = self.chain, self.chain.tree.count
        end = time.perf_counter() + 0.3 * self.seconds_left
        for sweep in count():
            before, x = self.cost, self.best.copy()
            shift = 0 if sweep % 2 else chain.periods(12)
            for a, b in pairwise(np.unique([0, *np.minimum(days + shift, n)])):
                if time.perf_counter() < end:
                    gap = 0.1 * self.wanted * (b - a) / n
                    chain.improve(x, a, b, {"mip_abs_gap": gap, "mip_max_nodes": 3 * _FIRST_NODES})
            self.offer(x)
            chain.cut_short |= time.perf_counter() >= end
            if self.closed or time.perf_counter() >= end or before - self.cost < 0.1 * self.wanted:
                return

    def as_a_whole(self) -> None:
        """Search the whole chain, and again whenever more directions have become integers."""
        chain, known = self.chain, -1
        while not self.closed and self.seconds_left and known < chain.whole.sum():
            known = chain.whole.sum()
            limits = {"mip_abs_gap": 0.9 * self.wanted, "time_limit": self.seconds_left}
            found, bound = chain.search_whole(self.best, limits)
            self.bound = max(self.bound, bound)
            self.offer(found)


def decomposed_optimum(
    problem: Problem,
    conditions: Conditions,
    state: HubState,
    cuts: Sequence[np.ndarray],
    gap: float,
    seconds: float,
    progress: Callable[[int, int], object] | None = None,
) -> Optimum:
    """The optimum of `problem`'s chain, to a relative `gap` or as far as `seconds` allow.

    Each of `cuts` holds the edges of windows, from 0 to the chain's length, and is a subset of the
    one before. The first has short windows and gives only a plan. Longer windows are tried while
    the gap is open. Linear programs are solved on the windows of the last, with no time limit and
    no prices across their edges. The node of `problem` must come from `Node.with_either_or`.
    """
    chain, tree, n = _Chain(problem, conditions, state), problem.tree, problem.tree.count
    found = _Search(chain, cuts[-1], gap, seconds)

    def report(periods: int) -> None:
        if progress:
            progress(periods, 2 * n)

    if not chain.whole.any():
        found.offer(found.relaxed)
    for k, edges in enumerate(cuts):
        if found.best is not None and (found.closed or not found.seconds_left):
            break
        if k == 0 or len(edges) > 2:
            found.by_windows(edges, k > 0, report)
        # A plan that is nearly good enough gains more from longer windows.
        if k < 2 and len(edges) > 2 and found.cost - found.bound > (1 if k else 10) * found.wanted:
            found.locally(cuts[0])
        if len(edges) == 2:
            found.as_a_whole()
    on, cost = found.best[chain.switches].reshape(-1, n).T > 0.5, found.cost * tree.dollars
    plan = Plan(cost, chain.by_node(found.best), on, tree, conditions)
    late = not found.closed and (chain.cut_short or not found.seconds_left)
    return Optimum(plan, cost, min(found.bound * tree.dollars, cost), late)
