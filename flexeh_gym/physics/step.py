"""One period of a block of hubs: the only place where an action becomes a cost."""

import numpy as np

from flexeh_gym.physics.compiler import Case, compiled
from flexeh_gym.physics.corrections import back_off, guard_across, guard_start, settle
from flexeh_gym.physics.dispatch import balance, dispatch, power_cost, set_cost
from flexeh_gym.physics.merit import clip, most
from flexeh_gym.physics.records import Record
from flexeh_gym.physics.region import project
from flexeh_gym.physics.storage import after_loss, final_cost, next_level, power_range


@compiled
def between(low: float, high: float, action: float) -> float:
    """Map an action from [-1, 1] to [`low`, `high`]."""
    return low + (0.5 + 0.5 * clip(np.float64(action), -1.0, 1.0)) * (high - low)


@compiled
def _begin(plant: Record, x: Record, n: int) -> None:
    """Apply the stores' standing losses, and switch the CHP if its minimum times allow."""
    for i in range(n):
        x.battery_level[i] = after_loss(plant.battery, x.battery_level[i])
        x.thermal_level[i] = after_loss(plant.thermal, x.thermal_level[i])
        x.chp_on[i] = x.was_on[i] if x.hold[i] > 0.0 else x.chp_request[i]


@compiled
def _clip_storage(plant: Record, x: Record, n: int) -> None:
    for i in range(n):
        low, high = power_range(plant.battery, x.battery_level[i], plant.hours)
        x.battery_min[i], x.battery_max[i] = low, high
        x.battery_power[i] = clip(x.battery_request[i], low, high)
        low, high = power_range(plant.thermal, x.thermal_level[i], plant.hours)
        x.thermal_min[i], x.thermal_max[i] = low, high
        x.thermal_power[i] = clip(x.thermal_request[i], low, high)
        x.correction[i] = 0.0


@compiled
def _set_generators(
    plant: Record, edges: np.ndarray, actions: np.ndarray, x: Record, n: int, extended: Case
) -> None:
    """The `full` mode: take the generators from the action, within what physics allows."""
    for i in range(n):
        p = between(plant.power_min, plant.power_max, actions[i, 2])
        q = between(plant.heat_min, plant.heat_max, actions[i, 3])
        boiler, pump = between(plant.boiler_min, plant.boiler_max, actions[i, 4]), 0.0
        x.chp_heat[i], x.chp_power[i] = project(edges, q, p)
        x.boiler_heat[i] = boiler
        if extended is not None:
            if plant.heat_pump_mw > 0.0:
                pump = between(0.0, plant.heat_pump_mw, actions[i, 5])
            x.heat_pump_power[i] = pump
            if x.chp_on[i] == 0.0:
                x.chp_heat[i] = x.chp_power[i] = q = p = 0.0
        back_off(plant, edges, x, i, extended)
        moved = abs(x.chp_power[i] - p) + abs(x.chp_heat[i] - q)
        x.correction[i] = moved + abs(x.boiler_heat[i] - boiler)
        if extended is not None:
            x.correction[i] += pump - x.heat_pump_power[i]
            demand = x.power_load[i] + x.battery_power[i] + x.heat_pump_power[i] - x.chp_power[i]
            x.selling[i] = 0.0
            buying = power_cost(plant, x, i, demand, extended, None)
            x.selling[i] = plant.export_mw > 0.0
            x.selling[i] *= power_cost(plant, x, i, demand, extended, None) < buying
    balance(plant, x, n, False, extended)


@compiled
def _move_levels(plant: Record, x: Record, n: int) -> None:
    for i in range(n):
        battery, thermal = x.battery_power[i], x.thermal_power[i]
        x.battery_level[i] = next_level(plant.battery, x.battery_level[i], battery, plant.hours)
        x.thermal_level[i] = next_level(plant.thermal, x.thermal_level[i], thermal, plant.hours)
        x.correction[i] += abs(battery - x.battery_request[i]) + abs(thermal - x.thermal_request[i])


@compiled
def _end(plant: Record, x: Record, n: int) -> None:
    """Pay for starts and final levels, and count down the CHP's minimum up or down time."""
    size = plant.power_max if plant.power_max > 0.0 else plant.heat_max
    for i in range(n):
        on, was_on = x.chp_on[i], x.was_on[i]
        short = final_cost(plant.battery, x.battery_level[i])
        short += final_cost(plant.thermal, x.thermal_level[i])
        x.cost[i] += plant.start_cost * most(on - was_on, 0.0) + x.last[i] * short
        fresh = plant.up_periods if on > 0.0 else plant.down_periods
        x.hold[i] = most((x.hold[i] if on == was_on else fresh) - 1.0, 0.0)
        x.correction[i] += size * abs(on - x.chp_request[i])


@compiled
def play_period(
    plant: Record,
    edges: np.ndarray,
    blocks: np.ndarray,
    n: int,
    actions: np.ndarray,
    full: Case,
    guard: Case,
    extended: Case,
) -> None:
    """Turn the states and requests in the first block into flows, costs and the next states.

    The second block is scratch. `actions` are read for the generators of the `full` mode.
    """
    x = blocks[0]
    if extended is not None:
        _begin(plant, x, n)
    for attempt in range(3):
        _clip_storage(plant, x, n)
        if full is not None:
            _set_generators(plant, edges, actions, x, n, extended)
        else:
            dispatch(plant, edges, x, n, extended)
        settle(plant, x, n, guard is not None, guard is not None)
        # The compiler drops an unused `Case`'s code only if its test stands alone.
        if guard is None:
            break
        if full is None:
            guard_across(plant, edges, blocks, n, extended)
        if extended is None:
            break
        if not guard_start(plant, x, n, attempt):
            break
    set_cost(plant, x, n, plant.shortage_price, extended)
    _move_levels(plant, x, n)
    if extended is not None:
        _end(plant, x, n)
