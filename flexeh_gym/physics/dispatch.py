"""The cheapest dispatch of one period, and its cost."""

import numpy as np

from flexeh_gym.physics.chp import choose_chp, coefficients, fuel_cost
from flexeh_gym.physics.compiler import Case, compiled, compiled_once, either
from flexeh_gym.physics.heat_pump import choose_heat_pump
from flexeh_gym.physics.merit import clip, fill, merit_cost, most
from flexeh_gym.physics.records import Record
from flexeh_gym.physics.supply import (
    export_value,
    heat_merit,
    import_price,
    power_merit,
    trade_prices,
)


@compiled
def power_cost(
    plant: Record, x: Record, i: int, demand: float, extended: Case, storage: Case
) -> float:
    """The merit-order cost of a power `demand`, given whether the lane is buying or selling."""
    earned = trade_prices(plant, x, i, extended)[1] * plant.export_mw
    return merit_cost(demand, power_merit(plant, x, i, extended, storage)) - earned


@compiled
def _choose_side(
    plant: Record, x: Record, n: int, attempt: int, extended: Case, storage: Case
) -> None:
    """After attempt 0, which buys, set the lanes to sell. After attempt 1, keep the cheaper."""
    for i in range(n):
        q, p = x.chp_heat[i], x.chp_power[i]
        cost = fuel_cost(q, p, coefficients(plant, 0.0))
        cost += power_cost(plant, x, i, x.power_demand[i] - p, extended, storage)
        cost += merit_cost(x.heat_demand[i] - q, heat_merit(plant, x, i, extended, storage))
        x.selling[i] = attempt == 0 or cost < x.cost_of_buying[i]
        x.cost_of_buying[i] = cost


@compiled_once
def choose_converters(
    plant: Record, edges: np.ndarray, x: Record, n: int, extended: Case, storage: Case
) -> None:
    """Set the CHP's point and the heat pump's power in the first `n` lanes of block `x`.

    With `storage`, this is the paper's problem (12): each store is free within its range. Where
    export earns more than import costs, buying and selling are tried separately first.
    """
    first = 2
    if extended is not None:
        for i in range(n):
            x.selling[i] = 0.0
            both_pay = export_value(plant, x, i) > import_price(plant, x, i, extended)
            first = 0 if both_pay and plant.export_mw > 0.0 else first
    for attempt in range(first, 3):
        for i in range(n):
            battery = either(storage, x.battery_power[i], x.battery_max[i])
            thermal = either(storage, x.thermal_power[i], x.thermal_max[i])
            x.power_demand[i], x.heat_demand[i] = (
                x.power_load[i] + battery,
                x.heat_load[i] + thermal,
            )
        if extended is not None:  # noqa: SIM102 (the compiler drops only a bare test)
            if plant.heat_pump_mw > 0.0:
                choose_heat_pump(plant, edges, x, n, extended, storage)
        choose_chp(plant, edges, x, n, extended, storage)
        if extended is not None:  # noqa: SIM102
            if attempt < 2:
                _choose_side(plant, x, n, attempt, extended, storage)


@compiled
def converted(x: Record, i: int, extended: Case) -> tuple[float, float]:
    """The heat and the power that the CHP and the heat pump give together."""
    q, p = x.chp_heat[i], x.chp_power[i]
    return either(extended, (q, p), (q + x.heat_pump_heat[i], p - x.heat_pump_power[i]))


@compiled_once
def balance(plant: Record, x: Record, n: int, set_boiler: bool, extended: Case) -> None:
    """Close both balances around the converters and the storage powers."""
    for i in range(n):
        q, p = converted(x, i, extended)
        left = x.power_load[i] + x.battery_power[i] - p
        start, end, pieces, _ = power_merit(plant, x, i, extended, None)
        x.renewable_used[i], x.grid_import[i] = fill(left, pieces[-2]), fill(left, pieces[-1])
        if extended is not None:
            x.grid_export[i] = plant.export_mw - fill(left, pieces[0])
        x.unserved_power[i], x.dumped_power[i] = most(left - end, 0.0), most(start - left, 0.0)
        left = x.heat_load[i] + x.thermal_power[i] - q
        boiler = clip(left, plant.boiler_min, plant.boiler_max) if set_boiler else x.boiler_heat[i]
        x.boiler_heat[i] = boiler
        x.unserved_heat[i], x.dumped_heat[i] = most(left - boiler, 0.0), most(boiler - left, 0.0)


@compiled
def dispatch(plant: Record, edges: np.ndarray, x: Record, n: int, extended: Case) -> None:
    """Set every flow to the cheapest dispatch for the storage powers in `x`."""
    choose_converters(plant, edges, x, n, extended, None)
    balance(plant, x, n, True, extended)


@compiled
def slack_mw(x: Record, i: int) -> float:
    """The total MW that are unserved or dumped."""
    return x.unserved_power[i] + x.unserved_heat[i] + x.dumped_power[i] + x.dumped_heat[i]


@compiled_once
def set_cost(plant: Record, x: Record, n: int, slack_price: float, extended: Case) -> None:
    """Set `cost` to what the flows cost in $, with unserved and dumped energy at `slack_price`."""
    cost, boiler_cost = coefficients(plant, 0.0), plant.boiler_cost
    fixed, hours = plant.fixed_per_hour, plant.hours
    for i in range(n):
        bought = (
            boiler_cost * x.boiler_heat[i] + import_price(plant, x, i, extended) * x.grid_import[i]
        )
        if extended is not None:
            bought += plant.running_per_hour * x.chp_on[i]
            bought -= export_value(plant, x, i) * x.grid_export[i]
            bought += plant.battery.wear_per_mwh * most(-x.battery_power[i], 0.0)
            bought += plant.thermal.wear_per_mwh * most(-x.thermal_power[i], 0.0)
        fuel = fuel_cost(x.chp_heat[i], x.chp_power[i], cost)
        x.cost[i] = hours * (fixed + fuel + bought + slack_price * slack_mw(x, i))
