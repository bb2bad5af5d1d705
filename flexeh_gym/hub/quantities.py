"""Deriving a hub's series, states and actions from the statements of its devices."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from flexeh_gym.errors import InputError
from flexeh_gym.hub.assembly import Hub
from flexeh_gym.hub.building import TEMPERATURE_RANGE
from flexeh_gym.hub.converter import MAX_FACTOR
from flexeh_gym.hub.formula import Series, value_of
from flexeh_gym.hub.statement import Statement, Variable
from flexeh_gym.hub.validation import BUILT_IN

# In the order of `HubState`'s parts, and of the arguments of `Layout.action`.
STATE_ROLES = ("level", "on", "hold", "input", "peak")
ACTION_ROLES = ("power", "on", "input", "allowance")
# The values that a series of each kind may have. Other kinds have no limit.
_SERIES_RANGES: dict[str, tuple[float, float]] = {
    "share": (0, 1),
    "intensity": (0, math.inf),
    "factor": (-MAX_FACTOR, MAX_FACTOR),
    "temperature": TEMPERATURE_RANGE,
    "duration": (0, math.inf),
}
_SCALES = {"temperature": 10.0, "duration": 24.0}


class Field(NamedTuple):
    """A series, a part of the state, or a component of the action.

    Attributes:
        kind: Its unit: "power" in MW, "price" per MWh, "intensity" in t/MWh, "share" from 0 to 1,
            "factor", "level" or "energy" in MWh, "temperature" in °C, or "hours" or "duration" in
            hours.
        default: For a series, the value used if a task lacks it. For a state, its value at an
            episode's start. For an action, the set point that keeps the device as at that start.
        scale: The size by which the observation divides it. The scale of prices is the task's.
        role: "series", or one of `STATE_ROLES` or `ACTION_ROLES`.
        owner: The device or connection that it belongs to, if any.
        low, high: Its range. For an action, the set points that -1 and 1 stand for. A state under
            `low` counts as `low`, which is a store's floor or the free part of a peak.
        affine: For an action, whether it maps linearly onto its range. Otherwise 0 stands for
            0 MW, and positive and negative values are scaled separately.
    """

    name: str
    kind: str
    default: Any = 0.0
    scale: float = 1.0
    role: str = "series"
    owner: str = ""
    low: float = -math.inf
    high: float = math.inf
    affine: bool = True

    @property
    def unit(self) -> str:
        """The unit of a level."""
        return "°C" if self.kind == "temperature" else "MWh"


def rated(bound: Any) -> float:
    """A bound as a number. A formula is evaluated at the defaults of its series."""
    return float(value_of(bound, None))


def _energy_scale(hub: Hub, name: str) -> float:
    """The energy that a flexible load moves in a day at full power."""
    load = hub.flexible_loads[name]
    return 24 * max(load.max_mw, load.discharge_mw) or 1.0


def _series(hub: Hub, series: Series, usual_kind: str, owner: str = "") -> Field:
    kind = series.kind or usual_kind
    scale = hub.base_power_mw if kind == "power" else _SCALES.get(kind, 1.0)
    if kind == "energy":
        scale = _energy_scale(hub, owner)
    low, high = _SERIES_RANGES.get(kind, (-math.inf, math.inf))
    return Field(series.name, kind, series.default, scale, "series", owner, low, high)


def _mentioned(value: Any) -> Iterator[Series]:
    """Every series anywhere in a statement, or in a part of one."""
    if isinstance(value, Series):
        yield value
    elif is_dataclass(value):
        yield from _mentioned(vars(value))
    elif isinstance(value, Mapping | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _mentioned(item)


def _series_of(hub: Hub, part: Statement) -> Iterator[Field]:
    """The series that a statement uses. The place where one first appears decides its kind."""
    stock = part.stock
    costs = [variable.cost for variable in part.variables]
    if stock:
        costs += [penalty.price for penalty in stock.penalties]
    places = {
        "share": (part.available, stock and stock.resets),
        "factor": tuple(variable.flows for variable in part.variables),
        "price": tuple(costs),
        "power": part,
    }
    for kind, place in places.items():
        for series in _mentioned(place):
            is_share = series.name.endswith("_available")
            yield _series(hub, series, "share" if is_share else kind, part.name)


def _common_series(hub: Hub) -> dict[str, Field]:
    """The series that every hub may have."""
    price, sold, *_ = hub.grid.series()
    powers = ("wind", "solar", "power_load", "heat_load")
    found = [_series(hub, Series(name), "power") for name in powers]
    found += [_series(hub, series, "price", "grid") for series in (price, sold)]
    cop = _series(hub, Series("cop", hub.heat_pump.cop), "factor", "heat_pump")
    found.append(cop._replace(scale=cop.default) if hub.heat_pump.power_mw else cop)
    return {field.name: field for field in found}


def _check_factor_names(hub: Hub) -> None:
    endings = ("_load", "_price", "_co2", "_available", "_forecast", "_low", "_high")
    for name, converter in hub.converters.items():
        for carrier, factor in converter.outputs.items():
            if factor in ("wind", "solar") or f"_{factor}".endswith(endings):
                raise InputError(
                    f"converters.{name}.outputs.{carrier} names the series {factor}, but that is "
                    "the name of a load, a price or the like. Give the factor a name of its own, "
                    "such as chiller_cop."
                )


@lru_cache(maxsize=64)
def further_series(hub: Hub) -> Mapping[str, Field]:
    """The series that this hub may have beyond wind, solar, both loads, the prices and `cop`."""
    _check_factor_names(hub)
    found = [_series(hub, Series(f"{carrier}_load"), "power") for carrier in hub.carriers[2:]]
    # A connection has all four series, even if its statement has no use for one of them.
    for name, link in hub.all_connections.items():
        kinds = zip(link.series(name), ("price", "price", "intensity", "share"), strict=True)
        found += [_series(hub, series, kind, name) for series, kind in kinds]
    stated = [field for part in hub.parts for field in _series_of(hub, part)]
    found += sorted(stated, key=lambda field: field.kind != "share")
    for name, load in hub.flexible_loads.items():
        found += [_series(hub, series, "", name) for series in load.series(name)]
    found += [_series(hub, Series(f"{name}_available", 1.0), "share", name) for name in hub.outages]
    common = {*_common_series(hub), "renewable"}
    if not hub.heat_pump.power_mw:
        # The name is then free for a converter's factor.
        common.remove("cop")
    series: dict[str, Field] = {}
    for field in found:
        if field.name not in common:
            series.setdefault(field.name, field)
    return series


@lru_cache(maxsize=64)
def all_series(hub: Hub) -> Mapping[str, Field]:
    """Every series that a task with this hub may have, by name, apart from forecasts."""
    common = _common_series(hub)
    return common | {name: x for name, x in further_series(hub).items() if name not in common}


def _set_points_of(part: Statement) -> Iterator[Field]:
    name = part.name
    if part.stock:
        up, down = (rated(part.variable(flow).high) for flow in part.stock.inflow)
        yield Field(name, "power", 0.0, 1.0, "power", name, -down, up, part.stock.affine_action)
    if part.switch:
        yield Field(f"{name}_on", "share", float(part.switch.initially_on), 1.0, "on", name, 0, 1)
    if part.ramp_mw_per_hour is not None:
        low, high = rated(part.variables[0].low), rated(part.variables[0].high)
        yield Field(f"{name}_input", "power", part.initial_mw, 1.0, "input", name, low, high)
    if part.charges:
        most = rated(part.variables[0].high)
        yield Field(f"{name}_allowance", "power", most, 1.0, "allowance", name, 0.0, most)


def rated_actions(hub: Hub) -> list[Field]:
    """The components of a `storage` action, each with the range of its device's rating."""

    def place(field: Field) -> tuple[bool, int]:
        # The paper's actions come first, so that they keep their places on any hub.
        is_papers = field.owner in BUILT_IN and field.role in ("power", "on")
        return not is_papers, ACTION_ROLES.index(field.role)

    return sorted((field for part in hub.parts for field in _set_points_of(part)), key=place)


