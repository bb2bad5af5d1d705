"""The cheapest dispatch of one period, exact and without a solver.

With storage fixed, all that is left to choose is the CHP's point. Each carrier covers what the
CHP leaves with a merit order, whose cost is convex and piecewise linear with three kinks. Along
any line the optimum is therefore a chain of clips. The best point of the polygon is the free
optimum if that lies inside, and otherwise the best of the edges' optima. Nothing here branches
on data, so one instruction serves several hubs.
"""

import numpy as np

from flexeh_gym.physics.compiler import compiled
from flexeh_gym.physics.records import Record

# Three kinks, then the slopes of the two inner pieces, then the shortage price.
Merit = tuple[float, float, float, float, float, float]


@compiled
def least(a: float, b: float) -> float:
    """`min`, in the form that compiles to one instruction."""
    return a if a < b else b


@compiled
def most(a: float, b: float) -> float:
    """`max`, in the form that compiles to one instruction."""
    return a if a > b else b


@compiled
def clip(x: float, low: float, high: float) -> float:
    return least(most(x, low), high)


@compiled
def _power_merit(free: float, price: float, import_mw: float, shortage: float) -> Merit:
    # At a negative price, import comes before renewables.
    middle = import_mw if price < 0.0 else free
    return 0.0, middle, free + import_mw, least(price, 0.0), most(price, 0.0), shortage


@compiled
def _heat_merit(free: float, low: float, high: float, cost: float, shortage: float) -> Merit:
    return low, low + free, high + free, 0.0, cost, shortage


@compiled
def _merit_cost(x: float, merit: Merit) -> float:
    k0, k1, k2, s1, s2, shortage = merit
    outside = most(k0 - x, 0.0) + most(x - k2, 0.0)
    return s1 * (clip(x, k0, k1) - k0) + s2 * (clip(x, k1, k2) - k1) + shortage * outside


@compiled
def _chain(x0: float, x1: float, x2: float, x3: float, merit: Merit) -> float:
    """The minimum of a convex function, from the minima under each of the merit's four slopes."""
    k0, k1, k2 = merit[0], merit[1], merit[2]
    return least(x0, most(k0, least(x1, most(k1, least(x2, most(k2, x3))))))


@compiled
def _cover(start: float, give: float, merit: Merit) -> float:
    """The x that minimises (x - start)² / (2 give) plus the merit's cost of x."""
    s1, s2, shortage = merit[3], merit[4], merit[5]
    return _chain(
        start + give * shortage,
        start - give * s1,
        start - give * s2,
        start - give * shortage,
        merit,
    )


@compiled
def _free_optimum(
    power: float, heat: float, pm: Merit, hm: Merit, cost: tuple[float, ...]
) -> tuple[float, float]:
    """The best (q, p) if the CHP had no limits."""
    a, b, c, d, e = cost
    per_heat, give = 0.5 / c, 1.0 / (2.0 * a - e * e * 0.5 / c)

    def heat_left(slope: float) -> float:
        linear = b + e * (slope - d) * per_heat
        p = power - _cover(power + linear * give, give, pm)
        return heat - (slope - d - e * p) * per_heat

    q = heat - _chain(heat_left(-hm[5]), heat_left(hm[3]), heat_left(hm[4]), heat_left(hm[5]), hm)
    per_power = 0.5 / a
    return q, power - _cover(power + (b + e * q) * per_power, per_power, pm)


@compiled
def _edge_optimum(
    power: float,
    heat: float,
    pm: Merit,
    hm: Merit,
    cost: tuple[float, ...],
    edge: tuple[float, ...],
) -> tuple[float, float]:
    """The best (q, p) on the edge (q0, p0) + t (Δq, Δp), for t in [0, 1]."""
    a, b, c, d, e = cost
    q0, p0, dq, dp = edge
    give = 0.5 / most(a * dp * dp + c * dq * dq + e * dp * dq, 1e-100)
    rise = (2.0 * a * p0 + b + e * q0) * dp + (2.0 * c * q0 + d + e * p0) * dq
    # An edge along one axis leaves the other carrier's cost as it is.
    flat_p, flat_q = abs(dp) <= 1e-8 * abs(dq), abs(dq) <= 1e-8 * abs(dp)
    per_dp, per_dq = 1.0 / (1.0 if flat_p else dp), 1.0 / (1.0 if flat_q else dq)

    def along(slope: float) -> float:
        t = (slope * dq - rise) * give
        moved = (power - p0 - _cover(power - p0 - dp * t, dp * dp * give, pm)) * per_dp
        return t if flat_p else moved

    left, t1 = heat - q0, along(hm[3])
    y = _chain(
        left - dq * along(-hm[5]),
        left - dq * t1,
        left - dq * along(hm[4]),
        left - dq * along(hm[5]),
        hm,
    )
    t = clip(t1 if flat_q else (left - y) * per_dq, 0.0, 1.0)
    return q0 + t * dq, p0 + t * dp


@compiled
def fuel_cost(q: float, p: float, cost: tuple[float, ...]) -> float:
    """Equation (1b) without its constant, in $/h."""
    a, b, c, d, e = cost
    return (a * p + b + e * q) * p + (c * q + d) * q


