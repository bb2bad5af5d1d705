"""One period's dispatch, for Python callers."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.fields import Fields, further_series
from flexeh_gym.hub.flows import flows_of
from flexeh_gym.hub.heat_pump import COP_RANGE
from flexeh_gym.hub.quantities import rated
from flexeh_gym.physics.compiler import Case, entry_point
from flexeh_gym.physics.dispatch import balance, choose_converters, set_cost
from flexeh_gym.physics.general.period import dispatch_general
from flexeh_gym.physics.marginal import OTHER_PLANES, set_marginal_costs
from flexeh_gym.physics.merit import fill
from flexeh_gym.physics.records import (
    BLOCK,
    FIELDS,
    LANES,
    extended_case,
    has_closed_form,
    pack_plant,
)
from flexeh_gym.physics.supply import heat_merit, power_merit

__all__ = ["dispatch_period"]


@lru_cache(maxsize=16)
def _pack(hub: Hub, shortage_price: float) -> tuple[np.ndarray, np.ndarray, Case, list[str]]:
    reported = [*(flow.name for flow in flows_of(hub)), "marginal_power", "marginal_heat"]
    return *pack_plant(Fields(hub), shortage_price, 1.0), extended_case(hub), reported


@entry_point(lambda plants, edges, blocks, count, extended: 2e-3 * count)
def _dispatch_blocks(
    plants: np.ndarray, edges: np.ndarray, blocks: np.ndarray, count: int, extended: Case
) -> None:
    plant, planes = plants[0], np.empty((OTHER_PLANES + len(edges), 3))
    for k, x in enumerate(blocks):
        n = min(LANES, count - k * LANES)
        choose_converters(plant, edges, x, n, extended, True)
        for i in range(n):
            set_marginal_costs(plant, edges, x, i, planes, extended)
            # The stores' pieces come just before the last one of each merit order.
            power = power_merit(plant, x, i, extended, True)[2]
            heat = heat_merit(plant, x, i, extended, True)[2]
            x.battery_power[i], x.thermal_power[i] = x.battery_max[i], x.thermal_max[i]
            for j in range(len(heat) - 1):
                x.battery_power[i] -= fill(
                    x.power_demand[i] - x.chp_power[i], power[len(power) - 2 - j]
                )
                x.thermal_power[i] -= fill(x.heat_demand[i] - x.chp_heat[i], heat[j])
        balance(plant, x, n, True, extended)
        set_cost(plant, x, n, plant.shortage_price, extended)


def _check(hub: Hub, given: dict[str, Any], shortage_price: float) -> None:
    if not all(np.isfinite(x).all() for x in given.values()) or (given["renewable"] < 0).any():
        raise InputError("Loads, prices and ranges must be finite, and renewable at least 0.")
    if any((given[f"{name}_min"] > given[f"{name}_max"]).any() for name in hub.all_stores):
        raise InputError("A storage range must be (least, most), in that order.")
    if not (hub.switches or given["chp_on"].all()):
        raise InputError("chp_on is false, but this hub's CHP has no commitment and cannot be off.")
    if ((given["cop"] < COP_RANGE[0]) | (given["cop"] > COP_RANGE[1])).any():
        raise InputError(f"cop must be from {COP_RANGE[0]} to {COP_RANGE[1]}.")
    bought = given["price"] + hub.grid.import_fee
    sold = (given["export_price"] - hub.grid.export_fee) * bool(hub.grid.export_mw)
    number("shortage_price", shortage_price, float(np.abs([bought, sold]).max(initial=0.0)))


def store_terms(
    hub: Hub, ranges: Mapping[str, Any], values: Mapping[str, Any], shortage_price: float
) -> dict[str, Any]:
    """Each store's range of power, what a MWh charged saves, and what one discharged costs."""
    terms: dict[str, Any] = {}
    for part in hub.parts:
        if part.stock:
            name, (gain, use) = part.name, part.stock.inflow.values()
            fills, empties = (rated(part.variable(flow).cost) for flow in part.stock.inflow)
            worth = np.maximum(values.get(name, 0.0), 0.0)
            terms[f"{name}_min"], terms[f"{name}_max"] = ranges.get(name, (0.0, 0.0))
            terms[f"{name}_saving"] = np.minimum(worth * gain - fills, shortage_price)
            terms[f"{name}_cost"] = np.minimum(empties - worth * use, shortage_price)
    return terms


