"""Parsing time stamps into a date, a time of day, a zone and the end of a range."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR, MINUTE
from flexeh_gym.data.spelling.dates import DATE, read_dates
from flexeh_gym.errors import InputError

_HALF = r"(?: ?[AaPp]\.? ?[Mm]\.?)"
# 2A and 2B are the two occurrences of the hour that repeats when summer time ends.
_CLOCK = (
    rf"\d\d?[AB]?[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?{_HALF}?(?: Uhr| ?\*| DST)?"
    rf"|\d{{4}}(?:\d\d)?|\d\d?\*?{_HALF}?"
)
_NAMED = r"Z|[A-Z]{2,5}(?:/[A-Z]{2,5})?"
_AFTER_DATE = r"[T ,_:-]{1,3}|,? (?i:at|um|à|kl\.?|klo|godz\.?|ore|hour) ?|(?<=\d{8})|(?<=[日일])|$"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"


def _pattern(signs: str) -> re.Pattern[str]:
    zone = rf"(?:UTC|GMT)? ?[{signs}]\d\d?(?::?\d\d)?|{_NAMED}"
    end = rf"h? ?(?:-|to|bis|/|~) ?(?:(?:{DATE})[T ,]*)?(?:{_CLOCK})(?: ?(?:h|Uhr|uur))?"
    return re.compile(
        rf"(?:{_WEEKDAY}({DATE})(?:{_AFTER_DATE}))?"
        rf"(?:({_CLOCK})(?: ?\(?({zone})\)?)?(?:\[[\w/]+\])?(?:({end})(?: ?\(?({zone})\)?)?)?)?"
    )


_STAMP, _RANGE = _pattern("+-"), _pattern("+")
_CLOCK_PARTS = re.compile(
    r"(\d\d?)[AB]?[:.h]?(\d\d)?[:.]?(\d\d(?:[.,]\d+)?)? ?([AaPp](?=\.? ?[Mm]))?"
)
_HALVES = {"AM": "오전|午前|上午|π\\.?μ\\.?", "PM": "오후|午後|下午|μ\\.?μ\\.?"}
_HMS = r"\d\d?:\d\d(?::\d\d)?"
# Unusual orders of a stamp's parts, each with its rewrite to the usual order.
_REORDERED = [
    (re.compile(form), usual)
    for form, usual in (
        (rf"^({_HMS}{_HALF}?),? ({DATE})$", r"\2 \1"),
        (r"(?<=\d{4}) \([^\W\d_][^()]+\)$", ""),  # JavaScript spells the zone after its offset
        (rf"^(\w+ \w+ \d\d?) ({_HMS}(?: \S+)?) (\d{{4}})$", r"\1 \3 \2"),  # C and Java
        (r"(\d\d?)[時时시] ?(\d\d)[分분]$", r"\1:\2"),
        (rf"([AP]M) ?({_HMS})$", r"\2 \1"),
    )
]
_ANY_DIGIT = str.maketrans("123456789", "0" * 9)
_MOST_OFFSETS = 3

Parts = tuple[str, str, str, bool]
_Columns = tuple[list[str], list[str], list[str], list[Any]]
_NOTHING = ("", "", "", False)


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of stamps, in parts. Numbers are NaN where a cell lacks the part.

    Attributes:
        days: Days since 1970.
        seconds: Seconds since midnight, up to 24:00.
        zones: Each cell's offset or zone abbreviation, or "".
        ranges: Whether the cells are ranges, of which these are the starts.
    """

    days: np.ndarray
    seconds: np.ndarray
    zones: np.ndarray
    ranges: bool = False


def with_am_pm(cell: str) -> str:
    """Translate other languages' words for AM and PM."""
    for half, words in _HALVES.items() if not cell.isascii() else ():
        cell = re.sub(words, half, cell)
    return cell


def _split(cell: str, pattern: re.Pattern[str]) -> Parts:
    match = pattern.fullmatch(" ".join(cell.split()) if "  " in cell else cell)
    if match is None and len(cell) < 100 and (":" in cell or not cell.isascii()):
        cell = with_am_pm(" ".join(cell.split()))
        for form, usual in _REORDERED:
            cell = form.sub(usual, cell)
        match = pattern.fullmatch(cell)
    if match is None:
        return _NOTHING
    date, clock, zone, end, end_zone = match.groups("")
    return date, clock, zone or end_zone, bool(end)


