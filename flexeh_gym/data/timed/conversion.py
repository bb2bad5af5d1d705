"""Which unit a series is in, from its settings and from what its file says."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.spelling.numbers import is_missing
from flexeh_gym.data.spelling.units import (
    Unit,
    names_hundredths,
    names_money,
    units_in,
    unknown_brackets,
)
from flexeh_gym.data.spelling.words import SUMMARY, says
from flexeh_gym.data.tables.statements import Said
from flexeh_gym.errors import InputError

_RATING = re.compile(
    r"capacit|kapazit|install|rated|rating|nominal|nenn|peak|size|limit|contract|anschluss",
    re.IGNORECASE,
)
# Unlike the name of a generating unit.
_LIKE_A_UNIT = re.compile(r"[a-z][^\s_]{0,11}|\S+/\S+")
_IN = re.compile(r"\b[ie]n\b|[\[(]")
_KNOWN = ("power", "energy", "hourly", "price")
_LIKE = {
    "price": "EUR/MWh, $/kWh or ct/kWh",
    "power": "W, kW, MW, kWh, MWh, GJ, MMBtu or therm",
}


def plain_unit(name: str) -> Unit:
    """The unit in which the series of this name is kept."""
    words = name.split("_")
    if name.startswith("price") or "price" in words:
        return Unit("per MWh", 1.0, "price")
    return Unit("no unit", 1.0, "ratio") if words[0] == "cop" else Unit("MW", 1.0, "power")


def cell_units(name: str, cells: Iterable[str]) -> str:
    """The units in a column that holds nothing else, whatever it is called. Otherwise ""."""
    kinds = sorted(cell for cell in set(cells) if not is_missing(cell))[:20]
    found = [units_in(f"[{cell}]") for cell in kinds]
    if says(name, "currency"):
        stated: object = any(names_hundredths(f"[{cell}]") for cell in kinds)
    elif says(name, "unit"):
        stated = any(found) or (len(kinds) == 1 and _LIKE_A_UNIT.fullmatch(kinds[0]))
    else:
        # A lone W may as well be a mark of quality.
        stated = all(
            len(cell) > 1 and len(units) == 1 and units[0].kind in _KNOWN and len(cell.split()) < 3
            for cell, units in zip(kinds, found, strict=True)
        )
    return " ".join(f"[{cell}]" for cell in kinds) if stated else ""


def _declared(line: str) -> str:
    """A line such as "Unit: m3" with the unit in brackets, where even an unknown one is seen."""
    key, _, value = (
        part.strip() for part in line.replace(",", ":").replace("=", ":").partition(":")
    )
    return cell_units(key, [value]) if says(key, "unit") and len(key.split()) < 4 else ""


def _is_initial(line: str) -> bool:
    """Whether the line's only unit is a lone letter, as in a name or an address."""
    lone = [unit.name for unit in units_in(line)] in (["W"], ["J"]) and re.search(r"\b[WJ]\b", line)
    placed = re.search(r"[\[(][WJ]|\b[ie]n [WJ]\b(?!\. \w)", line)
    return bool(lone) and not (placed or says(line, "unit") or says(line, "each"))


