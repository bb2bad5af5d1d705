"""The cheapest dispatch of one period of any hub, for Python callers."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.hub.flows import flows_of
from flexeh_gym.hub.layout import Layout
from flexeh_gym.physics.compiler import Case, case, compiled, entry_point
from flexeh_gym.physics.general.bounds import (
    follow_series,
    peak_cost,
    price_peaks,
    set_bounds,
    switch_as_wanted,
)
from flexeh_gym.physics.general.program import add_piece, solve
from flexeh_gym.physics.general.step import PRIORITY, account, posed_marginal_costs
from flexeh_gym.physics.general.stocks import fix_power, free_power
from flexeh_gym.physics.general.tables import Model, compile_hub
from flexeh_gym.physics.merit import clip, least, most
from flexeh_gym.physics.records import Record

# For each store: its range of charging power, what a MWh charged saves, and one discharged costs.
STORE_PARTS = ("min", "max", "saving", "cost")


@compiled
def _pose_freely(p: Record, ramps: bool) -> None:
    """Set up the period with stores free within their ranges, and inputs free unless set."""
    follow_series(p)
    switch_as_wanted(p)
    set_bounds(p, ramps)
    for k in range(p.units_used):
        unit = p.units[k]
        if unit.input_action >= 0 and not np.isnan(p.wanted[unit.input_action]):
            low, high = p.lower[unit.first], p.upper[unit.first]
            p.upper[unit.first] = low
            size = clip(p.wanted[unit.input_action], low, high) - low
            add_piece(p, unit.first, size, -PRIORITY * p.shortage_price)
    for k in range(p.links_used):
        if p.links[k].action >= 0:
            price_peaks(p, p.links[k], p.wanted[p.links[k].action])
    for k in range(p.stocks_used):
        stock, tie = p.stocks[k], 20.0 * p.tie
        low, high = stock.least_mw, stock.most_mw
        fix_power(p, stock, low)
        free_power(p, stock, least(low, 0.0), least(high, 0.0), -stock.cost - 2.0 * tie)
        free_power(p, stock, most(low, 0.0), most(high, 0.0), -stock.saving - tie)


@entry_point(lambda programs, given, *others: 4e-3 * len(given), allocates=False)
def _dispatch_each(
    programs: np.ndarray,
    given: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    ramps: bool,
    marginal: Case,
    out: np.ndarray,
) -> int:
    """Put each row of `given` in the places `inputs`, solve, and read `out` from `outputs`."""
    p = programs[0]
    for i in range(len(given)):
        for k in range(len(inputs)):
            p.flat[inputs[k]] = given[i, k]
        _pose_freely(p, ramps)
        p.failures += not solve(p)
        account(p)
        p.peak_cost = 0.0
        for k in range(p.links_used):
            for c in range(p.links[k].first, p.links[k].stop):
                p.peak_cost += peak_cost(p, p.charges[c], p.x[p.links[k].bought])
        if marginal is not None:
            posed_marginal_costs(p)
        for k in range(len(outputs)):
            out[i, k] = p.flat[outputs[k]]
    return p.failures


@lru_cache(maxsize=64)
def _wiring(model: Model, marginal: bool) -> tuple[dict[str, float], np.ndarray, list, np.ndarray]:
    """The inputs with their defaults and their places, and the outputs with their places."""
    fields, usual = model.fields, {"on": 1.0, "input": np.nan}
    defaults = dict.fromkeys(model.slots, 0.0)
    defaults |= {f"set:{name}": usual.get(x.role, 0.0) for name, x in fields.controls.items()}
    defaults |= {f"{level.owner}_{part}": 0.0 for level in fields.levels for part in STORE_PARTS}
    found = {"cost_per_hour": ("cost_per_hour",), "charges": ("peak_cost",)}
    names = [f"marginal_{carrier}" for carrier in fields.hub.carriers] if marginal else []
    names += [flow.name for flow in flows_of(fields.hub)]
    found |= {name: model.paths[name] for name in names}
    # A ramped input's slot holds its value before the period.
    paths = model.paths | {name: ("slots", k) for name, k in model.slots.items()}
    inputs = np.array([model.place(paths[name]) for name in defaults], np.uint32)
    return defaults, inputs, [*found], np.array([*map(model.place, found.values())], np.uint32)


def dispatch_general(
    fields: Layout,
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
    model = compile_hub(fields, shortage_price, hours)
    defaults, inputs, names, outputs = _wiring(model, marginal)
    shape = np.broadcast_shapes(*map(np.shape, given.values()))
    table = np.empty((*shape, len(defaults)))
    for k, (name, default) in enumerate(defaults.items()):
        table[..., k] = given.get(name, default)
    rows = table.reshape(-1, len(defaults))
    out = np.empty((len(rows), len(names)))
    ramps = any(field.name in given for field in fields.states if field.role == "input")
    if _dispatch_each(model.new_program(), rows, inputs, outputs, ramps, case(marginal), out):
        raise SolverError("A period could not be dispatched.")
    return dict(zip(names, out.T.reshape(len(names), *shape), strict=True))
