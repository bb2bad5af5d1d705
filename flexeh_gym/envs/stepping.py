"""One step of many environments: the only place where an action becomes a cost."""

import numpy as np

from flexeh_gym.envs.lanes import FULL_MODE, QUANTILE_MODE, advance, observe
from flexeh_gym.physics.compiler import compiled, entry_point
from flexeh_gym.physics.corrections import back_off, guard_across, next_level, power_range, settle
from flexeh_gym.physics.dispatch import balance, clip, dispatch, least, set_cost
from flexeh_gym.physics.records import BLOCK, INFO, LANES, Record
from flexeh_gym.physics.region import project

# What `step_lanes` returns, as bits.
ENDED, MIDNIGHT, BAD_ACTION = 1, 2, 4
# Rows of the output: the `INFO` fields, then the reward.
REWARD = len(INFO)


@compiled
def _between(low: float, high: float, action: float) -> float:
    return low + (0.5 + 0.5 * action) * (high - low)


@compiled
def _rated(store: Record, action: float) -> float:
    return action * (store.charge_mw if action > 0.0 else store.discharge_mw)


@compiled
def _gather(
    setup: Record, state: Record, envelopes: np.ndarray, a: float, b: float, x: Record, i: int
) -> None:
    """Copy a state into lane `i`, with the storage powers that actions `a` and `b` request."""
    now, plant = state.now, setup.plant
    x.renewable[i], x.price[i] = now.wind + now.solar, now.price
    x.power_load[i], x.heat_load[i] = now.power_load, now.heat_load
    x.battery_level[i], x.thermal_level[i] = state.battery_level, state.thermal_level
    if setup.mode == QUANTILE_MODE:
        slot, t = state.slot, state.period
        a, b = clip(a, -1.0, 1.0), clip(b, -1.0, 1.0)
        x.battery_request[i] = _between(envelopes[slot, t, 2], envelopes[slot, t, 3], a)
        x.thermal_request[i] = _between(envelopes[slot, t, 4], envelopes[slot, t, 5], b)
    else:
        x.battery_request[i] = _rated(plant.battery, a)
        x.thermal_request[i] = _rated(plant.thermal, b)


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
    plant: Record, edges: np.ndarray, actions: np.ndarray, first: int, x: Record, n: int
) -> None:
    """The `full` mode: take the generators from the action, within what physics allows."""
    for i in range(n):
        p = _between(plant.power_min, plant.power_max, clip(actions[first + i, 2], -1.0, 1.0))
        q = _between(plant.heat_min, plant.heat_max, clip(actions[first + i, 3], -1.0, 1.0))
        boiler = _between(
            plant.boiler_min, plant.boiler_max, clip(actions[first + i, 4], -1.0, 1.0)
        )
        x.chp_heat[i], x.chp_power[i] = project(edges, q, p)
        x.boiler_heat[i] = boiler
        back_off(plant, edges, x, i)
        moved = abs(x.chp_power[i] - p) + abs(x.chp_heat[i] - q)
        x.correction[i] = moved + abs(x.boiler_heat[i] - boiler)
    balance(plant, x, n, False)


@compiled
def _set_baseline(setup: Record, edges: np.ndarray, x: Record, n: int) -> None:
    """The cost with idle stores and mildly priced slack: no action moves it."""
    for i in range(n):
        x.battery_power[i], x.thermal_power[i] = 0.0, 0.0
    dispatch(setup.plant, edges, x, n)
    set_cost(setup.plant, x, n, setup.baseline_price)
    for i in range(n):
        x.baseline[i] = x.cost[i]


@compiled
def _potential(setup: Record, state: Record) -> float:
    """A value of stored energy in $. It is 0 at the end, so it cannot change a ranking."""
    value = setup.battery_value * state.battery_level + setup.thermal_value * state.thermal_level
    return value * least((setup.length - state.step) / setup.taper_periods, 1.0)


@compiled
def _move_levels(plant: Record, x: Record, n: int) -> None:
    for i in range(n):
        battery, thermal = x.battery_power[i], x.thermal_power[i]
        x.battery_level[i] = next_level(plant.battery, x.battery_level[i], battery, plant.hours)
        x.thermal_level[i] = next_level(plant.thermal, x.thermal_level[i], thermal, plant.hours)
        x.correction[i] += abs(battery - x.battery_request[i]) + abs(thermal - x.thermal_request[i])


@entry_point
def step_lanes(
    setups: np.ndarray,
    edges: np.ndarray,
    actual: np.ndarray,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    obs: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """Step environments `start` to `stop`, writing their rows of `obs` and columns of `out`.

    One whose episode has ended stays as it is and reports zeros. If any action is not finite,
    nothing changes.
    """
    bad = 0
    for action in actions[start:stop].reshape(-1):
        bad += not np.isfinite(action)
    if bad:
        return BAD_ACTION
    setup = setups[0]
    plant = setup.plant
    blocks = np.empty(2, BLOCK)
    x, rows = blocks[0], blocks.view(np.float64)
    events = 0
    for first in range(start, stop, LANES):
        n = min(LANES, stop - first)
        for i in range(n):
            a, b = np.float64(actions[first + i, 0]), np.float64(actions[first + i, 1])
            _gather(setup, states[first + i], envelopes, a, b, x, i)
        if setup.shaping:
            _set_baseline(setup, edges, x, n)
        _clip_storage(plant, x, n)
        if setup.mode == FULL_MODE:
            _set_generators(plant, edges, actions, first, x, n)
        else:
            dispatch(plant, edges, x, n)
        settle(plant, x, n, setup.guard)
        if setup.guard and setup.mode != FULL_MODE:
            guard_across(plant, edges, blocks, n)
        set_cost(plant, x, n, plant.shortage_price)
        _move_levels(plant, x, n)

        for field in range(REWARD):
            source, target = rows[field * LANES :], out[field, first:]
            for i in range(n):
                target[i] = source[i]
        for i in range(n):
            state, lane = states[first + i], first + i
            if state.step == setup.length:
                out[:, lane] = 0.0
                continue
            gain = -x.cost[i]
            if setup.shaping:
                gain += x.baseline[i] - _potential(setup, state)
            state.battery_level, state.thermal_level = x.battery_level[i], x.thermal_level[i]
            advance(setup, state, actual)
            if setup.shaping:
                gain += _potential(setup, state)
            out[REWARD, lane] = gain * setup.reward_scale
            observe(setup, state, outlook, envelopes, obs, lane)
            events |= ENDED if state.step == setup.length else MIDNIGHT * (state.period == 0)
    return events
