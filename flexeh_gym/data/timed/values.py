"""Reading one series' values and unit from one table."""

import re
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from flexeh_gym.data.kinds import SeriesKind
from flexeh_gym.data.limits import DAY, HOUR
from flexeh_gym.data.spec import HOLD, SeriesSpec
from flexeh_gym.data.spelling.numbers import NumberReader, is_number
from flexeh_gym.data.spelling.units import POWERS, DataUnit, units_in
from flexeh_gym.data.spelling.words import SUMMARY, folded, has_keyword
from flexeh_gym.data.tables.header import DataTable
from flexeh_gym.data.tables.statements import notes_about
from flexeh_gym.data.timed.conversion import cell_units, check_percent, choose_unit, factor_of
from flexeh_gym.data.timed.holds import logged_rows
from flexeh_gym.data.timed.intervals import Intervals
from flexeh_gym.data.timed.meters import detect_meter
from flexeh_gym.data.timed.registers import are_registers, pivot_registers, with_zeros
from flexeh_gym.data.timed.step_lengths import commonest
from flexeh_gym.data.timed.time_columns import TimeColumns
from flexeh_gym.data.timed.to_utc import Clock, place_rows
from flexeh_gym.data.timed.wall_clock import TimeAxis
from flexeh_gym.errors import InputError


@dataclass(frozen=True, eq=False)
class FilePart:
    """The part of a series that one file holds. `table` has one row for each interval.

    For a meter that counts up, `intervals` are the instants of its readings, and `readings` has
    those of each column, in MWh. With `hold` they are instants too: `dated` says that none has a
    time of day, and `marks` which end of its hold each one is.
    """

    table: DataTable
    intervals: Intervals
    readings: list[np.ndarray]
    unordered: np.ndarray
    offset: int | None
    unit: str
    used: list[int]
    notes: list[str]
    dated: bool
    marks: str | None


def _timed_rows(
    table: DataTable, layout: TimeColumns, axis: TimeAxis, columns: list[int]
) -> np.ndarray:
    """The rows that have a time. Any other must be a comment, a total or a repeated header."""
    timed = np.flatnonzero(~np.isnan(axis.wall))
    if len(timed) == len(table.rows) or (len(timed) and not layout.columns):
        return timed
    if not layout.columns:
        raise InputError(f"{table.grid.source}: {table.names[columns[0]]!r} holds no numbers.")
    times = [table.cells(column) for column in layout.columns]
    values = [table.cells(column) for column in columns]
    first, name = table.cells(0), folded(table.names[columns[0]])
    others = np.flatnonzero(np.isnan(axis.wall))
    for index in others:
        text = " ".join(cells[index] for cells in times).strip()
        if first[index].startswith("#") or SUMMARY.search(f"{first[index]} {text}"):
            continue
        footer = len(timed) and index > timed[-1] and not re.search(r"\d", times[0][index])
        if not footer and any(is_number(cells[index]) for cells in values):
            raise InputError(
                f"{table.place(index)}: {text!r} is not a time such as 2024-01-31 13:00. Correct "
                "it, or set `time_format` to its form, or `time_column` if another tells the time."
            )
    for index in others[:200]:
        row = [folded(cell) for cell in table.grid.rows([table.rows[index]])[0]]
        header = [folded(table.names[column]) for column in layout.columns]
        again = name in row or set(header) <= set(row)
        if again and len(timed) and timed[0] < index < timed[-1] and row[columns[0]] != name:
            raise InputError(
                f"{table.place(index)}: a second table with other columns starts here. Put each "
                "table in a file of its own, and list them under `file`."
            )
    if not len(timed):
        raise InputError(f"{table.grid.source} has no row with a time. Set `time_column`.")
    return timed


def _unit_cells(table: DataTable, column: int, numeric: list[str], price: bool) -> list[str]:
    """The units that a separate column of units gives for `column`."""
    found = {
        index: cell_units(table.names[index], table.cells(index))
        for index, cells in enumerate(table.sample)
        if index != column and cell_units(table.names[index], cells)
    }

    money = [
        found.pop(index) for index in list(found) if has_keyword(table.names[index], "currency")
    ]

    def is_for(index: int, name: str) -> bool:
        return bool(
            re.search(rf"(?<![a-z]){re.escape(folded(name))}(?![a-z])", folded(table.names[index]))
        )

    own = [index for index in found if is_for(index, table.names[column])]
    free = [index for index in found if not any(is_for(index, name) for name in numeric)]
    beside = [index for index in free if index == column + 1]
    return [found[index] for index in own or beside or free] + (money if price else [])


