"""The cheapest dispatch of one period of any hub, for Python callers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.hub.fields import Fields
from flexeh_gym.hub.flows import flows_of
from flexeh_gym.physics.compiler import entry_point
from flexeh_gym.physics.general.bounds import follow_series, price_peaks, set_bounds, switch
from flexeh_gym.physics.general.program import LOWER, UPPER, X, add_piece, new_work, solve
from flexeh_gym.physics.general.simplex import SOLVED
from flexeh_gym.physics.general.step import posed_marginal_costs, running_cost
from flexeh_gym.physics.general.tables import Tables, compile_hub
from flexeh_gym.physics.merit import clip

# For each store: its range of charging power, what a MWh charged saves, and one discharged costs.
STORE_PARTS = ("min", "max", "saving", "cost")


@entry_point
def _dispatch_each(
    tables: Tables,
    slots: np.ndarray,
    wanted: np.ndarray,
    stores: np.ndarray,
    outputs: np.ndarray,
    ramps: bool,
    marginal: bool,
    out: np.ndarray,
) -> int:
    """Fill each row of `out`: the columns, the `outputs`, two costs, and the marginal costs."""
    work, failed, n = new_work(tables), 0, len(tables.data)
    columns, tie = work.columns, 20.0 * tables.settings[0].tie
    for i in range(len(slots)):
        follow_series(tables, work, slots[i])
        for unit in tables.units:
            switch(
                work, unit, slots[i], unit.switch_action < 0 or wanted[i, unit.switch_action] > 0
            )
        set_bounds(tables, work, slots[i], ramps)
        for unit in tables.units:
            if unit.input_action >= 0 and not np.isnan(wanted[i, unit.input_action]):
                low, high = columns[LOWER, unit.first], columns[UPPER, unit.first]
                columns[UPPER, unit.first] = low
                size = clip(wanted[i, unit.input_action], low, high) - low
                add_piece(work, unit.first, size, -1e3 * tables.settings[0].shortage_price)
        for link in tables.links:
            if link.action >= 0:
                price_peaks(tables, work, slots[i], link, wanted[i, link.action])
        for k in range(len(tables.stocks)):
            (low, high, saving, cost), stock = stores[i, k], tables.stocks[k]
            columns[LOWER, stock.column] = columns[UPPER, stock.column] = low
            columns[UPPER, tables.carriers[stock.carrier].unserved] += max(low, 0.0)
            add_piece(work, stock.column, min(high, 0.0) - min(low, 0.0), -cost - 2.0 * tie)
            add_piece(work, stock.column, max(high, 0.0) - max(low, 0.0), -saving - tie)
        failed += solve(tables, work)[0] != SOLVED
        figures = out[i, n + len(outputs) :]
        figures[0], figures[1] = running_cost(tables, work)[0], 0.0
        for link in tables.links:
            for charge in tables.charges[link.first : link.stop]:
                raised = columns[X, link.bought] - max(slots[i, charge.peak], charge.free_mw)
                figures[1] += slots[i, charge.counts] * slots[i, charge.rate] * max(raised, 0.0)
        if marginal:
            posed_marginal_costs(tables, work, figures[2:])
        for j in range(n):
            out[i, j] = columns[X, j]
        for k in range(len(outputs)):
            a, b, row = outputs[k]
            idle = work.data[b, row] * columns[X, b] if b >= 0 else 0.0
            out[i, n + k] = work.data[a, row] * columns[X, a] + idle
    return failed


def dispatch_general(
    fields: Fields,
    shortage_price: float,
    hours: float,
    given: Mapping[str, Any],
    marginal: bool = False,
) -> dict[str, np.ndarray]:
    """The cheapest dispatch with each store free within a range. The values of `given` broadcast.

    `given` holds the period's series and, where they should bind, the states of `fields`. It holds
    `NAME_min`, `NAME_max`, `NAME_saving` and `NAME_cost` for each store, and `set:ACTION` for
    switches, ramped inputs and allowances: by default on, free and 0.

    Returns:
        Every flow; `cost_per_hour` without starts and demand charges; what those `charges` cost;
        and with `marginal`, `marginal_CARRIER`.
    """
    hub, model = fields.hub, compile_hub(fields, shortage_price, hours)
    shape = np.broadcast_shapes(*map(np.shape, given.values()))

    def table(defaults: Mapping[str, float], places: Any = None) -> np.ndarray:
        found = np.zeros((*shape, len(defaults) if places is None else model.size))
        for k, (name, default) in enumerate(defaults.items()):
            found[..., k if places is None else places[name]] = given.get(name, default)
        return found.reshape(int(np.prod(shape)), found.shape[-1])

    slots = table(dict.fromkeys(model.slots, 0.0), model.slots)
    usual = {"on": 1.0, "input": np.nan}
    wanted = table({f"set:{a}": usual.get(a.rpartition("_")[2], 0.0) for a in fields.actions()})
    stores = table({f"{name}_{part}": 0.0 for name in hub.all_stores for part in STORE_PARTS})
    names = [*model.columns, *model.outputs, "cost_per_hour", "charges"]
    names += [f"marginal_{carrier}" for carrier in hub.carriers]
    out, outputs = np.zeros((len(slots), len(names))), np.array([*model.outputs.values()], int)
    ramps = any(f"{name}_input" in given for name in hub.ramped)
    arrays = slots, wanted, stores.reshape(len(slots), len(hub.stores), -1), outputs.reshape(-1, 3)
    if _dispatch_each(model.tables, *arrays, ramps, marginal, out):
        raise SolverError("A period could not be dispatched.")
    columns = out.T.reshape(len(names), *shape)
    found = dict(zip(names, columns, strict=True))
    flows = {
        flow.name: found[flow.name] if flow.name in found else columns[model.column_of(flow.name)]
        for flow in flows_of(hub)
    }
    figures = names[len(model.columns) + len(model.outputs) :][: None if marginal else 2]
    return {name: found[name] for name in figures} | flows
