"""The variables and rows of ramps, demand charges, either-or, and the limit on unserved energy.

`linked` states them for one period. `Vectors` sets their right-hand sides through the `set_`
functions, which work in per-unit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.errors import UnsupportedTaskError
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.formula import Formula, scaled, value_of
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.statement import Limit, Statement, Variable

if TYPE_CHECKING:
    from flexeh_gym.planning.node import Pair, Unit
    from flexeh_gym.planning.tree import Tree
    from flexeh_gym.planning.vectors import Vectors

# The binary variables: whether availability overrides a ramp, whether a ramp forces an input, and
# whether a store charges or a connection buys.
CHOICES = ("derated", "forcing", "inwards")


@dataclass(frozen=True)
class LinkRow(Limit):
    """A limit whose right-hand side is set at each solve, with any terms in the period `before`."""

    name: str = ""
    before: Mapping[str, float] = field(default_factory=dict)


# Its name in the pickles of earlier releases.
Row = LinkRow


def _ramp(part: Statement, unit_mw: float) -> Statement:
    """A ramp's rows. `forced` is the input above its minimum that the ramp cannot yet shed."""
    x, low, high = part.variables[0].name, part.variables[0].low, part.variables[0].high
    if callable(low) or callable(high):
        raise UnsupportedTaskError(f"{part.name} has a ramp, so its bounds must be numbers.")
    derated, forcing, forced = (f"{part.name}:{kind}" for kind in ("derated", "forcing", "forced"))
    size, least = high / unit_mw, low / unit_mw
    rows = {
        "up": ({x: 1.0}, {x: -1.0}),
        "down": ({x: -1.0, derated: -size}, {x: 1.0}),
        "at_most": ({x: -1.0, derated: size}, {}),
        "falling": ({forced: 1.0, forcing: size + least}, {x: -1.0}),
        "if_forcing": ({forced: 1.0, forcing: least - size}, {}),
        "drawn": ({forced: 1.0, x: -1.0}, {}),
    }
    return Statement(
        f"{part.name}:ramp",
        (Variable(derated, high=0.0), Variable(forcing, high=unit_mw), Variable(forced, high=high)),
        tuple(
            LinkRow(now, 0.0, f"{part.name}:{key}", before) for key, (now, before) in rows.items()
        ),
    )


def _peak(part: Statement, peak: str) -> Statement:
    bought = part.variables[0].name
    rows = (
        LinkRow({bought: 1.0, peak: -1.0}, 0.0, f"{peak}:covers"),
        LinkRow({peak: -1.0}, 0.0, f"{peak}:stays", {peak: 1.0}),
    )
    return Statement(peak, (Variable(peak, part.charges[peak].free_mw),), rows)


def is_plain(part: Statement) -> bool:
    """Whether a stock's level has fixed bounds, no `outflow` and no `resets`."""
    assert part.stock
    (level,) = (variable for variable in part.variables if variable.name == part.stock.level)
    fixed = not (callable(level.low) or callable(level.high) or math.isinf(level.high - level.low))
    return fixed and not (part.stock.outflow or part.stock.resets)


def discharged_carrier(part: Statement) -> str | None:
    """The carrier that a stock gives as it empties, if it gives one."""
    outwards = (v for v in part.variables if part.stock and part.stock.inflow.get(v.name, 0) < 0)
    return next((c for v in outwards for c, factor in v.flows.items() if factor == 1), None)


def could_gain(part: Statement) -> bool:
    """Whether running both flows of a device's either-or at once could lower a program's cost.

    A lossy store can burn energy that way. A connection can resell, if the prices allow.
    """
    if not part.stock:
        return True
    kept, taken, *_ = part.stock.inflow.values()
    wastes = kept < -taken or discharged_carrier(part) is None
    return wastes and all(v.high != v.low for v in part.variables)


def _with_soft_levels(part: Statement, shortage_price: float) -> Statement:
    """A stock's statement, with variables for its penalties and for violations of its bounds.

    Where no flow can keep a level within its bounds, the difference costs the shortage price.
    """
    stock = part.stock
    assert stock
    variables, limits, inflow = list(part.variables), list(part.limits), dict(stock.inflow)
    for penalty in stock.penalties:
        sign = 1.0 if penalty.above else -1.0
        variables.append(Variable(penalty.name, cost=penalty.price))
        limits.append(Limit({stock.level: sign, penalty.name: -1.0}, scaled(sign, penalty.bound)))
    (level,) = (variable for variable in part.variables if variable.name == stock.level)
    for kind, bound, sign in ("added", level.low, 1.0), ("removed", level.high, -1.0):
        if not is_plain(part) and (callable(bound) or math.isfinite(bound)):
            variables.append(Variable(f"{part.name}:{kind}", cost=shortage_price, slack=True))
            inflow[variables[-1].name] = sign
    stock = replace(stock, inflow=inflow)
    return replace(part, variables=tuple(variables), limits=tuple(limits), stock=stock)


