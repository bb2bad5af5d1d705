"""Saving and loading result files, and verifying them by replaying their actions."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.episodes import joined, replay, totals
from flexeh_gym.evaluation.hindsight import Hindsight, hindsight_of
from flexeh_gym.evaluation.result import Result
from flexeh_gym.files.atomic import check_writable, write_atomic
from flexeh_gym.leaderboard import records
from flexeh_gym.leaderboard.credits import Credits
from flexeh_gym.leaderboard.records import Header
from flexeh_gym.planning.optimum import GAP, gap_scale
from flexeh_gym.releases.results import (
    STAMP,
    changed_choices,
    changed_costs,
    changed_totals,
    lost_percentage,
    todays_actions,
    wrong_actions,
)
from flexeh_gym.releases.tasks import other_reading, task_for_fingerprint
from flexeh_gym.tasks.builtin.days import BUILTIN_TASKS
from flexeh_gym.tasks.load import TaskLike
from flexeh_gym.tasks.task import Task

# Relative to an episode's cost or energy. Quantile actions get more, because they depend on the
# envelope, which a solver finds less precisely than it finds an optimal cost.
TOLERANCE = {"storage": 1e-5, "full": 1e-5, "quantile": 1e-4}
_CHUNK = 256


class VerificationError(InputError):
    """A result file's claims do not follow from its actions on its task."""


@dataclass(frozen=True, eq=False)
class Entry:
    """A verified result file: its header, and the result that the replay gave."""

    header: Header
    result: Result


def _replayed(header: Header, actions: np.ndarray, task: Task, optimum: Hindsight) -> Result:
    indices, parts = task.indices(header.split, header.episodes, header.draws), []
    for start in range(0, len(indices), _CHUNK):
        part = slice(start, start + _CHUNK)
        log = replay(
            task, header.split, indices[part], actions[part], header.action_mode, header.guard
        )
        parts.append(totals(log, task.step_hours))
    seconds = header.seconds_per_decision
    return Result(
        policy=header.policy,
        task=task,
        split=header.split,
        seed=header.seed,
        action_mode=header.action_mode,
        guard=header.guard,
        oracle=header.oracle,
        model_gradients=header.model_gradients,
        model_based=header.model_based,
        training_seed=header.training_seed,
        time_limit=header.time_limit,
        actions=actions,
        hindsight=optimum,
        seconds_per_decision=math.nan if seconds is None else seconds,
        fallbacks=header.fallbacks,
        remarks=tuple(header.remarks),
        draws=header.draws,
        **joined(parts),
    )


def _remarked(result: Result, remark: str) -> Result:
    return replace(result, remarks=tuple(dict.fromkeys([*result.remarks, remark])))


def _checked_bound(header: Header, result: Result) -> Result:
    """Check a hindsight cost that came from a mixed-integer search.

    Such a cost is a lower bound that depends on the time that the search had. Any valid bound is
    accepted, because tables use the bound that is found here.
    """
    task, found = result.task, result.hindsight
    claimed = np.array(header.totals["hindsight_cost"])
    scale = gap_scale(task, found.cost, 24 * task.days)
    # No bound lies above the cost of the best schedule found.
    best = found.cost + (found.gap / (1 - np.minimum(found.gap, 0.5)) + GAP) * scale
    if (wrong := ~(claimed <= best)).any():
        index = int(wrong.argmax())
        raise VerificationError(
            f"It claims a hindsight_cost of {claimed[index]:,.2f} on episode {index}, but a plan "
            f"exists that costs at most {best[index]:,.2f}."
        )
    if moved := int((np.abs(claimed - found.cost) > 2 * GAP * scale).sum()):
        return _remarked(
            result,
            f"On {moved} episode(s) its file has another lower bound for hindsight, as a search "
            "that runs out of time gives. It is scored against the bound found here.",
        )
    return result


def _check_totals(header: Header, result: Result, any_bound: bool) -> None:
    task, found = result.task, records.totals_of(result)
    energy = 24 * task.days * task.fields.unit_mw
    if any_bound:
        del found["hindsight_cost"]
    for name, values in found.items():
        claimed = np.array(header.totals[name])
        floor = energy if name.endswith("_mwh") else energy * task.unit_price
        slack = TOLERANCE[header.action_mode] * np.maximum(np.abs(values), floor)
        if (wrong := ~(np.abs(claimed - values) <= slack)).any():
            index = int(wrong.argmax())
            raise VerificationError(
                f"It claims a {name} of {claimed[index]:,.2f} on episode {index}, but the replay "
                f"gives {values[index]:,.2f}. {wrong.sum()} of {len(wrong)} episodes differ."
            )


