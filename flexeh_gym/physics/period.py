"""One period's dispatch, for Python callers."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import number
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.physics.compiler import entry_point
from flexeh_gym.physics.dispatch import balance, choose_chp_with_storage, clip, set_cost
from flexeh_gym.physics.records import BLOCK, FLOWS, LANES, pack_plant

__all__ = ["dispatch_period"]

_pack = lru_cache(maxsize=16)(pack_plant)


@entry_point
def _dispatch_blocks(plants: np.ndarray, edges: np.ndarray, blocks: np.ndarray) -> None:
    plant = plants[0]
    for x in blocks:
        choose_chp_with_storage(plant, edges, x, LANES)
        for i in range(LANES):
            # Storing and curtailing cost the same, so store first.
            spare = x.chp_power[i] + x.renewable[i] - x.power_load[i]
            spare += plant.import_mw if x.price[i] < 0.0 else 0.0
            x.battery_power[i] = clip(spare, x.battery_min[i], x.battery_max[i])
            spare = x.chp_heat[i] + plant.boiler_min - x.heat_load[i]
            x.thermal_power[i] = clip(spare, x.thermal_min[i], x.thermal_max[i])
        balance(plant, x, LANES, True)
        set_cost(plant, x, LANES, plant.shortage_price)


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
) -> dict[str, np.ndarray]:
    """The cheapest dispatch of a period: `cost_per_hour` and every flow in MW.

    Arguments broadcast against each other. Each store's net charging power is free within its
    (least, most) range, which makes this problem (12) of the paper.
    """
    names = ("power_load", "renewable", "heat_load", "price")
    names_of_ranges = ("battery_min", "battery_max", "thermal_min", "thermal_max")
    columns = np.broadcast_arrays(
        power_load, renewable, heat_load, price, *battery_range, *thermal_range
    )
    shape, count = columns[0].shape, columns[0].size
    blocks = np.zeros(-(-count // LANES), BLOCK)
    inputs = np.zeros((len(columns), len(blocks) * LANES))
    inputs[:, :count] = np.reshape(columns, (len(columns), count))
    if not np.isfinite(inputs).all() or (inputs[1] < 0).any():
        raise InputError("Loads, prices and ranges must be finite, and renewable at least 0.")
    if (inputs[4::2] > inputs[5::2]).any():
        raise InputError("A storage range must be (least, most), in that order.")
    number("shortage_price", shortage_price, float(np.abs(inputs[3]).max(initial=0.0)))
    for name, row in zip(names + names_of_ranges, inputs, strict=True):
        blocks[name] = row.reshape(-1, LANES)
    _dispatch_blocks(*_pack(hub, shortage_price, 1.0), blocks)
    flows = {name: blocks[name].reshape(-1)[:count].reshape(shape) for name in ("cost", *FLOWS)}
    return {"cost_per_hour": flows.pop("cost"), **flows}
