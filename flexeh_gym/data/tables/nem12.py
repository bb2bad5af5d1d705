"""NEM12, the interval meter format of Australia's market.

A record 200 opens a meter's stream, each 300 holds one of its days, and a 400 gives the quality
of a part of that day.
"""

import datetime as dt
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR, MINUTE
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.spelling.dates import read_dates
from flexeh_gym.data.spelling.numbers import NumberReader, is_number
from flexeh_gym.data.spelling.units import units_in
from flexeh_gym.data.spelling.zones import find_zone, offset_text, standard_offset
from flexeh_gym.data.tables.grid import CellGrid
from flexeh_gym.data.tables.header import DataTable, build_table
from flexeh_gym.errors import InputError, unknown

_QUALITY = re.compile(r"[AEFNSV]\d{0,2}")
# The National Electricity Market keeps this offset all year, in every state that it covers.
MARKET_OFFSET = 10 * HOUR
_OUTSIDE_THE_MARKET = re.compile("Australia/(Perth|West|Eucla|Darwin|North)")


class _Day(NamedTuple):
    updated: float
    row: int
    meter: str
    stream: str
    unit: str
    date: int
    values: np.ndarray
    quality: np.ndarray


def is_nem12(grid: CellGrid) -> bool:
    """Whether the grid opens as NEM12. Some portals leave out the record 100."""
    opening = ["".join(row[:2]).upper().replace(".0", "") for row in grid.head[:9]]
    if "100NEM13" in opening:
        raise InputError(f"{grid.source} is NEM13, which has no intervals. Ask for NEM12.")
    return "100NEM12" in opening or bool(re.match(r"200\w{10} 300\d{8}\b", " ".join(opening)))


def _days(grid: CellGrid, spec: SeriesSpec) -> Iterator[_Day]:
    numbers = NumberReader(spec.decimal, spec.missing or [], grid.separator)
    stream, quality = [""] * 9, np.array([])
    for index, row in enumerate(grid.rows(range(len(grid)))):
        row, where = [cell.removesuffix(".0") for cell in row] + [""] * 9, grid.place(index)
        if row[0] == "200":
            stream, quality = row, np.array([])
        elif row[0] == "300":
            count = next((i for i, cell in enumerate(row[2:]) if _QUALITY.fullmatch(cell)), 0)
            if not count or stream[8] != f"{DAY / MINUTE / count:g}":
                raise InputError(
                    f"{where}: {count} values stand before a quality flag, which is no day of the "
                    f"{stream[8] or 'unknown'} minutes that the record 200 above gives."
                )
            values, _ = numbers.read(np.array(row[2 : 2 + count], object), lambda _: where)  # noqa: B023
            (date,) = read_dates([row[1]], "ymd", lambda _: where)  # noqa: B023
            updated = float(row[count + 5].replace(",", ".")) if is_number(row[count + 5]) else 0
            quality = np.full(count, row[2 + count][0])
            yield _Day(updated, index, stream[1], stream[4], stream[7], date, values, quality)
        elif row[0] == "400":
            first, last = (int(cell) if cell.isdecimal() else 0 for cell in row[1:3])
            if not (0 < first <= last <= len(quality) and _QUALITY.fullmatch(row[3])):
                raise InputError(f"{where}: this record 400 fits no intervals of the day above.")
            quality[first - 1 : last] = row[3][0]


def _offset(spec: SeriesSpec, site_zone: dt.tzinfo | None, instant: int, source: str) -> int:
    """The UTC offset of the file's days. They all have 24 hours, so it is a standard time."""
    if spec.timezone is not None:
        return standard_offset(find_zone(spec.timezone), instant)
    if _OUTSIDE_THE_MARKET.fullmatch(str(site_zone)):
        raise InputError(
            f"{source} is NEM12, which usually keeps UTC+10, but {site_zone} lies outside the "
            f'National Electricity Market. Set timezone = "{site_zone}" for this series if the '
            'meter keeps local time, or timezone = "UTC+10" if it keeps market time.'
        )
    return MARKET_OFFSET


def read_nem12(grid: CellGrid, spec: SeriesSpec, site_zone: dt.tzinfo | None) -> DataTable:
    """The table of times, meters, and the streams that `spec` names by their suffix."""
    days = list(_days(grid, spec))
    streams = [name.strip().upper() for name in spec.columns + spec.subtracted]
    for stream in set(streams) - (known := {day.stream for day in days}):
        raise InputError(f"{grid.source}: {unknown('NEM12 stream', stream, sorted(known))}")
    days = sorted((day for day in days if day.stream in streams), key=lambda day: day[:2])
    if len(meters := sorted({day.meter for day in days})) > 1 and not spec.where:
        raise InputError(
            f"{grid.source} holds {len(meters)} sites. Pick one, as with "
            f'where = {{ NMI = "{meters[0]}" }}.'
        )
    count = math.lcm(*(len(day.values) for day in days))
    rows = {(day.meter, day.date): day.row for day in sorted(days, key=lambda day: day.date)}
    values = {key: np.full((len(streams), count), np.nan) for key in rows}
    units = {day.stream: day.unit for day in days}
    for stream, unit in units.items():
        if not (units_in(f"[{unit}]") or spec.unit or abs(spec.scale) != 1):
            raise InputError(
                f"{grid.source}: the stream {stream} has the unit {unit!r}, which is neither a "
                "power nor an energy. Choose another `column`, or set `unit` if the file is wrong."
            )
    versions: dict[object, float] = {}
    for day in days:
        own, kept = (next(iter(units_in(f"[{u}]")), None) for u in (day.unit, units[day.stream]))
        if (own and own.kind) != (kept and kept.kind):
            raise InputError(f"{grid.place(day.row)}: {day.stream} changes its kind of unit.")
        parts = count // len(day.values)
        factor = own.factor / kept.factor / parts ** (own.kind == "energy") if own and kept else 1
        new = np.repeat(np.where(day.quality == "N", np.nan, day.values) * factor, parts)
        old = values[day.meter, day.date][streams.index(day.stream)]
        if versions.get(key := day[2:4] + day[5:6]) == day.updated and (abs(new - old) > 0).any():
            raise InputError(f"{grid.place(day.row)}: this day comes twice, with other values.")
        versions[key], old[:] = day.updated, np.where(np.isnan(new), old, new)
    starts = np.array([date for _, date in rows])[:, None] * DAY + np.arange(0, DAY, DAY // count)
    offset = offset_text(_offset(spec, site_zone, int(starts.max()), grid.source))
    stamps = np.char.add(np.datetime_as_string(starts.ravel().astype("datetime64[s]")), offset)
    columns = [
        stamps,
        np.repeat([meter for meter, _ in rows], count),
        *np.hstack([*values.values()]),
    ]
    stated = ["start", "NMI", *(f"{stream} [{units[stream]}]" for stream in streams)]
    lines = np.repeat(grid.lines[list(rows.values())], count)
    table = build_table(grid, ["start", "NMI", *streams], stated, lines, columns, [])
    if made_up := sum(np.isin(day.quality, list("EFS")).sum() for day in days):
        table.grid.notes.append(f"{made_up:,} value(s) are flagged as estimates or substitutes.")
    if not {"900", "900.0"} & set(grid.column(0)):
        table.grid.notes.append("The closing record 900 is absent, so the file may be cut short.")
    table.grid.notes.append(f"Its days are read in UTC{offset} all year; `timezone` sets another.")
    if spec.stamps:
        table.grid.notes.append("NEM12 lists each day's intervals, so `stamps` is not used.")
    return table
