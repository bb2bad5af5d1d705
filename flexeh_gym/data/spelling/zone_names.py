"""Recognising time zones in headers and notes.

A label is an offset such as "UTC+01:00", an abbreviation such as "CET", a name such as
"Europe/Berlin", or `STANDARD`.
"""

import re
from functools import cache, lru_cache
from zoneinfo import available_timezones

from flexeh_gym.data.limits import HOUR, MINUTE
from flexeh_gym.data.spelling.zones import ZONE_OF, offset_text

STANDARD = "standard time"
ZONE_WORD = re.compile(
    r"time[ _-]?zone|zeitzone|(?<![a-z])tz(?![a-z])|fuseau(?: horaire)?|(?:zona|huso) horari[ao]"
    r"|fuso(?: h?or[aá]rio)?|tijdzone|tidsz?s?one?|aikavyöhyke|strefa czasowa"
    r"|часовой пояс|时区|時區|タイムゾーン|시간대"
    r"|(?:utc|gmt)[ _-]?offset|offset (?:from|to) (?:utc|gmt)",
    re.IGNORECASE,
)
_US = {"eastern": "E", "central": "C", "mountain": "M", "pacific": "P"}
_SPELLED = {
    r"(?:coordinated )?universal (?:coordinated )?time|greenwich mean time|\bzulu\b|weltzeit"
    r"|temps universel|tiempo universal|tempo universale?"
    r"|協定世界時|协调世界时|世界标准时间": "UTC",
    r"central europe(?:an)? summer time|mitteleuropäischer? sommerzeit": "CEST",
    r"central europe(?:an)?(?: standard)? time|mitteleuropäischer? zeit|europe centrale": "CET",
    r"eastern europe(?:an)?(?: standard)? time": "EET",
    r"western europe(?:an)?(?: standard)? time": "WET",
    r"british summer time|\buk(?: local| clock)? time": "Europe/London",
    r"australian eastern standard time|\bnem time": "AEST",
    r"japan standard time|日本(?:標準時|時間)|korea standard time|한국 ?(?:표준시|시간)": "JST",
    r"china standard time|beijing time|北京时间": "Asia/Shanghai",
    r"hora peninsular": "Europe/Madrid",
    r"deutscher? zeit|german time": "Europe/Berlin",
    r"heure française|french time": "Europe/Paris",
    r"indian? standard time": "Asia/Kolkata",
    **{
        rf"(?<!australian ){region} {season}time": f"{letter}{mark}T"
        for region, letter in _US.items()
        for season, mark in (
            ("standard ", "S"),
            ("daylight (?:saving )?", "D"),
            ("(?:prevailing )?", "P"),
        )
    },
}
_PHRASES = [(re.compile(text, re.IGNORECASE), label) for text, label in _SPELLED.items()]
_ALL_YEAR = re.compile(
    r"(?i:(?:local|in|are|is|:|\(|^) ?standard time|normalzeit|winterzeit|winter time|heure d'hiver"
    r"|(?:no|without|not adjusted for|ohne|keine|sans) (?:daylight|dst|summer time|sommerzeit"
    r"|zeitumstellung|heure d'été))|\bLST\b"
)
_ABBREVIATIONS = "|".join(name for name in ZONE_OF if len(name) > 2 and name != "WEST")
_SURE = (
    r"(?i:(?<![a-z])(?:UTC|GMT)(?: ?[+-] ?\d\d?(?:[:.]?\d\d|[.,]5)?(?![\d-])|/BST)?(?![a-z]))"
    r"|(?:UTC|GMT)(?![A-Z])|(?<=[a-z])Utc|(?<=[\[(])(?:[+-]\d\d:?\d\d|Z)(?=[\])])"
    r"|(?:Europe|America|Asia|Africa|Australia|Pacific|Atlantic|Indian|US|Canada|Etc)"
    r"(?:/[A-Za-z_-]+(?:[+-]?\d\d?)?){1,2}"
)
_IN_NAME = re.compile(
    rf"{_SURE}|(?i:(?<![a-z])(?:{_ABBREVIATIONS})(?![a-z]))"
    r"|(?<![A-Z])ET(?![A-Za-z])|(?<=[\[(])[CMP]T(?=[\])])"
)
# In a sentence, "est" and "wet" are words.
_IN_SENTENCE = re.compile(
    rf"{_SURE}|(?<![A-Za-z])(?:{_ABBREVIATIONS}|ET)(?![A-Za-z])"
    r"|(?:(?<=imes )|(?<=ime )|(?<=one: )|(?<=one, )|(?<=are )|(?<=are in )|(?<=imes in ))[CMP]T\b"
)
_CITY = r"(?:[A-Z][a-z]+ )?[A-Z][a-z]+"
_CITY_TIME = re.compile(
    rf"({_CITY}) (?:local )?[Tt]ime\b|(?i:heure|hora|horário|ora) d[ei] ({_CITY})"
)
_HOURS = re.compile(r"([+-]?) ?(\d\d?)(?:[.,](\d+)|:?(\d\d))? ?(?:h|hours?)?")


@cache
def _cities() -> dict[str, str]:
    zones = sorted(zone for zone in available_timezones() if zone.startswith(("A", "Eur", "Pac")))
    return {zone.rpartition("/")[2].replace("_", " "): zone for zone in zones}


def city_zones(text: str) -> list[str]:
    """The zones of the cities that the text names."""
    names = [name for words in re.findall(_CITY, text) for name in (words, *words.split())]
    return [_cities()[name] for name in dict.fromkeys(names) if name in _cities()]


def offset_label(text: str) -> str:
    """The label for hours ahead of UTC, such as "-7", "5.5" or "+01:00". Otherwise ""."""
    if not (match := _HOURS.fullmatch(text.strip())):
        return ""
    sign, hours, fraction, minutes = match.groups("")
    quarter = fraction in ("30", "45")  # 5.30 is a time, not a fraction
    extra = int(minutes or 0) + (int(fraction) if quarter else 60 * float(f"0.{fraction}"))
    if int(hours) > 14 or extra not in (0, 30, 45):
        return ""
    seconds = int(f"{sign}1") * (int(hours) * HOUR + int(extra) * MINUTE)
    return f"UTC{offset_text(seconds)}" if seconds else "UTC"


def _label(found: str) -> str:
    if found.upper().endswith("/BST"):
        return "WET"
    if "/" in found:
        return found
    hours = re.sub("(?i)utc|gmt|z", "", found, count=1) if found[0] in "UuGgZ" else found
    return offset_label(hours or "0") or found.upper()


def zone_labels(text: str, sentence: bool = False) -> list[str]:
    """The zones that a column's name, or a sentence, names."""
    found = []
    for phrase, label in _PHRASES:
        text, count = phrase.subn(" ", text)
        if count:
            found.append(label)
    written = list(map(_label, (_IN_SENTENCE if sentence else _IN_NAME).findall(text)))
    # As in "Eastern Standard Time (UTC-5)", or the other way round.
    found = written + [label for label in found if not (label == "UTC" and written)]
    if not found:
        found = city_zones(" ".join(map("".join, _CITY_TIME.findall(text))))
    return found + ([STANDARD] if _ALL_YEAR.search(text) else [])


@lru_cache(maxsize=4096)
def zone_label(name: str) -> str:
    """The first zone that a column's name gives, or ""."""
    return next(iter(zone_labels(name)), "")
