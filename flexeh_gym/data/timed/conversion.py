"""Choosing a series' unit from its settings and its file, and converting its values."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from flexeh_gym.data.kinds import UNITS, SeriesKind
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.spelling.numbers import is_missing
from flexeh_gym.data.spelling.units import (
    AMOUNT,
    POWERS,
    DataUnit,
    names_hundredths,
    names_money,
    units_in,
    unknown_brackets,
)
from flexeh_gym.data.spelling.words import SUMMARY, has_keyword
from flexeh_gym.data.tables.statements import TableNotes
from flexeh_gym.errors import InputError

_RATING = re.compile(
    r"capacit|kapazit|install|rated|rating|nominal|nenn|peak|size|limit|contract|anschluss",
    re.IGNORECASE,
)
# Text that looks like a unit of measure, and not like the name of a generating unit.
_LIKE_A_UNIT = re.compile(r"[a-z][^\s_]{0,11}|\S+/\S+")
_IN = re.compile(r"\b[ie]n\b|[\[(]")
_KNOWN = (*POWERS, "price", "intensity")
_LIKE = {
    "power": "W, kW, MW, kWh, MWh, GJ, MMBtu, therm or RT",
    "price": "EUR/MWh, $/kWh, ct/kWh, $/MMBtu or p/therm",
    "carbon price": "EUR/t",
    "intensity": "t/MWh, g/kWh or lb/MWh",
    "share": '"%", or "1" for plain numbers',
    "factor": '"%", or "1" for plain numbers',
}
_BY_HEATING_VALUE = {
    "power": 'set `unit` to kWh and `scale` to the kWh in one such amount, as in unit = "kWh" and '
    'scale = 10.5 for a cubic metre of gas. Tons of refrigeration are "RT".',
    "price": "set `unit` to the same money per kWh and `scale` to 1 over the kWh in one such "
    'amount, as in unit = "EUR/kWh" and scale = 0.095 for a cubic metre of gas.',
}
_COOLING = re.compile(r"cold|cool|chill|k(?:ä|ae)lte|froid", re.IGNORECASE)
# Elsewhere RT is real time, TR a country, and a ton a mass.
_COOLING_TONS = re.compile(r"(?:(?<=[\[(_])|(?<= ))(?:RT|TR|(?i:tons?))(?=[\])]|$)")


def cell_units(name: str, cells: Iterable[str]) -> str:
    """The units in a column that holds nothing else, whatever it is called. Otherwise ""."""
    kinds = sorted(cell for cell in set(cells) if not is_missing(cell))[:20]
    found = [units_in(f"[{cell}]") for cell in kinds]
    if has_keyword(name, "currency"):
        stated: object = any(names_hundredths(f"[{cell}]") for cell in kinds)
    elif has_keyword(name, "unit"):
        stated = any(found) or (len(kinds) == 1 and _LIKE_A_UNIT.fullmatch(kinds[0]))
    else:
        # A lone W may as well be a mark of quality.
        stated = all(
            len(cell) > 1 and len(units) == 1 and units[0].kind in _KNOWN and len(cell.split()) < 3
            for cell, units in zip(kinds, found, strict=True)
        )
    return " ".join(f"[{cell}]" for cell in kinds) if stated else ""


def _declared(line: str) -> str:
    """The unit of a line such as "Unit: m3", in brackets, or "" for any other line."""
    key, _, value = (
        part.strip() for part in line.replace(",", ":").replace("=", ":").partition(":")
    )
    return cell_units(key, [value]) if has_keyword(key, "unit") and len(key.split()) < 4 else ""


def _is_initial(line: str) -> bool:
    """Whether the line's only unit is a lone letter, as in a name or an address."""
    lone = [unit.name for unit in units_in(line)] in (["W"], ["J"]) and re.search(r"\b[WJ]\b", line)
    placed = re.search(r"[\[(][WJ]|\b[ie]n [WJ]\b(?!\. \w)", line)
    return bool(lone) and not (placed or has_keyword(line, "unit") or has_keyword(line, "each"))


def _target(unit: DataUnit) -> str:
    kind = unit.kind if unit.kind in UNITS else "power"
    words = {"price": "a price per MWh", "share": "a share of 1", "factor": "a plain number"}
    return words.get(kind, UNITS[kind])


