"""Starting runs: one seed here, or several on cores or a cluster."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from flexeh_agents.extras import require
from flexeh_agents.runs import RECORD, Run, read_run
from flexeh_agents.training.folder import clear, locked_run, pack, unpack
from flexeh_agents.training.plan import Progress, TrainingPlan, make_plan
from flexeh_gym import InputError, load_policy
from flexeh_gym.checks import flag, whole
from flexeh_gym.envs.family import Tasks
from flexeh_gym.evaluation.suites.members import SuiteLike
from flexeh_gym.evaluation.workers import check_workers, run_jobs
from flexeh_gym.files.atomic import check_writable
from flexeh_gym.files.formats import TRAINING_RUN

__all__ = ["train", "train_seeds"]

_REPLACE = "Choose another folder, or pass --force (overwrite=True in Python)"


def _started(folders: Sequence[Path], overwrite: bool, resume: bool) -> list[Path]:
    """The folders that hold runs to continue. Refuses any that cannot be written to."""
    if flag("overwrite", overwrite) & flag("resume", resume):
        raise InputError("--resume continues a run and --force replaces it: choose one.")
    started = [] if overwrite else [folder for folder in folders if (folder / RECORD).exists()]
    if resume and not started:
        raise InputError(f"There is no run to resume in {folders[0]}.")
    for folder in folders:
        check_writable(folder / RECORD, overwrite=True)
        # Hidden files do not count: a killed write can leave one behind.
        if not overwrite and folder not in started and any(folder.glob("[!.]*")):
            raise InputError(f"{folder} is not empty, and holds no run. {_REPLACE}.")
    return started


def _unfinished(
    plans: Sequence[TrainingPlan], started: Sequence[Path], resume: bool
) -> list[TrainingPlan]:
    """The plans with work left, after checking that all agree with their stored runs."""
    for plan in plans:
        if plan.folder in started:
            read_run(plan.folder)
            plan.check_same(TRAINING_RUN.read_record(plan.folder / RECORD))
    left = [p for p in plans if p.folder not in started or not read_run(p.folder).finished]
    if not (left or resume):
        raise InputError(f"{plans[0].folder} holds a finished run. {_REPLACE} to replace it.")
    for plan in left[:1]:
        for name in filter(None, [*plan.settings["baselines"], plan.settings.get("warm_start")]):
            load_policy(name)
    return left


def _train_here(overwrite: bool, progress: Progress | None, plan: TrainingPlan) -> None:
    from flexeh_agents.training.loop import run_plan

    run_plan(plan, overwrite, progress)


def _train_remotely(job: tuple[TrainingPlan, dict[str, bytes]]) -> dict[str, bytes]:
    """Train on a machine that need not share our disk: files come and go as bytes."""
    plan, files = job
    require("rl")
    with tempfile.TemporaryDirectory(prefix="flexeh-run-") as name:
        unpack(Path(name), files)
        _train_here(False, None, replace(plan, folder=Path(name)))
        return pack(Path(name))


def train(
    algorithm: str,
    task: Tasks | None = None,
    *,
    out: str | os.PathLike[str],
    suite: SuiteLike | None = None,
    readings: str | None = None,
    seed: int | None = None,
    days: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Train an agent into the folder `out`. Repeating the call continues an unfinished run.

    Args:
        algorithm: "ppo", "sac", "td3", "apg" or "adp".
        task: A built-in name, the path of a task file, or a `Task`. By default "paper". All
            algorithms but apg also take a list, for one agent that plays them all.
        suite: In place of `task`, one of the `SUITES` or a folder of task files. The default
            settings are then those for many sites, with the compact observation.
        readings: "present" or "previous", if not the task's own.
        seed: By default 0. The same seed gives the same agent on the same machine.
        days: Days in an episode, if not the task's own number.
        resume: Take any argument that is not given from the run in `out`. Given ones must match it.
        overwrite: Replace the run in `out`.
        progress: Called with the seed, the steps done, their total and the curve's last point.
        settings: Changes to `default_settings`, such as `steps` or `action_mode`.
    """
    require("rl")
    folder = Path(out)
    started = _started([folder], overwrite, resume)
    like = folder if resume else None
    plan = make_plan(algorithm, task, days, seed, settings, folder, like, suite, readings)
    for left in _unfinished([plan], started, resume):
        _train_here(overwrite, progress, left)
    return read_run(folder)


def train_seeds(
    algorithm: str,
    task: Tasks | None = None,
    *,
    out: str | os.PathLike[str],
    suite: SuiteLike | None = None,
    readings: str | None = None,
    seeds: Iterable[int],
    days: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> list[Run]:
    """`train` once for each seed, into `out/seed-N`. Finished seeds are kept.

    Args:
        workers: The number of processes, or -1 for one per core. The agents do not depend on it.
        scheduler: The address of a Dask scheduler to train on instead.
        progress: As in `train`, but a seed in another process reports only when it ends.
    """
    require("rl")
    check_workers(workers)
    if not isinstance(seeds, Iterable):
        raise InputError(f"seeds must be a list such as [0, 1, 2], not {seeds!r}.")
    chosen = [whole("each seed", seed) for seed in seeds]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"seeds must hold one or more different seeds, not {chosen}.")
    folders = [Path(out) / f"seed-{seed}" for seed in chosen]
    started = _started(folders, overwrite, resume)
    like = started[0] if resume else None
    plans = [
        make_plan(algorithm, task, days, seed, settings, folder, like, suite, readings)
        for seed, folder in zip(chosen, folders, strict=True)
    ]
    left = _unfinished(plans, started, resume)
    if scheduler is not None:
        ended = _on_cluster(left, overwrite, scheduler)
    elif workers == 1 or len(left) < 2:
        ended = run_jobs(partial(_train_here, overwrite, progress), left)
    else:
        # A worker process that is reused may be in another working folder.
        jobs = [replace(plan, folder=plan.folder.resolve()) for plan in left]
        ended = run_jobs(partial(_train_here, overwrite, None), jobs, workers or -1)
    for plan, _ in zip(left, ended, strict=True):
        if progress:
            run = read_run(plan.folder)
            progress(run.seed, run.steps, run.total_steps, run.curve[-1])
    return [read_run(folder) for folder in folders]


def _on_cluster(plans: Sequence[TrainingPlan], overwrite: bool, scheduler: str) -> Iterator[None]:
    jobs = [(plan, {} if overwrite else pack(plan.folder)) for plan in plans]
    for plan, files in zip(
        plans, run_jobs(_train_remotely, jobs, scheduler=scheduler), strict=True
    ):
        with locked_run(plan.folder):
            if overwrite:
                clear(plan.folder)
            unpack(plan.folder, files)
        yield
