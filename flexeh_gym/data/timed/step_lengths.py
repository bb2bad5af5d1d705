"""Inferring interval lengths from time stamps, and snapping jittered stamps to a grid."""

import numpy as np

from flexeh_gym.data.limits import HOUR, MINUTE

# Equal distances over this many rows and seconds count as a change of step, not as gaps.
_RUN_ROWS, _RUN_SECONDS = 6, 6 * HOUR
_GRIDS = (10, 15, 30, *(MINUTE * n for n in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240)))


def distinct(stamps: np.ndarray) -> np.ndarray:
    """The stamps in order, each once. `np.unique` hashes, which is far slower on ordered input."""
    ordered = np.sort(stamps, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) > 0]


def commonest(values: np.ndarray) -> int:
    """The most frequent value, and the least of those that tie."""
    kinds, counts = np.unique(values, return_counts=True)
    return int(kinds[counts.argmax()])


def _strays(stamps: np.ndarray, step: int) -> np.ndarray | None:
    """Each stamp's distance from a grid of this step in seconds, or None if they fit no grid."""
    reach = min(2 * MINUTE, max(step // 5, min(25, step * 2 // 5)))
    turn = np.angle(
        np.exp(2j * np.pi / step * (stamps[:: len(stamps) // 5000 * 2 + 1] % step)).sum()
    )
    centre = round(turn / (2 * np.pi) * step)
    if (near := np.abs((stamps - centre + step // 2) % step - step // 2) <= reach).mean() < 0.9:
        return None
    # Some files start their intervals at ten past. An offset of seconds is only jitter.
    meant = abs(centre) > reach or (abs(centre) >= MINUTE and not (stamps % MINUTE).any())
    phase = round(centre / MINUTE) * MINUTE if meant else 0
    return np.where(near, (stamps - phase + step // 2) % step - step // 2, 0)


def jitter_seconds(stamps: np.ndarray) -> np.ndarray:
    """Each stamp's jitter: the seconds by which a logger or spreadsheet put it off the grid."""
    distances = np.diff(distinct(stamps))
    if len(distances) and ((stamps % MINUTE).any() or (distances % distances.min()).any()):
        # Not the distance between two rows that were written seconds apart.
        usual = np.median(distances[distances >= np.quantile(distances, 0.75) / 5])
        step = min(_GRIDS, key=lambda each: abs(np.log(each / usual)))
        for grid in (step, 15 * MINUTE, 5 * MINUTE) if abs(step / usual - 1) < 0.2 else ():
            if step % grid == 0 and (strays := _strays(stamps, grid)) is not None:
                return strays
    return np.zeros_like(stamps)


def extra_seconds(slots: np.ndarray, strays: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The jitter to restore for rows that would otherwise snap to the same grid point.

    A row with the same value as the nearest row is a duplicate, and keeps no jitter.
    """
    order = np.lexsort((strays, np.abs(strays), slots))
    firsts = np.r_[True, np.diff(slots[order]) > 0]
    nearest = np.empty_like(order)
    nearest[order] = order[firsts][np.cumsum(firsts) - 1]
    other = (
        (strays != strays[nearest])
        & (values != values[nearest])
        & ~np.isnan(values + values[nearest])
    )
    return np.where(other, strays, 0)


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
        step = commonest(distances)
        regular = (distances == step).mean() > 0.25
        usual = np.full(len(distances), step if regular else int(np.median(distances)))
    # A slightly late row leaves no gap, since filling one would add energy that never flowed.
    spans = np.where(2 * distances < 3 * usual, distances, usual)
    return np.r_[spans, spans[-1] if sizes[-1] > 1 else usual[-1]][position]
