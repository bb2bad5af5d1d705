"""The records that compiled code works on.

Fields of a record have fixed offsets, so the compiler can run a loop over a block of hubs on
vector registers.
"""

from typing import Any

import numpy as np

from flexeh_gym.hub import Hub

Record = Any
LANES = 64

FLOWS = (
    "renewable_used",
    "grid_import",
    "chp_power",
    "chp_heat",
    "boiler_heat",
    "battery_power",
    "thermal_power",
    "unserved_power",
    "unserved_heat",
    "dumped_power",
    "dumped_heat",
)
# What `step` reports about a period, in this order.
INFO = (
    "cost",
    "price",
    "renewable",
    "power_load",
    "heat_load",
    *FLOWS,
    "battery_level",
    "thermal_level",
    "battery_request",
    "thermal_request",
    "correction",
)
_WORK = (
    # The inputs of `choose_chp`.
    "power_demand",
    "heat_demand",
    "free_power",
    "free_heat",
    # The storage powers that rating and level allow.
    "battery_min",
    "battery_max",
    "thermal_min",
    "thermal_max",
    "baseline",
)
BLOCK = np.dtype([(name, "f8", (LANES,)) for name in INFO + _WORK], align=True)


def floats(*names: str) -> list[tuple[str, Any]]:
    """Record fields of type float64."""
    return [(name, "f8") for name in names]


_STORE = ("capacity_mwh", "charge_mw", "discharge_mw", "charge_efficiency", "discharge_efficiency")
_COST = ("power_quadratic", "power_linear", "heat_quadratic", "heat_linear", "cross")
PLANT = np.dtype(
    [
        *floats(*_COST, "fixed_per_hour", "ridge"),
        *floats("power_min", "power_max", "heat_min", "heat_max"),
        *floats("boiler_min", "boiler_max", "boiler_cost", "import_mw"),
        *floats("shortage_price", "hours", "rounding_mw"),
        ("battery", floats(*_STORE)),
        ("thermal", floats(*_STORE)),
    ],
    align=True,
)


def pack_plant(hub: Hub, shortage_price: float, hours: float) -> tuple[np.ndarray, np.ndarray]:
    """The hub as one `PLANT` record, and its CHP's edges as rows (q, p, Δq, Δp), anticlockwise."""
    chp, plant = hub.chp, np.zeros(1, PLANT)
    for name in _COST:
        plant[name] = getattr(chp, name)
    for name in _STORE:
        plant["battery"][name] = getattr(hub.battery, name)
        plant["thermal"][name] = getattr(hub.thermal, name)
    plant["power_min"], plant["power_max"] = chp.power_range_mw
    plant["heat_min"], plant["heat_max"] = chp.heat_range_mw
    plant["boiler_min"], plant["boiler_max"] = hub.boiler.min_mw, hub.boiler.max_mw
    plant["boiler_cost"], plant["import_mw"] = hub.boiler.cost_per_mwh, hub.grid.import_mw
    plant["fixed_per_hour"], plant["shortage_price"] = hub.fixed_per_hour, shortage_price
    plant["hours"], plant["rounding_mw"] = hours, 2e-6 * hub.base_power_mw
    # A cost that is linear in some direction gets a trace of curvature, to have one minimum.
    ridge = 1e-9 * hub.base_price / hub.base_power_mw
    a, c = chp.power_quadratic, chp.heat_quadratic
    plant["ridge"] = ridge if 4 * a * c - chp.cross**2 <= 4 * ridge * (a + c) else 0.0
    corners = np.array(chp.vertices)
    return plant, np.hstack([corners, np.roll(corners, -1, axis=0) - corners])
