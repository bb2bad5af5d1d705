"""Parsing time stamps with a `time_format`, dates without a year, and months."""

import datetime as dt
import re

from flexeh_gym.data.spelling.dates import month_number
from flexeh_gym.data.spelling.numbers import is_number
from flexeh_gym.data.spelling.stamps import with_am_pm
from flexeh_gym.data.spelling.words import plain
from flexeh_gym.data.spelling.zone_names import zone_label

# The placeholder year is a leap year, so every date exists in it.
ANY_YEAR = 2000
_MONTH = r"[^\W\d_]{3,10}\.?"
_DAY_AND_MONTH = (
    rf"(?P<numbers>\d\d?(?P<mark>[/.-]) ?\d\d?)\.?"
    rf"|(?P<named>\d\d?[-. ]{{0,2}}{_MONTH}|{_MONTH}[- ]\d\d?)"
    r"|(?P<eastern>\d\d?[月월] ?\d\d?[日일])"
)
_YEARLESS = re.compile(rf"(?:{_DAY_AND_MONTH})(?:(?:,? +|T)(?P<clock>\d\d?:\d\d.*))?")
_YEAR = r"(?P<year>(?:19|2[01])\d\d)"
_IN_YEAR = rf"(?:M?(?P<number>\d\d?)|Q(?P<quarter>[1-4])|(?P<name>{_MONTH}))"
_MONTHLY = [
    re.compile(form) for form in (rf"{_YEAR}[-/.年 ]?{_IN_YEAR}月?", rf"{_IN_YEAR}[-/., ]+{_YEAR}")
]
_SAMPLE = dt.datetime(2024, 1, 31, 13, tzinfo=dt.UTC)


def yearless_kind(cell: str) -> str:
    """Classify a cell without a year as "stamp" or "date". Any other gives ""."""
    match = _YEARLESS.fullmatch(cell)
    if match is None or (match["named"] and not any(map(month_number, re.findall(_MONTH, cell)))):
        return ""
    if match["clock"]:
        return "stamp"
    return "" if is_number(cell) else "date"


def with_any_year(cell: str) -> str:
    """Add the placeholder year `ANY_YEAR` to a date or stamp that has none."""
    if (match := _YEARLESS.fullmatch(cell)) is None:
        return ""
    if match["eastern"]:
        date = f"{ANY_YEAR}年{match['eastern']}"
    else:
        date = f"{match['numbers'] or match['named']}{match['mark'] or ' '}{ANY_YEAR}"
    return f"{date} {match['clock'] or ''}".strip()


def with_first_day(cell: str) -> str:
    """The first date of a month or a quarter such as 2024-01, Jan 2024 or Q1 2024, else ""."""
    if not (match := _MONTHLY[0].fullmatch(cell) or _MONTHLY[1].fullmatch(cell)):
        return ""
    month = (
        match["number"] or month_number(match["name"] or "") or 3 * int(match["quarter"] or 0) - 2
    )
    return f"{match['year']}-{int(month):02}-01" if 1 <= int(month) <= 12 else ""


def format_kind(form: str) -> str:
    """Classify a strptime format as "stamp", "date" or "clock"."""
    dated, timed = re.search("%[djxcuwaAmbBYy]", form), re.search("%[HIXc]", form)
    if not dated:
        return "clock"
    return "stamp" if timed else "date"


def has_year(form: str) -> bool:
    """Whether the format holds a year."""
    return bool(re.search("%[YyGxc]", form))


def _start_form(form: str) -> str:
    """The part of a range's format that describes its start: up to the first repeated code."""
    again = (code.start() for code in re.finditer("%[^%]", form) if code[0] in form[: code.start()])
    return form[: next(again, None)]


def _parsed(cell: str, form: str) -> dt.datetime | None:
    if (start := _start_form(form)) != form:
        cuts = (_parsed(cell[:cut], start) for cut in range(len(cell)) if cell[cut].isalnum())
        return next(filter(None, cuts), None)
    if not has_year(form):
        cell, form = f"{cell} {ANY_YEAR}", f"{form} %Y"
    try:
        return dt.datetime.strptime(cell, form)
    except (ValueError, re.error):
        return None


def check_format(form: str) -> None:
    """Refuse a format that cannot give a time."""
    if not re.search("%[djxcuwHIXYybB]", form) or _parsed(_SAMPLE.strftime(form), form) is None:
        raise ValueError('must be in the codes of strptime, such as "%d.%m.%Y %H:%M"')
    if "%I" in form and "%p" not in form:
        raise ValueError("has %I, a clock of 12 hours, without %p for AM or PM")


def in_iso(cell: str, form: str) -> str:
    """Convert a cell from the strptime format `form` to ISO 8601, or "" if it does not match."""
    cell, form = with_am_pm(cell), with_am_pm(plain(form))
    zone = "" if "%z" in form else zone_label(cell)
    if "%Z" in form and (name := re.search(r"\b[A-Z]{3,5}\b(?!.*\b[A-Z]{3,5}\b)", cell)):
        zone, form = name[0], form.replace("%Z", name[0])  # strptime knows few, and drops them
    time, closing = _parsed(cell, form), False
    if time is None and "24" in cell:
        time = _parsed(cell, form.replace("%H", "24"))
        closing = True
    if time is None:
        return ""
    date = time.date().isoformat()
    clock = f"{24 if closing else time.hour:02}:{time:%M:%S%z} {zone}".strip()
    if _start_form(form) != form:
        clock += "/00:00"  # only the start of a range is used
    return {"stamp": f"{date} {clock}", "date": date, "clock": clock}[format_kind(form)]
