"""Stage three of reading: filling short gaps, and resampling to whole days of equal periods."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR, LONGEST_GAP, MINUTE, check_span
from flexeh_gym.data.results import DatedDays, SeriesReport, Uncut
from flexeh_gym.data.spec import HOLD
from flexeh_gym.data.spelling.stamps import wall_text
from flexeh_gym.data.spelling.zones import offset_text, standard_offset
from flexeh_gym.data.timed.calendar import SUMMER_TIME
from flexeh_gym.data.timed.intervals import Intervals, Reading, joined
from flexeh_gym.data.timed.step_lengths import commonest
from flexeh_gym.errors import InputError


def fill_gaps(reading: Reading) -> tuple[Intervals, list[tuple[int, int]]]:
    """Fill short gaps by interpolation or holding. Returns the values and each gap's start and end.

    Empty cells at either end of the file take the nearest value. Nothing is added beyond its ends.
    """
    rows = reading.intervals
    known = rows[~np.isnan(rows.value)]
    starts, ends = np.r_[rows.start[0], known.end], np.r_[known.start, rows.end[-1]]
    short = np.flatnonzero((ends > starts) & (ends - starts <= reading.longest_gap))
    starts, ends = starts[short], ends[short]
    # A stray row can be seconds long, so take the longer of the two neighbours.
    sides = np.r_[0, known.length, 0]
    steps = np.maximum(sides[short], sides[short + 1])
    counts = -((starts - ends) // steps)
    gap = np.repeat(np.arange(len(short)), counts)
    start = starts[gap] + (np.arange(len(gap)) - (counts.cumsum() - counts)[gap]) * steps[gap]
    length = np.minimum(steps[gap], ends[gap] - start)
    value = np.interp(start + length / 2, known.start + known.length / 2, known.value)
    if reading.held:
        value = known.value[(short[gap] - 1).clip(0)]
    whole = joined([known, Intervals(start, length, value)])
    gaps = list(zip(starts.tolist(), ends.tolist(), strict=True))
    return whole[np.argsort(whole.start, kind="stable")], gaps


def resample(rows: Intervals, origin: int, step: int, count: int) -> np.ndarray:
    """The mean over each of `count` steps from `origin`, or NaN where `rows` do not cover the step.

    Sums run within a step, not along the series, so a value that fills its step stays exact.
    """
    grid = origin + step * np.arange(count + 1)
    edges = np.sort(np.concatenate([grid, rows.start, rows.end]), kind="stable")
    edges = edges[np.r_[True, np.diff(edges) > 0] & (edges >= grid[0]) & (edges <= grid[-1])]
    row = np.searchsorted(rows.start, edges[:-1], side="right") - 1
    value = np.where((row >= 0) & (edges[:-1] < rows.end[row]), rows.value[row], np.nan)
    return np.bincount((edges[:-1] - origin) // step, value * (np.diff(edges) / step), count)


def overlapping(gaps: list[tuple[int, int]], origin: int, step: int, count: int) -> np.ndarray:
    """Which of `count` steps from `origin` overlap a gap."""
    touched = np.zeros(count, bool)
    for start, end in gaps:
        touched[max((start - origin) // step, 0) : max(-((origin - end) // step), 0)] = True
    return touched


def check_step(step_minutes: int) -> None:
    """Refuse a step that does not cut a day into equal periods."""
    whole = isinstance(step_minutes, int | np.integer)
    if not whole or not 5 <= step_minutes <= 60 or DAY % (step_minutes * MINUTE):
        raise InputError(
            f"step_minutes must be from 5 to 60 and divide a day, which {step_minutes!r} does not."
        )


def _day_offset(readings: Mapping[str, Reading], zone: dt.tzinfo | None, last: int) -> int:
    if zone is not None:
        return standard_offset(zone, last)
    offsets = {reading.offset: reading.source for reading in readings.values()}
    if None in offsets and len(offsets) > 1:
        raise InputError(
            f"The stamps of {offsets[None]} state no zone, so they cannot be aligned with those "
            "that do. Set `timezone`."
        )
    # UTC is a common format for exchanging data, so it says nothing about the site's zone.
    local = {offset: source for offset, source in offsets.items() if offset}
    if len(local) > 1:
        sources = " and ".join(f"{source} (UTC{offset_text(o)})" for o, source in local.items())
        raise InputError(f"{sources} differ in zone. Set the task's `timezone`, where days begin.")
    return next(iter(local), 0)


def _report(reading: Reading, gaps: list[tuple[int, int]], offset: int) -> SeriesReport:
    known = reading.intervals[~np.isnan(reading.intervals.value)]
    steps, counts = np.unique(known.length, return_counts=True)
    notes = list(dict.fromkeys(reading.notes))
    if len(usual := steps[steps * counts >= DAY // 2]) > 1 and not reading.held:
        notes.append(f"The step varies: {', '.join(f'{s / MINUTE:g}' for s in usual)} minutes.")
    first, last = (
        f"{np.datetime64(int(start) + offset, 's')}{offset_text(offset)}"
        for start in known.start[[0, -1]]
    )
    return SeriesReport(
        source=reading.source,
        count=len(known.value),
        mean=float(known.value.mean()),
        minimum=float(known.value.min()),
        maximum=float(known.value.max()),
        step_minutes=step // MINUTE
        if (step := commonest(known.length)) % MINUTE == 0
        else step / MINUTE,
        unit=reading.unit,
        first=first,
        last=last,
        filled=tuple(f"{wall_text(a + offset)} for {(b - a) / MINUTE:g} min" for a, b in gaps),
        notes=tuple(notes),
    )


def _reason(name: str, report: SeriesReport, date: str, empty: np.ndarray) -> str:
    if date <= report.first[:10] and empty[0]:
        return f"{name} starts at {report.first[:16].replace('T', ' ')}"
    if date >= report.last[:10] and empty[-1]:
        return f"{name} ends with {report.last[:16].replace('T', ' ')}"
    hours = 24 * empty.mean()
    return f"{name} lacks {hours:.3g} h, in a gap of over {LONGEST_GAP // HOUR} h"


def _finer_step(readings: Mapping[str, Reading], step: int) -> int:
    """The shortest step that divides a period and is at least 5 minutes and the data's own step."""
    shortest = min(commonest(reading.intervals.length) for reading in readings.values())
    steps = range(5 * MINUTE, step, MINUTE)
    return next((finer for finer in steps if finer >= shortest and step % finer == 0), step)