def _checked_scores(header: Header, result: Result, lost: str | None) -> Result:
    # The claimed totals have passed, so the claimed scores must follow from them exactly.
    given: dict[str, Any] = {name: np.array(header.totals[name]) for name in records.TOTALS}
    optimum = replace(result.hindsight, cost=np.array(header.totals["hindsight_cost"]))
    claimed = replace(result, hindsight=optimum, **given)
    for name in records.SCORES:
        stated, due = header.scores.get(name), getattr(claimed, name)
        if stated is None:
            agrees = not math.isfinite(due)
        else:
            agrees = math.isclose(stated, due, rel_tol=1e-9)
        if lost and stated is not None and name.endswith("regret_pct") and math.isnan(due):
            result = _remarked(result, lost)
        elif not agrees:
            raise VerificationError(
                f"It claims a {name} of {stated}, but the replay gives {getattr(result, name)}."
            )
    return result


def _checked(header: Header, result: Result, versions: Mapping[str, str]) -> Result:
    """Compare a file's claims with its replay, and mark a result that a correction outdates."""
    task = result.task
    for remark in changed_choices(versions, task, header.policy, header.task in BUILTIN_TASKS):
        result = _remarked(result, remark)
    searched = result.hindsight.searched
    corrected = changed_totals(versions, task, searched)
    try:
        _check_totals(
            header, result, bool(task.fields.mixed_integer) or (searched and not corrected)
        )
    except VerificationError as error:
        if cause := wrong_actions(versions, task):
            raise VerificationError(f"{cause} {error}") from None
        shed = sum(header.totals["unserved_mwh"]) + result.unserved_mwh.sum()
        shed += result.hindsight.unserved_mwh.sum()
        if causes := [c for c in (changed_costs(versions, task, shed > 0), corrected) if c]:
            return _remarked(result, " ".join(causes))
        raise
    if searched:
        result = _checked_bound(header, result)
    return _checked_scores(header, result, lost_percentage(versions))


def verified(
    header: Header,
    actions: np.ndarray,
    task: Task,
    optimum: Callable[[Task, str, np.ndarray], Hindsight] | None = None,
) -> Entry:
    """Replay a record on `task`, and compare every figure that it claims."""
    task = task_for_fingerprint(task, header.task_fingerprint)
    if task.fingerprint != header.task_fingerprint:
        raise VerificationError(
            f"The task {header.task} has changed: the result is for fingerprint "
            f"{header.task_fingerprint[:12]}, but the task now has {task.fingerprint[:12]}."
            f"{other_reading(task)}"
        )
    if header.readings != task.readings:
        raise VerificationError(f"It names {header.task}, but is for a task with other readings.")
    name = header.plain_task
    present = task.with_present_readings
    if name in BUILTIN_TASKS and not records.is_builtin(replace(present, name=name)):
        raise VerificationError(f"It names the built-in task {header.task}, but is for another.")
    if header.days != task.days or header.periods != task.periods * task.days:
        raise VerificationError("Its episodes are not as long as its task's.")
    for name in (*records.TOTALS, "hindsight_cost"):
        if len(header.totals.get(name, ())) != header.episodes * header.draws:
            raise VerificationError(f"It does not give {name} for each of its episodes.")
    if not np.isfinite(actions).all():
        raise VerificationError("Its actions are not all finite.")
    indices = task.indices(header.split, header.episodes, header.draws)
    optimum = optimum or partial(hindsight_of, time_limit=header.time_limit)
    today = todays_actions(header.versions, task, header.action_mode, actions)
    result = _replayed(header, today, task, optimum(task, header.split, indices))
    intact = header.checksum == records.checksum(header, actions)
    # A damaged file's stated version is not trusted to excuse a mismatch.
    result = _checked(header, result, header.versions if intact else STAMP)
    if not intact:
        raise VerificationError("It was edited or damaged after it was written: wrong checksum.")
    return Entry(header, result)


def save_result(
    result: Result,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    training_seed: int | None = None,
    author: str | None = None,
    code_url: str | None = None,
    training_steps: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write what `evaluate` returned as a result file, which any board can verify and add.

    Args:
        name: The policy's name on a board. By default it is the policy's own.
        training_seed: Results of one name with different training seeds form one row. By default
            it is the policy's attribute of that name.
        author: Who made the policy. Boards show this, the link and the steps.
        code_url: Where its code is. Only an http or https address becomes a link.
        training_steps: The number of environment steps that it was trained for.
        overwrite: Replace the file if it exists.
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be what evaluate returns, not {type(result).__name__}.")
    credits = Credits.checked(author, code_url, training_steps)
    target = check_writable(path, overwrite)
    policy = result.policy if name is None else name
    key = records.key_of(
        result.task,
        result.split,
        result.episodes,
        policy,
        result.guard,
        result.training_seed if training_seed is None else training_seed,
        result.draws,
    )
    header = records.header_of(key, result).with_credits(credits)
    write_atomic(target, records.encode(header, result.actions))


def load_result(path: str | os.PathLike[str], task: TaskLike | None = None) -> Result:
    """Read a result file and verify it by replay.

    `task` is needed unless the result's task is built in or a measured site.
    """
    try:
        header, actions = records.read_record(Path(path))
        return verified(header, actions, header.load_task(task)).result
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