def _register_names(table: DataTable, spec: SeriesSpec) -> list[str]:
    """The cells that name what the rows measure, such as "Active Import (kWh)".

    They are in a column that `where` filters on, or in one that has the same text throughout.
    """
    picked = {table.find(name, "where") for name in spec.where}
    names: list[str] = []
    for index, cells in enumerate(table.sample):
        if index in picked:
            names += dict.fromkeys(table.cells(index))
        elif len(set(cells)) == 1 and cells[0].endswith((")", "]")):
            names.append(cells[0])
    return names


def _read_column(
    series: SeriesKind, spec: SeriesSpec, table: DataTable, layout: TimeColumns, column: int
) -> tuple[np.ndarray, DataUnit, list[str]]:
    label = table.names[column]
    where = f"{table.grid.source}, column {label!r}"
    rest = {index: cells for index, cells in enumerate(table.sample) if index not in layout.columns}
    numbers = NumberReader(
        spec.decimal, spec.missing, table.grid.separator, lambda: chain(*rest.values())
    )
    typed, cells = table.typed(column, "float64")
    values, written = numbers.read(cells, lambda i: f"{table.place(i)}, column {label!r}", typed)
    if np.isnan(values).all() and len(spec.files) == 1:
        formulas = "" if table.grid.separator else " Formulas need their results saved with them."
        raise InputError(f"{where} holds no values: every cell is empty or missing.{formulas}")
    numeric = [table.names[i] for i, cells in rest.items() if any(map(is_number, cells[:10]))]
    said = notes_about(table.around, [label], numeric)
    # A row of units holds nothing else, so even a lone W is one.
    below = table.labels[column].removeprefix(label).strip()
    own = [f"{label} [{below}]" if units_in(f"[{below}]") else table.labels[column]]
    own += [f"[{written}]", *_unit_cells(table, column, numeric, series.kind == "price")]
    group, registers = table.long_names[column], _register_names(table, spec)
    unit, notes = choose_unit(series, spec, own, group, said, where, registers)
    check_percent(unit, spec, values, where)
    return values, unit, notes