@compiled
def coefficients(plant: Record, ridge: float) -> tuple[float, ...]:
    a, c = plant.power_quadratic + ridge, plant.heat_quadratic + ridge
    return a, plant.power_linear, c, plant.heat_linear, plant.cross


@compiled
def choose_chp(plant: Record, edges: np.ndarray, x: Record, n: int) -> None:
    """Set the CHP's cheapest point in the first `n` lanes of block `x`.

    It reads the demands, the price, and `free_power` and `free_heat`: supply that costs nothing
    and may go unused.
    """
    cost, shortage, import_mw = (
        coefficients(plant, plant.ridge),
        plant.shortage_price,
        plant.import_mw,
    )
    low, high, boiler_cost = plant.boiler_min, plant.boiler_max, plant.boiler_cost
    has_inside = len(edges) > 2

    def merits(i: int) -> tuple[Merit, Merit]:
        return (
            _power_merit(x.free_power[i], x.price[i], import_mw, shortage),
            _heat_merit(x.free_heat[i], low, high, boiler_cost, shortage),
        )

    for i in range(n):
        pm, hm = merits(i)
        q, p = _free_optimum(x.power_demand[i], x.heat_demand[i], pm, hm, cost)
        x.chp_heat[i], x.chp_power[i] = q, p
        # Until the end, `cost` holds the score to beat. Nothing beats a free optimum inside.
        x.cost[i] = -np.inf if has_inside else np.inf
    for k in range(len(edges)):
        q0, p0, dq, dp = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
        for i in range(n):
            outside = dq * (x.chp_power[i] - p0) < dp * (x.chp_heat[i] - q0)
            x.cost[i] = np.inf if outside else x.cost[i]
    for k in range(len(edges)):
        edge = (edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3])
        for i in range(n):
            pm, hm = merits(i)
            power, heat = x.power_demand[i], x.heat_demand[i]
            q, p = _edge_optimum(power, heat, pm, hm, cost, edge)
            score = fuel_cost(q, p, cost) + _merit_cost(power - p, pm) + _merit_cost(heat - q, hm)
            better = score < x.cost[i]
            x.chp_heat[i] = q if better else x.chp_heat[i]
            x.chp_power[i] = p if better else x.chp_power[i]
            x.cost[i] = score if better else x.cost[i]


@compiled
def balance(plant: Record, x: Record, n: int, set_boiler: bool) -> None:
    """Close both balances around the CHP's point and the storage powers."""
    import_mw, low, high = plant.import_mw, plant.boiler_min, plant.boiler_max
    for i in range(n):
        left = x.power_load[i] + x.battery_power[i] - x.chp_power[i]
        renewable = x.renewable[i]
        grid = clip(left if x.price[i] < 0.0 else left - renewable, 0.0, import_mw)
        x.grid_import[i] = grid
        x.renewable_used[i] = clip(left - grid, 0.0, renewable)
        x.unserved_power[i] = most(left - renewable - import_mw, 0.0)
        x.dumped_power[i] = most(-left, 0.0)
        left = x.heat_load[i] + x.thermal_power[i] - x.chp_heat[i]
        boiler = clip(left, low, high) if set_boiler else x.boiler_heat[i]
        x.boiler_heat[i] = boiler
        x.unserved_heat[i] = most(left - boiler, 0.0)
        x.dumped_heat[i] = most(boiler - left, 0.0)


@compiled
def dispatch(plant: Record, edges: np.ndarray, x: Record, n: int) -> None:
    """Set every flow to the cheapest dispatch for the storage powers in `x`."""
    for i in range(n):
        x.power_demand[i] = x.power_load[i] + x.battery_power[i]
        x.heat_demand[i] = x.heat_load[i] + x.thermal_power[i]
        x.free_power[i], x.free_heat[i] = x.renewable[i], 0.0
    choose_chp(plant, edges, x, n)
    balance(plant, x, n, True)


@compiled
def choose_chp_with_storage(plant: Record, edges: np.ndarray, x: Record, n: int) -> None:
    """Problem (12): the CHP's point if each store may do anything within its range for free."""
    for i in range(n):
        x.power_demand[i] = x.power_load[i] + x.battery_max[i]
        x.heat_demand[i] = x.heat_load[i] + x.thermal_max[i]
        x.free_power[i] = x.renewable[i] + x.battery_max[i] - x.battery_min[i]
        x.free_heat[i] = x.thermal_max[i] - x.thermal_min[i]
    choose_chp(plant, edges, x, n)


@compiled
def set_cost(plant: Record, x: Record, n: int, slack_price: float) -> None:
    """Set `cost` to the period's cost in $, with unserved and dumped energy at `slack_price`."""
    cost, boiler_cost = coefficients(plant, 0.0), plant.boiler_cost
    fixed, hours = plant.fixed_per_hour, plant.hours
    for i in range(n):
        slack = x.unserved_power[i] + x.unserved_heat[i] + x.dumped_power[i] + x.dumped_heat[i]
        bought = boiler_cost * x.boiler_heat[i] + x.price[i] * x.grid_import[i]
        fuel = fuel_cost(x.chp_heat[i], x.chp_power[i], cost)
        x.cost[i] = hours * (fixed + fuel + bought + slack_price * slack)
