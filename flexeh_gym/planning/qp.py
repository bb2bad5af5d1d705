"""A quadratic program that is solved many times: by one solver, and by another if that fails."""

import threading
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import piqp
from scipy import sparse

from flexeh_gym.errors import InputError, SolverError
from flexeh_gym.planning import highs

__all__ = ["InfeasibleError", "QpSolution", "QuadraticProgram", "fallback_count"]

_TALLY = threading.local()


def fallback_count() -> int:
    """How many solves in this thread have fallen back on the second solver."""
    return getattr(_TALLY, "count", 0)


def count_fallback() -> None:
    """Count one more fallback on the second solver."""
    _TALLY.count = fallback_count() + 1


class InfeasibleError(SolverError):
    """A solver proved that the constraints cannot all hold."""


@dataclass(frozen=True, eq=False)
class QpSolution:
    """The optimum, its value, and the value's derivative in each right-hand side: b, then h."""

    x: np.ndarray
    value: float
    sensitivity: np.ndarray


class QuadraticProgram:
    """Minimise ½ x'Px + c'x subject to Ax = b, Gx ≤ h and lower ≤ x ≤ upper.

    The matrices may be dense or sparse. No solve depends on an earlier one. `solver` is "piqp",
    "clarabel", "ecos", or where P is 0, "highs".
    """

    def __init__(
        self, p: Any, a: Any, g: Any, tolerance: float = 1e-9, solver: str = "piqp"
    ) -> None:
        self._matrices = p, a, g
        self._tolerance, self._first = tolerance, solver
        self._solver: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solver": None}

    def solve(
        self, c: np.ndarray, b: np.ndarray, h: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> QpSolution:
        """The optimum. Raises `SolverError` if no solver reaches it."""
        solvers = [self._first, "piqp" if self._first == "clarabel" else "clarabel"]
        failures: list[SolverError] = []
        for solver in solvers:
            try:
                return getattr(self, f"_solve_{solver}")(c, b, h, lower, upper)
            except SolverError as error:
                if isinstance(error, InfeasibleError) and not failures:
                    raise
                if not failures:
                    count_fallback()
                failures.append(error)
                # Many cuts that nearly coincide can stall both interior-point solvers.
                stalled = len(failures) == 2 and not isinstance(error, InfeasibleError)
                if stalled and "highs" not in solvers and not abs(self._matrices[0]).sum():
                    solvers.append("highs")
        causes = " ".join(map(str, failures))
        raise type(failures[-1])(f"No solver reached an optimum. {causes}")

    def _solve_piqp(
        self, c: np.ndarray, b: np.ndarray, h: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> QpSolution:
        if self._solver is None:
            p, a, g = self._matrices
            solver = piqp.SparseSolver() if sparse.issparse(p) else piqp.DenseSolver()
            settings = solver.settings
            settings.eps_abs = settings.eps_duality_gap_abs = 10 * self._tolerance
            settings.eps_rel = settings.eps_duality_gap_rel = self._tolerance
            settings.max_iter = 80
            # The problems are already scaled.
            settings.preconditioner_iter = 0
            solver.setup(p, c, a, b, g, None, h, lower, upper)
            self._solver = solver
        else:
            self._solver.update(c=c, b=b, h_u=h, x_l=lower, x_u=upper)
        # PIQP can report a feasible problem as infeasible, so this is no `InfeasibleError`.
        if (status := self._solver.solve()) != piqp.PIQP_SOLVED:
            raise SolverError(f"PIQP ended with {status.name}.")
        result = self._solver.result
        return QpSolution(
            np.array(result.x), result.info.primal_obj, -np.append(result.y, result.z_u)
        )

    def _solve_highs(
        self, c: np.ndarray, b: np.ndarray, h: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> QpSolution:
        sides = np.append(b, np.full(len(h), -np.inf)), np.append(b, h)
        accuracy = {f"{side}_feasibility_tolerance": self._tolerance for side in ("primal", "dual")}
        rows = sparse.vstack([sparse.csr_matrix(matrix) for matrix in self._matrices[1:]], "csr")
        solver = highs.new_solver(c, rows, sides, (lower, upper), options=accuracy)
        x = highs.run(solver)
        duals = np.array(solver.getSolution().row_dual)
        return QpSolution(x, solver.getObjectiveValue(), duals)

    def _inequalities(self, h: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[Any, Any]:
        """Gx ≤ h together with the finite bounds."""
        eye, limits = sparse.identity(len(lower), format="csr"), np.concatenate([h, upper, -lower])
        rows = sparse.vstack([sparse.csr_matrix(self._matrices[2]), eye, -eye], format="csr")
        return rows[np.isfinite(limits)], limits[np.isfinite(limits)]

    def _solve_clarabel(self, c: np.ndarray, b: np.ndarray, *bounds: np.ndarray) -> QpSolution:
        p, a = (sparse.csc_matrix(matrix) for matrix in self._matrices[:2])
        g, h = self._inequalities(*bounds)
        cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(len(h))]
        problem = sparse.triu(p, format="csc"), c, sparse.vstack([a, g], "csc"), np.append(b, h)
        # Try the tight tolerance first, and Clarabel's default if it stalls.
        for tolerance in sorted({min(self._tolerance, 1e-8), 1e-8}):
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = (
                False,
                tolerance,
                tolerance,
            )
            result = clarabel.DefaultSolver(*problem, cones, settings).solve()
            if result.status == clarabel.SolverStatus.Solved:
                duals = np.array(result.z[: len(b) + len(bounds[0])])
                return QpSolution(np.array(result.x), result.obj_val, -duals)
        infeasible = result.status == clarabel.SolverStatus.PrimalInfeasible
        raise (InfeasibleError if infeasible else SolverError)(
            f"Clarabel ended with {result.status}."
        )

    def _solve_ecos(self, c: np.ndarray, b: np.ndarray, *bounds: np.ndarray) -> QpSolution:
        # cvxpy turns the quadratic cost into the cone that ECOS needs. It takes a second to import.
        import cvxpy as cp

        from flexeh_gym.planning.cvx import solve

        if "ECOS" not in cp.installed_solvers():
            raise InputError('ECOS is not installed. Use "piqp", or install the extra "ecos".')
        (p, a, _), (g, h), x = self._matrices, self._inequalities(*bounds), cp.Variable(len(c))
        cost, balance = c @ x + cp.sum_squares(_root(sparse.csr_matrix(p)) @ x) / 2, a @ x == b
        problem = cp.Problem(cp.Minimize(cost), [balance, limits := g @ x <= h])
        if not solve(problem, "ecos"):
            raise InfeasibleError("ECOS found no feasible point.")
        duals = np.append(balance.dual_value, limits.dual_value[: len(bounds[0])])
        return QpSolution(x.value, problem.value, -duals)


def _root(p: Any) -> Any:
    """A sparse R with R'R = P, from the eigenvectors of each of P's independent blocks."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(p, directed=False)
    eye, rows = sparse.identity(len(labels), format="csr"), []
    for label in np.unique(labels[p.diagonal() > 0]):
        block = np.flatnonzero(labels == label)
        values, vectors = np.linalg.eigh(p[block][:, block].toarray())
        rows.append(sparse.csr_matrix((vectors * np.sqrt(values.clip(0))).T) @ eye[block])
    return sparse.vstack(rows) if rows else 0 * eye[:1]
