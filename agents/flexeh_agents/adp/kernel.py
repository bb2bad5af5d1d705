"""One period's program, with a cost to go as piecewise linear prices.

The cost to go is read at a few *probes* around the state that resting would lead to: that state,
then steps down and up for each store and each ramped input, then three higher values of each peak.
"""

import numpy as np

from flexeh_gym.physics.compiler import compiled, compiled_once, entry_point
from flexeh_gym.physics.general.bounds import is_on, set_bounds, switch
from flexeh_gym.physics.general.program import LOWER, UPPER, Work, X, add_piece, new_work, solve
from flexeh_gym.physics.general.simplex import SOLVED
from flexeh_gym.physics.general.step import begin_period, move_on, running_cost
from flexeh_gym.physics.general.tables import PRICE, Tables
from flexeh_gym.physics.merit import clip
from flexeh_gym.physics.records import Record
from flexeh_gym.physics.storage import after_loss, next_level, power_range

# How far the probes raise a peak, as shares of its usual size.
RISES = (0.04, 0.15, 0.5)
# A piece under this share of a store's range would have a slope of rounding errors.
_NARROW = 0.03


@compiled
def _power(store: Record, level: float, hours: float, step: int, steps: int) -> float:
    """The charging power of a probe, from -`steps` to `steps`. One may meet the final level."""
    low, high = power_range(store, level, hours)
    end, share = -low if step < 0 else high, abs(step) / steps
    if store.final_price > 0.0 and abs(step) == 1 and steps > 1 and end > 0.0:
        gain = store.charge_efficiency if step > 0 else 1.0 / store.discharge_efficiency
        kink = (store.final_mwh - level) * step / (gain * hours * end)
        share = kink if _NARROW < kink < 2.0 * share - _NARROW else share
    return end * share * np.sign(step)


@entry_point
def probe(
    tables: Tables, slots: np.ndarray, sizes: np.ndarray, steps: int, out: np.ndarray
) -> None:
    """Fill `out`, as rows by probes by parts of the state. `sizes` are the peaks' usual ones."""
    hours, first = tables.settings[0].hours, slots.shape[1] - out.shape[2]
    for i in range(len(slots)):
        states, p = out[i], 1
        rest = states[0]
        for j in range(len(rest)):
            rest[j] = slots[i, first + j]
        for stock in tables.stocks:
            rest[stock.level - first] = after_loss(stock.store, rest[stock.level - first])
        for unit in tables.units:
            if unit.hold >= 0:
                rest[unit.hold - first] = max(rest[unit.hold - first] - 1.0, 0.0)
        for charge in tables.charges:
            rest[charge.peak - first] = max(rest[charge.peak - first], charge.free_mw)
        for k in range(1, len(states)):
            for j in range(len(rest)):
                states[k, j] = rest[j]
        for stock in tables.stocks:
            level = rest[stock.level - first]
            for step in range(-steps, steps + 1):
                if step != 0:
                    power = _power(stock.store, level, hours, step, steps)
                    states[p, stock.level - first] = next_level(stock.store, level, power, hours)
                    p += 1
        for unit in tables.units:
            for step in range(-1, 2 if unit.before >= 0 else -1, 2):
                moved = rest[unit.before - first] + step * unit.ramp
                states[p, unit.before - first] = clip(moved, 0.0, unit.max_mw)
                p += 1
        for k in range(len(tables.charges)):
            for rise in RISES:
                states[p, tables.charges[k].peak - first] += rise * sizes[k]
                p += 1


@compiled_once
def _price_store(
    work: Work, stock: Record, level: float, hours: float, values: np.ndarray, rest: float
) -> None:
    """Free a store within its range. From rest outwards, its prices are made convex."""
    store, steps = stock.store, len(values) // 2
    low, high = power_range(store, level, hours)
    work.columns[LOWER, stock.column] = work.columns[UPPER, stock.column] = low
    narrow, down, up = 1e-6 * (high - low), np.inf, -np.inf
    for step in range(1, steps + 1):
        inner, outer = (
            _power(store, level, hours, 1 - step, steps),
            _power(store, level, hours, -step, steps),
        )
        given, value = inner - outer, rest if step == 1 else values[steps - step + 1]
        if given > narrow:
            down = min(down, (value - values[steps - step]) / (given * hours) - store.wear_per_mwh)
        inner, outer = (
            _power(store, level, hours, step - 1, steps),
            _power(store, level, hours, step, steps),
        )
        taken, value = outer - inner, rest if step == 1 else values[steps + step - 2]
        if taken > narrow:
            up = max(up, (values[steps + step - 1] - value) / (taken * hours))
        if step == 1 and given > narrow and taken > narrow and down > up:
            down = up = 0.5 * (down + up)
        add_piece(work, stock.column, given, down if given > narrow else 0.0)
        add_piece(work, stock.column, taken * (taken > narrow), up)


