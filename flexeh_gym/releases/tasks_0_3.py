"""How a task differs from the one that versions 0.2.0 and 0.3.0 made of the same settings."""

import re
from dataclasses import replace

from flexeh_gym.releases.borrowed_errors import with_borrowed_errors
from flexeh_gym.tasks.builtin.days import base_shortage_price
from flexeh_gym.tasks.task import Task

_PREDATES = "It predates a correction made after version 0.3.0"
_FORECASTS = (
    f"{_PREDATES}: forecast_error masked each day's error with that of one training day, which a "
    "policy could find and remove. Its forecasts have changed, so run the policy again."
)
_BILLING = (
    f"{_PREDATES}: the billing periods of demand charges now begin at local midnight, also in "
    "summer time. Its costs are those of periods in standard time, so run the policy again."
)
_SCALED = re.compile(r"The errors of its forecasts of .* have (?!0 )\S+ times their usual spread\.")
# The notes that the reader leaves where it now reads a file in another way.
_REREAD = re.compile(
    r"in AEMO's reports|a register's name|`stamps` is not used|days are read in UTC(?!\+10:00)"
    r"|Each date begins at local midnight"
)


def _low_price(price: float) -> str:
    return (
        f"{_PREDATES}: the default shortage price now exceeds what a MWh can earn in a heat pump, "
        f"a converter or a store. At the {price:g} of this result, shedding load could pay."
    )


def _billed_in_standard_time(task: Task) -> Task | None:
    """`task` as versions 0.2.0 and 0.3.0 billed it, or None if that makes no difference."""
    if not task.fields.billing or task.timezone is None:
        return None
    then = replace(task, bills_in_standard_time=True)
    return None if then.fingerprint == task.fingerprint else then


def earlier_form(task: Task, fingerprint: str) -> tuple[Task, str] | None:
    """The earlier form of `task` with this `fingerprint`, and the corrections since, or None."""
    if (standard := _billed_in_standard_time(task)) is not None:
        if standard.fingerprint == fingerprint:
            return standard, _BILLING
        if found := earlier_form(standard, fingerprint):
            return found[0], f"{found[1]} {_BILLING}"
    if task.set_shortage_price is None:
        price = base_shortage_price(task.base) or task.supply_shortage_price
        if price != task.shortage_price and task.fingerprint_at(price) == fingerprint:
            return replace(task, set_shortage_price=price), _low_price(price)
    if (
        task.unscaled is not None
        and (then := with_borrowed_errors(task)).fingerprint == fingerprint
    ):
        return then, _FORECASTS
    return None


def earlier_snapshot(task: Task) -> Task:
    """A leaderboard's copy of a task from 0.2.0 or 0.3.0, as it was, with any correction noted."""
    notes, price = list(task.notes), task.set_shortage_price
    if (standard := _billed_in_standard_time(task)) is not None:
        task = standard
        notes.append(_BILLING)
    if any(map(_SCALED.fullmatch, notes)):
        notes.append(_FORECASTS)
    if price is None and task.supply_shortage_price != task.shortage_price:
        price = task.supply_shortage_price
        notes.append(_low_price(price))
    return replace(task, notes=tuple(dict.fromkeys(notes)), set_shortage_price=price)


def reread(task: Task) -> str | None:
    """A remark for a result of 0.2.0 or 0.3.0, if those may have misread the files of `task`."""
    reports = task.reading.reports if task.reading else {}
    names = [name for name, report in reports.items() if any(map(_REREAD.search, report.notes))]
    if not names:
        return None
    return (
        f"{_PREDATES}: the unit or the times of {', '.join(names)} may have been read wrongly. "
        "`flexeh data` shows how they are read now. Run the policy again."
    )
