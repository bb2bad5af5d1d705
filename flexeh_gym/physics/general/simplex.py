"""A bounded dual simplex on a dense tableau, for programs of a few rows.

It minimises cost'x subject to Ax + s = right and 0 ≤ x ≤ width. The slack s is 0 in the first
rows, and at least 0 in the others. Every solve starts cold, so ties always break the same way.
"""

from typing import NamedTuple

import numpy as np

from flexeh_gym.physics.compiler import compiled, compiled_once

SOLVED, INFEASIBLE, STALLED = range(3)
_PIVOT = 1e-9
# The rows of `Tableau.columns`, and of `Tableau.rows`.
COST, WIDTH, SIDE, RATIO, VALUE = range(5)
RIGHT, BASIC, CEILING, DUAL = range(4)


class Tableau(NamedTuple):
    """A linear program and the scratch arrays of its simplex tableau.

    Attributes:
        a: The matrix, which a solve overwrites.
        columns: For each column outside the basis its reduced COST, its WIDTH, and the SIDE to
            which it can move: 1 from its lower bound, -1 from its upper, and 0 if it is fixed.
            VALUE takes the solution.
        rows: For each row its RIGHT side, and the value and CEILING of its BASIC variable. DUAL
            takes the derivative of the optimum by the right side.
        owners: The variable in each column, then in each row; and scratch. The slack of row i is
            variable -1 - i.
    """

    a: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    owners: np.ndarray


@compiled
def _most_infeasible(rows: np.ndarray, m: int, tolerance: float) -> tuple[int, float]:
    """The row whose basic variable is furthest out of its bounds, and its signed distance."""
    row, excess, worst = -1, 0.0, tolerance
    for i in range(m):
        value = rows[BASIC, i]
        over = value if value < 0.0 else max(value - rows[CEILING, i], 0.0)
        if abs(over) > worst:
            row, excess, worst = i, over, abs(over)
    return row, excess


@compiled
def _entering(lp: Tableau, n: int, row: int, excess: float, tolerance: float) -> int:
    """The ratio test. Columns that are too narrow to mend the row flip to their other bound."""
    a, columns, _, owners = lp
    sign, left, count = 1.0 if excess > 0.0 else -1.0, abs(excess), 0
    for j in range(n):
        owners[2, count] = j
        count += a[row, j] * columns[SIDE, j] * sign > _PIVOT
    for k in range(count):
        j = owners[2, k]
        columns[RATIO, k] = max(columns[COST, j] * columns[SIDE, j], 0.0) / abs(a[row, j])
    for _ in range(count):
        best, lowest = 0, np.inf
        for k in range(count):
            best, lowest = (k, columns[RATIO, k]) if columns[RATIO, k] < lowest else (best, lowest)
        j = owners[2, best]
        left -= abs(a[row, j]) * columns[WIDTH, j]
        if left <= tolerance:
            return j
        columns[SIDE, j], columns[RATIO, best] = -columns[SIDE, j], np.inf
    return -1


@compiled
def _pivot(lp: Tableau, m: int, n: int, row: int, column: int, above: bool) -> None:
    """Swap a basic variable for a column's. It leaves at the bound that it had passed."""
    a, columns, rows, owners = lp
    inverse, price = 1.0 / a[row, column], columns[COST, column]
    a[row, column], columns[COST, column] = 1.0, 0.0
    for j in range(n):
        a[row, j] *= inverse
        columns[COST, j] -= price * a[row, j]
    rows[RIGHT, row] *= inverse
    for i in range(m):
        factor = a[i, column]
        if i != row and factor != 0.0:
            a[i, column] = 0.0
            for j in range(n):
                a[i, j] -= factor * a[row, j]
            rows[RIGHT, i] -= factor * rows[RIGHT, row]
    owners[0, column], owners[1, row] = owners[1, row], owners[0, column]
    columns[WIDTH, column], rows[CEILING, row] = rows[CEILING, row], columns[WIDTH, column]
    columns[SIDE, column] = 0.0 if columns[WIDTH, column] == 0.0 else -1.0 if above else 1.0


@compiled
def _read_off(lp: Tableau, m: int, n: int) -> None:
    _, columns, rows, owners = lp
    for i in range(m):
        rows[DUAL, i] = 0.0
        if owners[1, i] >= 0:
            columns[VALUE, owners[1, i]] = min(max(rows[BASIC, i], 0.0), rows[CEILING, i])
    for j in range(n):
        if owners[0, j] >= 0:
            columns[VALUE, owners[0, j]] = columns[WIDTH, j] if columns[SIDE, j] < 0.0 else 0.0
        else:
            rows[DUAL, -1 - owners[0, j]] = -columns[COST, j]


@compiled_once
def dual_simplex(lp: Tableau, equalities: int, m: int, n: int, tolerance: float) -> int:
    """Solve the program in the first `m` rows and `n` columns, to `tolerance` in each row.

    A column with a negative cost must have a finite width.
    """
    a, columns, rows, owners = lp
    for j in range(n):
        owners[0, j], columns[SIDE, j] = j, -1.0 if columns[COST, j] < 0.0 else 1.0
    for i in range(m):
        owners[1, i], rows[CEILING, i] = -1 - i, 0.0 if i < equalities else np.inf
    for _ in range(50 * (m + n)):
        # Worked out afresh, the basic values keep no rounding from a huge bound that was left.
        for i in range(m):
            rows[BASIC, i] = rows[RIGHT, i]
        for j in range(n):
            if columns[SIDE, j] < 0.0:
                for i in range(m):
                    rows[BASIC, i] -= a[i, j] * columns[WIDTH, j]
        row, excess = _most_infeasible(rows, m, tolerance)
        if row < 0:
            _read_off(lp, m, n)
            return SOLVED
        column = _entering(lp, n, row, excess, tolerance)
        if column < 0:
            return INFEASIBLE
        _pivot(lp, m, n, row, column, excess > 0.0)
    return STALLED