def _without_padding(wall: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """The rows with a value, where a column has a coarser step than its table."""
    valued = np.flatnonzero(~np.isnan(values))
    if not 12 <= len(valued) <= len(values) // 2 + 1:
        return None
    apart, distances = np.diff(valued), np.abs(np.diff(wall[valued]))
    even = commonest(apart) > 1 and (apart == commonest(apart)).mean() > 0.9
    return valued if even and np.median(distances) <= HOUR else None


def _check_meter(sign: tuple[str, bool], where: str) -> list[str]:
    reason, sure = sign
    if sure:
        raise InputError(
            f"{where} looks like a cumulative meter: {reason}. Set cumulative = true to take the "
            "rise from each reading to the next, or cumulative = false if these are not readings."
        )
    return [f"This may be a cumulative meter: {reason}. See `cumulative`."] if reason else []


def _registers(
    series: SeriesKind, spec: SeriesSpec, table: DataTable, axis: TimeAxis, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Combine registers. Gives the rows kept, each column's values in them, and notes."""
    rows, notes = np.arange(len(table.rows)), []
    lists = [table.find(key, "where") for key, each in spec.where.items() if isinstance(each, list)]
    if lists:
        registers = list(zip(*(map(folded, table.cells(column)) for column in lists), strict=True))
        rows, spread = pivot_registers(axis, registers, values)
        if len(shared := rows[((~np.isnan(spread[0])).sum(axis=0) > 1)]):
            notes.append(f"At {len(shared):,} time(s), several rows of `where` were added up.")
        if len(shared) and series.kind != "power":
            raise InputError(
                f"{table.place(shared[0])}: several values of `where` have a row at this time, "
                "and only powers are added up. List fewer."
            )
        turns = [are_registers(each) and not spec.cumulative for each in spread]
        values = np.array(
            [(with_zeros(e) if t else e).sum(0) for e, t in zip(spread, turns, strict=True)]
        )
    added = len(spec.columns)
    for group in () if spec.cumulative or spec.hold else (values[:added], values[added:], values):
        if len(group) > 1 and are_registers(group):
            group[:] = with_zeros(group)
            notes.append("The columns take turns, as registers do, so an empty one counts as 0.")
    if len(spec.files) == 1 and not spec.cumulative and np.isnan(values.sum(axis=0)).all():
        raise InputError(
            f"{table.grid.source}: no time has a value in all that is added up, nor do the parts "
            "take turns. Write 0 where an empty cell means none."
        )
    return rows, values, notes


def _absent_rows(start: np.ndarray, length: np.ndarray, header: str, where: str) -> list[str]:
    """A note on missing rows. Refuses a file whose header suggests a log of changes."""
    order = np.argsort(start, kind="stable")
    if not (np.diff(start[order]) > length[order[:-1]]).any():
        return []
    if re.search(r"(?i)chang|[äa]nderung", header.replace("xchang", "")):
        raise InputError(
            f"{where}: {header!r} suggests a log of changes, and some times have no row. {HOLD} "
            "If they are gaps, set hold = false."
        )
    return [f"Some times have no row, and count as gaps. {HOLD}"]


def value_columns(table: DataTable, spec: SeriesSpec) -> list[int]:
    """The columns to add, then those to subtract."""
    columns = [table.find(column, "column") for column in spec.columns]
    columns += [table.find(column, "subtract") for column in spec.subtracted]
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.grid.source}: the series lists the same column twice.")
    return columns


def read_part(
    series: SeriesKind,
    spec: SeriesSpec,
    table: DataTable,
    layout: TimeColumns,
    axis: TimeAxis,
    clock: Clock,
) -> FilePart:
    """Read one series from `table`, whose rows have the times `axis`."""
    columns = value_columns(table, spec)
    signs = [1] * len(spec.columns) + [-1] * len(spec.subtracted)
    timed = _timed_rows(table, layout, axis, columns)
    notes = list(table.grid.notes)
    if skipped := len(table.rows) - len(timed):
        line = table.place(int(np.isnan(axis.wall).argmax()))
        notes.append(f"{skipped} row(s) without a time were skipped, the first at {line}.")
        table, axis = replace(table, rows=table.rows[timed]), axis[timed]
    read = [_read_column(series, spec, table, layout, column) for column in columns]
    dated = bool(spec.hold) and not (axis.wall % DAY).any()
    rows, numbers, added = _registers(series, spec, table, axis, np.array([r[0] for r in read]))
    if spec.hold and not dated:
        logged = np.isin(rows, logged_rows(table, axis.wall, columns))
        rows, numbers = rows[logged], numbers[:, logged]
    if len(rows) < len(table.rows):
        table, axis = replace(table, rows=table.rows[rows]), axis[rows]
    notes += added
    summed = numbers.sum(axis=0)
    rows = np.arange(len(summed))
    if spec.hold and spec.cumulative and axis.spans:
        raise InputError(f"{table.grid.source}: `hold` needs a meter's readings at instants.")
    if (
        not (spec.cumulative or spec.hold)
        and (valued := _without_padding(axis.wall, summed)) is not None
    ):
        notes.append("The values have a longer step than the rows, so the empty rows are not used.")
        rows = valued
    if spec.cumulative and not axis.spans:
        clock = replace(clock, stamps="start")
    placed = place_rows(axis[rows], summed[rows], clock, lambda index: table.place(rows[index]))
    rows, start, length = rows[placed.rows], placed.start, placed.length
    terms = []
    if spec.hold is None and not (spec.day_rows or spec.start or axis.spans):
        header = "" if spec.cumulative else table.names[layout.date[0]]
        notes += _absent_rows(start, length, header, table.grid.source)
    for column, sign, values, (_, unit, assumed) in zip(columns, signs, numbers, read, strict=True):
        where = f"{table.grid.source}, column {table.names[column]!r}"
        if spec.cumulative and unit.kind != "energy":
            raise InputError(
                f"{where}: a cumulative meter counts energy, but the unit is {unit.name}"
                f'{", by default" if assumed else ""}. Set `unit`, such as "kWh".'
            )
        if spec.cumulative is None and unit.kind in POWERS:
            found = detect_meter(start, values[rows], table.labels[column], unit.kind == "energy")
            notes += _check_meter(found, where)
        if spec.hold and not spec.cumulative and unit.kind in ("energy", "hourly"):
            raise InputError(
                f"{where} is in {unit.name}, but an energy cannot `hold`. Set cumulative = true "
                'for a meter\'s count, or `unit` to a power such as "kW".'
            )
        factor, converted = factor_of(unit, spec, 1 if spec.cumulative else HOUR / length, where)
        terms.append(values[rows] * (sign * factor))
        notes += assumed + converted
    if spec.cumulative:
        # The reading of a range or a numbered period is taken when it is over.
        start, length = start + length * axis.spans, np.ones_like(length)
    return FilePart(
        replace(table, rows=table.rows[rows]),
        Intervals(start, length, sum(terms, np.zeros(len(rows)))),
        terms if spec.cumulative else [],
        placed.unordered,
        placed.offset,
        ", ".join(dict.fromkeys(unit.name for _, unit, _ in read)),
        columns + layout.columns,
        notes + placed.notes,
        dated,
        "start" if axis.spans else spec.stamps or axis.marks,
    )
