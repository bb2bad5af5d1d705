"""One period of any hub: from set points to flows, the bill and the next state.

`wanted` holds the set points in the order of the action: each store's charging power, above 0 for
each unit that should be on, each ramped input, and each allowance.
"""

import numpy as np

from flexeh_gym.physics.compiler import compiled, compiled_once
from flexeh_gym.physics.general.bounds import (
    follow_series,
    input_range,
    is_on,
    price_peaks,
    set_bounds,
    switch,
)
from flexeh_gym.physics.general.program import (
    KEPT,
    LOAD,
    LOWER,
    MAY_SHED,
    UPPER,
    Work,
    X,
    add_piece,
    quadratic_cost,
    solve,
)
from flexeh_gym.physics.general.simplex import DUAL, SOLVED
from flexeh_gym.physics.general.tables import CO2, PRICE, RENEWABLE, Tables
from flexeh_gym.physics.merit import clip
from flexeh_gym.physics.storage import after_loss, final_cost, next_level, power_range

# A price this many times the shortage price outranks everything else.
_PRIORITY = 1e3
# A shortage under this share of the hub's size is float32 rounding of the action.
ROUNDING = 2e-6


@compiled_once
def _pose(tables: Tables, work: Work, slots: np.ndarray, wanted: np.ndarray) -> None:
    """Pose the period with the stores and the ramped inputs fixed as `wanted`."""
    columns = work.columns
    set_bounds(tables, work, slots, True)
    for k in range(len(tables.stocks)):
        stock = tables.stocks[k]
        power = columns[LOWER, stock.column] = columns[UPPER, stock.column] = wanted[stock.action]
        # Charging that nothing supplies counts as unserved here, and is cut afterwards.
        columns[UPPER, tables.carriers[stock.carrier].unserved] += max(power, 0.0)
    for k in range(len(tables.units)):
        unit = tables.units[k]
        if unit.input_action >= 0:
            drawn = clip(
                wanted[unit.input_action], columns[LOWER, unit.first], columns[UPPER, unit.first]
            )
            columns[LOWER, unit.first] = columns[UPPER, unit.first] = drawn
    for k in range(len(tables.links)):
        link = tables.links[k]
        if link.action >= 0:
            price_peaks(tables, work, slots, link, wanted[link.action])


@compiled
def _free_inputs(tables: Tables, work: Work, slots: np.ndarray, cost: float, rise: bool) -> None:
    """Let each ramped input fall, and perhaps `rise`, from what was wanted, at `cost` a MWh."""
    for k in range(len(tables.units)):
        unit = tables.units[k]
        if unit.input_action >= 0 and is_on(work, unit) > 0.0:
            (low, high), drawn = input_range(work, unit, slots), work.columns[LOWER, unit.first]
            work.columns[LOWER, unit.first] = work.columns[UPPER, unit.first] = low
            add_piece(work, unit.first, drawn - low, -cost)
            add_piece(work, unit.first, (high - drawn) * rise, cost)


@compiled_once
def _dispatch(tables: Tables, work: Work, slots: np.ndarray, wanted: np.ndarray) -> float:
    """Dispatch at least cost given the set points, and return the MW unserved or dumped.

    A store stops short of dumping what it gives, and of charging what nothing supplies. A ramped
    input that cannot be fed falls as far as its ramp allows.
    """
    x, settings, slack = work.columns[X], tables.settings[0], 0.0
    _pose(tables, work, slots, wanted)
    if solve(tables, work)[0] != SOLVED:
        _free_inputs(tables, work, slots, _PRIORITY * settings.shortage_price, False)
        work.counts[1] += solve(tables, work)[0] != SOLVED
    for k in range(len(tables.stocks)):
        stock = tables.stocks[k]
        carrier, power = tables.carriers[stock.carrier], x[stock.column]
        short, absorbed = x[carrier.unserved], min(x[carrier.dumped], max(-power, 0.0))
        covered = clip(short - work.rows[MAY_SHED, stock.carrier], 0.0, max(power, 0.0))
        if 0.0 < short < ROUNDING * settings.unit_mw:
            lowest = power_range(stock.store, slots[stock.level], settings.hours)[0]
            covered = min(short, power - lowest)
        x[stock.column] = power + absorbed - covered
        x[carrier.dumped] -= absorbed
        x[carrier.unserved] -= covered
    for k in range(len(tables.carriers)):
        slack += x[tables.carriers[k].unserved] + x[tables.carriers[k].dumped]
    return slack


