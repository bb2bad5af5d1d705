"""How version 0.3.0 scaled forecast errors, masking each with the error of a training day.

It serves only to rebuild the task of a stored result, whose fingerprint covers these forecasts.
"""

import math
from dataclasses import replace

import numpy as np

from flexeh_gym.tasks.analogues import ANALOGUES, nearest
from flexeh_gym.tasks.series import moved_forecast
from flexeh_gym.tasks.task import Task

_GAINS = np.geomspace(0.25, 8, 71)


def _borrowed_days(forecasts: np.ndarray, errors: np.ndarray, train: np.ndarray) -> np.ndarray:
    """For each row, a training day with a similar forecast."""
    donors, alike = np.zeros(len(errors), int), train
    for row in range(len(errors)):
        if row == 0 or not np.array_equal(forecasts[row], forecasts[row - 1]):
            alike = train[nearest(forecasts, train, row, ANALOGUES)]
        for donor in np.random.RandomState(row).permutation(alike):
            if not np.array_equal(errors[donor], errors[row]):
                break
        donors[row] = donor
    return donors


def _forecast(task: Task, name: str, other: np.ndarray, k: float) -> np.ndarray:
    actual, old, train = task.series[name], task.series[f"{name}_forecast"], task.splits["train"]
    kept, mean = min(k, 1.0) ** 2, (actual - old)[train].mean(axis=0)
    blend = old + (1 - kept) * (actual - old)
    lit = old > 0 if name == "solar" else 1.0
    base = blend + (kept - k) * mean * lit
    noise = math.sqrt(kept * abs(1 - k * k)) * (other - mean) * lit
    seen = np.concatenate([old[train], actual[train]])
    low, high = np.minimum(seen.min(), blend), np.maximum(seen.max(), blend)
    new = np.clip(base + noise, low, high)
    for rows in (rows for rows in task.splits.values() if len(rows) >= 3):
        tried = np.clip(base[rows] + _GAINS[:, None, None] * noise[rows], low[rows], high[rows])
        wanted = k * (actual - old)[rows].std()
        new[rows] = tried[np.abs((actual[rows] - tried).std(axis=(1, 2)) - wanted).argmin()]
    return new


def with_borrowed_errors(task: Task) -> Task:
    """`task` with the forecasts that version 0.3.0 made for its `forecast_error`."""
    if task.unscaled is None:
        return task
    usual, k = task.unscaled
    unscaled, series = replace(task, series=usual, unscaled=None), dict(usual)
    names = [n for n in usual if (usual[n] != usual.get(f"{n}_forecast", usual[n])).any()]
    forecasts = np.stack([usual[f"{name}_forecast"] for name in names], -1)
    errors = np.stack([usual[name] for name in names], -1) - forecasts
    others = errors[_borrowed_days(forecasts, errors, task.splits["train"])]
    for i, name in enumerate(names):
        series |= moved_forecast(usual, name, _forecast(unscaled, name, others[..., i], k), k)
    return replace(unscaled, series=series)
