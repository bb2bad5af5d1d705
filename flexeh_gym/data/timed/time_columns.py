"""Detecting which columns of a table hold the date, the time and the zone."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from flexeh_gym.data.limits import DAY, FEWEST_PERIODS
from flexeh_gym.data.spec import DAY_ROWS, HOLD, SeriesSpec
from flexeh_gym.data.spelling.dates import month_number
from flexeh_gym.data.spelling.formats import (
    format_kind,
    has_year,
    in_iso,
    with_first_day,
    yearless_kind,
)
from flexeh_gym.data.spelling.numbers import is_number
from flexeh_gym.data.spelling.stamps import clock_seconds, split_stamps
from flexeh_gym.data.spelling.words import has_keyword, marks_end
from flexeh_gym.data.spelling.zone_names import ZONE_WORD, zone_label
from flexeh_gym.data.spelling.zones import fixed_offset
from flexeh_gym.data.tables.delimited import NOT_UTF8
from flexeh_gym.data.tables.header import DataTable
from flexeh_gym.data.tables.statements import notes_about
from flexeh_gym.data.timed.column_kinds import PERIOD, column_kind, is_serial, mostly
from flexeh_gym.errors import InputError

_OTHER_DAY = re.compile(r"type|week|year|ahead|status", re.IGNORECASE)
# This many rows at the start of a sample are consecutive in the file.
_ADJACENT = 48


@dataclass(frozen=True)
class TimeColumns:
    """The indices of a table's date, time and zone columns.

    Attributes:
        date: One column of dates or whole stamps, or those of month and day, or of year, month
            and day. Empty where the rows are counted from a `start`.
        clock: The time of day, where it has a column of its own.
        period: The number of the hour or period in the day.
        part: Minutes, or the number of the interval within the hour.
        zone: Each row's zone.
        yearless: Whether the dates have no year.
        monthly: Whether the dates are months, in one column or in those of year and month.
        formatted: The columns that are spelled in the `time_format`.
        others: The other columns that hold times.
    """

    date: tuple[int, ...]
    clock: int | None = None
    period: int | None = None
    part: int | None = None
    zone: int | None = None
    yearless: bool = False
    monthly: bool = False
    formatted: tuple[int, ...] = ()
    others: tuple[int, ...] = ()

    @property
    def columns(self) -> list[int]:
        """The indices of the date and time columns, without the zone's."""
        return [i for i in (*self.date, self.clock, self.period, self.part) if i is not None]


def _changes(cells: list[str]) -> int:
    return sum(a != b for a, b in pairwise(cells[:_ADJACENT]))


