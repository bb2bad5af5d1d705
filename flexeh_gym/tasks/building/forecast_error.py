"""Scaling a task's forecast errors up or down, for the setting `forecast_error`.

Let e be a day's error minus its mean, and e' a random draw with the errors' covariance. A factor k
under 1 adds (1 - k²) e + k √(1 - k²) e' to the forecast. The error that is left has k times the
spread, and is uncorrelated with what was added. A plain blend of forecast and actual would reveal
the actual values wherever the old forecast can be guessed. A factor over 1 adds √(k² - 1) e'.
"""

import math
from dataclasses import replace

import numpy as np

from flexeh_gym.checks import number
from flexeh_gym.errors import InputError
from flexeh_gym.tasks.building.error_law import draw_errors
from flexeh_gym.tasks.series import moved_forecast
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
        # The noise is continuous across the days of an episode, so draw whole episodes.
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


def _with_a_past(task: Task, rows: np.ndarray) -> np.ndarray:
    """`rows` without the first day of a user's data, whose forecast may be only a placeholder."""
    return rows[rows > 0] if task.reading else rows


def _errs(task: Task, name: str, rows: np.ndarray) -> bool:
    """Whether the forecast of a series misses on these rows by more than rounding."""
    actual, forecast = task.series[name][rows], task.series[f"{name}_forecast"][rows]
    return not np.allclose(actual, forecast, rtol=1e-9, atol=0)


def _forecast(task: Task, name: str, train: np.ndarray, drawn: np.ndarray, k: float) -> np.ndarray:
    """The new forecast of one series, from each day's own error and a `drawn` one."""
    actual, old = task.series[name], task.series[f"{name}_forecast"]
    kept, mean = min(k, 1.0) ** 2, (actual - old)[train].mean(axis=0)
    blend = old + (1 - kept) * (actual - old)
    # Add no error to solar output at night.
    lit = old > 0 if name == "solar" else 1.0
    base = blend + (kept - k) * mean * lit
    weight, noise = math.sqrt(kept * abs(1 - k * k)), drawn * lit
    seen = np.concatenate([old[train], actual[train]])
    low, high = np.minimum(seen.min(), blend), np.maximum(seen.max(), blend)
    new = np.clip(base, low, high)
    # Clipping to the series' range shrinks e', and a split's errors may exceed the training days'.
    # So each split gets the weight on e' that gives its errors the spread that was asked for.
    for rows in task.splits.values():
        usual = _with_a_past(task, rows)
        if weight == 0 or len(usual) == 0:
            continue
        if not _errs(task, name, usual):
            new[rows] = old[rows]
            continue
        spread = (actual - old)[usual].std()
        gains = _GAINS if len(usual) >= _LEAST_DAYS else np.ones(1)
        gains = gains * weight * spread / (noise[usual].std() or 1.0)
        tried = np.clip(base[usual] + gains[:, None, None] * noise[usual], low[usual], high[usual])
        misses = np.abs((actual[usual] - tried).std(axis=(1, 2)) - k * spread)
        if k > 1 and len(usual) >= _LEAST_DAYS and misses.min() > 0.1 * k * spread:
            raise InputError(f"No forecast of {name} within its range is {k:g} times as wrong.")
        new[rows] = np.clip(base + gains[misses.argmin()] * noise, low, high)[rows]
    return new


def with_forecast_error(task: Task, factor: float) -> Task:
    """`task` with forecasts whose errors have `factor` times their spread."""
    if (k := number("forecast_error", factor, 0, 2)) == 1:
        return task
    task = task if task.noise is None else _recorded(task)
    series, train = dict(task.series), task.splits.get("train", np.zeros(0, int))
    if len(train) < _LEAST_DAYS:
        raise InputError(f"forecast_error needs 3 training days, and this task has {len(train)}.")
    train, every = _with_a_past(task, train), np.arange(len(task.table))
    wrong = [name for name in series if f"{name}_forecast" in series and _errs(task, name, every)]
    # Only an exact forecast can be made without knowing what the errors are like.
    names = [name for name in wrong if k == 0 or _errs(task, name, train)]
    if not names:
        raise InputError(
            "forecast_error scales the forecasts' errors, but this task has none on its training "
            "days."
        )
    forecasts = np.stack([series[f"{name}_forecast"] for name in names], -1)
    errors = np.stack([series[name] for name in names], -1) - forecasts
    drawn = draw_errors(forecasts, errors, train)
    for i, name in enumerate(names):
        series |= moved_forecast(
            task.series, name, _forecast(task, name, train, drawn[..., i], k), k
        )
    notes = [
        f"The errors of its forecasts of {', '.join(names)} have {k:g} times their usual spread."
    ]
    if kept := [name for name in wrong if name not in names]:
        notes.append(f"The forecast of {', '.join(kept)} stays, since training days show no error.")
    notes = [*task.notes, *notes]
    return replace(
        task, series=series, notes=tuple(notes), uncorrected={}, unscaled=(task.series, k)
    )
