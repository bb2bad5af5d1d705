"""Converting a user's sessions to a task's standard time, and refusing inconsistent ones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.checks import choice
from flexeh_gym.errors import InputError
from flexeh_gym.tasks.sessions import DAY, Sessions
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    from flexeh_gym.data.sessions import SessionRows


def _standard_times(task: Task, rows: "SessionRows") -> tuple[np.ndarray, int]:
    """The times in the task's standard time, and how many lie in the hour that autumn repeats."""
    import pandas as pd

    calendar, stated = task.calendar, ~np.isnan(rows.offsets)
    has_clock = calendar.zone is not None or calendar.utc_offset_minutes
    if not has_clock and (rows.zone is not None or rows.offsets[stated].any()):
        raise InputError(
            f"{rows.place(0)}: the sessions have a time zone, but the task's series have none. Set "
            "the task's `timezone`."
        )
    times = rows.times - rows.offsets + 60 * calendar.utc_offset_minutes
    local = pd.DatetimeIndex(rows.times[~stated].round().astype(np.int64).astype("M8[s]"))
    earlier, later = replace(calendar, zone=rows.zone or calendar.zone).standard(local)
    if earlier.hasnans:
        skipped = int(earlier.isna().argmax())
        raise InputError(
            f"{rows.place(np.nonzero(~stated)[1][skipped])}: {local[skipped]} does not exist, "
            "since summer time skips it. If the sessions keep standard time, set their `timezone` "
            "to that offset."
        )
    times[~stated] = earlier.to_numpy("M8[s]").astype(np.int64)
    return times.round().astype(np.int64), int((earlier != later).sum())


def _checked(task: Task, rows: "SessionRows", known: bool) -> tuple[Sessions, int]:
    """The sessions near the task's days, and the number of ambiguous times."""
    assert task.dates is not None
    (arrive, depart), ambiguous = _standard_times(task, rows)
    if (backwards := depart < arrive).any():
        place = rows.place(int(backwards.argmax()))
        raise InputError(f"{place}: the session departs before it arrives.")
    order = np.lexsort((depart, arrive))
    arrive, depart, energy = arrive[order], depart[order], rows.energy_mwh[order]
    if (overlaps := arrive[1:] < depart[:-1]).any():
        k = int(overlaps.argmax())
        raise InputError(
            f"{rows.place(order[k + 1])}: the session overlaps that of {rows.place(order[k])}. A "
            "flexible load has one session at a time, so give each charging point its own. "
            "`where` picks one point's rows from a file."
        )
    first, last = task.dates[[0, -1]].astype(int)
    near = (depart > (first - 2) * DAY) & (arrive < (last + 3) * DAY)
    return Sessions(arrive[near], depart[near], energy[near], known), ambiguous


def with_sessions(task: Task, given: Mapping[str, Any], known: Mapping[str, bool]) -> Task:
    """`task` with the sessions of its flexible loads: DataFrames, or rows read from files."""
    loads = task.hub.flexible_loads
    for name in given:
        choice("flexible load with sessions", name, loads)
    if not loads:
        return task
    from flexeh_gym.data.sessions import SessionRows, frame_sessions

    found, notes = {}, list(task.notes)
    for name, load in loads.items():
        if load.energy_mwh is not None:
            if name in given or not known.get(name, True):
                raise InputError(
                    f"flexible_loads.{name} repeats its session by the clock, so it is always "
                    "known and takes no other sessions."
                )
            continue
        if name not in given:
            raise InputError(
                f"flexible_loads.{name} has no sessions. Give it energy_mwh and hours, or a file "
                f"under [sessions.{name}] (`sessions` in Python)."
            )
        if task.dates is None:
            raise InputError(f"The sessions of {name} have dates, but this task's days have none.")
        rows = given[name]
        if not isinstance(rows, SessionRows):
            rows = frame_sessions(rows, f"sessions[{name!r}]", task.timezone)
        found[name], ambiguous = _checked(task, rows, known.get(name, False))
        if ambiguous:
            notes.append(
                f"{ambiguous} time(s) in the sessions of {name} lie in the hour that autumn "
                "repeats, and were taken as the earlier one."
            )
    return replace(task, sessions=found, notes=tuple(notes))
