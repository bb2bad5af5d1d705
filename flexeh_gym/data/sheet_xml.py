"""The cells in a worksheet's XML.

Patterns over blocks of rows are several times faster than openpyxl, which is too slow for ten years
of quarter-hours. The grammar of a sheet is flat enough for them.
"""

import datetime as dt
import html
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import IO

from flexeh_gym.data.limits import COLUMNS, DAY

_BLOCK = 1 << 20
_LONGEST_ELEMENT = 8 * _BLOCK
_PREFIX = re.compile(r"(</?)\w+:")
_PREFIXED_ROOT = re.compile(r"<\w+:(?:worksheet|sst)\b")
_ROW = re.compile(r"<row\b(?:[^<>]*? r ?= ?[\"'](\d+))?[^<>]*>")
_CELL = re.compile(
    r'<c\b(?: r="([A-Z]+)\d+")?([^<>]*+)'
    r"(?:(?<=/)>|><v>([^<]*)</v></c>|>((?:[^<]|<(?!/?c\b))*+)</c>)"  # empty, plain, or any other
)
_ATTRIBUTE = re.compile(r"""\b([rst]) ?= ?["']([^"']*)""")
_VALUE = re.compile(r"<v\b[^<>]*>([^<]*)")
# Runs of rich text are joined; the phonetic guides that follow them are not part of the text.
_TEXT = re.compile(r"<t\b[^<>/]*>([^<]*)")
_ESCAPE = re.compile(r"_x([0-9A-F]{4})_")
# A smaller number in a date's format is a time of day.
_FIRST_DATE = 5_000


@dataclass(frozen=True)
class Book:
    """What the sheets of a workbook share: texts, the styles that show dates, and day zero."""

    strings: list[str]
    date_styles: frozenset[int]
    epoch: dt.date


def _blocks(file: IO[str], closing: str) -> Iterator[str]:
    """The file in pieces that end on a `closing` tag, without namespace prefixes."""
    text = file.read(_BLOCK)
    prefixed = _PREFIXED_ROOT.search(text)
    while text:
        more = file.read(_BLOCK)
        text = _PREFIX.sub(r"\1", text) if prefixed else text
        done, tag, rest = text.rpartition(closing) if more else (text, "", "")
        if len(rest) > _LONGEST_ELEMENT:
            raise ValueError(f"no {closing} in {_LONGEST_ELEMENT >> 20} MB")
        yield done + tag
        text = rest + more


def _unescaped(text: str) -> str:
    if "_x" in text:
        text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text).replace("\0", "")
    return html.unescape(text)


def _string(xml: str) -> str:
    return _unescaped("".join(_TEXT.findall(xml.partition("<rPh")[0])))


def shared_strings(file: IO[str]) -> list[str]:
    """The texts that cells refer to by number."""
    items = (re.split(r"<si\b", block)[1:] for block in _blocks(file, "</si>"))
    return [_string(item) for block in items for item in block]


def _number(text: str) -> str:
    # As `numbers.exact_text` spells it, without parsing it first.
    if "." not in text or "E" in text or "e" in text:
        return text
    return text[:-2] if text.endswith(".0") else text + "e0"


def _stamp_reader(epoch: dt.date) -> Callable[[str], str]:
    @cache
    def date(days: int) -> str:
        return (epoch + dt.timedelta(days)).isoformat()

    @cache
    def clock(seconds: int) -> str:
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    def stamp(text: str) -> str:
        serial = float(text)
        if not 0 <= serial < 1e6:
            return _number(text)
        days, seconds = divmod(round(serial * DAY), DAY)
        if days >= _FIRST_DATE:
            return f"{date(days)} {clock(seconds)}"
        return clock(DAY if (days, seconds) == (1, 0) else seconds)

    return stamp


def _column_index(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters))) - 1


def sheet_rows(file: IO[str], book: Book) -> Iterator[tuple[int, list[str]]]:
    """Each row's number and its cells as text, dates in ISO 8601."""
    stamp = _stamp_reader(book.epoch)
    by_type: dict[str, Callable[[str], str]] = {
        "s": lambda text: book.strings[int(text)],
        "b": lambda text: "TRUE" if text == "1" else "FALSE",
    }

    @lru_cache(maxsize=4096)
    def described(letters: str, attributes: str) -> tuple[int | None, Callable[[str], str]]:
        found = dict(_ATTRIBUTE.findall(attributes))
        letters = letters or found.get("r", "").rstrip("0123456789")
        column = _column_index(letters) if letters else None
        if (kind := found.get("t", "n")) != "n":
            return column, by_type.get(kind, _unescaped)
        return column, stamp if int(found.get("s", 0)) in book.date_styles else _number

    line = 0
    for block in _blocks(file, "</row>"):
        _, *pieces = _ROW.split(block)
        for number, body in zip(pieces[::2], pieces[1::2], strict=True):
            line = int(number) if number else line + 1
            cells: list[str] = []
            index = -1
            for letters, attributes, value, inner in _CELL.findall(body):
                column, read = described(letters, attributes)
                index = index + 1 if column is None else column
                if inner and (match := _VALUE.search(inner)):
                    value = match[1].strip()
                if text := read(value) if value else inner and _string(inner):
                    if index != len(cells):
                        if index < len(cells):
                            raise ValueError(f"the cells of row {line} are out of order")
                        cells += [""] * min(index - len(cells), COLUMNS)
                    cells.append(text)
            yield line, cells
