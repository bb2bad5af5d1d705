"""Solving a cvxpy problem to a tight tolerance, and checking its status."""

import warnings
from functools import partial
from typing import Any

import cvxpy as cp

from flexeh_gym.errors import InputError, SolverError
from flexeh_gym.planning import highs

# Try tight tolerances first, and the solver's defaults if it stalls.
ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [{"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11}, {}],
    "ecos": [{"abstol": 1e-10, "reltol": 1e-10, "max_iters": 200}, {"max_iters": 200}],
    "highs": [{"mip_rel_gap": 1e-6, "threads": 1}],
}


def solve(problem: Any, solver: str = "clarabel") -> bool:
    """Solve to optimality and return True, or return False if the problem is infeasible."""
    if solver.upper() not in cp.installed_solvers():
        raise InputError(f'{solver} is not installed. The extra "ecos" brings ECOS.')
    outcomes = []
    for options in ATTEMPTS[solver]:
        try:
            with warnings.catch_warnings():
                # The status is checked below, which is stricter than cvxpy's warning.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                run = partial(problem.solve, solver=solver.upper(), warm_start=False, **options)
                if solver == "highs":
                    highs.in_own_thread(run)
                else:
                    run()
        except cp.SolverError as error:
            outcomes.append(str(error))
            continue
        if problem.status == cp.OPTIMAL:
            return True
        outcomes.append(problem.status)
    if cp.INFEASIBLE in outcomes:
        return False
    raise SolverError(f"{solver} reached no optimum: {'; '.join(outcomes)}.")