def _level(hub: Hub, level: Variable, power: Field) -> Field:
    """The level of the stock that the action `power` moves.

    A bound that depends on series sets no fixed range. The scale is a store's capacity, else the
    larger bound in magnitude, or else the energy moved in a day at full power.
    """
    if power.owner in hub.buildings:
        return Field(level.name, "temperature", 0.0, _SCALES["temperature"], "level", power.owner)
    store = hub.all_stores.get(power.owner)
    least, most = (0.0, store.capacity_mwh) if store else (-math.inf, math.inf)
    low = least if callable(level.low) else level.low
    high = most if callable(level.high) else level.high
    size = most if store else max(-low, high)
    if math.isinf(size):
        size = 24 * max(power.high, -power.low) or 1.0
    return Field(level.name, "level", 0.0, size, "level", power.owner, low, high)


def _states_of(hub: Hub, part: Statement, actions: Mapping[str, Field]) -> Iterator[Field]:
    name = part.name
    if part.stock:
        yield _level(hub, part.variable(part.stock.level), actions[name])
    if part.switch:
        longest = max(part.switch.min_up_hours, part.switch.min_down_hours)
        yield actions[f"{name}_on"]
        yield Field(f"{name}_hold", "hours", 0.0, max(longest, 1.0), "hold", name, 0.0, longest)
    if part.ramp_mw_per_hour is not None:
        most = rated(part.variables[0].high)
        yield Field(f"{name}_input", "share", 0.0, most, "input", name, 0.0, most)
    for peak, charge in part.charges.items():
        most = actions[f"{name}_allowance"].high
        yield Field(peak, "power", 0.0, hub.base_power_mw, "peak", name, charge.free_mw, most)


def state_fields(hub: Hub, actions: Mapping[str, Field]) -> tuple[Field, ...]:
    """The parts of the state, in the order of `HubState`, on a hub with these actions."""
    found = [field for part in hub.parts for field in _states_of(hub, part, actions)]
    found.sort(key=lambda field: STATE_ROLES.index(field.role))
    initial = zip(found, hub.initial_state.values(), strict=True)
    return tuple(field._replace(default=value) for field, value in initial)
