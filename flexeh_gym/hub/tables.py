"""Building devices from tables of settings, as found in task files and stored tasks."""

from collections.abc import Collection
from dataclasses import MISSING, fields, is_dataclass, replace
from typing import Any

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.building import Building
from flexeh_gym.hub.commitment import Commitment
from flexeh_gym.hub.converter import Converter
from flexeh_gym.hub.demand_charge import DemandCharge
from flexeh_gym.hub.flexible_load import FlexibleLoad
from flexeh_gym.hub.grid import Connection
from flexeh_gym.hub.outages import Outages
from flexeh_gym.hub.store import Store

NAMED = {
    "converters": Converter,
    "stores": Store,
    "connections": Connection,
    "flexible_loads": FlexibleLoad,
    "buildings": Building,
    "outages": Outages,
}
BOTH_WAYS = {
    "power_mw": ("charge_mw", "discharge_mw"),
    "efficiency": ("charge_efficiency", "discharge_efficiency"),
}


def checked_table(value: Any, where: str, known: Collection[str] | None) -> dict[str, Any]:
    """A copy of `value`, if it is a table whose keys are all `known`."""
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table, written [{where}], not {value!r}.")
    for key in value if known is not None else ():
        choice(f"key in [{where}]" if where else "key", key, known or ())
    return dict(value)


def _inner(key: str, before: Any, value: Any, where: str) -> Any:
    """The value of a key. `false` removes an inherited commitment or further device."""
    if key == "commitment":
        return None if value is False else changed(before or Commitment, value, where)
    if key in NAMED:
        devices = dict(before)
        for name, table in checked_table(value, where, None).items():
            if table is False:
                del devices[choice(f"device to remove in [{where}]", name, devices)]
            else:
                devices[name] = changed(devices.get(name, NAMED[key]), table, f"{where}.{name}")
        return devices
    if key == "demand_charges":
        if not isinstance(value, list | tuple):
            example = '[{ price_per_mw = 9000, per = "month" }]'
            raise InputError(f"{where} must be a list, such as {example}, not {value!r}.")
        return [changed(DemandCharge, table, where) for table in value]
    return changed(before, value, where) if is_dataclass(before) else value


def changed(defaults: Any, table: Any, where: str) -> Any:
    """A copy of the dataclass `defaults` with the table's keys, or a new one if it is a class."""
    new = isinstance(defaults, type)
    shorthands = BOTH_WAYS if (defaults if new else type(defaults)) is Store else {}
    given = checked_table(table, where, [*(field.name for field in fields(defaults)), *shorthands])
    changes = {
        key: _inner(key, getattr(defaults, key, None), value, f"{where}.{key}")
        for key, value in given.items()
    }
    try:
        for key in shorthands.keys() & changes.keys():
            value = number(key, changes.pop(key), *((0.01, 1) if key == "efficiency" else (0,)))
            changes = dict.fromkeys(shorthands[key], value) | changes
        if not new:
            return replace(defaults, **changes)
        for field in fields(defaults):
            if field.default is MISSING and field.name not in changes:
                both = field.name in BOTH_WAYS["power_mw"]
                raise InputError(f"It needs the key {'power_mw' if both else field.name}.")
        return defaults(**changes)
    except InputError as error:
        raise InputError(f"[{where}]: {error}") from None
