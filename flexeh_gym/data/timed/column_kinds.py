"""Classifying a column as stamps, dates, times of day or period numbers."""

import re

import numpy as np

from flexeh_gym.data.spelling.formats import yearless_kind
from flexeh_gym.data.spelling.stamps import clock_seconds, split_stamps
from flexeh_gym.data.spelling.words import has_keyword

PERIOD = re.compile(r"(?:[A-Za-z]{1,8} ?)?(\d{1,4})(?:\.0+)? ?[*A-Za-z]?")
_SERIAL = re.compile(
    r"[2-7]\d{4}(?:[.,]\d+(?:e0)?)?|\d{9,10}(?:\.\d+)?|\d{12,13}|\d{15,16}|\d{18,19}"
)
_FRACTION = re.compile(r"[01]|0[.,]\d+(?:e0)?")
_MOSTLY = 0.7


def mostly(flags: list[bool]) -> bool:
    """Whether the flags are true but for a few stray cells."""
    return bool(flags) and sum(flags) >= _MOSTLY * len(flags)


def is_serial(cells: list[str]) -> bool:
    """Whether the cells may be spreadsheet serial dates or Unix times."""
    cells = [cell for cell in cells if cell]
    dated = [
        bool(date) and date + clock == cell
        for cell, (date, clock, _, _) in zip(cells, split_stamps(cells), strict=True)
    ]
    return mostly([bool(_SERIAL.fullmatch(cell)) for cell in cells]) and not mostly(dated)


def is_fraction(cells: list[str]) -> bool:
    """Whether the cells are times as spreadsheets hold them: fractions of a day."""
    return mostly([bool(_FRACTION.fullmatch(cell)) for cell in cells]) and len(set(cells)) > 3


def _spaced_like_dates(cells: list[str]) -> bool:
    """Whether numbers are spaced like serial dates, unlike a load of 45,000 MW."""
    numbers = np.sort([float(cell.replace(",", ".")) for cell in cells if _SERIAL.fullmatch(cell)])
    return bool(numbers[0] > 1e5 or (np.diff(numbers) <= 1).sum() >= 0.3 * len(numbers))


def column_kind(name: str, cells: list[str]) -> str:
    """What a column holds: "stamp", "date", "clock", "count" or ""."""
    cells = [cell for cell in cells if cell]
    if mostly([yearless_kind(cell) == "stamp" for cell in cells]):
        return "stamp"
    parts = split_stamps(cells)
    if is_serial(cells):
        whole = all(len(cell) == 5 for cell in cells)
        if not (has_keyword(name, "time") and _spaced_like_dates(cells)):
            return ""
        return "date" if whole else "stamp"
    if mostly([bool(part[0]) for part in parts]):
        times = {clock_seconds(clock) if clock else 0 for date, clock, _, _ in parts if date}
        return "stamp" if len(times) > 1 else "date"
    timed = has_keyword(name, "clock") or has_keyword(name, "hour")
    if mostly([":" in clock or "M" in clock.upper() or span for _, clock, _, span in parts]):
        return "clock"
    if mostly([bool(PERIOD.fullmatch(cell)) for cell in cells]):
        return "count"
    dotted = mostly([bool(part[1]) for part in parts])
    return "clock" if timed and (dotted or is_fraction(cells)) else ""
