"""The cells of a file or sheet. Numbers and times keep their type, where the format has types."""

import datetime as dt
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from flexeh_gym.data import limits
from flexeh_gym.data.limits import HOUR, MINUTE, too_large
from flexeh_gym.data.spelling.numbers import exact_text
from flexeh_gym.data.spelling.words import plain
from flexeh_gym.errors import InputError

CHUNK_ROWS = 256
# A smaller number in a date's format is a time of day.
_FIRST_YEAR = 1914
# Times outside these years stay text, and get the checks and messages of text.
_TYPED_YEARS = range(_FIRST_YEAR, 2200)
# How ods spells a time, which reaches us as text from 24:00 on.
_DURATION = re.compile(r"PT(\d+)H(\d+)M(\d+(?:\.\d+)?)S")


class TypedCells(NamedTuple):
    """Cells of which some or all are numbers, or else times.

    Attributes:
        values: The numbers, or the times on their own clock. NaN or NaT for any other cell.
        texts: The other cells, and each time's UTC offset if it has one, joined by NUL.
    """

    values: np.ndarray
    texts: str

    @classmethod
    def of(cls, values: np.ndarray) -> "TypedCells":
        """Cells that all have a type."""
        return cls(values, "\0" * (len(values) - 1))


# One column of a chunk. Text is joined by NUL.
Cells = str | TypedCells


class Chunk(NamedTuple):
    """Up to `CHUNK_ROWS` rows, column by column."""

    lines: Sequence[int]
    widths: Sequence[int]
    columns: list[Cells]


def _clock(seconds: float) -> str:
    whole = round(seconds)
    return f"{whole // HOUR:02}:{whole // MINUTE % 60:02}:{whole % 60:02}"


def _moment(value: dt.date) -> str:
    if value.year >= _FIRST_YEAR:
        return value.isoformat() + ("" if isinstance(value, dt.datetime) else "T00:00:00")
    timed = isinstance(value, dt.datetime)
    return value.strftime("%H:%M:%S") if timed else "24:00:00"


def _cell_text(value: Any) -> str:
    if isinstance(value, dt.date):
        return _moment(value)
    if isinstance(value, float):
        return exact_text(value)
    if isinstance(value, dt.timedelta):
        return _clock(value.total_seconds())
    if isinstance(value, Decimal):
        return exact_text(float(value))
    if isinstance(value, str) and (time := _DURATION.fullmatch(value)):
        return _clock(int(time[1]) * HOUR + int(time[2]) * MINUTE + float(time[3]))
    return "" if value is None else str(value).replace("\0", "")


def _is_time(cell: Any) -> bool:
    if not isinstance(cell, dt.date):
        return False
    return cell.year in _TYPED_YEARS and not getattr(cell, "microsecond", 0)


def _wall_time(cell: dt.date) -> dt.date:
    return cell.replace(tzinfo=None) if isinstance(cell, dt.datetime) else cell


def _offset(cell: dt.date) -> str:
    if getattr(cell, "tzinfo", None) is None:
        return ""
    return cell.isoformat()[len("2024-01-31T13:00:00") :].lstrip(".0123456789")


def typed_column(cells: Sequence[Any]) -> Cells:
    """Convert the cells of a workbook or a Parquet file to a column of a `Chunk`.

    An `array` holds numbers as floats, or times as whole seconds since 1970.
    """
    if isinstance(cells, array) and cells.typecode == "d":
        return TypedCells.of(np.asarray(cells))
    if isinstance(cells, array):
        times = np.asarray(cells).astype("datetime64[s]")
        if _is_time(times.min().item()) and _is_time(times.max().item()):
            return TypedCells.of(times)
        cells = times.tolist()
    if any(typed := list(map(_is_time, cells))):
        pairs = list(zip(cells, typed, strict=True))
        values = np.array([_wall_time(c) if keep else None for c, keep in pairs], "datetime64[s]")
        texts = [_offset(cell) if keep else _cell_text(cell) for cell, keep in pairs]
    elif any(typed := [isinstance(cell, float) and math.isfinite(cell) for cell in cells]):
        pairs = list(zip(cells, typed, strict=True))
        values = np.array([cell if keep else np.nan for cell, keep in pairs])
        texts = ["" if keep else _cell_text(cell) for cell, keep in pairs]
    else:
        return "\0".join(map(_cell_text, cells))
    return TypedCells(values, "\0".join(texts))


