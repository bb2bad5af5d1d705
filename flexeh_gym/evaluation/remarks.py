"""Remarks: the caveats on a result's numbers, each with its size.

To add one, write a function from a result to its sentences, and list it in `SHARED` or `OWN`. The
terminal, the JSON file, boards and the report all show `Result.remarks`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.evaluation.hindsight import hindsight_log
from flexeh_gym.hub.settings import changed_settings
from flexeh_gym.planning.optimum import GAP
from flexeh_gym.tasks.series import ACTUALS, QUANTITIES
from flexeh_gym.tasks.splits import split_rows
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    from flexeh_gym.evaluation.result import Result

Check = Callable[["Result"], Iterable[str]]

NO_REGRET = (
    "Hindsight costs next to nothing here, or earns money, so regret in % has no meaning. Compare "
    "excess costs, by which policies are ranked, or shares of the possible saving."
)
NO_VARIABLE_REGRET = (
    "Without the fixed costs, hindsight costs next to nothing or earns money, so variable regret "
    "has no meaning."
)
_MOST_DIFFERENCES = 6


class Derived(str):
    """A remark that is computed from a result's figures, and so is not stored with them."""


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _differences(name: str, own: Any, usual: Any) -> Iterator[str]:
    changes = list(changed_settings(usual, own, name))
    for setting, then, now in changes:
        numbers = isinstance(now, int | float) and isinstance(then, int | float)
        yield f"{setting} ({now:g}, not {then:g})" if numbers else setting
    if not changes and own != usual:
        yield f"the order of {name}'s devices"


def _other_series(name: str, task: Task, usual: Task) -> bool:
    own, theirs = (one.series.get(name, np.zeros(0)) for one in (task, usual))
    if own.shape == theirs.shape:
        return not np.allclose(own, theirs)
    return name not in task.inherited and (name in ACTUALS or not (own.size and theirs.size))


def changed_task(result: "Result") -> Iterator[str]:
    """Remark on a task that has a built-in one's name, but differs from it."""
    # Late readings have a remark and a label of their own.
    task = result.task.with_present_readings
    usual = task.original
    if usual is None:
        return
    settings = ("step_minutes", "hub", "shortage_price", "envelope", "noise")
    found = [d for n in settings for d in _differences(n, getattr(task, n), getattr(usual, n))]
    found += [
        f"the series {name}"
        for name in (*QUANTITIES, *task.fields.series)
        if _other_series(name, task, usual)
    ]
    listed = ", ".join(found[:_MOST_DIFFERENCES]) or "its forecasts or splits"
    more = f" and {len(found) - _MOST_DIFFERENCES} more" if len(found) > _MOST_DIFFERENCES else ""
    kind = "the site" if task.measured_site else "the built-in"
    yield (
        f"This task is changed from {kind} {usual.name}, in {listed}{more}. Its scores "
        f"cannot be compared with those on {usual.name}."
    )


def task_remarks(result: "Result") -> Iterable[str]:
    """What was assumed in making the task, and what looks wrong with it."""
    return result.task.remarks


def unplayed_days(result: "Result") -> Iterator[str]:
    """Remark on days of a split that were not played, since they fill no episode."""
    task, split = result.task, result.split
    total = sum(map(len, split_rows(task.splits, task.dates is not None, split)))
    if total and result.episodes == task.count(split):
        rows = task.locate(split, result.indices)[0][:, None] + np.arange(task.days)
        if (played := len(np.unique(rows))) < total:
            yield (
                f"Only {played} of the {total} days of the split {split!r} were played. The other "
                f"{total - played} fill no episode of {task.days} days, since episodes cross "
                "neither the borders of splits nor a missing day."
            )


@lru_cache(maxsize=16)
def _plans_cost(task: Task, split: str, episodes: tuple[int, ...], limit: float | None) -> float:
    return sum(hindsight_log(task, split, i, time_limit=limit)["cost"].sum() for i in episodes)


def hindsight_remarks(result: "Result") -> Iterator[str]:
    """Remarks on hindsight: an open gap, a bound that no policy can reach, unserved load."""
    best = result.hindsight
    yield from best.remarks
    if len(bounds := np.flatnonzero(~best.attainable & (best.gap <= GAP))):
        cost = _plans_cost(
            result.task, result.split, tuple(result.indices[bounds].tolist()), result.time_limit
        )
        above = (cost - best.cost[bounds].sum()) / len(best.cost)
        yield (
            "Where hindsight is only a bound, playing its plan costs more, so the mean excess cost "
            f"may be too high by up to {_amount(above)}."
        )


def understated_demand_charges(result: "Result") -> Iterator[str]:
    """Remark on demand charges whose billing period is longer than an episode."""
    task = result.task
    for peak, billing in task.billing.items():
        charge, length = billing.charge, billing.length.max()
        if length > task.days and charge.price_per_mw:
            yield (
                f"The demand charge on {peak} is for a {charge.per}, but each episode of "
                f"{task.days} day(s) pays about {task.days}/{length:.0f} of it on a peak of its "
                f"own. That understates it: a real bill is on the highest peak of the {charge.per}."
            )


def fallbacks(result: "Result") -> Iterator[str]:
    """Remark on the policy's solves that needed the second solver."""
    if result.fallbacks:
        yield f"{result.fallbacks} solve(s) fell back on the second solver."


def meaningless_scores(result: "Result") -> Iterator[str]:
    """Remark on regrets in % that are undefined, as hindsight costs about nothing or less."""
    if math.isnan(result.regret_pct):
        yield NO_REGRET
    elif math.isnan(result.variable_regret_pct):
        yield NO_VARIABLE_REGRET


# OWN holds the checks that depend on the policy, and SHARED those that hold for any policy.
OWN: tuple[Check, ...] = (fallbacks,)
SHARED: tuple[Check, ...] = (
    changed_task,
    task_remarks,
    unplayed_days,
    understated_demand_charges,
    hindsight_remarks,
    meaningless_scores,
)


def derive(result: "Result", checks: Iterable[Check]) -> tuple[str, ...]:
    """Run `checks` on `result`, and collect their remarks."""
    return tuple(Derived(text) for check in checks for text in check(result))


def completed(result: "Result") -> tuple[str, ...]:
    """The remarks that `result` was given, plus those derived from it, without duplicates."""
    derived = (*derive(result, OWN), *result.shared_remarks)
    kept = [text for text in result.remarks if not isinstance(text, Derived) or text in derived]
    return tuple(dict.fromkeys([*kept, *derived]))
