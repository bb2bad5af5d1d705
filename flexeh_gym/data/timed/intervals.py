"""Containers for a series of values over time intervals, and removal of duplicate rows."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from flexeh_gym.data.limits import HOUR, LONGEST_GAP
from flexeh_gym.errors import InputError


@dataclass(frozen=True, eq=False)
class Intervals:
    """Values that each hold from `start` for `length`, in seconds of UTC. NaN is no value."""

    start: np.ndarray
    length: np.ndarray
    value: np.ndarray

    @property
    def end(self) -> np.ndarray:
        """Where each interval stops."""
        return self.start + self.length

    def __getitem__(self, rows: np.ndarray) -> "Intervals":
        return Intervals(self.start[rows], self.length[rows], self.value[rows])


@dataclass(frozen=True, eq=False)
class Reading:
    """One series, in time order and without duplicates.

    Attributes:
        intervals: The values, in MW or per MWh.
        source: The files and columns.
        unit: The unit in the file.
        offset: The standard offset of the stamps in seconds, or None if their zone is unknown.
        notes: What was assumed.
        held: Whether a gap takes the value before it, instead of being interpolated.
        longest_gap: The longest gap that is filled, in seconds.
    """

    intervals: Intervals
    source: str
    unit: str
    offset: int | None
    notes: list[str] = field(default_factory=list)
    held: bool = False
    longest_gap: int = LONGEST_GAP


def joined(parts: list[Intervals]) -> Intervals:
    """Concatenate the parts."""
    columns = zip(*((part.start, part.length, part.value) for part in parts), strict=True)
    return Intervals(*map(np.concatenate, columns))


def without_duplicates(
    rows: Intervals, unordered: np.ndarray, conflict: Callable[[int, int], str]
) -> tuple[Intervals, list[str]]:
    """Sort `rows` by time and drop duplicates. `conflict` gives the error for two that differ."""
    order = np.lexsort((np.isnan(rows.value), rows.start))
    rows, notes = rows[order], []
    again = np.r_[False, rows.start[1:] == rows.start[:-1]]
    clash = again & ~np.isnan(rows.value)
    clash[1:] &= ~np.isclose(rows.value[1:], rows.value[:-1], rtol=1e-9, atol=0)
    if clash.any():
        raise InputError(conflict(order[clash.argmax() - 1], order[clash.argmax()]))
    if again.any():
        notes.append(f"{again.sum()} row(s) repeat the time of another and were skipped.")
    rows, order = rows[~again], order[~again]
    valued = np.flatnonzero(~np.isnan(rows.value))
    if (overlap := rows.end[valued[:-1]] > rows.start[valued[1:]]).any():
        raise InputError(conflict(*order[valued[overlap.argmax() :][:2]]))
    doubtful = np.flatnonzero(unordered[order])
    later = np.searchsorted(rows.start, rows.start[doubtful] + HOUR).clip(max=len(order) - 1)
    paired = unordered[order[later]] & (rows.start[later] == rows.start[doubtful] + HOUR)
    first, second = doubtful[paired], later[paired]
    if (rows.value[first] != rows.value[second]).any():
        rows.value[first] = rows.value[second] = (rows.value[first] + rows.value[second]) / 2
        notes.append(
            "The rows are not in time order, so the two runs of the hour that autumn repeats "
            "cannot be told apart. Both have their mean."
        )
    return rows, notes