def _cuts(cell: str, pattern: re.Pattern[str]) -> tuple[slice, slice, slice, bool] | None:
    """The slices of a cell's date, clock and zone, which serve all cells of the same shape."""
    # Only its digits tell 20240131 from any other number.
    if cell.isdigit() or not (match := pattern.fullmatch(cell)):
        return None
    date, clock, zone = (slice(*match.span(i)) for i in (1, 2, 3 if match[3] else 5))
    return date, clock, zone, bool(match[4])


def _split_all(cells: list[str], pattern: re.Pattern[str]) -> _Columns:
    shapes = "\0".join([*cells, ""]).translate(_ANY_DIGIT)
    if not cells:
        return [], [], [], []
    if shapes == shapes[: len(cells[0]) + 1] * len(cells) and (cut := _cuts(cells[0], pattern)):
        dates, clocks, zones = (list(map(itemgetter(part), cells)) for part in cut[:3])
        return dates, clocks, zones, [cut[3]] * len(cells)
    known: dict[str, tuple[slice, slice, slice, bool] | None] = {}
    parts = []
    for cell, shape in zip(cells, shapes.split("\0"), strict=False):
        if cut := known.get(shape):
            parts.append((cell[cut[0]], cell[cut[1]], cell[cut[2]], cut[3]))
        else:
            parts.append(_split(cell, pattern))
            known[shape] = _cuts(cell, pattern)
    dates, clocks, zones, ranges = (list(map(itemgetter(at), parts)) for at in range(4))
    return dates, clocks, zones, ranges


def _columns(cells: list[str]) -> _Columns:
    columns = _split_all(cells, _STAMP)
    # In 00:00-01:00 the end looks like an offset, but no zone has this many different offsets.
    if sum("-" in zone for zone in set(columns[2])) > _MOST_OFFSETS:
        return _split_all(cells, _RANGE)
    return columns


def split_stamps(cells: Iterable[str]) -> list[Parts]:
    """Each cell's date, clock and zone, "" where absent, and whether it is a range."""
    return list(zip(*_columns(list(cells)), strict=True))


def is_stamp(cell: str) -> bool:
    """Whether the cell holds a date, or a time of day with a colon."""
    date, clock, _, _ = _split(cell, _STAMP)
    return bool(date) or ":" in clock


def clock_seconds(clock: str) -> float:
    """Convert a time of day to seconds since midnight, or NaN if it is invalid."""
    if not (match := _CLOCK_PARTS.match(clock)):
        return np.nan
    hour, minute = int(match[1]), int(match[2] or 0)
    second = float((match[3] or "0").replace(",", "."))
    if match[4] and hour <= 12:
        hour = hour % 12 + (12 if match[4] in "Pp" else 0)
    seconds = hour * HOUR + minute * MINUTE + second
    return seconds if minute < 60 and second <= 60 and seconds <= DAY else np.nan


def read_stamps(cells: np.ndarray, order: str | None, place: Callable[[int], str]) -> Stamps:
    """The stamps in `cells`. Each distinct date and clock is worked out only once."""
    dates, clocks, zones, ranges = _columns(cells.tolist())
    texts = [text for text in dict.fromkeys(dates) if text]
    numbers = read_dates(texts, order, lambda i: place(dates.index(texts[i])))
    days: dict[str, float] = {"": np.nan, **dict(zip(texts, numbers, strict=True))}
    seconds = {clock: clock_seconds(clock) for clock in dict.fromkeys(clocks)}
    for clock, value in seconds.items():
        if clock and np.isnan(value):
            index = clocks.index(clock)
            raise InputError(f"{place(index)}: {cells[index]!r} holds no valid time of day.")
    return Stamps(
        np.array([days[date] for date in dates], float),
        np.array([seconds[clock] for clock in clocks], float),
        np.array(zones, object),
        2 * sum(ranges) > len(ranges),
    )


def wall_text(seconds: float) -> str:
    """Format seconds since 1970 as "YYYY-MM-DD HH:MM"."""
    return str(np.datetime64(int(seconds), "s"))[:16].replace("T", " ")
