"""Serialising and comparing a hub's settings, for stored files and fingerprints.

A keyword-only setting counts only where it is not at its default, so that adding one changes no
fingerprint and no stored description.
"""

from collections.abc import Iterator, Mapping
from dataclasses import Field, fields, is_dataclass
from typing import Any, NamedTuple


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
    """Whether a hub or a device has every keyword-only setting at its default, as in the paper."""
    if not is_dataclass(device):
        return True
    return all(not field.kw_only and is_plain(value) for field, value in _counted(device))


class ChangedSetting(NamedTuple):
    """A setting that differs, by its dotted name, with its earlier and its present value."""

    name: str
    then: Any
    now: Any

    def __str__(self) -> str:
        return f"{self.name} is {as_dict(self.now)!r}, not {as_dict(self.then)!r}"


def changed_settings(then: Any, now: Any, name: str = "") -> Iterator[ChangedSetting]:
    """Each setting that differs between two hubs, or any other nested dataclasses or dicts.

    `then` may be a dataclass stored as a dict. A key that it lacks is taken to have its default.
    """
    then, now = getattr(then, "further", then), getattr(now, "further", now)
    if is_dataclass(now) and type(then) is type(now):
        then = {field.name: getattr(then, field.name) for field in fields(now)}
    if is_dataclass(now) and isinstance(then, Mapping):
        then = {field.name: then.get(field.name, field.default) for field in fields(now)}
        now = {key: getattr(now, key) for key in then}
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        for key in {**then, **now}:
            inner = f"{name}.{key}" if name else key
            yield from changed_settings(then.get(key), now.get(key), inner)
    elif isinstance(then, list | tuple) and isinstance(now, list | tuple) and len(then) == len(now):
        if any(any(changed_settings(*pair)) for pair in zip(then, now, strict=True)):
            yield ChangedSetting(name, then, now)
    elif then != now:
        yield ChangedSetting(name, then, now)
