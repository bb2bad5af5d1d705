"""Giving a year to dates that have none, and times to rows that have none."""

from collections.abc import Callable

import numpy as np

from flexeh_gym.data.limits import DAY
from flexeh_gym.data.spelling.numbers import is_missing, is_number
from flexeh_gym.data.spelling.words import SUMMARY
from flexeh_gym.data.tables.header import Table
from flexeh_gym.data.timed.step_lengths import distinct
from flexeh_gym.errors import InputError

# From the last week of December to the first of January.
_NEW_YEAR = 1200 - 101 + 18


def _parts(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's year, and its month and day as a number such as 1231."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    count = months.astype(int)
    return count // 12 + 1970, (count % 12 + 1) * 100 + (dates - months).astype(int) + 1


def in_year(days: np.ndarray, year: int, place: Callable[[int], str]) -> np.ndarray:
    """Days since 1970, moved so that the first lies in `year`. The year turns where they do."""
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
    """Months that follow each other but come from different years make one typical year."""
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


def counted_rows(table: Table, columns: list[int], step: float) -> np.ndarray:
    """Each row's seconds after the first, in a file without stamps. NaN for a row of no data."""
    first, cells = table.cells(0), [table.cells(column) for column in columns]
    data = np.array([not (text[:1] == "#" and not is_missing(text)) for text in first])
    data &= [not SUMMARY.search(text) for text in first]
    data &= cells[0] != table.names[columns[0]]
    valued = np.any([[is_number(cell) for cell in column] for column in cells], axis=0)
    # An empty cell is a missing value in a row of data, but not in a row of units or a footer.
    for end in range(len(data)), reversed(range(len(data))):
        for index in end:
            row = table.grid.rows([table.rows[index]])[0]
            marked = cells[0][index] and is_missing(cells[0][index])
            if data[index] and (
                valued[index] or marked or (table.is_data(row) and is_number(row[0]))
            ):
                break
            data[index] = False
    rows = table.rows[data]
    skips = np.diff(table.grid.lines[rows]) - np.diff(rows)
    if len(set(skips)) > 1 and len(rows) * step % DAY:
        raise InputError(
            f"{table.grid.place(rows[skips.argmax() + 1])} follows an empty line, which would "
            "shift all later rows if it stands for a missing value. Write NaN there, or remove it."
        )
    return np.where(data, (np.cumsum(data) - 1) * step, np.nan)
