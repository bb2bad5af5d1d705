"""What the shortage price must exceed: every other way to get a MWh, or shedding load would pay."""

import numpy as np

from flexeh_gym.hub import Hub

DEFAULT_SHORTAGE_PRICE = 1000.0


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


def default_shortage_price(trade: float, fuel: float) -> float:
    """1,000 or twice the dearest trade; twice the dearest fuel if that is not enough."""
    price = max(DEFAULT_SHORTAGE_PRICE, 2 * trade)
    return price if price > fuel else 2 * fuel