def check_size(source: str, rows: int, columns: int) -> None:
    """Refuse a table that is over the limits."""
    for size, limit, what in (
        (rows, limits.ROWS, "rows"),
        (columns, limits.COLUMNS, "columns"),
        (rows * columns, limits.CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(f"{source} is over the limit of {limit:,} {what}.")


def _texts(column: Cells) -> list[str]:
    """Every cell as text, with times in ISO 8601."""
    if isinstance(column, str):
        return list(map(str.strip, plain(column).split("\0")))
    values = column.values
    if values.dtype == float:
        written = list(map(exact_text, values.tolist()))
    else:
        written = np.datetime_as_string(values).tolist()
    cells = zip(written, _texts(column.texts), np.isnan(values).tolist(), strict=True)
    return [text if untyped else value + text for value, text, untyped in cells]


def _picked(column: Cells, rows: list[int]) -> list[str]:
    if isinstance(column, TypedCells):
        return _texts(TypedCells(column.values[rows], "\0".join(_picked(column.texts, rows))))
    cells = column.split("\0", max(rows) + 1)
    return [plain(cells[row]).strip() for row in rows]


class CellGrid:
    """The non-blank rows of a file or sheet, stored column by column.

    A column is kept as a few long strings, since one object a cell would take eight times the
    memory and most columns are never asked for.

    Attributes:
        source: The file, and the sheet if any, for messages.
        separator: The character between fields, or None for a format that has types.
        head: The first rows, in which the header is sought.
        lines: Each row's line in the file.
        widths: Each row's number of fields.
        notes: What was assumed in reading.
        cover: The rows of a workbook's sheets of notes.
    """

    def __init__(self, source: str, chunks: Iterable[Chunk], separator: str | None = None) -> None:
        self.source, self.separator = source, separator
        self.notes: list[str] = []
        self.cover: list[list[str]] = []
        self.width = 0
        self._chunks: list[tuple[int, list[Cells]]] = []
        lines: list[int] = []
        widths: list[int] = []
        size = 0
        for chunk in chunks:
            lines += chunk.lines
            widths += chunk.widths
            self.width = max(self.width, len(chunk.columns))
            check_size(source, len(lines), self.width)
            size += sum(len(c if isinstance(c, str) else c.texts) for c in chunk.columns)
            if size > limits.UNPACKED_BYTES:
                raise too_large(source, limits.UNPACKED_BYTES)
            self._chunks.append((len(chunk.lines), chunk.columns))
        self.lines, self.widths = np.array(lines, int), np.array(widths, int)
        first = self.rows(range(min(len(self), limits.HEAD_ROWS)))
        self.head = [row[:width] for row, width in zip(first, widths, strict=False)]

    def __len__(self) -> int:
        return len(self.lines)

    def _pieces(self, index: int) -> Iterator[Cells]:
        for size, columns in self._chunks:
            yield columns[index] if index < len(columns) else "\0" * (size - 1)

    def column(self, index: int) -> np.ndarray:
        """One column's trimmed cells, as an array of objects."""
        cells: list[str] = []
        for piece in self._pieces(index):
            cells += _texts(piece)
        return np.array(cells, object)

    def matrix(self) -> np.ndarray:
        """All trimmed cells, as an array of rows by columns."""
        return np.column_stack([self.column(index) for index in range(self.width)])

    def typed(self, index: int, dtype: str) -> tuple[np.ndarray, np.ndarray]:
        """Split a column into its values of this type (else NaN or NaT), and the remaining text."""
        values, cells = np.full(len(self), None, dtype), np.full(len(self), "", object)
        for count, piece in enumerate(self._pieces(index)):
            rows = slice(count * CHUNK_ROWS, (count + 1) * CHUNK_ROWS)
            if isinstance(piece, TypedCells) and piece.values.dtype == dtype:
                values[rows], cells[rows] = piece.values, _texts(piece.texts)
            else:
                cells[rows] = _texts(piece)
        return values, cells

    def rows(self, indices: Iterable[int]) -> list[list[str]]:
        """A few whole rows."""
        found: list[list[str]] = []
        for chunk, group in groupby(indices, lambda index: index // CHUNK_ROWS):
            places = [index % CHUNK_ROWS for index in group]
            columns = [_picked(column, places) for column in self._chunks[chunk][1]]
            columns += [[""] * len(places)] * (self.width - len(columns))
            found += map(list, zip(*columns, strict=True))
        return found

    def place(self, row: int) -> str:
        """The file and line of a row, for error messages."""
        return f"{self.source}, {'line' if self.separator else 'row'} {self.lines[row]}"
