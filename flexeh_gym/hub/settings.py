"""A hub's settings in the forms that are stored.

A keyword-only setting counts only where it is not at its default, so that adding one changes no
fingerprint and no stored description.
"""

from dataclasses import Field, fields, is_dataclass
from typing import Any


def _counted(device: Any) -> list[tuple[Field, Any]]:
    pairs = [(field, getattr(device, field.name)) for field in fields(device)]
    return [(field, value) for field, value in pairs if not field.kw_only or value != field.default]


def as_dict(device: Any) -> Any:
    """A hub or a device as nested dicts."""
    if not is_dataclass(device):
        return device
    return {field.name: as_dict(value) for field, value in _counted(device)}


def as_tuple(device: Any) -> Any:
    """A hub or a device as nested tuples, for its fingerprint."""
    if not is_dataclass(device):
        return device
    return tuple(
        (field.name, as_tuple(value)) if field.kw_only else as_tuple(value)
        for field, value in _counted(device)
    )


def is_plain(device: Any) -> bool:
    """Whether a hub or a device has nothing beyond what the paper's hub has."""
    if not is_dataclass(device):
        return True
    return all(not field.kw_only and is_plain(value) for field, value in _counted(device))
