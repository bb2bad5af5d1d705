"""Running HiGHS on a linear or mixed-integer program, safely beside forks and Ctrl-C."""

import threading
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from flexeh_gym.errors import SolverError

_SOLVED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)


def new_solver(
    cost: np.ndarray,
    rows: Any,
    row_bounds: tuple[np.ndarray, np.ndarray],
    bounds: tuple[np.ndarray, np.ndarray],
    offset: float = 0.0,
    options: Mapping[str, Any] | None = None,
) -> Any:
    """Create a HiGHS solver for min cost'x + offset, with bounds on x and on `rows` (CSR) @ x."""
    model, solver = highspy.HighsLp(), highspy.Highs()
    model.num_row_, model.num_col_ = rows.shape
    model.col_cost_, model.offset_ = cost, offset
    (model.col_lower_, model.col_upper_), (model.row_lower_, model.row_upper_) = bounds, row_bounds
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    for name, value in {"output_flag": False, "threads": 1, **(options or {})}.items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    return solver


def run(solver: Any) -> np.ndarray:
    """Solve to optimality or to the time limit, and return the columns' values.

    HiGHS runs in a thread of its own. That leaves this one free to see Ctrl-C, and keeps HiGHS
    from this thread's pool of workers, which a forked process would wait on for ever.
    """
    done = threading.Event()

    def solve() -> None:
        try:
            solver.run()
        finally:
            done.set()

    threading.Thread(target=solve, daemon=True).start()
    try:
        while not done.wait(0.1):
            pass
    except BaseException:
        solver.setOptionValue("time_limit", 0.0)
        done.wait(1.0)
        raise
    if (status := solver.getModelStatus()) not in _SOLVED:
        raise SolverError(f"HiGHS reached no optimum: {solver.modelStatusToString(status)}.")
    return np.array(solver.getSolution().col_value)


def found_solution(solver: Any) -> bool:
    """Whether a run that may have met its time limit has a feasible solution."""
    return solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
