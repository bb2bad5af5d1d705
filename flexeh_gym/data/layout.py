"""Deciding which columns of a table tell the time."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flexeh_gym.data.dates import month_number
from flexeh_gym.data.grid import folded
from flexeh_gym.data.limits import DAY
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.stamps import clock_seconds, split_stamps
from flexeh_gym.data.table import Table
from flexeh_gym.data.zones import fixed_offset, zone_label
from flexeh_gym.errors import InputError

_WORDS = {
    "start": "start starting begin beginning beginn from von ab debut début desde inicio van fra",
    "end": "end ending ended ends ende to until bis fin hasta tot til he hourending",
    "issue": "publish published publication created creation updated update issue issued modified "
    "lastchanged run revision retrieved exported",
    "time": "time timestamp datetime date datum zeit zeitstempel epoch unix ts t tid tijd fecha "
    "data utc start day tag",
    "year": "year yr yyyy jahr année annee año ano anno jaar år rok",
    "month": "month mo mm monat mois mes mês mese maand måned",
    "day": "day dy dd tag jour día dia giorno dag",
    "hour": "hour hours hr hh he h hourending stunde heure hora ora uur godzina hodina tunti timme",
    "minute": "minute minutes min mi minuto minuut",
    "period": "period periode période periodo período sp interval intervall quarter qh slot block "
    "position isp ptu mtu step viertelstunde",
    "clock": "time uhrzeit zeit tid tijd hhmm",
    "zone": "timezone tz zeitzone offset",
}
_KINDS = {kind: set(words.split()) for kind, words in _WORDS.items()}
PERIOD = re.compile(r"(?:[A-Za-z]{1,8} ?)?(\d{1,4})(?:\.0+)? ?[*A-Za-z]?")
_SERIAL = re.compile(
    r"[2-7]\d{4}(?:[.,]\d+(?:e0)?)?|\d{9,10}(?:\.\d+)?|\d{12,13}|\d{15,16}|\d{18,19}"
)
_FRACTION = re.compile(r"[01]|0[.,]\d+(?:e0)?")
_MOSTLY = 0.7
# So many rows at the start of a sample follow each other in the file.
_ADJACENT = 48


@dataclass(frozen=True)
class Layout:
    """The columns that tell the time, by index.

    Attributes:
        date: One column of dates or whole stamps, or those of year, month and day.
        clock: The time of day, where it has a column of its own.
        period: The number of the hour or period in the day.
        part: Minutes, or the number of the interval within the hour.
        zone: Each row's zone.
    """

    date: tuple[int, ...]
    clock: int | None = None
    period: int | None = None
    part: int | None = None
    zone: int | None = None

    @property
    def columns(self) -> list[int]:
        """All but the zone."""
        return [i for i in (*self.date, self.clock, self.period, self.part) if i is not None]


def says(name: str, kind: str) -> bool:
    """Whether a column's name holds a word of this kind, such as "end"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    text = folded(spaced).replace("time zone", "timezone")
    words = set(re.findall(r"[^\W\d_]+", text))
    # As in INTERVALENDTIME or Endzeit.
    glued = kind in ("start", "end") and re.search(rf"{kind}(time|date|zeit)|interval{kind}", text)
    return bool(glued or words & _KINDS[kind])


def marks_end(name: str) -> bool:
    """Whether a column's name says that its stamps end their intervals."""
    return says(name, "end") and not says(name, "start")


def _mostly(flags: list[bool]) -> bool:
    return bool(flags) and sum(flags) >= _MOSTLY * len(flags)


def is_serial(cells: list[str]) -> bool:
    """Whether the cells may be spreadsheet days, or seconds or finer since 1970."""
    cells = [cell for cell in cells if cell]
    dated = [
        bool(date) and date + clock == cell
        for cell, (date, clock, _, _) in zip(cells, split_stamps(cells), strict=True)
    ]
    return _mostly([bool(_SERIAL.fullmatch(cell)) for cell in cells]) and not _mostly(dated)


def is_fraction(cells: list[str]) -> bool:
    """Whether the cells are times as spreadsheets hold them: fractions of a day."""
    return _mostly([bool(_FRACTION.fullmatch(cell)) for cell in cells]) and len(set(cells)) > 3


def _creeps(cells: list[str]) -> bool:
    """Whether serial numbers lie as close as times do. A load of 45,000 MW looks like a date."""
    numbers = np.sort([float(cell.replace(",", ".")) for cell in cells if _SERIAL.fullmatch(cell)])
    return bool(numbers[0] > 1e5 or (np.diff(numbers) <= 1).sum() >= 0.3 * len(numbers))


def _changes(cells: list[str]) -> int:
    return sum(a != b for a, b in pairwise(cells[:_ADJACENT]))


def _kind(name: str, cells: list[str]) -> str:
    """What a column holds: "stamp", "date", "clock", "count" or ""."""
    cells = [cell for cell in cells if cell]
    parts = split_stamps(cells)
    if is_serial(cells):
        whole = all(len(cell) == 5 for cell in cells)
        if not (says(name, "time") and _creeps(cells)):
            return ""
        return "date" if whole else "stamp"
    if _mostly([bool(part[0]) for part in parts]):
        times = {clock_seconds(clock) if clock else 0 for date, clock, _, _ in parts if date}
        return "stamp" if len(times) > 1 else "date"
    timed = says(name, "clock") or says(name, "hour")
    if _mostly([":" in clock or "M" in clock.upper() or span for _, clock, _, span in parts]):
        return "clock"
    if _mostly([bool(PERIOD.fullmatch(cell)) for cell in cells]):
        return "count"
    dotted = _mostly([bool(part[1]) for part in parts])
    return "clock" if timed and (dotted or is_fraction(cells)) else ""


