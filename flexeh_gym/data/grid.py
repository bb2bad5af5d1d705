"""The cells of a file or sheet, as text."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import islice, zip_longest

import numpy as np

from flexeh_gym.data import limits
from flexeh_gym.errors import InputError

_CHUNK_ROWS = 2_000
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_DASHES = re.compile("[\u2010-\u2015\u2212]")


def plain(text: str) -> str:
    """`text` with ordinary digits, spaces and minus signs."""
    if text.isascii():
        return text
    return _DASHES.sub("-", _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)))


def folded(text: str) -> str:
    """`text` in the form in which names are compared."""
    return " ".join(plain(text).casefold().split())


class Grid:
    """The rows that are not blank, held column by column.

    A column is kept as a few long strings, since one object a cell would take eight times the
    memory and most columns are never asked for.

    Attributes:
        source: The file, and the sheet if any, for messages.
        separator: The character between fields, or None for a sheet.
        head: The first rows, in which the header is sought.
        lines: Each row's line in the file.
        widths: Each row's number of fields.
        notes: What was assumed in reading.
    """

    def __init__(
        self, source: str, rows: Iterable[tuple[int, list[str]]], separator: str | None = None
    ) -> None:
        self.source, self.separator = source, separator
        self.head: list[list[str]] = []
        self.notes: list[str] = []
        self.width = 0
        self._chunks: list[tuple[int, list[str]]] = []
        lines: list[int] = []
        widths: list[int] = []
        filled = (row for row in rows if "".join(row[1]).strip())
        while chunk := list(islice(filled, _CHUNK_ROWS)):
            cells = [row for _, row in chunk]
            lines += [line for line, _ in chunk]
            widths += map(len, cells)
            self.width = max(self.width, *map(len, cells))
            self._check_size(len(lines))
            for row in cells[: limits.HEAD_ROWS - len(self.head)]:
                self.head.append([plain(cell).strip() for cell in row])
            columns = zip_longest(*cells, fillvalue="")
            self._chunks.append((len(cells), ["\0".join(column) for column in columns]))
        self.lines, self.widths = np.array(lines, int), np.array(widths, int)

    def _check_size(self, rows: int) -> None:
        for size, limit, what in (
            (rows, limits.ROWS, "rows"),
            (self.width, limits.COLUMNS, "columns"),
            (rows * self.width, limits.CELLS, "cells"),
        ):
            if size > limit:
                raise InputError(f"{self.source} is over the limit of {limit:,} {what}.")

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, index: int) -> np.ndarray:
        """One column's trimmed cells, as an array of objects."""
        cells: list[str] = []
        for size, columns in self._chunks:
            text = plain(columns[index]) if index < len(columns) else "\0" * (size - 1)
            cells += map(str.strip, text.split("\0"))
        return np.array(cells, object)

    def rows(self, indices: Iterable[int]) -> list[list[str]]:
        """A few whole rows."""
        found = []
        for index in indices:
            _, columns = self._chunks[index // _CHUNK_ROWS]
            at = index % _CHUNK_ROWS
            cells = [plain(column.split("\0", at + 1)[at]).strip() for column in columns]
            found.append(cells + [""] * (self.width - len(cells)))
        return found

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"{self.source}, {'line' if self.separator else 'row'} {self.lines[row]}"
