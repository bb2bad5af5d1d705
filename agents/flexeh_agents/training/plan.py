"""The plan of a training run: its algorithm, tasks, seed and settings, all validated."""

import json
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from itertools import product
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np

from flexeh_agents.differentiable.slopes import check_differentiable
from flexeh_agents.fit import source_of
from flexeh_agents.runs import RECORD, read_run
from flexeh_agents.settings import (
    TRAINABLE,
    Settings,
    added_settings,
    changed,
    default_settings,
)
from flexeh_gym import BUILTIN_TASKS, InputError, Task, load_task
from flexeh_gym.checks import choice, whole
from flexeh_gym.envs.family import Tasks
from flexeh_gym.evaluation.suites.members import SuiteLike, suite_members
from flexeh_gym.files.formats import TRAINING_RUN, Record
from flexeh_gym.hub.settings import changed_settings
from flexeh_gym.releases.results import STAMP, not_resumable
from flexeh_gym.releases.tasks import explain_fingerprint

# Called with the seed, the steps done, their total, and the latest point of the curve.
Progress = Callable[[int, int, int, dict[str, Any]], object]
_PACKAGES = ("flexeh-gym", "stable-baselines3", "torch", "gymnasium", "numpy", "numba")
# The activations that apg may keep for its backward pass (about 1 GB), and the number that each
# period needs besides those of the hidden layers.
_MAX_ACTIVATIONS, _OTHER_ACTIVATIONS = 250_000_000, 400
# Periods that adp may keep, about 1 GB.
_MAX_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class TrainingPlan:
    """One training run. `source` is the task's name or path, or None if it was made in Python.

    With a list of tasks, `further` holds those after the first, each with its source.
    """

    algorithm: str
    task: Task
    source: str | None
    seed: int
    settings: Settings
    folder: Path
    command: str
    further: tuple[tuple[Task, str | None], ...] = ()

    @property
    def tasks(self) -> list[Task]:
        """All the tasks that it trains on."""
        return [self.task, *(task for task, _ in self.further)]

    @property
    def round_steps(self) -> int:
        """The steps in a round, in which each environment ends an episode.

        Checkpoints fall between rounds.
        """
        length = self.task.periods * self.task.days
        rollout = self.settings["n_steps"] if self.algorithm == "ppo" else 1
        return self.settings["n_envs"] * -(-length // rollout) * rollout

    def seeds(self, stage: int) -> tuple[int, int]:
        """A stage's seeds for the learner and for the days."""
        # Environment i takes seed + i, so neighbouring seeds would share nearly all their days.
        first, second = np.random.SeedSequence([self.seed, stage]).generate_state(2, np.uint64)
        return int(first) >> 32, int(second) >> 1

    def learning_rate(self, steps: int) -> float:
        """The learning rate after `steps`, on a linear decay."""
        fall = 1 - self.settings["final_rate_share"]
        return self.settings["learning_rate"] * (1 - fall * steps / self.marks[-1])

    @cached_property
    def marks(self) -> list[int]:
        """The steps done at each checkpoint, from 0."""
        rounds = -(-self.settings["steps"] // self.round_steps)
        count = min(self.settings["checkpoints"], rounds)
        return [rounds * index // count * self.round_steps for index in range(count + 1)]

    def fixed_settings(self) -> Record:
        """The settings that must not change when a run resumes."""
        return {
            "algorithm": self.algorithm,
            "seed": self.seed,
            "days": self.task.days,
            "settings": self.settings,
        }

    def record(self) -> Record:
        """The content of `run.json`."""
        first, *further = (
            {"task": task.name, "task_source": source, "task_fingerprint": task.fingerprint}
            for task, source in ((self.task, self.source), *self.further)
        )
        return {
            **self.fixed_settings(),
            **first,
            **({"readings": "previous"} if self.task.readings == "previous" else {}),
            **({"further_tasks": further} if further else {}),
            "total_steps": self.marks[-1],
            "command": self.command,
            "versions": {"python": python_version()} | {p: version(p) for p in _PACKAGES} | STAMP,
        }

    def check_same(self, stored: Record) -> None:
        """Refuse to resume a stored run whose settings or tasks differ from this plan's."""
        now = self.fixed_settings()
        then: Record = {key: stored.get(key) for key in now}
        if isinstance(then["settings"], dict):
            then["settings"] = added_settings(self.algorithm) | then["settings"]
        if stored["algorithm"] != self.algorithm:
            then, now = {"algorithm": stored["algorithm"]}, {"algorithm": self.algorithm}
        found = list(map(str, changed_settings(then, now)))
        correction = explain_fingerprint(self.task, str(stored.get("task_fingerprint")))
        if stored.get("task_fingerprint") == self.task.fingerprint:
            correction = not_resumable(stored.get("versions", {}), self.task)
        if correction and not found:
            raise InputError(
                f"The run in {self.folder} can be scored, but not continued. {correction} Train "
                "into another folder, or replace it with --force (overwrite=True in Python)."
            )
        if not correction and stored.get("task_fingerprint") != self.task.fingerprint:
            found.append(f"the task's hub or days are not those that {stored['task']} had")
        further = [task.get("task_fingerprint") for task in stored.get("further_tasks", ())]
        if further != [task.fingerprint for task in self.tasks[1:]]:
            found.append(f"its list of {len(further) + 1} task(s) is not this one")
        if found:
            raise InputError(
                f"{self.folder} holds another run: {'; '.join(found)}. Choose another folder, or "
                "replace it with --force (overwrite=True in Python)."
            )


def _command(
    algorithm: str,
    task: Task,
    names: list[str],
    suite: SuiteLike | None,
    seed: int,
    settings: Settings,
    out: Path,
) -> str:
    words = ["flexeh", "train", algorithm]
    if suite is None:
        words += [word for name in names for word in ("--task", name)]
    else:
        words += ["--suite", str(suite)]
    if task.readings == "previous":
        words += ["--readings", task.readings]
    words += ["--seed", str(seed), "--steps", str(settings["steps"])]
    if task.days != 1 or not set(names) <= set(BUILTIN_TASKS):
        words += ["--days", str(task.days)]
    tuned = default_settings(algorithm, task, suite=suite is not None)
    for key, value in settings.items():
        if key != "steps" and value != tuned.get(key):
            words += ["--set", f"{key}={json.dumps(value, ensure_ascii=False)}"]
    return shlex.join([*words, "--out", str(out)])


def _check_apg(settings: Settings, task: Task) -> None:
    check_differentiable(task, "apg")
    if settings["action_mode"] != "storage" or settings["guard"]:
        raise InputError(
            "apg trains in storage mode without the guard, since only that has gradients. "
            "`flexeh eval --guard` adds the guard afterwards."
        )
    if settings["observe_envelope"] and not settings["nominal_envelope"]:
        raise InputError("apg needs nominal_envelope: a midnight's schedule has no gradient.")
    if task.hub.switches and settings["n_envs"] % 2:
        raise InputError("n_envs must be even: apg learns on/off from pairs of episodes.")
    periods = task.periods * task.days
    most = _MAX_ACTIVATIONS // (periods * (sum(settings["net_arch"]) + _OTHER_ACTIVATIONS))
    if settings["n_envs"] > most:
        raise InputError(
            f"apg keeps a whole batch of episodes in memory. With {periods:,} periods and this "
            f"net_arch, n_envs must be at most {most}."
        )


def _check_adp(settings: Settings, task: Task) -> None:
    guard = settings["guard"] and not task.late_series
    if settings["action_mode"] != "storage" or guard or settings["observe_envelope"]:
        raise InputError(
            "adp dispatches each period itself, so it trains in storage mode, without the guard "
            "and without the envelope."
        )
    if len(settings["net_arch"]) != 2:
        raise InputError(
            f"adp has two hidden layers, so net_arch cannot be {settings['net_arch']}."
        )
    if settings["n_envs"] % settings["copies"]:
        raise InputError("n_envs must be a multiple of copies: adp plays each day so many times.")
    most = _MAX_SAMPLES // (task.periods * task.days * settings["rounds_kept"])
    if settings["n_envs"] > most:
        raise InputError(
            f"adp keeps {settings['rounds_kept']} rounds in memory. With episodes of {task.days} "
            f"day(s), n_envs must be at most {most}."
        )


def make_plan(
    algorithm: str,
    task: Tasks | None,
    days: int | None,
    seed: int | None,
    changes: Mapping[str, Any],
    folder: Path,
    like: Path | None,
    suite: SuiteLike | None = None,
    readings: str | None = None,
) -> TrainingPlan:
    """Build and validate a plan. What is not given comes from the run `like`, or defaults."""
    choice("algorithm", algorithm, TRAINABLE)
    stored: Record = {}
    if like is not None:
        if (started := read_run(like).algorithm) != algorithm:
            raise InputError(f"{like} holds a run of {started}, not {algorithm}.")
        stored = TRAINING_RUN.read_record(like / RECORD)
    given: list[Any] = list(task) if isinstance(task, list | tuple) else [task]
    if suite is not None:
        if task is not None:
            raise InputError("Name tasks or a suite, but not both.")
        given = list(suite_members(suite))
    elif task is None:
        given = [
            one.get("task_source", "paper") for one in (stored, *stored.get("further_tasks", ()))
        ]
        if None in given:
            raise InputError(f"The task of {like} was made in Python: pass it again to resume.")
    if not given or ((len(given) > 1 or suite is not None) and algorithm == "apg"):
        raise InputError(
            f"Name one task, or for any algorithm but apg a list. {algorithm} got {len(given)}."
        )
    days = stored.get("days") if days is None else days
    readings = readings or stored.get("readings")
    found, *_ = tasks = [load_task(one, days, readings) for one in given]
    for one, split in product(tasks, ("train", "validation")):
        one.indices(split)
    seed = whole("seed", stored.get("seed", 0) if seed is None else seed)
    start = default_settings(algorithm, found, suite=suite is not None)
    if stored:
        start = added_settings(algorithm) | stored["settings"]
    settings = changed(algorithm, start, changes)
    if algorithm == "apg":
        _check_apg(settings, found)
    if algorithm == "adp":
        _check_adp(settings, found)
    elif len(tasks) > settings["n_envs"]:
        raise InputError(f"n_envs must be at least the number of tasks, which is {len(tasks)}.")
    sources, names = (
        map(source_of, given),
        [t.name if isinstance(t, Task) else str(t) for t in given],
    )
    (_, source), *further = zip(tasks, sources, strict=True)
    command = stored.get("command") if like == folder else None
    command = command or _command(algorithm, found, names, suite, seed, settings, folder)
    return TrainingPlan(algorithm, found, source, seed, settings, folder, command, tuple(further))
