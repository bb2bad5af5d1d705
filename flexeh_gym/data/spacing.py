"""How long each interval is, from the distances between stamps."""

import numpy as np

from flexeh_gym.data.limits import HOUR, MINUTE

# So many equal distances in a row, over so long, are a resolution and not a run of gaps.
_RUN_ROWS, _RUN_SECONDS = 6, 6 * HOUR


def distinct(stamps: np.ndarray) -> np.ndarray:
    """The stamps in order, each once. `np.unique` hashes, which is far slower on ordered input."""
    ordered = np.sort(stamps, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) > 0]


def commonest(values: np.ndarray) -> int:
    """The most frequent value, and the least of those that tie."""
    kinds, counts = np.unique(values, return_counts=True)
    return int(kinds[counts.argmax()])


def steadied(stamps: np.ndarray) -> np.ndarray:
    """Stamps without the stray seconds that loggers and spreadsheets add."""
    distances = np.diff(distinct(stamps))
    if len(distances) and np.median(distances) >= 4 * MINUTE:
        return (stamps + MINUTE // 2) // MINUTE * MINUTE
    return stamps


def lengths(stamps: np.ndarray, ending: bool = False) -> np.ndarray:
    """The length of the interval that each stamp starts or ends. Needs two distinct stamps."""
    if ending:
        return lengths(-stamps)
    ordered, position = np.unique(stamps, return_inverse=True)
    distances = np.diff(ordered)
    firsts = np.flatnonzero(np.r_[True, distances[1:] != distances[:-1]])
    sizes, steps = np.diff(np.r_[firsts, len(distances)]), distances[firsts]
    steady = (sizes >= _RUN_ROWS) & (sizes * steps >= _RUN_SECONDS)
    # Values hours apart in an otherwise finer file are what is left between gaps.
    steady &= steps <= max(HOUR, commonest(distances))
    if steady.any():
        latest = np.maximum.accumulate(np.where(steady, np.arange(len(steady)), steady.argmax()))
        usual = np.repeat(steps[latest], sizes)
    else:
        usual = np.full(len(distances), commonest(distances))
    spans = np.minimum(distances, usual)
    return np.r_[spans, spans[-1] if sizes[-1] > 1 else usual[-1]][position]
