"""One step of many environments: from actions and states to the kernel, and back."""

import numpy as np

from flexeh_gym.envs.lanes import QUANTILE_MODE, advance, observe
from flexeh_gym.physics.compiler import Case, compiled, entry_point
from flexeh_gym.physics.dispatch import dispatch, set_cost
from flexeh_gym.physics.merit import least, most
from flexeh_gym.physics.records import LANES, Record
from flexeh_gym.physics.step import between, play_period
from flexeh_gym.physics.storage import final_cost

# What `step_lanes` returns, as bits.
ENDED, MIDNIGHT, BAD_ACTION = 1, 2, 4


@compiled
def _rated(store: Record, action: float) -> float:
    """The charging power that an action asks of a store."""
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
        x.battery_request[i] = between(envelopes[slot, t, 2], envelopes[slot, t, 3], a)
        x.thermal_request[i] = between(envelopes[slot, t, 4], envelopes[slot, t, 5], b)
    else:
        x.battery_request[i] = _rated(plant.battery, a)
        x.thermal_request[i] = _rated(plant.thermal, b)


@compiled
def _gather_extended(setup: Record, state: Record, switch: float, x: Record, i: int) -> None:
    """Copy the state of export, heat pump and switch into lane `i`, with the on/off request."""
    x.export_price[i], x.cop[i] = state.export_price, state.cop
    x.was_on[i], x.hold[i], x.last[i] = state.chp_on, state.hold, state.step + 1 == setup.length
    x.chp_on[i], x.chp_request[i] = 1.0, switch > 0.0 or not setup.switches
    x.heat_pump_power[i] = x.heat_pump_heat[i] = 0.0
    x.battery_saving[i] = x.battery_cost[i] = x.thermal_saving[i] = x.thermal_cost[i] = 0.0


@compiled
def _set_baseline(setup: Record, edges: np.ndarray, x: Record, n: int, extended: Case) -> None:
    """Shaping's baseline: the cost with idle stores, the CHP on and mildly priced slack."""
    for i in range(n):
        x.battery_power[i], x.thermal_power[i] = 0.0, 0.0
    dispatch(setup.plant, edges, x, n, extended)
    set_cost(setup.plant, x, n, setup.baseline_price, extended)
    for i in range(n):
        x.baseline[i] = x.cost[i]


@compiled
def _potential(setup: Record, state: Record) -> float:
    """Shaping's potential: a value of stored energy, which is 0 at the episode's end."""
    plant, battery, thermal = setup.plant, state.battery_level, state.thermal_level
    left = setup.length - state.step
    value = setup.battery_value * most(battery - setup.battery_kept, 0.0)
    value += setup.thermal_value * most(thermal - setup.thermal_kept, 0.0)
    owed = final_cost(plant.battery, battery) + final_cost(plant.thermal, thermal)
    return value * least(left / setup.taper_periods, 1.0) - (owed if left else 0.0)


@compiled
def all_finite(actions: np.ndarray, start: int, stop: int) -> bool:
    """Whether the actions of these lanes hold neither a NaN nor an infinity."""
    bad, numbers = 0, actions[start:stop].flat
    for number in numbers:
        bad += not abs(number) < np.inf
    return bad == 0


@entry_point(lambda *arguments: 1e-3 * (arguments[-1] - arguments[-2]), allocates=False)
def step_lanes(
    setups: np.ndarray,
    edges: np.ndarray,
    actual: np.ndarray,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    states: np.ndarray,
    extended: Case,
    blocks: np.ndarray,
    guard: Case,
    shaping: Case,
    full: Case,
    actions: np.ndarray,
    obs: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """Step environments `start` to `stop`, writing their rows of `obs` and columns of `out`.

    The rows of `out` are the fields of `info`, then the reward. An environment whose episode has
    ended stays as it is and reports zeros. If any action is not finite, nothing changes. The two
    `blocks` are this thread's scratch.
    """
    if not all_finite(actions, start, stop):
        return BAD_ACTION
    setup, reward = setups[0], len(out) - 1
    x, events = blocks[0], 0
    for first in range(start, stop, LANES):
        n = min(LANES, stop - first)
        for i in range(n):
            state, lane = states[first + i], first + i
            _gather(setup, state, envelopes, actions[lane, 0], actions[lane, 1], x, i)
            if extended is not None:
                _gather_extended(setup, state, actions[lane, -1], x, i)
        if shaping is not None:
            _set_baseline(setup, edges, x, n, extended)
        play_period(setup.plant, edges, blocks, n, actions[first:], full, guard, extended)

        for field in range(reward):
            source, target = x.rows[setup.reported[field]], out[field, first:]
            for i in range(n):
                target[i] = source[i]
        for i in range(n):
            state, lane = states[first + i], first + i
            if state.step == setup.length:
                for field in range(len(out)):
                    out[field, lane] = 0.0
                continue
            gain = -x.cost[i]
            if shaping is not None:
                gain += x.baseline[i] - _potential(setup, state)
            state.battery_level, state.thermal_level = x.battery_level[i], x.thermal_level[i]
            if extended is not None:
                state.chp_on, state.hold = x.chp_on[i], x.hold[i]
            advance(setup, state, actual, extended)
            if shaping is not None:
                gain += _potential(setup, state)
            out[reward, lane] = gain * setup.reward_scale
            observe(setup, state, outlook, envelopes, obs, lane, extended)
            events |= ENDED if state.step == setup.length else MIDNIGHT * (state.period == 0)
    return events
