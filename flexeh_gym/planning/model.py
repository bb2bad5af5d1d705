"""Any hub as a cvxpy model, on which to build a planner.

`program.py` holds the same model as matrices, for speed, and tests hold the two equal.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice
from flexeh_gym.errors import InputError, SolverError
from flexeh_gym.hub import Hub, HubState
from flexeh_gym.hub.fields import Fields
from flexeh_gym.planning import highs
from flexeh_gym.planning.either_or import runs_both_ways
from flexeh_gym.planning.equations import Equations
from flexeh_gym.planning.links import allowances
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.tree import Tree
from flexeh_gym.planning.vectors import Vectors
from flexeh_gym.tasks.series import Conditions

__all__ = ["HubModel", "StoreModel", "Trajectory", "dispatch_problem", "solve", "trajectory"]

# Tight first; a solver that stalls short of that gets its own defaults.
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [{"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11}, {}],
    "ecos": [{"abstol": 1e-10, "reltol": 1e-10, "max_iters": 200}, {"max_iters": 200}],
    "highs": [{"mip_rel_gap": 1e-6, "threads": 1}],
}
_RELAXED = (
    "This plan charges and discharges a store, or buys and sells, in one period, which the "
    "environment cannot. Its cost is only a lower bound. With linear costs, HiGHS forbids that."
)


class HubModel:
    """The least cost of some periods under known conditions, as a cvxpy problem to extend.

    `model[name]` is an expression with one value a period, under the name and in the unit that
    `info` has: any flow, level or switch, and `co2_t`. A peak is that of the whole billing period.

    It is hindsight's problem, except that a ramp never justifies shedding load: a plan ramps down
    before a shortage. Stores pay for low final levels after the last period.

    Where a plan would charge and discharge a store, or buy and sell, in one period, `solve` forbids
    that with yes-or-no choices. A convex model cannot hold those, so with a quadratic cost, or
    under Clarabel or ECOS, it warns instead.

    Args:
        site: A `Site` or a `Task`.
        conditions: A forecast or an episode's actual conditions, or a slice of either.
        state: The state before the first period. By default the hub's initial one.
        on: Schedules by the unit's name, 1 for on, whose holds are not checked. The other units
            that switch are left to the solver.
        relax: Let yes-or-no choices lie anywhere from 0 to 1. The cost is then a lower bound.

    Attributes:
        cost: The money that the plan costs, starts and demand charges included. Add your own terms.
        constraints: A list to which you can add your own.
    """

    def __init__(
        self,
        site: Any,
        conditions: Conditions,
        state: HubState | None = None,
        *,
        on: Mapping[str, ArrayLike] | None = None,
        relax: bool = False,
    ) -> None:
        hub, periods, hours = site.hub, len(conditions), site.step_hours
        self._fields, self._conditions, unit = site.fields, conditions, site.fields.unit_mw
        needed = (*site.fields.series, *site.fields.billing)
        if missing := [name for name in needed if not hasattr(conditions, name)]:
            raise InputError(f"The conditions lack the series {missing[0]}, which this hub needs.")
        given = {choice("unit", name, hub.commitments): x for name, x in (on or {}).items()}
        if not periods or any(np.size(x) not in (1, periods) for x in given.values()):
            raise InputError(
                f"A model needs periods, and `on` one value for each of its {periods}."
            )
        state = state or hub.initial_state
        levels = dict(zip(hub.all_stores, np.divide(state.levels_mwh, unit), strict=True))
        devices = self._devices = Equations(site.fields, periods, hours, conditions, not relax)
        for part in hub.statements(site.shortage_price):
            if part.variables:
                devices.add(part, state, levels.get(part.name), given.get(part.name))
        self.constraints: list[Any] = devices.constraints
        for carrier in hub.carriers:
            load = devices.each(getattr(conditions, f"{carrier}_load", 0.0)) / unit
            self.constraints += [
                devices.supply[carrier] == load,
                devices.x[f"{carrier}_unserved"] <= load.clip(0) + devices.forced[carrier],
            ]
        self.cost: Any = hours * unit * (devices.cost + devices.fixed + devices.starts)
        self._site, self._state, self._relax = site, state, relax
        self._money = hours * unit * site.unit_price
        self._values = self._named(hub, hours)

    def _named(self, hub: Hub, hours: float) -> dict[str, Any]:
        devices, unit = self._devices, self._fields.unit_mw
        named = {name: unit * x for name, x in (devices.x | devices.peaks).items()}
        for name in hub.all_stores:
            named[f"{name}_power"] = named[f"{name}_charge"] - named[f"{name}_discharge"]
        for kind in "unserved", "dumped":
            named |= {f"{kind}_{c}": named.pop(f"{c}_{kind}") for c in hub.carriers}
        for name, converter in hub.converters.items():
            useful = named[f"{name}_input"] - converter.idle_mw * devices.on[name]
            for carrier, factor in converter.outputs.items():
                size = getattr(self._conditions, factor) if isinstance(factor, str) else factor
                named[f"{name}_{carrier}"] = cp.multiply(size, useful)
        if "heat_pump_power" in named:
            cop = getattr(self._conditions, "cop", None)
            cop = hub.heat_pump.cop if cop is None else cop
            named["heat_pump_heat"] = cp.multiply(cop, named["heat_pump_power"])
        units = (*hub.commitments, *hub.converters)
        named |= {f"{name}_on": cp.Constant(0) + devices.on[name] for name in units}
        return named | {"co2_t": hours * unit * devices.co2}

    def __getitem__(self, name: str) -> Any:
        return self._values[choice("field of the model", name, self._values)]

    def solve(self, solver: str | None = None) -> float:
        """Minimise `cost` and return it. Every expression then has a `value`.

        `solver` is "clarabel", "ecos" or "highs". By default it is HiGHS if the model has
        yes-or-no choices, and else Clarabel.
        """
        value = self._solve(solver, [])
        if self._relax or not self._runs_both_ways():
            return value
        if solver in (None, "highs") and self.cost.is_pwl():
            return self._solve("highs", self._either_or())
        warnings.warn(_RELAXED, RuntimeWarning, stacklevel=2)
        return value

    def _runs_both_ways(self) -> bool:
        node, x = self._vectors.tree.node, self._devices.x
        rest = np.zeros(len(self._conditions))
        columns = np.column_stack([x[name].value if name in x else rest for name in node.names])
        broken = (self._vectors.gains(p) & runs_both_ways(node, p, columns) for p in node.pairs)
        return any(periods.any() for periods in broken)

    @cached_property
    def _vectors(self) -> Vectors:
        tree = Tree(node_of(self._site), np.full(len(self._conditions), self._site.step_hours))
        return Vectors(tree, self._conditions, self._state)

    def _either_or(self) -> list[Any]:
        """The constraints that give each store and each connection one direction a period."""
        node, constraints = self._vectors.tree.node, []
        for pair in node.pairs:
            both = pair.inwards, pair.outwards
            inwards = cp.Variable(len(self._conditions), boolean=True)
            for column, allowed in zip(both, (inwards, 1 - inwards), strict=True):
                most = cp.multiply(self._vectors.upper[:, column], allowed)
                constraints.append(self._devices.x[node.names[column]] <= most)
        return constraints

    def _solve(self, solver: str | None, more: list[Any]) -> float:
        problem = cp.Problem(cp.Minimize(self.cost / self._money), self.constraints + more)
        whole = problem.is_mixed_integer()
        solver = choice("solver", solver or ("highs" if whole else "clarabel"), _ATTEMPTS)
        if whole and not (solver == "highs" and problem.objective.expr.is_pwl()):
            raise InputError(
                "This model has yes-or-no choices, which only HiGHS solves, and only with linear "
                "costs. Give the units' schedules as `on`, or set relax=True."
            )
        if not solve(problem, solver):
            raise SolverError("No plan meets the model's constraints.")
        return float(problem.value * self._money)

    def actions(self) -> np.ndarray:
        """The solved plan as `storage` actions, one row a period."""
        hub, periods = self._fields.hub, len(self._conditions)
        if self.cost.value is None:
            raise InputError("The model has no plan yet: call solve() first.")

        def columns(names: Any, ending: str) -> np.ndarray:
            return np.reshape([self[f"{name}_{ending}"].value for name in names], (-1, periods)).T

        peaks = {peak: self[peak].value for peak in hub.peaks}
        allowed = allowances(hub, np.arange(periods) - 1, peaks, self._conditions)
        stores, on = columns(hub.all_stores, "power"), columns(hub.commitments, "on") > 0.5
        return self._fields.action(stores, on, columns(hub.ramped, "input"), allowed)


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


def trajectory(hub: Hub, periods: int, hours: float, levels: Any) -> Trajectory:
    """Equations (1), (2) and (14) with the CHP on, from per-unit `levels` that may be variables."""
    devices, places = Equations(Fields(hub), periods, hours), list(hub.all_stores)
    for part in (part for part in hub.statements(0.0) if part.scheduled):
        level = levels[places.index(part.name)] if part.stock else None
        devices.add(part, hub.initial_state, level, on=1.0)
    x = devices.x

    def store(name: str) -> StoreModel:
        charge, discharge = x[f"{name}_charge"], x[f"{name}_discharge"]
        return StoreModel(charge, discharge, charge - discharge, x[f"{name}_level"])

    generators = x["chp_power"], x["chp_heat"], x["boiler_heat"]
    fuel = devices.cost / hub.base_price
    return Trajectory(*generators, store("battery"), store("thermal"), fuel, devices.constraints)


def dispatch_problem(
    hub: Hub,
    conditions: Conditions,
    hours: float,
    shortage_price: float,
    levels_mwh: Any = None,
    on: Any = True,
) -> tuple[Any, float]:
    """Problem (18) with slacks, and the money that one unit of its objective stands for.

    `on` is the schedule of every unit that switches. Its starts are no part of the objective.
    """
    prices = {"shortage_price": shortage_price, "unit_price": hub.unit_price(shortage_price)}
    site = SimpleNamespace(hub=hub, fields=Fields(hub), step_hours=hours, **prices)
    model = HubModel(site, conditions, hub.state(levels_mwh), on=dict.fromkeys(hub.commitments, on))
    cost = (model._devices.cost + model._devices.fixed) / site.unit_price
    return cp.Problem(cp.Minimize(cost), model.constraints), model._money


def solve(problem: Any, solver: str = "clarabel") -> bool:
    """Solve to optimality and return True, or return False if the problem is infeasible."""
    if solver.upper() not in cp.installed_solvers():
        raise InputError(f'{solver} is not installed. The extra "ecos" brings ECOS.')
    outcomes = []
    for options in _ATTEMPTS[solver]:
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
