"""Merging rolling forecasts, which start and end at any time, into whole days."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexeh_gym.policies.plant.memory import Day

Partial = Mapping[str, Sequence[float | None]]


def overlaid(old: Partial, new: Mapping[str, Any]) -> dict[str, list[float | None]]:
    """`old`, with the values of `new` wherever those are neither NaN nor None."""
    found = {name: list(values) for name, values in old.items()}
    for name, values in new.items():
        pairs = zip(np.array(values, float).tolist(), found.get(name, values), strict=True)
        merged = (before if np.isnan(x) else x for x, before in pairs)
        found[name] = [None if x is None or np.isnan(x) else float(x) for x in merged]
    return found


def completed(part: Partial, before: Day, due: slice) -> tuple[dict[str, np.ndarray], list[str]]:
    """Fill a partial forecast to a whole day, and list the series with gaps in the periods `due`.

    Gaps in `part` are filled from the day `before`, or else interpolated.
    """
    day, short = {}, []
    for name, values in overlaid(before, part).items():
        row = np.array(values, float)
        if len(known := np.flatnonzero(~np.isnan(row))):
            day[name] = np.interp(np.arange(len(row)), known, row[known])
            if None in part.get(name, [None] * len(row))[due]:
                short.append(name)
    return day, short
