"""Sessions in a plan whose stages are not single periods.

A session's series cannot be averaged over a stage. So each session is recovered from the series as
a `Stay`, from which the series of the stages are built.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from flexeh_gym.hub import FlexibleLoad

# Times within this many hours count as equal, since observations are in single precision.
SAME_TIME = 1e-3


class Stay(NamedTuple):
    """A session, with its times in hours. One that is under way begins before the plan does."""

    begins: float
    ends: float
    need_mwh: float


def stays_in(
    name: str, load: FlexibleLoad, series: Mapping[str, np.ndarray], begins: np.ndarray
) -> list[Stay]:
    """The sessions in a load's series, whose periods begin at the hours `begins`."""
    session, need, hours_left, resets, _ = (series[each.name] for each in load.series(name))
    ends = begins + np.round(60 * hours_left) / 60
    stays = [Stay(begins[k], ends[k], need[k]) for k in np.flatnonzero(session * resets > 0)]
    if session[0] > 0 and not resets[0]:
        stays.insert(0, Stay(-np.inf, ends[0], need[0]))
    return stays


def staged_series(
    name: str, load: FlexibleLoad, stays: Iterable[Stay], begins: np.ndarray, hours: np.ndarray
) -> dict[str, np.ndarray]:
    """A load's series in consecutive stages, from its `stays` in order.

    A stage that overlaps two stays belongs to the first. A stay that outlasts the stages must have
    received, by their end, whatever it could not receive afterwards at full power.
    """
    names, ends = load.series(name), begins + hours
    series = {each.name: np.full(len(begins), each.default, float) for each in names}
    session, need, hours_left, resets, due = series.values()
    for stay in stays:
        overlap = np.minimum(ends, stay.ends) - np.maximum(begins, stay.begins)
        own = np.flatnonzero((overlap > SAME_TIME) & (session == 0))
        if not len(own):
            continue
        session[own] = np.minimum(overlap[own] / hours[own], 1.0)
        need[own], hours_left[own] = stay.need_mwh, stay.ends - begins[own]
        resets[own] = 0.0
        resets[own[0]] = stay.begins > begins[0] - SAME_TIME
        later = max(stay.ends - ends[-1], 0.0) * load.max_mw * load.efficiency
        due[own[-1]] = max(stay.need_mwh - later, -load.lend_mwh)
    return series
