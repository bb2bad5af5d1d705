"""What the series, the state and the switches allow in a period."""

import numpy as np

from flexeh_gym.physics.compiler import compiled, compiled_once
from flexeh_gym.physics.general.program import LOAD, LOWER, MAY_SHED, UPPER, Work, add_piece
from flexeh_gym.physics.general.tables import ENTRIES, HIGH, LOW, PRICE, Tables
from flexeh_gym.physics.records import Record


@compiled_once
def follow_series(tables: Tables, work: Work, slots: np.ndarray) -> None:
    """Update the prices, factors and bounds that depend on this period's series."""
    for k in range(len(tables.terms)):
        term = tables.terms[k]
        value = term.constant + term.factor * slots[term.slot] + term.second * slots[term.other]
        work.data[term.column, term.row] = value


@compiled
def switch(work: Work, unit: Record, slots: np.ndarray, wanted: bool) -> bool:
    """Switch a unit as `wanted`, unless it is held or has too little available. Say if it is on."""
    if unit.hold >= 0 and slots[unit.hold] > 0.0:
        wanted = slots[unit.was_on] > 0.0
    on = wanted and work.data[unit.first, HIGH] >= unit.min_mw * (1.0 - 1e-9)
    work.data[unit.on, LOW] = work.data[unit.on, HIGH] = 1.0 if on else 0.0
    return on


@compiled
def is_on(work: Work, unit: Record) -> float:
    """1 if `switch` has left the unit on, else 0."""
    return work.data[unit.on, LOW]


@compiled
def input_range(work: Work, unit: Record, slots: np.ndarray) -> tuple[float, float]:
    """The least and the most input of a unit that is on. Availability overrides its ramp."""
    low, high = unit.min_mw, work.data[unit.first, HIGH]
    if unit.before >= 0:
        high = min(high, max(slots[unit.before] + unit.ramp, low))
        low = max(slots[unit.before] - unit.ramp, low)
    return min(low, high), high


@compiled_once
def set_bounds(tables: Tables, work: Work, slots: np.ndarray, ramps: bool) -> None:
    """Set a period's bounds: stores at rest, inputs free within any `ramps`, and no pieces."""
    data, columns, rows, counts = work.data, work.columns, work.rows, work.counts
    carriers, counts[0] = len(tables.carriers), 0
    for j in range(len(data)):
        columns[LOWER, j], columns[UPPER, j] = data[j, LOW], data[j, HIGH]
    for i in range(carriers):
        load = slots[tables.carriers[i].load]
        rows[LOAD, i], rows[MAY_SHED, i] = load, max(load, 0.0)
    for k in range(len(tables.limits)):
        limit = tables.limits[k]
        rows[LOAD, carriers + k] = limit.limit * (data[limit.on, LOW] if limit.on >= 0 else 1.0)
    for k in range(len(tables.units)):
        unit = tables.units[k]
        if is_on(work, unit) == 0.0:
            for j in range(unit.first, unit.on):
                columns[LOWER, j] = columns[UPPER, j] = 0.0
            continue
        if ramps:
            columns[LOWER, unit.first], columns[UPPER, unit.first] = input_range(work, unit, slots)
        # What a least input forces the unit to draw may go unserved too.
        for i in range(carriers):
            given = data[unit.first, ENTRIES + i] * columns[LOWER, unit.first]
            rows[MAY_SHED, i] += max(-given - data[unit.on, ENTRIES + i], 0.0)
    for i in range(carriers):
        columns[UPPER, tables.carriers[i].unserved] = rows[MAY_SHED, i]


@compiled
def _threshold(charge: Record, slots: np.ndarray, allowance: float) -> float:
    """The import above which a charge counts."""
    counts = slots[charge.counts] > 0.0
    return max(allowance, slots[charge.peak], charge.free_mw) if counts else np.inf


@compiled_once
def price_peaks(
    tables: Tables, work: Work, slots: np.ndarray, link: Record, allowance: float
) -> None:
    """Above the `allowance`, let each demand charge count wherever import would raise its peak."""
    column, level = link.bought, 0.0
    high, work.columns[UPPER, column] = work.columns[UPPER, column], 0.0
    while level < high:
        reach, price = high, 0.0
        for k in range(link.first, link.stop):
            threshold = _threshold(tables.charges[k], slots, allowance)
            if threshold <= level:
                price += slots[tables.charges[k].rate] / tables.settings[0].hours
            else:
                reach = min(reach, threshold)
        add_piece(work, column, reach - level, work.data[column, PRICE] + price)
        level = reach
