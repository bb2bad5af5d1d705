"""Local wall-clock time to UTC, across the hours that summer time skips and repeats."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR
from flexeh_gym.data.spelling.zones import clock_changes


@dataclass(frozen=True, eq=False)
class Localised:
    """One candidate conversion of the rows' local times to UTC.

    Attributes:
        utc: Seconds since 1970.
        skipped: Rows whose time the clock never showed.
        unordered: Rows of a repeated hour whose order in the file does not tell which came first.
    """

    utc: np.ndarray
    skipped: np.ndarray
    unordered: np.ndarray


def _direction(wall: np.ndarray, rows: np.ndarray) -> int:
    """1 if time runs down the file around `rows`, -1 if it runs up, else 0.

    Only the neighbours count, since some files put the newest day first but its hours in order.
    """
    low, high = wall[rows].min(), wall[rows].max()
    steps = np.diff(wall[max(rows[0] - 6, 0) : rows[0] + len(rows) + 6])
    before, after = wall[max(rows[0] - 1, 0)], wall[min(rows[0] + len(rows), len(wall) - 1)]
    if np.median(np.abs(steps)) > high - low + 2 * HOUR:
        return 0
    for sign in 1, -1:
        ahead = (steps * sign > 0).sum() >= 3 * (steps * sign < 0).sum()
        near = min(abs(before - low), abs(before - high), abs(after - low)) <= 2 * HOUR
        if ahead and near:
            return sign
    return 0


def _second_run(wall: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which rows of a repeated hour, given oldest first, come after the clock went back."""
    second = np.maximum.accumulate(np.r_[False, np.diff(wall) < 0])
    order = np.argsort(wall, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(wall[order])) + 1):
        if len(rows) > 1:
            # A row that is merely duplicated has the value of the one it copies.
            other = ~np.isclose(values[rows], values[rows[0]], rtol=1e-9, atol=0, equal_nan=True)
            second[rows] = other if other.any() else np.arange(len(rows)) > 0
    return second


def localise(wall: np.ndarray, values: np.ndarray, zone: dt.tzinfo) -> Localised:
    """Convert local times in file order to UTC, resolving the repeated autumn hour."""
    instants, offsets = clock_changes(zone, int(wall.min()), int(wall.max()))
    before, after = offsets[:-1], offsets[1:]
    early = np.searchsorted(instants + np.maximum(before, after), wall, side="right")
    late = np.searchsorted(instants + np.minimum(before, after), wall, side="right")
    skipped = offsets[late] > offsets[early]
    repeated = np.flatnonzero(offsets[late] < offsets[early])
    utc, unordered = wall - offsets[early], np.zeros(len(wall), bool)
    for change in np.unique(early[repeated]):
        rows = repeated[early[repeated] == change]
        direction = _direction(wall, rows)
        unordered[rows] = direction == 0
        rows = rows[:: direction or 1]
        second = rows[_second_run(wall[rows], values[rows])]
        utc[second] = wall[second] - offsets[change + 1]
    return Localised(utc, skipped, unordered)


def count_from_midnight(wall: np.ndarray, midnight: np.ndarray, zone: dt.tzinfo) -> Localised:
    """Convert settlement periods to UTC by the time elapsed since local midnight."""
    instants, offsets = clock_changes(zone, int(midnight.min()), int(midnight.max()) + DAY)
    edges = instants + np.maximum(offsets[:-1], offsets[1:])
    start, end = (
        day - offsets[np.searchsorted(edges, day, side="right")]
        for day in (midnight, midnight + DAY)
    )
    utc = start + wall - midnight
    return Localised(utc, utc >= end, np.zeros(len(wall), bool))
