"""Combining a meter's tariff registers, such as day and night, from columns or rows."""

from collections import Counter

import numpy as np

from flexeh_gym.data.timed.wall_clock import TimeAxis

# Two registers share the interval in which the tariff changes.
_MOST_SHARED = 0.1


def are_registers(values: np.ndarray) -> bool:
    """Whether the series are registers, of which only one has a value at a time."""
    filled = ~np.isnan(values)
    counts = filled.sum(axis=0)
    shared, alone = (counts > 1).sum(), (filled & (counts == 1)).sum(axis=1)
    return len(values) > 1 and shared <= _MOST_SHARED * (counts > 0).sum() and alone.min() > shared


def with_zeros(values: np.ndarray) -> np.ndarray:
    """`values` with 0 for an idle register. A time with no register stays a gap."""
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nan_to_num(values))


def pivot_registers(
    axis: TimeAxis, registers: list[tuple[str, ...]], values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pivot registers from rows: each time's first row, and values[column, register, time]."""
    seen: Counter[object] = Counter()
    times: dict[object, int] = {}
    places = []
    for key in zip(axis.wall.tolist(), axis.zones, registers, strict=True):
        # A register's second row for a time is in the hour that autumn repeats, or a duplicate.
        seen[key] += 1
        places.append(times.setdefault((*key[:2], seen[key]), len(times)))
    numbers = {register: number for number, register in enumerate(dict.fromkeys(registers))}
    spread = np.full((len(values), len(numbers), len(times)), np.nan)
    spread[:, [numbers[register] for register in registers], places] = values
    return np.unique(places, return_index=True)[1], spread