@compiled
def _price_ramp(
    work: Work, unit: Record, before: float, hours: float, values: np.ndarray, rest: float
) -> None:
    """Add to a ramped input's price what a lower or a higher one costs later."""
    low, high = work.columns[LOWER, unit.first], work.columns[UPPER, unit.first]
    fall, rise = min(unit.ramp, before), min(unit.ramp, unit.max_mw - before)
    down = (rest - values[0]) / (fall * hours) if fall > 1e-3 * unit.ramp else 0.0
    up = (values[1] - rest) / (rise * hours) if rise > 1e-3 * unit.ramp else down
    middle, price = clip(before, low, high), work.data[unit.first, PRICE]
    work.columns[UPPER, unit.first] = low
    add_piece(work, unit.first, middle - low, price + min(down, up))
    add_piece(work, unit.first, high - middle, price + up)


@compiled_once
def _price_peaks(
    tables: Tables,
    work: Work,
    link: Record,
    slots: np.ndarray,
    sizes: np.ndarray,
    values: np.ndarray,
    rest: float,
) -> None:
    """Price import above a peak at its charge, less what the higher peak saves later."""
    column, level = link.bought, 0.0
    high, work.columns[UPPER, column] = work.columns[UPPER, column], 0.0
    while level < high:
        reach, price = high, 0.0
        for k in range(link.first, link.stop):
            charge = tables.charges[k]
            peak, rate = max(slots[charge.peak], charge.free_mw), slots[charge.rate]
            edge, value, slope = peak if slots[charge.counts] > 0.0 else np.inf, rest, 0.0
            for j in range(len(RISES) + 1):
                if edge > level:
                    break
                if j == len(RISES):
                    edge, slope = np.inf, rate
                else:
                    further, later = peak + RISES[j] * sizes[k], values[len(RISES) * k + j]
                    slope = clip(rate + (later - value) / (further - edge), slope, rate)
                    edge, value = further, later
            reach, price = min(reach, edge), price + slope / tables.settings[0].hours
        add_piece(work, column, reach - level, work.data[column, PRICE] + price)
        level = reach


@entry_point
def dispatch(
    tables: Tables,
    slots: np.ndarray,
    sizes: np.ndarray,
    steps: int,
    values: np.ndarray,
    rows: np.ndarray,
    wanted: np.ndarray,
    after: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Dispatch each of `rows` under the `values` of its probes, with the switches in `wanted`.

    It completes the set points in `wanted`, and writes the state `after` and the period's cost.
    """
    work, own, hours = new_work(tables), np.empty(slots.shape[1]), tables.settings[0].hours
    x, first = work.columns[X], slots.shape[1] - after.shape[1]
    for n in range(len(rows)):
        value, p = values[rows[n]], 1
        for j in range(len(own)):
            own[j] = slots[rows[n], j]
        begin_period(tables, work, own)
        for unit in tables.units:
            switch(work, unit, own, unit.switch_action < 0 or wanted[n, unit.switch_action] > 0.0)
        set_bounds(tables, work, own, True)
        for stock in tables.stocks:
            _price_store(work, stock, own[stock.level], hours, value[p : p + 2 * steps], value[0])
            p += 2 * steps
        for unit in tables.units:
            if unit.before >= 0:
                if is_on(work, unit) > 0.0:
                    _price_ramp(work, unit, own[unit.before], hours, value[p:], value[0])
                p += 2
        for link in tables.links:
            if link.action >= 0:
                _price_peaks(tables, work, link, own, sizes, value[p:], value[0])
        solved = solve(tables, work)[0] == SOLVED
        cost = hours * running_cost(tables, work)[0] + move_on(tables, work, own, False)
        costs[n] = cost if solved else np.inf
        for j in range(after.shape[1]):
            after[n, j] = own[first + j]
        for stock in tables.stocks:
            wanted[n, stock.action] = x[stock.column]
        for unit in tables.units:
            if unit.input_action >= 0:
                wanted[n, unit.input_action] = x[unit.first]
        for link in tables.links:
            if link.action >= 0:
                wanted[n, link.action] = x[link.bought]
