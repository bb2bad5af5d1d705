"""A bounded dual simplex on a dense tableau, for programs of a few rows.

It minimises cost'x subject to Ax + s = right and 0 ≤ x ≤ width. The slack s is 0 in the first
rows, and at least 0 in the others. Every solve starts cold, so ties always break the same way.

It works in these fields of a record `lp`:

- `tableau` is the matrix, which a solve overwrites.
- Each column outside the basis has its reduced `cost`, its `width`, and the `side` to which it can
  move: 1 from its lower bound, -1 from its upper, and 0 if it is fixed. `value` takes the solution.
- Each row has its `right` side, and the value and the `ceiling` of its `basic` variable. `dual`
  takes the derivative of the optimum with respect to the right side.
- `column_owner` and `row_owner` say which variable each holds. The slack of row i is -1 - i.
"""

import numpy as np

from flexeh_gym.physics.compiler import compiled, compiled_once
from flexeh_gym.physics.merit import clip, most
from flexeh_gym.physics.records import Record

SOLVED, INFEASIBLE, STALLED = range(3)
_PIVOT = 1e-9


@compiled
def _most_infeasible(lp: Record, m: int, tolerance: float) -> tuple[int, float]:
    """The row whose basic variable is furthest out of its bounds, and its signed distance."""
    row, excess, worst = -1, 0.0, tolerance
    for i in range(m):
        value = lp.basic[i]
        over = value if value < 0.0 else most(value - lp.ceiling[i], 0.0)
        if abs(over) > worst:
            row, excess, worst = i, over, abs(over)
    return row, excess


@compiled
def _entering(lp: Record, n: int, row: int, excess: float, tolerance: float) -> int:
    """The ratio test. Columns too narrow to make the row feasible flip to their other bound."""
    a, side, ratio, candidates = lp.tableau, lp.side, lp.ratio, lp.candidates
    sign, left, count = 1.0 if excess > 0.0 else -1.0, abs(excess), 0
    for j in range(n):
        candidates[count] = j
        count += a[row, j] * side[j] * sign > _PIVOT
    for k in range(count):
        own = candidates[k]
        ratio[k] = most(lp.cost[own] * side[own], 0.0) / abs(a[row, own])
    for _ in range(count):
        best, lowest = 0, np.inf
        for k in range(count):
            best, lowest = (k, ratio[k]) if ratio[k] < lowest else (best, lowest)
        own = candidates[best]
        left -= abs(a[row, own]) * lp.width[own]
        if left <= tolerance:
            return int(own)
        side[own], ratio[best] = -side[own], np.inf
    return -1


@compiled
def _pivot(lp: Record, m: int, n: int, row: int, column: int, above: bool) -> None:
    """Swap a basic variable for a column's. It leaves the basis at the bound that it violated."""
    a, cost, right = lp.tableau, lp.cost, lp.right
    inverse, price = 1.0 / a[row, column], cost[column]
    for j in range(n):
        a[row, j] *= inverse
        cost[j] -= price * a[row, j]
    right[row] *= inverse
    for i in range(m):
        factor = a[i, column]
        if i != row and factor != 0.0:
            for j in range(n):
                a[i, j] -= factor * a[row, j]
            a[i, column] = -factor * inverse
            right[i] -= factor * right[row]
    a[row, column], cost[column] = inverse, -price * inverse
    lp.column_owner[column], lp.row_owner[row] = lp.row_owner[row], lp.column_owner[column]
    lp.width[column], lp.ceiling[row] = lp.ceiling[row], lp.width[column]
    side = -1.0 if above else 1.0
    lp.side[column] = 0.0 if lp.width[column] == 0.0 else side


@compiled
def _read_off(lp: Record, m: int, n: int) -> None:
    for i in range(m):
        lp.dual[i] = 0.0
        if lp.row_owner[i] >= 0:
            lp.value[lp.row_owner[i]] = clip(lp.basic[i], 0.0, lp.ceiling[i])
    for j in range(n):
        owner = lp.column_owner[j]
        if owner >= 0:
            lp.value[owner] = lp.width[j] if lp.side[j] < 0.0 else 0.0
        else:
            lp.dual[-1 - owner] = -lp.cost[j]


@compiled_once
def dual_simplex(lp: Record, equalities: int, m: int, n: int, tolerance: float) -> int:
    """Solve the program in the first `m` rows and `n` columns, to `tolerance` in each row.

    A column with a negative cost must have a finite width.
    """
    a, side, raised = lp.tableau, lp.side, lp.candidates
    for j in range(n):
        lp.column_owner[j], side[j] = j, -1.0 if lp.cost[j] < 0.0 else 1.0
    for i in range(m):
        lp.row_owner[i], lp.ceiling[i] = -1 - i, 0.0 if i < equalities else np.inf
    for _ in range(50 * (m + n)):
        # Recomputing the basic values drops the rounding error of a huge bound that was left.
        count = 0
        for j in range(n):
            raised[count] = j
            count += side[j] < 0.0
        for i in range(m):
            value = lp.right[i]
            for k in range(count):
                value -= a[i, raised[k]] * lp.width[raised[k]]
            lp.basic[i] = value
        row, excess = _most_infeasible(lp, m, tolerance)
        if row < 0:
            _read_off(lp, m, n)
            return SOLVED
        column = _entering(lp, n, row, excess, tolerance)
        if column < 0:
            return INFEASIBLE
        _pivot(lp, m, n, row, column, excess > 0.0)
    return STALLED
