"""Reading files without dates that hold one day a row and one period a column."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from flexeh_gym.data.kinds import SeriesKind
from flexeh_gym.data.limits import DAY, FEWEST_PERIODS, SPAN_YEARS
from flexeh_gym.data.spec import DAY_ROWS, SeriesSpec
from flexeh_gym.data.spelling.numbers import NumberReader, is_missing, is_number
from flexeh_gym.data.spelling.stamps import is_stamp, split_stamps
from flexeh_gym.data.spelling.units import POWERS
from flexeh_gym.data.spelling.words import SUMMARY, has_keyword
from flexeh_gym.data.tables.grid import CellGrid
from flexeh_gym.data.tables.header import DataTable, column_names, filtered, find_header
from flexeh_gym.data.tables.nem12 import is_nem12
from flexeh_gym.data.tables.opening import from_one_sheet, open_grids
from flexeh_gym.data.tables.statements import TableNotes, sentences
from flexeh_gym.data.timed.conversion import cell_units, check_percent, choose_unit, factor_of
from flexeh_gym.data.timed.meters import detect_meter
from flexeh_gym.errors import InputError

_SAMPLE = 30
# Fewer numbered labels than this, such as NO1 to NO5, are more likely places than days.
_FEWEST_NUMBERED = 7


def _cuts_a_day(periods: int) -> bool:
    return periods >= FEWEST_PERIODS and 1440 % periods == 0


def _counts_up(cells: np.ndarray) -> float:
    """The constant step between the cells' numbers, or 0 if they do not rise evenly."""
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return 0
    even = len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02)
    return float(steps[0]) if even else 0


def _numbers_periods(row: np.ndarray) -> bool:
    """Whether a row is a header that numbers the periods, hours or minutes of a day."""
    cells = np.array([cell for cell in row if is_number(cell)], object)
    step = _counts_up(cells)
    if not step or float(cells[0].replace(",", ".")) > 1.01 * step:
        return False
    return step == 1 or bool(np.isclose(step * len(cells), (1, 24, 1440), rtol=0.02).any())


