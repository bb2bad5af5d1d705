"""The default and the least shortage price.

It must exceed every other cost of a MWh, or shedding load would pay.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from flexeh_gym.hub import Hub

DEFAULT_SHORTAGE_PRICE = 1000.0
# Routes through more converters than this are not searched.
_LONGEST_ROUTE = 3


def _fuel_costs(hub: Hub) -> dict[str, float]:
    """The highest marginal cost of power and of heat, among generators whose output can vary."""
    chp, boiler = hub.chp, hub.boiler
    costs = {"power": 0.0, "heat": boiler.cost_per_mwh if boiler.max_mw > boiler.min_mw else 0.0}
    if len(chp.vertices) > 1:
        curvature = [[2 * chp.heat_quadratic, chp.cross], [chp.cross, 2 * chp.power_quadratic]]
        slopes = np.array(chp.vertices) @ curvature + [chp.heat_linear, chp.power_linear]
        heat, power = slopes.max(axis=0).tolist()
        costs = {"power": power, "heat": max(heat, costs["heat"])}
    return costs


def dearest_fuel(hub: Hub) -> float:
    """The highest marginal cost of a generator whose output can vary."""
    return max(_fuel_costs(hub).values())


def dearest_trade(
    hub: Hub, price: np.ndarray, export_price: np.ndarray | None, cop: np.ndarray | float
) -> np.ndarray:
    """The most that a MWh costs or earns through the grid, given the largest size of each price."""
    grid = hub.grid
    dearest = price + grid.import_fee
    if grid.export_mw:
        sold = price if export_price is None else export_price
        dearest = np.maximum(dearest, sold + abs(grid.export_fee))
    return dearest / np.minimum(cop, 1.0) if hub.heat_pump.power_mw else dearest


def dearest_route(
    hub: Hub, bought: Mapping[str, np.ndarray], factors: Mapping[str, np.ndarray]
) -> np.ndarray:
    """The most that a MWh of any carrier costs, as `bought` or made from that by converters.

    A converter's cost is shared among all its outputs. A route continues only from the largest
    output, since no converter is run for a by-product. `factors` holds the factors that are series.
    """
    steps: dict[str, dict[str, tuple]] = {carrier: {} for carrier in hub.carriers}
    costs: dict[str, Any] = {part.name: [x.cost for x in part.variables] for part in hub.parts}
    for name, unit in ((name, unit) for name, unit in hub.converters.items() if unit.max_mw):
        gives = {
            c: np.maximum(factors[f] if isinstance(f, str) else f, 0)
            for c, f in unit.outputs.items()
        }
        total = sum(gives.values())
        largest = max(map(np.mean, gives.values()), default=0.0)
        for carrier in (c for c, factor in gives.items() if 0 < np.mean(factor) == largest):
            ratio, upkeep = steps[unit.input].get(carrier, (0.0, 0.0))
            own = 1 / np.where(total, total, np.inf)
            steps[unit.input][carrier] = np.maximum(ratio, own), max(upkeep, sum(costs[name]))

    def onward(route: tuple[str, ...], cost: np.ndarray) -> np.ndarray:
        dearest = cost
        for carrier, (ratio, upkeep) in steps[route[-1]].items():
            if carrier not in route and len(route) <= _LONGEST_ROUTE:
                dearest = np.maximum(dearest, onward((*route, carrier), (cost + upkeep) * ratio))
        return dearest

    return np.max([onward((carrier,), cost) for carrier, cost in bought.items()], axis=0)


def highest_earnings(hub: Hub, sizes: Mapping[str, np.ndarray]) -> np.ndarray:
    """The most that a MWh taken from a load could earn or save elsewhere, on each row.

    A heat pump turns it into several MWh, which can be sold or can replace a dearer supply. A store
    can save its final price, a flexible load its miss price, and a building its discomfort price.
    `sizes` holds the largest absolute value of each series on each row.
    """
    rows, zero = SimpleNamespace(**sizes), np.zeros_like(sizes["price"])
    supply = {carrier: zero + _fuel_costs(hub).get(carrier, 0.0) for carrier in hub.carriers}
    sale = dict.fromkeys(hub.carriers, zero)
    for name, link in hub.all_connections.items():
        carrier = "power" if name == "grid" else name
        if link.import_mw:
            supply[carrier] = np.maximum(supply[carrier], link.costs(name, hub.co2_price)[0](rows))
        if link.export_mw:
            sale[carrier] = zero + link.series(name)[1](rows) - link.export_fee
    for store in hub.all_stores.values():
        if store.charge_mw and store.final_mwh > store.floor_mwh:
            saved = store.final_price * store.charge_efficiency
            sale[str(store.carrier)] = np.maximum(sale[str(store.carrier)], saved)
    for load in hub.flexible_loads.values():
        sale[load.carrier] = np.maximum(sale[load.carrier], load.miss_price * load.efficiency)
    for building in hub.buildings.values():
        # A MWh moves the temperature until it has leaked away, which counts for at most a day.
        mw_per_k = max(building.loss_mw_per_k, building.capacity_mwh_per_k / 24)
        for carrier, mw in ("heat", building.heating_mw), ("cold", building.cooling_mw):
            if mw:
                sale[carrier] = np.maximum(sale[carrier], building.discomfort_price / mw_per_k)
    units = [(unit.input, unit.outputs) for unit in hub.converters.values() if unit.max_mw]
    if hub.heat_pump.power_mw:
        units.append(("power", {"heat": "cop" if "cop" in sizes else hub.heat_pump.cop}))
    gains = [
        (drawn, {c: sizes[f] if isinstance(f, str) else max(f, 0.0) for c, f in outputs.items()})
        for drawn, outputs in units
    ]

    def replaced(carrier: str, avoided: tuple[str, ...]) -> np.ndarray:
        """The dearest supply of `carrier` that does not draw on the `avoided` carriers."""
        cost = supply[carrier]
        for drawn, gives in gains:
            if carrier in gives and drawn not in avoided and len(avoided) <= _LONGEST_ROUTE:
                total = zero + sum(gives.values())
                made = replaced(drawn, (*avoided, carrier)) / np.where(total, total, np.inf)
                cost = np.maximum(cost, np.where(gives[carrier], made, 0.0))
        return cost

    def earned(route: tuple[str, ...]) -> np.ndarray:
        """The most that a MWh of the route's last carrier earns."""
        best = sale[route[-1]]
        for drawn, gives in gains:
            if drawn == route[-1] and len(route) <= _LONGEST_ROUTE:
                worth = (
                    factor * np.maximum(earned((*route, carrier)), replaced(carrier, route))
                    for carrier, factor in gives.items()
                    if carrier not in route
                )
                best = np.maximum(best, sum(worth, zero))
        return best

    loaded = [carrier for carrier in hub.carriers if np.any(sizes.get(f"{carrier}_load", 0))]
    return np.max([zero, *(earned((carrier,)) for carrier in loaded)], axis=0)


def default_shortage_price(trade: float, fuel: float) -> float:
    """The larger of 1,000 and twice `trade`, or twice `fuel` if that does not exceed `fuel`."""
    price = max(DEFAULT_SHORTAGE_PRICE, 2 * trade)
    return price if price > fuel else 2 * fuel
