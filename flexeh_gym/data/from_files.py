"""Reading dated series from CSV, workbook and Parquet files."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym.data.days import check_step, cut_days
from flexeh_gym.data.kinds import SeriesKind
from flexeh_gym.data.limits import HOUR, LONGEST_CLOSURE, LONGEST_GAP
from flexeh_gym.data.results import DatedDays
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.spelling.numbers import is_number
from flexeh_gym.data.spelling.stamps import is_stamp
from flexeh_gym.data.spelling.zones import find_zone
from flexeh_gym.data.tables.day_rows import TIME_OF_DAY, read_day_rows
from flexeh_gym.data.tables.grid import CellGrid
from flexeh_gym.data.tables.header import DataTable, filtered, find_table
from flexeh_gym.data.tables.nem12 import is_nem12, read_nem12
from flexeh_gym.data.tables.opening import from_one_sheet, open_grids
from flexeh_gym.data.timed.calendar import LOCAL_DATES, SUMMER_TIME
from flexeh_gym.data.timed.holds import held
from flexeh_gym.data.timed.intervals import Intervals, Reading, joined, without_duplicates
from flexeh_gym.data.timed.meters import rates
from flexeh_gym.data.timed.stated_time import notes_in_columns
from flexeh_gym.data.timed.time_columns import find_layout
from flexeh_gym.data.timed.to_utc import Clock
from flexeh_gym.data.timed.values import FilePart, read_part, value_columns
from flexeh_gym.data.timed.wall_clock import TimeAxis, read_axis
from flexeh_gym.errors import InputError


def _table(spec: SeriesSpec, zone: dt.tzinfo | None, grid: CellGrid) -> DataTable:
    if is_nem12(grid):
        return read_nem12(grid, spec, zone)
    return read_day_rows(grid) if spec.day_rows else find_table(grid, spec.columns[0])


class _Files:
    """Reads each file, and each file's stamps, once for all the series in it."""

    def __init__(self, root: str | Path, zone: dt.tzinfo | None) -> None:
        self._root, self.zone = root, zone
        self._grids: dict[Any, list[CellGrid]] = {}
        self._axes: dict[Any, TimeAxis] = {}

    def part(self, series: SeriesKind, spec: SeriesSpec, file: str) -> FilePart:
        opened = (file, spec.sheet, spec.encoding, spec.separator, spec.timezone is None)
        if opened not in self._grids:
            self._grids[opened] = open_grids(file, spec, self._root)
        grids = self._grids[opened]
        table = from_one_sheet(grids, partial(_table, spec, self.zone))
        if spec.stamps and any(map(is_nem12, grids)):
            spec = spec.model_copy(update={"stamps": None})
        if spec.day_rows:
            spec = spec.model_copy(update={"time_column": TIME_OF_DAY})
        table = filtered(table, spec.where)
        columns = value_columns(table, spec)
        layout = find_layout(table, spec, columns)
        settings = spec.date_order, spec.time_format, spec.year, spec.hold, spec.start and series
        said = tuple(notes_in_columns(table, columns))
        timed = (table.grid, table.rows.tobytes(), *table.long_names, layout, settings, said)
        if timed not in self._axes:
            self._axes[timed] = read_axis(table, layout, spec, columns)
        own = None if spec.timezone is None else find_zone(spec.timezone)
        clock = Clock(own, self.zone, spec.stamps, spec.skipped_hour == "drop", bool(spec.hold))
        return read_part(series, spec, table, layout, self._axes[timed], clock)


def _conflict(spec: SeriesSpec, parts: list[FilePart], first: int, second: int) -> str:
    """Build the error message for two rows with one time and different values."""
    found = []
    for index in first, second:
        for part in parts:
            if index < len(part.table.rows):
                found.append((part, index, part.table.grid.rows([part.table.rows[index]])[0]))
                break
            index -= len(part.table.rows)
    (part, index, cells), (other, other_index, other_cells) = found
    advice = (
        "Remove one. If the clock went back here, set `timezone`; if the file holds several "
        "series, pick one with `where`; if another column tells the time, set `time_column`."
    )
    if spec.year:
        advice = "With `year` each day may come once. Remove a simulation's design days, if any."
    if part is other:
        differing = [
            column
            for column, (cell, rival) in enumerate(zip(cells, other_cells, strict=True))
            if cell != rival and cell and column not in part.used and not is_stamp(cell)
        ]
        if named := [column for column in differing if not is_number(cells[column])]:
            key, value = part.table.names[named[0]], cells[named[0]]
            labels = list(dict.fromkeys(part.table.cells(named[0])))
            advice = (
                f'Pick one series, as with where = {{ "{key}" = "{value}" }}, or add up registers '
                f"such as day and night with a list of them. {key!r} holds "
                f"{', '.join(map(repr, labels[:8]))}{' and more' if len(labels) > 8 else ''}."
            )
    return (
        f"{part.table.place(index)} and {other.table.place(other_index)} give different values "
        f"for the same time: {part.intervals.value[index]:g} and "
        f"{other.intervals.value[other_index]:g}. {advice}"
    )


