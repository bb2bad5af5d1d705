"""Any hub as a cvxpy model, on which to build a planner. It is made from a `Problem`."""

import warnings
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice
from flexeh_gym.errors import InputError, SolverError
from flexeh_gym.hub import Hub, HubState
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.formula import value_of
from flexeh_gym.hub.layout import Layout
from flexeh_gym.planning.cvx import ATTEMPTS, solve
from flexeh_gym.planning.either_or import runs_both_ways
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.problem import Plan, Problem
from flexeh_gym.planning.vectors import Vectors
from flexeh_gym.tasks.series import Conditions

__all__ = ["HubModel", "dispatch_problem", "solve"]

_RELAXED = (
    "This plan charges and discharges a store, or buys and sells, in one period, which the "
    "environment cannot. Its cost is only a lower bound. With linear costs, HiGHS forbids that."
)


class HubModel:
    """The least cost of some periods under known conditions, as a cvxpy problem to extend.

    `model[name]` is an expression with one value a period, under the name and in the unit that
    `info` has: any flow, level or switch, and `co2_t`. A peak is that of the whole billing period.

    It is the perfect-foresight problem, except that a ramp never justifies shedding load: a plan
    ramps down before a shortage. Stores pay for low final levels after the last period.

    Where a plan would charge and discharge a store, or buy and sell, in one period, `solve` forbids
    that with binary variables. That needs HiGHS and linear costs, so with a quadratic cost, or
    under Clarabel or ECOS, it warns instead.

    Args:
        site: A `Site` or a `Task`.
        conditions: A forecast or an episode's actual conditions, or a slice of either.
        state: The state before the first period. By default the hub's initial one.
        on: Fixed schedules by the unit's name, with 1 for on. Their minimum up and down times are
            not checked. The solver commits the other units.
        relax: Let binary variables lie anywhere from 0 to 1. The cost is then a lower bound.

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
        periods, needed = len(conditions), (*site.fields.series, *site.fields.billing)
        if missing := [name for name in needed if not hasattr(conditions, name)]:
            raise InputError(f"The conditions lack the series {missing[0]}, which this hub needs.")
        node = node_of(site)
        units = [unit.part.name for unit in node.switches]
        given = {units.index(choice("unit", name, units)): x for name, x in (on or {}).items()}
        if not periods or any(np.size(x) not in (1, periods) for x in given.values()):
            raise InputError(
                f"A model needs periods, and `on` one value for each of its {periods}."
            )
        problem = self._problem = Problem(node, (site.step_hours,) * periods, tangents=0)
        tree, mixed, state = problem.tree, problem.mixed, state or site.hub.initial_state
        self._conditions, self._relax, self._money = conditions, relax, tree.dollars
        vectors = self._vectors = Vectors(tree, conditions, state)
        whole = self._limit_ramps()
        cost, rows, (bottom, top), (lower, upper), offset = mixed.matrices(vectors, state)
        for k, unit in enumerate(node.switches):
            columns = mixed.on_columns[:, k]
            if k in given:
                lower[columns] = upper[columns] = vectors.may_run[unit] * given[k]
                top[mixed.hold_rows(k)] = np.inf
            else:
                whole = np.append(whole, columns)
        x = self._x = cp.Variable(len(cost), bounds=[lower, upper])
        equal, limited = bottom == top, (bottom < top) & np.isfinite(top)
        self.constraints: list[Any] = [rows[equal] @ x == top[equal]]
        if limited.any():
            self.constraints.append(rows[limited] @ x <= top[limited])
        if len(whole) and not relax:
            self.constraints.append(x[whole] == cp.Variable(len(whole), boolean=True))
        self.cost: Any = tree.dollars * (cost @ x + offset)
        starts = mixed.on_columns.ravel() + mixed.on_columns.size
        self._starts = cost[starts] @ x[starts] if len(starts) else 0.0
        if len(mixed.roots):
            self.cost += tree.dollars * cp.sum_squares(tree.each(mixed.roots) @ x[: tree.width])
        self._values = self._named(site.step_hours)

    def _limit_ramps(self) -> np.ndarray:
        """Let only the initial input force later ones. Returns the ramps' remaining binary columns.

        Letting a later input do so would take a binary variable in every period.
        """
        tree, vectors, whole = self._problem.tree, self._vectors, np.zeros(0, int)
        for unit in tree.node.ramps:
            first, name = unit.columns[0], unit.part.name
            derated, forced = tree.node.columns(f"{name}:derated", f"{name}:forced")
            ramp = float(unit.part.ramp_mw_per_hour or 0) / tree.node.unit_mw
            falling = vectors.start[first] - ramp * tree.hours.cumsum()
            vectors.upper[:, forced] = (falling - tree.node.lower[first]).clip(0)
            sudden = vectors.upper[:, derated] > 0
            whole = np.append(whole, tree.places(f"{name}:derated")[sudden, 0])
        return whole

    def _column(self, name: str) -> Any:
        return self._x[self._problem.tree.places(name)[:, 0]]

    def _named(self, hours: float) -> dict[str, Any]:
        """The expressions under the names that `info` has."""
        tree, node, day = self._problem.tree, self._problem.node, self._conditions
        named = {name: node.unit_mw * self._column(name) for name in node.names if ":" not in name}
        for kind in "unserved", "dumped":
            named |= {f"{kind}_{c}": named.pop(f"{c}_{kind}") for c in node.carriers}
        for peak in node.peak_names:
            resets = getattr(day, billing_series(peak)[2])
            ends = np.flatnonzero(np.append(resets[1:], 1))
            named[peak] = named[peak][ends[np.searchsorted(ends, np.arange(tree.count))]]
        for unit in node.units:
            on = cp.Constant(self._vectors.may_run[unit].astype(float))
            if unit.switch >= 0:
                on = self._x[self._problem.mixed.on_columns[:, unit.switch]]
            named[f"{unit.part.name}_on"] = on
        emitted = cp.Constant(np.zeros(tree.count))
        for part in node.hub.parts:
            if part.stock:
                fills, empties = part.stock.inflow
                named[f"{part.name}_power"] = named[fills] - named[empties]
            for variable in (v for v in part.variables if not v.slack):
                emitted += cp.multiply(value_of(variable.co2, day), named[variable.name])
                for carrier, factor in list(variable.flows.items())[1:]:
                    output = cp.multiply(value_of(factor, day), named[variable.name])
                    if idle := part.while_on.get(carrier):
                        output += cp.multiply(value_of(idle, day), named[f"{part.name}_on"])
                    named[f"{part.name}_{carrier}"] = output
        return named | {"co2_t": hours * emitted}

    def __getitem__(self, name: str) -> Any:
        return self._values[choice("field of the model", name, self._values)]

    def solve(self, solver: str | None = None) -> float:
        """Minimise `cost` and return it. Every expression then has a `value`.

        `solver` is "clarabel", "ecos" or "highs". By default it is HiGHS if the model has
        binary variables, and otherwise Clarabel.
        """
        value = self._solve(solver, [])
        if self._relax or not self._runs_both_ways():
            return value
        if solver in (None, "highs") and self.cost.is_pwl():
            return self._solve("highs", self._either_or())
        warnings.warn(_RELAXED, RuntimeWarning, stacklevel=2)
        return value

    def _plan(self) -> Plan:
        tree, x = self._problem.tree, self._x.value
        columns = x[: tree.count * tree.node.width].reshape(tree.count, -1)
        on = x[self._problem.mixed.on_columns] > 0.5
        return Plan(float(self.cost.value), columns, on, tree, self._conditions)

    def _runs_both_ways(self) -> bool:
        node, columns = self._problem.node, self._plan().columns
        broken = (self._vectors.gains(p) & runs_both_ways(node, p, columns) for p in node.pairs)
        return any(periods.any() for periods in broken)

    def _either_or(self) -> list[Any]:
        """The constraints that give each store and each connection one direction a period."""
        node, constraints = self._problem.node, []
        for pair in node.pairs:
            inwards = cp.Variable(len(self._conditions), boolean=True)
            for column, allowed in (pair.inwards, inwards), (pair.outwards, 1 - inwards):
                most = cp.multiply(self._vectors.upper[:, column], allowed)
                constraints.append(self._column(node.names[column]) <= most)
        return constraints

    def _solve(self, solver: str | None, more: list[Any]) -> float:
        problem = cp.Problem(cp.Minimize(self.cost / self._money), self.constraints + more)
        whole = problem.is_mixed_integer()
        solver = choice("solver", solver or ("highs" if whole else "clarabel"), ATTEMPTS)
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
        if self.cost.value is None:
            raise InputError("The model has no plan yet: call solve() first.")
        return self._plan().actions


def dispatch_problem(
    hub: Hub,
    conditions: Conditions,
    hours: float,
    shortage_price: float,
    levels_mwh: Any = None,
    on: Any = True,
) -> tuple[Any, float]:
    """The paper's problem (18) with slacks, and the money that one unit of its objective is worth.

    `on` is the schedule of every unit that switches. Start costs are not in the objective.
    """
    prices = {"shortage_price": shortage_price, "unit_price": hub.unit_price(shortage_price)}
    site = SimpleNamespace(hub=hub, fields=Layout(hub), step_hours=hours, **prices)
    units = [unit.part.name for unit in node_of(site).switches]
    model = HubModel(site, conditions, hub.state(levels_mwh), on=dict.fromkeys(units, on))
    cost = model.cost / model._money - model._starts
    return cp.Problem(cp.Minimize(cost), model.constraints), model._money
