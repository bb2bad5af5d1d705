"""Parsing units of power, energy, price, CO2 intensity and percent.

A unit is read whole, with what multiplies and divides it, or it is reported as not understood.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from flexeh_gym.data.spelling.words import has_keyword, plain

# The kinds of unit in which a power may be given.
POWERS = ("power", "energy", "hourly")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "p": 1e15}
_BTU = 1055.05585262 / 3.6e9
# In MWh, or for the watt in MW.
_BASES = {"w": 1e-6, "j": 1 / 3.6e9, "cal": 4.1868 / 3.6e9}
_WHOLE = {
    **{"btu": _BTU, "kbtu": 1e3 * _BTU, "mmbtu": 1e6 * _BTU, "dth": 1e6 * _BTU},
    **dict.fromkeys(("therm", "thm"), 1e5 * _BTU),
    # A ton of refrigeration, and one for an hour.
    **dict.fromkeys(("usrt", "usrth"), 12e3 * _BTU),
}
# In tonnes. A ton is 907 kg to some, and 1,000 to others.
_MASSES = {"g": 1e-6, "gr": 1e-6, "gram": 1e-6, "kg": 1e-3, "lb": 4.5359237e-4, "t": 1, "tonne": 1}
_TIMES = {"万": 1e4, "萬": 1e4, "만": 1e4, "千": 1e3, "천": 1e3, "百万": 1e6, "亿": 1e8, "億": 1e8}

_L = r"[^\W\d_\u2e80-\ud7ff]"  # a letter of a script that puts spaces between words
_PREFIX_WORDS = {
    "k": "kilo|quilo|chilo|кило|к|千|キロ|킬로",
    "M": "m[eé]ga|мега|м|兆|メガ|메가",
    "G": "giga|гига|г|吉|ギガ",
    "T": "t[eé]ra",
}
_BASE_WORDS = {
    "W": "watts?|vatios?|ватт|вт|瓦特?|ワット|와트",
    "J": "joules?|julios?|дж|焦耳?|ジュール",
    "cal": "calories?|кал",
}
_HOUR_WORDS = (
    r"stunden?|heures?|horas?|or[ae]|uur|uren|timm(?:e|ar)|timer?|час\w*|ч|год|小?[时時]|시"
)
_SPELLED = re.compile(
    rf"(?:(?<!{_L})|(?-i:(?<=[a-z])(?=[A-Z])))"
    rf"(?:(?:{'|'.join(f'(?P<{key}>{words})' for key, words in _PREFIX_WORDS.items())})[ -]?"
    rf"|(?P<short>[kmg]))?"
    rf"(?:{'|'.join(f'(?P<{key}>{words})' for key, words in _BASE_WORDS.items())})"
    rf"(?P<hour>[ ·⋅*.-]?(?:hours?|hrs?|h|{_HOUR_WORDS}))?(?!{_L})",
    re.IGNORECASE,
)
_PHRASES = (
    (re.compile(r"(?<![a-z\d])([kmg])[ _-](wh?|j|btu)(?![a-z\d])", re.IGNORECASE), r"\1\2"),
    (re.compile(r"(?<=[a-zA-Z])(Eur|Usd|Gbp|Ct|Cents?)?Per(?=[kKMG][Ww])"), r" \1 per "),
    (re.compile("british thermal units?", re.IGNORECASE), "Btu"),
    (re.compile(r"million btus?|mm btu", re.IGNORECASE), "MMBtu"),
    (re.compile(r"de[ck]atherms?", re.IGNORECASE), "Dth"),
    (re.compile(r"(?<![a-z])(k?btu)h(?![a-z])", re.IGNORECASE), r"\1/h"),
    (re.compile(r"\bMBH\b"), "kBtu/h"),
    (re.compile(r"(?<=[pP]/)th\b"), "therm"),
    (re.compile(r"tons? of refrigeration|refrigeration tons?", re.IGNORECASE), "USRT"),
    (re.compile(r"\b(?:RTh|TRh|RTH|(?i:(?:ton|USRT)[ -]?h(?:(?:ou)?rs?)?))\b"), "USRTh"),
    (re.compile(r"\bppl\b"), "p/l"),
    (re.compile(r"metric tons?", re.IGNORECASE), "t"),
)
_PER = r"(?: ?/ ?|(?:[ _]|\b)(?:per|pro|par|por|je|za)[ _])"
_UNIT = re.compile(
    rf"(?:(?<!{_L})|(?<=[a-z])(?=[kMG](?:W|J)|K[Ww]|M[Ww]|Wh?$)|(?<=EUR|USD|GBP))"
    r"(?i:(?P<whole>(?:k|mm?)?btu|therm|thm|dth|usrth?)s?|(?P<prefix>[kmgtp]?)(?P<base>w|j|cal))"
    r"(?:(?i:[ _]?(?:th(?:erm(?:al)?)?|el|ac|dc)|[et]))??"
    r"(?P<hour>(?i:[·⋅•∙*×._-]?h(?:ours?|rs?)?| ?[·⋅•∙*×] ?h)| h(?:ours?|rs?)?(?! end| beg))?"
    rf"(?i:[ _]?(?:th(?:erm(?:al)?)?|el|ac|dc)|[et])?(?:(?!{_L})|(?<=[Wh])(?=[A-Z][a-z]{{2}}))"
)
_RATE = re.compile(
    rf"{_PER}(?:(?P<count>\d+|1/4|half|quarter)[ _-]?)?(?P<span>h|hrs?|hours?|std|stunde|heure|hora"
    r"|ч|min(?:ute[ns]?|s)?|s|sec(?:ond)?|hh|qh|viertelstunde"
    rf"|(?P<own>interval+e?|period[eo]?|(?:time ?)?step|slot))(?!{_L})|[ ·⋅*]?h\^?-1",
    re.IGNORECASE,
)
_COUNTS = {None: 1.0, "1/4": 0.25, "quarter": 0.25, "half": 0.5}
_SPANS = {"m": 1 / 60, "s": 1 / 3600, "hh": 0.5, "qh": 0.25, "viertelstunde": 0.25, "st": 1.0}
_LARGE = (
    r"thousands?|millions?|billions?|hundreds?|tens|tenths?|tsd|tausend|mio|mill?|mln|mrd|milliers?"
    r"|miles|millones|mila|tys|тыс|млн|lakhs?|crores?"
)
# What makes a unit part of a longer one, after it and before it.
_GOES_ON = re.compile(
    r"[/^][^\s\])]+| / [^\s\])]+(?=[\])])| ?[·⋅•∙*×] ?\w+| ?x ?10\S*| ?/ ?10+\b"
    rf"|[ .-](?:s|sec|min|d|days?|a|yr|years?|months?|m-2)(?=[\])]|$)(?<! min)"
    rf"|(?:{_PER}|_)(?:m\^?[23]|sq\w*|[km]wp?|kg|day|year|month|annum|capita|tag|jahr)(?!{_L})"
    rf"|,? \(?(?:in )?(?:{_LARGE}|'?000s?)\b",
    re.IGNORECASE,
)
_MULTIPLIED = re.compile(
    rf"(?:(?<!{_L})(?:{_LARGE})\.?(?: of| de)?|(?<![\w.])(?:[x×*] ?|')?(?:10+|000s?|0[.,]0*1)"
    r"|10 ?\^ ?-?\d+|\b10[3-9]|\b1e-?\d+|[十百千]万|[百十]|\bmilli|(?<=[\[(])(?:k|mm?) )[ _*×·-]*$",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"(?<![\w.,#-])(?:\d+[.,])?\d+[ -]?$")
_COUNTED = re.compile(
    r"(?:meter|z(?:ä|ae)hler|compteur|contador|phase|channel|kanal|circuit|feeder|line|building"
    r"|floor|house|zone|sensor|\bn[or]\.?) ?\d+[ -]?$",
    re.IGNORECASE,
)
_SIZED = re.compile(
    r"[ -]?(?:plant|turbine|farm|park|array|system|batter|anlage|unit|pv|solar|wind|module|panel"
    r"|inverter|boiler|chp|engine|generator|heat ?pump|class|rated|peak)",
    re.IGNORECASE,
)

_HUNDREDTH_WORDS = (
    r"(?:euro?|us|dollar|[€$])?c[eé]nt(?:s|en|im\w+|av\w+|esim\w+|ai|i|ov|ů|ów)?|pence|penny|[öø]re"
    r"|rappen|grosz\w*|paisa|paise|senttiä|kuruş|копе\w+|цент\w*"
)
_HUNDREDTH = re.compile(
    rf"(?i:(?:euro?|[€$])?cts?(?:euro?|€)?|c(?:euro?|usd|[€$])?|(?:eur|[€$])c|\w*¢|p|ore|rp|snt|gr"
    rf"|sen|коп|gbx|usx|{_HUNDREDTH_WORDS})|[A-Z]{{2}}[cp]|.*[分銭]"
)
_HUNDREDTH_ANYWHERE = re.compile(
    rf"(?<!{_L})(?:(?i:{_HUNDREDTH_WORDS})|ct|GBp|(?<=[\[(])[cp](?=[\])]))(?!{_L})|¢"
)
_CODES = "eur|usd|gbp|chf|aud|cad|nzd|dkk|nok|sek|pln|czk|huf|ron|bgn|jpy|cny|krw|inr|brl|zar|gbx"
_CURRENCY = re.compile(
    rf"[A-Z]{{3}}|[A-Z]{{0,3}}[$€£¥₹₩₽₺]|.*[円元원]|(?i:{_CODES}|euros?|dollars?"
    r"|pounds?|francs?|yen|yuan|won|rupees?|rs|r|fr|kr|kron[eo]r|zł|zl|kč|ft|lei|руб|грн|лв)"
)
_PRICE_WORD = re.compile(r"(?i:\w*(?:pri[csxj]|preis|prec|prezz|cost|kost|rate|tarif|lmp)\w*)")
_THOUSANDS = re.compile(r"(?:[kKTM]|m(?=[€$£E]))(?:[€$£]|EUR|USD|GBP|CHF|[DNS][KOE]K)|(?i:mills?)")
_MONEY = re.compile(rf"(?P<money>(?:[^\W\d_]|[$€£¥¢₹₩₽₺])*?)\.?(?P<per>{_PER}|[ _·*]?)$")

_CO2 = r"(?:[ _.-]?(?:of )?co_?2[ _.-]?(?:e|eq|äq|equivalents?)?\.?)"
_MASS = re.compile(
    rf"(?<!{_L})(g|gr(?={_CO2})|gram|kg|lb|t|tonne|ton)s?{_CO2}?{_PER}$", re.IGNORECASE
)
_AMOUNTS = (
    r"[ns]?m\^?3|smc|(?:(?:thousand|1,?000) )?cubic \w+|1,?000 ?(?:l|m3)|mm?cf|ccf|scf"
    r"|l|lit(?:er|re)s?|gal(?:lons?)?|bbl|barrels?|kg|lbs?|mt|tons?"
)
# A volume or a mass, and a price for one.
AMOUNT = re.compile(rf"(?<!{_L})(?:{_AMOUNTS}|t|tonnes?){_CO2}?$", re.IGNORECASE)
_PER_AMOUNT = re.compile(
    rf"(?P<money>[^\s\[(/_]*){_PER}(?:{_AMOUNTS}|(?P<tonne>t|tonnes?)){_CO2}?(?![^\W_])",
    re.IGNORECASE,
)
_FOREIGN = re.compile(
    rf"%|°[CF]?|(?<!{_L})(?:m/s|km/h|p\.u\.|[kM]VA[rR]?h?|(?i:[km]varh?|kvah?|percent|[km]?toe))(?!{_L})"
    r"|(?:(?<=[\[(])|(?<=\bin ))(?i:pu|per unit|[mk]?[av]|[mk]?var?h?|ah|hp|ps"
    rf"|{_AMOUNTS.replace('|mt', '')}|m\^?2|klbs?|t|tonnes?|rt|deg ?[cf]|pulses?|mu"
    r"|[kmg]w(?:s|d|a|y|yr|min)|ws|度)(?:/\w+)?(?=[\])]|$)|(?<=_)(?:pu|pct|m3|ccf|kg)$"
    r"|(?<= )(?i:[ns]?m3|[cm]cf)$|\b(?:[NnSs]?m3|kg|t|l|lbs?|scf)/(?:h|hr|s|min)\b"
)
_BRACKETS = re.compile(r"\[([^\]]+)\]|\(([^)]+)\)")
_QUALIFIER = re.compile(
    r"[\W\d]*|[A-Z]{2}[-_A-Z\d]*|.*[^\W\d_]{5}.*|(?i:net|avg|mean|sum|min|max|raw|real|ist|[a-z]\d+)"
)


@dataclass(frozen=True)
class DataUnit:
    """A unit, with the `factor` that converts it to the standard unit of its kind.

    `kind` is a key of `kinds.UNITS`, or "energy", whose standard unit is the MWh. It is "hourly"
    for units such as kW/h, which people write for both kW and kWh. It is "foreign" for a unit that
    cannot be converted, and "doubtful" for text that could also be a plant's size or a name.
    """

    name: str
    factor: float
    kind: str


def _symbol(match: re.Match[str]) -> str:
    """Turn a spelled-out unit into its symbol, marked by NUL so that it is not taken for a name."""
    prefix = next((key for key in _PREFIX_WORDS if match[key]), match["short"] or "")
    base = next(key for key in _BASE_WORDS if match[key])
    return f"\0{prefix}{base}{'h' if match['hour'] else ''}"


def _stands_alone(before: str, after: str) -> bool:
    opened = re.search(r"(?:[\[(_/\0]|\bin|\ben|[:=,]|^) ?$", before)
    return bool(opened and re.match(r" ?(?:[\])/,;*·]|\.?$|per\b)", after)) or before[-1:] == "\0"


def _quantity(match: re.Match[str], before: str, after: str) -> DataUnit | None:
    """The power or energy that a match of `_UNIT` stands for, or None if it is only a word."""
    name, prefix, base = match[0], match["prefix"] or "", (match["base"] or "").lower()
    alone = _stands_alone(before, after)
    if whole := (match["whole"] or "").lower():
        # In Q_therm it means thermal.
        if (
            whole in ("therm", "thm", "dth")
            and name.lower() != "therms"
            and name != "Dth"
            and not before.endswith("per ")
            and (not alone or before[-1:] == "_")
        ):
            return None
        if whole not in _WHOLE:
            # The M of MBtu is a thousand to some, and a million to others.
            return DataUnit(name, 1, "foreign")
        return DataUnit(name, _WHOLE[whole], "power" if whole == "usrt" else "energy")
    watts = base == "w"
    if watts and prefix.lower() in ("k", "m", "g"):
        if name.startswith("mW"):
            return DataUnit(name, 1, "doubtful")
    elif not (alone or re.fullmatch(r"T?Wh|TWH|[kKMGTP]J|[kMG]cal", name)):
        if name != "W" or after:
            return None
        if not has_keyword(before, "power"):
            return DataUnit(name, 1, "doubtful")
    elif not re.fullmatch(r"t?w(?:[^et].*|th|el)?|[kmgt]?j|[kmg]cal|[Pp]J", name, re.IGNORECASE):
        return None
    factor = (
        _PREFIXES[prefix.lower()] * _BASES[base] if not watts else _PREFIXES[prefix.lower()] / 1e6
    )
    return DataUnit(name, factor, "power" if watts and not match["hour"] else "energy")


def _price(energy: DataUnit, before: str, text: str) -> DataUnit | None:
    """The unit of price, if a currency precedes the unit of energy. Otherwise None."""
    match = _MONEY.search(before.replace("\0", ""))
    assert match
    money, divided = match["money"], bool(match["per"].strip(" _·*"))
    rest = match.string[: match.start()]
    hundredth = _HUNDREDTH.fullmatch(money)
    currency = _CURRENCY.fullmatch(money)
    if not divided:
        # Without a slash, three capitals or a single letter are more often a name.
        lettered = re.fullmatch(r"[A-Z]{3}|[A-Za-z]|[A-Z]{2}[cp]", money)
        if not (hundredth or currency) or (lettered and money.lower() not in _CODES.split("|")):
            return None
    # "Energy/kWh" and "P / kW" name a quantity and its unit.
    elif has_keyword(money, "power") and not (hundredth and energy.kind == "energy"):
        return None
    known = hundredth or currency or _PRICE_WORD.fullmatch(money) or not money
    thousands = _THOUSANDS.fullmatch(money) or _MULTIPLIED.search(rest)
    if not (known or thousands) and (energy.kind != "energy" or match["per"] == " / "):
        return None
    # As in "c EUR/kWh".
    earlier = currency and re.search(r"(?<![\w.])(?:c|cts?)[ .-]$", rest)
    cents = hundredth or earlier or _HUNDREDTH_ANYWHERE.search(text)
    name = f"{match[0]}{energy.name}".strip()
    # An unknown word is a currency before MWh, but before kWh it is as often a hundredth of one.
    if thousands or energy.kind != "energy" or not (known or cents or energy.factor >= 1):
        return DataUnit(name, 1, "foreign")
    return DataUnit(name, 1 / energy.factor / (100 if cents else 1), "price")


def _per_time(unit: DataUnit, rate: re.Match[str]) -> DataUnit:
    name = unit.name + rate[0]
    if rate["own"]:
        return DataUnit(name, unit.factor, unit.kind)
    span, count = (rate["span"] or "h").lower(), rate["count"] and rate["count"].lower()
    hours = next((_SPANS[key] for key in (span, span[:2], span[0]) if key in _SPANS), 1.0)
    hours *= _COUNTS.get(count) or float(count)
    if unit.kind == "energy" and hours:
        return DataUnit(name, unit.factor / hours, "power")
    return DataUnit(name, unit.factor, "hourly" if rate[0].lower() == "/h" else "power")


def _whole(match: re.Match[str], text: str) -> tuple[DataUnit | None, int]:
    """Parse a unit with its currency, mass, rate or multiple, and give the index where it ends."""
    before, end = text[: match.start()], match.end()
    if (unit := _quantity(match, before, text[end:])) is None:
        return None, end
    if unit.kind == "energy" and (mass := _MASS.search(before.rstrip("\0"))):
        tonnes = _MASSES.get(mass[1].lower(), 0)
        kind = "intensity" if tonnes else "foreign"
        return DataUnit(mass[0] + unit.name, tonnes / unit.factor or 1, kind), end
    if unit.kind in ("power", "energy") and (price := _price(unit, before, text)):
        unit = price
    elif unit.kind in ("power", "energy") and (rate := _RATE.match(text, end)):
        unit, end = _per_time(unit, rate), rate.end()
    before = before.rstrip("\0")
    if more := _GOES_ON.match(text, end):
        return DataUnit(unit.name + more[0], 1, "foreign"), more.end()
    if unit.kind == "price":
        return unit, end
    if times := _MULTIPLIED.search(before):
        kind = "doubtful" if times[0][0].isdigit() else "foreign"
        sized = kind == "doubtful" and _SIZED.match(text, end)
        return None if sized else DataUnit(times[0] + unit.name, 1, kind), end
    if times := re.search(rf"({'|'.join(_TIMES)}) ?$", before):
        return DataUnit(times[0] + unit.name, unit.factor * _TIMES[times[1]], unit.kind), end
    if number := _NUMBERED.search(before):
        if _COUNTED.search(before):
            return unit, end
        harmless = _SIZED.match(text, end) or (unit.kind, unit.factor) == ("power", 1)
        return None if harmless else DataUnit(number[0] + unit.name, 1, "doubtful"), end
    return unit, end


@lru_cache(maxsize=4096)
def units_in(text: str) -> tuple[DataUnit, ...]:
    """Every unit in the text, whether it can be converted or not."""
    text = _SPELLED.sub(_symbol, plain(text[:2000]))
    for phrase, symbol in _PHRASES:
        text = phrase.sub(symbol, text)
    found, end = [], 0
    while match := _UNIT.search(text, end):
        unit, end = _whole(match, text)
        found += [unit] if unit else []
    if not found:
        for match in _PER_AMOUNT.finditer(text):
            money = match["money"]
            if any(form.fullmatch(money) for form in (_CURRENCY, _HUNDREDTH, _PRICE_WORD)):
                carbon = match["tonne"] and not _HUNDREDTH.fullmatch(money)
                found.append(DataUnit(match[0], 1, "carbon price" if carbon else "foreign"))
        for match in [*_FOREIGN.finditer(text), *_HUNDREDTH_ANYWHERE.finditer(text)]:
            percent = match[0].lower() in ("%", "percent", "pct")
            found.append(DataUnit(match[0], *((0.01, "share") if percent else (1, "foreign"))))
    return tuple(found)


def names_hundredths(text: str) -> bool:
    """Whether the text speaks of cents, pence or the like."""
    return bool(_HUNDREDTH_ANYWHERE.search(text))


def names_money(unit: DataUnit) -> bool:
    """Whether a price's unit names its currency, which "per kWh" does not."""
    money = re.split(_PER, unit.name)[0]
    return bool(money) and not _PRICE_WORD.fullmatch(money)


def unknown_brackets(name: str) -> Iterator[tuple[str, bool]]:
    """Yield each text in brackets in a column's name, and whether it looks like a unit."""
    for match in _BRACKETS.finditer(plain(name)):
        inner = (match[1] or match[2]).strip()
        symbols = re.fullmatch(r"[a-z]{1,2}[A-Z]\w{0,3}|\w{1,4}/[a-z]\w{0,3}", inner)
        worded = _QUALIFIER.fullmatch(inner) or _CURRENCY.fullmatch(inner)
        yield match[0], bool(symbols or (match[1] and not worded))