class _Choice:
    """Chooses the unit of one column among those that its file names."""

    def __init__(self, kind: str, scaled: bool, where: str) -> None:
        self.kept, self.scaled, self.where = DataUnit(UNITS[kind], 1.0, kind), scaled, where
        self.set_unit = f"set `unit`, like {_LIKE[kind]}."

    def fits(self, unit: DataUnit) -> bool:
        return self.kept.kind == ("power" if unit.kind in POWERS else unit.kind)

    def agreed(self, texts: Iterable[str]) -> DataUnit | None:
        """The one unit that the texts name for a series of this kind."""
        found = {unit: text for text in texts for unit in units_in(text) if self.fits(unit)}
        if len({(f"{unit.factor:.9g}", unit.kind) for unit in found}) > 1:
            quotes = " and ".join(map(repr, dict.fromkeys(found.values())))
            raise InputError(
                f"{self.where}: the file names several units, in {quotes}. Set `unit`."
            )
        return next(iter(found), None)

    def refuse(self, unit: DataUnit, text: str) -> None:
        """Raise an error for a unit that cannot be converted, unless `scale` converts it."""
        if unit.kind in _KNOWN:
            raise InputError(
                f"{self.where} is in {unit.name}, but by its name this series is a "
                f"{self.kept.kind.replace('intensity', 'CO2 intensity')}. Choose another `column`, "
                f"or {self.set_unit}"
            )
        if self.scaled:
            return
        if unit.kind == "doubtful":
            raise InputError(
                f"{self.where}: in {text!r}, {unit.name!r} may or may not be the unit of the "
                "values. Set `unit`, and `scale` for a multiple of one."
            )
        advice = f"Set `scale` to the factor that gives {_target(self.kept)}, or {self.set_unit}"
        if AMOUNT.search(unit.name) and self.kept.kind in _BY_HEATING_VALUE:
            advice = f"A fuel needs its heating value: {_BY_HEATING_VALUE[self.kept.kind]}"
        raise InputError(
            f"{self.where} is in {unit.name}, by {text!r}, which cannot be converted. {advice}"
        )

    def of_column(self, texts: list[str]) -> tuple[DataUnit | None, bool]:
        """The unit stated by the texts about this column, and whether they name any unit."""
        found = [(unit, text) for text in texts for unit in units_in(text)]
        if not (stated := self.agreed(texts)):
            for unit, text in found:
                self.refuse(unit, text)
        return stated, bool(found)

    def of_file(self, lines: list[str]) -> DataUnit | None:
        """The unit that titles and footers state, ignoring ratings such as a plant's 500 kW."""
        lines = [line for line in lines if has_keyword(line, "unit") or not _RATING.search(line)]
        lines = [line for line in lines if not _is_initial(line)]
        # A total may be in another unit than what it adds up.
        totals = [line for line in lines if SUMMARY.search(line) and re.search(r"[,:] ?-?\d", line)]
        stated = self.agreed(line for line in lines if line not in totals)
        for line in totals if stated is None else ():
            for unit in units_in(line):
                if self.fits(unit) and unit.factor != 1:
                    self.refuse(replace(unit, kind="doubtful"), line)
        priced = self.kept.kind.endswith("price")
        for line in lines if stated is None else ():
            declared = _declared(line)
            if declared and not units_in(declared):
                self.refuse(DataUnit(declared, 1, "foreign"), line)
            for unit in units_in(declared or line):
                # Not a site's 500 kW, nor its 20 %.
                multiple = unit.kind == "foreign" or re.match(r"10+\b|0[.,]", unit.name)
                partly = multiple and re.search(r"W|J|Btu", unit.name)
                of_values = re.search("/|per", unit.name) if priced else f"in {unit.name}" in line
                if AMOUNT.search(unit.name) and of_values:
                    self.refuse(unit, line)
                if unit.kind not in _KNOWN and (declared or (partly and _IN.search(line))):
                    self.refuse(unit, line)
        return stated

    def names_unit(self, register: str) -> bool:
        """Whether a register's name gives the unit of its values, and not a size or a place."""
        if not re.search(r"\w\w", register) or _is_initial(register):
            return False
        return any(self.fits(unit) or unit.kind == "foreign" for unit in units_in(register))

    def stated(
        self, own: list[str], group: str, said: TableNotes, registers: Sequence[str]
    ) -> tuple[DataUnit, list[str]]:
        """Find the unit in the header, the cells, a legend, a register's name or the titles."""
        # A legend may mention other units, so it counts against the header only if it names one.
        legend = [line for line in said.own if len(units_in(line)) == 1]
        if self.agreed(own):
            self.agreed(own + legend)
        registers = list(filter(self.names_unit, registers))
        for texts in own, said.own, [group], registers:
            stated, named = self.of_column(texts)
            if stated and texts is registers:
                return stated, [f"The unit is taken from a register's name, {registers[0]!r}."]
            if named:
                note = f"`scale` is taken to convert the file's unit to {_target(self.kept)}."
                return stated or self.kept, [] if stated else [note]
        for text in own[1:]:
            if text.strip("[]"):
                self.refuse(DataUnit(text, 1, "foreign"), text)
        brackets = dict(unknown_brackets(own[0]))
        for text in filter(brackets.get, brackets):
            self.refuse(DataUnit(text, 1, "foreign"), own[0])
        # A title's 20 % says nothing of a column of shares.
        if self.kept.kind != "share" and (stated := self.of_file(said.general)):
            return stated, []
        seen = f"{' '.join(brackets)} names no known unit" if brackets else "No unit is stated"
        return self.kept, [f"{seen}, so {self.kept.name} is assumed; `unit` sets another."]


