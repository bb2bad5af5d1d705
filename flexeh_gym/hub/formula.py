"""Costs and factors as formulas in a task's series, which Python and the kernel both read."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Series:
    """A series by name, with the number or other series that is used if a task lacks it.

    `kind` is as in `Field`. By default it is inferred from where a statement uses the series.
    """

    name: str
    default: "float | Series" = 0.0
    kind: str | None = None

    def __call__(self, conditions: Any) -> Any:
        values = getattr(conditions, self.name, None)
        return value_of(self.default, conditions) if values is None else values


@dataclass(frozen=True)
class Formula:
    """A constant plus multiples of series."""

    constant: float
    terms: tuple[tuple[float, Series], ...]

    def __call__(self, conditions: Any) -> Any:
        return sum((factor * series(conditions) for factor, series in self.terms), self.constant)


Given = float | Formula


def linear(constant: float, *terms: tuple[float, Series]) -> Formula:
    """`constant` plus each factor times its series."""
    return Formula(constant, tuple(term for term in terms if term[0]))


def scaled(factor: float, given: Given) -> Given:
    """`factor` times a number or a formula."""
    if not isinstance(given, Formula):
        return factor * given
    return linear(factor * given.constant, *((factor * own, series) for own, series in given.terms))


def value_of(given: "Given | Series", conditions: Any) -> Any:
    """A number as it is, or a formula's value in each period of `conditions`."""
    return given(conditions) if callable(given) else given
