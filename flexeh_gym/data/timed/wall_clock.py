"""Parsing the time columns into each row's local time."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR, MINUTE
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.spelling.formats import ANY_YEAR, in_iso, with_any_year, with_first_day
from flexeh_gym.data.spelling.numbers import is_missing
from flexeh_gym.data.spelling.stamps import Stamps, read_stamps
from flexeh_gym.data.spelling.words import has_keyword, marks_end
from flexeh_gym.data.spelling.zone_names import offset_label, zone_label
from flexeh_gym.data.tables.header import DataTable
from flexeh_gym.data.tables.statements import notes_about
from flexeh_gym.data.timed.calendar import counted_rows, in_year, refuse_typical_year
from flexeh_gym.data.timed.column_kinds import PERIOD, is_fraction, is_serial
from flexeh_gym.data.timed.stated_time import (
    AEMO_TIME,
    Claim,
    claimed_end,
    is_aemo_time,
    notes_in_columns,
    pvgis_claims,
    zone_claims,
)
from flexeh_gym.data.timed.step_lengths import distinct
from flexeh_gym.data.timed.time_columns import TimeColumns
from flexeh_gym.errors import InputError

_SERIAL_1970 = 25569
_PERIODS_A_DAY = (24, 48, 72, 96, 144, 240, 288, 1440)


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The time of each row as written.

    Attributes:
        wall: Seconds since 1970 on the file's clock; NaN where a row has no time.
        zones: Each row's offset or zone abbreviation, or "".
        label: The zone that the header names, or "".
        marks: "start" or "end" where the file shows what its stamps mark, or "either".
        midnight: For numbered periods, each row's day, since the numbers may count elapsed time.
        claims: The zones that the text around the table names.
        quote: The text that `marks` comes from, if any.
        spans: Whether the rows are ranges or numbered periods, and not instants.
        made: "year" or "start" if that setting made the dates.
    """

    wall: np.ndarray
    zones: np.ndarray
    label: str = ""
    marks: str | None = None
    midnight: np.ndarray | None = None
    claims: tuple[Claim, ...] = ()
    quote: str = ""
    spans: bool = False
    made: str = ""

    def __getitem__(self, rows: np.ndarray) -> "TimeAxis":
        midnight = None if self.midnight is None else self.midnight[rows]
        return replace(self, wall=self.wall[rows], zones=self.zones[rows], midnight=midnight)


def _each(cells: np.ndarray, read: Callable[[str], float]) -> np.ndarray:
    known = {cell: read(cell) for cell in dict.fromkeys(cells)}
    return np.array([known[cell] for cell in cells], float)


