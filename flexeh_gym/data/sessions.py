"""Reading a flexible load's sessions from a file or a DataFrame, and checking them row by row."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexeh_gym.data.limits import DAY, SESSIONS
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.spelling.formats import in_iso
from flexeh_gym.data.spelling.numbers import NumberReader
from flexeh_gym.data.spelling.stamps import is_stamp, read_stamps
from flexeh_gym.data.spelling.units import units_in
from flexeh_gym.data.spelling.zones import abbreviations, find_zone, fixed_offset
from flexeh_gym.data.tables.header import DataTable, filtered, find_table
from flexeh_gym.data.tables.opening import from_one_sheet, open_grids
from flexeh_gym.errors import InputError

TIMES, ENERGY = ("arrive", "depart"), "energy_mwh"
# The reader's settings that mean something for a file of sessions.
SETTINGS = (
    *("file", "column", "unit", "scale", "sheet", "where", "timezone", "time_format"),
    *("date_order", "decimal", "encoding", "separator", "missing"),
)
Place = Callable[[int], str]
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal):?", re.IGNORECASE)
# A spreadsheet counts days from the end of 1899. These are the years 1982 to 2091.
_SERIAL, _SERIAL_OF_1970 = re.compile(r"[3-6]\d{4}([.,]\d+)?"), 25569


@dataclass(frozen=True, eq=False)
class SessionRows:
    """Sessions as their source states them.

    Attributes:
        times: The arrivals and the departures as two rows, in seconds since 1970 on their clock.
        offsets: The seconds by which that clock is ahead of UTC, or NaN where none is stated.
        place: Names a session's row, for messages.
        zone: The zone of the times that state no offset, if it is not the task's.
    """

    times: np.ndarray
    offsets: np.ndarray
    energy_mwh: np.ndarray
    place: Place
    zone: dt.tzinfo | None = None

    def __post_init__(self) -> None:
        for name, values in zip((*TIMES, ENERGY), (*self.times, self.energy_mwh), strict=True):
            if not (given := np.isfinite(values)).all():
                raise InputError(f"{self.place(int(given.argmin()))} has no valid {name}.")
        if (negative := self.energy_mwh < 0).any():
            raise InputError(f"{self.place(int(negative.argmax()))}: {ENERGY} is below 0.")


def _offset(label: str, zone: dt.tzinfo | None, near: float) -> float | None:
    """The offset that a stamp's label stands for: NaN for no label, and None for an unknown one."""
    if not label:
        return np.nan
    if (fixed := fixed_offset(label)) is not None:
        return fixed
    return None if zone is None else abbreviations(zone, int(near)).get(label)


def _times(
    cells: np.ndarray, order: str | None, place: Place, zone: dt.tzinfo | None
) -> tuple[np.ndarray, np.ndarray]:
    """The `times` and `offsets` of the arrivals' texts, followed by the departures'."""
    count = len(cells) // 2
    if all(map(_SERIAL.fullmatch, cells)):
        days = np.array([float(cell.replace(",", ".")) for cell in cells]) - _SERIAL_OF_1970
        return (days * DAY).round().reshape(2, count), np.full((2, count), np.nan)
    # Both columns are read together, since either may show the order of day and month.
    stamps = read_stamps(cells, order, lambda index: place(index % count))
    times = stamps.days * DAY + stamps.seconds
    if (unread := np.isnan(times)).any():
        index = int(unread.argmax())
        raise InputError(
            f"{place(index % count)}: {TIMES[index // count]} must be a date with a time of day, "
            f"such as 2024-01-31 18:30, not {cells[index][:40]!r}."
        )
    offsets = np.full(len(times), np.nan)
    for label in set(stamps.zones):
        rows = stamps.zones == label
        if (offset := _offset(label, zone, times[rows.argmax()])) is None:
            raise InputError(
                f"{place(int(rows.argmax()) % count)}: the zone {label} is not known. Set "
                "`timezone` to the zone that has this abbreviation."
            )
        offsets[rows] = offset
    return times.reshape(2, count), offsets.reshape(2, count)


def _mwh_per_unit(table: DataTable, column: int, stated: str | None) -> float:
    """The factor to MWh, from a `stated` unit or else from the column's name."""
    text = stated or table.long_names[column]
    units = units_in(f"[{text}]" if stated else text)
    if len(units) != 1 or units[0].kind != "energy":
        raise InputError(
            f'{table.grid.source}: {text!r} names no unit of energy. Set one, such as unit = "kWh".'
        )
    return units[0].factor


