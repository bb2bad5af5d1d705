"""Stepping and observing hubs that have no closed form.

What the closed form knows stays in `STATE`. A lane's further series and states follow that in
memory, as its `slots`, into which the rest is copied for each period.
"""

from typing import Any, NamedTuple

import numpy as np

from flexeh_gym.envs.lanes import OUTLOOK_FIELDS, QUANTILE_MODE, STATE, advance, observe, reveal
from flexeh_gym.envs.stepping import BAD_ACTION, ENDED, MIDNIGHT, rated
from flexeh_gym.physics.compiler import (
    allocating,
    borrowing_entry_point,
    by_reference,
    compiled,
    compiled_once,
)
from flexeh_gym.physics.general.bounds import set_bounds
from flexeh_gym.physics.general.program import Work, X, new_work, solve
from flexeh_gym.physics.general.step import (
    begin_period,
    dispatch_wanted,
    marginal_costs,
    move_on,
    running_cost,
)
from flexeh_gym.physics.general.tables import HIGH, LOW, RENEWABLE, Tables
from flexeh_gym.physics.records import Record, floats, integers, record
from flexeh_gym.physics.step import between
from flexeh_gym.physics.storage import final_cost
from flexeh_gym.tasks.noise import further_score, seed_noise

STALLED = 8
# Where a field of `info` comes from. An OUTPUT is a balance's `row` of the columns `a` and `b`.
SLOT, COLUMN, OUTPUT, REQUEST, SWITCH, FIGURE = range(6)
# The figures of a period. The carriers' marginal costs follow them.
FIGURES = ("cost", "correction", "co2_t")
# The columns of the table of actual series that come before the further ones.
FIRST_FURTHER = 7
_BLOCK, _FIRST_SLOT = 16, STATE.itemsize // 8

REPORTED = record(*integers("source", "a", "b", "row"))
OBSERVED = record(*integers("slot"), *floats("scale"))
# A further column of the table of actual series, and which noisy load it is, or -1.
SOURCE = record(*integers("slot", "noise"), *floats("sigma"))
# For shaping: what a stored MWh is worth above the level `kept`.
WORTH = record(*floats("value", "kept"))
# A billing period's first `period` in a row, or -1, whether it is new there, and its extent.
BILLED = record(*integers("period", "resets"), *floats("price", "opens", "closes"))
PLACES = record(*integers("chp_on", "chp_hold", "latent", "observed", "marginal"))


class Wiring(NamedTuple):
    """The index tables by which the general kernel fills, observes and reports a hub's slots.

    `billing` holds, for each row, demand charge and billing period that touches the row, a
    `BILLED` record. `episodes` holds, for each first row and charge, `Billing.episodes`.
    """

    places: np.ndarray
    sources: np.ndarray
    billing: np.ndarray
    observed: np.ndarray
    reported: np.ndarray
    worths: np.ndarray
    # Version 0.3.0 pickled none.
    episodes: Any = None


