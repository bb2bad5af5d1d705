"""One period of any hub: from set points to flows, the bill and the next state.

`p.wanted` holds the set points in the order of the action: each store's charging power, 1 for each
unit that should be on, each ramped input, and each allowance. `p.target` holds them as corrected.
"""

from flexeh_gym.physics.compiler import Case, compiled, compiled_once
from flexeh_gym.physics.general.bounds import (
    follow_series,
    input_range,
    is_on,
    over_allowance,
    peak_cost,
    price_peaks,
    set_bounds,
    switch,
    switch_as_wanted,
)
from flexeh_gym.physics.general.program import add_piece, quadratic_cost, solve
from flexeh_gym.physics.general.stocks import (
    ROUNDING,
    begin_stock,
    cut_to_balance,
    end_level,
    fix_power,
    free_power,
    net_power,
)
from flexeh_gym.physics.merit import clip, least, most
from flexeh_gym.physics.records import Record
from flexeh_gym.physics.storage import final_cost

# A price this many times the shortage price outranks everything else.
PRIORITY = 1e3
# While the guard holds import, import above an allowance costs this many shortage prices: more
# than moving a store, even through a converter, and less than shedding load.
_HOLDING = 30.0


@compiled_once
def _pose(p: Record) -> None:
    """Pose the period with the stores and the ramped inputs fixed at their targets."""
    set_bounds(p, True)
    for k in range(p.stocks_used):
        fix_power(p, p.stocks[k], p.target[p.stocks[k].action])
    for k in range(p.units_used):
        unit = p.units[k]
        if unit.input_action >= 0:
            drawn = clip(p.target[unit.input_action], p.lower[unit.first], p.upper[unit.first])
            p.lower[unit.first] = p.upper[unit.first] = drawn
    for k in range(p.links_used):
        link = p.links[k]
        if link.action >= 0:
            price_peaks(p, link, p.target[link.action])


@compiled_once
def _free_inputs(p: Record, cost: float, rise: bool) -> None:
    """Let each ramped input fall, and perhaps `rise`, from its target, at `cost` a MWh."""
    for k in range(p.units_used):
        unit = p.units[k]
        if unit.input_action >= 0 and is_on(p, unit) > 0.0:
            (low, high), drawn = input_range(p, unit), p.lower[unit.first]
            p.lower[unit.first] = p.upper[unit.first] = low
            add_piece(p, unit.first, drawn - low, -cost)
            add_piece(p, unit.first, high - drawn if rise else 0.0, cost)


@compiled
def slack_mw(p: Record) -> float:
    """The total MW that the solution leaves unserved or dumps."""
    slack = 0.0
    for k in range(p.carriers_used):
        slack += p.x[p.carriers[k].unserved] + p.x[p.carriers[k].dumped]
    return slack


@compiled_once
def _dispatch(p: Record) -> float:
    """Dispatch at least cost given the targets, and return the MW unserved or dumped.

    A ramped input that cannot be fed falls as far as its ramp allows.
    """
    _pose(p)
    if not solve(p):
        _free_inputs(p, PRIORITY * p.shortage_price, False)
        p.failures += not solve(p)
    if slack_mw(p) == 0.0:
        return 0.0
    for k in range(p.stocks_used):
        cut_to_balance(p, p.stocks[k])
    return slack_mw(p)


@compiled
def _price_slack(p: Record, price: float) -> None:
    """Set what a MWh costs that is unserved or dumped."""
    for k in range(p.carriers_used):
        p.price[p.carriers[k].unserved] = p.price[p.carriers[k].dumped] = price


@compiled
def take_as_target(p: Record) -> None:
    """Make the solution's store powers and ramped inputs the targets."""
    for k in range(p.stocks_used):
        p.target[p.stocks[k].action] = net_power(p, p.stocks[k])
    for k in range(p.units_used):
        if p.units[k].input_action >= 0:
            p.target[p.units[k].input_action] = p.x[p.units[k].first]


