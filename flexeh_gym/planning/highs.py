"""Running HiGHS on a linear or mixed-integer program, in a way that survives forks and Ctrl-C."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np

from flexeh_gym.errors import SolverError

_OWN = threading.local()
_STATUS = highspy.HighsModelStatus
# HiGHS reports kSolutionLimit when a search reaches its limit on nodes.
_SOLVED = (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit)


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


def in_own_thread(work: Callable[[], object], stop: Callable[[], object] | None = None) -> None:
    """Do `work`, which runs HiGHS, in a thread of its own. Ctrl-C calls `stop`.

    The calling thread stays free to see Ctrl-C. It also never gets a pool of HiGHS workers, on
    which a forked process would wait for ever. Nested calls reuse the same thread.
    """
    if getattr(_OWN, "thread", False):
        work()
        return
    done, errors = threading.Event(), []

    def guarded() -> None:
        _OWN.thread = True
        try:
            work()
        except Exception as error:
            errors.append(error)
        finally:
            done.set()

    threading.Thread(target=guarded, daemon=True).start()
    try:
        while not done.wait(0.1):
            pass
    except BaseException:
        if stop:
            stop()
            done.wait(1.0)
        raise
    if errors:
        raise errors[0]


def run(solver: Any) -> np.ndarray:
    """Solve to optimality or to a limit, and return the columns' values."""
    in_own_thread(solver.run, lambda: solver.setOptionValue("time_limit", 0.0))
    if (status := solver.getModelStatus()) not in _SOLVED:
        raise SolverError(f"HiGHS reached no optimum: {solver.modelStatusToString(status)}.")
    return np.array(solver.getSolution().col_value)


def found_solution(solver: Any) -> bool:
    """Whether a run that may have met its time limit has a feasible solution."""
    return solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible


def ran_out_of_time(solver: Any) -> bool:
    """Whether the last run ended at its time limit."""
    return solver.getModelStatus() == _STATUS.kTimeLimit