def choose_unit(
    series: SeriesKind,
    spec: SeriesSpec,
    own: list[str],
    group: str,
    said: TableNotes,
    where: str,
    registers: Sequence[str] = (),
) -> tuple[DataUnit, list[str]]:
    """The unit of a column, and what was assumed.

    Args:
        series: The series.
        spec: Its settings, whose `unit` overrides all else.
        own: The column's header, the unit in its cells, and the cells of its column of units.
        group: The header with the group above it.
        said: The text around the table.
        where: The file and the column, for messages.
        registers: The cells that name what the rows measure.
    """
    choice = _Choice("power" if series.loose else series.kind, abs(spec.scale) != 1, where)
    kept = choice.kept
    if spec.unit is not None:
        if series.kind in ("share", "factor") and spec.unit in ("1", "%"):
            return DataUnit(spec.unit, 0.01 if spec.unit == "%" else 1, series.kind), []
        units = units_in("[USRT]" if spec.unit in ("RT", "TR") else f"[{spec.unit}]")
        if not units or len(units) > 1 or not choice.fits(units[0]):
            raise InputError(
                f"{where}: `unit` for {series.name} must be like {_LIKE[kept.kind]}, not "
                f"{spec.unit!r}."
            )
        return units[0], []
    if kept.kind == "factor":
        for unit in units_in(" ".join(own[:2])):
            if unit.kind in (*_KNOWN, "share"):
                choice.refuse(unit, own[0])
        return kept, []
    if kept.kind == "power" and _COOLING.search(f"{series.name} {own[0]}"):
        own = [_COOLING_TONS.sub("USRT", text) for text in own]
    unit, notes = choice.stated(own, group, said, registers)
    if series.loose and unit is kept:
        return DataUnit(UNITS["factor"], 1.0, "factor"), []
    if series.loose:
        notes.append(f"The name {series.name} tells no kind, so it is a power, as its file says.")
    for text in (*own, *said.own, *said.general) if kept.kind == "price" else ():
        if not names_money(unit) and names_hundredths(text) and text not in own[:1]:
            choice.refuse(DataUnit("hundredths", 1, "foreign"), text)
    return unit, notes


def check_percent(unit: DataUnit, spec: SeriesSpec, values: np.ndarray, where: str) -> None:
    """Refuse percentages of at most 1, since a spreadsheet stores 95% as 0.95."""
    if (
        unit.factor == 0.01
        and unit.kind == "share"
        and not spec.unit
        and 0 < np.nanmax(values) <= 1
    ):
        raise InputError(
            f'{where} is said to be in percent, but no value is above 1. Set unit = "1" if 1 is '
            'all of it, or unit = "%" if it is a hundredth.'
        )


def factor_of(
    unit: DataUnit, spec: SeriesSpec, per_hour: np.ndarray | float, where: str
) -> tuple[np.ndarray | float, list[str]]:
    """The factor that converts and scales values in `unit`, and a note that says so."""
    usual = float(np.median(per_hour))
    if unit.kind == "hourly" and usual != 1:
        raise InputError(
            f"{where} is in {unit.name}, which may be a power or an energy. Set `unit`."
        )
    energy = unit.kind == "energy"
    factor = unit.factor * per_hour if energy else unit.factor
    repeats = [
        each
        for each in (unit.factor * (usual if energy else 1), unit.factor)
        if each != 1 and math.isclose(abs(spec.scale), each, rel_tol=0.005)
    ]
    if repeats and spec.unit is None:
        if unit.kind == "price" or re.fullmatch(r"(?i)[kmgt]?wh?", unit.name):
            raise InputError(
                f"{where} is in {unit.name}, which is converted without a `scale`. Remove scale = "
                f'{spec.scale:g}, or set unit = "{unit.name}" to have both.'
            )
        note = f"`scale` is taken as the conversion from {unit.name}; set `unit` to have both."
        return factor / repeats[0] * spec.scale, [note]
    each = " per interval" if energy and not spec.cumulative else ""
    note = f"Converted from {unit.name}{each} to {_target(unit)}."
    return factor * spec.scale, ([note] if unit.factor != 1 or energy else [])