@compiled_once
def _relieve(p: Record) -> float:
    """Move the targets only as far as is needed to minimise shortage, and `_dispatch` again."""
    price = p.shortage_price
    _pose(p)
    for i in range(p.carriers_used):
        p.upper[p.carriers[i].unserved] = p.may_shed[i]
    for k in range(p.stocks_used):
        stock = p.stocks[k]
        fix_power(p, stock, stock.least_mw)
        free_power(p, stock, stock.least_mw, p.target[stock.action], -price)
        free_power(p, stock, p.target[stock.action], stock.most_mw, price)
    _free_inputs(p, 2.0 * price, True)
    _price_slack(p, PRIORITY * price)
    p.failures += not solve(p)
    _price_slack(p, price)
    take_as_target(p)
    return _dispatch(p)


@compiled_once
def _hold_import(p: Record) -> None:
    """Lower the stores' targets just as far as it takes to keep import at the allowances."""
    price = p.shortage_price
    _pose(p)
    # So far, the only pieces are those of import.
    for k in range(p.pieces_used):
        piece = p.pieces[k]
        if piece.cost > p.price[piece.column]:
            piece.cost += _HOLDING * price
    for k in range(p.stocks_used):
        stock = p.stocks[k]
        # A flexible load or a building is not a store, and keeps its requested power.
        if not stock.affine:
            fix_power(p, stock, stock.least_mw)
            free_power(p, stock, stock.least_mw, p.target[stock.action], -price)
    for i in range(p.carriers_used):
        p.upper[p.carriers[i].unserved] = p.may_shed[i]
    _price_slack(p, PRIORITY * price)
    solved = solve(p)
    _price_slack(p, price)
    if solved:
        take_as_target(p)
    _dispatch(p)


@compiled_once
def _guard(p: Record, slack: float) -> None:
    """The guard: move set points to avoid shortage, start units if needed, and store surplus."""
    rounding = ROUNDING * p.unit_mw
    if slack > rounding:
        slack = _relieve(p)
    for k in range(p.units_used):
        unit = p.units[k]
        if slack > rounding and not is_on(p, unit) and switch(p, unit, True):
            less = _relieve(p)
            if less > slack - rounding:
                switch(p, unit, False)
                less = _relieve(p)
            slack = less
    if p.holds_import and over_allowance(p, rounding):
        _hold_import(p)
    spilled, stored = p.high[p.renewable] - p.x[p.renewable], 0.0
    for k in range(p.stocks_used):
        stock = p.stocks[k]
        power = net_power(p, stock)
        on_power = stock.carrier == 0 and (power >= 0.0 or stock.back == stock.column)
        taken = clip(spilled - stored, 0.0, stock.most_mw - power) if on_power else 0.0
        p.target[stock.action], stored = power + taken, stored + taken
    if stored > 0.0:
        _dispatch(p)


@compiled_once
def account(p: Record) -> None:
    """From the solution, set the outputs, the stores' powers, `cost_per_hour` and `co2_t`."""
    x, cost, co2 = p.x, p.fixed_per_hour, 0.0
    for k in range(p.links_used):
        link = p.links[k]
        if link.sold >= 0:
            # Where export earns just what import pays, any amount could run both ways.
            both = least(x[link.bought], x[link.sold])
            x[link.bought], x[link.sold] = x[link.bought] - both, x[link.sold] - both
    for j in range(p.columns_used):
        cost += p.price[j] * x[j]
        co2 += p.co2[j] * x[j]
    for k in range(p.stocks_used):
        stock = p.stocks[k]
        power = stock.power_mw = net_power(p, stock)
        cost += stock.discharge_cost * most(-power, 0.0) + stock.charge_cost * most(power, 0.0)
    if p.a >= 0:
        cost += quadratic_cost(p, x[p.a], x[p.b])
    for k in range(p.outputs_used):
        output = p.outputs[k]
        idle = p.entries[output.on, output.row] * x[output.on] if output.on >= 0 else 0.0
        output.mw = p.entries[output.column, output.row] * x[output.column] + idle
    p.cost_per_hour, p.co2_t = cost, p.hours * co2