@compiled
def price_slack(tables: Tables, work: Work, price: float) -> None:
    """Set what a MWh costs that is unserved or dumped."""
    for k in range(len(tables.carriers)):
        carrier = tables.carriers[k]
        work.data[carrier.unserved, PRICE] = work.data[carrier.dumped, PRICE] = price


@compiled_once
def _relieve(tables: Tables, work: Work, slots: np.ndarray, wanted: np.ndarray) -> None:
    """Move the stores and ramped inputs in `wanted` just as far as the least shortage needs."""
    columns, settings = work.columns, tables.settings[0]
    price = settings.shortage_price
    _pose(tables, work, slots, wanted)
    for k in range(len(tables.stocks)):
        stock = tables.stocks[k]
        low, high = power_range(stock.store, slots[stock.level], settings.hours)
        columns[LOWER, stock.column] = columns[UPPER, stock.column] = low
        columns[UPPER, tables.carriers[stock.carrier].unserved] = work.rows[MAY_SHED, stock.carrier]
        add_piece(work, stock.column, wanted[stock.action] - low, -price)
        add_piece(work, stock.column, high - wanted[stock.action], price)
    _free_inputs(tables, work, slots, 2.0 * price, True)
    price_slack(tables, work, _PRIORITY * price)
    work.counts[1] += solve(tables, work)[0] != SOLVED
    price_slack(tables, work, price)
    _take_as_wanted(tables, work, wanted)


@compiled_once
def _guard(tables: Tables, work: Work, slots: np.ndarray, wanted: np.ndarray, slack: float) -> None:
    """Override set points against shortage, start units if that is not enough, and store spill."""
    x, settings = work.columns[X], tables.settings[0]
    rounding = ROUNDING * settings.unit_mw
    for k in range(-1, len(tables.units)):
        if slack <= rounding:
            break
        if k >= 0 and (
            is_on(work, tables.units[k]) or not switch(work, tables.units[k], slots, True)
        ):
            continue
        _relieve(tables, work, slots, wanted)
        less = _dispatch(tables, work, slots, wanted)
        if k >= 0 and less > slack - rounding:
            switch(work, tables.units[k], slots, False)
            _relieve(tables, work, slots, wanted)
            less = _dispatch(tables, work, slots, wanted)
        slack = less
    spilled, stored = slots[RENEWABLE] - x[settings.renewable], 0.0
    for k in range(len(tables.stocks)):
        stock = tables.stocks[k]
        room = power_range(stock.store, slots[stock.level], settings.hours)[1] - x[stock.column]
        taken = clip(spilled - stored, 0.0, room) if stock.carrier == 0 else 0.0
        wanted[stock.action], stored = x[stock.column] + taken, stored + taken
    if stored > 0.0:
        _dispatch(tables, work, slots, wanted)


@compiled_once
def running_cost(tables: Tables, work: Work) -> tuple[float, float]:
    """What an hour of the flows in X costs, wear included, and the tonnes that it emits."""
    x, settings = work.columns[X], tables.settings[0]
    cost, co2 = settings.fixed_per_hour, 0.0
    for k in range(len(tables.links)):
        link = tables.links[k]
        if link.sold >= 0:
            # Where export earns just what import pays, any amount could run both ways.
            both = min(x[link.bought], x[link.sold])
            x[link.bought], x[link.sold] = x[link.bought] - both, x[link.sold] - both
    for j in range(len(work.data)):
        cost += work.data[j, PRICE] * x[j]
        co2 += work.data[j, CO2] * x[j]
    for k in range(len(tables.stocks)):
        cost += tables.stocks[k].store.wear_per_mwh * max(-x[tables.stocks[k].column], 0.0)
    if settings.a >= 0:
        cost += quadratic_cost(settings, x[settings.a], x[settings.b])
    return cost, co2


@compiled_once
def posed_marginal_costs(tables: Tables, work: Work, out: np.ndarray) -> None:
    """What one more MWh of each load would cost in the program as it is posed."""
    settings, columns = tables.settings[0], work.columns
    for j in range(len(work.data)):
        columns[KEPT, j] = columns[X, j]
    for i in range(len(tables.carriers)):
        # A hair more load picks, among the dual prices of a kink, that of an increase.
        more, unserved = 1e-7 * settings.unit_mw, tables.carriers[i].unserved
        load, most = work.rows[LOAD, i], columns[UPPER, unserved]
        work.rows[LOAD, i], columns[UPPER, unserved] = load + more, most + more
        solve(tables, work)
        out[i] = min(work.lp.rows[DUAL, i], settings.shortage_price)
        work.rows[LOAD, i], columns[UPPER, unserved] = load, most
    for j in range(len(work.data)):
        columns[X, j] = columns[KEPT, j]