class _Columns:
    """A table's columns other than the values, classified from a sample of rows."""

    def __init__(self, table: DataTable, values: list[int], form: str | None) -> None:
        self.table, self.names, self.sample = table, table.names, list(table.sample)
        self.formatted: tuple[int, ...] = ()
        for index, cells in enumerate(self.sample):
            if form and index not in values:
                spelled = [in_iso(cell, form) for cell in cells]
                if mostly([bool(new) for new, old in zip(spelled, cells, strict=True) if old]):
                    self.sample[index] = spelled
                    self.formatted += (index,)
        self.kinds = {
            index: column_kind(self.names[index], cells)
            for index, cells in enumerate(self.sample)
            if index not in values and not has_keyword(self.names[index], "issue")
        }
        dated = [index for index, kind in self.kinds.items() if kind in ("date", "stamp")]
        serials = [index for index in dated if is_serial(self.sample[index])]
        if len(serials) < len(dated) or len(self.calendar() or ()) == 3:
            self.kinds |= dict.fromkeys(serials, "")

    def of(self, kind: str, word: str | None = None) -> list[int]:
        found = [index for index, each in self.kinds.items() if each == kind]
        return [index for index in found if word is None or has_keyword(self.names[index], word)]

    def _zone_of(self, index: int) -> str:
        """The zone that a column's header gives, or that the text around gives it by name."""
        said = notes_about(self.table.around, [self.names[index]], self.names)
        return zone_label(self.table.labels[index]) or zone_label(" ".join(said.own))

    def _rank(self, index: int) -> tuple[bool, ...]:
        name, parts = self.table.labels[index], split_stamps(self.sample[index])
        labels = [zone for _, _, zone, _ in parts if zone] or [self._zone_of(index)]
        absolute = fixed_offset(labels[0]) is not None
        ranges = any(part[3] for part in parts)
        return absolute, not marks_end(name), ranges or has_keyword(name, "start"), bool(labels[0])

    def _agree(self, first: int, second: int) -> bool:
        """Whether two columns hold the same times, whatever their formats and stated zones."""
        times = []
        for index in first, second:
            label = self._zone_of(index)
            times.append(
                [
                    ((clock_seconds(clock) if clock else 0) - (fixed_offset(zone or label) or 0))
                    % DAY
                    for _, clock, zone, _ in split_stamps(self.sample[index])
                ]
            )
        if self.kinds[first] == "date":
            # Dates in two spellings change on the same rows.
            times = [[float(a != b) for a, b in pairwise(self.sample[i])] for i in (first, second)]
            # That proves nothing if each row has its own date: trade and delivery dates differ.
            same = self.sample[first] == self.sample[second]
            return same or (times[0] == times[1] and not self.one_row_each((first,)))
        return mostly([a == b for a, b in zip(*times, strict=True)])

    def best(self, found: list[int], setting: str) -> int:
        """Choose among time columns, preferring UTC and starts. Refuses a tie that disagrees."""
        distinct = {index: len(set(self.sample[index])) for index in found}
        found = [index for index in found if distinct[index] >= 0.5 * max(distinct.values())]
        top = max(map(self._rank, found))
        first, *rivals = [index for index in found if self._rank(index) == top]
        for rival in rivals:
            if self._agree(first, rival):
                continue
            raise InputError(
                f"{self.table.grid.source}: both {self.names[first]!r} and {self.names[rival]!r} "
                f"may tell the time, and they differ. Set `{setting}`."
            )
        return first

    def calendar(self) -> tuple[int, ...] | None:
        """The columns of year, month and day, or of the last two."""
        months = [
            index
            for index in self.kinds
            if has_keyword(self.names[index], "month")
            and mostly(
                [bool(PERIOD.fullmatch(cell) or month_number(cell)) for cell in self.sample[index]]
            )
        ]
        years = self.of("count", "year")
        # Not the day of the week or of the year, nor a day-ahead series.
        days = [
            index
            for index in self.of("count", "day")
            if index not in (*months, *years) and not _OTHER_DAY.search(self.names[index])
        ]
        days.sort(key=lambda index: len(self.names[index]))
        return (*years[:1], months[0], days[0]) if months and days else None

    def months(self, named: int | None) -> tuple[int, ...]:
        """The column of months such as 2024-01, or those of year and month."""
        for index in self.kinds if named is None else [named]:
            cells, name = self.sample[index], self.names[index]
            worded = index == named or has_keyword(name, "month") or has_keyword(name, "time")
            if mostly([bool(with_first_day(c) and (worded or not is_number(c))) for c in cells]):
                return (index,)
        months = [index for index in self.kinds if has_keyword(self.names[index], "month")]
        years = [index for index in self.of("count", "year") if index not in months]
        return (years[0], months[0]) if years and months and named is None else ()

    def one_row_each(self, date: tuple[int, ...]) -> bool:
        """Whether most rows have a date of their own, so that no column divides the day."""
        return len(set(zip(*map(self.table.cells, date), strict=True))) > len(self.table.rows) / 2

    def yearless(self, kind: str) -> list[int]:
        """The columns of stamps, or of dates, that have no year."""
        return [
            index
            for index, cells in enumerate(self.sample)
            if mostly([yearless_kind(cell) == kind for cell in cells if cell])
        ]

    def unread(self, first: int | None = None) -> str:
        """An error hint for the column that looks most like stamps in an unknown format, or ""."""
        for index in self.of("") if first is None else [first]:
            cells = [cell for cell in self.sample[index] if re.search(r"\d", cell)]
            if len(set(cells)) > 3 and not mostly(list(map(is_number, cells))):
                problem = f"{cells[0]!r} in column {self.names[index]!r} is in no known form."
                advice = (
                    'Set `time_format` to its form in the codes of strptime, such as "%d.%m.%Y '
                    '%H:%M", or "%d.%m.%Y %H-%H" for a range. For times without a date, leave '
                    'the date out, as in "%H-%H".'
                )
                if NOT_UTF8 in self.table.grid.notes and not cells[0].isascii():
                    advice = (
                        "The file is not UTF-8, and was read as cp1252. If that garbled the cell, "
                        'set `encoding`, such as encoding = "mac_roman" for a file from Excel on a '
                        f"Mac. If it reads as it should: {advice}"
                    )
                return f"{problem} {advice}"
        return ""

    def counter(self, word: str, taken: tuple[int, ...]) -> int | None:
        found = [
            i for i in self.of("count", word) if i not in taken and len(set(self.sample[i])) > 1
        ]
        return min(found, key=lambda index: len(self.names[index]), default=None)

    def within_hour(self, date: tuple[int, ...], hour: int) -> int | None:
        """The column of minutes, or of intervals numbered within each hour.

        Names alone would also pick a daily minimum, or the quarter of the year.
        """
        for word, most in ("minute", 60), ("period", 12):
            if (index := self.counter(word, (*date, hour))) is not None:
                cells = self.sample[index]
                numbers = sorted({int(m[1]) for cell in cells if (m := PERIOD.fullmatch(cell))})
                even = len(set(np.diff(numbers))) == 1 and numbers[-1] <= most
                if even and _changes(cells) > _changes(self.sample[hour]):
                    return index
        return None

    def runs_daily(self, index: int) -> bool:
        """Whether a column counts up by one, as periods do, whatever its name."""
        numbers = [int(m[1]) for cell in self.sample[index][:24] if (m := PERIOD.fullmatch(cell))]
        return mostly((np.abs(np.diff(numbers)) == 1).tolist())

    def zone(self) -> int | None:
        """The column of each row's zone, by its name or by holding nothing but zones."""
        for index in self.kinds:
            name, cells = self.names[index], [cell for cell in self.sample[index] if cell]
            keyed = self.kinds[index] == "count" and re.search(r"(?i)id$|code$", name)
            if ZONE_WORD.search(name) and self.kinds[index] not in ("stamp", "date") and not keyed:
                return index
            offsets = "offset" in name.lower() and mostly(
                [fixed_offset(c) is not None for c in cells]
            )
            if offsets or mostly([cell != "ET" and zone_label(cell) == cell for cell in cells]):
                return index
        return None


