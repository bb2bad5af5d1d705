"""Stepping and observing hubs that have no closed form.

The fields shared with the closed-form kernel stay in `STATE`. A lane's additional series and states
follow that record in memory, as an array of floats called `slots`. In each period, the shared
fields are copied into the slots too.
"""

from typing import Any, NamedTuple

import numpy as np

from flexeh_gym.envs.lanes import OUTLOOK_FIELDS, QUANTILE_MODE, STATE, advance, observe, reveal
from flexeh_gym.envs.stepping import BAD_ACTION, ENDED, MIDNIGHT, all_finite
from flexeh_gym.physics.compiler import Case, compiled, compiled_once, entry_point
from flexeh_gym.physics.general.bounds import set_bounds
from flexeh_gym.physics.general.program import solve
from flexeh_gym.physics.general.step import (
    account,
    begin_period,
    dispatch_wanted,
    marginal_costs,
    move_on,
    slack_mw,
)
from flexeh_gym.physics.general.tables import RENEWABLE
from flexeh_gym.physics.merit import least, most
from flexeh_gym.physics.records import Record, floats, integers, places, record
from flexeh_gym.physics.step import between
from flexeh_gym.physics.storage import final_cost
from flexeh_gym.tasks.noise import further_score, seed_noise
from flexeh_gym.tasks.outages import outage_draw

STALLED = 8
# The number of columns of the table of actual series that precede the additional series.
FIRST_FURTHER = 7
_FIRST_SLOT = STATE.itemsize // 8
# This many slots after the model's hold the noise state of additional loads. On a hub with outages,
# the episode's outage seed follows, and then one slot per device, which is 1 while it is out.
LATENT_SLOTS = 4
# Rows of `out` lie far apart, so this many lanes are gathered before they are written.
GATHERED_LANES = 16

OBSERVED = record(*places("slot"), *floats("scale"))
# An additional column of the actual series: its slot, and its index among the noisy loads or -1.
SOURCE = record(*places("slot"), *integers("noise"), *floats("sigma"))
# A device's slot `NAME_available`, and whether it scales the wind or the solar series.
OUTAGE = record(*places("slot"), *integers("stream", "wind", "solar"), *floats("fails", "repaired"))
# For shaping: what a stored MWh is worth above the level `kept`.
WORTH = record(*floats("value", "kept"))
# A billing period in a row: its first `period` there (or -1), whether it starts there, and its
# extent.
BILLED = record(*integers("period", "resets"), *floats("price", "opens", "closes"))
# The slots of the fields of `STATE` (or -1), and the index of the first additional observed field.
PLACES = record(*places("battery", "thermal"), *integers("chp_on", "chp_hold", "observed"))


class Wiring(NamedTuple):
    """The index tables by which the general kernel fills, observes and reports a hub's slots.

    `billing` holds, for each row, demand charge and billing period that touches the row, a
    `BILLED` record. `episodes` holds, for each first row and charge, `Billing.episodes`.
    `reported` holds the place in the program of each field of `info`.
    """

    places: np.ndarray
    sources: np.ndarray
    billing: np.ndarray
    observed: np.ndarray
    reported: np.ndarray
    worths: np.ndarray
    # The defaults let pickles of version 0.3.0 load, which lack these fields.
    episodes: Any = None
    outages: Any = None


@compiled
def _reveal_outages(outages: np.ndarray, state: Record, slots: np.ndarray, own: np.ndarray) -> None:
    """Draw device failures and repairs. With a seed of 0, as for a real plant, nothing is drawn."""
    for k in range(len(outages)):
        outage = outages[k]
        if state.step > 0 and own[0] > 0.0:
            draw = outage_draw(own[0], outage.stream, state.step)
            down = draw >= outage.repaired if own[1 + k] > 0.0 else draw < outage.fails
            own[1 + k] = 1.0 if down else 0.0
        slots[outage.slot] *= 1.0 - own[1 + k]
        if outage.wind:
            state.now.wind *= slots[outage.slot]
        if outage.solar:
            state.now.solar *= slots[outage.slot]


