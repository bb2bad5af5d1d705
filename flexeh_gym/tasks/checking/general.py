"""Warnings about a general hub's converters, connections and further stores."""

from collections.abc import Iterator, Mapping

import numpy as np

from flexeh_gym.hub import Hub
from flexeh_gym.hub.layout import Layout

Series = Mapping[str, np.ndarray]


def _unconnected_carriers(hub: Hub, series: Series) -> Iterator[str]:
    """Carriers that nothing supplies or nothing uses, which is mostly a typing error."""
    supplied, used = set(), {c for c in hub.carriers if np.any(series.get(f"{c}_load", 0))}
    named = {carrier: f"the series {carrier}_load" for carrier in used}
    for name, link in hub.all_connections.items():
        carrier = "power" if name == "grid" else name
        supplied |= {carrier} if link.import_mw else set()
        used |= {carrier} if link.export_mw else set()
        named |= {carrier: f"[hub.connections.{name}]"} if name != "grid" else {}
    for name, unit in hub.converters.items():
        for carrier, factor in {unit.input: -1.0, **unit.outputs}.items():
            gives = isinstance(factor, str) or factor > 0
            (supplied if gives else used).add(carrier)
            named[carrier] = f"[hub.converters.{name}]"
    named |= {store.carrier: f"[hub.stores.{name}]" for name, store in hub.stores.items()}
    pump, sun = hub.heat_pump.power_mw, np.any(series["wind"]) or np.any(series["solar"])
    supplied |= {"power"} if hub.chp.power_range_mw[1] or sun else set()
    supplied |= {"heat"} if hub.chp.heat_range_mw[1] or hub.boiler.max_mw or pump else set()
    used |= {"power"} if pump else set()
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
    if not hub.general:
        return
    yield from _unconnected_carriers(hub, series)
    for carrier, link in hub.connections.items():
        if link.import_mw and f"{carrier}_price" not in series and not link.import_fee:
            yield f"{carrier} is free, since it has no price. Set [series.{carrier}_price]."
    if hub.co2_price and not fields.emits:
        yield "co2_price has no effect: no connection has a co2_per_mwh, or a series of it."
    for name, link in hub.all_connections.items():
        if link.co2_per_mwh and (co2 := link.series(name)[2].name) in series:
            yield f"co2_per_mwh of {name} has no effect: the series {co2} overrides it."
    for name, unit in hub.converters.items():
        if unit.initial_mw is not None and unit.ramp_mw_per_hour is None:
            yield f"[hub.converters.{name}] initial_mw has no effect without ramp_mw_per_hour."
