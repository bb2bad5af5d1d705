"""The heat pump's cheapest power.

The period's cost is convex in that power, so the best is the unconstrained optimum, clipped.
Without limits, power converts to heat at the COP, and the two merit orders merge into one.
"""

import numpy as np

from flexeh_gym.physics.chp import (
    along_edge,
    coefficients,
    fuel_cost,
    keep_if_better,
    rule_out_outside,
)
from flexeh_gym.physics.compiler import Case, compiled, put
from flexeh_gym.physics.merit import (
    Merit,
    Piece,
    clip,
    cover,
    fill,
    least,
    merit_cost,
    merit_order,
)
from flexeh_gym.physics.records import Record
from flexeh_gym.physics.supply import heat_merit, power_merit


@compiled
def _as_power(merit: Merit, cop: float, shortage: float) -> tuple[float, tuple[Piece, ...]]:
    """A merit order's start and pieces in MW of power. One priced beyond `shortage` is fixed."""
    start, _, pieces, _ = merit
    per_cop = 1.0 / cop
    for j in range(len(pieces)):
        slope, width = pieces[j][0] * cop, pieces[j][1]
        start += width if slope < -shortage else 0.0
        kept = width * per_cop if abs(slope) <= shortage else 0.0
        pieces = put(pieces, j, (clip(slope, -shortage, shortage), kept, 0.0))
    return start * per_cop, pieces


@compiled
def _joint_merit(plant: Record, x: Record, i: int, extended: Case, storage: Case) -> Merit:
    """Both merit orders as one. Export and renewables come before heat, so they win ties."""
    shortage = plant.shortage_price * least(x.cop[i], 1.0)
    start, power = _as_power(power_merit(plant, x, i, extended, storage), 1.0, shortage)
    more, heat = _as_power(heat_merit(plant, x, i, extended, storage), x.cop[i], shortage)
    return merit_order(start + more, power[:2] + heat + power[2:], shortage)


@compiled
def choose_heat_pump(
    plant: Record, edges: np.ndarray, x: Record, n: int, extended: Case, storage: Case
) -> None:
    """Set the heat pump's flows, and adjust the demands for them. Overwrites the CHP's point."""
    cost = coefficients(plant, plant.ridge)
    a, b, c, d, e = cost
    per_det = 1.0 / (4.0 * a * c - e * e)
    for i in range(n):
        merit, w = _joint_merit(plant, x, i, extended, storage), 1.0 / x.cop[i]
        demand = x.power_demand[i] + w * x.heat_demand[i]
        # Without limits, the CHP supplies `give` MW more of p + w q for each $/MWh.
        curvature = 2.0 * (a * w * w + c - e * w)
        at_zero = (e * d - 2.0 * c * b + w * (e * b - 2.0 * a * d)) * per_det
        left = cover(demand - at_zero, curvature * per_det, merit)
        q = ((2.0 * a * w - e) * (demand - left) + b * w - d) / curvature
        p = demand - left - w * q
        x.chp_heat[i], x.chp_power[i] = q, p
        x.cost[i] = fuel_cost(q, p, cost) + merit_cost(left, merit)
    rule_out_outside(edges, x, n)
    for k in range(len(edges)):
        q0, p0, dq, dp = edge = (edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3])
        rise, give = along_edge(cost, edge)
        for i in range(n):
            merit, w = _joint_merit(plant, x, i, extended, storage), 1.0 / x.cop[i]
            wanted, step = x.power_demand[i] - p0 + w * (x.heat_demand[i] - q0), dp + w * dq
            flat = abs(step) <= 1e-8 * (abs(dp) + abs(dq))
            left = cover(wanted + step * rise * give, step * step * give, merit)
            t = clip(-rise * give if flat else (wanted - left) / step, 0.0, 1.0)
            q, p = q0 + t * dq, p0 + t * dp
            keep_if_better(x, i, q, p, fuel_cost(q, p, cost) + merit_cost(wanted - t * step, merit))
    for i in range(n):
        merit, w = _joint_merit(plant, x, i, extended, storage), 1.0 / x.cop[i]
        heat = w * (x.heat_demand[i] - x.chp_on[i] * x.chp_heat[i])
        left = x.power_demand[i] - x.chp_on[i] * x.chp_power[i] + heat
        # Shortage and surplus fall on the carrier on which they are smaller.
        heat -= w * plant.boiler_min + (0.0 if w < 1.0 else left - clip(left, merit[0], merit[1]))
        for j in range(len(heat_merit(plant, x, i, extended, storage)[2])):
            heat -= fill(left, merit[2][2 + j])
        x.heat_pump_power[i] = clip(heat, 0.0, plant.heat_pump_mw)
        x.heat_pump_heat[i] = x.cop[i] * x.heat_pump_power[i]
        x.power_demand[i] += x.heat_pump_power[i]
        x.heat_demand[i] -= x.heat_pump_heat[i]