class _Choice:
    """The unit of one column."""

    def __init__(self, kept: Unit, scaled: bool, where: str) -> None:
        self.kept, self.scaled, self.where = kept, scaled, where

    def fits(self, unit: Unit) -> bool:
        return unit.kind in _KNOWN and (unit.kind == "price") == (self.kept.kind == "price")

    def agreed(self, texts: Iterable[str]) -> Unit | None:
        """The one unit that the texts name for a series of this kind."""
        found = {unit: text for text in texts for unit in units_in(text) if self.fits(unit)}
        if len({(f"{unit.factor:.9g}", unit.kind) for unit in found}) > 1:
            quotes = " and ".join(map(repr, dict.fromkeys(found.values())))
            raise InputError(
                f"{self.where}: the file names several units, in {quotes}. Set `unit`."
            )
        return next(iter(found), None)

    def refuse(self, unit: Unit, text: str) -> None:
        """Stop at a unit that cannot be followed, unless a `scale` converts it."""
        if unit.kind in _KNOWN:
            raise InputError(
                f"{self.where} is in {unit.name}, but this series is a {self.kept.kind}. Choose "
                "another `column`, or set `unit`."
            )
        if self.scaled:
            return
        if unit.kind == "doubtful":
            raise InputError(
                f"{self.where}: in {text!r}, {unit.name!r} may or may not be the unit of the "
                "values. Set `unit`, and `scale` for a multiple of one."
            )
        target = "a price per MWh" if self.kept.kind == "price" else "MW"
        raise InputError(
            f"{self.where} is in {unit.name}, by {text!r}, which cannot be converted. Set "
            f"`scale` to the factor that gives {target}, or set `unit`."
        )

    def of_column(self, texts: list[str]) -> tuple[Unit | None, bool]:
        """The unit in what is said of this very column, and whether any is named there."""
        found = [(unit, text) for text in texts for unit in units_in(text)]
        if not (stated := self.agreed(texts)):
            for unit, text in found:
                self.refuse(unit, text)
        return stated, bool(found)

    def of_file(self, lines: list[str]) -> Unit | None:
        """The unit in what is said of the whole file, where numbers come with their own units."""
        lines = [line for line in lines if says(line, "unit") or not _RATING.search(line)]
        lines = [line for line in lines if not _is_initial(line)]
        # A total may be in another unit than what it adds up.
        totals = [line for line in lines if SUMMARY.search(line) and re.search(r"[,:] ?-?\d", line)]
        stated = self.agreed(line for line in lines if line not in totals)
        for line in totals if stated is None else ():
            for unit in units_in(line):
                if self.fits(unit) and unit.factor != 1:
                    self.refuse(replace(unit, kind="doubtful"), line)
        for line in lines if stated is None else ():
            declared = _declared(line)
            if declared and not units_in(declared):
                self.refuse(Unit(declared, 1, "foreign"), line)
            for unit in units_in(declared or line):
                # Not a site's 500 kW, nor its 20 %.
                multiple = unit.kind == "foreign" or re.match(r"10+\b|0[.,]", unit.name)
                partly = multiple and re.search(r"W|J|Btu", unit.name)
                if unit.kind not in _KNOWN and (declared or (partly and _IN.search(line))):
                    self.refuse(unit, line)
        return stated

    def stated(self, own: list[str], group: str, said: Said) -> tuple[Unit, list[str]]:
        """The unit in the nearest place that names one."""
        # A legend may mention other units, so it counts against the header only if it names one.
        legend = [line for line in said.own if len(units_in(line)) == 1]
        if self.agreed(own):
            self.agreed(own + legend)
        for texts in own, said.own, [group]:
            stated, named = self.of_column(texts)
            if named:
                return stated or self.kept, []
        for text in own[1:]:
            if text.strip("[]"):
                self.refuse(Unit(text, 1, "foreign"), text)
        brackets = dict(unknown_brackets(own[0]))
        for text in filter(brackets.get, brackets):
            self.refuse(Unit(text, 1, "foreign"), own[0])
        if stated := self.of_file(said.general):
            return stated, []
        seen = f"{' '.join(brackets)} names no known unit" if brackets else "No unit is stated"
        return self.kept, [f"{seen}, so {self.kept.name} is assumed; `unit` sets another."]


def choose_unit(
    name: str, spec: SeriesSpec, own: list[str], group: str, said: Said, where: str
) -> tuple[Unit, list[str]]:
    """The unit of a column, and what was assumed.

    Args:
        name: The series.
        spec: Its settings, whose `unit` overrides all else.
        own: The column's header, the unit in its cells, and the cells of its column of units.
        group: The header with the group above it.
        said: The text around the table.
        where: The file and the column, for messages.
    """
    kept = plain_unit(name)
    choice = _Choice(kept, abs(spec.scale) != 1, where)
    if spec.unit is not None:
        if kept.kind == "ratio":
            raise InputError(f"{where}: {name} is a ratio, so it takes no `unit`.")
        units = units_in(f"[{spec.unit}]")
        if len(units) != 1 or not choice.fits(units[0]):
            raise InputError(
                f"{where}: `unit` for {name} must be like {_LIKE[kept.kind]}, not {spec.unit!r}."
            )
        return units[0], []
    if kept.kind == "ratio":
        for unit in units_in(own[0]):
            if unit.kind in _KNOWN or unit.name == "%":
                choice.refuse(unit, own[0])
        return kept, []
    unit, notes = choice.stated(own, group, said)
    for text in (*own, *said.own, *said.general) if kept.kind == "price" else ():
        if not names_money(unit) and names_hundredths(text) and text not in own[:1]:
            choice.refuse(Unit("hundredths", 1, "foreign"), text)
    return unit, notes


def factor_of(
    unit: Unit, spec: SeriesSpec, per_hour: np.ndarray | float, where: str
) -> tuple[np.ndarray | float, list[str]]:
    """What turns values into MW or a price per MWh and scales them, and a note that says so."""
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
    target = "a price per MWh" if unit.kind == "price" else "MW"
    each = " per interval" if energy and not spec.cumulative else ""
    converted = unit.factor != 1 or energy
    return factor * spec.scale, [f"Converted from {unit.name}{each} to {target}."] * converted