def _float(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _count(cell: str) -> float:
    return int(match[1]) if (match := PERIOD.fullmatch(cell)) else np.nan


def _serial_stamps(cells: np.ndarray) -> Stamps:
    numbers = _each(cells, _float)
    numbers[~np.isfinite(numbers)] = np.nan
    typical = np.nanmedian(numbers)
    if typical < 1e5:
        seconds, zone = (numbers - _SERIAL_1970) * DAY, ""
    else:
        seconds, zone = numbers / 1000 ** int(np.log10(typical / 1e8) // 3), "UTC"
    seconds = np.where((seconds >= 0) & (seconds < 230 * 365 * DAY), np.round(seconds), np.nan)
    return Stamps(seconds // DAY, seconds % DAY, np.full(len(cells), zone, object))


def _stamps_in(cells: np.ndarray, order: str | None, place: Callable[[int], str]) -> Stamps:
    """The stamps in a column of text or of serial numbers."""
    if is_serial([cell for cell in cells[:2000] if cell][:100]):
        return _serial_stamps(cells)
    return read_stamps(cells, order, place)


def _respelled(cells: np.ndarray, spell: Callable[[str], str]) -> np.ndarray:
    known = {cell: spell(cell) for cell in dict.fromkeys(cells)}
    return np.array([known[cell] for cell in cells], object)


def _cells(table: DataTable, layout: TimeColumns, column: int, spec: SeriesSpec) -> np.ndarray:
    """A time column's cells, rewritten so that they parse without `time_format` or `year`."""
    cells = table.cells(column)
    if spec.time_format and column in layout.formatted:
        return _respelled(cells, partial(in_iso, form=spec.time_format))
    if layout.yearless and layout.date == (column,):
        return _respelled(cells, with_any_year)
    return cells


def _typed_stamps(table: DataTable, column: int) -> Stamps | None:
    """The times of a column that holds them as such, or None if its text must be parsed."""
    times, texts = table.typed(column, "datetime64[s]")
    untyped = np.isnat(times)
    if 2 * untyped.sum() > len(times) or re.search(r"\d", "".join(texts[untyped])):
        return None
    seconds = np.where(untyped, np.nan, times.astype(np.int64))
    return Stamps(seconds // DAY, seconds % DAY, np.where(untyped, "", texts))


def _dates(table: DataTable, layout: TimeColumns, spec: SeriesSpec) -> Stamps:
    if len(layout.date) > 1 or layout.monthly:
        year = f"{ANY_YEAR}-" if layout.yearless else ""
        columns = zip(*map(table.cells, layout.date), strict=True)
        texts = ["-".join(cell.removesuffix(".0") for cell in row).strip("-") for row in columns]
        texts = [with_first_day(text) if layout.monthly else year + text for text in texts]
        return read_stamps(np.array(texts, object), "ymd", table.place)
    if not (table.grid.separator or spec.time_format) and (
        typed := _typed_stamps(table, layout.date[0])
    ):
        return typed
    cells = _cells(table, layout, layout.date[0], spec)
    if len(layout.columns) > 1 and (cells == "").mean() > 0.5:
        # Merged cells give the date only on a day's first row.
        cells = cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]
    return _stamps_in(cells, spec.date_order, table.place)


def _clocks(table: DataTable, cells: np.ndarray, order: str | None) -> Stamps:
    if is_fraction(cells[:300].tolist()):
        seconds = np.round(_each(cells, _float) * DAY / MINUTE) * MINUTE
        seconds[(seconds < 0) | (seconds > DAY)] = np.nan
        return Stamps(seconds * np.nan, seconds, np.full(len(cells), "", object))
    # A number alone, as in a row of totals, is no time of day.
    cells[[cell.isdigit() and len(cell) != 4 for cell in cells]] = ""
    return read_stamps(cells, order, table.place)


def _periods_a_day(highest: np.ndarray, where: str) -> int:
    """The number of periods a day, from each day's highest, allowing for clock changes."""
    for top in np.quantile(highest, 0.75, method="higher"), highest.max():
        for periods in _PERIODS_A_DAY:
            if abs(top - periods) in (0, periods // 24):
                return periods
    raise InputError(
        f"{where} counts to {highest.max():g} a day, which is not a day of 24, 48, 96 or 288 "
        "periods. Set `period_column` or `time_column` to the column that is."
    )


def _period_steps(days: np.ndarray, counts: np.ndarray, where: str) -> np.ndarray:
    """The length of each numbered period, which may change within a file."""
    _, day = np.unique(days, return_inverse=True)
    highest = np.zeros(day.max() + 1)
    np.maximum.at(highest, day, counts)
    steps = np.full(len(highest), DAY // _periods_a_day(highest, where))
    for periods in _PERIODS_A_DAY:
        fits = np.isin(np.abs(highest - periods), (0, periods // 24))
        # A lone day that stops at period 24 is cut short, not hourly.
        pairs = fits[1:] & fits[:-1]
        steps[np.r_[pairs, False] | np.r_[False, pairs]] = DAY // periods
    return steps[day]


def _numbered(
    table: DataTable, layout: TimeColumns, column: int, days: np.ndarray, ending: bool
) -> tuple[np.ndarray, bool]:
    """Convert period numbers to seconds since midnight. Also says if those are elapsed time."""
    name = table.labels[column]
    where = f"{table.grid.source}: {name!r}"
    counts = _each(table.cells(column), _count)
    known = ~np.isnan(counts + days)
    if not known.any():
        raise InputError(f"{where} holds no period numbers. Set `period_column`.")
    low, high = counts[known].min(), counts[known].max()
    if 2300 <= high <= 2400 and (counts[known] % 100 < 60).all():
        return counts // 100 * HOUR + counts % 100 * MINUTE, False
    parts = (
        np.zeros(len(counts)) if layout.part is None else _each(table.cells(layout.part), _count)
    )
    first, last = np.nanmin(parts), np.nanmax(parts)
    minutes = layout.part is not None and (
        last > 12 or has_keyword(table.names[layout.part], "minute")
    )
    if low == 0 and ((minutes and last < 60) or (ending and high == 23)):
        return counts * HOUR + parts * MINUTE, False
    counts = counts + (low == 0)
    steps = np.full(len(counts), np.nan)
    steps[known] = _period_steps(days[known], counts[known], where)
    seconds = (counts - 1) * steps
    if minutes:
        seconds += (parts - (first if last == 60 else 0)) * MINUTE
    else:
        seconds += (parts - first) * HOUR / (last - first + 1)
    return seconds, True


def _closing_midnights(days: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Turn 00:00 into 24:00 where it always follows the evening of the same date."""
    midnights = np.flatnonzero(seconds == 0)
    evening = np.unique(seconds[seconds > DAY / 2])[-3:]
    if not len(midnights) or len(evening) < 3:
        return seconds
    for direction in 1, -1:
        before = (midnights[:, None] - direction * np.array([3, 2, 1])).clip(0, len(days) - 1)
        closing = (seconds[before] == evening) & (days[before] == days[midnights, None])
        if closing.all(axis=1).mean() > 0.8:
            return np.where(seconds == 0, DAY, seconds)
    return seconds


def _row_zone(cell: str) -> str:
    if is_missing(cell) or (has_keyword(cell, "local") and not zone_label(cell)):
        return ""
    return (
        cell
        if cell.isupper() and cell.isalpha()
        else offset_label(cell) or zone_label(cell) or cell
    )


def _from_start(
    table: DataTable, columns: list[int], start: dt.datetime, step: float
) -> np.ndarray:
    first = (start.replace(tzinfo=None) - dt.datetime(1970, 1, 1)).total_seconds()
    return first + counted_rows(table, columns, step * MINUTE)


def read_axis(
    table: DataTable, layout: TimeColumns, spec: SeriesSpec, columns: list[int]
) -> TimeAxis:
    """Parse the time of each row of the table, whose values are in `columns`."""
    names = [table.labels[column] for column in reversed(layout.columns)] or [""]
    own, others = ([table.names[i] for i in each] for each in (layout.columns, layout.others))
    said = notes_about(table.around + notes_in_columns(table, columns), own, others)
    claims = zone_claims(names, said)
    if spec.start and spec.step_minutes:
        wall = _from_start(table, columns, spec.start, spec.step_minutes)
        zones = np.full(len(wall), f"{spec.start:%z}", object)
        return TimeAxis(wall, zones, marks="start", claims=claims, made="start")
    marks, quote = claimed_end(said)
    if has_keyword(names[0], "start") or marks_end(names[0]):
        marks, quote = "end" if marks_end(names[0]) else "start", names[0]
    if len(layout.columns) == 1 and is_aemo_time(table, layout.date[0]):
        claims += (AEMO_TIME,)
        marks, quote = marks or "end", quote or names[0]
    stamps = _dates(table, layout, spec)
    days, seconds, zones, ranges = stamps.days, stamps.seconds, stamps.zones, stamps.ranges
    if spec.year is not None:
        days = in_year(days, spec.year, table.place)
    elif not spec.hold:
        refuse_typical_year(days, table.place)
    counted = False
    if layout.clock is not None:
        clocks = _clocks(table, _cells(table, layout, layout.clock, spec), spec.date_order)
        seconds, zones, ranges = clocks.seconds, clocks.zones, clocks.ranges
    elif layout.period is not None:
        seconds, counted = _numbered(table, layout, layout.period, days, marks == "end")
        zones = np.full(len(days), "", object)  # a date's "Z" says nothing of the periods' clock
    else:
        seconds = np.nan_to_num(seconds)  # spreadsheets leave out midnight
    if layout.zone is not None:
        zones = np.where(zones == "", _respelled(table.cells(layout.zone), _row_zone), zones)
    label = next(filter(None, map(zone_label, names)), "")
    past = distinct(seconds[~np.isnan(days + seconds)] % HOUR)
    if pvgis := pvgis_claims(table, layout.date[0], len(past) == 1 and past[0] > 0):
        claims += pvgis
        # An hour of UTC is stamped with the minute of the satellite's image.
        if len(past) == 1 and {spec.timezone, label, *zones} <= {None, "", "UTC", "Z"}:
            seconds = seconds - past[0]
    if spans := ranges or counted or layout.monthly:
        marks, quote = "start", ""
    else:
        seconds = _closing_midnights(days, seconds)
        if marks is None and (seconds == DAY).any() and not (seconds == 0).any():
            marks = "end"
    return TimeAxis(
        days * DAY + seconds,
        zones,
        label,
        marks,
        days * DAY if counted else None,
        claims,
        quote,
        spans,
        "" if spec.year is None else "year",
    )
