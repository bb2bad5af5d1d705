"""Running policies on tasks, one result file at a time, so that a killed run can resume."""

import copy
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from flexeh_gym.checks import flag, whole
from flexeh_gym.errors import FlexEHError, InputError, UnsupportedTaskError
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.runner import checked_limit, hindsight_settings, score
from flexeh_gym.evaluation.setup import Setup, set_up, stack_of
from flexeh_gym.evaluation.suites.members import SuiteLike, load_suite
from flexeh_gym.evaluation.workers import check_scheduler, check_workers
from flexeh_gym.leaderboard import records
from flexeh_gym.leaderboard.board import Board
from flexeh_gym.leaderboard.credits import Credits, training_steps_of
from flexeh_gym.leaderboard.names import one_line
from flexeh_gym.leaderboard.policy_fingerprint import UnhashableError, policy_fingerprint
from flexeh_gym.leaderboard.records import Absence, Key
from flexeh_gym.leaderboard.store import BoardStore
from flexeh_gym.leaderboard.suites import save_suite
from flexeh_gym.policies.attachment import Attached
from flexeh_gym.policies.core.adapters import training_seed_of
from flexeh_gym.policies.core.preparation import warn
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.policies.resolution import policy_of
from flexeh_gym.releases.tasks import explain_fingerprint
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

Progress = Callable[[str], AbstractContextManager[Callable[[int, int], object] | None]]
# Running a policy may change its module, for example a counter or a cache in it. That must not make
# its result stale, so this maps each fingerprint after a run to the one before it.
_BEFORE_PLAYING: dict[str, str] = {}


@dataclass(frozen=True)
class Entrant:
    """A policy with its own settings for `run`.

    Attributes:
        policy: Anything that `evaluate` takes. None if `for_task` makes the policies.
        name: Its name on the board. By default the policy's own.
        guard: Turn the guard on or off. By default as the policy declares.
        training_seed: For a learned policy. By default its attribute of that name, if any.
        for_task: A function from a task to its policies, such as one for each training seed.
            `name` must be given with it.
        env, action_mode: As for `evaluate`.
        author, code_url, training_steps: As for `save_result`. A shipped agent, or one from
            `flexeh train`, knows its own steps.
    """

    policy: Any = None
    name: str | None = None
    guard: bool | None = None
    training_seed: int | None = None
    for_task: Callable[[Task], Sequence[Any]] | None = None
    env: Any = None
    action_mode: str | None = None
    author: str | None = None
    code_url: str | None = None
    training_steps: int | None = None


@dataclass(frozen=True)
class Outcome:
    """The status of one policy on one task after `run`.

    Attributes:
        status: One of "ran", "kept", "stale", "unsupported" and "failed". "kept" means that the
            board already had this result. "stale" means that it has one that another version or
            seed made, or that does not verify.
        reason: Why the status is "stale", "unsupported" or "failed".
        result: The result, if the status is "ran" or "kept".
        table: The folder of its table, among the board's results.
    """

    task: str
    policy: str
    status: Literal["ran", "kept", "stale", "unsupported", "failed"]
    reason: str = ""
    result: Result | None = None
    table: str = ""


@dataclass(frozen=True, eq=False)
class _Job:
    key: Key
    task: Task
    setup: Setup | Exception
    fingerprint: str | None = None
    unhashable: str = ""
    credits: Credits = field(default_factory=Credits)

    def outcome(self, status: Any, reason: str = "", result: Result | None = None) -> Outcome:
        key = self.key
        return Outcome(key.task, key.label, status, reason, result, key.contest.folder)


def _fingerprint(setup: Setup) -> str:
    wrappers = (setup.stack.top, setup.observe) if setup.stack else ()
    return policy_fingerprint(setup.policy, setup.own, setup.rules, *wrappers)


def _own_copy(setup: Setup) -> Setup:
    # Playing changes a policy's attributes, and so the fingerprint of the caller's object.
    layers = {id(layer): layer for layer in setup.stack.layers} if setup.stack else {}
    try:
        return replace(setup, policy=copy.deepcopy(setup.policy, layers))
    except Exception:
        return setup


