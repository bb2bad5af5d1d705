"""Reading the time columns into what the wall clock showed on each row."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexeh_gym.data.layout import PERIOD, Layout, is_fraction, is_serial, marks_end, says
from flexeh_gym.data.limits import DAY, HOUR, MINUTE
from flexeh_gym.data.stamps import Stamps, read_stamps
from flexeh_gym.data.table import Table
from flexeh_gym.data.zones import zone_label, zone_labels
from flexeh_gym.errors import InputError

_SERIAL_1970 = 25569
_PERIODS_A_DAY = (24, 48, 72, 96, 144, 240, 288, 1440)
_ZONE_TITLE = re.compile(r"time ?zone|zeitzone|\btimes?\b|stamps|\btz\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Axis:
    """The time of each row as written.

    Attributes:
        wall: Seconds since 1970 on the file's clock; NaN where a row has no time.
        zones: Each row's offset or zone abbreviation, or "".
        label: The zone that the header names, or "".
        marks: "start" or "end" where the file shows what its stamps mark.
        midnight: For numbered periods, each row's day, since the numbers may count elapsed time.
        titled: The zones that the text above the header names.
    """

    wall: np.ndarray
    zones: np.ndarray
    label: str = ""
    marks: str | None = None
    midnight: np.ndarray | None = None
    titled: tuple[str, ...] = ()

    def __getitem__(self, rows: np.ndarray) -> "Axis":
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


def stamps_in(cells: np.ndarray, order: str | None, place: Callable[[int], str]) -> Stamps:
    """The stamps in a column of text or of serial numbers."""
    if is_serial([cell for cell in cells[:2000] if cell][:100]):
        return _serial_stamps(cells)
    return read_stamps(cells, order, place)


def _dates(table: Table, layout: Layout, order: str | None) -> Stamps:
    if len(layout.date) == 3:
        columns = zip(*map(table.cells, layout.date), strict=True)
        texts = ["-".join(cell.removesuffix(".0") for cell in row).strip("-") for row in columns]
        return read_stamps(np.array(texts, object), "ymd", table.place)
    cells = table.cells(layout.date[0])
    if len(layout.columns) > 1 and (cells == "").mean() > 0.5:
        # Merged cells give the date only on a day's first row.
        cells = cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]
    return stamps_in(cells, order, table.place)


def _clocks(table: Table, column: int, order: str | None) -> Stamps:
    cells = table.cells(column)
    if is_fraction(cells[:300].tolist()):
        seconds = np.round(_each(cells, _float) * DAY / MINUTE) * MINUTE
        seconds[(seconds < 0) | (seconds > DAY)] = np.nan
        return Stamps(seconds * np.nan, seconds, np.full(len(cells), "", object))
    # A number alone, as in a row of totals, is no time of day.
    cells[[cell.isdigit() and len(cell) != 4 for cell in cells]] = ""
    return read_stamps(cells, order, table.place)


def _periods_a_day(highest: np.ndarray, where: str) -> int:
    """From the highest number on most days, which is an hour off where the clock changes."""
    for top in np.quantile(highest, 0.75, method="higher"), highest.max():
        for periods in _PERIODS_A_DAY:
            if abs(top - periods) in (0, periods // 24):
                return periods
    raise InputError(
        f"{where} counts to {highest.max():g} a day, which is not a day of 24, 48, 96 or 288 "
        "periods. Set `period_column` or `time_column` to the column that is."
    )


def _period_steps(days: np.ndarray, counts: np.ndarray, where: str) -> np.ndarray:
    """Each row's length. Markets have moved from 24 periods a day to 96 within a year."""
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
    table: Table, layout: Layout, column: int, days: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Seconds since midnight from numbered periods, and whether they are counted, not a clock."""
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
    minutes = layout.part is not None and (last > 12 or says(table.names[layout.part], "minute"))
    if low == 0 and ((minutes and last < 60) or (marks_end(name) and high == 23)):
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
    """`seconds`, with 00:00 as 24:00 if it follows the evening of its own date on every day."""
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


def read_axis(table: Table, layout: Layout, order: str | None) -> Axis:
    """The time of each of the table's rows."""
    stamps = _dates(table, layout, order)
    days, seconds, zones, ranges = stamps.days, stamps.seconds, stamps.zones, stamps.ranges
    counted = False
    if layout.clock is not None:
        clocks = _clocks(table, layout.clock, order)
        seconds, zones, ranges = clocks.seconds, clocks.zones, clocks.ranges
    elif layout.period is not None:
        seconds, counted = _numbered(table, layout, layout.period, days)
        zones = np.full(len(days), "", object)  # a date's "Z" says nothing of the periods' clock
    else:
        seconds = np.nan_to_num(seconds)  # spreadsheets leave out midnight
    if layout.zone is not None:
        zones = np.where(zones == "", table.cells(layout.zone), zones)
    if not (ranges or counted):
        seconds = _closing_midnights(days, seconds)
    names = [table.labels[column] for column in reversed(layout.columns)]
    # A title with a year in it tells the time of the export, not the zone of the data.
    titles = [t for t in table.titles if _ZONE_TITLE.search(t) and not re.search(r"\d{4}", t)]
    marks = None
    if ranges or counted or says(names[0], "start"):
        marks = "start"
    elif marks_end(names[0]) or ((seconds == DAY).any() and not (seconds == 0).any()):
        marks = "end"
    label = next(filter(None, map(zone_label, names)), "")
    titled = () if "local" in names[0].lower() else tuple(zone_labels(" ".join(titles)))
    return Axis(days * DAY + seconds, zones, label, marks, days * DAY if counted else None, titled)
