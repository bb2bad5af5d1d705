"""Workbooks in the xlsx format."""

import datetime as dt
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flexeh_gym.data import limits
from flexeh_gym.data.grid import Grid, folded
from flexeh_gym.data.numbers import exact_text
from flexeh_gym.errors import InputError, unknown


def _text(value: Any) -> str:
    if isinstance(value, float):
        return exact_text(value)
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    # Some writers state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = list(map(_text, row))
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _check_archive(path: Path, source: str) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        names = archive.namelist()
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to {size / 1e6:,.0f} MB, over the limit of "
            f"{limits.UNPACKED_BYTES / 1e6:,.0f} MB. Save the sheet as CSV."
        )
    if "[Content_Types].xml" not in names:
        raise InputError(f"{source} is an archive but not xlsx. Unpack it, or save it as xlsx.")


def _chosen(sheets: list[Any], sheet: str | int | None, source: str) -> list[Any]:
    if sheet is None:
        return [each for each in sheets if each.sheet_state == "visible"]
    if named := [each for each in sheets if folded(each.title) == folded(str(sheet))]:
        return named[:1]
    if isinstance(sheet, int) and 1 <= sheet <= len(sheets):
        return [sheets[sheet - 1]]
    raise InputError(f"{source}: {unknown('sheet', sheet, [each.title for each in sheets])}")


def read_workbook(path: Path, source: str, sheet: str | int | None) -> list[Grid]:
    """The cells of the named sheet, or of every visible one."""
    import openpyxl

    try:
        _check_archive(path, source)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return [
                Grid(f"{source}, sheet {each.title!r}", _rows(each))
                for each in _chosen(book.worksheets, sheet, source)
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part raises
        raise InputError(f"{source} is not a readable xlsx workbook: {error}") from None