def cut_days(
    readings: Mapping[str, Reading], zone: dt.tzinfo | None, step_minutes: int
) -> DatedDays:
    """Resample `readings` to the given step, and keep the days that all of them cover."""
    if not readings:
        raise InputError("There is no series to read.")
    for reading in readings.values():
        if np.isnan(reading.intervals.value).all():
            raise InputError(f"{reading.source} holds no values: every cell is empty or missing.")
    # A held series, such as decades of a monthly price, does not widen the range of days.
    timed = [each for each in readings.values() if not each.held] or readings.values()
    first = min(int(reading.intervals.start[0]) for reading in timed)
    last = max(int(reading.intervals.end[-1]) for reading in timed) - 1
    check_span(first, last, ", ".join(readings))
    offset = _day_offset(readings, zone, last)
    days = np.arange((first + offset) // DAY, (last + offset) // DAY + 1)
    step = int(step_minutes) * MINUTE
    origin, count = int(days[0]) * DAY - offset, len(days) * DAY // step
    values, reports, bridged, finer = {}, {}, {}, {}
    parts = step // _finer_step(readings, step)
    for name, reading in readings.items():
        whole, gaps = fill_gaps(reading)
        flat = resample(whole, origin, step, count)
        bridged[name] = overlapping(gaps, origin, step, count).reshape(len(days), -1)
        values[name], reports[name] = flat.reshape(len(days), -1), _report(reading, gaps, offset)
        if parts > 1:
            fine = resample(whole, origin, step // parts, count * parts)
            if not np.allclose(fine, flat.repeat(parts), equal_nan=True):
                finer[name] = fine.reshape(len(days), -1)
    dates = days.astype("datetime64[D]")
    empty = {name: np.isnan(rows) for name, rows in values.items()}
    complete = ~np.any([rows.any(axis=1) for rows in empty.values()], axis=0)
    left_out = {
        dates[day].item(): "; ".join(
            _reason(name, reports[name], str(dates[day]), rows[day])
            for name, rows in empty.items()
            if rows[day].any()
        )
        for day in np.flatnonzero(~complete)
    }
    if not complete.any():
        spans = "; ".join(
            f"{n} ({r.source}) runs from {r.first} to {r.last}" for n, r in reports.items()
        )
        date, reason = list(left_out.items())[len(left_out) // 2]
        raise InputError(
            f"No day is complete in every series, with days cut at UTC{offset_text(offset)} (see "
            f"`timezone`): {spans}. On {date}, {reason}."
            + "".join(
                f" {n}: {note}" for n, r in reports.items() for note in r.notes if HOLD in note
            )
        )
    kept = {name: rows[complete] for name, rows in values.items()}
    bridged = {name: rows[complete] for name, rows in bridged.items()}
    return DatedDays(
        dates[complete],
        offset // MINUTE,
        kept,
        left_out,
        reports,
        bridged,
        zone,
        uncut=Uncut(dates, values, finer),
        naive=all(reading.offset is None for reading in readings.values()),
        unnamed_summer_time=zone is None
        and any(SUMMER_TIME in reading.notes for reading in readings.values()),
    )
