"""The day-ahead problem (7) and Appendix B, in cvxpy."""

import threading
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from flexeh_gym.errors import InputError, SolverError
from flexeh_gym.hub import Hub
from flexeh_gym.planning.model import Trajectory, solve, trajectory
from flexeh_gym.planning.qp import count_fallback
from flexeh_gym.tasks.settings import EnvelopeSettings

# Per MW and period, against a reward of at most 1 for width.
BOUND_PENALTY = 10.0
# Above what a MW of heat can buy in power slack, so that heat goes unbalanced only if it must.
HEAT_PENALTY = 100.0
# The tie-break's weights in the paper's units; other hubs get the same weights in per-unit.
_TIE_COST = 0.001 * Hub().base_price
_TIE_SQUARES = 0.001 * 0.01 * Hub().base_power_mw
# Compiled problems are shared, and hold their parameters.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class _Model:
    problem: Any
    parameters: dict[str, Any]
    outputs: dict[str, Any]


def _pair(hub: Hub, periods: int, strict: bool) -> tuple[dict, list[Trajectory], dict, list]:
    """Both trajectories under (7b) and (7d) to (7h), each with a heat balance."""
    names = ("power_load", "heat_load", "low", "high")
    given = {name: cp.Parameter(periods) for name in names} | {"levels": cp.Parameter(2)}
    lower, upper = (trajectory(hub, periods, 24 / periods, given["levels"]) for _ in range(2))

    def both(get: Any) -> Any:
        return cp.vstack([get(lower), get(upper)])

    outputs = {
        "renewable": both(lambda x: given["power_load"] + x.battery.power - x.chp_power),
        "battery_power": both(lambda x: x.battery.power),
        "thermal_power": both(lambda x: x.thermal.power),
        "chp_power": both(lambda x: x.chp_power),
        "chp_heat": both(lambda x: x.chp_heat),
        "boiler_heat": both(lambda x: x.boiler_heat),
        "battery_level": both(lambda x: x.battery.level),
        "thermal_level": both(lambda x: x.thermal.level),
        "heat_slack": both(
            lambda x: given["heat_load"] + x.thermal.power - x.chp_heat - x.boiler_heat
        ),
    }
    constraints = [
        *lower.constraints,
        *upper.constraints,
        outputs["renewable"][1] >= outputs["renewable"][0],
        upper.battery.power >= lower.battery.power,
        upper.battery.level >= lower.battery.level,
        # The paper prints (7e) the other way round; its text and proof need this direction.
        upper.thermal.power <= lower.thermal.power,
        upper.thermal.level <= lower.thermal.level,
    ]
    if strict:
        constraints.append(outputs["heat_slack"] == 0)
    return given, [lower, upper], outputs, constraints


def _excess(given: dict, renewable: Any, alpha_high: Any, beta_high: Any) -> Any:
    """By how much each of the four bounds of (7c) is passed."""
    lower, upper = renewable[0], renewable[1]
    return cp.vstack(
        [given["low"] - lower, lower - alpha_high, beta_high - upper, upper - given["high"]]
    )


def _penalty(excess: Any, outputs: dict, constraints: list, strict: bool) -> Any:
    if strict:
        constraints.append(excess <= 0)
        return 0
    heat = cp.sum(cp.abs(outputs["heat_slack"]))
    return BOUND_PENALTY * cp.sum(cp.pos(excess)) + HEAT_PENALTY * heat


@lru_cache(maxsize=8)
def _envelope_model(hub: Hub, periods: int, settings: EnvelopeSettings) -> _Model:
    given, pair, outputs, constraints = _pair(hub, periods, settings.strict)
    given |= {"alpha_high": cp.Parameter(periods), "beta_high": cp.Parameter(periods)}
    excess = _excess(given, outputs["renewable"], given["alpha_high"], given["beta_high"])
    width = outputs["renewable"][1] - outputs["renewable"][0]
    omega = 0.4 if settings.omega is None else settings.omega * hub.base_power_mw
    flexibility = cp.sum(width) - omega * cp.sum_squares(width)
    objective = flexibility - _penalty(excess, outputs, constraints, settings.strict)
    for x in pair if settings.tie_break else ():
        flows = [x.battery.charge, x.battery.discharge, x.thermal.charge, x.thermal.discharge]
        objective -= _TIE_COST * 24 / periods * x.fuel
        objective -= _TIE_SQUARES * cp.sum_squares(cp.hstack(flows))
    outputs |= {"slack": cp.sum(cp.pos(excess), axis=0), "objective": flexibility}
    return _Model(cp.Problem(cp.Maximize(objective), constraints), given, outputs)


@lru_cache(maxsize=8)
def _band_model(hub: Hub, periods: int, strict: bool) -> _Model:
    """Appendix B: the widest band [α, β] that the envelope can cover."""
    given, _, outputs, constraints = _pair(hub, periods, strict)
    alpha, beta = cp.Variable(nonneg=True), cp.Variable()
    constraints += [alpha <= beta, beta <= 1]
    excess = _excess(given, outputs["renewable"], alpha * given["high"], beta * given["high"])
    objective = beta - alpha - _penalty(excess, outputs, constraints, strict)
    problem = cp.Problem(cp.Maximize(objective), constraints)
    return _Model(problem, given, {"alpha": alpha, "beta": beta})


def _solve_with(model: _Model, solver: str, strict: bool) -> None:
    if solve(model.problem, solver):
        return
    if strict:
        raise InputError(
            "The strict day-ahead problem is infeasible on this day: without the grid and "
            "curtailment, the hub cannot cover the band from alpha to beta. Use strict = false."
        )
    raise SolverError(f"{solver} called the elastic day-ahead problem infeasible.")


def _solved(model: _Model, values: dict[str, np.ndarray], settings: EnvelopeSettings) -> dict:
    with _LOCK:
        for name, parameter in model.parameters.items():
            parameter.value = values[name]
        try:
            _solve_with(model, settings.solver, settings.strict)
        except SolverError:
            count_fallback()
            _solve_with(model, "clarabel" if settings.solver == "ecos" else "ecos", settings.strict)
        return {name: np.array(output.value) for name, output in model.outputs.items()}


def solve_day_ahead(
    hub: Hub, inputs: dict[str, np.ndarray], settings: EnvelopeSettings
) -> dict[str, np.ndarray]:
    """The fields of an `Envelope`, from loads, the uncertainty envelope and the starting levels."""
    base, periods = hub.base_power_mw, len(inputs["high"])
    values = {name: value / base for name, value in inputs.items()}
    band: dict[str, Any] = {"alpha": np.array(settings.alpha), "beta": np.array(settings.beta)}
    if settings.alpha == "auto":
        values_from_zero = values | {"low": np.minimum(values["low"], 0.0)}
        band = _solved(_band_model(hub, periods, settings.strict), values_from_zero, settings)
    values |= {f"{name}_high": share * values["high"] for name, share in band.items()}
    model = _envelope_model(hub, periods, replace(settings, alpha=0.0, beta=0.0))
    return {name: value * base for name, value in _solved(model, values, settings).items()} | band