def _direction(part: Statement, unit_mw: float) -> Statement:
    """An either-or's rows. A store also never discharges while its carrier is dumped.

    The rows on its level only tighten the relaxation.
    """
    assert part.either_or
    (inwards, outwards), choice = part.either_or, f"{part.name}:inwards"
    rows = {"in": {inwards: 1.0, choice: -1.0}, "out": {outwards: 1.0, choice: 1.0}}
    if part.stock and is_plain(part):
        rows["had_room"] = {part.stock.level: 1.0, outwards: 1.0}
        rows["had_energy"] = {part.stock.level: -1.0, inwards: 1.0}
    if carrier := discharged_carrier(part):
        rows["dumps"] = {f"{carrier}_dumped": 1.0, choice: -1.0}
    return Statement(
        f"{part.name}:direction",
        (Variable(choice, high=unit_mw),),
        tuple(LinkRow(terms, 0.0, f"{part.name}:{key}") for key, terms in rows.items()),
    )


def _forces(part: Statement, carrier: str) -> bool:
    """Whether a minimum input or a ramp can force this device to draw on `carrier`."""
    first = part.variables[0] if part.available and not part.stock else Variable("")
    factor = first.flows.get(carrier, 0.0)
    draws = isinstance(factor, Formula) or factor < 0
    return draws and bool(first.low or part.ramp_mw_per_hour is not None)


def linked(
    fields: Layout, parts: list[Statement], shortage_price: float, either_or: bool
) -> list[Statement]:
    """A hub's statements, and those that its ramps, demand charges and minimum inputs add."""
    hub, ramped = fields.hub, [part for part in parts if part.ramp_mw_per_hour is not None]
    parts = [_with_soft_levels(part, shortage_price) if part.stock else part for part in parts]
    more = [_ramp(part, fields.unit_mw) for part in ramped]
    if either_or:
        paired = (part for part in parts if part.either_or and could_gain(part))
        more += [_direction(part, fields.unit_mw) for part in paired]
    more += [_peak(part, peak) for part in parts for peak in part.charges]
    caps = []
    for carrier in hub.carriers:
        if any(_forces(part, carrier) for part in parts):
            forced = {f"{part.name}:forced": -1.0 for part in ramped if _forces(part, carrier)}
            caps.append(LinkRow({f"{carrier}_unserved": 1.0, **forced}, 0.0, f"{carrier}:shed"))
    return [*parts[:-1], replace(parts[-1], limits=tuple(caps)), *more]


def set_least_inputs(v: "Vectors", unit: "Unit", conditions: Any) -> None:
    """Raise the limit on unserved energy by what a unit is forced to draw."""
    node, part = v.tree.node, unit.part
    first = part.variables[0]
    for carrier in (carrier for carrier in first.flows if _forces(part, carrier)):
        row, factor = node.rows[f"{carrier}:shed"], value_of(first.flows[carrier], conditions)
        given = factor * first.low + value_of(part.while_on.get(carrier, 0.0), conditions)
        v.while_on(unit, row, np.maximum(-given, 0.0) / node.unit_mw)
        if part.ramp_mw_per_hour is not None:
            (forced,) = node.columns(f"{part.name}:forced")
            v.entries[row, forced] = np.minimum(factor, 0.0) * np.ones(v.tree.count)


def set_ramp(v: "Vectors", unit: "Unit") -> None:
    """Set the right-hand sides of a ramp's rows."""
    tree, node, name, x = v.tree, v.tree.node, unit.part.name, unit.columns[0]
    low, high, most = node.lower[x], v.useful[x], v.upper[:, x]
    before = v.start[x]
    ramp = np.minimum(float(unit.part.ramp_mw_per_hour or 0) * tree.hours / node.unit_mw, high)
    start = np.maximum(ramp, low)
    up, down, at_most, falling, if_forcing, drawn = range(
        node.rows[f"{name}:up"], node.rows[f"{name}:drawn"] + 1
    )
    derated, forcing = node.columns(f"{name}:derated", f"{name}:forcing")
    if high < node.upper[x]:
        factors = {(down, derated): -high, (at_most, derated): high}
        factors |= {(falling, forcing): high + low, (if_forcing, forcing): low - high}
        v.entries |= {place: np.full(tree.count, factor) for place, factor in factors.items()}
    v.while_on(unit, up, start)
    v.while_on(unit, up, ramp - start, before=True)
    v.sides[0, up] += before + (ramp[0] - start[0]) * (before >= low * (1 - 1e-6))
    v.sides[:, down], v.sides[:, at_most], v.sides[:, falling] = high, high - most, high - ramp
    v.sides[0, down] -= before
    v.sides[0, falling] += before
    v.while_on(unit, down, ramp - high)
    v.while_on(unit, drawn, -low)
    earlier = np.where(tree.parents < 0, before, most[tree.parents])
    v.upper[:, derated] = (most < earlier - ramp) & v.may_run[unit]


