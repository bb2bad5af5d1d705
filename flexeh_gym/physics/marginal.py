"""The marginal costs of power and heat at a period's cheapest dispatch.

They are the duals of the two balances. No feasible move of a device may lower the cost, which
confines the pair of duals to half-planes. A carrier's marginal cost is its highest feasible dual.
"""

import numpy as np

from flexeh_gym.physics.chp import coefficients, fuel_slopes
from flexeh_gym.physics.compiler import Case, compiled
from flexeh_gym.physics.merit import least, slope_at
from flexeh_gym.physics.records import Record
from flexeh_gym.physics.supply import heat_merit, power_merit

# Rows that are not for a vertex of the CHP: two for each merit order and for the heat pump.
OTHER_PLANES = 6


@compiled
def _set(planes: np.ndarray, row: int, power: float, heat: float, limit: float) -> None:
    planes[row, 0], planes[row, 1], planes[row, 2] = power, heat, limit


@compiled
def _highest(planes: np.ndarray, axis: int) -> float:
    """The highest price of one carrier, by eliminating the other from each pair of planes."""
    best = np.inf
    for i in range(len(planes)):
        own, other, limit = planes[i, axis], planes[i, 1 - axis], planes[i, 2]
        if other == 0.0 and own > 0.0:
            best = least(best, limit / own)
        for j in range(len(planes) if other > 0.0 else 0):
            against = -planes[j, 1 - axis]
            factor = own * against + planes[j, axis] * other
            if against > 0.0 and factor > 1e-6:
                best = least(best, (limit * against + planes[j, 2] * other) / factor)
    return best


@compiled
def set_marginal_costs(
    plant: Record, edges: np.ndarray, x: Record, i: int, planes: np.ndarray, extended: Case
) -> None:
    """Set lane `i`'s marginal costs after `choose_converters` with storage. `planes` is scratch."""
    near, q, p = 0.02 * plant.rounding_mw, x.chp_heat[i], x.chp_power[i]
    power, heat = x.power_demand[i] - p, x.heat_demand[i] - q
    pm, hm = power_merit(plant, x, i, extended, True), heat_merit(plant, x, i, extended, True)
    _set(planes, 0, 1.0, 0.0, slope_at(power + near, pm))
    _set(planes, 1, -1.0, 0.0, -slope_at(power - near, pm))
    _set(planes, 2, 0.0, 1.0, slope_at(heat + near, hm))
    _set(planes, 3, 0.0, -1.0, -slope_at(heat - near, hm))
    up, down = x.heat_pump_power[i] < plant.heat_pump_mw - near, x.heat_pump_power[i] > near
    _set(planes, 4, -1.0 * up, x.cop[i] * up, 0.0)
    _set(planes, 5, 1.0 * down, -x.cop[i] * down, 0.0)
    per_heat, per_power = fuel_slopes(q, p, coefficients(plant, plant.ridge))
    for k in range(len(edges)):
        dq, dp = edges[k, 0] - q, edges[k, 1] - p
        length = abs(dq) + abs(dp)
        scale = x.chp_on[i] / length if length > near else 0.0
        _set(
            planes,
            OTHER_PLANES + k,
            dp * scale,
            dq * scale,
            (per_power * dp + per_heat * dq) * scale,
        )
    x.marginal_power[i], x.marginal_heat[i] = _highest(planes, 0), _highest(planes, 1)