@compiled_once
def _reveal(
    setup: Record, tables: Tables, wiring: Wiring, state: Record, slots: np.ndarray, row: np.ndarray
) -> None:
    """Set the further series from a period's `row`, and open a new billing period if one begins."""
    latent = slots[wiring.places[0].latent :]
    for k in range(len(wiring.sources)):
        source = wiring.sources[k]
        slots[source.slot] = row[FIRST_FURTHER + k]
        if source.noise >= 0 and state.key >= 0:
            score = further_score(setup.noise, latent, source.noise, state.key, state.step)
            slots[source.slot] *= 1.0 + source.sigma * score
    for k in range(len(tables.charges)):
        for j in range(wiring.billing.shape[2]):
            billed, charge = wiring.billing[state.row, k, j], tables.charges[k]
            if billed.period == state.period or (
                state.step == 0 and 0 <= billed.period < state.period
            ):
                first = (state.row - state.step // setup.periods) % len(wiring.episodes)
                start, end = wiring.episodes[first, k, 0], wiring.episodes[first, k, 1]
                covered = max(min(billed.closes, end) - max(billed.opens, start), 0.0)
                slots[charge.rate] = billed.price * covered / (billed.closes - billed.opens)
                if state.step > 0 and billed.resets:
                    slots[charge.peak] = 0.0


@compiled_once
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
    first, ahead = wiring.places[0].observed, outlook[state.row, state.period, OUTLOOK_FIELDS:]
    for k in range(len(wiring.observed)):
        obs[i, first + k] = slots[wiring.observed[k].slot] * wiring.observed[k].scale
    rest = obs[i, first + len(wiring.observed) :]
    for k in range(len(ahead)):
        rest[k] = ahead[k]


@compiled
def _gather(tables: Tables, wiring: Wiring, state: Record, slots: np.ndarray) -> None:
    now, places = state.now, wiring.places[0]
    slots[0], slots[1], slots[2], slots[3] = now.wind, now.solar, now.power_load, now.heat_load
    slots[4], slots[5], slots[6] = now.price, state.export_price, state.cop
    slots[RENEWABLE] = now.wind + now.solar
    slots[tables.stocks[0].level] = state.battery_level
    slots[tables.stocks[1].level] = state.thermal_level
    if places.chp_on >= 0:
        slots[places.chp_on], slots[places.chp_hold] = state.chp_on, state.hold


@compiled
def _scatter(tables: Tables, wiring: Wiring, state: Record, slots: np.ndarray) -> None:
    places = wiring.places[0]
    state.battery_level = slots[tables.stocks[0].level]
    state.thermal_level = slots[tables.stocks[1].level]
    if places.chp_on >= 0:
        state.chp_on, state.hold = slots[places.chp_on], slots[places.chp_hold]


@compiled
def _set_points(tables: Tables, action: np.ndarray, wanted: np.ndarray) -> None:
    """Convert a `storage` action to set points."""
    for k in range(len(action)):
        wanted[k] = action[k]
    for k in range(len(tables.stocks)):
        place = tables.stocks[k].action
        wanted[place] = rated(tables.stocks[k].store, action[place])
    for k in range(len(tables.units)):
        unit = tables.units[k]
        if unit.input_action >= 0:
            wanted[unit.input_action] = between(
                unit.min_mw, unit.action_mw, action[unit.input_action]
            )
    for k in range(len(tables.links)):
        link = tables.links[k]
        if link.action >= 0:
            wanted[link.action] = between(0.0, link.action_mw, action[link.action])


@compiled_once
def _baseline(setup: Record, tables: Tables, work: Work, slots: np.ndarray) -> float:
    """Shaping's baseline: the cost with idle stores, all units on and mildly priced slack."""
    settings, slack = tables.settings[0], 0.0
    for k in range(len(tables.units)):
        unit = tables.units[k]
        on = work.data[unit.first, HIGH] >= unit.min_mw
        work.data[unit.on, LOW] = work.data[unit.on, HIGH] = on
    set_bounds(tables, work, slots, False)
    solve(tables, work)
    for k in range(len(tables.carriers)):
        slack += work.columns[X, tables.carriers[k].unserved]
        slack += work.columns[X, tables.carriers[k].dumped]
    relief = slack * (settings.shortage_price - setup.baseline_price)
    return settings.hours * (running_cost(tables, work)[0] - relief)


@compiled_once
def _potential(
    setup: Record, tables: Tables, wiring: Wiring, step: int, slots: np.ndarray
) -> float:
    """Shaping's potential: a value of stored energy, which is 0 at the episode's end."""
    left, value, owed = setup.length - step, 0.0, 0.0
    for k in range(len(tables.stocks)):
        level = slots[tables.stocks[k].level]
        value += wiring.worths[k].value * max(level - wiring.worths[k].kept, 0.0)
        owed += final_cost(tables.stocks[k].store, level)
    return value * min(left / setup.taper_periods, 1.0) - (owed if left else 0.0)


@compiled
def _report(
    reported: np.ndarray, work: Work, slots: np.ndarray, notes: np.ndarray, out: np.ndarray
) -> None:
    """Write a period's `info`. The rows of `notes` are the set points and the figures."""
    x = work.columns[X]
    for k in range(len(reported)):
        source, a = reported[k].source, reported[k].a
        if source == COLUMN:
            out[k] = x[a]
        elif source == SLOT:
            out[k] = slots[a]
        elif source == OUTPUT:
            b, row = reported[k].b, reported[k].row
            out[k] = work.data[a, row] * x[a] + (work.data[b, row] * x[b] if b >= 0 else 0.0)
        elif source == SWITCH:
            out[k] = notes[0, a] > 0.0
        else:
            out[k] = notes[int(source == FIGURE), a]


@borrowing_entry_point
def observe_general(
    setups: np.ndarray,
    tables: Tables,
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
    hub, wires = by_reference(tables), by_reference(wiring)
    for i in lanes:
        state, slots = states[i], rows[i, _FIRST_SLOT:]
        if state.step == 0:
            seed_noise(state.now, state.key)
            reveal(setups[0], state, actual, True)
            _reveal(setups[0], hub, wires, state, slots, actual[state.row, state.period])
        _gather(hub, wires, state, slots)
        _observe(setups[0], wires, state, slots, outlook, envelopes, obs, i)


@compiled_once
def _play(
    setup: Record,
    tables: Tables,
    wiring: Wiring,
    work: Work,
    step: int,
    slots: np.ndarray,
    notes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Dispatch one lane's set points, in the first row of `notes`. Write `info` and the reward."""
    wanted, figures, spare = notes[0, : setup.actions], notes[1], notes[2]
    gain = -_potential(setup, tables, wiring, step, slots) if setup.shaping else 0.0
    begin_period(tables, work, slots)
    if setup.shaping:
        gain += _baseline(setup, tables, work, slots)
    figures[1] = dispatch_wanted(tables, work, slots, wanted, spare, setup.guard)
    cost, co2 = running_cost(tables, work)
    if wiring.places[0].marginal:
        marginal_costs(tables, work, slots, spare, figures[len(FIGURES) :])
    hours = tables.settings[0].hours
    figures[0] = hours * cost + move_on(tables, work, slots, step + 1 == setup.length)
    figures[2] = hours * co2
    _report(wiring.reported, work, slots, notes, out)
    if setup.shaping:
        gain += _potential(setup, tables, wiring, step + 1, slots)
    out[-1] = (gain - figures[0]) * setup.reward_scale


@allocating
def _step(
    setup: Record,
    tables: Tables,
    wiring: Wiring,
    actual: np.ndarray,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    states: np.ndarray,
    rows: np.ndarray,
    actions: np.ndarray,
    obs: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> int:
    work, events = new_work(tables), 0
    room = by_reference(work)
    notes = np.zeros((3, setup.actions + len(FIGURES) + len(tables.carriers)))
    # Rows of `out` lie far apart, so a few lanes are gathered before they are written.
    block = np.empty((_BLOCK, len(out)))
    for first in range(start, stop, _BLOCK):
        n = min(_BLOCK, stop - first)
        for i in range(first, first + n):
            state, own = states[i], rows[i, _FIRST_SLOT:]
            if state.step == setup.length:
                for k in range(len(out)):
                    block[i - first, k] = 0.0
                continue
            _gather(tables, wiring, state, own)
            _set_points(tables, actions[i], notes[0])
            for k in range(2 if setup.mode == QUANTILE_MODE else 0):
                band = envelopes[state.slot, state.period, 2 + 2 * k :]
                notes[0, k] = between(band[0], band[1], actions[i, k])
            _play(setup, tables, wiring, room, state.step, own, notes, block[i - first])
            _scatter(tables, wiring, state, own)
            advance(setup, state, actual, True)
            if state.step < setup.length:
                _reveal(setup, tables, wiring, state, own, actual[state.row, state.period])
            _observe(setup, wiring, state, own, outlook, envelopes, obs, i)
            events |= ENDED if state.step == setup.length else MIDNIGHT * (state.period == 0)
        for k in range(len(out)):
            for i in range(n):
                out[k, first + i] = block[i, k]
    return events | STALLED * (work.counts[1] > 0)


@borrowing_entry_point
def step_general(
    setups: np.ndarray,
    tables: Tables,
    wiring: Wiring,
    actual: np.ndarray,
    outlook: np.ndarray,
    envelopes: np.ndarray,
    states: np.ndarray,
    rows: np.ndarray,
    actions: np.ndarray,
    obs: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """`step_lanes` for a general hub."""
    for i in range(start, stop):
        for action in actions[i]:
            if not np.isfinite(action):
                return BAD_ACTION
    days, hub, wires = (actual, outlook, envelopes), by_reference(tables), by_reference(wiring)
    return _step(setups[0], hub, wires, *days, states, rows, actions, obs, out, start, stop)
