"""Posing and solving one period's program.

A column runs from `low` to `high` at its price. A caller may add *pieces* to it: further ranges
with prices of their own, which make its cost convex and piecewise linear.
"""

from typing import NamedTuple

import numpy as np

from flexeh_gym.physics.compiler import allocating, compiled, compiled_once
from flexeh_gym.physics.general.simplex import (
    COST,
    RIGHT,
    SOLVED,
    VALUE,
    WIDTH,
    Tableau,
    dual_simplex,
)
from flexeh_gym.physics.general.tables import ENTRIES, PRICE, Tables
from flexeh_gym.physics.records import Record

# The rows of `Work.columns`, of `Work.rows` and of `Work.pieces`.
LOWER, UPPER, X, SLOPE, KEPT, SHUT = range(6)
LOAD, MAY_SHED = range(2)
COLUMN, SIZE, COST_PER_MWH = range(3)
_ROUNDS = 60


class Work(NamedTuple):
    """One thread's scratch arrays for the dispatch.

    Attributes:
        data: `Tables.data` under the present series.
        columns: Each column's LOWER and UPPER bound, its value X, the SLOPE of the quadratic
            cost there, a value that is KEPT over a solve, and 1 if it is SHUT, with its pieces.
        rows: Each row's LOAD or limit, and how much of a carrier MAY_SHED as unserved.
        pieces: The COLUMN, SIZE and COST_PER_MWH of each piece.
        counts: The number of pieces; of solves that failed; and each tableau column's own column.
        prices: The price of each tableau column.
        corners: Solutions whose mix is the quadratic program's; each ends on its linear cost.
    """

    data: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    pieces: np.ndarray
    counts: np.ndarray
    prices: np.ndarray
    corners: np.ndarray
    lp: Tableau


@allocating
def new_work(tables: Tables) -> Work:
    """Allocate the scratch arrays for dispatching a hub."""
    (n, height), pieces = tables.data.shape, tables.settings[0].pieces
    m, size = height - ENTRIES, n + pieces
    owners = np.empty((3, size + m), np.int64)
    lp = Tableau(np.empty((m, size)), np.empty((5, size)), np.empty((4, m)), owners)
    return Work(
        tables.data.copy(),
        np.zeros((6, n)),
        np.empty((2, m)),
        np.empty((3, pieces)),
        np.zeros(2 + size, np.int64),
        np.empty(size),
        np.empty((5, n + 1)),
        lp,
    )


@compiled
def add_piece(work: Work, column: int, size: float, cost: float) -> None:
    """Let `column` rise by up to `size` more, at `cost` per MWh."""
    k = work.counts[0]
    if size > 0.0:
        work.pieces[COLUMN, k], work.pieces[SIZE, k] = column, size
        work.pieces[COST_PER_MWH, k], work.counts[0] = cost, k + 1


@compiled
def _solve_linear(tables: Tables, work: Work) -> tuple[int, float]:
    """Set X to the optimum under the present slopes. Returns the status, and the cost above LOWER.

    A trace of cost on every flow but renewables breaks ties against flows that serve nothing.
    """
    data, columns, rows, lp = work.data, work.columns, work.rows, work.lp
    pieces, counts = work.pieces, work.counts
    settings, m, n, a = tables.settings[0], data.shape[1] - ENTRIES, 0, lp.a
    scale = settings.unit_mw
    for i in range(m):
        lp.rows[RIGHT, i] = rows[LOAD, i]
        scale += abs(rows[LOAD, i])
    for k in range(len(data) + counts[0]):
        if k < len(data):
            j, low = k, columns[LOWER, k]
            size, cost, columns[X, k] = columns[UPPER, k] - low, data[k, PRICE], low
            for i in range(m if low != 0.0 else 0):
                lp.rows[RIGHT, i] -= data[j, ENTRIES + i] * low
        else:
            j = int(pieces[COLUMN, k - len(data)])
            size, cost = pieces[SIZE, k - len(data)], pieces[COST_PER_MWH, k - len(data)]
        if size > 0.0 and columns[SHUT, j] == 0.0:
            tie = 0.0 if j == settings.renewable else settings.tie * (1.0 + 0.03 * k)
            lp.columns[COST, n] = cost + columns[SLOPE, j] + tie
            lp.columns[WIDTH, n], counts[2 + n], work.prices[n] = size, j, cost
            for i in range(m):
                a[i, n] = data[j, ENTRIES + i]
            n += 1
    status, total = dual_simplex(lp, len(tables.carriers), m, n, 1e-12 * scale), 0.0
    if status != SOLVED:
        return status, total
    for k in range(n):
        j, value = counts[2 + k], lp.columns[VALUE, k]
        columns[X, j] += value
        total += value * work.prices[k]
    return status, total


@compiled
def quadratic_cost(settings: Record, a: float, b: float) -> float:
    """The quadratic part of an hour's cost."""
    return (settings.aa * a + settings.ab * b) * a + settings.bb * b * b


