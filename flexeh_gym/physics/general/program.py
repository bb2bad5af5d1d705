"""Solving one period's program, as it is posed in the record `p`."""

import numpy as np

from flexeh_gym.physics.compiler import compiled, compiled_once
from flexeh_gym.physics.general.simplex import SOLVED, dual_simplex
from flexeh_gym.physics.records import Record

_ROUNDS = 60


@compiled
def add_piece(p: Record, column: int, size: float, cost: float) -> None:
    """Let `column` rise by up to `size` more, at `cost` per MWh."""
    if size > 0.0:
        piece = p.pieces[p.pieces_used]
        piece.column, piece.size, piece.cost = column, size, cost
        p.pieces_used += 1


@compiled
def _enter(p: Record, n: int, column: int, rank: int, size: float, cost: float) -> None:
    """Make a range of `column` the tableau's column `n`.

    Every flow but renewables gets a tiny cost that grows with its `rank`, so that ties break
    against needless flows.
    """
    tie = 0.0 if column == p.renewable else p.tie * (1.0 + 0.03 * rank)
    p.cost[n], p.width[n] = cost + p.slope[column] + tie, size
    p.origin[n], p.origin_price[n] = column, cost


@compiled
def _solve_linear(p: Record) -> tuple[int, float]:
    """Set `x` to the optimum under the present slopes. Returns the status and the added cost."""
    m, n, scale, right = p.rows_used, 0, p.unit_mw, p.right
    for i in range(m):
        right[i] = p.load[i]
        scale += abs(p.load[i])
    for j in range(p.columns_used):
        low = p.x[j] = p.lower[j]
        if low != 0.0:
            for i in range(m):
                right[i] -= p.entries[j, i] * low
        if p.upper[j] > low and not p.shut[j]:
            _enter(p, n, j, j, p.upper[j] - low, p.price[j])
            n += 1
    for k in range(p.pieces_used):
        piece = p.pieces[k]
        if not p.shut[piece.column]:
            _enter(p, n, piece.column, p.columns_used + k, piece.size, piece.cost)
            n += 1
    for i in range(m):
        for k in range(n):
            p.tableau[i, k] = p.entries[p.origin[k], i]
    status, total = dual_simplex(p, p.carriers_used, m, n, 1e-12 * scale), 0.0
    if status != SOLVED:
        return status, total
    for k in range(n):
        p.x[p.origin[k]] += p.value[k]
        total += p.value[k] * p.origin_price[k]
    return status, total


@compiled
def quadratic_cost(p: Record, a: float, b: float) -> float:
    """The quadratic part of an hour's cost."""
    return (p.aa * a + p.ab * b) * a + p.bb * b * b


@compiled_once
def _best_mix(p: Record, count: int) -> int:
    """Put the cheapest convex combination of the corners in the last row, and count those it uses.

    Only those are kept: the newest corner, and at most two others, since the quadratic cost has
    two variables.
    """
    a, b, n, corners, new = p.a, p.b, p.columns_used, p.corners, count - 1
    a0, b0, c0 = corners[new, a], corners[new, b], corners[new, n]
    slope_a = 2.0 * p.aa * a0 + p.ab * b0
    slope_b = 2.0 * p.bb * b0 + p.ab * a0
    best, first, second, u, v = 0.0, 0, 0, 0.0, 0.0
    for i in range(new):
        da, db = corners[i, a] - a0, corners[i, b] - b0
        rise, bend = (
            slope_a * da + slope_b * db + corners[i, n] - c0,
            quadratic_cost(p, da, db),
        )
        if rise >= 0.0:
            s = 0.0
        elif -rise >= 2.0 * bend:
            s = 1.0
        else:
            s = -rise / (2.0 * bend)
        if (rise + bend * s) * s < best:
            best, first, second, u, v = (rise + bend * s) * s, i, i, s, 0.0
        for j in range(i):
            ea, eb = corners[j, a] - a0, corners[j, b] - b0
            climb = slope_a * ea + slope_b * eb + corners[j, n] - c0
            curve = quadratic_cost(p, ea, eb)
            cross = quadratic_cost(p, da + ea, db + eb) - bend - curve
            determinant = 4.0 * bend * curve - cross * cross
            if determinant > 1e-13 * bend * curve:
                s = (cross * climb - 2.0 * curve * rise) / determinant
                t = (cross * rise - 2.0 * bend * climb) / determinant
                value = (rise + bend * s + cross * t) * s + (climb + curve * t) * t
                if s > 0.0 and t > 0.0 and s + t <= 1.0 and value < best:
                    best, first, second, u, v = value, i, j, s, t
    kept = 1 + (u > 0.0) + (v > 0.0)
    for k in range(n + 1):
        x, y, z = corners[new, k], corners[first, k], corners[second, k]
        corners[4, k] = x + u * (y - x) + v * (z - x)
        corners[0, k], corners[1, k], corners[2, k] = x, y, z
    return kept


@compiled_once
def _solve_convex(p: Record) -> tuple[int, float]:
    """Optimise the columns that are not shut. Returns the status and the cost above `lower`.

    A quadratic cost is handled by simplicial decomposition: its optimum is a convex combination of
    the optima of a few linear programs, each linearised at the best combination so far.
    """
    a, b, n, corners, count = p.a, p.b, p.columns_used, p.corners, 0
    if a >= 0:
        p.slope[a] = p.slope[b] = 0.0
    for _ in range(_ROUNDS):
        status, linear = _solve_linear(p)
        if status != SOLVED or a < 0:
            return status, linear
        moved = p.slope[a] * (corners[4, a] - p.x[a]) + corners[4, n] - linear
        moved += p.slope[b] * (corners[4, b] - p.x[b])
        if count and moved <= 0.1 * p.tie * p.unit_mw + 1e-14 * abs(linear):
            break
        for j in range(n):
            corners[count, j] = p.x[j]
        corners[count, n] = linear
        count = _best_mix(p, count + 1)
        p.slope[a] = 2.0 * p.aa * corners[4, a] + p.ab * corners[4, b]
        p.slope[b] = 2.0 * p.bb * corners[4, b] + p.ab * corners[4, a]
    for j in range(n):
        p.x[j] = corners[4, j]
    return SOLVED, corners[4, n] + quadratic_cost(p, corners[4, a], corners[4, b])


@compiled
def _shut(p: Record, selling: int) -> int:
    """Shut one side of each connection whose export earns more than its import pays.

    The bits of `selling` say which of them may sell. Returns how many there are.
    """
    count = 0
    for k in range(p.links_used):
        bought, sold = p.links[k].bought, p.links[k].sold
        if sold >= 0:
            both_pay = p.price[bought] + p.price[sold] < 0.0
            sells = (selling >> count) & 1 == 1
            p.shut[bought], p.shut[sold] = both_pay and sells, both_pay and not sells
            count += both_pay
    return count


@compiled_once
def solve(p: Record) -> bool:
    """Set `x` to the optimum, and say whether there is one.

    Where buying and selling at once would pay, each is tried alone, and the cheaper is taken.
    """
    choices = 1 << _shut(p, 0)
    if choices > 1:
        best, lowest = 0, np.inf
        for selling in range(choices):
            _shut(p, selling)
            status, cost = _solve_convex(p)
            if status == SOLVED and cost < lowest:
                best, lowest = selling, cost
        _shut(p, best)
    return _solve_convex(p)[0] == SOLVED
