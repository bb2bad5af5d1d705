"""Serialising a hub's settings, for stored files and fingerprints.

A keyword-only setting counts only where it is not at its default, so that adding one changes no
fingerprint and no stored description.
"""

from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from typing import Any


def _counted(device: Any, every: bool = False) -> list[tuple[Field, Any]]:
    values = (getattr(device, field.name) for field in fields(device))
    pairs = zip(fields(device), (getattr(value, "further", value) for value in values), strict=True)
    return [(f, value) for f, value in pairs if every or not f.kw_only or value != f.default]


def as_dict(device: Any, every: bool = False) -> Any:
    """A hub or a device as nested dicts: the settings that count, or `every` one."""
    if is_dataclass(device):
        return {field.name: as_dict(value, every) for field, value in _counted(device, every)}
    if isinstance(device, Mapping):
        return {name: as_dict(value, every) for name, value in device.items()}
    return tuple(as_dict(x, every) for x in device) if isinstance(device, tuple) else device


def as_tuple(device: Any) -> Any:
    """A hub or a device as nested tuples, for its fingerprint."""
    if is_dataclass(device):
        return tuple(
            (field.name, as_tuple(value)) if field.kw_only else as_tuple(value)
            for field, value in _counted(device)
        )
    if isinstance(device, Mapping):
        return tuple((name, as_tuple(value)) for name, value in device.items())
    return tuple(map(as_tuple, device)) if isinstance(device, tuple) else device


def is_plain(device: Any) -> bool:
    """Whether a hub or a device has nothing beyond what the paper's hub has."""
    if not is_dataclass(device):
        return True
    return all(not field.kw_only and is_plain(value) for field, value in _counted(device))