def set_peak(v: "Vectors", unit: "Unit", peak: str, conditions: Any) -> None:
    """Charge for a peak where its billing period ends, less what has been paid or is free."""
    tree, node, (column,) = v.tree, v.tree.node, v.tree.node.columns(peak)
    rate, counts, resets = (getattr(conditions, name) for name in billing_series(peak))
    free, goes_on = node.lower[column], (tree.parents >= 0) & (resets <= 0)
    paid = np.full(tree.count, free)
    if resets[0] <= 0:
        paid[0] = max(free, v.start[column])
    most = max(v.upper[:, unit.columns[0]].max(), paid[0])
    v.sides[:, node.rows[f"{peak}:covers"]] = np.where(counts > 0, 0.0, most)
    v.sides[:, node.rows[f"{peak}:stays"]] = np.where(goes_on, 0.0, most)
    v.lower[0, column], v.upper[:, column] = paid[0], most
    ends = tree.chance - (tree.chance * goes_on) @ tree.previous
    v.cost[:, column] = ends * rate * node.unit_mw / tree.dollars
    v.paid_rates[peak] = rate[0] * (resets[0] <= 0) * node.unit_mw / tree.dollars
    v.offset -= float((tree.chance * rate * paid)[~goes_on].sum()) * node.unit_mw


def _most_dumped(v: "Vectors", pair: "Pair") -> np.ndarray:
    """An upper bound on the surplus of a store's carrier, with every supplier at its maximum."""
    node = v.tree.node
    row = int(node.balances[:, pair.outwards].argmax())
    total = 1.0 + np.maximum(-v.sides[:, row], 0.0)
    for variable in (x for part in node.parts for x in part.variables if not x.slack):
        (column,) = node.columns(variable.name)
        if node.balances[row, column]:
            factor = v.entries.get((row, column), node.balances[row, column])
            high = value_of(variable.high, None) / node.unit_mw if variable.implied else np.inf
            total = total + np.maximum(factor, 0.0) * np.minimum(v.upper[:, column], high)
    return total


def set_direction(v: "Vectors", pair: "Pair") -> None:
    """Set an either-or's big-M values from its flows' bounds, and relax it where it cannot pay."""
    tree, node, name, stock = v.tree, v.tree.node, pair.part.name, pair.part.stock
    (choice,), row = node.columns(f"{name}:inwards"), node.rows[f"{name}:in"]
    most_in, most_out = v.upper[:, pair.inwards], v.upper[:, pair.outwards]
    if stock and is_plain(pair.part):
        (level,), (kept, taken) = node.columns(stock.level), stock.inflow.values()
        room = (v.upper[:, level] - node.lower[level]) / tree.hours
        most_in, most_out = np.minimum(most_in, room / kept), np.minimum(most_out, room / -taken)
        v.entries[row + 2, pair.outwards] = -taken * tree.hours
        v.entries[row + 3, pair.inwards] = kept * tree.hours
        v.sides[:, row + 2], v.sides[:, row + 3] = v.upper[:, level], -node.lower[level]
    if pair.dumped is not None:
        v.entries[node.rows[f"{name}:dumps"], choice] = -_most_dumped(v, pair)
    gains = v.gains(pair)
    v.entries[row, choice], v.entries[row + 1, choice] = -most_in, most_out
    v.sides[:, row], v.sides[:, row + 1] = most_in * ~gains, most_out
    v.upper[:, choice] = gains


def final_peaks(tree: "Tree", columns: np.ndarray, conditions: Any) -> dict[str, np.ndarray]:
    """For each peak and node, the lowest MW at which a plan ends that node's billing period."""
    node, found = tree.node, {}
    for peak in node.peak_names:
        own = (columns[:, node.columns(peak)[0]] * node.unit_mw).tolist()
        resets, final = getattr(conditions, billing_series(peak)[2]), [math.inf] * tree.count
        for k, parent in reversed(list(enumerate(tree.parents.tolist()))):
            final[k] = own[k] if final[k] == math.inf else final[k]
            if parent >= 0 and resets[k] <= 0:
                final[parent] = min(final[parent], final[k])
        found[peak] = np.array(final)
    return found


def allowances(tree: "Tree", columns: np.ndarray, conditions: Any) -> np.ndarray:
    """For each node and charged connection, the most import that raises no peak above a plan's."""
    charged = [part for part in tree.node.parts if part.charges]
    found, final = (
        np.full((tree.count, len(charged)), np.inf),
        final_peaks(tree, columns, conditions),
    )
    for k, part in enumerate(charged):
        for peak in part.charges:
            counts = getattr(conditions, billing_series(peak)[1]) > 0
            found[counts, k] = np.minimum(found[:, k], final[peak])[counts]
    return found
