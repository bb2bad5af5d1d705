"""The records that compiled code works on.

A *plant* holds a hub's settings. A *block*, called `x`, holds one period's values for up to `LANES`
copies of that hub, and a *lane* is one copy's index in it. Fields have fixed offsets, so the
compiler can vectorise a loop over the lanes.
"""

from dataclasses import asdict
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from flexeh_gym.hub import Boiler, Chp, Commitment, Grid, HeatPump, Hub, Store
from flexeh_gym.hub.fields import INFO, Fields
from flexeh_gym.hub.settings import is_plain

Record = Any
LANES = 64

_WORK = (
    # What the CHP and the merit orders have to cover.
    *("power_demand", "heat_demand"),
    # The storage powers that rating and level allow.
    *("battery_min", "battery_max", "thermal_min", "thermal_max"),
    # Where storage is chosen: what a MWh charged is worth, and what one discharged costs.
    *("battery_saving", "battery_cost", "thermal_saving", "thermal_cost"),
    # The CHP's state before the period, and 1 in an episode's last period.
    *("was_on", "hold", "last"),
    # Where export earns more than import pays: 1 if the lane sells, and its cost if it buys.
    *("selling", "cost_of_buying"),
    *("baseline", "stored", "slack_while_off", "marginal_power", "marginal_heat"),
)


def floats(*names: str) -> list[tuple[str, Any]]:
    """Record fields of type float64."""
    return [(name, "f8") for name in names]


def integers(*names: str) -> list[tuple[str, Any]]:
    """Record fields of type int64."""
    return [(name, "i8") for name in names]


def places(*names: str) -> list[tuple[str, Any]]:
    """Record fields for array indices. They are unsigned, to skip checks for negative ones."""
    return [(name, "u4") for name in names]


class Struct(np.void):  # type: ignore[misc]
    """A record whose fields are attributes in plain Python too, as they are in compiled code.

    NumPy's own record is several times slower, and hides a field with a name such as `size`.
    """


def _attribute(name: str) -> property:
    return property(itemgetter(name), lambda struct, value: struct.__setitem__(name, value))


def _as_struct(dtype: np.dtype) -> np.dtype:
    """The structured `dtype`, with items of the class `Struct`."""
    for name in dtype.names or ():
        setattr(Struct, name, _attribute(name))
    return np.dtype((Struct, dtype))


def record(*fields: Any) -> np.dtype:
    """A record type with these fields."""
    return _as_struct(np.dtype(list(fields), align=True))


def overlaid(dtype: np.dtype, name: str, shape: tuple[int, ...]) -> np.dtype:
    """`dtype` with one more field, which shows the whole record as an array of floats."""
    fields: dict[str, Any] = dict(dtype.fields or {})
    fields[name] = np.dtype(("f8", shape)), 0
    formats, offsets = zip(*fields.values(), strict=True)
    return _as_struct(np.dtype({"names": [*fields], "formats": formats, "offsets": offsets}, True))


FIELDS = (*INFO, *_WORK)
BLOCK = overlaid(record(*((name, "f8", (LANES,)) for name in FIELDS)), "rows", (len(FIELDS), LANES))
STORE_SETTINGS = (
    *("capacity_mwh", "charge_mw", "discharge_mw", "charge_efficiency", "discharge_efficiency"),
    *("floor_mwh", "wear_per_mwh", "final_mwh", "final_price"),
)
STORE = record(*floats(*STORE_SETTINGS, "lost_share"))
_COST = ("power_quadratic", "power_linear", "heat_quadratic", "heat_linear", "cross")
_GRID = ("import_mw", "export_mw", "import_fee", "export_fee")
_SWITCH = ("start_cost", "min_up_hours", "min_down_hours", "initially_on")
_STORE = (
    *("capacity_mwh", "charge_mw", "discharge_mw", "charge_efficiency", "discharge_efficiency"),
    *("initial_fraction", "min_fraction", "final_fraction", "final_price"),
    *("loss_per_hour", "wear_per_mwh"),
)
PLANT = record(
    *floats(*_COST, "fixed_per_hour", "ridge"),
    *floats("power_min", "power_max", "heat_min", "heat_max"),
    *floats("running_per_hour", "start_cost", "up_periods", "down_periods"),
    *floats("boiler_min", "boiler_max", "boiler_cost", "heat_pump_mw", *_GRID),
    *floats("shortage_price", "hours", "rounding_mw"),
    ("battery", STORE),
    ("thermal", STORE),
)