@compiled_once
def _best_mix(settings: Record, corners: np.ndarray, count: int) -> int:
    """Put the cheapest mix of the corners in the last row, keep those it uses, and count them.

    The newest corner is in it, and since the cost curves in two directions, at most two others.
    """
    a, b, new = settings.a, settings.b, count - 1
    a0, b0, c0 = corners[new, a], corners[new, b], corners[new, -1]
    slope_a = 2.0 * settings.aa * a0 + settings.ab * b0
    slope_b = 2.0 * settings.bb * b0 + settings.ab * a0
    best, first, second, u, v = 0.0, 0, 0, 0.0, 0.0
    for i in range(new):
        da, db = corners[i, a] - a0, corners[i, b] - b0
        rise, bend = (
            slope_a * da + slope_b * db + corners[i, -1] - c0,
            quadratic_cost(settings, da, db),
        )
        s = 0.0 if rise >= 0.0 else 1.0 if -rise >= 2.0 * bend else -rise / (2.0 * bend)
        if (rise + bend * s) * s < best:
            best, first, second, u, v = (rise + bend * s) * s, i, i, s, 0.0
        for j in range(i):
            ea, eb = corners[j, a] - a0, corners[j, b] - b0
            climb = slope_a * ea + slope_b * eb + corners[j, -1] - c0
            curve = quadratic_cost(settings, ea, eb)
            cross = quadratic_cost(settings, da + ea, db + eb) - bend - curve
            determinant = 4.0 * bend * curve - cross * cross
            if determinant > 1e-13 * bend * curve:
                s = (cross * climb - 2.0 * curve * rise) / determinant
                t = (cross * rise - 2.0 * bend * climb) / determinant
                value = (rise + bend * s + cross * t) * s + (climb + curve * t) * t
                if s > 0.0 and t > 0.0 and s + t <= 1.0 and value < best:
                    best, first, second, u, v = value, i, j, s, t
    kept = 1 + (u > 0.0) + (v > 0.0)
    for k in range(corners.shape[1]):
        x, y, z = corners[new, k], corners[first, k], corners[second, k]
        corners[4, k] = x + u * (y - x) + v * (z - x)
        corners[0, k], corners[1, k], corners[2, k] = x, y, z
    return kept


@compiled_once
def _solve_convex(tables: Tables, work: Work) -> tuple[int, float]:
    """Set X to the optimum of the columns that are not shut. Returns the status and the cost.

    A quadratic cost is met by simplicial decomposition: its optimum is a mix of the optima of a
    few linear programs, each under the slopes at the best mix so far.
    """
    settings, columns, corners = tables.settings[0], work.columns, work.corners
    a, b, n, count, fixed = settings.a, settings.b, len(work.data), 0, 0.0
    for j in range(n):
        fixed += work.data[j, PRICE] * columns[LOWER, j]
    if a >= 0:
        columns[SLOPE, a] = columns[SLOPE, b] = 0.0
    for _ in range(_ROUNDS):
        status, linear = _solve_linear(tables, work)
        if status != SOLVED or a < 0:
            return status, fixed + linear
        moved = columns[SLOPE, a] * (corners[4, a] - columns[X, a]) + corners[4, n] - linear
        moved += columns[SLOPE, b] * (corners[4, b] - columns[X, b])
        if count and moved <= 0.1 * settings.tie * settings.unit_mw + 1e-14 * abs(linear):
            break
        for j in range(n):
            corners[count, j] = columns[X, j]
        corners[count, n] = linear
        count = _best_mix(settings, corners, count + 1)
        columns[SLOPE, a] = 2.0 * settings.aa * corners[4, a] + settings.ab * corners[4, b]
        columns[SLOPE, b] = 2.0 * settings.bb * corners[4, b] + settings.ab * corners[4, a]
    for j in range(n):
        columns[X, j] = corners[4, j]
    return SOLVED, fixed + corners[4, n] + quadratic_cost(settings, corners[4, a], corners[4, b])


@compiled
def _shut(tables: Tables, work: Work, selling: int) -> int:
    """Shut one side of each connection whose export earns more than its import pays.

    The bits of `selling` say which of them may sell. Returns how many there are.
    """
    count = 0
    for k in range(len(tables.links)):
        bought, sold = tables.links[k].bought, tables.links[k].sold
        if sold >= 0:
            both_pay = work.data[bought, PRICE] + work.data[sold, PRICE] < 0.0
            sells = (selling >> count) & 1 == 1
            work.columns[SHUT, bought] = both_pay and sells
            work.columns[SHUT, sold] = both_pay and not sells
            count += both_pay
    return count


@compiled_once
def solve(tables: Tables, work: Work) -> tuple[int, float]:
    """Set X to the optimum. Returns the status, and an hour's cost with that of the pieces.

    Where buying and selling at once would pay, each is tried alone, and the cheaper is taken.
    """
    choices = 1 << _shut(tables, work, 0)
    best, least = 0, np.inf
    for selling in range(choices if choices > 1 else 0):
        _shut(tables, work, selling)
        status, cost = _solve_convex(tables, work)
        if status == SOLVED and cost < least:
            best, least = selling, cost
    if choices > 1:
        _shut(tables, work, best)
    return _solve_convex(tables, work)
