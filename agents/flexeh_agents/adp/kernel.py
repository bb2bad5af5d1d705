"""One period's dispatch program, with the cost to go as piecewise linear prices.

The cost to go is evaluated at a few states, called probes. In order, they are the state that idling
would lead to, steps down and up from it for each store and each ramped input, and three higher
values of each peak.
"""

import numpy as np

from flexeh_gym.physics.compiler import compiled, compiled_once, entry_point
from flexeh_gym.physics.general.bounds import is_on, set_bounds, switch_as_wanted
from flexeh_gym.physics.general.program import add_piece, solve
from flexeh_gym.physics.general.step import account, begin_period, move_on, take_as_target
from flexeh_gym.physics.general.stocks import end_level, fix_power, free_power
from flexeh_gym.physics.merit import clip, least, most
from flexeh_gym.physics.records import Record

# How far the probes raise a peak, as shares of its usual size.
RISES = (0.04, 0.15, 0.5)
# The slope of a piece narrower than this share of a store's range would be mostly rounding error.
_NARROW = 0.03


@compiled
def _begin(p: Record, slots: np.ndarray) -> None:
    for j in range(len(slots)):
        p.slots[j] = slots[j]
    begin_period(p)


@compiled_once
def _power(p: Record, stock: Record, step: int, steps: int) -> float:
    """The charging power of probe `step`, from -`steps` to `steps`.

    If the final level is within reach, the first step lands on it, since the cost has a kink there.
    """
    rest = clip(0.0, stock.least_mw, stock.most_mw)
    end, share = rest - stock.least_mw if step < 0 else stock.most_mw - rest, abs(step) / steps
    if stock.final_price > 0.0 and abs(step) == 1 and steps > 1 and end > 0.0:
        gain = stock.charge_efficiency if step > 0 else 1.0 / stock.discharge_efficiency
        kink = (stock.final_mwh - p.slots[stock.level]) * step / (gain * stock.flow_hours * end)
        share = kink if _NARROW < kink < 2.0 * share - _NARROW else share
    return rest - end * share if step < 0 else rest + end * share


@entry_point(lambda programs, slots, sizes, steps, out: 1e-3 * len(slots), allocates=False)
def probe(
    programs: np.ndarray, slots: np.ndarray, sizes: np.ndarray, steps: int, out: np.ndarray
) -> None:
    """Write the probes into `out`, as (rows, probes, parts). `sizes` are the typical peaks."""
    p, first = programs[0], slots.shape[1] - out.shape[2]
    stocks, units = p.stocks[: p.stocks_used], p.units[: p.units_used]
    for i in range(len(slots)):
        _begin(p, slots[i])
        states, n = out[i], 1
        rest = states[0]
        for j in range(len(rest)):
            rest[j] = p.slots[first + j]
        for stock in stocks:
            rest[stock.level - first] = end_level(p, stock, _power(p, stock, 0, steps))[0]
        for unit in units:
            if unit.hold >= 0:
                rest[unit.hold - first] = most(rest[unit.hold - first] - 1.0, 0.0)
        for charge in p.charges[: p.charges_used]:
            rest[charge.peak - first] = most(rest[charge.peak - first], charge.free_mw)
        for k in range(1, len(states)):
            for j in range(len(rest)):
                states[k, j] = rest[j]
        for stock in stocks:
            for step in range(-steps, steps + 1):
                if step != 0:
                    power = _power(p, stock, step, steps)
                    states[n, stock.level - first] = end_level(p, stock, power)[0]
                    n += 1
        for unit in units:
            for step in range(-1, 2 if unit.before >= 0 else -1, 2):
                moved = rest[unit.before - first] + step * unit.ramp
                states[n, unit.before - first] = clip(moved, 0.0, unit.max_mw)
                n += 1
        for k in range(p.charges_used):
            for rise in RISES:
                states[n, p.charges[k].peak - first] += rise * sizes[k]
                n += 1


@compiled_once
def _slope(p: Record, stock: Record, low: float, high: float, rise: float) -> float:
    """The cost per MWh of charging between two powers, whose probes' values differ by `rise`."""
    penalties = end_level(p, stock, high)[1] - end_level(p, stock, low)[1]
    own = stock.charge_cost if high > 0.0 else -stock.discharge_cost
    return (rise + penalties) / ((high - low) * p.hours) + own