def _copy(kind: Any, device: Any, *keys: str, **more: Any) -> Any:
    return kind(**{key: getattr(device, key) for key in keys}, **more)


@lru_cache(maxsize=64)
def _readable(hub: Hub) -> Hub:
    """A copy of the hub with only the settings that the closed form reads and packs."""
    switch = hub.chp.commitment and _copy(Commitment, hub.chp.commitment, *_SWITCH)
    return Hub(
        _copy(Chp, hub.chp, "vertices", "fixed_per_hour", *_COST, commitment=switch),
        _copy(Boiler, hub.boiler, "min_mw", "max_mw", "cost_per_mwh", "fixed_per_hour"),
        _copy(Grid, hub.grid, *_GRID),
        _copy(Store, hub.battery, *_STORE),
        _copy(Store, hub.thermal, *_STORE),
        heat_pump=_copy(HeatPump, hub.heat_pump, "power_mw", "cop"),
    )


@lru_cache(maxsize=64)
def _unread_parts(hub: Hub) -> tuple[str, ...]:
    read = {part.name: asdict(part) for part in _readable(hub).parts}
    return tuple(part.name for part in hub.parts if asdict(part) != read.get(part.name))


def unread(fields: Fields) -> tuple[str, ...]:
    """The names of the devices and series that the closed form cannot fully represent."""
    return *_unread_parts(fields.hub), *fields.series


def extended_case(hub: Hub) -> bool | None:
    """The kernel's `extended` argument: True if the hub has more than the paper's, else None."""
    return None if is_plain(_readable(hub)) else True


def has_closed_form(fields: Fields) -> bool:
    """Whether the closed form dispatches this hub exactly.

    It would run a heat pump on unserved power, so the hub's firm power must cover that.
    """
    hub = fields.hub
    firm = hub.grid.import_mw + (0.0 if hub.switches else hub.chp.power_range_mw[0])
    return not unread(fields) and hub.heat_pump.power_mw <= firm


def pack_plant(
    fields: Fields, shortage_price: float, hours: float
) -> tuple[np.ndarray, np.ndarray]:
    """The hub as one `PLANT` record, and its CHP's edges as rows (q, p, Δq, Δp), anticlockwise."""
    hub, plant = _readable(fields.hub), np.zeros(1, PLANT)
    chp = hub.chp
    for device, names in (chp, _COST), (hub.grid, _GRID):
        for name in names:
            plant[name] = getattr(device, name)
    for packed, store in (plant["battery"], hub.battery), (plant["thermal"], hub.thermal):
        for name in STORE_SETTINGS:
            packed[name] = getattr(store, name)
        packed["lost_share"] = 1 - (1 - store.loss_per_hour) ** hours
    plant["power_min"], plant["power_max"] = chp.power_range_mw
    plant["heat_min"], plant["heat_max"] = chp.heat_range_mw
    if switch := chp.commitment:
        plant["running_per_hour"], plant["start_cost"] = chp.fixed_per_hour, switch.start_cost
        plant["up_periods"] = switch.hold_periods(True, hours)
        plant["down_periods"] = switch.hold_periods(False, hours)
    plant["boiler_min"], plant["boiler_max"] = hub.boiler.min_mw, hub.boiler.max_mw
    plant["boiler_cost"], plant["heat_pump_mw"] = hub.boiler.cost_per_mwh, hub.heat_pump.power_mw
    plant["fixed_per_hour"], plant["shortage_price"] = hub.fixed_per_hour, shortage_price
    plant["hours"], plant["rounding_mw"] = hours, 2e-6 * fields.unit_mw
    # A cost that is linear in some direction gets a tiny curvature, so that its minimum is unique.
    ridge = 1e-9 * hub.base_price / fields.unit_mw
    a, c = chp.power_quadratic, chp.heat_quadratic
    plant["ridge"] = ridge if 4 * a * c - chp.cross**2 <= 4 * ridge * (a + c) else 0.0
    corners = np.array(chp.vertices)
    return plant, np.hstack([corners, np.roll(corners, -1, axis=0) - corners])
