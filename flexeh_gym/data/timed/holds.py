"""Values that hold until the next row: logs of changes, and prices by the day or month."""

import datetime as dt
import re

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR
from flexeh_gym.data.spelling.stamps import wall_text
from flexeh_gym.data.spelling.zones import clock_changes
from flexeh_gym.data.tables.header import DataTable
from flexeh_gym.data.timed.intervals import Intervals
from flexeh_gym.data.timed.step_lengths import commonest
from flexeh_gym.errors import InputError

_SOURCE = re.compile(r"(?i)entity|tag_?(name|id)|^tag$|sensor|signal|topic|point|device|^name$")


def logged_rows(table: DataTable, wall: np.ndarray, used: list[int]) -> np.ndarray:
    """The rows of a log of one signal. Of several changes within a second, the last counts."""
    for column, name in enumerate(table.names):
        if column in used or not _SOURCE.search(name):
            continue
        first, *others = dict.fromkeys(table.cells(column))
        if others and re.search(r"[^\W\d]", first):
            raise InputError(
                f"{table.grid.source} logs both {first!r} and {others[0]!r}. Pick one, as with "
                f'where = {{ "{name}" = "{first}" }}.'
            )
    seconds, second = np.unique(np.round(wall), return_inverse=True)
    latest = np.full(len(seconds), -np.inf)
    np.maximum.at(latest, second, wall)
    return np.flatnonzero(wall == latest[second])


def _one_more(counts: np.ndarray, most: int) -> int:
    """The next value after `counts`: by their usual step, else by their least, up to `most`."""
    steps = np.diff(counts)
    usual = commonest(steps)
    regular = (steps == usual).sum() > max(1, len(steps) / 2)
    return int(counts[-1] + (usual if regular else np.sign(usual) * min(abs(steps).min(), most)))


def _local_midnights(edges: np.ndarray, offset: int, zone: dt.tzinfo) -> np.ndarray:
    """Move instants that are midnights of standard time to the start of the same local dates."""
    wall = edges + offset
    instants, offsets = clock_changes(zone, int(wall.min()), int(wall.max()))
    # A date begins on the old clock, unless that clock is changed before it shows midnight.
    later_clock = np.maximum(offsets[:-1], offsets[1:])
    return wall - offsets[np.searchsorted(instants + later_clock, wall, side="right")]


def held(
    rows: Intervals, offset: int, dated: bool, marks: str | None, where: str, zone: dt.tzinfo | None
) -> tuple[Intervals, str]:
    """Stretch each value to the next row, and note the longest hold.

    Args:
        rows: The values at their instants, in order.
        offset: The standard offset of the stamps.
        dated: Whether the rows have dates alone.
        marks: "end" if a value holds back to the row before, "start", or None if unknown.
        where: The files, for messages.
        zone: The zone in which each date begins at midnight, if the rows have dates of a zone.
    """
    edges, outer = rows.start, slice(None, None, -1 if marks == "end" else 1)
    if dated:
        days = np.round((edges + offset) / DAY).astype(np.int64).astype("datetime64[D]")
        both = days, days + np.timedelta64(1, "D")
        firsts, lasts = ((each == each.astype("datetime64[M]")).all() for each in both)
        if lasts and marks is None:
            raise InputError(
                f'{where}: each date ends a month. Set stamps = "end" if a value is that of its '
                'month, or stamps = "start" if it holds from that day on.'
            )
        if marks == "end" and not firsts:
            edges, days = edges + DAY, both[1]
        units = (f"datetime64[{each}]" for each in "YMD")
        unit = next(unit for unit in units if (days == days.astype(unit)).all())
        beyond = np.array(_one_more(days.astype(unit).astype(np.int64)[outer], 1), unit)
        extra = edges[outer][-1] + (beyond - days[outer][-1]).astype(np.int64) * DAY
    else:
        extra = _one_more(edges[outer], HOUR)
    edges = np.r_[edges[outer], extra][outer]
    spans = np.diff(edges)
    note = (
        f"Each value holds for up to {spans.max() / (DAY if dated else HOUR):.3g} "
        f"{'days' if dated else 'h'}, the longest from {wall_text(edges[spans.argmax()] + offset)}."
    )
    if zone is not None:
        edges = _local_midnights(edges, offset, zone)
    return Intervals(edges[:-1], np.diff(edges), rows.value), note