@compiled
def _reveal(
    setup: Record, p: Record, wiring: Wiring, state: Record, slots: np.ndarray, actual: np.ndarray
) -> None:
    """Set the period's additional series, and open a new billing period if one begins."""
    latent, row = slots[p.slots_used :], actual[state.row, state.period]
    for k in range(len(wiring.sources)):
        source = wiring.sources[k]
        slots[source.slot] = row[FIRST_FURTHER + k]
        if source.noise >= 0 and state.key >= 0:
            score = further_score(setup.noise, latent, source.noise, state.key, state.step)
            slots[source.slot] *= 1.0 + source.sigma * score
    _reveal_outages(wiring.outages, state, slots, latent[LATENT_SLOTS:])
    for k in range(p.charges_used):
        for j in range(wiring.billing.shape[2]):
            billed, charge = wiring.billing[state.row, k, j], p.charges[k]
            if billed.period == state.period or (
                state.step == 0 and 0 <= billed.period < state.period
            ):
                first = (state.row - state.step // setup.periods) % len(wiring.episodes)
                start, end = wiring.episodes[first, k, 0], wiring.episodes[first, k, 1]
                covered = most(least(billed.closes, end) - most(billed.opens, start), 0.0)
                slots[charge.rate] = billed.price * covered / (billed.closes - billed.opens)
                if state.step > 0 and billed.resets:
                    slots[charge.peak] = 0.0


@compiled
def _observe(
    setup: Record,
    wiring: Wiring,
    state: Record,
    slots: np.ndarray,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    obs: np.ndarray,
    i: int,
) -> None:
    observe(setup, state, outlook, envelopes, obs, i, True)
    own = obs[i, wiring.places[0].observed :]
    for k in range(len(wiring.observed)):
        own[k] = slots[wiring.observed[k].slot] * wiring.observed[k].scale
    rest, ahead = own[len(wiring.observed) :], outlook[state.row, state.period, OUTLOOK_FIELDS:]
    for k in range(len(ahead)):
        rest[k] = ahead[k]


@compiled
def _gather(at: Record, state: Record, slots: np.ndarray) -> None:
    now = state.now
    slots[0], slots[1], slots[2], slots[3] = now.wind, now.solar, now.power_load, now.heat_load
    slots[4], slots[5], slots[6] = now.price, state.export_price, state.cop
    slots[RENEWABLE] = now.wind + now.solar
    slots[at.battery], slots[at.thermal] = state.battery_level, state.thermal_level
    if at.chp_on >= 0:
        slots[at.chp_on], slots[at.chp_hold] = state.chp_on, state.hold


@compiled
def _scatter(at: Record, state: Record, slots: np.ndarray) -> None:
    state.battery_level, state.thermal_level = slots[at.battery], slots[at.thermal]
    if at.chp_on >= 0:
        state.chp_on, state.hold = slots[at.chp_on], slots[at.chp_hold]


@compiled
def _set_points(p: Record, action: np.ndarray) -> None:
    """Convert a `storage` action to set points."""
    for k in range(p.stocks_used):
        stock = p.stocks[k]
        number = action[stock.action]
        if stock.affine:
            p.wanted[stock.action] = between(stock.action_low, stock.action_high, number)
        else:
            rating = stock.action_high if number > 0.0 else -stock.action_low
            p.wanted[stock.action] = number * rating
    for k in range(p.units_used):
        unit = p.units[k]
        if unit.switch_action >= 0:
            p.wanted[unit.switch_action] = 1.0 if action[unit.switch_action] > 0.0 else 0.0
        if unit.input_action >= 0:
            number = action[unit.input_action]
            p.wanted[unit.input_action] = between(unit.action_low, unit.action_high, number)
    for k in range(p.links_used):
        link = p.links[k]
        if link.action >= 0:
            p.wanted[link.action] = between(0.0, link.action_high, action[link.action])


@compiled
def _baseline(setup: Record, p: Record) -> float:
    """Shaping's baseline: the cost with idle stores, all units on and mildly priced slack."""
    for k in range(p.units_used):
        unit = p.units[k]
        p.low[unit.on] = p.high[unit.on] = 1.0 if p.high[unit.first] >= unit.min_mw else 0.0
    set_bounds(p, False)
    solve(p)
    account(p)
    return p.hours * (p.cost_per_hour - slack_mw(p) * (p.shortage_price - setup.baseline_price))


@compiled_once
def _potential(setup: Record, p: Record, worths: np.ndarray, step: int) -> float:
    """Shaping's potential: a value of stored energy, which is 0 at the episode's end."""
    left, value, owed = setup.length - step, 0.0, 0.0
    for k in range(p.stocks_used):
        level = p.slots[p.stocks[k].level]
        value += worths[k].value * most(level - worths[k].kept, 0.0)
        owed += final_cost(p.stocks[k], level)
    return value * least(left / setup.taper_periods, 1.0) - (owed if left else 0.0)


@compiled
def _play(
    setup: Record,
    p: Record,
    worths: np.ndarray,
    step: int,
    guard: Case,
    shaping: Case,
    marginal: Case,
) -> float:
    """Dispatch the set points and advance the state in `p`. Returns the reward."""
    gain = 0.0
    if shaping is not None:
        gain = -_potential(setup, p, worths, step)
    begin_period(p)
    if shaping is not None:
        gain += _baseline(setup, p)
    dispatch_wanted(p, setup.actions, guard)
    account(p)
    if marginal is not None:
        marginal_costs(p)
    move_on(p, step + 1 == setup.length)
    if shaping is not None:
        gain += _potential(setup, p, worths, step + 1)
    return (gain - p.bill) * setup.reward_scale


@entry_point(lambda *arguments: 2e-4 * len(arguments[-2]), allocates=False)
def observe_general(
    setups: np.ndarray,
    programs: np.ndarray,
    wiring: Wiring,
    actual: np.ndarray,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    states: np.ndarray,
    rows: np.ndarray,
    lanes: np.ndarray,
    obs: np.ndarray,
) -> None:
    """Write the observations of `lanes`, revealing the first period of those that start."""
    for i in lanes:
        state, slots = states[i], rows[i, _FIRST_SLOT:]
        if state.step == 0:
            seed_noise(state.now, state.key)
            reveal(setups[0], state, actual, True)
            _reveal(setups[0], programs[0], wiring, state, slots, actual)
        _gather(wiring.places[0], state, slots)
        _observe(setups[0], wiring, state, slots, outlook, envelopes, obs, i)


@entry_point(lambda *arguments: 4e-3 * (arguments[-1] - arguments[-2]), allocates=False)
def step_general(
    setups: np.ndarray,
    programs: np.ndarray,
    wiring: Wiring,
    actual: np.ndarray,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    states: np.ndarray,
    rows: np.ndarray,
    block: np.ndarray,
    guard: Case,
    shaping: Case,
    marginal: Case,
    actions: np.ndarray,
    obs: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """`step_lanes` for a general hub. `programs` and `block` are this thread's scratch."""
    if not all_finite(actions, start, stop):
        return BAD_ACTION
    setup, p, at, reported = setups[0], programs[0], wiring.places[0], wiring.reported
    events = p.failures = 0
    for first in range(start, stop, GATHERED_LANES):
        n = min(GATHERED_LANES, stop - first)
        for i in range(first, first + n):
            state, slots, info = states[i], rows[i, _FIRST_SLOT:], block[i - first]
            if state.step == setup.length:
                for k in range(len(info)):
                    info[k] = 0.0
                continue
            _gather(at, state, slots)
            for k in range(p.slots_used):
                p.slots[k] = slots[k]
            _set_points(p, actions[i])
            for k in range(2 if setup.mode == QUANTILE_MODE else 0):
                band = envelopes[state.slot, state.period, 2 + 2 * k :]
                p.wanted[k] = between(band[0], band[1], actions[i, k])
            info[-1] = _play(setup, p, wiring.worths, state.step, guard, shaping, marginal)
            for k in range(len(reported)):
                info[k] = p.flat[reported[k]]
            for k in range(p.slots_used):
                slots[k] = p.slots[k]
            _scatter(at, state, slots)
            advance(setup, state, actual, True)
            if state.step < setup.length:
                _reveal(setup, p, wiring, state, slots, actual)
            _observe(setup, wiring, state, slots, outlook, envelopes, obs, i)
            events |= ENDED if state.step == setup.length else MIDNIGHT * (state.period == 0)
        for k in range(len(out)):
            target = out[k, first:]
            for i in range(n):
                target[i] = block[i, k]
    return events | (STALLED if p.failures else 0)