def _time_of_day(columns: _Columns, date: tuple[int, ...], hold: bool) -> dict[str, int | None]:
    if clocks := columns.of("clock"):
        # A local date with a time in UTC would put the hours around midnight on the wrong day.
        zone = zone_label(columns.names[date[0]])
        same = [index for index in clocks if zone_label(columns.names[index]) == zone]
        return {"clock": columns.best(same or clocks, "time_column")}
    hour, period = columns.counter("hour", date), columns.counter("period", date)
    if hour is not None and (part := columns.within_hour(date, hour)) is not None:
        return {"period": hour, "part": part}
    if hour is not None and period is not None and len(set(columns.sample[period])) < 24:
        period = None  # a tariff period, or the like
    unnamed = [i for i in columns.of("count") if i not in date and columns.runs_daily(i)]
    for index in period, hour, columns.counter("clock", date), *unnamed[:1]:
        if index is not None and not columns.one_row_each(date):
            return {"period": index}
    if hold:
        return {}
    advice = (
        columns.unread()
        or f"{HOLD} If a column tells the time, set `time_column` or `period_column`."
    )
    if len(columns.names) > FEWEST_PERIODS:
        advice = f"{DAY_ROWS} {advice}"
    raise InputError(
        f"{columns.table.grid.source}: {columns.names[date[0]]!r} holds dates, but no column "
        f"gives the time of day. {advice}"
    )