@compiled
def _price_store(p: Record, stock: Record, values: np.ndarray, rest: float) -> None:
    """Let a store's power vary in its range, at prices that are made convex from idle outwards."""
    fix_power(p, stock, stock.least_mw)
    steps, narrow = len(values) // 2, 1e-6 * (stock.most_mw - stock.least_mw)
    down, up = np.inf, -np.inf
    for step in range(1, steps + 1):
        lowest, low = _power(p, stock, -step, steps), _power(p, stock, 1 - step, steps)
        high, highest = _power(p, stock, step - 1, steps), _power(p, stock, step, steps)
        gives, takes = low - lowest > narrow, highest - high > narrow
        if gives:
            inner = rest if step == 1 else values[steps - step + 1]
            down = least(down, _slope(p, stock, lowest, low, inner - values[steps - step]))
        if takes:
            inner = rest if step == 1 else values[steps + step - 2]
            up = most(up, _slope(p, stock, high, highest, values[steps + step - 1] - inner))
        if step == 1 and gives and takes and down > up:
            down = up = 0.5 * (down + up)
        free_power(p, stock, lowest, low, down if gives else 0.0)
        if takes:
            free_power(p, stock, high, highest, up)


@compiled
def _price_ramp(p: Record, unit: Record, values: np.ndarray, rest: float) -> None:
    """Add to a ramped input's price the later cost of moving it down or up."""
    low, high, before = p.lower[unit.first], p.upper[unit.first], p.slots[unit.before]
    fall, rise = least(unit.ramp, before), least(unit.ramp, unit.max_mw - before)
    down = (rest - values[0]) / (fall * p.hours) if fall > 1e-3 * unit.ramp else 0.0
    up = (values[1] - rest) / (rise * p.hours) if rise > 1e-3 * unit.ramp else down
    middle, price = clip(before, low, high), p.price[unit.first]
    p.upper[unit.first] = low
    add_piece(p, unit.first, middle - low, price + least(down, up))
    add_piece(p, unit.first, high - middle, price + up)


@compiled
def _price_peaks(
    p: Record, link: Record, sizes: np.ndarray, values: np.ndarray, rest: float
) -> None:
    """Price import above a peak at its charge, less what the higher peak saves later."""
    column, level = link.bought, 0.0
    high, p.upper[column] = p.upper[column], 0.0
    while level < high:
        reach, price = high, 0.0
        for k in range(link.first, link.stop):
            charge = p.charges[k]
            peak, rate = most(p.slots[charge.peak], charge.free_mw), p.slots[charge.rate]
            edge, value, slope = peak if p.slots[charge.counts] > 0.0 else np.inf, rest, 0.0
            for j in range(len(RISES) + 1):
                if edge > level:
                    break
                if j == len(RISES):
                    edge, slope = np.inf, rate
                else:
                    further, later = peak + RISES[j] * sizes[k], values[len(RISES) * k + j]
                    slope = clip(rate + (later - value) / (further - edge), slope, rate)
                    edge, value = further, later
            reach, price = least(reach, edge), price + slope / p.hours
        add_piece(p, column, reach - level, p.price[column] + price)
        level = reach


@entry_point(lambda *arguments: 4e-3 * len(arguments[-1]), allocates=False)
def dispatch(
    programs: np.ndarray,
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
    p, first = programs[0], slots.shape[1] - after.shape[1]
    links = p.links[: p.links_used]
    for i in range(len(rows)):
        value, n = values[rows[i]], 1
        _begin(p, slots[rows[i]])
        for k in range(wanted.shape[1]):
            p.wanted[k] = p.target[k] = wanted[i, k]
        switch_as_wanted(p)
        set_bounds(p, True)
        for stock in p.stocks[: p.stocks_used]:
            _price_store(p, stock, value[n : n + 2 * steps], value[0])
            n += 2 * steps
        for unit in p.units[: p.units_used]:
            if unit.before >= 0:
                if is_on(p, unit) > 0.0:
                    _price_ramp(p, unit, value[n:], value[0])
                n += 2
        for link in links:
            if link.action >= 0:
                _price_peaks(p, link, sizes, value[n:], value[0])
        solved = solve(p)
        account(p)
        move_on(p, False)
        costs[i] = p.bill if solved else np.inf
        for j in range(after.shape[1]):
            after[i, j] = p.slots[first + j]
        take_as_target(p)
        for link in links:
            if link.action >= 0:
                p.target[link.action] = p.x[link.bought]
        for k in range(wanted.shape[1]):
            wanted[i, k] = p.target[k]
