"""The hub as a cvxpy model: the form to read and change.

`program.py` holds the same model as matrices, and a test holds the two equal. Both are assembled
from the devices' statements. Power is in units of the hub's `unit_power_mw` and cost in units of
that × its `base_price`; solvers lose digits in MW.
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.statement import Given, Statement
from flexeh_gym.tasks.series import Conditions

__all__ = ["dispatch_problem", "solve"]

# Tight first; a solver that stalls short of that gets its own defaults.
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [{"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11}, {}],
    "ecos": [{"abstol": 1e-10, "reltol": 1e-10, "max_iters": 200}, {"max_iters": 200}],
}


def _quadratic(part: Statement, x: dict[str, Any]) -> Any:
    """A device's quadratic cost, summed over the periods."""
    names = [variable.name for variable in part.variables]
    matrix = np.array([[part.products.get((a, b), 0.0) for b in names] for a in names])
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return cp.sum_squares((vectors * np.sqrt(values.clip(0))).T @ cp.vstack([x[n] for n in names]))


def dispatch_problem(
    hub: Hub,
    conditions: Conditions,
    hours: float,
    shortage_price: float,
    levels_mwh: Any = None,
    on: Any = True,
) -> tuple[Any, float]:
    """Problem (18) with slacks, and the dollars that one unit of its objective stands for.

    `on` is the schedule of a CHP that switches. Its starts are no part of the objective.
    """
    unit, n = hub.unit_power_mw, len(conditions)
    starts = iter(hub.initial_levels_mwh if levels_mwh is None else levels_mwh)
    cost, power, heat, constraints = 0, 0, 0, []

    def each(given: Given) -> np.ndarray:
        return np.broadcast_to(given(conditions) if callable(given) else given, n)

    for part in hub.statements(shortage_price):
        x = {variable.name: cp.Variable(n, name=variable.name) for variable in part.variables}
        running = each(on if part.switch else 1.0)
        cost += part.fixed_per_hour * running.sum() / unit
        for variable in part.variables:
            value, high = x[variable.name], each(variable.high)
            constraints += (
                [value >= running * variable.low / unit] if variable.low > -np.inf else []
            )
            constraints += [value <= running * high / unit] if np.isfinite(high).all() else []
            cost += each(variable.cost) @ value
            power += cp.multiply(each(variable.power), value)
            heat += cp.multiply(each(variable.heat), value)
        for limit in part.limits:
            total = sum(factor * x[name] for name, factor in limit.terms.items())
            constraints.append(total <= running * limit.limit / unit)
        if part.products:
            cost += unit * _quadratic(part, x)
        if stock := part.stock:
            floor = next(v.low for v in part.variables if v.name == stock.level) / unit
            level, inflow = x[stock.level], sum(k * x[name] for name, k in stock.inflow.items())
            before = cp.hstack([np.array([next(starts) / unit]), level])[:-1]
            kept = floor + (1 - stock.loss_per_hour) ** hours * (before - floor)
            constraints.append(level == kept + hours * inflow)
            if stock.final_price:
                cost += stock.final_price / hours * cp.pos(stock.final_mwh / unit - level[-1])
    constraints += [power == conditions.power_load / unit, heat == conditions.heat_load / unit]
    return cp.Problem(
        cp.Minimize(cost / hub.base_price), constraints
    ), hours * unit * hub.base_price


def solve(problem: Any, solver: str = "clarabel") -> bool:
    """Solve to optimality and return True, or return False if the problem is infeasible."""
    outcomes = []
    for options in _ATTEMPTS[solver]:
        try:
            with warnings.catch_warnings():
                # The status is checked below, which is stricter than cvxpy's warning.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=solver.upper(), warm_start=False, **options)
        except cp.SolverError as error:
            outcomes.append(str(error))
            continue
        if problem.status == cp.OPTIMAL:
            return True
        outcomes.append(problem.status)
    if cp.INFEASIBLE in outcomes:
        return False
    raise SolverError(f"{solver} reached no optimum: {'; '.join(outcomes)}.")
