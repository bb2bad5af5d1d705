"""Warnings about a task's units, sizes and prices, found without sampling or solving."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from flexeh_gym.hub import Converter, Hub, Store
from flexeh_gym.hub.formula import value_of
from flexeh_gym.tasks.builtin.days import BASES, base_hub
from flexeh_gym.tasks.checking.general import further_warnings
from flexeh_gym.tasks.checking.inheritance import inheritance_warnings
from flexeh_gym.tasks.days import WARNING, Days
from flexeh_gym.tasks.series import QUANTITIES
from flexeh_gym.tasks.shortage import dearest_fuel

Series = Mapping[str, np.ndarray]
# Above what any heat pump or chiller gives for a MWh of power, and for a MWh of heat or fuel.
_MOST_FROM_POWER, _MOST_FROM_OTHERS = 15.0, 3.0


def _heat_capacity_mw(hub: Hub, series: Series) -> np.ndarray | float:
    pumped = hub.heat_pump.power_mw * series.get("cop", hub.heat_pump.cop)
    return hub.chp.heat_range_mw[1] + hub.boiler.max_mw + pumped


def _factor(converter: Converter, carrier: str, series: Series) -> np.ndarray:
    factor = converter.outputs.get(carrier, 0.0)
    return np.maximum(series[factor] if isinstance(factor, str) else factor, 0.0)


def _capacity(task: Days, series: Series) -> Iterator[str]:
    hub = task.hub
    # A CHP that can switch off has no must-run output.
    power, heat = (0, 0) if hub.switches else (hub.chp.power_range_mw[0], hub.chp.heat_range_mw[0])
    most_power = hub.firm_power_mw + series["wind"] + series["solar"]
    converters, links = hub.converters.values(), hub.connections
    # The further devices count at their ratings, whatever they run on.
    more = {
        carrier: sum(c.max_mw * _factor(c, carrier, series) for c in converters)
        + sum(s.discharge_mw for s in hub.stores.values() if s.carrier == carrier)
        + (links[carrier].import_mw if carrier in links else 0.0)
        for carrier in hub.carriers
    }
    none, outlet = Store(0, 0, 0), hub.grid.export_mw + hub.heat_pump.power_mw
    balances = [
        ("power_load", most_power, power, outlet, hub.battery),
        ("heat_load", _heat_capacity_mw(hub, series), heat + hub.boiler.min_mw, 0.0, hub.thermal),
        *((f"{c}_load", 0.0, 0.0, 0.0, none) for c in hub.carriers[2:] if f"{c}_load" in series),
    ]
    for name, most, least, outlet, store in balances:
        carrier = name.removesuffix("_load")
        most = most + more[carrier]
        outlet += sum(c.max_mw for c in converters if c.input == carrier)
        outlet += links[carrier].export_mw if carrier in links else 0.0
        load, days = series[name], len(series[name])
        lack, stock = load - most, store.capacity_mwh * store.initial_fraction
        short = (lack > store.discharge_mw).any(axis=1)
        short |= lack.sum(axis=1) * task.step_hours > stock - store.floor_mwh
        if short.any():
            yield (
                f"{name} is beyond the hub's capacity on {short.sum()} of {days} days, by up to "
                f"{lack.max():,.4g} MW before storage. Shortage will swamp every cost: scale the "
                "load, or enlarge the hub."
            )
        surplus = (least - outlet - load).sum(axis=1) * task.step_hours
        if (over := surplus > store.capacity_mwh - stock).any():
            yield (
                f"{name} is below the must-run output of {least:,.4g} MW by more than storage "
                f"can take on {over.sum()} of {days} days. Surplus costs the shortage price."
            )
        if load.min() < 0:
            yield f"{name} falls to {load.min():,.4g} MW. Check its sign and missing-value marks."


def _units(task: Days, series: Series) -> Iterator[str]:
    hub, advice = task.hub, "Likely a wrong unit: set `unit` or `scale`"
    # A huge import limit says nothing of the site's size.
    firm = hub.chp.power_range_mw[1] + hub.useful_import_mw, hub.firm_power_mw
    heat = float(np.max(_heat_capacity_mw(hub, series)))
    sizes = {
        "wind": (hub.wind_mw, hub.wind_mw, 1.5, "wind_mw"),
        "solar": (hub.solar_mw, hub.solar_mw, 1.5, "solar_mw"),
        "power_load": (*firm, 20, "firm power"),
        "heat_load": (heat, heat, 20, "heat capacity"),
    }
    for name, (least, most, factor, label) in sizes.items():
        peak, carrier = series[name].max(), name.removesuffix("_load")
        most += sum(c.max_mw * _factor(c, carrier, series).max() for c in hub.converters.values())
        most += hub.connections[carrier].import_mw if carrier in hub.connections else 0.0
        if not most and task.base == "blank" and name in ("wind", "solar"):
            # No capacity is stated, so compare with everything that can draw power.
            most = hub.grid.export_mw + hub.heat_pump.power_mw + series["power_load"].max()
            most += sum(s.charge_mw for s in hub.all_stores.values() if s.carrier == "power")
            most += sum(c.max_mw for c in hub.converters.values() if c.input == "power")
            factor, label = 20, "use for it"
        elif not most and name == "power_load":
            # A site off the grid may live on renewables and stores alone.
            most, label = (series["wind"] + series["solar"]).max(), "renewable power"
        if peak > 0 and name not in task.inherited and not least / 50 <= peak <= most * factor:
            yield (
                f"{name} peaks at {peak:,.4g} MW, but the hub's {label} is {most:,.4g} MW. "
                f"{advice}, or change the hub."
            )
    price, fuel = float(np.abs(series["price"]).mean()), dearest_fuel(hub)
    if price and fuel and not fuel / 20 <= price <= fuel * 50:
        yield (
            f"price averages {price:,.4g} per MWh, while the hub's own fuel costs up to "
            f"{fuel:,.4g}. {advice}."
        )
    sold = float(np.abs(series.get("export_price", 0)).mean())
    if price and sold and not price / 50 <= sold <= price * 20:
        yield f"export_price averages {sold:,.4g} per MWh, but price {price:,.4g}. {advice}."
    for name in (*QUANTITIES, *task.fields.series):
        if (key := f"{name}_forecast") not in series or name in hub.session_series:
            continue
        # The first day of dated data has no past to be forecast from.
        made = task.reading is not None and key not in task.reading.values
        days = slice(1 if made else 0, None)
        if not len(series[name][days]):
            continue
        actual, forecast = np.abs(series[name][days]).mean(), np.abs(series[key][days]).mean()
        if actual > 2 * forecast or forecast > 2 * actual:
            yield (
                f"{name} averages {actual:,.4g}, but {key} {forecast:,.4g}. They likely differ in "
                "unit or scale, or only one of them is yours."
            )


def _factors(task: Days, series: Series) -> Iterator[str]:
    """Warn of factors that no real device reaches, which are usually percentages."""
    hub = task.hub
    units = {f"hub.converters.{name}": unit for name, unit in hub.converters.items()}
    if hub.heat_pump.power_mw:
        cop = "cop" if "cop" in series else hub.heat_pump.cop
        units["hub.heat_pump"] = Converter("power", {"heat": cop}, hub.heat_pump.power_mw)
    for table, unit in units.items():
        most = _MOST_FROM_POWER if unit.input == "power" else _MOST_FROM_OTHERS
        for carrier in unit.outputs:
            if (factor := float(np.median(_factor(unit, carrier, series)))) > most:
                yield (
                    f"[{table}] makes {factor:.4g} MWh of {carrier} from each MWh of {unit.input}. "
                    f"If that is a percentage, write {factor / 100:.4g}."
                )


def _other_days(task: Days, series: Series) -> Iterator[str]:
    """Warn where a matrix's test days differ in size from the base's training days."""
    if task.dates is not None or not task.splits:
        return
    rows = task.splits.get("train", [0])
    for name in (*QUANTITIES, *task.fields.series):
        if name in series and name not in task.inherited:
            own, base = np.abs(series[name]).mean(), np.abs(task.series[name][rows]).mean()
            if own > 3 * base or base > 3 * own:
                yield (
                    f"{name} averages {own:,.4g} on your test days, but {base:,.4g} on the "
                    f"training days, which come from {task.base}. Scale those with `base_scale` "
                    "(`scales` in Python), or give dated series."
                )


def _ignored(task: Days, series: Series) -> Iterator[str]:
    """Warn of settings that have no effect."""
    hub = task.hub
    base = base_hub(task.base) if task.base in BASES else hub

    def changed(device: str, *keys: str) -> list[str]:
        name = device.removeprefix("stores.")
        mine = hub.stores[name] if name != device else getattr(hub, device)
        usual = Store(0, 0, 0) if name != device else getattr(base, device)
        found = (k for k in keys if getattr(mine, k) and getattr(mine, k) != getattr(usual, k))
        return [f"[hub.{device}] {key}" for key in found]

    def given(name: str) -> list[str]:
        return [f"the series {name}"] if name in series else []

    chp, grid, pump = hub.chp, hub.grid, hub.heat_pump
    pumps_cop = [] if "cop" in task.fields.series else given("cop")
    cases = [
        (
            pump.power_mw,
            pumps_cop + changed("heat_pump", "cop"),
            "[hub.heat_pump] power_mw",
        ),
        (
            grid.export_mw,
            given("export_price") + changed("grid", "export_fee"),
            "[hub.grid] export_mw",
        ),
        (grid.import_mw or grid.export_mw, changed("grid", "import_fee"), "[hub.grid] import_mw"),
        (hub.boiler.max_mw, changed("boiler", "cost_per_mwh"), "[hub.boiler] max_mw"),
        (
            max(map(max, chp.vertices)),
            changed("chp", "power_linear", "heat_linear", "commitment"),
            "[hub.chp] vertices",
        ),
    ]
    for name, store in hub.all_stores.items():
        name = f"stores.{name}" if name in hub.stores else name
        rated = changed(name, "charge_mw", "discharge_mw")
        cases += [
            (store.capacity_mwh, rated, f"[hub.{name}] capacity_mwh"),
            (
                store.charge_mw or store.discharge_mw,
                changed(name, "capacity_mwh"),
                f"[hub.{name}] power_mw",
            ),
            (store.final_price, changed(name, "final_fraction"), f"[hub.{name}] final_price"),
            (store.final_fraction, changed(name, "final_price"), f"[hub.{name}] final_fraction"),
        ]
    for needed, settings, cause in cases:
        if settings and not needed:
            yield f"Without {cause}, which is 0, this has no effect: {', '.join(settings)}."
    if "cop" in series and pump.power_mw and changed("heat_pump", "cop"):
        yield f"[hub.heat_pump] cop = {pump.cop:g} has no effect: the series cop overrides it."
    if task.base == "blank":
        for name, size in ("wind", hub.wind_mw), ("solar", hub.solar_mw):
            if size and name in task.inherited:
                yield f'{name}_mw has no effect: the base "blank" has no {name}. Give the series.'


def _money(task: Days, series: Series) -> Iterator[str]:
    hub, grid = task.hub, task.hub.grid
    peak = series["price"].flat[np.abs(series["price"]).argmax()]
    if task.unplayable:
        yield task.unplayable
    elif (earned := task.earnings.max()) >= task.shortage_price:
        yield (
            f"A MWh can earn or save up to {earned:,.6g} in a heat pump, a converter or a store, "
            f"which is not under the shortage price of {task.shortage_price:,.6g}, so shedding "
            f"load can pay. Set shortage_price, to {2 * earned:.6g} for example."
        )
    elif abs(peak) > task.shortage_price / 2:
        effect = "shedding load costs little more than buying"
        if peak < 0:
            effect = "dumping energy costs little more than buying it earns"
        yield (
            f"Prices reach {peak:,.6g}, near the shortage price of {task.shortage_price:,.6g} in "
            f"size, so {effect}. Set a higher shortage_price if it should cost more."
        )
    if grid.export_mw and "export_price" in series:
        offered = series["export_price"] - grid.export_fee
        if (
            share := (
                offered > series["price"] + series.get("import_fee", grid.import_fee) + 1e-9
            ).mean()
        ) > 0.25:
            yield (
                f"export_price is above what import costs in {share:.0%} of the periods. That is "
                "right for a high feed-in tariff. Otherwise, check import_fee and the units."
            )
    if task.base == "blank":
        # A price that was set to zero is deliberate, but one that was never set is an oversight.
        priced = "price" not in task.inherited or grid.import_fee or "import_fee" in series
        fuelled = dearest_fuel(replace(hub, boiler=base_hub("blank").boiler))
        free = {
            "[series.price]": grid.import_mw and not priced,
            "[hub.boiler] cost_per_mwh": hub.boiler.max_mw and not hub.boiler.cost_per_mwh,
            "[hub.chp] power_linear": len(hub.chp.vertices) > 1 and not fuelled,
        }
        if unset := ", ".join(name for name, lacking in free.items() if lacking):
            yield f'Energy is free, since nothing in the base "blank" has a cost. Set {unset}.'


def _final_prices(task: Days, series: Series) -> Iterator[str]:
    """Warn of final prices so low that ending with an empty store is cheapest."""
    hub, days = task.hub, SimpleNamespace(**series)
    # Each carrier's cheapest source on a median day. A surplus of renewables is free.
    costs = {carrier: np.full(len(series["price"]), np.inf) for carrier in hub.carriers}

    def offer(carrier: str, cost: Any) -> None:
        cheapest = np.broadcast_to(cost, series["price"].shape).min(axis=1)
        costs[carrier] = np.minimum(costs[carrier], cheapest)

    offer("power", np.where(series["wind"] + series["solar"] > series["power_load"], 0, np.inf))
    for _ in hub.carriers:
        for variable in (
            v for part in hub.statements(np.inf) if not part.stock for v in part.variables
        ):
            flows = {carrier: value_of(flow, days) for carrier, flow in variable.flows.items()}
            if callable(variable.high) or not variable.high:
                continue
            drawn = sum(costs[c][:, None] * -x for c, x in flows.items() if np.max(x) < 0)
            given = {carrier: x for carrier, x in flows.items() if np.min(x) > 0}
            for carrier in given:
                offer(carrier, (value_of(variable.cost, days) + drawn) / sum(given.values()))
    for name, store in hub.all_stores.items():
        cost = float(np.median(costs[str(store.carrier)])) / store.charge_efficiency
        if store.final_mwh > store.floor_mwh and 0 < store.final_price < cost < np.inf:
            yield (
                f"The final_price of {name}, {store.final_price:g}, is under the {cost:,.4g} that "
                "a MWh in it costs at the least on a typical day. Ending empty is then cheapest, "
                "and final_fraction has no force: raise final_price."
            )


def _observation(task: Days, series: Series) -> Iterator[str]:
    hub = task.hub
    load = max(np.abs(series[name]).max() for name in ("wind", "solar", "power_load", "heat_load"))
    if hub.base_power_mw > 100 * load > 0 and hub.base_power_mw > 10 * hub.unit_power_mw:
        yield (
            f"import_mw = {hub.grid.import_mw:g} makes {hub.base_power_mw:,.4g} MW the unit of "
            f"observed powers, which then stay under {load / hub.base_power_mw:.1g}, and shrinks "
            "the rewards. Planners do not mind, but an agent can hardly learn: set a limit of a "
            "few times the peak load."
        )


def likely_mistakes(task: Days) -> Iterator[str]:
    """Yield every warning about a task, judged on its days without noise."""
    rows = task.splits["test"] if task.splits and task.dates is None else slice(None)
    series = {name: values[rows] for name, values in task.series.items()}
    checks = inheritance_warnings, _capacity, _units, _other_days, _ignored, _money, _final_prices
    yield from (note.removeprefix(WARNING) for note in task.notes if note.startswith(WARNING))
    for check in *checks, _factors, _observation:
        yield from check(task, series)
    yield from further_warnings(task.fields, series)