@compiled_once
def posed_marginal_costs(p: Record) -> None:
    """Set what one more MWh of each load would cost in the program as it is posed."""
    for j in range(p.columns_used):
        p.kept[j] = p.x[j]
    for i in range(p.carriers_used):
        # At a kink the dual is not unique. A tiny extra load selects the dual of an increase.
        more, unserved = 1e-7 * p.unit_mw, p.carriers[i].unserved
        load, limit = p.load[i], p.upper[unserved]
        p.load[i], p.upper[unserved] = load + more, limit + more
        solve(p)
        p.marginal[i] = least(p.dual[i], p.shortage_price)
        p.load[i], p.upper[unserved] = load, limit
    for j in range(p.columns_used):
        p.x[j] = p.kept[j]


@compiled
def marginal_costs(p: Record) -> None:
    """Set the marginal costs, with stores and ramped inputs fixed as they are in the solution."""
    take_as_target(p)
    _pose(p)
    posed_marginal_costs(p)


@compiled_once
def move_on(p: Record, last: bool) -> None:
    """After `account`, advance the state and set `bill`, with final prices in the `last` period."""
    slots, cost = p.slots, 0.0
    for k in range(p.stocks_used):
        stock = p.stocks[k]
        slots[stock.level], penalties = end_level(p, stock, stock.power_mw)
        cost += penalties + (final_cost(stock, slots[stock.level]) if last else 0.0)
    for k in range(p.units_used):
        unit = p.units[k]
        if unit.before >= 0:
            slots[unit.before] = p.x[unit.first]
        if unit.hold >= 0:
            on, was_on = is_on(p, unit), slots[unit.was_on]
            cost += unit.start_cost * most(on - was_on, 0.0)
            fresh = unit.up_periods if on > 0.0 else unit.down_periods
            slots[unit.hold] = most((slots[unit.hold] if on == was_on else fresh) - 1.0, 0.0)
            slots[unit.was_on] = on
    for k in range(p.links_used):
        link = p.links[k]
        for c in range(link.first, link.stop):
            charge, bought = p.charges[c], p.x[link.bought]
            cost += peak_cost(p, charge, bought)
            if slots[charge.counts] > 0.0:
                slots[charge.peak] = most(bought, slots[charge.peak])
    p.bill = p.hours * p.cost_per_hour + cost


@compiled_once
def begin_period(p: Record) -> None:
    """Start a period: update what depends on the series, and the stocks' levels and ranges."""
    follow_series(p)
    for k in range(p.stocks_used):
        begin_stock(p, p.stocks[k])


@compiled
def dispatch_wanted(p: Record, actions: int, guard: Case) -> None:
    """Dispatch the set points into `x`, and set `correction` to the MW by which they changed."""
    for k in range(actions):
        p.target[k] = p.wanted[k]
    for k in range(p.stocks_used):
        stock = p.stocks[k]
        p.target[stock.action] = clip(p.wanted[stock.action], stock.least_mw, stock.most_mw)
    switch_as_wanted(p)
    slack, correction = _dispatch(p), 0.0
    if guard is not None:
        _guard(p, slack)
    for k in range(p.stocks_used):
        correction += abs(net_power(p, p.stocks[k]) - p.wanted[p.stocks[k].action])
    for k in range(p.units_used):
        unit, on = p.units[k], is_on(p, p.units[k])
        if unit.switch_action >= 0:
            correction += unit.size * abs(on - p.wanted[unit.switch_action])
        if unit.input_action >= 0:
            correction += on * abs(p.x[unit.first] - p.wanted[unit.input_action])
    p.correction = correction
