"""The variables and rows of ramps, demand charges, either-or, and the limit on unserved energy.

`linked` states them for one period. `Vectors` gives them their right sides through the
`set_` functions, which work in per-unit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.hub import Hub, HubState
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.fields import Fields
from flexeh_gym.hub.formula import Formula, value_of
from flexeh_gym.hub.statement import Limit, Statement, Variable

if TYPE_CHECKING:
    from flexeh_gym.planning.node import Pair, Unit
    from flexeh_gym.planning.vectors import Vectors

# The yes-or-no choices: that availability overrides a ramp, that a ramp forces an input, and that
# a store charges or a connection buys.
CHOICES = ("derated", "forcing", "inwards")


@dataclass(frozen=True)
class LinkRow(Limit):
    """A limit whose right side is set for each solve. It may have terms in the period `before`."""

    name: str = ""
    before: Mapping[str, float] = field(default_factory=dict)


# Its name in the pickles of earlier releases.
Row = LinkRow


def _ramp(part: Statement, unit_mw: float) -> Statement:
    """A ramp's rows. `forced` is the input above the least that the ramp keeps from falling."""
    x, low, high = part.variables[0].name, part.variables[0].low, part.variables[0].high
    assert isinstance(high, float)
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


def could_gain(part: Statement) -> bool:
    """Whether running both flows of a device's either-or at once could lower a program's cost.

    A lossy store can burn energy that way. A connection can resell, if the prices allow.
    """
    if part.stock:
        kept, taken = part.stock.inflow.values()
        return kept < -taken and all(v.high != v.low for v in part.variables)
    return True


def _direction(part: Statement, unit_mw: float) -> Statement:
    """An either-or's rows. A store also never discharges while its carrier is dumped.

    The rows on its level only tighten the relaxation.
    """
    assert part.either_or
    (inwards, outwards), choice = part.either_or, f"{part.name}:inwards"
    rows = {"in": {inwards: 1.0, choice: -1.0}, "out": {outwards: 1.0, choice: 1.0}}
    if part.stock:
        rows["had_room"] = {part.stock.level: 1.0, outwards: 1.0}
        rows["had_energy"] = {part.stock.level: -1.0, inwards: 1.0}
        (carrier,) = part.variables[0].flows
        rows["dumps"] = {f"{carrier}_dumped": 1.0, choice: -1.0}
    return Statement(
        f"{part.name}:direction",
        (Variable(choice, high=unit_mw),),
        tuple(LinkRow(terms, 0.0, f"{part.name}:{key}") for key, terms in rows.items()),
    )


def _forces(part: Statement, carrier: str) -> bool:
    """Whether a least input or a ramp can force this device to draw on `carrier`."""
    first = part.variables[0] if part.available else Variable("")
    factor = first.flows.get(carrier, 0.0)
    draws = isinstance(factor, Formula) or factor < 0
    return draws and bool(first.low or part.ramp_mw_per_hour is not None)


def linked(fields: Fields, parts: list[Statement], either_or: bool) -> list[Statement]:
    """A hub's statements, and those that its ramps, demand charges and least inputs add."""
    hub, ramped = fields.hub, [part for part in parts if part.ramp_mw_per_hour is not None]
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
    """Let what a unit is forced to draw go unserved too."""
    node, part = v.tree.node, unit.part
    first = part.variables[0]
    for carrier in (carrier for carrier in first.flows if _forces(part, carrier)):
        row, factor = node.rows[f"{carrier}:shed"], value_of(first.flows[carrier], conditions)
        given = factor * first.low + value_of(part.while_on.get(carrier, 0.0), conditions)
        v.while_on(unit, row, np.maximum(-given, 0.0) / node.unit_mw)
        if part.ramp_mw_per_hour is not None:
            (forced,) = node.columns(f"{part.name}:forced")
            v.entries[row, forced] = np.minimum(factor, 0.0) * np.ones(v.tree.count)


