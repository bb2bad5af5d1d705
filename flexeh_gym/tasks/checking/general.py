"""Warnings about a general hub's converters, connections and further stores."""

from collections.abc import Iterator, Mapping

import numpy as np

from flexeh_gym.hub import Hub
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.quantities import rated

Series = Mapping[str, np.ndarray]


def _naming(hub: Hub) -> dict[str, str]:
    """For each carrier that a further device uses, the last task-file table that names it."""
    named = {name: f"[hub.connections.{name}]" for name in hub.connections}
    for name, unit in hub.converters.items():
        named |= dict.fromkeys((unit.input, *unit.outputs), f"[hub.converters.{name}]")
    for name, load in hub.flexible_loads.items():
        named[load.carrier] = f"[hub.flexible_loads.{name}]"
    for name, building in hub.buildings.items():
        ratings = {"heat": building.heating_mw, "cold": building.cooling_mw}
        named |= {carrier: f"[hub.buildings.{name}]" for carrier, mw in ratings.items() if mw}
    return named | {store.carrier: f"[hub.stores.{name}]" for name, store in hub.stores.items()}


def _unconnected_carriers(hub: Hub, series: Series) -> Iterator[str]:
    """Warn of carriers that nothing supplies or nothing uses, which is usually a typing error."""
    if not (named := _naming(hub)):
        return
    loaded = [carrier for carrier in hub.carriers if np.any(series.get(f"{carrier}_load", 0))]
    named = {carrier: f"the series {carrier}_load" for carrier in loaded} | named
    supplied, used = set(), set(loaded)
    if np.any(series["wind"]) or np.any(series["solar"]):
        supplied.add("power")
    for part in hub.device_statements():
        # A store only gives back what it took.
        if part.stock and not (part.stock.outflow or part.stock.resets):
            continue
        for variable in part.variables:
            if rated(variable.high) or part.name in hub.converters:
                for carrier, factor in variable.flows.items():
                    (supplied if rated(factor) > 0 else used).add(carrier)
    for carrier, where in named.items():
        for having, verb in (supplied, "supplies"), (used, "uses"):
            if carrier not in having:
                yield (
                    f"Nothing {verb} the carrier {carrier}, which {where} names. Is it spelt as "
                    f"elsewhere? The carriers are {', '.join(hub.carriers)}."
                )


def further_warnings(fields: Layout, series: Series) -> Iterator[str]:
    """Yield the warnings about a general hub."""
    hub = fields.hub
    yield from _unconnected_carriers(hub, series)
    for carrier, link in hub.connections.items():
        has_fee = link.import_fee or link.fee(carrier).name in series
        if link.import_mw and f"{carrier}_price" not in series and not has_fee:
            yield f"{carrier} is free, since it has no price. Set [series.{carrier}_price]."
    if hub.co2_price and not fields.emits:
        yield "co2_price has no effect: no connection has a co2_per_mwh, or a series of it."
    for name, link in hub.all_connections.items():
        if link.co2_per_mwh and (co2 := link.series(name)[2].name) in series:
            yield f"co2_per_mwh of {name} has no effect: the series {co2} overrides it."
        if link.import_fee and (fee := link.fee(name).name) in series:
            yield f"import_fee of {name} has no effect: the series {fee} overrides it."
    for name, load in hub.flexible_loads.items():
        if load.lend_mwh and not load.discharge_mw:
            yield f"[hub.flexible_loads.{name}] lend_mwh has no effect without discharge_mw."
    for name, unit in hub.converters.items():
        if unit.initial_mw is not None and unit.ramp_mw_per_hour is None:
            yield f"[hub.converters.{name}] initial_mw has no effect without ramp_mw_per_hour."
