"""Scaling a task's forecast errors up or down, for the setting `forecast_error`.

With e a day's error and e' that of another training day, both less their mean, a factor k under 1
adds (1 - k²) e + k √(1 - k²) e' to the forecast. The error that is left has k times the spread,
and is uncorrelated with what was added. A plain blend of forecast and actual would give the actual
away wherever the old forecast can be guessed. Over 1, it adds √(k² - 1) e'.
"""

import math
from dataclasses import replace

import numpy as np

from flexeh_gym.checks import number
from flexeh_gym.errors import InputError
from flexeh_gym.tasks.analogues import ANALOGUES, nearest
from flexeh_gym.tasks.series import ACTUALS
from flexeh_gym.tasks.splits import SPLITS
from flexeh_gym.tasks.task import FIXED_EPISODES, Task

_TRAINING_DAYS, _LEAST_DAYS = 500, 3
_GAINS = np.geomspace(0.25, 8, 71)


def _episode_days(task: Task, split: str, index: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The rows of an episode, and its actual series as days by periods."""
    (row,), (key,) = task.locate(split, index)
    actual = vars(task.episode(split, index).actual).items()
    days = {name: x.reshape(task.days, -1) for name, x in actual if name in task.series}
    return row + np.arange(task.days) * (key < 0 or task.dates is not None), days


def _recorded(task: Task) -> Task:
    """Freeze a task's noise into recorded days, so that each can have its own forecast."""
    if task.dates is not None:
        every, splits = np.arange(len(task.table)), task.splits
        series = task.days_at(every, task.fixed_keys(every))
        # Noise runs on through an episode of several days.
        for split in SPLITS[1:] if task.days > 1 else ():
            for rows, days in (_episode_days(task, split, i) for i in range(task.count(split))):
                for name, values in days.items():
                    series[name][rows] = values
    else:
        counts = {"train": -(-_TRAINING_DAYS // task.days)}
        parts: list[dict[str, np.ndarray]] = []
        splits = {}
        for split in SPLITS:
            count = task.count(split) if split in task.splits else counts.get(split, FIXED_EPISODES)
            splits[split] = len(parts) * task.days + np.arange(count * task.days)
            for rows, days in (_episode_days(task, split, i) for i in range(count)):
                parts.append(task.days_at(rows, None) | days)
        series = {name: np.concatenate([part[name] for part in parts]) for name in task.series}
    note = f"For forecast_error, the noise of its {len(splits['train'])} training days is fixed."
    recorded = replace(task, series=series, splits=splits, noise=None, notes=(*task.notes, note))
    return replace(recorded, set_shortage_price=task.shortage_price)


def _borrowed_days(forecasts: np.ndarray, errors: np.ndarray, train: np.ndarray) -> np.ndarray:
    """For each row, a training day with a similar forecast, whose error it borrows."""
    donors, alike = np.zeros(len(errors), int), train
    for row in range(len(errors)):
        if row == 0 or not np.array_equal(forecasts[row], forecasts[row - 1]):
            alike = train[nearest(forecasts, train, row, ANALOGUES)]
        # A data set may repeat a day.
        for donor in np.random.RandomState(row).permutation(alike):
            if not np.array_equal(errors[donor], errors[row]):
                break
        donors[row] = donor
    return donors


def _forecast(task: Task, name: str, other: np.ndarray, k: float) -> np.ndarray:
    """The new forecast of one series, from each day's own error and an `other` day's."""
    actual, old, train = task.series[name], task.series[f"{name}_forecast"], task.splits["train"]
    kept, mean = min(k, 1.0) ** 2, (actual - old)[train].mean(axis=0)
    blend = old + (1 - kept) * (actual - old)
    # No error is made up for the night.
    lit = old > 0 if name == "solar" else 1.0
    base = blend + (kept - k) * mean * lit
    noise = math.sqrt(kept * abs(1 - k * k)) * (other - mean) * lit
    seen = np.concatenate([old[train], actual[train]])
    low, high = np.minimum(seen.min(), blend), np.maximum(seen.max(), blend)
    new = np.clip(base + noise, low, high)
    # The series' range cuts e' short, and a split's errors may be larger than those of training
    # days, so each split gets the weight on e' that gives its errors the spread asked for.
    for rows in (rows for rows in task.splits.values() if len(rows) >= _LEAST_DAYS):
        tried = np.clip(base[rows] + _GAINS[:, None, None] * noise[rows], low[rows], high[rows])
        wanted = k * (actual - old)[rows].std()
        misses = np.abs((actual[rows] - tried).std(axis=(1, 2)) - wanted)
        if k > 1 and misses.min() > 0.1 * wanted:
            raise InputError(f"No forecast of {name} within its range is {k:g} times as wrong.")
        new[rows] = tried[misses.argmin()]
    return new


def with_forecast_error(task: Task, factor: float) -> Task:
    """`task` with forecasts whose errors have `factor` times their spread."""
    if (k := number("forecast_error", factor, 0, 2)) == 1:
        return task
    task = task if task.noise is None else _recorded(task)
    series, train = dict(task.series), task.splits.get("train", np.zeros(0, int))
    names = [n for n in series if (series[n] != series.get(f"{n}_forecast", series[n])).any()]
    if not names:
        raise InputError("forecast_error scales the forecasts' errors, but this task has none.")
    if len(train) < _LEAST_DAYS:
        raise InputError(f"forecast_error needs 3 training days, and this task has {len(train)}.")
    forecasts = np.stack([series[f"{name}_forecast"] for name in names], -1)
    errors = np.stack([series[name] for name in names], -1) - forecasts
    others = errors[_borrowed_days(forecasts, errors, train)]
    for i, name in enumerate(names):
        key, old = f"{name}_forecast", forecasts[..., i]
        series[key] = _forecast(task, name, others[..., i], k)
        for bound in (each for each in (f"{key}_low", f"{key}_high") if each in series):
            moved = series[key] + k * (series[bound] - old)
            # A renewable's bound of 0 says that all of it may fail, however good the forecast.
            series[bound] = (
                np.maximum(moved, 0) * series[bound].any() if name in ACTUALS[:2] else moved
            )
    note = f"The errors of its forecasts of {', '.join(names)} have {k:g} times their usual spread."
    return replace(task, series=series, notes=(*task.notes, note), uncorrected={})