def _no_dates(columns: _Columns, named: int | None) -> InputError:
    first = [cells[0] for cells in columns.sample[:4]]
    advice = columns.unread(named) or (
        f"The row begins {first}. If a column does, set `time_column` or `date_column`. For a file "
        'without stamps, set the first time and the step, as in start = "2023-01-01 00:00" and '
        'step_minutes = 60. For years alone, set time_format = "%Y".'
    )
    return InputError(f"{columns.table.place(0)}: no column is seen to hold dates. {advice}")


def _roles(columns: _Columns, spec: SeriesSpec) -> TimeColumns:
    table = columns.table
    date, time, period = (
        None if (name := getattr(spec, setting)) is None else table.find(name, setting)
        for setting in ("date_column", "time_column", "period_column")
    )
    zone = columns.zone()
    kind = None if time is None else column_kind("time", columns.sample[time])
    if time is not None and not kind and is_serial(columns.sample[time]):
        kind = "stamp"
    if time is not None and kind == "stamp" and date is None:
        return TimeColumns((time,), zone=zone)
    if time is not None and kind == "date" and date is None:
        date, time = time, None
    if date is None and time is None and period is None and (stamps := columns.of("stamp")):
        return TimeColumns((columns.best(stamps, "time_column"),), zone=zone)
    named = time if date is None else date
    undated = not (columns.of("date") or columns.calendar()) or named is not None
    if undated and (months := columns.months(named)):
        if spec.hold:
            return TimeColumns(months, monthly=True)
        if columns.one_row_each(months):
            raise InputError(f"{table.place(0)}: the rows are months, with no day. {HOLD}")
    if date is None and (dates := columns.of("date")):
        date = columns.best(dates, "date_column")
    if (days := columns.calendar() if date is None else (date,)) is None:
        if not (dates := columns.yearless("date")):
            raise _no_dates(columns, time)
        days = (dates[0],)
    if time is not None and kind != "count":
        return TimeColumns(days, clock=time, zone=zone)
    if (period := time if period is None else period) is not None:
        hourly = has_keyword(table.names[period], "hour")
        part = columns.within_hour(days, period) if hourly else None
        return TimeColumns(days, period=period, part=part, zone=zone)
    if date is not None and column_kind("time", columns.sample[date]) == "stamp":
        return TimeColumns(days, zone=zone)
    found = _time_of_day(columns, days, bool(spec.hold))
    return TimeColumns(days, found.get("clock"), found.get("period"), found.get("part"), zone)


def find_layout(table: DataTable, spec: SeriesSpec, values: list[int]) -> TimeColumns:
    """Find the time columns: by name where the settings give one, else by content."""
    if not table.sample:
        raise InputError(f"{table.grid.source} has no rows with a time and a value.")
    if spec.start is not None:
        return TimeColumns(())
    form = spec.time_format
    columns = _Columns(table, values, form)
    if form and not columns.formatted:
        raise InputError(
            f"{table.place(0)}: no column has the `time_format` {form!r}. The row begins "
            f"{[cells[0] for cells in columns.sample[:4]]}."
        )
    if form and not (spec.time_column or spec.date_column):
        rivals = set(columns.of(format_kind(form))) - set(columns.formatted)
        columns.kinds |= dict.fromkeys(rivals, "")
    layout = _roles(columns, spec)
    date = layout.date[0]
    if form and date in columns.formatted:
        yearless = not has_year(form)
    else:
        found = columns.yearless("stamp") + columns.yearless("date")
        yearless = not layout.monthly and (len(layout.date) == 2 or date in found)
    if yearless and spec.year is None:
        shown = ", ".join(table.sample[index][0] for index in layout.columns)
        raise InputError(
            f"{table.place(0)}: {shown!r} has no year. Set `year` to that of the first row, "
            "such as year = 2023."
            + (' If it is a month and a year, set time_format = "%b-%y".' if spec.hold else "")
        )
    timed = [index for kind in ("stamp", "date", "clock") for index in columns.of(kind)]
    others = tuple(index for index in timed if index not in layout.columns)
    return replace(layout, yearless=yearless, formatted=columns.formatted, others=others)