def _job(entrant: Entrant, source: Any, task: Task, split: str, episodes: int, draws: int) -> _Job:
    guard = None if entrant.guard is None else flag("guard", entrant.guard)
    player = source if isinstance(source, Attached) else load_policy(source)
    policy = policy_of(player)
    name = (policy.name or type(policy).__name__) if entrant.name is None else entrant.name
    key = partial(records.key_of, task, split, episodes, name, draws=draws)
    try:
        # Setting up may choose rules and weights for the task, so each task gets its own copy.
        own = player if isinstance(player, Attached) else copy.copy(player)
        setup = set_up(
            own, task, split, env=entrant.env, guard=guard, action_mode=entrant.action_mode
        )
    except UnsupportedTaskError as error:
        return _Job(key(bool(guard), entrant.training_seed), task, error)
    policy, seed = setup.policy, entrant.training_seed
    if seed is None:
        seed = training_seed_of(policy)
    steps = training_steps_of(policy) if entrant.training_steps is None else entrant.training_steps
    credits = Credits.checked(entrant.author, entrant.code_url, steps)
    job = _Job(key(setup.rules.guard, seed), task, setup, credits=credits)
    try:
        found = _fingerprint(setup)
    except UnhashableError as error:
        return replace(job, unhashable=str(error))
    return replace(job, fingerprint=_BEFORE_PLAYING.get(found, found))


def _jobs(entrant: Entrant, task: Task, split: str, episodes: int, draws: int) -> list[_Job]:
    if (entrant.policy is None) == (entrant.for_task is None):
        raise InputError("An Entrant needs either a policy or for_task.")
    sources = [entrant.policy]
    if entrant.for_task is not None:
        guard = entrant.guard is not None and flag("guard", entrant.guard)
        key = records.key_of(task, split, episodes, entrant.name or "", guard, None, draws)
        try:
            sources = list(entrant.for_task(task))
        except Exception as error:
            return [_Job(key, task, error)]
        if not sources:
            return [_Job(key, task, UnsupportedTaskError("It has no policy for this task."))]
    return [_job(entrant, source, task, split, episodes, draws) for source in sources]


def _distinct(store: BoardStore, jobs: Iterable[_Job]) -> list[_Job]:
    found: dict[object, _Job] = {}
    for job in jobs:
        first = found.setdefault(store.path(job.key), job)
        if first.key.task_fingerprint != job.key.task_fingerprint:
            raise InputError(f"Two tasks are named {job.key.task}. Give each its own `name`.")
        if first is not job and (job.unhashable or first.fingerprint != job.fingerprint):
            raise InputError(f"Two policies are named {job.key.label}. Give each its own name.")
    return list(found.values())


def _update_credits(store: BoardStore, job: _Job) -> None:
    """Write new credits into a verified result file, so that the policy need not run again."""
    with store.writing():
        header, actions = records.read_record(store.path(job.key))
        if (credited := header.with_credits(job.credits)) != header:
            store.save_result(credited, actions, job.task)


def _earlier(store: BoardStore, job: _Job, seed: int) -> Outcome | None:
    """The outcome "kept" or "stale" if the board already has a result for `job`, else None."""
    key, path = job.key, store.path(job.key)
    if not path.exists():
        return None
    try:
        header = records.read_record(path)[0]
        if header.task_fingerprint != key.task_fingerprint:
            reason = explain_fingerprint(job.task, header.task_fingerprint) or (
                "The board's result is for another version of the task."
            )
        elif header.seed != seed:
            reason = f"The board's result was made with seed {header.seed}, not {seed}."
        elif header.versions.get("flexeh-gym") != version("flexeh-gym"):
            reason = "The board's result is from another version of FlexEH-Gym."
        elif job.unhashable:
            reason = f"The policy holds {job.unhashable}, which cannot be hashed: it may differ."
        elif job.fingerprint is None or header.policy_fingerprint != job.fingerprint:
            reason = "The board's result is from other code, settings or weights."
        else:
            return job.outcome("kept", result=store.entry(path).result)
    except FlexEHError as error:
        reason = f"The board's result does not verify. {one_line(str(error))}"
    return job.outcome("stale", reason)


def _absent(store: BoardStore, job: _Job, error: BaseException) -> Outcome:
    cause = str(error) if isinstance(error, FlexEHError) else f"{type(error).__name__}: {error}"
    absence = Absence(
        **job.key.model_dump(),
        status="unsupported" if isinstance(error, UnsupportedTaskError) else "failed",
        reason=one_line(cause)[:2000],
    )
    with store.writing():
        store.save_absence(absence)
    return job.outcome(absence.status, absence.reason)


def _play(
    store: BoardStore, job: _Job, progress: Progress | None, seed: int, **running: Any
) -> Outcome:
    key = job.key
    if isinstance(job.setup, Exception):
        return _absent(store, job, job.setup)
    try:
        with progress(f"{key.label} on {key.task}") if progress else nullcontext() as advance:
            setup = _own_copy(job.setup)
            running["progress"] = advance
            optimum = partial(
                store.optimum, job.task, key.split, **hindsight_settings(job.task, running)
            )
            result = score(
                setup, key.split, key.episodes, optimum, seed=seed, draws=key.draws, **running
            )
        header = records.header_of(key, result, job.fingerprint).with_credits(job.credits)
    except (Exception, SystemExit) as error:
        return _absent(store, job, error)
    with store.writing():
        store.save_result(header, result.actions, job.task)
    return job.outcome("ran", result=result)


