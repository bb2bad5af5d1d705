"""Checks of single settings, with errors that name them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError, unknown


def _span(low: float, high: float) -> str:
    if high == math.inf:
        return "" if low == -math.inf else f" of at least {low:,}"
    return f" from {low:,} to {high:,}"


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Check that `value` is a finite number in [low, high], and return it as a float."""
    real: bool = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} must be a finite number{_span(low, high)}, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Check that `value` is a whole number in [low, high], and return it as an int."""
    integral: bool = isinstance(value, Integral) and not isinstance(value, bool)
    if not (integral and low <= value <= high):
        raise InputError(f"{name} must be a whole number{_span(low, high)}, not {value!r}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Check that `value` is a bool, since the string "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(kind: str, value: object, known: Collection[str]) -> str:
    """Check that `value` is one of `known`, and return it."""
    if not isinstance(value, str) or value not in known:
        raise unknown(kind, value, known)
    return value


def set_number(owner: object, name: str, low: float = -math.inf, high: float = math.inf) -> None:
    """Check a field of a frozen dataclass, and store it as a float so that 1 and 1.0 hash alike."""
    object.__setattr__(owner, name, number(name, getattr(owner, name), low, high))
