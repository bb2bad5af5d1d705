"""Giving a year to dates that have none, and times to rows that have none."""

import re
from collections.abc import Callable

import numpy as np

from flexeh_gym.data.limits import DAY
from flexeh_gym.data.spelling.numbers import is_missing, is_number
from flexeh_gym.data.spelling.stamps import is_stamp
from flexeh_gym.data.spelling.words import SUMMARY
from flexeh_gym.data.tables.header import DataTable
from flexeh_gym.data.timed.step_lengths import distinct
from flexeh_gym.errors import InputError

# From the last week of December to the first of January.
_NEW_YEAR = 1200 - 101 + 18
# The note on a series whose stamps follow summer time although the task has no zone.
SUMMER_TIME = (
    "The stamps follow summer time, but the task has no `timezone`, so its days and months keep "
    "standard time."
)
LOCAL_DATES = "Each date begins at local midnight."


def _parts(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's year, and its month and day as a number such as 1231."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    count = months.astype(int)
    return count // 12 + 1970, (count % 12 + 1) * 100 + (dates - months).astype(int) + 1


def in_year(days: np.ndarray, year: int, place: Callable[[int], str]) -> np.ndarray:
    """Move dates (days since 1970) so that the first lies in `year`, keeping year changes."""
    rows = np.flatnonzero(~np.isnan(days))
    if not len(rows):
        return days
    _, dates = _parts(days[rows].astype(np.int64))
    jumps = np.diff(dates, prepend=dates[0])
    turns = np.cumsum((jumps <= -_NEW_YEAR).astype(int) - (jumps >= _NEW_YEAR))
    years = year + turns - turns.min()
    months = ((years - 1970) * 12 + dates // 100 - 1).astype("datetime64[M]")
    moved = months.astype("datetime64[D]") + (dates % 100 - 1).astype("timedelta64[D]")
    if (lost := moved.astype("datetime64[M]") != months).any():
        raise InputError(
            f"{place(rows[lost.argmax()])}: {years[lost.argmax()]} has no 29 February. Set `year` "
            "so that this row falls in a leap year."
        )
    days = days.copy()
    days[rows] = moved.astype(np.int64)
    return days


def refuse_typical_year(days: np.ndarray, place: Callable[[int], str]) -> None:
    """Refuse a typical meteorological year, whose months come from different years."""
    rows = np.flatnonzero(~np.isnan(days))
    leaps = np.flatnonzero(np.abs(np.diff(days[rows])) > 300)
    before, after = (days[rows[leaps + shift]].astype(np.int64) for shift in (0, 1))
    (years, first), (next_years, second) = _parts(before), _parts(after)
    early, late = np.minimum(first, second), np.maximum(first, second)
    adjacent = (late % 100 == 1) & ((late == early) | (late - early <= 73)) & (years != next_years)
    if len(leaps) and adjacent.mean() > 0.5 and len(distinct(days[rows])) <= 380:
        at = int(adjacent.argmax())
        raise InputError(
            f"{place(rows[leaps[at] + 1])}: the months run on, but the year jumps from {years[at]} "
            f"to {next_years[at]}, as in a typical year. Set `year` to the one to put it in, such "
            "as year = 2023."
        )


def _extent(numbers: np.ndarray, likely: np.ndarray, step: float) -> tuple[int, int]:
    """The first row of data and the one after the last.

    Next to the numbers, a "-" may be a row of units or a missing value. The reading that gives
    whole days is preferred.
    """
    first, last = np.flatnonzero(numbers)[[0, -1]]
    low, high = first, last + 1
    while low and likely[low - 1]:
        low -= 1
    while high < len(likely) and likely[high]:
        high += 1
    for start, stop in (low, high), (first, high), (low, last + 1), (0, high):
        if not (stop - start) * step % DAY:
            return start, stop
    return low, high


def counted_rows(table: DataTable, columns: list[int], step: float) -> np.ndarray:
    """Each row's seconds after the first, in a file without stamps. NaN for a row of no data."""
    firsts, cells = table.cells(0), table.cells(columns[0])
    other = [(text[:1] == "#" and not is_missing(text)) or SUMMARY.search(text) for text in firsts]
    kept = np.flatnonzero(~np.array(other, bool) & (cells != table.names[columns[0]]))
    seconds = np.full(len(cells), np.nan)
    numbers = np.array([is_number(cell) for cell in cells[kept]], bool)
    if not numbers.any():
        return seconds
    likely = numbers.copy()
    for at in np.flatnonzero(~numbers):
        cell, first = cells[kept[at]], firsts[kept[at]]
        marked = is_missing(cell) and (cell or is_number(first) or is_stamp(first))
        likely[at] = bool(marked or (at < numbers.argmax() and re.search(r"\b\d", cell)))
    kept = kept[slice(*_extent(numbers, likely, step))]
    rows = np.r_[max(table.rows[kept[0]] - 1, 0), table.rows[kept]]
    skips = np.diff(table.grid.lines[rows]) - np.diff(rows)
    if skips.max() > skips[1:].min(initial=skips[-1]) and len(kept) * step % DAY:
        raise InputError(
            f"{table.grid.place(rows[skips.argmax() + 1])} follows an empty line, which would "
            "shift all later rows if it stands for a missing value. Write NaN there, or remove it."
        )
    seconds[kept] = np.arange(len(kept)) * step
    return seconds