def _reading(series: SeriesKind, spec: SeriesSpec, files: _Files) -> Reading:
    name = series.name
    if not spec.columns:
        raise InputError(
            f"{name} needs a `column`, or day_rows = true, to be read as a dated series."
        )
    if spec.cumulative and series.kind != "power" and not series.loose:
        raise InputError(f"{name} is no power, so it cannot be `cumulative`.")
    parts = [files.part(series, spec, file) for file in spec.files]
    offsets = [part.offset for part in parts if part.offset is not None]
    if 0 < len(offsets) < len(parts):
        raise InputError(f"Only some files of {name} state their zone. Set `timezone`.")
    rows = joined([part.intervals for part in parts])
    once = partial(
        without_duplicates,
        unordered=np.concatenate([part.unordered for part in parts]),
        conflict=partial(_conflict, spec, parts),
    )
    intervals, notes = once(rows)
    if files.zone is None and len(set(offsets)) > 1 and np.ptp(offsets) <= HOUR:
        notes.append(SUMMER_TIME)
    dated = all(part.dated for part in parts)
    if spec.cumulative:
        times, power = intervals.start, np.zeros(len(intervals.start) - 1)
        for readings in zip(*(part.readings for part in parts), strict=True):
            meter, _ = once(replace(rows, value=np.concatenate(readings)))
            rate, found = rates(times, meter.value, bool(spec.hold))
            power, notes = power + rate, notes + found
        intervals = Intervals(times[:-1], np.diff(times), power)
    elif spec.hold:
        offset, where = min(offsets, default=0), ", ".join(spec.files)
        zone = None
        if all(LOCAL_DATES in part.notes for part in parts):
            zone = files.zone if spec.timezone is None else find_zone(spec.timezone)
        intervals, note = held(intervals, offset, dated, parts[0].marks, where, zone)
        notes.append(note)
    values, (low, high) = intervals.value, spec.bounds
    if len(under := values[values < low]):
        notes.append(f"{len(under):,} value(s), down to {under.min():.4g}, were raised to {low:g}.")
    if len(over := values[values > high]):
        notes.append(f"{len(over):,} value(s), up to {over.max():g}, were lowered to {high:g}.")
    intervals = replace(intervals, value=values.clip(low, high))
    series.check_range(intervals.value, ", ".join(spec.files))
    formula = " - ".join([" + ".join(spec.columns), *spec.subtracted])
    return Reading(
        intervals,
        f"{', '.join(part.table.grid.source for part in parts)}: {formula}",
        ", ".join(dict.fromkeys(part.unit for part in parts)),
        min(offsets, default=None),
        [note for part in parts for note in part.notes] + notes,
        bool(spec.hold),
        LONGEST_CLOSURE if dated else LONGEST_GAP,
    )


def read_dated(
    specs: Mapping[str, SeriesSpec],
    root: str | Path,
    timezone: str | None = None,
    step_minutes: int = 15,
    *,
    strict: bool = False,
) -> DatedDays:
    """Read dated series from files, and return the days that all of them cover.

    Args:
        specs: Where each series is. Its name decides its kind: see `series_kind`.
        root: The folder that paths are relative to.
        timezone: The zone of stamps that state none, and of the day boundary.
        step_minutes: The length of a period.
        strict: Whether a series that is a factor by its name stays one, even if its file states a
            unit of power.
    """
    check_step(step_minutes)
    zone = None if timezone is None else find_zone(timezone)
    files = _Files(root, zone)
    readings = {n: _reading(SeriesKind.named(n, strict), spec, files) for n, spec in specs.items()}
    return cut_days(readings, zone, step_minutes)
