"""Monte Carlo evaluation, Algorithm 3."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from flexeh_gym.checks import whole
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import FlexEHError, InputError, PolicyError
from flexeh_gym.evaluation.episodes import TOTALS, acts_in_batches, play
from flexeh_gym.evaluation.hindsight import hindsight_of
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.workers import run_jobs
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.policies.adapters import Adapter
from flexeh_gym.policies.base import Policy
from flexeh_gym.policies.knowledge import Site, TrainingDays
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["evaluate"]

# Days in one job. They are fixed, so that results cannot depend on the number of workers.
_BATCHED_DAYS, _SINGLE_DAYS = 128, 4


def _rules(policy: Policy, action_mode: str | None, guard: bool | None) -> Rules:
    open_mode = isinstance(policy, Adapter) and "action_mode" not in policy.declared
    if action_mode not in (None, policy.action_mode) and not open_mode:
        raise InputError(f"{policy.name} acts in {policy.action_mode!r} mode, not {action_mode!r}.")
    return Rules(
        policy.action_mode if action_mode is None else action_mode,
        policy.guard if guard is None else guard,
        observe_envelope=policy.observe_envelope,
    )


def _prepare(policy: Policy, task: Task) -> None:
    # Set first, for a subclass that overrides `prepare` without calling ours.
    policy.site = Site.of(task, policy.observe_envelope)
    try:
        policy.prepare(policy.site, TrainingDays(task))
    except FlexEHError:
        raise
    except Exception as error:
        raise PolicyError(
            f"{policy.name} failed to prepare for {task.name}: {type(error).__name__}: {error}"
        ) from error


def evaluate(
    policy: Any,
    task: TaskLike = "paper",
    split: str = "test",
    episodes: int | None = None,
    *,
    guard: bool | None = None,
    action_mode: str | None = None,
    days: int | None = None,
    seed: int = 0,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Result:
    """Play a policy on fixed days, and score it against the hindsight optimum.

    Args:
        policy: A name, a training run's folder, "package.module:Name", a `Policy`, a plain
            `obs -> action` function, or anything with SB3's `predict`.
        task: A built-in name, the path of a task file, or a `Task`.
        split: "test", "validation", "train" or "all".
        episodes: Take the split's first so many. By default all, or 100 of a split without end.
        guard: Turn the guard on or off. By default as the policy declares.
        action_mode: For a function or model that does not declare its own; else "storage".
        days: Days in an episode, if not the task's own number.
        seed: Seeds the policy's random numbers. The days are the same under any seed.
        workers: Processes; -1 is one a core, and None takes them only for long runs. Results do
            not depend on it.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with the episodes done and their total.
    """
    found, player = load_task(task, days), load_policy(policy)
    player.name = player.name or type(player).__name__
    indices, seed = found.indices(split, episodes), whole("seed", seed)
    rules, before = _rules(player, action_mode, guard), fallback_count()
    _prepare(player, found)
    fallbacks = fallback_count() - before
    size = max(1, (_BATCHED_DAYS if acts_in_batches(player) else _SINGLE_DAYS) // found.days)
    jobs = [indices[start : start + size] for start in range(0, len(indices), size)]
    parts = []
    for part in run_jobs(
        partial(play, player, found, rules, split, seed), jobs, workers, scheduler
    ):
        parts.append(part)
        if progress:
            progress(min(len(parts) * size, len(indices)), len(indices))
    actions = np.concatenate([part.actions for part in parts])
    sums: dict[str, Any] = {n: np.concatenate([part.totals[n] for part in parts]) for n in TOTALS}
    return Result(
        policy=player.name,
        task=found,
        split=split,
        seed=seed,
        action_mode=rules.action_mode,
        guard=rules.guard,
        oracle=bool(player.oracle),
        actions=actions,
        hindsight=hindsight_of(found, split, indices),
        seconds_per_decision=sum(part.seconds for part in parts) / actions[..., 0].size,
        fallbacks=fallbacks + sum(part.fallbacks for part in parts),
        remarks=tuple(dict.fromkeys(remark for part in parts for remark in part.remarks)),
        **sums,
    )
