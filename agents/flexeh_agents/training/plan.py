"""Everything that decides a run, settled before any file is touched."""

import json
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

from flexeh_agents.archive import Record, read_record
from flexeh_agents.fit import differences
from flexeh_agents.runs import RECORD, read_run
from flexeh_agents.settings import ALGORITHMS, Settings, changed, default_settings
from flexeh_gym import BUILTIN_TASKS, InputError, Task, load_task
from flexeh_gym.checks import choice, whole
from flexeh_gym.tasks.load import TaskLike

# Called with the seed, the steps done, their total, and the latest point of the curve.
Progress = Callable[[int, int, int, dict[str, Any]], object]
_PACKAGES = ("flexeh-gym", "stable-baselines3", "torch", "gymnasium", "numpy", "numba")


@dataclass(frozen=True, eq=False)
class Plan:
    """One run. `source` is the task's name or path, and None for a task made in Python."""

    algorithm: str
    task: Task
    source: str | None
    seed: int
    settings: Settings
    folder: Path
    command: str

    @property
    def round_steps(self) -> int:
        """Steps in which every environment ends an episode. Checkpoints fall between rounds."""
        length = self.task.periods * self.task.days
        rollout = self.settings["n_steps"] if self.algorithm == "ppo" else 1
        return self.settings["n_envs"] * -(-length // rollout) * rollout

    @property
    def marks(self) -> list[int]:
        """The steps done at each checkpoint, from 0."""
        rounds = -(-self.settings["steps"] // self.round_steps)
        count = min(self.settings["checkpoints"], rounds)
        return [rounds * index // count * self.round_steps for index in range(count + 1)]

    def identity(self) -> Record:
        """What must not change while a run resumes."""
        return {
            "algorithm": self.algorithm,
            "seed": self.seed,
            "days": self.task.days,
            "settings": self.settings,
        }

    def record(self) -> Record:
        """The content of `run.json`."""
        return {
            **self.identity(),
            "task": self.task.name,
            "task_source": self.source,
            "task_fingerprint": self.task.fingerprint,
            "total_steps": self.marks[-1],
            "command": self.command,
            "versions": {"python": python_version()} | {p: version(p) for p in _PACKAGES},
        }

    def check_same(self, stored: Record) -> None:
        """Refuse to continue a run that was started with anything else."""
        now = self.identity()
        found = list(differences({key: stored.get(key) for key in now}, now))
        if stored["algorithm"] != self.algorithm:
            found = found[:1]
        if stored.get("task_fingerprint") != self.task.fingerprint:
            found.append(f"the task's hub or days are not those that {stored['task']} had")
        if found:
            raise InputError(
                f"{self.folder} holds another run: {'; '.join(found)}. Choose another folder, or "
                "replace it with --force (overwrite=True in Python)."
            )


def _command(
    algorithm: str, task: Task, name: str, seed: int, settings: Settings, out: Path
) -> str:
    words = ["flexeh", "train", algorithm, "--task", name, "--seed", str(seed)]
    words += ["--steps", str(settings["steps"])]
    if task.days != 1 or name not in BUILTIN_TASKS:
        words += ["--days", str(task.days)]
    tuned = default_settings(algorithm, task)
    for key, value in settings.items():
        if key != "steps" and value != tuned.get(key):
            words += ["--set", f"{key}={json.dumps(value, ensure_ascii=False)}"]
    return shlex.join([*words, "--out", str(out)])


def make_plan(
    algorithm: str,
    task: TaskLike | None,
    days: int | None,
    seed: int | None,
    changes: Mapping[str, Any],
    folder: Path,
    like: Path | None,
) -> Plan:
    """The plan for a request. What it leaves open comes from the run `like`, or the defaults."""
    choice("algorithm", algorithm, ALGORITHMS)
    stored: Record = {}
    if like is not None:
        if (started := read_run(like).algorithm) != algorithm:
            raise InputError(f"{like} holds a run of {started}, not {algorithm}.")
        stored = read_record(like / RECORD)
    if task is None and (task := stored.get("task_source", "paper")) is None:
        raise InputError(f"The task of {like} was made in Python: pass it again to resume.")
    found = load_task(task, stored.get("days") if days is None else days)
    for split in "train", "validation":
        found.indices(split)
    seed = whole("seed", stored.get("seed", 0) if seed is None else seed)
    start = stored["settings"] if stored else default_settings(algorithm, found)
    settings = changed(algorithm, start, changes)
    if isinstance(task, Task):
        source, name = None, found.name
    else:
        name = str(task)
        source = name if task in BUILTIN_TASKS else str(Path(task).resolve())
    command = stored.get("command") if like == folder else None
    command = command or _command(algorithm, found, name, seed, settings, folder)
    return Plan(algorithm, found, source, seed, settings, folder, command)
