"""Hindsight that ships with the package, for built-in tasks on which it takes seconds a day."""

import io
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.tasks.task import Task

FORMAT = 1
FOLDER = Path(__file__).with_name("solved")
# An episode's plan: its `actions`, and the `figures` bound, unserved energy, fallbacks, cost.
Solved = dict[str, np.ndarray]
# An episode's first row, and the key of its noise.
Place = tuple[int, int]


def place_of(task: Task, split: str, index: int) -> Place:
    """What names an episode of a task, whichever split it is reached through."""
    (row,), (key,) = task.locate(split, index)
    return int(row), int(key)


def write_plans(path: Path, task: Task, plans: Mapping[Place, Solved]) -> None:
    """Store the plans of a task's episodes under its fingerprint."""
    arrays = {name: [plan[name] for plan in plans.values()] for name in ("figures", "actions")}
    buffer = io.BytesIO()
    np.savez_compressed(
        buffer,
        format=FORMAT,
        fingerprint=task.fingerprint,
        places=list(plans),
        figures=arrays["figures"],
        actions=arrays["actions"],
    )
    write_atomic(path, buffer.getvalue())


@cache
def _read(path: Path) -> tuple[str, dict[Place, Solved]]:
    with np.load(path, allow_pickle=False) as stored:
        each = zip(stored["places"].tolist(), stored["figures"], stored["actions"], strict=True)
        plans = {(row, key): {"figures": f, "actions": a} for (row, key), f, a in each}
        return str(stored["fingerprint"]), plans


def shipped_plan(task: Task, split: str, index: int) -> Solved | None:
    """An episode's plan, if it ships for exactly this task."""
    if not (path := FOLDER / f"{task.base}.npz").exists():
        return None
    fingerprint, plans = _read(path)
    return plans.get(place_of(task, split, index)) if fingerprint == task.fingerprint else None