@compiled
def _take_as_wanted(tables: Tables, work: Work, wanted: np.ndarray) -> None:
    """Copy the stores' powers and the ramped inputs from the solution X into `wanted`."""
    for k in range(len(tables.stocks)):
        wanted[tables.stocks[k].action] = work.columns[X, tables.stocks[k].column]
    for k in range(len(tables.units)):
        if tables.units[k].input_action >= 0:
            wanted[tables.units[k].input_action] = work.columns[X, tables.units[k].first]


@compiled_once
def marginal_costs(
    tables: Tables, work: Work, slots: np.ndarray, wanted: np.ndarray, out: np.ndarray
) -> None:
    """What one more MWh of each load would cost, with stores and ramped inputs as they are in X."""
    _take_as_wanted(tables, work, wanted)
    _pose(tables, work, slots, wanted)
    posed_marginal_costs(tables, work, out)


@compiled_once
def move_on(tables: Tables, work: Work, slots: np.ndarray, last: bool) -> float:
    """Advance the state by the flows in X. Returns the cost of starts, peaks and `last` levels."""
    x, hours, cost = work.columns[X], tables.settings[0].hours, 0.0
    for k in range(len(tables.stocks)):
        stock = tables.stocks[k]
        slots[stock.level] = next_level(stock.store, slots[stock.level], x[stock.column], hours)
        cost += final_cost(stock.store, slots[stock.level]) if last else 0.0
    for k in range(len(tables.units)):
        unit = tables.units[k]
        if unit.before >= 0:
            slots[unit.before] = x[unit.first]
        if unit.hold >= 0:
            on, was_on = is_on(work, unit), slots[unit.was_on]
            cost += unit.start_cost * max(on - was_on, 0.0)
            fresh = unit.up_periods if on > 0.0 else unit.down_periods
            slots[unit.hold] = max((slots[unit.hold] if on == was_on else fresh) - 1.0, 0.0)
            slots[unit.was_on] = on
    for k in range(len(tables.links)):
        link = tables.links[k]
        for c in range(link.first, link.stop):
            charge, bought = tables.charges[c], x[link.bought]
            if slots[charge.counts] > 0.0 and bought > slots[charge.peak]:
                raised = max(bought - max(slots[charge.peak], charge.free_mw), 0.0)
                cost += slots[charge.rate] * raised
                slots[charge.peak] = bought
    return cost


@compiled
def begin_period(tables: Tables, work: Work, slots: np.ndarray) -> None:
    """Start a period: update what depends on the series, and take the stores' standing losses."""
    follow_series(tables, work, slots)
    for k in range(len(tables.stocks)):
        stock = tables.stocks[k]
        slots[stock.level] = after_loss(stock.store, slots[stock.level])


@compiled_once
def dispatch_wanted(
    tables: Tables,
    work: Work,
    slots: np.ndarray,
    wanted: np.ndarray,
    spare: np.ndarray,
    guard: bool,
) -> float:
    """Set X to what the set points lead to. Returns the MW by which they had to be corrected."""
    x, hours, correction = work.columns[X], tables.settings[0].hours, 0.0
    for k in range(len(wanted)):
        spare[k] = wanted[k]
    for k in range(len(tables.stocks)):
        stock = tables.stocks[k]
        low, high = power_range(stock.store, slots[stock.level], hours)
        spare[stock.action] = clip(wanted[stock.action], low, high)
    for k in range(len(tables.units)):
        unit = tables.units[k]
        switch(work, unit, slots, unit.switch_action < 0 or wanted[unit.switch_action] > 0.0)
    slack = _dispatch(tables, work, slots, spare)
    if guard:
        _guard(tables, work, slots, spare, slack)
    for k in range(len(tables.stocks)):
        correction += abs(x[tables.stocks[k].column] - wanted[tables.stocks[k].action])
    for k in range(len(tables.units)):
        unit, on = tables.units[k], is_on(work, tables.units[k])
        if unit.switch_action >= 0:
            correction += unit.size * abs(on - (wanted[unit.switch_action] > 0.0))
        if unit.input_action >= 0:
            correction += on * abs(x[unit.first] - wanted[unit.input_action])
    return correction
