"""Parsing dates, and detecting the order of day, month and year."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable

from flexeh_gym.errors import InputError

# Starts of the months' names in English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTHS = (
    ("jan", "ene", "gen"),
    ("feb", "fev"),
    ("mar", "mrz", "mrt", "maa"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mei", "mag", "maj"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aou", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott", "out"),
    ("nov",),
    ("dec", "dez", "dic"),
)
_WORD = r"[^\W\d_]{3,10}\.?"
_YEAR = r"(?:\d{4}|\d\d)"
_ORDINAL = r"(?:st|nd|rd|th)?"
DATE = "|".join(
    (
        r"\d{4}[-/.] ?\d\d?[-/.] ?\d\d?\.?",
        rf"\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}\.?",
        r"(?:19|20)\d\d[01]\d[0-3]\d",
        rf"\d\d?{_ORDINAL}(?: de |[-/. ]{{0,2}}){_WORD}(?: de |[-/, ]{{0,2}}){_YEAR}",
        rf"{_WORD}[-/ ]\d\d?{_ORDINAL}[-/, ]{{1,2}}{_YEAR}",
        rf"\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?",
        r"\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]",
    )
)
_EPOCH = dt.date(1970, 1, 1).toordinal()
_ORDERS = ("dmy", "mdy", "ymd")


def month_number(word: str) -> int | None:
    """The month that a name or its abbreviation stands for."""
    bare = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    return next((n for n, starts in enumerate(_MONTHS, 1) if bare.startswith(starts)), None)


def _day(text: str, order: str) -> int | None:
    """Parse a date to days since 1970. `order` is used only where the text is ambiguous."""
    parts = re.findall(r"\d+|[^\W\d_]{3,}", text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return None
    if not parts[0].isdigit():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif not parts[1].isdigit() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        century = 0
        if len(year) != 4:
            century = 2000 if int(year) < 70 else 1900
        number = int(month) if month.isdigit() else month_number(month) or 0
        date = dt.date(int(year) + century, number, int(day))
    except ValueError:
        return None
    return date.toordinal() - _EPOCH if 1900 <= date.year < 2200 else None


def _iso(day: int) -> str:
    return dt.date.fromordinal(day + _EPOCH).isoformat()


def _span(days: list[int]) -> int:
    return max(days) - min(days)


def read_dates(texts: list[str], order: str | None, place: Callable[[int], str]) -> list[int]:
    """Parse distinct dates to days since 1970, in the one day-month order that fits them all."""
    tried = {each: [_day(text, each) for text in texts] for each in ([order] if order else _ORDERS)}
    valid = {each: [d for d in days if d is not None] for each, days in tried.items()}
    readings = {each: days for each, days in valid.items() if len(days) == len(texts)}
    if not readings:
        best = max(valid, key=lambda each: len(valid[each]))
        index = tried[best].index(None)
        raise InputError(
            f"{place(index)}: {texts[index]!r} is not a date from 1900 to 2199 in the order "
            f"{best!r}. A file needs one order; `date_order` sets it."
        )
    if not texts:
        return []
    # With two-digit years, taking the day for the year scatters the days over decades.
    shortest = min(map(_span, readings.values()))
    readings = {each: days for each, days in readings.items() if _span(days) < shortest + 360}
    if "dmy" in readings and _span(readings["dmy"]) == shortest:
        # No locale writes the month first with dots, and few the year first with a month's name.
        if all("." in text for text in texts):
            return readings["dmy"]
        if all(re.search(_WORD, text) for text in texts):
            return readings["dmy"]
    (first, days), *others = readings.items()
    for other, rival in others:
        if rival != days:
            index = next(
                i for i, pair in enumerate(zip(days, rival, strict=True)) if pair[0] != pair[1]
            )
            raise InputError(
                f"{place(index)}: {texts[index]!r} may be {_iso(days[index])} or "
                f'{_iso(rival[index])}. Set date_order = "{first}" or date_order = "{other}".'
            )
    return days