def _note_side_effects(jobs: Iterable[_Job]) -> None:
    for job in jobs:
        if isinstance(job.setup, Setup) and job.fingerprint:
            with suppress(UnhashableError):
                if (after := _fingerprint(job.setup)) != job.fingerprint:
                    _BEFORE_PLAYING[after] = job.fingerprint


def _task_of_envs(entrants: Sequence[Entrant]) -> TaskLike:
    """The task of the entrants' environments, where they have any."""
    tasks = {}
    for entrant in entrants:
        player = entrant.policy
        if hasattr(player, "predict") and not isinstance(player, Attached):
            player = load_policy(player)
        if stack := stack_of(player, entrant.env):
            tasks[stack.task.fingerprint] = stack.task
    if len(tasks) > 1:
        names = ", ".join(task.name for task in tasks.values())
        raise InputError(f"The policies' environments play different tasks, {names}: name one.")
    return next(iter(tasks.values()), "paper")


def _listed(kind: str, things: Any) -> list[Any]:
    listed = list(things) if isinstance(things, list | tuple) else [things]
    if not listed:
        raise InputError(f"Name at least one {kind}.")
    return listed


def run(
    board: Board | str | os.PathLike[str],
    policies: Any,
    tasks: TaskLike | Sequence[TaskLike] | None = None,
    split: str = "test",
    episodes: int | None = None,
    *,
    suite: SuiteLike | None = None,
    env: Any = None,
    days: int | None = None,
    readings: str | None = None,
    draws: int = 1,
    seed: int = 0,
    workers: int | None = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    update: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    report: Callable[[Outcome], object] | None = None,
) -> list[Outcome]:
    """Run each policy on each task and keep the results on a board. Finished work is skipped.

    A policy that fails stops no other: look at each outcome's `status`. Arguments that are not
    listed here are those of `evaluate`.

    Args:
        policies: A list of `Entrant`s, or of anything that `evaluate` takes.
        tasks: By default that of the policies' environments, or else "paper".
        suite: In place of `tasks`, a suite's name or a folder of task files. The board then also
            ranks the policies over all of them, by their saving against no stores.
        env: The environment of every policy that is given without an `Entrant`'s own.
        update: Replace stale results, which are otherwise reported and left.
        overwrite: Run everything again, finished or not.
        progress: Called with each run's label. It returns a context manager, whose value is passed
            to `evaluate` as its `progress`.
        report: Called with each outcome as soon as it is known.
    """
    store = BoardStore(board.folder if isinstance(board, Board) else Path(board))
    seed, draws = whole("seed", seed), whole("draws", draws, 1)
    check_workers(workers)
    running = {"workers": workers, "scheduler": scheduler, "time_limit": checked_limit(time_limit)}
    entrants = [p if isinstance(p, Entrant) else Entrant(p) for p in _listed("policy", policies)]
    entrants = [replace(e, env=env) if e.env is None else e for e in entrants]
    if suite is not None and tasks is not None:
        raise InputError("Name tasks or a suite, but not both.")
    members = None if suite is None else load_suite(suite, days, readings)
    if members:
        found = {task: members.given[name] for name, task in members.tasks.items()}
    else:
        wanted = _listed("task", _task_of_envs(entrants) if tasks is None else tasks)
        found = {load_task(given, days, readings): given for given in wanted}
    counts = {task: len(task.indices(split, episodes, draws)) // draws for task in found}
    jobs = _distinct(
        store,
        (job for e in entrants for t in found for job in _jobs(e, t, split, counts[t], draws)),
    )
    check_scheduler(scheduler)
    warn(doubt for job in jobs if isinstance(job.setup, Setup) for doubt in job.setup.doubts)
    keys = {job.task: job.key for job in jobs}
    for task, key in keys.items():
        store.save_task(key, task, found[task])
    if members:
        save_suite(store, members, {task: key.contest for task, key in keys.items()})
    outcomes = []
    for job in jobs:
        outcome = None if overwrite else _earlier(store, job, seed)
        if outcome is None or (update and outcome.status == "stale"):
            outcome = _play(store, job, progress, seed, **running)
        elif outcome.status == "kept":
            _update_credits(store, job)
        outcomes.append(outcome)
        if report:
            report(outcome)
    _note_side_effects(jobs)
    return outcomes
