"""A quadratic program that is solved many times: PIQP first, Clarabel if that fails."""

import threading
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import piqp
from scipy import sparse

from flexeh_gym.errors import SolverError

__all__ = ["QpSolution", "QuadraticProgram", "fallback_count"]

_TALLY = threading.local()


def fallback_count() -> int:
    """How often this thread has had to turn to the second solver."""
    return getattr(_TALLY, "count", 0)


def count_fallback() -> None:
    """Note one more turn to the second solver."""
    _TALLY.count = fallback_count() + 1


@dataclass(frozen=True, eq=False)
class QpSolution:
    """The optimum, its value, and the value's derivative by each equality's right-hand side."""

    x: np.ndarray
    value: float
    sensitivity: np.ndarray


class QuadraticProgram:
    """Minimise ½ x'Px + c'x subject to Ax = b, Gx ≤ h and lower ≤ x ≤ upper.

    The matrices are fixed, and may be dense or sparse. No solve depends on an earlier one.
    """

    def __init__(self, p: Any, a: Any, g: Any, tolerance: float = 1e-9) -> None:
        self._matrices = p, a, g
        self._tolerance = tolerance
        self._solver: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solver": None}

    def solve(
        self, c: np.ndarray, b: np.ndarray, h: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> QpSolution:
        """The optimum. Raises `SolverError` if neither solver reaches it."""
        found = self._solve_piqp(c, b, h, lower, upper)
        if found is None:
            count_fallback()
            found = self._solve_clarabel(c, b, h, lower, upper)
        return found

    def _solve_piqp(
        self, c: np.ndarray, b: np.ndarray, h: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> QpSolution | None:
        if self._solver is None:
            p, a, g = self._matrices
            solver = piqp.SparseSolver() if sparse.issparse(p) else piqp.DenseSolver()
            settings = solver.settings
            settings.eps_abs = settings.eps_duality_gap_abs = 10 * self._tolerance
            settings.eps_rel = settings.eps_duality_gap_rel = self._tolerance
            settings.max_iter = 80
            # The problems come scaled.
            settings.preconditioner_iter = 0
            solver.setup(p, c, a, b, g, None, h, lower, upper)
            self._solver = solver
        else:
            self._solver.update(c=c, b=b, h_u=h, x_l=lower, x_u=upper)
        if self._solver.solve() != piqp.PIQP_SOLVED:
            return None
        result = self._solver.result
        return QpSolution(np.array(result.x), result.info.primal_obj, -result.y)

    def _solve_clarabel(
        self, c: np.ndarray, b: np.ndarray, h: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> QpSolution:
        p, a, g = (sparse.csc_matrix(matrix) for matrix in self._matrices)
        eye = sparse.identity(len(c), format="csr")
        limits = np.concatenate([h, upper, -lower])
        finite = np.isfinite(limits)
        rows = sparse.vstack([a, sparse.vstack([g, eye, -eye], format="csr")[finite]], format="csc")
        cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(int(finite.sum()))]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        right = np.concatenate([b, limits[finite]])
        upper_half = sparse.triu(p, format="csc")
        result = clarabel.DefaultSolver(upper_half, c, rows, right, cones, settings).solve()
        if result.status != clarabel.SolverStatus.Solved:
            raise SolverError(f"PIQP reached no optimum, and Clarabel ended with {result.status}.")
        return QpSolution(np.array(result.x), result.obj_val, -np.array(result.z[: len(b)]))
