"""A training run's folder, read without torch."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_agents.agent import Agent
from flexeh_agents.agent_file import read_agent
from flexeh_gym import InputError, Task
from flexeh_gym.checks import choice, flag
from flexeh_gym.files.formats import TRAINING_RUN, Record

__all__ = ["Run", "load_agent", "read_run"]

RECORD, CURVE, STATE, BOARD = "run.json", "curve.json", "state.npz", "tensorboard"
CHECKPOINTS = {"best": "best.npz", "last": "last.npz"}


def validation_cost(scores: Record) -> float:
    """The mean cost on validation days, over all the draws of their noise that were played."""
    return float(scores["cost_over_draws" if "cost_over_draws" in scores else "cost"])


def best_point(curve: list[Record]) -> Record:
    """The earliest checkpoint with the least cost on validation days.

    With several tasks, their mean regret decides, since their costs differ in size.
    """
    several = all("tasks" in point and point["regret_pct"] is not None for point in curve)
    return min(curve, key=lambda point: point["regret_pct"] if several else validation_cost(point))


@dataclass(frozen=True, repr=False)
class Run:
    """A training run. It is also a path, so `evaluate(run)` scores its best checkpoint.

    Attributes:
        task_source: The task's name or path, or None for a task made in Python.
        total_steps: The setting `steps`, rounded up to whole episodes in every environment.
        curve: For each checkpoint its `steps` and `cpu_seconds`, and on validation days its
            mean `cost`, `regret_pct`, `spill_pct` and mean `unserved_mwh`. With a list of tasks
            these are means over them, and `tasks` holds each one's.
        fingerprints: The fingerprint of each of its tasks. `task` names the first.
    """

    folder: Path
    algorithm: str
    task: str
    task_source: str | None
    days: int
    seed: int
    settings: dict[str, Any]
    command: str
    versions: dict[str, str]
    total_steps: int
    curve: list[dict[str, Any]]
    fingerprints: tuple[str, ...] = ()

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        done = f"{self.steps:,} of {self.total_steps:,} steps"
        return f"<Run {self.algorithm} on {self.task}, seed {self.seed}, {done}, in {self.folder}>"

    @property
    def steps(self) -> int:
        """Steps up to the last checkpoint."""
        return self.curve[-1]["steps"] if self.curve else 0

    @property
    def finished(self) -> bool:
        """Whether training has reached its end."""
        return self.steps >= self.total_steps

    @property
    def best(self) -> dict[str, Any]:
        """The point of the curve that the best checkpoint was taken at."""
        if not self.curve:
            raise InputError(f"The run in {self.folder} has no checkpoint yet.")
        return best_point(self.curve)

    def costs_on(self, task: Task) -> tuple[np.ndarray, np.ndarray]:
        """The steps at each checkpoint, and its mean cost on the validation days of `task`."""
        if task.fingerprint not in self.fingerprints:
            raise InputError(
                f"{self.folder} was trained on {self.task}, with episodes of {self.days} day(s). "
                f"{task.label} is another task, or has changed since."
            )
        place = self.fingerprints.index(task.fingerprint)
        costs = [point.get("tasks", [point])[place]["cost"] for point in self.curve]
        return np.array([point["steps"] for point in self.curve]), np.array(costs)


def read_run(folder: str | os.PathLike[str]) -> Run:
    """The run in a folder."""
    path = Path(folder)
    if not (path / RECORD).is_file():
        inner = sorted(found.parent for found in path.glob(f"*/{RECORD}"))
        hint = f" Name one of the runs inside it, such as {inner[0]}." if inner else ""
        raise InputError(f"{path} is not a training run's folder: it has no {RECORD}.{hint}")
    record = TRAINING_RUN.read_record(path / RECORD)
    names = [f.name for f in fields(Run) if f.name not in ("folder", "curve", "fingerprints")]
    try:
        curve = TRAINING_RUN.read_record(path / CURVE)["points"] if (path / CURVE).exists() else []
        tasks = [record, *record.get("further_tasks", ())]
        marks = tuple(str(task.get("task_fingerprint")) for task in tasks)
        return Run(path, curve=curve, fingerprints=marks, **{name: record[name] for name in names})
    except KeyError as error:
        raise InputError(f"The run in {path} is damaged: a file lacks {error}.") from None


def load_agent(
    folder: str | os.PathLike[str], checkpoint: str = "best", *, transfer: bool = False
) -> Agent:
    """A run's agent, which needs neither torch nor unpickling.

    Args:
        checkpoint: "best", chosen on validation days, or "last".
        transfer: Allow it to run on another hub, time step or kind of day than it was trained on.
    """
    run = read_run(folder)
    path = run.folder / CHECKPOINTS[choice("checkpoint", checkpoint, CHECKPOINTS)]
    if not path.exists():
        raise InputError(f"The run in {run.folder} has no checkpoint: {path.name} is missing.")
    agent = read_agent(path, flag("transfer", transfer))
    agent.name, agent.task_source = run.folder.resolve().name, run.task_source
    return agent