def set_ramp(v: "Vectors", unit: "Unit", state: HubState) -> None:
    """The right sides of a ramp's rows."""
    tree, node, name, x = v.tree, v.tree.node, unit.part.name, unit.columns[0]
    low, high, most = node.lower[x], v.useful[x], v.upper[:, x]
    before = state.inputs_mw[list(node.hub.ramped).index(name)] / node.unit_mw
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


def set_peak(v: "Vectors", unit: "Unit", peak: str, conditions: Any, state: HubState) -> None:
    """Charge for a peak where its billing period ends, less what has been paid or is free."""
    tree, node, (column,) = v.tree, v.tree.node, v.tree.node.columns(peak)
    rate, counts, resets = (getattr(conditions, name) for name in billing_series(peak))
    free, goes_on = node.lower[column], (tree.parents >= 0) & (resets <= 0)
    paid = np.full(tree.count, free)
    if resets[0] <= 0:
        paid[0] = max(free, state.peaks_mw[list(node.hub.peaks).index(peak)] / node.unit_mw)
    most = max(v.upper[:, unit.columns[0]].max(), paid[0])
    v.sides[:, node.rows[f"{peak}:covers"]] = np.where(counts > 0, 0.0, most)
    v.sides[:, node.rows[f"{peak}:stays"]] = np.where(goes_on, 0.0, most)
    v.lower[0, column], v.upper[:, column] = paid[0], most
    ends = tree.chance - (tree.chance * goes_on) @ tree.previous
    v.cost[:, column] = ends * rate * node.unit_mw / tree.dollars
    v.offset -= float((tree.chance * rate * paid)[~goes_on].sum()) * node.unit_mw


def _most_dumped(v: "Vectors", pair: "Pair") -> np.ndarray:
    """A bound on the surplus of a store's carrier, with every device that gives it at its most."""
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
    """Size an either-or's rows to its flows' bounds, and switch them off where it cannot gain."""
    tree, node, name, stock = v.tree, v.tree.node, pair.part.name, pair.part.stock
    (choice,), row = node.columns(f"{name}:inwards"), node.rows[f"{name}:in"]
    most_in, most_out = v.upper[:, pair.inwards], v.upper[:, pair.outwards]
    if stock:
        (level,), (kept, taken) = node.columns(stock.level), stock.inflow.values()
        room = (v.upper[:, level] - node.lower[level]) / tree.hours
        most_in, most_out = np.minimum(most_in, room / kept), np.minimum(most_out, room / -taken)
        v.entries[row + 2, pair.outwards] = -taken * tree.hours
        v.entries[row + 3, pair.inwards] = kept * tree.hours
        v.sides[:, row + 2], v.sides[:, row + 3] = v.upper[:, level], -node.lower[level]
        v.entries[row + 4, choice] = -_most_dumped(v, pair)
    gains = v.gains(pair)
    v.entries[row, choice], v.entries[row + 1, choice] = -most_in, most_out
    v.sides[:, row], v.sides[:, row + 1] = most_in * ~gains, most_out
    v.upper[:, choice] = gains


def allowances(
    hub: Hub, parents: np.ndarray, values: Mapping[str, np.ndarray], conditions: Any
) -> np.ndarray:
    """For each node and charged connection, the most import that raises no peak above a plan's."""
    found = np.tile([link.import_mw for link in hub.charged.values()], (len(parents), 1))
    for k, (name, link) in enumerate(hub.charged.items()):
        for peak in link.peaks(name):
            _, counts, resets = (getattr(conditions, series) for series in billing_series(peak))
            final = np.full(len(parents), np.inf)
            for node in reversed(range(len(parents))):
                final[node] = values[peak][node] if final[node] == np.inf else final[node]
                if parents[node] >= 0 and resets[node] <= 0:
                    final[parents[node]] = min(final[parents[node]], final[node])
            found[:, k] = np.minimum(found[:, k], np.where(counts > 0, final, np.inf))
    return found
