"""Random general hubs, and a model of them in cvxpy that shares no code with the product."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd

import flexeh_gym as fx

BLANK = fx.base_hub("blank")
SHORTAGE = 40_000.0


def hours(days, start="2023-06-05", **more):
    return pd.date_range(start, periods=24 * days, freq="h", **more)


def site(data, days=1, start="2023-06-05", make=None, **devices):
    """A task of hourly `data`, which holds one value or one for each hour, with all of it known."""
    frame = pd.DataFrame(data, hours(days, start))
    settings = {"step_minutes": 60, "shortage_price": SHORTAGE, "days": days} | (make or {})
    known = dict.fromkeys(frame, True)
    return fx.make_task("blank", hub=replace(BLANK, **devices), data=frame, known=known, **settings)


def play(task, actions, **rules):
    """The log of the first episode under these actions, which broadcast over the periods."""
    shape = (
        1,
        task.periods * task.days,
        len(task.fields.actions(rules.get("action_mode", "storage"))),
    )
    log = fx.replay(task, "all", [0], np.broadcast_to(actions, shape), **rules)
    return {name: values[0] for name, values in log.items()}


def with_demand(rng, hub, frame):
    """Add flexible loads, a building and the small keys. Returns the hub and the sessions."""
    n, units = len(frame), dict(hub.converters)
    keys = {"efficiency": 0.9, "discharge_mw": 0.6, "lend_mwh": 1, "wear_per_mwh": 5}
    loads = {
        "van": fx.FlexibleLoad(rng.uniform(0.5, 2), rng.uniform(100, 900), **keys),
        "oven": fx.FlexibleLoad(0.5, 700, carrier="heat", energy_mwh=2, hours=(21, 5)),
    }
    ratings = {"heating_mw": 2, "cooling_mw": 1 if "cold" in hub.carriers else 0}
    hall = fx.Building(rng.uniform(0.3, 2), 0.05, (19, 22), rng.uniform(20, 400), **ratings)
    frame["outdoor_temperature"] = rng.uniform(0, 35) + rng.uniform(-5, 5, n)
    frame["hall_gains"], frame["hall_low_c"] = rng.uniform(0, 0.4, n), rng.uniform(16, 21, n)
    frame["gas_import_fee"] = rng.uniform(0, 9, n)
    frame["battery_available"] = rng.choice([0, 0.5, 1], n)
    size = units["unit0"].max_mw
    curve = [(0, 2), (0.4 * size, 1), (0.7 * size, 9), (size, 40)]
    units["unit0"] = replace(units["unit0"], cost_curve=curve)
    # Some sessions follow each other without a gap.
    times = frame.index[0] + pd.to_timedelta(rng.integers(2, 9, n // 4).cumsum() - 5, "h")
    stays = pd.DataFrame({"arrive": times[:-1], "depart": times[1:]})
    stays = stays.assign(energy_mwh=rng.uniform(0, 5, len(stays)))[rng.random(len(stays)) < 0.7]
    devices = {"flexible_loads": loads, "buildings": {"hall": hall}, "converters": units}
    return replace(hub, battery=replace(hub.battery, max_fraction=0.8), **devices), {"van": stays}


def random_task(seed, days=1, weeks=0, lossy=True, curved=False, demand=False):
    """A hub with a bit of everything. Its carriers are in a chain, so no loop makes energy."""
    rng = np.random.default_rng(seed)
    length = 7 * weeks or days
    n, carriers = 24 * length, ["gas", "power", "heat", "cold"][: rng.integers(3, 5)]

    def wave(low, high):
        return low + (high - low) * np.repeat(rng.random(n // 2), 2)

    def maybe(value, chance=0.5, otherwise=0.0):
        return value if rng.random() < chance else otherwise

    def switch():
        return fx.Commitment(rng.uniform(0, 60), *rng.integers(0, 4, 2), rng.random() < 0.5)

    data = {f"{carrier}_load": wave(0, 3) for carrier in carriers[1:]}
    data |= {"price": wave(20, 200), "solar": wave(0, 2), "gas_price": wave(30, 70)}
    data |= maybe({"co2": wave(0, 0.6)}, otherwise={})
    data |= maybe({"grid_available": np.where(wave(0, 1) < 0.15, 0.2, 1)}, 0.4, {})
    converters = {}
    for k in range(rng.integers(2, 6)):
        name, first = f"unit{k}", rng.integers(len(carriers) - 1)
        outputs = {rng.choice(carriers[first + 1 :]): rng.uniform(0.3, 3 if first else 0.6)}
        if first == 0 and rng.random() < 0.6:
            outputs = {"power": rng.uniform(0.2, 0.5), "heat": rng.uniform(0.2, 0.5)}
        elif rng.random() < 0.3:
            data[f"factor{k}"], outputs = wave(0.5, 3), dict.fromkeys(outputs, f"factor{k}")
        if first == 2:
            outputs["power"] = -0.05
        size = rng.uniform(1, 5)
        least = maybe(size * rng.uniform(0.1, 0.5))
        converters[name] = fx.Converter(
            carriers[first],
            {str(carrier): factor for carrier, factor in outputs.items()},
            size,
            min_mw=least,
            idle_mw=maybe(least * rng.random()),
            cost_per_mwh=rng.uniform(0, 5),
            fixed_per_hour=maybe(rng.uniform(0, 20)),
            commitment=maybe(switch(), 0.5, None),
            ramp_mw_per_hour=maybe(size * rng.uniform(0.1, 0.6), 0.35, None),
        )
        if rng.random() < 0.4:
            data[f"{name}_available"] = np.repeat(rng.choice([0, 0.3, 0.6, 1, 1, 1], n // 3), 3)
    for carrier in carriers[1:]:
        converters[f"{carrier}_vent"] = fx.Converter(carrier, {}, 30, cost_per_mwh=1)

    def store(carrier=None):
        efficiency = rng.uniform(0.8, 1) if lossy else 1
        return fx.Store(
            *rng.uniform(1, 4, 3),
            efficiency,
            efficiency,
            min_fraction=maybe(0.1),
            loss_per_hour=maybe(0.01),
            wear_per_mwh=rng.uniform(1, 10),
            final_fraction=0.5,
            final_price=rng.uniform(50, 200),
            carrier=carrier,
        )

    def charges():
        daily = fx.DemandCharge(rng.uniform(50, 300), "day", maybe(1.0), hours=(7, 19))
        monthly = fx.DemandCharge(rng.uniform(2000, 9000), "month", maybe(0.5))
        return [charge for charge in (daily, monthly) if rng.random() < 0.5]

    hub = replace(
        BLANK,
        grid=fx.Grid(
            rng.uniform(2, 8), export_mw=maybe(2), import_fee=maybe(20), demand_charges=charges()
        ),
        connections={
            "gas": fx.Connection(rng.uniform(3, 15), co2_per_mwh=0.2, demand_charges=charges()[:1])
        },
        converters=converters,
        battery=maybe(store(), 0.7, BLANK.battery),
        stores={f"tank{k}": store(str(rng.choice(carriers))) for k in range(rng.integers(3))},
        boiler=maybe(fx.Boiler(0, 4, 70, 5), 0.6, BLANK.boiler),
        heat_pump=fx.HeatPump(maybe(0.5, 0.3)),
        co2_price=maybe(60),
    )
    if curved:
        corners = (0, 2.5), (1.8, 2.1), (1, 0.8), (0, 1)
        chp = fx.Chp(corners, 6, 60, 5, 20, 4, 30, commitment=maybe(switch(), 0.5, None))
        hub = replace(hub, chp=chp)
    frame = pd.DataFrame(data, hours(length, "2023-06-30"))
    hub, sessions = with_demand(rng, hub, frame) if demand else (hub, None)
    settings = {"step_minutes": 60, "days": days, "shortage_price": SHORTAGE}
    return fx.make_task("blank", hub=hub, data=frame, sessions=sessions, **settings)


def series(day, name, default):
    return getattr(day, name, None) if hasattr(day, name) else np.full(len(day), default)


def links(hub):
    """Each connection, with its carrier, its name, and the prefix of its series."""
    yield hub.grid, "power", "grid", ""
    for carrier, link in hub.connections.items():
        yield link, carrier, carrier, f"{carrier}_"


def factors(day, unit):
    return {
        carrier: getattr(day, factor) if isinstance(factor, str) else np.full(len(day), factor)
        for carrier, factor in unit.outputs.items()
    }


def stores(hub):
    named = {"battery": (hub.battery, "power"), "thermal": (hub.thermal, "heat")}
    return named | {name: (store, store.carrier) for name, store in hub.stores.items()}


def least_cost(task, log, asked):
    """Each period's cheapest dispatch around the stores, switches and ramped inputs of `log`.

    Returns that cost, and the log's own. Both count demand charges above the allowance only.
    """
    hub, day = task.hub, task.episode("all").actual
    n, limits, net = len(day), [], dict.fromkeys(hub.carriers, 0)
    shed = {c: series(day, f"{c}_load", 0).clip(0) for c in hub.carriers}
    terms = []

    def flow(name, low, high, cost=lambda x: 0 * x):
        x = cp.Variable(n)
        limits.extend([x >= low, x <= high])
        terms.append((cost(x), cost(cp.Constant(log.get(name, np.zeros(n))))))
        return x

    def per_mwh(price):
        return lambda x: cp.multiply(price, x)

    net["power"] += flow("renewable_used", 0, day.renewable)
    pump = flow("heat_pump_power", 0, hub.heat_pump.power_mw)
    net["power"] -= pump
    net["heat"] += 3 * pump + flow(
        "boiler_heat", 0, hub.boiler.max_mw, per_mwh(hub.boiler.cost_per_mwh)
    )
    chp, weights = hub.chp, cp.Variable((n, len(hub.chp.vertices)), nonneg=True)
    limits.append(cp.sum(weights, axis=1) == log.get("chp_on", 1))
    made, root = weights @ np.array(chp.vertices), np.zeros((2, 2))
    if chp.cross:
        square = [[chp.heat_quadratic, chp.cross / 2], [chp.cross / 2, chp.power_quadratic]]
        root = np.linalg.cholesky(square)
    both = made, cp.Constant(np.column_stack([log["chp_heat"], log["chp_power"]]))
    terms.append(
        [
            cp.sum(cp.square(x @ root), axis=1) + x @ [chp.heat_linear, chp.power_linear]
            for x in both
        ]
    )
    net["heat"], net["power"] = net["heat"] + made[:, 0], net["power"] + made[:, 1]
    for link, carrier, name, prefix in links(hub):
        share, price = series(day, f"{name}_available", 1), series(day, f"{prefix}price", 0)
        paid = (
            price + link.import_fee + hub.co2_price * series(day, f"{prefix}co2", link.co2_per_mwh)
        )
        tiers = []
        for k, charge in enumerate(link.demand_charges):
            peak = f"{name}_peak" + f"_{k + 1}" * bool(k)
            before = np.append(0, log[peak][:-1]) * (1 - getattr(day, f"{peak}_resets"))
            free = np.max([before, asked[f"{name}_allowance"], np.full(n, charge.free_mw)], axis=0)
            tiers.append((getattr(day, f"{peak}_rate") * getattr(day, f"{peak}_counts"), free))

        def buying(x, paid=paid, tiers=tiers):
            return sum(
                (cp.multiply(rate, cp.pos(x - free)) for rate, free in tiers), cp.multiply(paid, x)
            )

        net[carrier] += flow(f"{name}_import", 0, share * link.import_mw, buying)
        earned = np.minimum(price - link.export_fee, paid)
        net[carrier] -= flow(f"{name}_export", 0, share * link.export_mw, per_mwh(-earned))
    for name, unit in hub.converters.items():
        on, most = (
            log.get(f"{name}_on", np.ones(n)),
            unit.max_mw * series(day, f"{name}_available", 1),
        )
        low, high, least = on * unit.min_mw, on * most, on * unit.min_mw
        if unit.ramp_mw_per_hour is not None:
            low = high = log[f"{name}_input"]
            before = np.append(unit.min_mw * unit.initially_on, low[:-1])
            least = on * np.clip(
                before - unit.ramp_mw_per_hour, unit.min_mw, np.maximum(most, unit.min_mw)
            )
        x = flow(f"{name}_input", low, high, per_mwh(unit.cost_per_mwh))
        net[unit.input], shed[unit.input] = net[unit.input] - x, shed[unit.input] + least
        for carrier, factor in factors(day, unit).items():
            net[carrier] += cp.multiply(factor, x - unit.idle_mw * on)
            shed[carrier] = shed[carrier] + (-factor * (least - unit.idle_mw * on)).clip(0)
    for name, (_, carrier) in stores(hub).items():
        net[carrier] -= log[f"{name}_power"]
    for c in hub.carriers:
        assert (log[f"unserved_{c}"] <= shed[c] + 1e-9).all()
        slack = flow(f"unserved_{c}", 0, shed[c] + 1e-11, per_mwh(SHORTAGE))
        slack -= flow(f"dumped_{c}", 0, 1e3, per_mwh(SHORTAGE))
        limits.append(net[c] + slack == series(day, f"{c}_load", 0))
    best, own = (sum(side) for side in zip(*terms, strict=True))
    problem = cp.Problem(cp.Minimize(cp.sum(best) / 100), limits)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-10, tol_feas=1e-10)
    return best.value, own.value
