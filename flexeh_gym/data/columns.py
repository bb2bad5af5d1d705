"""One series from one table: its rows, their values and their units."""

import re
from dataclasses import dataclass, replace

import numpy as np

from flexeh_gym.data.axis import Axis
from flexeh_gym.data.grid import folded
from flexeh_gym.data.intervals import Intervals
from flexeh_gym.data.layout import Layout
from flexeh_gym.data.limits import HOUR
from flexeh_gym.data.numbers import NumberReader, is_number
from flexeh_gym.data.placing import Clock, place_rows
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.table import Table
from flexeh_gym.data.units import Unit, check_scale, choose_unit
from flexeh_gym.errors import InputError

SUMMARY = re.compile(
    r"\b(sub)?totale?s?\b|\bsum(me|a)?\b|\bmean\b|\baverage\b|\bavg\b|\bm(in|ax)(imum)?\b|gesamt"
    r"|mittel|durchschnitt|moyenne",
    re.IGNORECASE,
)
_UNIT_COLUMNS = ("unit", "units", "uom", "unit of measure", "einheit", "unité", "unidad")


@dataclass(frozen=True, eq=False)
class Part:
    """What one file adds to a series. `table` has one row for each interval."""

    table: Table
    intervals: Intervals
    unordered: np.ndarray
    offset: int | None
    unit: str
    used: list[int]
    notes: list[str]


def _timed_rows(table: Table, layout: Layout, axis: Axis, columns: list[int]) -> np.ndarray:
    """The rows that have a time. Any other must be a comment, a total or a repeated header."""
    timed = np.flatnonzero(~np.isnan(axis.wall))
    if len(timed) == len(table.rows):
        return timed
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
                "it, or set `time_column` if another column tells the time."
            )
    for index in others[:200]:
        row = [folded(cell) for cell in table.grid.rows([table.rows[index]])[0]]
        header = [folded(table.names[column]) for column in layout.columns]
        again = name in row or set(header) <= set(row)
        if again and len(timed) and index < timed[-1] and row[columns[0]] != name:
            raise InputError(
                f"{table.place(index)}: a second table with other columns starts here. Put each "
                "table in a file of its own, and list them under `file`."
            )
    if not len(timed):
        raise InputError(f"{table.grid.source} has no row with a time. Set `time_column`.")
    return timed


def _unit_cells(table: Table) -> list[str]:
    """The unit in a column of units, as long tables have."""
    for column, name in enumerate(table.names):
        if folded(name) in _UNIT_COLUMNS:
            return [" ".join(f"[{cell}]" for cell in sorted(set(table.cells(column)))[:20])]
    return []


def _read_column(
    name: str, spec: SeriesSpec, table: Table, column: int, numbers: NumberReader
) -> tuple[np.ndarray, Unit, list[str]]:
    label = table.names[column]
    where = f"{table.grid.source}, column {label!r}"
    values, written = numbers.read(
        table.cells(column), lambda index: f"{table.place(index)}, column {label!r}"
    )
    if np.isnan(values).all() and len(spec.files) == 1:
        formulas = "" if table.grid.separator else " Formulas need their results saved with them."
        raise InputError(f"{where} holds no values: every cell is empty or missing.{formulas}")
    labels = [written, label, table.long_names[column], *_unit_cells(table)]
    return values, *choose_unit(name, spec.unit, spec.scale, labels, table.titles, where)


def value_columns(table: Table, spec: SeriesSpec) -> list[int]:
    """The columns to add, then those to subtract."""
    columns = [table.find(column, "column") for column in spec.columns]
    columns += [table.find(column, "subtract") for column in spec.subtracted]
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.grid.source}: the series lists the same column twice.")
    return columns


def read_part(
    name: str, spec: SeriesSpec, table: Table, layout: Layout, axis: Axis, clock: Clock
) -> Part:
    """The series `name` in `table`, whose rows have the times `axis`."""
    columns = value_columns(table, spec)
    signs = [1] * len(spec.columns) + [-1] * len(spec.subtracted)
    timed = _timed_rows(table, layout, axis, columns)
    notes = list(table.grid.notes)
    if skipped := len(table.rows) - len(timed):
        line = table.place(int(np.isnan(axis.wall).argmax()))
        notes.append(f"{skipped} row(s) without a time were skipped, the first at {line}.")
    table = replace(table, rows=table.rows[timed])

    def others() -> list[str]:
        sample = enumerate(table.sample())
        return [cell for index, cells in sample if index not in layout.columns for cell in cells]

    numbers = NumberReader(spec.decimal, spec.missing, table.grid.separator, others)
    read = [_read_column(name, spec, table, column, numbers) for column in columns]
    placed = place_rows(axis[timed], np.sum([each[0] for each in read], axis=0), clock, table.place)
    total = np.zeros(len(placed.rows))
    for sign, (values, unit, assumed) in zip(signs, read, strict=True):
        per_hour = HOUR / placed.length if unit.kind == "energy" else 1
        if spec.unit is None:
            check_scale(unit, spec.scale, float(np.median(per_hour)), table.grid.source)
        total += values[placed.rows] * (sign * unit.factor * per_hour * spec.scale)
        notes += assumed
        if unit.factor != 1 or unit.kind == "energy":
            target = "a price per MWh" if unit.kind == "price" else "MW"
            each = " per interval" if unit.kind == "energy" else ""
            notes.append(f"Converted from {unit.name}{each} to {target}.")
    return Part(
        replace(table, rows=table.rows[placed.rows]),
        Intervals(placed.start, placed.length, total),
        placed.unordered,
        placed.offset,
        ", ".join(dict.fromkeys(unit.name for _, unit, _ in read)),
        columns + layout.columns,
        notes + placed.notes,
    )
