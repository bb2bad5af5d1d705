"""`evaluate`: scoring a policy on fixed episodes (the paper's Algorithm 3)."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from flexeh_gym.checks import number, whole
from flexeh_gym.evaluation.episodes import Played, joined, play
from flexeh_gym.evaluation.hindsight import Hindsight, Progress, hindsight_of
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.setup import Setup, set_up
from flexeh_gym.evaluation.workers import check_workers, run_jobs
from flexeh_gym.evaluation.wrapped import play_wrapped
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.policies.core.adapters import training_seed_of
from flexeh_gym.policies.core.preparation import acts_in_batches, prepare, warn
from flexeh_gym.policies.core.seen_days import seen_day_remarks
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.tasks.load import TaskLike
from flexeh_gym.tasks.task import Task

__all__ = ["evaluate"]

# The days in one job. The sizes are fixed, so that results cannot depend on the number of workers.
_BATCHED_DAYS, _SINGLE_DAYS = 128, 4


def checked_limit(time_limit: float | None) -> float | None:
    """Validate a time limit for hindsight. None stands for the default."""
    return None if time_limit is None else number("time_limit", time_limit, 0)


def hindsight_settings(task: Task, running: dict[str, Any]) -> dict[str, Any]:
    """The run's settings to pass on to hindsight: none, unless it is a mixed-integer search."""
    return running if task.fields.mixed_integer else {}


def _plan(
    setup: Setup, split: str, seed: int, count: int
) -> tuple[Callable[[np.ndarray], Played], int, list[str]]:
    """The function that plays a job, the episodes in a job, and remarks on the wrappers."""
    policy, task, stack = setup.policy, setup.task, setup.stack
    if stack is None:
        size = max(1, (_BATCHED_DAYS if acts_in_batches(policy) else _SINGLE_DAYS) // task.days)
        return partial(play, policy, task, setup.rules, split, seed), size, []
    in_order, notes = (
        Probe(task, setup.rules, split).episode_dependence(stack) if stack.active else (False, [])
    )
    size = count if in_order else stack.size * -(-_SINGLE_DAYS // stack.size)
    return partial(play_wrapped, setup, stack, split, seed), size, notes


def score(
    setup: Setup,
    split: str,
    episodes: int | None,
    optimum: Callable[[np.ndarray], Hindsight],
    *,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    time_limit: float | None,
    draws: int = 1,
) -> Result:
    """Play and score a resolved `Setup`. `optimum` gives the episodes' hindsight."""
    policy, task, rules = setup.policy, setup.task, setup.rules
    indices, before = task.indices(split, episodes, draws), fallback_count()
    prepare(policy, task, setup.own)
    fallbacks = fallback_count() - before
    job, size, notes = _plan(setup, split, seed, len(indices))
    jobs, parts = [indices[start : start + size] for start in range(0, len(indices), size)], []
    # An interrupt here must stop the workers too.
    with closing(run_jobs(job, jobs, workers, scheduler)) as finished:
        for part in finished:
            parts.append(part)
            if progress:
                progress(min(len(parts) * size, len(indices)), len(indices))
    remarks = [f"Warning: {doubt}" for doubt in setup.doubts] + notes
    remarks += [remark for part in parts for remark in part.remarks]
    remarks += seen_day_remarks(policy, task, split, indices[::draws])
    actions = np.concatenate([part.actions for part in parts])
    return Result(
        policy=policy.name,
        task=task,
        split=split,
        seed=seed,
        action_mode=rules.action_mode,
        guard=rules.guard,
        oracle=bool(policy.oracle),
        model_gradients=bool(policy.model_gradients),
        model_based=bool(policy.model_based),
        training_seed=training_seed_of(policy),
        actions=actions,
        hindsight=optimum(indices),
        time_limit=time_limit if task.fields.mixed_integer else None,
        seconds_per_decision=sum(part.seconds for part in parts) / actions[..., 0].size,
        fallbacks=fallbacks + sum(part.fallbacks for part in parts),
        remarks=tuple(remarks),
        draws=draws,
        **joined([part.totals for part in parts]),
    )


def evaluate(
    policy: Any,
    task: TaskLike | None = None,
    split: str = "test",
    episodes: int | None = None,
    *,
    env: Any = None,
    guard: bool | None = None,
    action_mode: str | None = None,
    days: int | None = None,
    readings: str | None = None,
    draws: int = 1,
    seed: int = 0,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> Result:
    """Play a policy on fixed days, and score it against the hindsight optimum.

    Args:
        policy: A name, a training run's folder, "package.module:Name", a `Policy`, a plain
            `obs -> action` function, or anything with SB3's `predict`.
        task: A built-in name, the path of a task file, or a `Task`. By default that of `env`, or
            else "paper".
        split: "test", "validation", "train" or "all".
        episodes: Play only this many, from the start of the split. By default all, or 100 if the
            split is unlimited.
        env: Play inside the wrappers of this environment, of Gymnasium or SB3, and under its
            rules. It is left as it was. By default the one that an SB3 model carries.
        guard: Turn the guard on or off. By default as the policy declares, or as `env` has it.
        action_mode: The mode of a function or model that declares none. By default "storage".
        days: Days in an episode, if not the task's own number.
        readings: "present" or "previous", if not the task's own. With "previous", the policy
            sees the series that are not known ahead only up to the previous period.
        draws: Play each episode under this many draws of its noise. The first is the usual one.
        seed: Seeds the policy's random numbers. The days are the same under any seed.
        workers: The number of processes. -1 is one per core, and None uses all cores only if the
            run is long. Results do not depend on it.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with the episodes done and their total. If units switch, the count starts
            again for the episodes whose hindsight must be solved.
        time_limit: The seconds allowed for each episode's hindsight, if units switch.
    """
    seed, draws = whole("seed", seed), whole("draws", draws, 1)
    check_workers(workers)
    setup = set_up(
        policy,
        task,
        split,
        env=env,
        days=days,
        readings=readings,
        guard=guard,
        action_mode=action_mode,
    )
    warn(setup.doubts)
    running: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    running["time_limit"] = checked_limit(time_limit)
    optimum = partial(hindsight_of, setup.task, split, **hindsight_settings(setup.task, running))
    return score(setup, split, episodes, optimum, seed=seed, draws=draws, **running)
