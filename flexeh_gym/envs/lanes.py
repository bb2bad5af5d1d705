"""The compiled state of each environment (lane), and the kernels that advance and observe it."""

import numpy as np

from flexeh_gym.physics.compiler import Case, compiled, entry_point
from flexeh_gym.physics.records import FIELDS, PLANT, Record, floats, record
from flexeh_gym.tasks.noise import (
    CONDITIONS,
    NOISE,
    load_conditions,
    perturb,
    scramble,
    seed_noise,
)

STORAGE_MODE, QUANTILE_MODE, FULL_MODE = range(3)
# The observation holds the live fields, a row of the outlook (the forecast table), a row of the
# envelope, and then the fields of devices that the paper lacks. The envelope table has one more
# column, the CHP's scheduled on/off state.
LIVE_FIELDS = 9
OUTLOOK_FIELDS = 19
ENVELOPE_FIELDS = 12

SETUP = record(
    ("plant", PLANT),
    ("noise", NOISE),
    *floats("per_mw", "per_price", "per_battery", "per_thermal", "reward_scale"),
    *floats("battery_value", "thermal_value", "taper_periods", "baseline_price"),
    *floats("battery_kept", "thermal_kept", "per_cop", "per_hold"),
    # Where each field of `info` is in a block.
    ("reported", "i8", (len(FIELDS),)),
    *[(name, "i8") for name in ("mode", "periods", "length", "actions")],
    *[(name, "?") for name in ("observe_envelope", "nominal_envelope")],
    *[(name, "?") for name in ("dated", "switches", "own_export_price")],
)
# `row` is the day in the task's tables and `slot` its envelope. `step` counts through the episode
# and `period` through the day. `key` seeds the noise of a sampled episode and is -1 otherwise.
# `hold` counts the periods in which the CHP may not switch.
STATE = record(
    *floats("battery_level", "thermal_level"),
    ("now", CONDITIONS),
    *[(name, "i8") for name in ("row", "slot", "step", "period", "key")],
    ("stream", "u8"),
    *floats("export_price", "cop", "chp_on", "hold"),
)


@compiled
def reveal(setup: Record, state: Record, actual: np.ndarray, extended: Case) -> None:
    """Set the conditions of the period about to be dispatched."""
    load_conditions(state.now, actual, state.row, state.period)
    if state.key >= 0:
        perturb(setup.noise, state.now, state.step == 0)
    if extended is not None:
        own = actual[state.row, state.period, 5]
        state.export_price = own if setup.own_export_price else state.now.price
        state.cop = actual[state.row, state.period, 6]


@compiled
def advance(setup: Record, state: Record, actual: np.ndarray, extended: Case) -> None:
    """Move on by one period. After the last one, the conditions stay as they were."""
    state.step += 1
    if state.step == setup.length:
        return
    state.period += 1
    if state.period == setup.periods:
        state.period = 0
        # Days without dates are all drawn around the same profile.
        state.row += 1 if setup.dated or state.key < 0 else 0
        state.slot = state.row if setup.nominal_envelope else state.slot
    reveal(setup, state, actual, extended)


@compiled
def observe(
    setup: Record,
    state: Record,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    obs: np.ndarray,
    i: int,
    extended: Case,
) -> None:
    """Write a lane's observation into row `i` of `obs`."""
    now, per_mw, t, row, slot = state.now, setup.per_mw, state.period, state.row, state.slot
    obs[i, 0] = 1.0 if state.step == setup.length else t / setup.periods
    obs[i, 1] = state.step / setup.length
    obs[i, 2] = state.battery_level * setup.per_battery
    obs[i, 3] = state.thermal_level * setup.per_thermal
    obs[i, 4] = (now.wind + now.solar) * per_mw
    obs[i, 5] = now.solar * per_mw
    obs[i, 6] = now.power_load * per_mw
    obs[i, 7] = now.heat_load * per_mw
    obs[i, 8] = now.price * setup.per_price
    for k in range(OUTLOOK_FIELDS):
        obs[i, LIVE_FIELDS + k] = outlook[row, t, k]
    if setup.observe_envelope:
        for k in range(ENVELOPE_FIELDS):
            obs[i, LIVE_FIELDS + OUTLOOK_FIELDS + k] = envelopes[slot, t, k] * per_mw
    if extended is not None:
        k = LIVE_FIELDS + OUTLOOK_FIELDS + ENVELOPE_FIELDS * setup.observe_envelope
        if setup.plant.export_mw > 0.0:
            obs[i, k] = state.export_price * setup.per_price
            k += 1
        if setup.plant.heat_pump_mw > 0.0:
            obs[i, k] = state.cop * setup.per_cop
            k += 1
        if setup.switches:
            obs[i, k], obs[i, k + 1] = state.chp_on, state.hold * setup.per_hold
            if setup.observe_envelope:
                obs[i, k + 2] = envelopes[slot, t, ENVELOPE_FIELDS]


@entry_point(lambda states, lanes, count, out: 1e-5 * len(lanes), allocates=False)
def draw_episodes(states: np.ndarray, lanes: np.ndarray, count: int, out: np.ndarray) -> None:
    """For each lane, the next episode index below `count` from the lane's own stream."""
    for j in range(len(lanes)):
        state = states[lanes[j]]
        state.stream = scramble(state.stream)
        out[j] = np.int64(state.stream % np.uint64(count))


@entry_point(lambda *arguments: 1e-4 * len(arguments[-2]), allocates=False)
def observe_lanes(
    setups: np.ndarray,
    edges: np.ndarray,
    actual: np.ndarray,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    states: np.ndarray,
    extended: Case,
    lanes: np.ndarray,
    obs: np.ndarray,
) -> None:
    """Write the observations of `lanes`, revealing the first period of those that start."""
    for i in lanes:
        state = states[i]
        if state.step == 0:
            seed_noise(state.now, state.key)
            reveal(setups[0], state, actual, extended)
        observe(setups[0], state, outlook, envelopes, obs, i, extended)
