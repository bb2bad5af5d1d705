"""The hub as a cvxpy model: the form to read and change.

`program.py` holds the same model as matrices, and a test holds the two equal. Both are assembled
from the devices' statements. Power is in units of the hub's `unit_power_mw` and cost in units of
that × a unit of price; solvers lose digits in MW.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.formula import Given
from flexeh_gym.hub.statement import Statement, Stock
from flexeh_gym.tasks.series import Conditions

__all__ = ["StoreModel", "Trajectory", "dispatch_problem", "solve", "trajectory"]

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


@dataclass(frozen=True)
class StoreModel:
    """A store's variables. `power` is the net charging power, `level` at each period's end."""

    charge: Any
    discharge: Any
    power: Any
    level: Any


@dataclass(frozen=True)
class Trajectory:
    """One course of the CHP, the boiler and the stores, with limits.

    `fuel` is their variable cost per hour, summed, with wear and the price of low final levels.
    """

    chp_power: Any
    chp_heat: Any
    boiler_heat: Any
    battery: StoreModel
    thermal: StoreModel
    fuel: Any
    constraints: list[Any]


class _Devices:
    """Statements repeated over periods: variables by name, limits, cost, and both balances."""

    def __init__(self, hub: Hub, periods: int, hours: float, conditions: Any = None) -> None:
        self._hub, self._periods, self._hours, self._conditions = hub, periods, hours, conditions
        self.x: dict[str, Any] = {}
        self.constraints: list[Any] = []
        self.cost: Any = 0
        self.power: Any = 0
        self.heat: Any = 0
        self.fixed = 0.0

    def _each(self, given: Given) -> np.ndarray:
        return np.broadcast_to(given(self._conditions) if callable(given) else given, self._periods)

    def add(self, parts: list[Statement], levels: Any, on: Any = True) -> "_Devices":
        """Add devices, whose stores start from the per-unit `levels`."""
        x, each, unit, stocks = self.x, self._each, self._hub.unit_power_mw, 0
        for part in parts:
            running = each(on if part.switch else 1.0)
            self.fixed += part.fixed_per_hour * running.sum() / unit
            for variable in part.variables:
                value = x[variable.name] = cp.Variable(self._periods, name=variable.name)
                if variable.low > -np.inf:
                    self.constraints.append(value >= running * variable.low / unit)
                if np.isfinite(high := each(variable.high)).all():
                    self.constraints.append(value <= running * high / unit)
                self.cost += each(variable.cost) @ value
                self.power += cp.multiply(each(variable.flows.get("power", 0.0)), value)
                self.heat += cp.multiply(each(variable.flows.get("heat", 0.0)), value)
            for limit in part.limits:
                total = sum(factor * x[name] for name, factor in limit.terms.items())
                self.constraints.append(total <= running * limit.limit / unit)
            if part.products:
                self.cost += unit * _quadratic(part, x)
            if part.stock:
                floor = next(v.low for v in part.variables if v.name == part.stock.level)
                self._carry(part.stock, floor / unit, levels[stocks])
                stocks += 1
        return self

    def _carry(self, stock: Stock, floor: float, start: Any) -> None:
        level, hours = self.x[stock.level], self._hours
        inflow = sum(factor * self.x[name] for name, factor in stock.inflow.items())
        before = cp.hstack([cp.reshape(start, (1,), order="C"), level])[:-1]
        kept = floor + (1 - stock.loss_per_hour) ** hours * (before - floor)
        self.constraints.append(level == kept + hours * inflow)
        if stock.final_price:
            short = cp.pos(stock.final_mwh / self._hub.unit_power_mw - level[-1])
            self.cost += stock.final_price / hours * short


def trajectory(hub: Hub, periods: int, hours: float, levels: Any) -> Trajectory:
    """Equations (1), (2) and (14) with the CHP on, from per-unit `levels` that may be variables."""
    parts = [part for part in hub.statements(0.0) if part.scheduled]
    devices = _Devices(hub, periods, hours).add(parts, levels)
    x = devices.x

    def store(name: str) -> StoreModel:
        charge, discharge = x[f"{name}_charge"], x[f"{name}_discharge"]
        return StoreModel(charge, discharge, charge - discharge, x[f"{name}_level"])

    return Trajectory(
        x["chp_power"],
        x["chp_heat"],
        x["boiler_heat"],
        store("battery"),
        store("thermal"),
        devices.cost / hub.base_price,
        devices.constraints,
    )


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
    unit = hub.unit_power_mw
    levels = np.array(hub.initial_levels_mwh if levels_mwh is None else levels_mwh) / unit
    devices = _Devices(hub, len(conditions), hours, conditions)
    devices.add(hub.statements(shortage_price), levels, on)
    constraints = [
        *devices.constraints,
        devices.power == conditions.power_load / unit,
        devices.heat == conditions.heat_load / unit,
        devices.x["power_unserved"] <= conditions.power_load.clip(0) / unit,
        devices.x["heat_unserved"] <= conditions.heat_load.clip(0) / unit,
    ]
    price = hub.unit_price(shortage_price)
    cost = (devices.cost + devices.fixed) / price
    return cp.Problem(cp.Minimize(cost), constraints), hours * unit * price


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
