"""The hub in cvxpy, written from its equations and apart from the product's models."""

from itertools import pairwise

import cvxpy as cp
import numpy as np


def period_model(hub, day, on, battery, thermal, shortage_price=1000, fed=(0, 0), shut=None):
    """Each period's cost per hour in units of `size(hub)`, without wear, and its constraints.

    `battery` and `thermal` are net charging powers in the same unit. The first two constraints
    are the balances. `fed` is the charging that a caller forces, supplied or not. `shut` is
    "import" or "export", for a period that only sells or only buys.
    """
    n, chp, grid, unit = len(day), hub.chp, hub.grid, size(hub)
    weights = cp.Variable((n, len(chp.vertices)), nonneg=True)
    point = weights @ (np.array(chp.vertices) / unit)
    q, p, boiler = point[:, 0], point[:, 1], cp.Variable(n)
    bought, sold, pump, used, *slack = (cp.Variable(n, nonneg=True) for _ in range(8))
    matrix = np.array([[chp.heat_quadratic, chp.cross / 2], [chp.cross / 2, chp.power_quadratic]])
    values, vectors = np.linalg.eigh(matrix * unit)
    pays = day.price + grid.import_fee
    earns = (day.price if day.export_price is None else day.export_price) - grid.export_fee
    cost = chp.power_linear * p + chp.heat_linear * q + hub.boiler.cost_per_mwh * boiler
    if matrix.any():
        cost += cp.sum(cp.square(point @ (vectors * np.sqrt(values.clip(0)))), axis=1)
    cost += cp.multiply(pays, bought) - cp.multiply(earns, sold)
    cost += (chp.fixed_per_hour * on + hub.boiler.fixed_per_hour) / unit
    cop = hub.heat_pump.cop if day.cop is None else day.cop
    return cost + shortage_price * sum(slack), [
        day.power_load / unit + battery + pump + sold + slack[1] == p + bought + used + slack[0],
        day.heat_load / unit + thermal + slack[3] == q + boiler + cp.multiply(cop, pump) + slack[2],
        cp.sum(weights, axis=1) == on,
        bought <= (0 if shut == "import" else grid.import_mw / unit),
        sold <= (0 if shut == "export" else grid.export_mw / unit),
        pump <= hub.heat_pump.power_mw / unit,
        used <= day.renewable / unit,
        slack[0] <= np.maximum(day.power_load, 0) / unit + fed[0],
        slack[2] <= np.maximum(day.heat_load, 0) / unit + fed[1],
        boiler >= hub.boiler.min_mw / unit,
        boiler <= hub.boiler.max_mw / unit,
    ]


def size(hub):
    return hub.wind_mw / 2


def solve(problem):
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-11)
    assert problem.status == cp.OPTIMAL


def period_costs(hub, day, on, battery, thermal):
    """The least cost per hour of each period, with each store's power within a range."""
    apart = (_one_way_costs(hub, day, on, battery, thermal, shut) for shut in ("import", "export"))
    return np.minimum(*apart)


def _one_way_costs(hub, day, on, battery, thermal, shut):
    powers, unit = cp.Variable((2, len(day))), size(hub)
    cost, limits = period_model(
        hub,
        day,
        on,
        *powers,
        fed=[np.maximum(x[0], 0) / unit for x in (battery, thermal)],
        shut=shut,
    )
    for power, store, (low, high) in zip(powers, hub.stores, (battery, thermal), strict=True):
        cost += store.wear_per_mwh * cp.neg(power)
        limits += [power >= low / unit, power <= high / unit]
    solve(cp.Problem(cp.Minimize(cp.sum(cost)), limits))
    return cost.value * unit


def schedule_cost(hub, day, hours):
    """A function that gives the least cost of `day` under an on/off schedule, without starts."""
    n, unit = len(day), size(hub)
    on, rest, powers, limits = cp.Parameter(n), 0, [], []
    for store in hub.stores:
        charge, discharge, above = (cp.Variable(n, nonneg=True) for _ in range(3))
        capacity = store.capacity_mwh / unit
        start = np.array([(store.initial_fraction - store.min_fraction) * capacity])
        kept = (1 - store.loss_per_hour) ** hours * cp.hstack([start, above])[:-1]
        gain = store.charge_efficiency * charge - discharge / store.discharge_efficiency
        limits += [above == kept + hours * gain, above <= (1 - store.min_fraction) * capacity]
        limits += [charge <= store.charge_mw / unit, discharge <= store.discharge_mw / unit]
        missing = cp.pos((store.final_fraction - store.min_fraction) * capacity - above[-1])
        rest += hours * store.wear_per_mwh * cp.sum(discharge) + store.final_price * missing
        powers.append(charge - discharge)
    cost, more = period_model(hub, day, on, *powers)
    problem = cp.Problem(cp.Minimize(hours * cp.sum(cost) + rest), limits + more)

    def of(schedule):
        on.value = np.array(schedule, float)
        solve(problem)
        return problem.value * unit

    return of


def without_resale(hub, day):
    """`day` with no export price above the import price, so that its program is convex."""
    if day.export_price is None:
        return day
    most = day.price + hub.grid.import_fee + hub.grid.export_fee
    return type(day).of(vars(day) | {"export_price": np.minimum(day.export_price, most)})


def keeps_holds(switch, schedule, hours):
    """Whether every run that begins and ends within the schedule is long enough."""
    states = np.array([switch.initially_on, *schedule], int)
    changes = np.flatnonzero(np.diff(states))
    return all(
        (end - begin) * hours >= (switch.min_up_hours if schedule[begin] else switch.min_down_hours)
        for begin, end in pairwise(changes)
    )


def starts(switch, schedule):
    return np.diff([switch.initially_on, *np.array(schedule, int)]).clip(0)
