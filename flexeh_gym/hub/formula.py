"""Costs and factors as formulas in a task's series, which Python and the kernel both read."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Series:
    """A series by name, and the number or other series that stands in where a task has none."""

    name: str
    default: "float | Series" = 0.0

    def __call__(self, conditions: Any) -> Any:
        values = getattr(conditions, self.name, None)
        return value_of(self.default, conditions) if values is None else values


# A constant, and factors on series.
Sum = tuple[float, tuple[tuple[float, Series], ...]]


@dataclass(frozen=True)
class Formula:
    """The largest of some sums, each a constant plus multiples of series."""

    sums: tuple[Sum, ...]

    def __call__(self, conditions: Any) -> Any:
        best = None
        for constant, terms in self.sums:
            total = sum((factor * series(conditions) for factor, series in terms), constant)
            best = total if best is None else np.maximum(best, total)
        return best


Given = float | Formula


def linear(constant: float, *terms: tuple[float, Series]) -> Formula:
    """`constant` plus each factor times its series."""
    return Formula(((constant, tuple(term for term in terms if term[0])),))


def scaled(factor: float, given: Given) -> Given:
    """`factor` times a number or a `linear` formula."""
    if not isinstance(given, Formula):
        return factor * given
    ((constant, terms),) = given.sums
    return linear(factor * constant, *((factor * own, series) for own, series in terms))


def value_of(given: "Given | Series", conditions: Any) -> Any:
    """A number as it is, or a formula's value in each period of `conditions`."""
    return given(conditions) if callable(given) else given
