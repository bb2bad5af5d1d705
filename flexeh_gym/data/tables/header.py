"""Finding the header and the rows of a table among titles, units and footers."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, takewhile

import numpy as np

from flexeh_gym.data import limits
from flexeh_gym.data.spec import DAY_ROWS, Cell
from flexeh_gym.data.spelling.numbers import is_missing, is_number
from flexeh_gym.data.spelling.stamps import is_stamp
from flexeh_gym.data.spelling.units import units_in
from flexeh_gym.data.spelling.words import folded
from flexeh_gym.data.tables.grid import CHUNK_ROWS, CellGrid, Cells, Chunk, TypedCells
from flexeh_gym.data.tables.statements import sentences
from flexeh_gym.errors import InputError, unknown

_HEADER_ROWS = 4
_DEEPEST_HEADER = 12
_SAMPLE_ROWS = 60
_FOOTER_ROWS = 100
_FEWEST_ROWS = 48


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", folded(name))


def _without_unit(name: str) -> str:
    return _letters(re.split(r"[\[(]", name)[0])


def _matches(name: str, names: list[str]) -> list[int]:
    """The columns called `name`, under the strictest comparison that finds any."""
    ways: tuple[tuple[Callable[[str], str], str], ...] = (
        (str.strip, name.strip()),
        (folded, folded(name)),
        (_letters, _letters(name)),
        (_without_unit, _letters(name)),
    )
    for form, wanted in ways:
        if wanted and (found := [i for i, each in enumerate(names) if form(each) == wanted]):
            return found
    return []


@dataclass(frozen=True, eq=False)
class DataTable:
    """A `CellGrid` with its column names, its data rows and the text around them.

    Attributes:
        grid: The cells.
        names: Each column's name.
        long_names: The same, with the group above it and the rows below it in the header.
        labels: The same without the group, which may be only the table's title.
        around: The sentences above the header and below the data, and in comments.
        rows: The grid's rows below the header, less those that a filter removed.
        is_data: Returns whether a row holds data.
    """

    grid: CellGrid
    names: list[str]
    long_names: list[str]
    labels: list[str]
    around: list[str]
    rows: np.ndarray
    is_data: Callable[[list[str]], bool]

    def find(self, name: str, setting: str) -> int:
        """The index of the column that `setting` names."""
        found = _matches(name, self.names) or _matches(name, self.long_names)
        if len(found) > 1:
            rivals = " and ".join(f"{self.long_names[i]!r} (column {i + 1})" for i in found[:4])
            raise InputError(
                f"{self.grid.source}: {name!r} fits {rivals}. Give `{setting}` the whole name, or "
                f'a position such as "column {found[0] + 1}".'
            )
        found = found or _matches(name, column_names([""] * len(self.names)))
        if not found:
            error = unknown(setting, name, [each[:80] for each in self.names[:60]])
            wide = setting == "column" and len(self.names) > limits.FEWEST_PERIODS
            advice = [DAY_ROWS] if wide else []
            raise InputError(" ".join([f"{self.grid.source}: {error}", *advice, *self.grid.notes]))
        return found[0]

    def cells(self, column: int) -> np.ndarray:
        """A column's cells in `rows`."""
        return self.grid.column(column)[self.rows]

    def typed(self, column: int, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """A column's typed values and remaining text in `rows`, as `CellGrid.typed` gives them."""
        values, cells = self.grid.typed(column, dtype)
        return values[self.rows], cells[self.rows]

    @cached_property
    def sample(self) -> list[list[str]]:
        """Column by column, the cells of the first rows and of rows from all over the table."""
        # Evenly spaced rows could all fall on midnight.
        spread = np.random.default_rng(0).permutation(len(self.rows))[:_SAMPLE_ROWS]
        chosen = np.union1d(np.arange(min(_SAMPLE_ROWS, len(self.rows))), spread)
        rows = self.grid.rows(self.rows[chosen])
        return [list(column) for column in zip(*filter(self.is_data, rows), strict=True)]

    def place(self, index: int | np.integer) -> str:
        """The file and line of the row at `index` in `rows`, for error messages."""
        return self.grid.place(self.rows[index])


def _as_cells(values: np.ndarray) -> Cells:
    return TypedCells.of(values) if values.dtype == float else "\0".join(values.tolist())


def build_table(
    file: CellGrid,
    names: list[str],
    labels: list[str],
    lines: np.ndarray,
    columns: list[np.ndarray],
    around: list[str],
) -> DataTable:
    """Build a `DataTable` from `columns` that were rearranged from the `lines` of `file`."""

    def chunk(rows: slice) -> Chunk:
        cells = [_as_cells(column[rows]) for column in columns]
        return Chunk(lines[rows].tolist(), [len(columns)] * len(lines[rows]), cells)

    parts = (slice(first, first + CHUNK_ROWS) for first in range(0, len(lines), CHUNK_ROWS))
    grid = CellGrid(file.source, map(chunk, parts), file.separator)
    grid.notes += file.notes
    return DataTable(grid, names, labels, labels, around, np.arange(len(lines)), any)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not is_missing(row[0])


def _is_timed(row: list[str]) -> bool:
    return not _is_comment(row) and (any(map(is_stamp, row)) or sum(map(is_number, row)) > 1)


def _has_value(row: list[str]) -> bool:
    """Whether a row holds a number. It marks data where no stamp is recognised."""
    return not _is_comment(row) and (any(map(is_number, row)) or all(map(is_missing, row)))


def _longest_run(flags: list[bool]) -> list[int]:
    """The longest run of data rows. Metadata above a header makes only short runs."""
    runs = [list(run) for flag, run in groupby(range(len(flags)), flags.__getitem__) if flag]
    return max(reversed(runs), key=len, default=[])


def _is_prose(row: list[str], usual: list[str]) -> bool:
    """Whether a row is a footer's text: it opens with a word where data opens with a digit."""
    worded = row[0][:1].isalpha() and not is_missing(row[0]) and usual[0][:1].isdigit()
    return worded and not (is_stamp(row[0]) and any(map(is_number, row)))


def _with_text(table: DataTable, above: int, usual: list[str]) -> DataTable:
    """Attach the titles, comments and footers to `table`, and drop footers from its rows."""
    grid, last = table.grid, table.rows[-_FOOTER_ROWS:]
    tail = grid.rows(last)
    flags = [table.is_data(row) and not _is_prose(row, usual) for row in tail]
    end = max(_longest_run(flags), default=-1) + 1
    footer = [at for at in range(end, len(tail)) if not (flags[at] and is_stamp(tail[at][0]))]
    comments = filter(_is_comment, grid.head[above:])
    rows = [*grid.head[:above], *comments, *(tail[at] for at in footer), *grid.cover]
    # A footer with a date or numbers in it would pass for data.
    lookalikes = [last[at] for at in footer if table.is_data(tail[at]) and not flags[at]]
    return replace(table, around=sentences(rows), rows=table.rows[~np.isin(table.rows, lookalikes)])


def _padded(grid: CellGrid, row: int) -> list[str]:
    (cells,) = grid.rows([row])
    return [cells[0].lstrip("# "), *cells[1:]]


def _spread(groups: list[str]) -> Iterator[str]:
    """Repeat a merged cell's text for each column under it."""
    last = ""
    for group in groups:
        yield (last := group or last)


def find_header(grid: CellGrid, rows: Iterable[int], column: str | None = None) -> int | None:
    """The first of `rows` that names the columns, if any does.

    It must name `column`. Where none is given, the table has a column for each period of the day,
    and its header needs as many different names.
    """
    for row in rows:
        names = _padded(grid, row)
        if column is None and len(set(names) - {""}) >= limits.FEWEST_PERIODS:
            return row
        if column is not None and _matches(column, names):
            return row
    return None


def column_names(header: Iterable[str]) -> list[str]:
    """The names in a header. A column that has none is named by its position."""
    return [name or f"column {position}" for position, name in enumerate(header, 1)]


def _header_row(grid: CellGrid, flags: list[bool], start: int, column: str) -> int | None:
    """The header of the data that begin in row `start`, even if it does not name `column`."""
    above = range(start - 1, -1, -1)
    near = [row for row in above[:_HEADER_ROWS] if not flags[row]]
    if max(map(len, grid.head[start : start + 5])) == 1:
        found = find_header(grid, near, column)
        return next(iter(near), None) if found is None else found
    wide = [row for row in above if sum(map(bool, grid.head[row])) > 1 or row in near[:1]]
    found = find_header(grid, [row for row in wide if len(grid.head[row]) > 1], column)
    if found is not None:
        return found
    near = list(takewhile(lambda row: not flags[row], above[:_HEADER_ROWS])) or near
    # The name is misspelled or spans two rows: take the fullest row just above the data.
    width = len(grid.head[start])
    return max(near, key=lambda row: min(sum(map(bool, grid.head[row])), width), default=None)


def find_table(grid: CellGrid, column: str) -> DataTable:
    """Locate the header and the data rows of the table that has `column`."""
    is_data, flags = _is_timed, list(map(_is_timed, grid.head))
    run = _longest_run(flags)
    if len(run) < _FEWEST_ROWS:
        valued = list(map(_has_value, grid.head))
        if len(longer := _longest_run(valued)) > max(2 * len(run), 5 if len(run) > 1 else 0):
            is_data, flags, run = _has_value, valued, longer
    if not run:
        raise InputError(
            f"{grid.source} has no rows of data among its first {limits.HEAD_ROWS}; the last "
            f"of those is {grid.head[-1][:6]}. If it holds numbers, set `separator` or `encoding`."
        )
    start = run[0]
    first, *rest = grid.head[start : start + 2]
    if rest and any(map(is_stamp, rest[0])) and not any(map(is_stamp, first)):
        # Columns named by numbers, as plants often are, look like data.
        flags[start], start = False, start + 1
    names = column_names([""] * grid.width)
    if (header := _header_row(grid, flags, start, column)) is None:
        table = DataTable(grid, names, names, names, [], np.arange(len(grid)), is_data)
        table.find(column, "column")
        return _with_text(table, start, grid.head[start])
    # Files that were joined repeat their header.
    header = grid.head.index(grid.head[header])
    body = flags.index(True, header + 1)
    first_row = header + 1
    if stamps := [i for i, cell in enumerate(grid.head[run[-1]]) if is_stamp(cell)]:
        # A row of serial numbers looks like data, but more of the header follows it.
        for row in range(header + 1, min(header + _DEEPEST_HEADER, len(grid.head))):
            if re.search(r"\d", _padded(grid, row)[stamps[0]]):
                break
            if not any(map(is_number, grid.head[row])):
                first_row, body = row + 1, max(body, row + 1)
    below = [row for row in range(header + 1, body) if not grid.head[row][0].startswith("#")]
    layers = [_padded(grid, row) for row in [header, *below[-_DEEPEST_HEADER:]]]
    for layer in layers[1:] if len(layers) > 2 else ():
        # Brackets separate a unit from the number or the word above it.
        layer[:] = [f"[{cell}]" if units_in(f"[{cell}]") else cell for cell in layer]
    grouped = header and not flags[header - 1] and any(grid.head[header - 1][1:])
    above = _padded(grid, header - 1) if grouped else [""] * grid.width
    # A cell merged over both rows of a header keeps its text in the upper one.
    layers[0] = [cell or upper for cell, upper in zip(layers[0], above, strict=True)]
    labels = [" ".join(filter(None, cells)) for cells in zip(*layers, strict=True)]
    table = DataTable(
        grid,
        column_names(cell or label for cell, label in zip(layers[0], labels, strict=True)),
        [f"{group} {label}".strip() for group, label in zip(_spread(above), labels, strict=True)],
        labels,
        [],
        np.arange(first_row, len(grid)),
        is_data,
    )
    table.find(column, "column")
    table = _with_text(table, header, grid.head[start])
    _check_widths(table, len(grid.head[header]))
    return table


def _check_widths(table: DataTable, width: int) -> None:
    """Refuse a row with more fields than the header, whose values would be misplaced."""
    grid = table.grid
    if grid.separator is None:
        return
    for column in range(width, grid.width):
        for index in np.flatnonzero(table.cells(column) != "")[:50]:
            if table.is_data(grid.rows([table.rows[index]])[0]):
                raise InputError(
                    f"{table.place(index)} has {grid.widths[table.rows[index]]} fields, but the "
                    f"header has {width}. A value that holds {grid.separator!r} needs quotes; if "
                    "that is not the separator, set `separator`."
                )


def _same(cell: str, wanted: str | float) -> bool:
    if isinstance(wanted, str):
        return folded(cell) == folded(wanted)
    try:
        return float(cell.replace(",", ".")) == wanted
    except ValueError:
        return False


def filtered(table: DataTable, where: Mapping[str, Cell | list[Cell]]) -> DataTable:
    """`table` with only the rows that `where` asks for."""
    for name, wanted in where.items():
        cells = table.cells(table.find(name, "where"))
        kinds, kept = list(dict.fromkeys(cells)), set()
        for value in wanted if isinstance(wanted, list) else [wanted]:
            if not (same := [cell for cell in kinds if _same(cell, value)]):
                error = unknown(f"value of {name!r} in `where`:", value, kinds[:30])
                raise InputError(f"{table.grid.source}: {error}")
            kept.update(same)
        table = replace(table, rows=table.rows[np.array([cell in kept for cell in cells])])
    return table
