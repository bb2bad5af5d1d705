"""Detecting leakage: whether a policy is scored on days that it was trained or selected on."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.releases.tasks import as_first_released, explain_fingerprint
from flexeh_gym.releases.tasks_0_3 import earlier_form
from flexeh_gym.tasks.series import ACTUALS, resample
from flexeh_gym.tasks.task import Task

__all__ = ["SeenDays", "seen_day_remarks"]

# A day's normalised shape is rounded to this step. It is irrational, so that no decimal value lies
# on a rounding boundary.
_GRID = 1e-4 * np.pi
# A day with fewer distinct values could match by chance, or be guessed from its digest.
_LEAST_LEVELS = 6
# A series with more distinct days than this is measured data, not standard profiles.
_MANY_SHAPES = 50
# The digests of a set of days, for each series that can tell days apart.
Digests = Mapping[str, frozenset[str]]


def _digests(days: np.ndarray) -> list[str]:
    """A one-way digest of each row's hourly shape, independent of unit, size and time step."""
    hourly = resample(days, 24)
    peaks = np.abs(hourly).max(axis=1, keepdims=True)
    shapes = np.rint(hourly / np.where(peaks > 0, peaks, 1.0) / _GRID).astype("<i4")
    return [
        hashlib.sha256(shape.tobytes()).hexdigest()[:12] if len(set(shape)) >= _LEAST_LEVELS else ""
        for shape in shapes
    ]


def _rows(task: Task, split: str, indices: ArrayLike) -> np.ndarray:
    """The rows of these episodes' days. Days that are drawn around one profile have none."""
    if not task.splits or split not in (*task.splits, "all"):
        return np.zeros(0, int)
    return (task.locate(split, indices)[0][:, None] + np.arange(task.days)).ravel()


def _split_digests(task: Task, split: str | None) -> Digests:
    parts = [rows for name, rows in task.splits.items() if split in (name, "all")]
    rows, found = np.concatenate([np.zeros(0, int), *parts]), {}
    if not len(rows):
        return {}
    for name in ACTUALS:
        shapes = [digest for digest in _digests(task.series[name][rows]) if digest]
        # A tariff or a standard profile is the same on training and test days by design.
        if len(set(shapes)) > min(len(shapes) / 2, _MANY_SHAPES):
            found[name] = frozenset(shapes)
    return found


@dataclass(frozen=True)
class SeenDays:
    """The days that a policy was trained on, and those on which its checkpoint was selected.

    Set it as a policy's attribute `seen_days`, and results will remark on any scored days that are
    among them. It holds only short one-way digests, from which no day's values can be recovered.
    """

    trained: Digests
    validated: Digests

    @classmethod
    def of(cls, task: Task, trained: str = "train", validated: str | None = None) -> "SeenDays":
        """The days of a task's splits."""
        return cls(_split_digests(task, trained), _split_digests(task, validated))

    @classmethod
    def joined(cls, parts: Iterable["SeenDays"]) -> "SeenDays":
        """The days that any of `parts` holds."""
        trained: dict[str, frozenset[str]] = {}
        validated: dict[str, frozenset[str]] = {}
        for part in parts:
            for ours, theirs in (trained, part.trained), (validated, part.validated):
                ours |= {name: days | ours.get(name, days) for name, days in theirs.items()}
        return cls(trained, validated)

    @classmethod
    def of_training(cls, task: Task, fingerprint: str) -> "SeenDays | None":
        """The days that a training run saw, or None if `fingerprint` is not that of `task`.

        `fingerprint` is that of the task with one-day episodes, in this or an earlier release.
        """
        task = replace(task, days=1)
        if task.fingerprint != fingerprint and (earlier := earlier_form(task, fingerprint)):
            task = earlier[0]
        elif explain_fingerprint(task, fingerprint):
            task = as_first_released(task)[0]
        elif task.fingerprint != fingerprint:
            return None
        return cls.of(task, "train", "validation")

    def record(self) -> dict[str, dict[str, str]]:
        """Plain data for a JSON file."""
        parts = {"trained": self.trained, "validated": self.validated}
        return {
            role: {name: " ".join(sorted(digests)) for name, digests in part.items()}
            for role, part in parts.items()
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Mapping[str, str]]) -> "SeenDays":
        """The inverse of `record`."""
        trained, validated = (
            {name: frozenset(str(text).split()) for name, text in dict(record[role]).items()}
            for role in ("trained", "validated")
        )
        return cls(trained, validated)


def _shared(seen: Digests, task: Task, rows: np.ndarray) -> tuple[np.ndarray, str]:
    """Which of `rows` are among `seen`, and the names of the series that match."""
    hits = {
        name: [digest in digests for digest in _digests(task.series[name][rows])]
        for name, digests in seen.items()
        if name in task.series
    }
    among = np.any([[False] * len(rows), *hits.values()], axis=0)
    return among, ", ".join(name for name, found in hits.items() if any(found))


def _seen_by(policy: Any, task: Task) -> SeenDays | None:
    seen = getattr(policy, "seen_days", None)
    if seen is None and (fingerprint := getattr(policy, "task_fingerprint", None)):
        seen = SeenDays.of_training(task, fingerprint)
    return seen if isinstance(seen, SeenDays) else None


def seen_rows(policy: Any, task: Task, rows: np.ndarray) -> np.ndarray:
    """Which of a task's `rows` a prepared policy was trained or chosen on."""
    seen = _seen_by(policy, task) or SeenDays({}, {})
    return _shared(seen.trained, task, rows)[0] | _shared(seen.validated, task, rows)[0]


def seen_day_remarks(policy: Any, task: Task, split: str, indices: ArrayLike) -> list[str]:
    """Remarks that say how many days of these episodes are among a policy's `seen_days`.

    Without that attribute, the prepared policy's `task_fingerprint` may show that it was trained on
    this task.
    """
    seen, rows = _seen_by(policy, task), _rows(task, split, indices)
    if seen is None or not len(rows):
        return []
    remarks = []
    for digests, how in (seen.trained, "was trained on"), (seen.validated, "was chosen on"):
        among, series = _shared(digests, task, rows)
        if count := among.sum():
            kind = "days" if split == "all" else f"{split} days"
            remarks.append(
                f"It {how} {count} of these {len(rows)} {kind} (the same {series}), so "
                "its score there is not one on unseen days."
            )
    return remarks
