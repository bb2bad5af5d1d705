"""The CHP's cheapest operating point, exact and without a solver.

On each carrier, a merit order covers the demand that the CHP leaves, so along any line the optimum
is a sequence of clips. The best point of the polygon is the unconstrained optimum if that lies
inside, and otherwise the best of the edges' optima. `q` is heat and `p` is power.
"""

import numpy as np

from flexeh_gym.physics.compiler import Case, compiled
from flexeh_gym.physics.merit import Merit, clip, cover, least, merit_cost, most
from flexeh_gym.physics.records import Record
from flexeh_gym.physics.supply import heat_merit, power_merit

Numbers = tuple[float, ...]


@compiled
def fuel_cost(q: float, p: float, cost: Numbers) -> float:
    """Equation (1b) of the paper without its constant, in $/h."""
    a, b, c, d, e = cost
    return (a * p + b + e * q) * p + (c * q + d) * q


@compiled
def fuel_slopes(q: float, p: float, cost: Numbers) -> tuple[float, float]:
    """The marginal fuel cost of heat and of power."""
    a, b, c, d, e = cost
    return 2.0 * c * q + d + e * p, 2.0 * a * p + b + e * q


@compiled
def coefficients(plant: Record, ridge: float) -> Numbers:
    a, c = plant.power_quadratic + ridge, plant.heat_quadratic + ridge
    return a, plant.power_linear, c, plant.heat_linear, plant.cross


@compiled
def along_edge(cost: Numbers, edge: Numbers) -> tuple[float, float]:
    """The fuel cost along (q0, p0) + t (Δq, Δp), as `rise` t + t² / (2 `give`)."""
    a, _, c, _, e = cost
    q0, p0, dq, dp = edge
    per_heat, per_power = fuel_slopes(q0, p0, cost)
    return per_power * dp + per_heat * dq, 0.5 / most(
        a * dp * dp + c * dq * dq + e * dp * dq, 1e-100
    )


@compiled
def rule_out_outside(edges: np.ndarray, x: Record, n: int) -> None:
    """Set `cost` to infinity in lanes where the CHP's point lies outside its polygon."""
    flat = len(edges) <= 2
    for k in range(len(edges)):
        q0, p0, dq, dp = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
        for i in range(n):
            inside = dq * (x.chp_power[i] - p0) >= dp * (x.chp_heat[i] - q0)
            x.cost[i] = most(x.cost[i], -np.inf if inside & (not flat) else np.inf) + 0.0


@compiled
def keep_if_better(x: Record, i: int, q: float, p: float, score: float) -> None:
    """Keep the CHP's point (q, p) if its `score` beats the best so far, which `cost` holds."""
    better = score < x.cost[i]
    # Adding 0 keeps the writes unconditional, since masked writes are slow on some processors.
    x.chp_heat[i] = (q if better else x.chp_heat[i]) + 0.0
    x.chp_power[i] = (p if better else x.chp_power[i]) + 0.0
    x.cost[i] = (score if better else x.cost[i]) + 0.0


@compiled
def _free_optimum(
    power: float, heat: float, pm: Merit, hm: Merit, cost: Numbers
) -> tuple[float, float]:
    """The best (q, p) if the CHP had no limits."""
    a, b, c, d, e = cost
    per_heat, give = 0.5 / c, 1.0 / (2.0 * a - e * e * 0.5 / c)

    def heat_left(slope: float) -> float:
        linear = b + e * (slope - d) * per_heat
        p = power - cover(power + linear * give, give, pm)
        return heat - (slope - d - e * p) * per_heat

    _, end, pieces, shortage = hm
    left = least(heat_left(-shortage), most(end, heat_left(shortage)))
    for j in range(len(pieces)):
        left = least(left, most(pieces[j][2], heat_left(pieces[j][0])))
    q, per_power = heat - left, 0.5 / a
    return q, power - cover(power + (b + e * q) * per_power, per_power, pm)


@compiled
def _edge_optimum(
    power: float, heat: float, pm: Merit, hm: Merit, cost: Numbers, edge: Numbers
) -> tuple[float, float]:
    """The best (q, p) on the edge (q0, p0) + t (Δq, Δp), for t in [0, 1]."""
    q0, p0, dq, dp = edge
    rise, give = along_edge(cost, edge)
    # Moving along an edge that is parallel to an axis does not change the other carrier's cost.
    flat_p, flat_q = abs(dp) <= 1e-8 * abs(dq), abs(dq) <= 1e-8 * abs(dp)
    per_dp, per_dq = 1.0 / (1.0 if flat_p else dp), 1.0 / (1.0 if flat_q else dq)

    def along(slope: float) -> float:
        t = (slope * dq - rise) * give
        moved = (power - p0 - cover(power - p0 - dp * t, dp * dp * give, pm)) * per_dp
        return t if flat_p else moved

    _, end, pieces, shortage = hm
    wanted, first = heat - q0, along(pieces[0][0])
    left = least(wanted - dq * along(-shortage), most(end, wanted - dq * along(shortage)))
    for j in range(len(pieces)):
        t = along(pieces[j][0]) if j else first
        left = least(left, most(pieces[j][2], wanted - dq * t))
    t = clip(first if flat_q else (wanted - left) * per_dq, 0.0, 1.0)
    return q0 + t * dq, p0 + t * dp


@compiled
def choose_chp(
    plant: Record, edges: np.ndarray, x: Record, n: int, extended: Case, storage: Case
) -> None:
    """Set the CHP's cheapest point for the demands in the first `n` lanes of block `x`."""
    cost = coefficients(plant, plant.ridge)
    for i in range(n):
        pm, hm = (
            power_merit(plant, x, i, extended, storage),
            heat_merit(plant, x, i, extended, storage),
        )
        q, p = _free_optimum(x.power_demand[i], x.heat_demand[i], pm, hm, cost)
        # An unconstrained optimum inside the polygon beats every edge.
        x.chp_heat[i], x.chp_power[i], x.cost[i] = q, p, -np.inf
    rule_out_outside(edges, x, n)
    for k in range(len(edges)):
        edge = (edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3])
        for i in range(n):
            pm, hm = (
                power_merit(plant, x, i, extended, storage),
                heat_merit(plant, x, i, extended, storage),
            )
            power, heat = x.power_demand[i], x.heat_demand[i]
            q, p = _edge_optimum(power, heat, pm, hm, cost, edge)
            score = fuel_cost(q, p, cost) + merit_cost(power - p, pm) + merit_cost(heat - q, hm)
            keep_if_better(x, i, q, p, score)
    if extended is not None:
        for i in range(n):
            x.chp_heat[i] *= x.chp_on[i]
            x.chp_power[i] *= x.chp_on[i]
