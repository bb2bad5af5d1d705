"""Units of power, energy and price, and where a file states them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from flexeh_gym.data.grid import plain
from flexeh_gym.errors import InputError

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_CENTS = {"c", "ct", "cts", "cent", "cents", "eurocent", "ceur", "c€", "€ct", "¢", "p", "pence"}
_CENTS |= {"öre", "øre", "ore", "rp", "snt", "gr"}
_WORDS = {"kilo": "k", "mega": "M", "giga": "G"}
_SPELLED = re.compile(r"(kilo|mega|giga)watts?([ -]?hours?|stunden?)?", re.IGNORECASE)
_CYRILLIC = re.compile(r"([кМГ])Вт([·*. ]?ч)?")
_LETTER = r"[^\W\d_]"
_MONEY = r"[$€£¥¢]|eur|euro|usd|gbp|chf|aud|cad|nzd|dkk|nok|sek|pln|czk|ct|cents?|pence|[öøo]re"
_PRICE = re.compile(
    rf"(?<!{_LETTER})(?:((?:{_LETTER}|[$€£¥¢])+)\.? ?(?:/|[ _]per[ _]|[ _]pro[ _]) ?"
    rf"|({_MONEY})[ _]?)([kmg])wh(?!{_LETTER})",
    re.IGNORECASE,
)
_POWER = re.compile(
    # A bare W is too common a letter to count outside brackets or a suffix. After a number, a
    # unit is a plant's size; in camel case, it ends the name.
    rf"(?:(?<!{_LETTER})(?<!\d)(?<!\d )(?i:([kmgt])w(h)?)|(?<=[a-z])(?=[kMG]W)(.)W(h)?"
    rf"|(?:(?<=[\[(_])|(?<=in )|^)()(?:W|(?<=_)w)(h)?(?= ?[\])]|$| / |/h))"
    rf"(/h|h/h)?(?:_?(?:el|th|e|ac|dc))?(?!{_LETTER})(?!/m)"
)
_RATING = re.compile(r"capacit|install|rated|rating|nominal|nenn|peak|size", re.IGNORECASE)
_OTHER = re.compile(r"%|m/s|W/m|°C|\bp\.u\.|\b[MG]J\b|Btu|Gcal|\b[kM]VA[rR]?\b")


@dataclass(frozen=True)
class Unit:
    """`factor` turns a value into MW, a price per MWh or, for an energy, MWh per interval."""

    name: str
    factor: float
    kind: str  # "power", "energy" or "price"


def _units_in(text: str) -> set[Unit]:
    text = _SPELLED.sub(lambda m: _WORDS[m[1].lower()] + ("Wh" if m[2] else "W"), plain(text))
    text = _CYRILLIC.sub(lambda m: "kMG"["кМГ".index(m[1])] + ("Wh" if m[2] else "W"), text)
    found = set()
    for match in _PRICE.finditer(text):
        cents = 100 if (match[1] or match[2]).lower() in _CENTS else 1
        found.add(Unit(match[0], 1 / _PREFIXES[match[3].lower()] / cents, "price"))
    for match in _POWER.finditer(_PRICE.sub("", text)):
        prefix = (match[1] or match[3] or "").lower()
        energy = bool(match[2] or match[4] or match[6]) and not match[7]
        name = (prefix if prefix == "k" else prefix.upper()) + ("Wh" if energy else "W")
        found.add(Unit(name, _PREFIXES[prefix], "energy" if energy else "power"))
    return found


def _stated(texts: Iterable[str], price: bool, where: str) -> Unit | None:
    """The unit in the first of `texts` that has one."""
    for text in texts:
        units = _units_in(text)
        fitting = {unit for unit in units if (unit.kind == "price") == price}
        if len({(unit.factor, unit.kind) for unit in fitting}) > 1:
            raise InputError(f"{where}: {text!r} names several units. Set `unit`.")
        if fitting:
            return min(fitting, key=lambda unit: unit.name)
        if units:
            raise InputError(
                f"{where} is in {min(unit.name for unit in units)}, but this series is a "
                f"{'price' if price else 'power'}. Choose another `column`, or set `unit`."
            )
    return None


def plain_unit(name: str) -> Unit:
    """The unit in which the series of this name is kept."""
    words = name.split("_")
    if name.startswith("price") or "price" in words:
        return Unit("per MWh", 1.0, "price")
    return Unit("no unit", 1.0, "ratio") if words[0] == "cop" else Unit("MW", 1.0, "power")


def choose_unit(
    name: str, setting: str | None, scale: float, labels: list[str], titles: list[str], where: str
) -> tuple[Unit, list[str]]:
    """The unit of a column, from the setting, else its own `labels`, else the file's `titles`."""
    kept = plain_unit(name)
    price = kept.kind == "price"
    if kept.kind == "ratio":
        if setting is not None:
            raise InputError(f"{where}: {name} is a ratio, so it takes no `unit`.")
        return kept, []
    if setting is not None:
        units = _units_in(f"[{setting}]")
        if len(units) != 1 or ((unit := units.pop()).kind == "price") != price:
            known = "EUR/MWh, $/kWh or ct/kWh" if price else "W, kW, MW, GW, Wh, kWh, MWh or GWh"
            raise InputError(f"{where}: `unit` for {name} must be like {known}, not {setting!r}.")
        return unit, []
    stated = _stated(labels, price, where)
    if stated is None and scale == 1 and (other := _OTHER.search(" ".join(labels))):
        raise InputError(
            f"{where} is in {other[0]}, which cannot be converted. Set `scale` to the factor that "
            f"gives {'a price per MWh' if price else 'MW'}, or set `unit`."
        )
    if stated is None:
        titles = [title for title in titles if not _RATING.search(title)]
        fitting = [t for t in titles if any((u.kind == "price") == price for u in _units_in(t))]
        stated = _stated([" / ".join(fitting)], price, where)
    if stated is None:
        return kept, [f"No unit is stated, so {kept.name} is assumed; `unit` sets another."]
    return stated, []


def check_scale(unit: Unit, scale: float, per_hour: float, where: str) -> None:
    """Refuse a scale that repeats the conversion of a unit that was detected, not set."""
    factors = (unit.factor, unit.factor * per_hour)
    if any(factor != 1 and math.isclose(abs(scale), factor) for factor in factors):
        raise InputError(
            f"{where} is in {unit.name}, which is converted without a `scale`. Remove scale = "
            f'{scale:g}, or set unit = "{unit.name}" to have both.'
        )
