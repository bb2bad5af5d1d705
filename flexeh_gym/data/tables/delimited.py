"""Reading CSV and other delimited text, and detecting its separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import IO

from flexeh_gym.data import limits
from flexeh_gym.data.spelling.numbers import is_number
from flexeh_gym.data.spelling.stamps import is_stamp
from flexeh_gym.data.spelling.words import plain
from flexeh_gym.data.tables.grid import CHUNK_ROWS, CellGrid, Chunk, check_size
from flexeh_gym.data.tables.packed import first_bytes
from flexeh_gym.errors import InputError
from flexeh_gym.files.text import as_text, marked_encoding

_STRAY = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile("^#(?![A-Z/]{2}).*", re.MULTILINE)
# Exports write ="01:00" to stop Excel from converting a field.
_KEPT_AS_TEXT = re.compile(r'(?<![^,;\t|\n])=(?=")')
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
NOT_UTF8 = "Not UTF-8, so read as cp1252; `encoding` sets another."
_LINES_IN_A_ROW = 20
# Blank lines do not count as rows but take time to read, so lines have a limit too.
_LINES_A_ROW = 3
_LONGEST_LINE = 1_000_000


def _unmarked_encoding(start: bytes) -> str:
    """The encoding of a file without a byte order mark: UTF-16 if many bytes are 0, else UTF-8."""
    for high_bytes, name in (start[1::2], "utf-16-le"), (start[::2], "utf-16-be"):
        if high_bytes.count(0) > 0.4 * len(start):
            return name
    return "utf-8"


def _as_cp1252(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


def _blocks(
    raw: IO[bytes], source: str, encoding: str | None, notes: list[str]
) -> Iterator[list[str]]:
    """Decode the file and yield its lines in blocks."""
    start = first_bytes(raw, 4096)
    name = encoding or marked_encoding(start) or _unmarked_encoding(start)
    # Digits are the same in every code page, so a wrong guess can only garble a name.
    errors = "surrogateescape" if encoding is None and name == "utf-8" else "strict"
    count = 0
    try:
        with as_text(raw, name, errors) as file:
            while text := file.read(_LONGEST_LINE // 4):
                if len(rest := file.readline(_LONGEST_LINE)) == _LONGEST_LINE:
                    raise InputError(f"{source} is not a table: a line is over 1 MB long.")
                text = (text + rest).replace("\0", "").replace("\ufeff", "")
                if not text.isascii():
                    text, strays = _STRAY.subn(_as_cp1252, text)
                    if strays and not notes:
                        notes.append(NOT_UTF8)
                if "#" in text:  # a quote in a comment must not open a field
                    text = _COMMENT.sub(lambda comment: comment[0].replace('"', ""), text)
                if '="' in text:
                    text = _KEPT_AS_TEXT.sub("", text)
                if (count := count + text.count("\n")) > _LINES_A_ROW * limits.ROWS:
                    raise InputError(f"{source} is over the limit of {limits.ROWS:,} rows.")
                yield io.StringIO(text).readlines()
    except UnicodeError:
        raise InputError(f"{source} is not {name} text. Set `encoding`.") from None


def _is_one_column(lines: list[str], sample: list[str]) -> bool:
    """Whether the file is one column of numbers, in which a comma is no separator."""
    numbers = [line for line in sample if is_number(line.strip('"'))]
    if 2 * len(numbers) <= len(sample) or '"' in "".join(numbers):
        return False
    first = next(index for index, line in enumerate(lines) if is_number(line))
    return not first or "," not in lines[first - 1] or "," not in "".join(numbers)


def _separator(lines: list[str]) -> str:
    """Detect the separator: the one that gives the most valid numbers and stamps."""
    lines = [plain(line) for line in lines if line.strip()]
    sample = lines[len(lines) // 2 :][:40]
    if _is_one_column([line.strip() for line in lines], [line.strip() for line in sample]):
        return "\t"
    scores = {}
    for mark in "\t;,|":
        rows = [
            next(csv.reader([line[:20_000]], delimiter=mark, skipinitialspace=True))
            for line in sample
        ]
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        scores[mark] = sum(is_number(cell) or is_stamp(cell) for cell in cells)
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    spaced = sum(is_number(cell) for line in sample for cell in line.split()[1:50])
    return " " if spaced else max(scores, key="".join(lines).count)


def _rows(lines: Iterable[str], separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if reader.line_num - line > _LINES_IN_A_ROW:
                raise csv.Error
            if row and (row[0].strip() or "".join(row).strip()):
                yield line + 1, row
            line = reader.line_num
    except csv.Error:
        raise InputError(
            f"{source}, line {line + 1}: a quote is never closed, or a field is far too long."
        ) from None


def _chunks(rows: Iterator[tuple[int, list[str]]], source: str) -> Iterator[Chunk]:
    while chunk := list(islice(rows, CHUNK_ROWS)):
        lines, cells = zip(*chunk, strict=True)
        widths = list(map(len, cells))
        check_size(source, len(lines), max(widths))
        yield Chunk(lines, widths, list(map("\0".join, zip_longest(*cells, fillvalue=""))))


def read_delimited(
    file: IO[bytes], source: str, encoding: str | None, separator: str | None
) -> CellGrid:
    """The cells of a CSV file or the like."""
    notes: list[str] = []
    lines = chain.from_iterable(_blocks(file, source, encoding, notes))
    head = list(islice(lines, 2 * limits.HEAD_ROWS))
    if head and (declared := _DECLARED.fullmatch(head[0])):
        separator, head[0] = separator or declared[1], "\n"
    if "".join(head[:5]).lstrip().startswith(("<", "{", "[{")):
        raise InputError(f"{source} holds HTML, XML or JSON, not a table. Export it as CSV.")
    separator = separator or _separator(head)
    grid = CellGrid(
        source, _chunks(_rows(chain(head, lines), separator, source), source), separator
    )
    grid.notes += notes
    return grid
