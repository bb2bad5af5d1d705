"""Devices by name, in containers that are ordered, immutable and hashable."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Self

from flexeh_gym.errors import InputError


def checked_name(what: str, name: object) -> str:
    """Check that `name` can be part of the name of a series or a field, and return it."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_][\w-]*", name):
        raise InputError(
            f"{what} must be a name that starts with a letter and has only letters, digits, "
            f"'_' and '-', not {name!r}."
        )
    return name


class Named(dict):
    """A read-only dict. Its order counts in comparisons, since it is the order of the actions."""

    @classmethod
    def of(cls, key: str, items: Any, kind: type) -> "Named":
        """The value of the setting `key`, checked to hold only `kind` under valid names."""
        if not isinstance(items, Mapping):
            raise InputError(f"{key} must be a dict of {kind.__name__} by name, not {items!r}.")
        for name, item in items.items():
            checked_name(f"Each key of {key}", name)
            if not isinstance(item, kind):
                raise InputError(f"{key}.{name} must be a {kind.__name__}, not {item!r}.")
        return cls(items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and list(self.items()) == list(other.items())

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __reduce__(self) -> tuple:
        return Named, (dict(self),)

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("A hub cannot be changed. Make another with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = update = pop = popitem = clear = setdefault = _refuse


class Stores(tuple):
    """A hub's stores: a tuple of the battery, the thermal store and the further ones.

    The further ones can also be read by name: `stores["ice"]`, `stores.items()`, `dict(stores)`.
    """

    further: Named

    def __new__(cls, first: Iterable[Any] = (), further: Named | None = None) -> Self:
        stores = super().__new__(cls, (*first, *(further or {}).values()))
        stores.further = further or Named()
        return stores

    def __getitem__(self, key: Any) -> Any:
        return self.further[key] if isinstance(key, str) else super().__getitem__(key)

    def __contains__(self, key: object) -> bool:
        return key in self.further if isinstance(key, str) else super().__contains__(key)

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.further == getattr(other, "further", {})

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def __or__(self, more: Mapping[str, Any]) -> dict[str, Any]:
        return {**self.further, **more}

    def __repr__(self) -> str:
        return repr(self.further)

    def keys(self) -> Iterable[str]:
        """The further stores' names."""
        return self.further.keys()

    def values(self) -> Iterable[Any]:
        """The further stores."""
        return self.further.values()

    def items(self) -> Iterable[tuple[str, Any]]:
        """The further stores with their names."""
        return self.further.items()
