"""Time zones: their names, and their offsets as arrays."""

import datetime as dt
import re
from bisect import bisect_left
from difflib import get_close_matches
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR, MINUTE
from flexeh_gym.errors import InputError

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
# A zone, its standard offset in hours, and its names in winter, in summer and all year.
_FAMILIES = (
    ("Europe/Brussels", 1, "CET MEZ", "CEST MESZ", ""),
    ("Europe/Helsinki", 2, "EET", "EEST", ""),
    ("Europe/Lisbon", 0, "WET", "WEST BST", ""),
    ("America/New_York", -5, "EST", "EDT", "EPT ET"),
    ("America/Chicago", -6, "CST", "CDT", "CPT CT"),
    ("America/Denver", -7, "MST", "MDT", "MPT MT"),
    ("America/Los_Angeles", -8, "PST", "PDT", "PPT PT"),
    ("Australia/Sydney", 10, "AEST", "AEDT", ""),
    ("Pacific/Auckland", 12, "NZST", "NZDT", ""),
    ("Asia/Tokyo", 9, "JST KST", "", ""),
    ("Asia/Singapore", 8, "SGT HKT AWST", "", ""),
    ("Australia/Adelaide", 9.5, "ACST", "ACDT", ""),
    ("America/Anchorage", -9, "AKST", "AKDT", ""),
    ("Pacific/Honolulu", -10, "HST", "", ""),
    ("Europe/Moscow", 3, "MSK", "", ""),
    ("Africa/Johannesburg", 2, "SAST", "", ""),
)
ZONE_OF = {name: row[0] for row in _FAMILIES for name in " ".join(row[2:]).split()}
WINTER = {name: int(row[1] * HOUR) for row in _FAMILIES for name in row[2].split()}
SUMMER = {name: int((row[1] + 1) * HOUR) for row in _FAMILIES for name in row[3].split()}


def fixed_offset(text: str) -> int | None:
    """Seconds ahead of UTC, for "Z", "UTC", "+01:00" and the like."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return 0
    match = _OFFSET.fullmatch(text.strip())
    if match is None or int(match[2]) > 14 or int(match[3] or 0) > 59:
        return None
    return int(f"{match[1]}1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE)


def offset_text(seconds: int) -> str:
    """Format a UTC offset in seconds as "+HH:MM"."""
    return (
        f"{'-' if seconds < 0 else '+'}{abs(seconds) // HOUR:02}:{abs(seconds) // MINUTE % 60:02}"
    )


def fixed_zone(seconds: int) -> dt.tzinfo:
    """A zone without summer time."""
    return dt.timezone(dt.timedelta(seconds=seconds))


def find_zone(name: str) -> dt.tzinfo:
    """The zone of an IANA name or a fixed offset."""
    if not isinstance(name, str):
        raise InputError(f'timezone must be a name such as "Europe/Berlin", not {name!r}.')
    if (offset := fixed_offset(name)) is not None:
        return fixed_zone(offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
    near = [zone for zone in known if name.lower() in (zone.lower(), zone.lower().split("/")[-1])]
    near = near or get_close_matches(name, known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(
        f'Unknown timezone {name!r}.{hint} Give a name such as "Europe/Berlin", or an offset '
        'such as "UTC+01:00".'
    )


def offset_at(zone: dt.tzinfo, instant: int) -> int:
    """The zone's offset in seconds, at seconds since 1970."""
    offset = (_EPOCH + dt.timedelta(seconds=int(instant))).astimezone(zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def standard_offset(zone: dt.tzinfo, instant: int) -> int:
    """The offset without summer time: the least of the past year. `dst()` is wrong for Ireland."""
    return min(offset_at(zone, instant - month * 30 * DAY) for month in range(12))


def abbreviations(zone: dt.tzinfo, instant: int) -> dict[str, int]:
    """The zone's abbreviations, such as CET and CEST, with their offsets near `instant`."""
    instants = [int(instant) + season * 91 * DAY for season in range(4)]
    local = [(_EPOCH + dt.timedelta(seconds=each)).astimezone(zone) for each in instants]
    return {str(t.tzname()): offset_at(zone, at) for t, at in zip(local, instants, strict=True)}


@lru_cache(maxsize=16)
def clock_changes(zone: dt.tzinfo, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The instants at which the offset changes, and the offsets around them (one more)."""
    instants, offsets = [], [offset_at(zone, first - 2 * DAY)]
    for day in range(first - 2 * DAY, last + 2 * DAY, DAY):
        if (offset := offset_at(zone, day + DAY)) != offsets[-1]:
            seconds = range(day, day + DAY + 1)
            change = bisect_left(seconds, True, key=lambda t: offset_at(zone, t) != offsets[-1])
            instants.append(seconds[change])
            offsets.append(offset)
    return np.array(instants, np.int64), np.array(offsets, np.int64)
