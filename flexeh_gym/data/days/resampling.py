"""Filling short gaps in a series, and resampling it to equal periods."""

import numpy as np

from flexeh_gym.data.timed.intervals import Intervals, Reading, joined


def fill_gaps(reading: Reading) -> tuple[Intervals, list[tuple[int, int]]]:
    """Fill short gaps by interpolation or holding. Returns the values and each gap's start and end.

    Empty cells at either end of the file take the nearest value. Nothing is made up beyond it.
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
    """The mean over each of `count` steps from `origin`; NaN where `rows` leave any of it open.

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