def dispatch_period(
    hub: Hub,
    power_load: ArrayLike,
    renewable: ArrayLike,
    heat_load: ArrayLike,
    price: ArrayLike,
    *,
    battery_range: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
    thermal_range: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
    shortage_price: float = 1000.0,
    export_price: ArrayLike | None = None,
    cop: ArrayLike | None = None,
    chp_on: ArrayLike = True,
    stored_value: Sequence[ArrayLike] | None = None,
    series: Mapping[str, ArrayLike] | None = None,
    on: Mapping[str, ArrayLike] | None = None,
    store_ranges: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
) -> dict[str, np.ndarray]:
    """The cheapest dispatch of a period. Arguments broadcast against each other.

    Args:
        hub: The devices.
        power_load: In MW.
        renewable: Wind and solar output in MW.
        heat_load: In MW.
        price: The grid's price per MWh, before fees.
        battery_range: The (least, most) net charging power. The battery may do anything within
            it, which makes this problem (12) of the paper. At equal cost, it stores rather than
            curtails.
        thermal_range: The same for the thermal store.
        shortage_price: The cost of a MWh that is unserved or dumped.
        export_price: By default `price`.
        cop: By default the heat pump's own.
        chp_on: Whether a CHP that can switch is on.
        stored_value: What a MWh is worth in each store, the battery and the thermal store first.
            It steers the choice within the ranges, but is not part of the cost.
        series: A general hub's further series by name, such as `cold_load` or `gas_price`.
        on: Whether each converter that can switch is on. By default all are.
        store_ranges: The range of each further store. By default they are idle.

    Returns:
        `cost_per_hour`, with fees and wear but without starts and demand charges; every flow in
        MW; and `marginal_power`, `marginal_heat` and so on, the cost of one more MWh of each load.
        Ramps do not bind.
    """
    given: dict[str, Any] = {
        "power_load": power_load,
        "renewable": renewable,
        "heat_load": heat_load,
        "price": price,
        "export_price": price if export_price is None else export_price,
        "cop": hub.heat_pump.cop if cop is None else cop,
        "chp_on": np.greater(chp_on, 0),
    }
    further = {choice("series", n, further_series(hub)): x for n, x in (series or {}).items()}
    ranges = {choice("store", n, dict(hub.stores)): x for n, x in (store_ranges or {}).items()}
    ranges |= {"battery": battery_range, "thermal": thermal_range}
    values = dict(zip(hub.all_stores, stored_value or (), strict=False))
    given |= store_terms(hub, ranges, values, shortage_price)
    fields = Fields(hub, tuple(name for name in further_series(hub) if name in further))
    if on or not has_closed_form(fields):
        given |= further | {"set:chp_on": given["chp_on"]}
        given |= {f"set:{choice('unit', n, hub.commitments)}_on": x for n, x in (on or {}).items()}
        _check(hub, {name: np.asarray(x, float) for name, x in given.items()}, shortage_price)
        factors = (x for c in hub.converters.values() for x in c.outputs.values())
        if missing := [x for x in factors if isinstance(x, str) and x not in given]:
            raise InputError(f"series lacks {missing[0]}, which is a converter's factor.")
        found = dispatch_general(fields, shortage_price, 1.0, given, marginal=True)
        return {name: values for name, values in found.items() if name != "charges"}
    plants, edges, extended, reported = _pack(hub, shortage_price)
    shape = np.broadcast(*given.values()).shape
    count = int(np.prod(shape))
    table = np.zeros((len(FIELDS), -(-count // LANES) * LANES))
    columns = dict(zip(FIELDS, table[:, :count].reshape(len(FIELDS), *shape, 1), strict=True))
    for name, value in given.items():
        columns[name][..., 0] = value
    _check(hub, {name: columns[name] for name in given}, shortage_price)
    blocks = table.reshape(len(FIELDS), -1, LANES).swapaxes(0, 1).copy()
    records = np.ndarray(len(blocks), BLOCK, blocks)
    _dispatch_blocks(plants, edges, records, count, True if stored_value else extended)
    table[:] = blocks.swapaxes(0, 1).reshape(table.shape)
    flows = {name: columns[name][..., 0] for name in reported}
    return {"cost_per_hour": columns["cost"][..., 0], **flows}
