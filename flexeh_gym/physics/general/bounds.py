"""What the series, the state and the switches allow in a period."""

import numpy as np

from flexeh_gym.physics.compiler import compiled, compiled_once
from flexeh_gym.physics.general.program import add_piece
from flexeh_gym.physics.general.records import ADD, SET
from flexeh_gym.physics.merit import least, most
from flexeh_gym.physics.records import Record


@compiled
def follow_series(p: Record) -> None:
    """Update the prices, factors and bounds that depend on this period's series."""
    for k in range(p.terms_used):
        term = p.terms[k]
        value = p.slots[term.slot]
        if term.operation == SET:
            p.flat[term.place] = term.constant + term.factor * value
        elif term.operation == ADD:
            p.flat[term.place] += term.factor * value
        else:
            p.flat[term.place] = p.flat[term.place] * value if value else 0.0


@compiled
def switch(p: Record, unit: Record, wanted: bool) -> bool:
    """Switch a unit as `wanted`, unless it is held or unavailable. Return whether it is on."""
    if unit.hold >= 0:
        wanted = p.slots[unit.was_on] > 0.0 if p.slots[unit.hold] > 0.0 else wanted
    on = wanted & (p.high[unit.first] >= unit.min_mw * (1.0 - 1e-9))
    p.low[unit.on] = p.high[unit.on] = 1.0 if on else 0.0
    return on


@compiled
def switch_as_wanted(p: Record) -> None:
    """Switch every unit by its set point. One that has none runs whenever it can."""
    for k in range(p.units_used):
        unit = p.units[k]
        switch(p, unit, unit.switch_action < 0 or p.wanted[unit.switch_action] > 0.0)


@compiled
def is_on(p: Record, unit: Record) -> float:
    """1 if `switch` has left the unit on, else 0."""
    return p.low[unit.on]


@compiled
def input_range(p: Record, unit: Record) -> tuple[float, float]:
    """The least and the most input of a unit that is on. Availability overrides its ramp."""
    low, high = unit.min_mw, p.high[unit.first]
    if unit.before >= 0:
        high = least(high, most(p.slots[unit.before] + unit.ramp, low))
        low = most(p.slots[unit.before] - unit.ramp, low)
    return least(low, high), high


@compiled_once
def set_bounds(p: Record, ramps: bool) -> None:
    """Set a period's bounds: stores idle, inputs free within any `ramps`, and no pieces."""
    carriers, p.pieces_used = p.carriers_used, 0
    for j in range(p.columns_used):
        p.lower[j], p.upper[j] = p.low[j], p.high[j]
    for i in range(carriers):
        load = p.slots[p.carriers[i].load]
        p.load[i], p.may_shed[i] = load, most(load, 0.0)
    for k in range(p.limits_used):
        limit = p.limits[k]
        p.load[carriers + k] = limit.limit * (p.low[limit.on] if limit.on >= 0 else 1.0)
    for k in range(p.units_used):
        unit = p.units[k]
        if is_on(p, unit) == 0.0:
            for j in range(int(unit.first), int(unit.on)):
                p.lower[j] = p.upper[j] = 0.0
            continue
        if ramps:
            p.lower[unit.first], p.upper[unit.first] = input_range(p, unit)
        # What a minimum input forces the unit to draw may go unserved too.
        for i in range(carriers):
            given = p.entries[unit.first, i] * p.lower[unit.first]
            p.may_shed[i] += most(-given - p.entries[unit.on, i], 0.0)
    for i in range(carriers):
        p.upper[p.carriers[i].unserved] = p.may_shed[i]


@compiled
def _threshold(p: Record, charge: Record, allowance: float) -> float:
    """The import above which a charge counts."""
    counts = p.slots[charge.counts] > 0.0
    return most(most(allowance, p.slots[charge.peak]), charge.free_mw) if counts else np.inf


@compiled
def over_allowance(p: Record, margin: float) -> bool:
    """Whether the solution raises a peak by importing more than `margin` above an allowance."""
    for k in range(p.links_used):
        link = p.links[k]
        for c in range(link.first, link.stop):
            if p.x[link.bought] > _threshold(p, p.charges[c], p.target[link.action]) + margin:
                return True
    return False


@compiled
def price_peaks(p: Record, link: Record, allowance: float) -> None:
    """Above the `allowance`, let each demand charge count wherever import would raise its peak."""
    column, level = link.bought, 0.0
    high, p.upper[column] = p.upper[column], 0.0
    while level < high:
        reach, price = high, 0.0
        for k in range(link.first, link.stop):
            threshold = _threshold(p, p.charges[k], allowance)
            if threshold <= level:
                price += p.slots[p.charges[k].rate] / p.hours
            else:
                reach = least(reach, threshold)
        add_piece(p, column, reach - level, p.price[column] + price)
        level = reach


@compiled
def peak_cost(p: Record, charge: Record, bought: float) -> float:
    """What an import of `bought` MW adds to a demand charge."""
    raised = most(bought - most(p.slots[charge.peak], charge.free_mw), 0.0)
    return p.slots[charge.rate] * raised if p.slots[charge.counts] > 0.0 else 0.0
