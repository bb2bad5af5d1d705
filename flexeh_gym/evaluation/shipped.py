"""Precomputed hindsight and floors that ship with the package, for slow built-in tasks."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from flexeh_gym.files import formats
from flexeh_gym.files.archives import npz_arrays, npz_bytes
from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.tasks.task import Task

FOLDER = Path(__file__).with_name("solved")
# An episode's hindsight holds `actions` and `figures` (bound, unserved energy, fallbacks, cost).
# Its floor holds the charge's `slopes` and `figures` (floor, constant).
Solved = dict[str, np.ndarray]
# An episode's first row, and the key of its noise.
Place = tuple[int, int]


def place_of(task: Task, split: str, index: int) -> Place:
    """An episode's first row and noise key, which identify it in any split."""
    (row,), (key,) = task.locate(split, index)
    return int(row), int(key)


def write_plans(path: Path, task: Task, plans: Mapping[Place, Solved]) -> None:
    """Store the plans of a task's episodes under its fingerprint."""
    arrays = {name: [plan[name] for plan in plans.values()] for name in next(iter(plans.values()))}
    header = {
        "format": formats.SHIPPED_PLANS.number,
        "fingerprint": task.fingerprint,
        "places": list(plans),
    }
    write_atomic(path, npz_bytes(header | arrays, compressed=True))


@cache
def _read(path: Path) -> tuple[str, dict[Place, Solved]]:
    arrays = npz_arrays(path.read_bytes())
    formats.SHIPPED_PLANS.check(arrays.pop("format").item())
    fingerprint, places = arrays.pop("fingerprint"), arrays.pop("places")
    return str(fingerprint), {
        (row, key): {name: values[k] for name, values in arrays.items()}
        for k, (row, key) in enumerate(places.tolist())
    }


def shipped_plan(task: Task, split: str, index: int, kind: str = "hindsight") -> Solved | None:
    """An episode's "hindsight" or "floor", if it ships for exactly this task."""
    if not (path := FOLDER / f"{task.base}-{kind}.npz").exists():
        return None
    fingerprint, plans = _read(path)
    return plans.get(place_of(task, split, index)) if fingerprint == task.fingerprint else None
