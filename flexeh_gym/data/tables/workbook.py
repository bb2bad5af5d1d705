"""Workbooks: xlsx, xlsb, xls and ods."""

import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from typing import IO, Any

from flexeh_gym.data import limits
from flexeh_gym.data.spelling.words import folded
from flexeh_gym.data.tables import sheet_process
from flexeh_gym.data.tables.grid import CHUNK_ROWS, CellGrid, Chunk, check_size, typed_column
from flexeh_gym.errors import InputError, unknown

_NOTES = re.compile(
    r"info|about|note|read ?me|meta|legend|descri|detail|cover|header|hinweis|erläut|units?$"
)
_NOTE_ROWS = 100
# Calamine's error text for a range over its own limit. A smaller range can still exhaust memory.
_TOO_MANY = "limit exceeded"


class _Book:
    """A client of the `sheet_process` subprocess, which reads one workbook."""

    def __init__(self, process: "subprocess.Popen[bytes]", source: str) -> None:
        assert process.stdin and process.stdout
        self._to, self._from, self._source = process.stdin, process.stdout, source

    def ask(self, request: Any) -> Any:
        with suppress(OSError):  # `_answer` detects a process that has died
            pickle.dump(request, self._to)
            self._to.flush()
        return self._answer()

    def _answer(self) -> Any:
        try:
            answer = pickle.load(self._from)
        except (EOFError, pickle.UnpicklingError):
            answer = _TOO_MANY
        if isinstance(answer, str) and _TOO_MANY in answer:
            raise InputError(
                f"{self._source} has a sheet whose range of cells is too large to read within the "
                f"limit of {limits.WORKBOOK_MEMORY / 1e6:,.0f} MB of memory. Delete any stray "
                "cells far below or beside the table, or save the sheet as CSV."
            )
        if isinstance(answer, str):
            raise InputError(
                f"{self._source} is not a readable workbook: {answer}. It may be damaged, have a "
                "password, or claim a range of cells far over the limits. Save it as xlsx or CSV."
            )
        return answer

    def _chunks(self) -> Iterator[Chunk]:
        for lines, cells in iter(self._answer, None):
            columns = [typed_column(column or [""] * len(lines)) for column in cells]
            yield Chunk(lines, [len(columns)] * len(lines), columns)

    def grid(self, title: str) -> CellGrid:
        source = f"{self._source}, sheet {title!r}"
        check_size(source, *self.ask(title))
        return CellGrid(source, self._chunks())


def _chosen(visible: dict[str, bool], sheet: str | int | None, source: str) -> list[str]:
    titles = list(visible)
    if sheet is None:
        return [title for title in titles if visible[title]]
    if named := [title for title in titles if folded(title) == folded(str(sheet))]:
        return named[:1]
    if isinstance(sheet, int) and 1 <= sheet <= len(titles):
        return [titles[sheet - 1]]
    raise InputError(f"{source}: {unknown('sheet', sheet, titles)}")


def read_workbook(file: IO[bytes], source: str, sheet: str | int | None) -> list[CellGrid]:
    """The cells of the named sheet, or of every visible one."""
    if find_spec("python_calamine") is None:
        raise InputError(f"{source} is a workbook, which needs: pip install python-calamine")
    command = [sys.executable, "-I", "-S", sheet_process.__file__]
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere) as process:
        try:
            book, paths = _Book(process, source), list(map(str, sys.path))
            visible = book.ask((paths, limits.WORKBOOK_MEMORY, CHUNK_ROWS, file.read()))
            chosen = _chosen(visible, sheet, source)
            notes = [title for title in visible if visible[title] and _NOTES.search(folded(title))]
            grids = {title: book.grid(title) for title in dict.fromkeys(chosen + notes)}
        finally:
            process.kill()
    for title in chosen:
        covers = [grids[each] for each in notes if each != title and len(grids[each]) <= _NOTE_ROWS]
        grids[title].cover = [row for cover in covers for row in cover.head]
    return [grids[title] for title in chosen]
