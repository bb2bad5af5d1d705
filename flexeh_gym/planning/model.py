"""The hub as a cvxpy model: the form to read and change.

`program.py` holds the same model as matrices, and a test holds the two equal. Power is in units
of the hub's base power and cost in units of base power × base price; solvers lose digits in MW.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.hub import Hub, Store
from flexeh_gym.tasks.series import Conditions

__all__ = ["StoreModel", "Trajectory", "dispatch_problem", "solve", "trajectory"]

# Tight first; a solver that stalls short of that gets its own defaults.
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [{"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11}, {}],
    "ecos": [{"abstol": 1e-10, "reltol": 1e-10, "max_iters": 200}, {"max_iters": 200}],
}


@dataclass(frozen=True)
class StoreModel:
    """A store's variables. `power` is the net charging power, `level` at each period's end."""

    charge: Any
    discharge: Any
    power: Any
    level: Any


@dataclass(frozen=True)
class Trajectory:
    """One course of all devices, with limits. `fuel` is the variable cost per hour, summed."""

    chp_power: Any
    chp_heat: Any
    boiler_heat: Any
    battery: StoreModel
    thermal: StoreModel
    fuel: Any
    constraints: list[Any]


def _store(store: Store, start: Any, n: int, hours: float, base: float) -> tuple[StoreModel, list]:
    """Equation (14)."""
    charge, discharge, level = (cp.Variable(n, nonneg=True) for _ in range(3))
    gain = hours * (store.charge_efficiency * charge - discharge / store.discharge_efficiency)
    constraints = [
        charge <= store.charge_mw / base,
        discharge <= store.discharge_mw / base,
        level <= store.capacity_mwh / base,
        level[0] == start + gain[0],
    ]
    if n > 1:
        constraints.append(level[1:] == level[:-1] + gain[1:])
    return StoreModel(charge, discharge, charge - discharge, level), constraints


def trajectory(hub: Hub, periods: int, hours: float, levels: Any) -> Trajectory:
    """Equations (1), (2) and (14), from the per-unit starting `levels` of battery and thermal."""
    base, chp = hub.base_power_mw, hub.chp
    weights = cp.Variable((periods, len(chp.vertices)), nonneg=True)
    point = weights @ (np.array(chp.vertices) / base)
    heat, power, boiler = point[:, 0], point[:, 1], cp.Variable(periods)
    battery, battery_limits = _store(hub.battery, levels[0], periods, hours, base)
    thermal, thermal_limits = _store(hub.thermal, levels[1], periods, hours, base)
    curvature = [[chp.heat_quadratic, chp.cross / 2], [chp.cross / 2, chp.power_quadratic]]
    values, vectors = np.linalg.eigh(curvature)
    root = vectors * np.sqrt(np.maximum(values, 0.0) * base / hub.base_price)
    linear = chp.power_linear * power + chp.heat_linear * heat + hub.boiler.cost_per_mwh * boiler
    constraints = [
        cp.sum(weights, axis=1) == 1,
        boiler >= hub.boiler.min_mw / base,
        boiler <= hub.boiler.max_mw / base,
        *battery_limits,
        *thermal_limits,
    ]
    fuel = cp.sum_squares(point @ root) + cp.sum(linear) / hub.base_price
    return Trajectory(power, heat, boiler, battery, thermal, fuel, constraints)


def dispatch_problem(
    hub: Hub, conditions: Conditions, hours: float, shortage_price: float, levels_mwh: Any = None
) -> tuple[Any, float]:
    """Problem (18) with slacks, and the dollars that one unit of its objective stands for."""
    base, n = hub.base_power_mw, len(conditions)
    levels = np.array(hub.initial_levels_mwh if levels_mwh is None else levels_mwh)
    x = trajectory(hub, n, hours, levels / base)
    grid, used = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
    unserved, dumped = cp.Variable((2, n), nonneg=True), cp.Variable((2, n), nonneg=True)
    constraints = [
        *x.constraints,
        grid <= hub.grid.import_mw / base,
        used <= conditions.renewable / base,
        x.chp_power + grid + used + unserved[0]
        == conditions.power_load / base + x.battery.power + dumped[0],
        x.chp_heat + x.boiler_heat + unserved[1]
        == conditions.heat_load / base + x.thermal.power + dumped[1],
    ]
    bought = conditions.price @ grid + shortage_price * cp.sum(unserved + dumped)
    cost = x.fuel + (bought + n * hub.fixed_per_hour / base) / hub.base_price
    return cp.Problem(cp.Minimize(cost), constraints), hours * base * hub.base_price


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
