"""Making a task in Python."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from flexeh_gym.checks import whole
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.tasks.builtin import builtin_task
from flexeh_gym.tasks.overlay import adjust, with_dated, with_matrices
from flexeh_gym.tasks.series import MINUTES_PER_DAY
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.splits import split_dates
from flexeh_gym.tasks.task import Task

__all__ = ["make_task"]


def periods_per_day(step_minutes: int) -> int:
    """Periods in a day, for a step that is allowed."""
    if MINUTES_PER_DAY % whole("step_minutes", step_minutes, 5, 60):
        raise InputError(f"step_minutes ({step_minutes}) must divide a day's 1,440 minutes.")
    return MINUTES_PER_DAY // step_minutes


def _dated(data: Any, timezone: str | None, step_minutes: int) -> Any:
    import pandas as pd

    from flexeh_gym.data import DatedDays, frame_to_days

    if isinstance(data, DatedDays):
        return data
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a DataFrame or a dict of matrices, not {type(data)}.")
    return frame_to_days(data, timezone, step_minutes)


def make_task(
    base: str = "paper",
    *,
    name: str | None = None,
    hub: Hub | None = None,
    data: Any = None,
    constants: Mapping[str, float] | None = None,
    scales: Mapping[str, float] | None = None,
    timezone: str | None = None,
    splits: Mapping[str, Any] | None = None,
    step_minutes: int = 15,
    days: int = 1,
    shortage_price: float | None = None,
    envelope: EnvelopeSettings | None = None,
) -> Task:
    """A task that changes what is named and inherits the rest from a built-in one.

    Args:
        base: The built-in task to start from.
        name: The name in results.
        hub: The devices.
        data: A DataFrame with a time index or a `time` column and one column a series, or a dict
            of days-by-periods matrices, whose rows become the test days. In MW and $/MWh.
        constants: Series held at one value, such as `{"price": 30}`.
        scales: Factors on series that come from the base, such as `{"heat_load": 0.1}`.
        timezone: The zone of naive time stamps, and of the day boundary.
        splits: First and last dates, such as `{"test": ("2024-10-01", "2024-12-31")}`.
        step_minutes: The length of a period, from 5 to 60.
        days: Days in an episode.
        shortage_price: $/MWh of unserved or dumped energy.
        envelope: Settings of the day-ahead problem.
    """
    for label, value, kind in ("hub", hub, Hub), ("envelope", envelope, EnvelopeSettings):
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{label} must be a flexeh_gym.{kind.__name__}, not {value!r}.")
    if timezone is not None:
        from flexeh_gym.data.zones import find_zone

        find_zone(timezone)
    held: dict[str, Any] = dict(constants or {})
    task = builtin_task(base, hub or Hub(), periods_per_day(step_minutes))
    task = adjust(task, held, scales or {})
    given: Any = ()
    if isinstance(data, Mapping):
        task, given = (with_matrices(task, data) if data else task), data
    elif data is not None:
        reading = _dated(data, timezone, step_minutes)
        task, given = with_dated(task, reading, splits or {}), reading.values
    if twice := sorted({*held, *(scales or {})} & set(given)):
        raise InputError(f"{twice[0]} is in the data, so it takes no constant and no base scale.")
    if splits and task.reading is None:
        if task.dates is None:
            raise InputError("splits are set by date, but this task's days have no dates.")
        task = replace(task, splits=split_dates(task.dates, splits))
    return replace(
        task,
        name=name or (base if data is None else "custom"),
        days=days,
        set_shortage_price=shortage_price,
        envelope=envelope or EnvelopeSettings(),
    )