class _Columns:
    """A table's columns other than the values, by what a sample of them holds."""

    def __init__(self, table: Table, values: list[int]) -> None:
        self.table, self.names, self.sample = table, table.names, table.sample()
        self.kinds = {
            index: _kind(self.names[index], cells)
            for index, cells in enumerate(self.sample)
            if index not in values and not says(self.names[index], "issue")
        }

        dated = [index for index, kind in self.kinds.items() if kind in ("date", "stamp")]
        serials = [index for index in dated if is_serial(self.sample[index])]
        if len(serials) < len(dated) or self.calendar():
            self.kinds |= dict.fromkeys(serials, "")

    def of(self, kind: str, word: str | None = None) -> list[int]:
        found = [index for index, each in self.kinds.items() if each == kind]
        return [index for index in found if word is None or says(self.names[index], word)]

    def _rank(self, index: int) -> tuple[bool, ...]:
        name, parts = self.table.labels[index], split_stamps(self.sample[index])
        labels = [zone for _, _, zone, _ in parts if zone] or [zone_label(name)]
        absolute = fixed_offset(labels[0]) is not None
        ranges = any(part[3] for part in parts)
        return absolute, not marks_end(name), ranges or says(name, "start"), bool(labels[0])

    def _agree(self, first: int, second: int) -> bool:
        """Whether two columns tell the same time, in whatever spelling and stated zone."""
        times = []
        for index in first, second:
            label = zone_label(self.table.labels[index])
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
            return times[0] == times[1]
        return _mostly([a == b for a, b in zip(*times, strict=True)])

    def best(self, found: list[int], setting: str) -> int:
        """Of several columns of a kind, the one that leaves least to assume."""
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
        """The columns of year, month and day."""
        months = [
            index
            for index in self.kinds
            if says(self.names[index], "month")
            and _mostly([cell.isdigit() or bool(month_number(cell)) for cell in self.sample[index]])
        ]
        years = self.of("count", "year")
        days = [i for i in self.of("count", "day") if i not in (*months, *years)]
        # Not the day of the week or of the year, nor a day-ahead series.
        days.sort(key=lambda index: len(self.names[index]))
        return (years[0], months[0], days[0]) if years and months and days else None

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
        return _mostly((np.abs(np.diff(numbers)) == 1).tolist())

    def zone(self) -> int | None:
        named = [index for index in self.kinds if says(self.names[index], "zone")]
        for index in named:
            cells = self.sample[index]
            if _mostly([bool(zone_label(c)) or fixed_offset(c) is not None for c in cells]):
                return index
        return None


def _time_of_day(columns: _Columns, date: tuple[int, ...]) -> dict[str, int | None]:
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
        if index is not None:
            return {"period": index}
    raise InputError(
        f"{columns.table.grid.source}: {columns.names[date[0]]!r} holds dates, but no column "
        "gives the time of day. Set `time_column` or `period_column`."
    )


def find_layout(table: Table, spec: SeriesSpec, values: list[int]) -> Layout:
    """The time columns that the settings name, and the rest by their content."""
    columns = _Columns(table, values)
    if not columns.sample:
        raise InputError(f"{table.grid.source} has no rows with a time and a value.")
    date, time, period = (
        None if (name := getattr(spec, setting)) is None else table.find(name, setting)
        for setting in ("date_column", "time_column", "period_column")
    )
    zone = columns.zone()
    kind = None if time is None else _kind("time", columns.sample[time])
    if time is not None and not kind and is_serial(columns.sample[time]):
        kind = "stamp"
    if time is not None and kind == "stamp" and date is None:
        return Layout((time,), zone=zone)
    if time is not None and kind == "date" and date is None:
        date, time = time, None
    if date is None and time is None and period is None and (stamps := columns.of("stamp")):
        return Layout((columns.best(stamps, "time_column"),), zone=zone)
    if date is None and (dates := columns.of("date")):
        date = columns.best(dates, "date_column")
    if (days := columns.calendar() if date is None else (date,)) is None:
        first = [cells[0] for cells in columns.sample[:4]]
        raise InputError(
            f"{table.place(0)}: no column holds dates with a year, or time stamps such as "
            f"2024-01-31 13:00; the row begins {first}. Set `time_column` or `date_column`."
        )
    if time is not None and kind != "count":
        return Layout(days, clock=time, zone=zone)
    if (period := time if period is None else period) is not None:
        hourly = says(table.names[period], "hour")
        part = columns.within_hour(days, period) if hourly else None
        return Layout(days, period=period, part=part, zone=zone)
    if date is not None and _kind("time", columns.sample[date]) == "stamp":
        return Layout(days, zone=zone)
    found = _time_of_day(columns, days)
    return Layout(days, found.get("clock"), found.get("period"), found.get("part"), zone)
