"""The default and the least shortage price: above any other cost of a MWh, or shedding pays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexeh_gym.hub import Hub

DEFAULT_SHORTAGE_PRICE = 1000.0
# Routes through more converters than this are not searched.
_LONGEST_ROUTE = 3


def dearest_fuel(hub: Hub) -> float:
    """The highest marginal cost of a generator whose output can vary."""
    chp, boiler = hub.chp, hub.boiler
    costs = [boiler.cost_per_mwh if boiler.max_mw > boiler.min_mw else 0.0]
    if len(chp.vertices) > 1:
        curvature = [[2 * chp.heat_quadratic, chp.cross], [chp.cross, 2 * chp.power_quadratic]]
        slopes = np.array(chp.vertices) @ curvature + [chp.heat_linear, chp.power_linear]
        costs.append(float(slopes.max()))
    return max(costs)


def dearest_trade(
    hub: Hub, price: np.ndarray, export_price: np.ndarray | None, cop: np.ndarray | float
) -> np.ndarray:
    """The most that a MWh costs or earns through the grid, given the largest size of each price."""
    grid = hub.grid
    dearest = price + grid.import_fee
    if grid.export_mw:
        sold = price if export_price is None else export_price
        dearest = np.maximum(dearest, sold + grid.export_fee)
    return dearest / np.minimum(cop, 1.0) if hub.heat_pump.power_mw else dearest


def dearest_route(
    hub: Hub, bought: Mapping[str, np.ndarray], factors: Mapping[str, np.ndarray]
) -> np.ndarray:
    """The most that a MWh of any carrier costs, as `bought` or made from that by converters.

    A converter's cost is shared among all that it gives, and a route goes on from its largest
    output: it is not run for a by-product. `factors` holds the series among them.
    """
    steps: dict[str, dict[str, tuple]] = {carrier: {} for carrier in hub.carriers}
    costs: dict[str, Any] = {p.name: p.variables[0].cost for p in hub.statements(0) if p.variables}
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
            steps[unit.input][carrier] = np.maximum(ratio, own), max(upkeep, costs[name])

    def onward(route: tuple[str, ...], cost: np.ndarray) -> np.ndarray:
        dearest = cost
        for carrier, (ratio, upkeep) in steps[route[-1]].items():
            if carrier not in route and len(route) <= _LONGEST_ROUTE:
                dearest = np.maximum(dearest, onward((*route, carrier), (cost + upkeep) * ratio))
        return dearest

    return np.max([onward((carrier,), cost) for carrier, cost in bought.items()], axis=0)


def default_shortage_price(trade: float, fuel: float) -> float:
    """The default shortage price: 1,000, or twice the dearest trade or fuel if that needs it."""
    price = max(DEFAULT_SHORTAGE_PRICE, 2 * trade)
    return price if price > fuel else 2 * fuel
