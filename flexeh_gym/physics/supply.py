"""The merit orders of power and heat: the supply besides the CHP and the heat pump.

`extended` is None for a hub that has nothing beyond the paper's, and `storage` is None where the
storage powers are fixed. Each case is compiled separately, so it pays nothing for the others.
"""

from flexeh_gym.physics.compiler import Case, compiled, either
from flexeh_gym.physics.merit import Merit, Piece, least, merit_order, most
from flexeh_gym.physics.records import Record


@compiled
def import_price(plant: Record, x: Record, i: int, extended: Case) -> float:
    return either(extended, x.price[i], x.price[i] + plant.import_fee)


@compiled
def export_value(plant: Record, x: Record, i: int) -> float:
    return x.export_price[i] - plant.export_fee


@compiled
def trade_prices(plant: Record, x: Record, i: int, extended: Case) -> tuple[float, float]:
    """The prices of import and export in the merit order, which has to be convex.

    Where export earns more than import costs, both take the price of the lane's direction, buying
    or selling. That is exact in this direction, and overstates the cost of the other.
    """
    pays = import_price(plant, x, i, extended)
    earns = either(extended, pays, export_value(plant, x, i))
    selling = either(extended, False, x.selling[i] > 0.0)
    return (most(pays, earns), earns) if selling else (pays, least(pays, earns))


@compiled
def _store(
    low: float, high: float, saving: float, cost: float, extended: Case
) -> tuple[Piece, ...]:
    """A store as supply, starting from charging at `high`: it can charge less, then discharge."""
    charging, discharging = most(high, 0.0) - most(low, 0.0), least(high, 0.0) - least(low, 0.0)
    priced = ((saving, charging, 0.0), (cost, discharging, 0.0))
    return either(extended, ((0.0, high - low, 0.0),), priced)


@compiled
def power_merit(plant: Record, x: Record, i: int, extended: Case, storage: Case) -> Merit:
    """The merit order of power. On ties: reduced export, renewables, the battery, then import."""
    renewable, (pays, earns) = (0.0, x.renewable[i], 0.0), trade_prices(plant, x, i, extended)
    first = either(extended, (renewable,), ((earns, plant.export_mw, 0.0), renewable))
    last = ((pays, plant.import_mw, 0.0),)
    store = _store(
        x.battery_min[i], x.battery_max[i], x.battery_saving[i], x.battery_cost[i], extended
    )
    pieces = either(storage, first + last, first + store + last)
    return merit_order(either(extended, 0.0, -plant.export_mw), pieces, plant.shortage_price)


@compiled
def heat_merit(plant: Record, x: Record, i: int, extended: Case, storage: Case) -> Merit:
    """The merit order of heat, above the boiler's minimum: the thermal store, then the boiler."""
    boiler = ((plant.boiler_cost, plant.boiler_max - plant.boiler_min, 0.0),)
    store = _store(
        x.thermal_min[i], x.thermal_max[i], x.thermal_saving[i], x.thermal_cost[i], extended
    )
    pieces = either(storage, boiler, store + boiler)
    return merit_order(plant.boiler_min, pieces, plant.shortage_price)