def _is_values(row: np.ndarray) -> bool:
    return 2 * sum(map(is_number, row[:60])) > max(sum(map(bool, row[:60])), FEWEST_PERIODS // 2)


def _day_rows(grid: CellGrid, cells: np.ndarray) -> tuple[np.ndarray, int | None]:
    """The rows that are days, and the header above them, if any."""
    rows = [row for row in range(len(cells)) if _is_values(cells[row])]
    rows = [row for row in rows if cells[row, 0][:1] != "#" or is_missing(cells[row, 0])]
    rows = [row for row in rows if not SUMMARY.search(" ".join(cells[row, :2]))]
    if len(rows) > 1 and _numbers_periods(cells[rows[0]]):
        # A rising first row is data if the second rises too, unless only the second has a label.
        unlabelled = not cells[rows[0], 0] and cells[rows[1], 0]
        rows = rows[1:] if unlabelled or not _counts_up(cells[rows[1], -24:]) else rows
    if not rows:
        raise InputError(
            f"{grid.source} is not a matrix with a day of at least {FEWEST_PERIODS} numbers in "
            f"each row; it begins {grid.head[0][:6]}. For a table with time stamps, set `column`."
        )
    header = find_header(grid, reversed(range(rows[0])))
    # A day that is mostly empty must not vanish and shift those after it.
    for row in sorted(set(range(0 if header is None else header + 1, len(cells))) - {*rows}):
        given = [cell for cell in cells[row] if cell]
        values = [is_number(cell) or is_missing(cell) for cell in given]
        if header is not None and row == header + 1 and set(given) == {"-"}:
            continue  # a row of units that states none
        inside = rows[0] < row < rows[-1] and (is_stamp(given[0]) or values[0])
        if inside or (len(given) > 1 and all(values[1:]) and (values[0] or is_stamp(given[0]))):
            raise InputError(f"{grid.place(row)}: this day has too few values for a matrix.")
    return np.array(rows), header


def _period_columns(grid: CellGrid, days: np.ndarray, header: np.ndarray | None) -> list[int]:
    """The columns that are periods, not labels or totals."""
    for column in days.T[:3]:
        if len({clock for date, clock, _, _ in split_stamps(column[:_SAMPLE]) if date}) > 3:
            raise InputError(f"{grid.source} has a time in each row, not a day. Set `column`.")
    numeric = [any(map(is_number, column[:_SAMPLE])) for column in days.T]
    columns = list(range(numeric.index(True), len(numeric) - numeric[::-1].index(True)))
    if header is not None:
        timed = [i for i, name in enumerate(header) if re.search(r"\d", name) and ": " not in name]
        # R writes no name over its row labels, which shifts the header to the left.
        if _cuts_a_day(len(timed)) and header[columns[-1]]:
            return timed
    if len(days) > 4 and _counts_up(days[:, columns[0]]) == 1 != _counts_up(days[:, columns[-1]]):
        columns.pop(0)  # day numbers, even if the rest then falls a column short
    while not _cuts_a_day(len(columns)) and len(columns) > FEWEST_PERIODS:
        label = days[:, columns[0]]
        if numeric[columns[0]] and not (_counts_up(label) == 1 or all(map(is_stamp, label))):
            break
        columns.pop(0)
    if not _cuts_a_day(len(columns)):
        turned = " Its rows might: put one day in each row." if _cuts_a_day(len(days)) else ""
        raise InputError(
            f"{grid.source} has {len(columns)} columns of numbers, which do not cut a day into "
            f"equal steps of 1 to 60 minutes.{turned} For a table with time stamps, set `column`. "
            + DAY_ROWS
        )
    return columns


def _check_labels(grid: CellGrid, labels: np.ndarray, names: list[str], spec: SeriesSpec) -> None:
    """Warn of unused dates, and refuse rows whose labels name different things."""
    dates = [column for column in labels.T if all(map(is_stamp, column))]
    if dates and spec.day_rows is None:
        advice = "Set day_rows = true for a dated series, or false for a matrix."
        warnings.warn(f"The dates in {grid.source} are not used. {advice}", stacklevel=1)
    if spec.where or any(len(set(column)) == len(column) for column in dates):
        return
    for name, column in zip(names, labels.T, strict=False):
        kinds = [cell for cell in dict.fromkeys(column) if not is_stamp(cell)]
        words = {
            tuple(
                word for word in re.findall(r"[^\W\d_]+", cell) if not has_keyword(word, "day name")
            )
            for cell in kinds
        }
        numbered = any(words) and len(kinds) < _FEWEST_NUMBERED
        if len(kinds) > 1 and (len(words) > 1 or numbered or dates):
            kinds.sort(key=lambda label: not label)
            raise InputError(
                f"{grid.source} is no matrix: its rows are {kinds[0]!r}, {kinds[1]!r} and so on, "
                f'not days. Pick those that are, as with where = {{ "{name}" = ["{kinds[0]}"] }}, '
                "or delete the labels if all are."
            )


def _matrix(series: SeriesKind, spec: SeriesSpec, grid: CellGrid) -> np.ndarray:
    if is_nem12(grid):
        raise InputError(f'{grid.source} is NEM12. Name its stream, as in column = "E1".')
    if len(grid) > SPAN_YEARS * 366 + 100 or grid.width < FEWEST_PERIODS:
        raise InputError(
            f"{grid.source} has {len(grid):,} rows of {grid.width} fields, but a matrix has a row "
            f"a day, for up to {SPAN_YEARS} years, and at least {FEWEST_PERIODS} columns. For a "
            f"table with time stamps, set `column`; for one without, also `start` and "
            f"`step_minutes`. It begins {grid.head[0][:6]}."
        )
    cells = grid.matrix()
    rows, header = _day_rows(grid, cells)
    columns = _period_columns(grid, cells[rows], None if header is None else cells[header])
    names = [""] * grid.width if header is None else cells[header].tolist()
    keys = column_names(names)
    around = sentences([*cells[: rows[0]].tolist(), *cells[rows[-1] + 1 :].tolist(), *grid.cover])
    rows = filtered(DataTable(grid, keys, keys, keys, [], rows, any), spec.where).rows
    _check_labels(grid, cells[rows, : columns[0]], keys, spec)

    def place(index: int) -> str:
        day, period = divmod(index, len(columns))
        return f"{grid.place(rows[day])}, column {columns[period] + 1}"

    numbers = NumberReader(spec.decimal, spec.missing, grid.separator)
    values, written = numbers.read(cells[rows][:, columns].ravel(), place)
    if np.isnan(values).any():
        raise InputError(
            f"{place(int(np.isnan(values).argmax()))} has no value. A matrix must be complete; "
            f"gaps are filled only in dated series. {DAY_ROWS}"
        )
    labels = [index for index in range(grid.width) if index not in columns]
    own = ["", f"[{written}]", *(cell_units(names[index], cells[rows, index]) for index in labels)]
    around += dict.fromkeys(cells[rows, : columns[0]].ravel()) if spec.where else ()
    unit, _ = choose_unit(series, spec, own, "", TableNotes([], around), grid.source)
    check_percent(unit, spec, values, grid.source)
    if spec.cumulative is None and unit.kind in POWERS:
        times = np.arange(len(values)) * (DAY // len(columns))
        reason, sure = detect_meter(times, values, "", unit.kind == "energy")
        if sure:
            raise InputError(
                f"{grid.source} looks like a cumulative meter: {reason}. Take the differences "
                "first, or set cumulative = false if these are not readings."
            )
    factor, _ = factor_of(unit, spec, len(columns) / 24, grid.source)
    return values.reshape(len(rows), -1) * factor


def read_matrix(
    name: str, spec: SeriesSpec, root: str | Path, *, strict: bool = False
) -> np.ndarray:
    """Read a file without dates as an array of days by periods, converted to its series' unit.

    Args:
        name: The series' name, which decides its kind: see `series_kind`.
        spec: Where it is. The days of several files follow each other.
        root: The folder that paths are relative to.
        strict: As for `read_dated`.
    """
    if spec.day_rows:
        raise InputError(f"With day_rows, {name} is a dated series. Use read_dated.")
    series = SeriesKind.named(name, strict)
    read = partial(_matrix, series, spec)
    parts = [from_one_sheet(open_grids(file, spec, root), read) for file in spec.files]
    if len(widths := {part.shape[1] for part in parts}) > 1:
        raise InputError(f"The files of {name} differ in their periods a day: {sorted(widths)}.")
    days = np.concatenate(parts).clip(*spec.bounds)
    series.check_range(days, ", ".join(spec.files))
    return days