def _check_count(count: int, source: str) -> None:
    if count > SESSIONS:
        raise InputError(
            f"{source} has {count:,} sessions for one load, over the limit of {SESSIONS:,}. Pick "
            "one charging point's rows, or cut the data."
        )


def _without_total(table: DataTable) -> DataTable:
    """`table` without a last row that sums up the others."""
    (last,) = table.grid.rows(table.rows[-1:])
    if any(map(_TOTAL.fullmatch, last)) and not any(map(is_stamp, last)):
        return replace(table, rows=table.rows[:-1])
    return table


def _table_rows(table: DataTable, spec: SeriesSpec, zone: dt.tzinfo | None) -> SessionRows:
    cells = np.concatenate([table.cells(table.find(key, "column")) for key in TIMES])
    if spec.time_format:
        cells = np.array([in_iso(cell, spec.time_format) or cell for cell in cells], object)
    times = _times(cells, spec.date_order, table.place, zone)
    column = table.find(spec.columns[0], "column")
    reader = NumberReader(spec.decimal, spec.missing, table.grid.separator)
    numbers, texts = table.typed(column, "float64")
    energy, unit = reader.read(texts, table.place, numbers)
    factor = spec.scale * _mwh_per_unit(table, column, spec.unit or unit)
    return SessionRows(*times, energy * factor, table.place)


class SessionFiles:
    """Reads sessions from files under `root`, and opens each once for all the loads in it."""

    def __init__(self, root: Path, timezone: str | None) -> None:
        self._root, self._zone = root, None if timezone is None else find_zone(timezone)
        self._tables: dict[tuple, DataTable] = {}

    def _table(self, file: str, spec: SeriesSpec) -> DataTable:
        key = file, spec.column, spec.sheet, spec.encoding, spec.separator, spec.timezone is None
        if key not in self._tables:
            grids = open_grids(file, spec, self._root)
            table = from_one_sheet(grids, partial(find_table, column=spec.columns[0]))
            self._tables[key] = _without_total(table)
        return filtered(self._tables[key], spec.where)

    def read(self, spec: SeriesSpec) -> SessionRows:
        """The sessions in the files of `spec`, whose `column` holds the energy."""
        if not isinstance(spec.column, str):
            raise InputError("The energy of sessions is one `column`.")
        own = None if spec.timezone is None else find_zone(spec.timezone)
        tables = [self._table(file, spec) for file in spec.files]
        firsts = np.cumsum([0, *(len(table.rows) for table in tables)])
        _check_count(firsts[-1], ", ".join(spec.files))
        parts = [_table_rows(table, spec, own or self._zone) for table in tables]

        def place(index: int) -> str:
            k = int(np.searchsorted(firsts, index, "right")) - 1
            return tables[k].place(index - firsts[k])

        times, offsets, energy = (
            np.concatenate([getattr(part, key) for part in parts], axis=-1)
            for key in ("times", "offsets", ENERGY)
        )
        return SessionRows(times, offsets, energy, place, own)


def frame_sessions(frame: Any, where: str, zone: dt.tzinfo | None) -> SessionRows:
    """The sessions in a DataFrame with the columns `arrive`, `depart` and `energy_mwh`."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{where} must be a DataFrame, not {type(frame).__name__}.")
    _check_count(len(frame), where)
    for name in *TIMES, ENERGY:
        if list(frame.columns).count(name) != 1:
            raise InputError(f"{where} needs one column {name}, but has {list(frame.columns)}.")

    def place(index: int) -> str:
        return f"{where}, row {frame.index[index]}"

    energy = pd.to_numeric(frame[ENERGY], errors="coerce").to_numpy(float, na_value=np.nan)
    columns = [frame[name] for name in TIMES]
    if not all(map(pd.api.types.is_datetime64_any_dtype, columns)):
        cells = np.array([str(cell).strip() for column in columns for cell in column], object)
        return SessionRows(*_times(cells, None, place, zone), energy, place)
    times, offsets = np.full((2, 2, len(frame)), np.nan)
    for k, column in enumerate(columns):
        clock = column.dt.tz_localize(None)
        times[k] = (clock - pd.Timestamp(0)).dt.total_seconds()
        if column.dt.tz is not None:
            offsets[k] = (clock - column.dt.tz_convert(None)).dt.total_seconds()
    return SessionRows(times, offsets, energy, place)
