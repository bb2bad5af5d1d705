"""Giving each series a day-ahead forecast: the user's, its true values, or one from past days."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.hub.quantities import all_series
from flexeh_gym.tasks.building.history import (
    FORECAST_DAYS,
    by_level,
    trailing_mean,
    trailing_spread,
)
from flexeh_gym.tasks.building.learned import learned_forecast
from flexeh_gym.tasks.series import PRICE_MARGIN, UNCERTAIN, with_bounds
from flexeh_gym.tasks.task import Task

FORECAST_METHODS = ("week-mean", "learned")


def known_ahead(task: Task, name: str) -> Task:
    """`task` with a series as its own forecast, and so without noise."""
    series = dict(task.series) | with_bounds(name, task.series[name], 0.0)
    if name == "heat_load":
        del series["heat_load_forecast"]
    known = tuple(dict.fromkeys((*task.known, name)))
    return replace(task, series=series, noise=task.noise and task.noise.without(name), known=known)


def _from_the_past(
    task: Task, name: str, given: Collection[str], levels: np.ndarray, size: float, method: str
) -> dict[str, np.ndarray]:
    """The forecast of `name` unless it is given, and its bounds."""
    key, actual = f"{name}_forecast", task.series[name]
    stand_in = task.series[key] * (size if name.endswith("_load") else 1.0)

    def forecast(rows: np.ndarray) -> np.ndarray:
        if key in given:
            return task.series[key][rows]
        if method == "learned":
            assert task.dates is not None
            return learned_forecast(actual[rows], task.dates[rows], stand_in[rows[0]])
        return trailing_mean(actual[rows], FORECAST_DAYS, stand_in[rows[0]])

    def spread(rows: np.ndarray) -> np.ndarray:
        if name == "price":
            return PRICE_MARGIN * np.abs(forecast(rows))
        if task.noise and task.noisy(name):
            return 2 * task.noise.load_sigma * forecast(rows)
        return trailing_spread(actual[rows], forecast(rows), key not in given)

    bounded = name in ("power_load", "price")
    return with_bounds(name, by_level(levels, forecast), by_level(levels, spread) if bounded else 0)


def _check(name: str, known: bool | None, task: Task, given: Collection[str]) -> None:
    key = f"{name}_forecast"
    if known is not None and name not in task.series:
        raise InputError(f"`known` is set for {name}, but the task has no such series.")
    if known and (extra := sorted(each for each in given if each.startswith(key))):
        raise InputError(f"{name} is known, so it is its own forecast: remove {extra[0]}.")
    if known is False and key not in task.series and task.dates is None:
        raise InputError(
            f"{name} is to be forecast from earlier days, but this task's days have no dates. "
            f"Give dated series, or {key}."
        )


def _ordered(series: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    for name in UNCERTAIN:
        low, high = series[f"{name}_forecast_low"], series[f"{name}_forecast_high"]
        if low.mean() > high.mean():
            raise InputError(f"{name}_forecast_low lies above {name}_forecast_high.")
        series[f"{name}_forecast_low"] = np.minimum(low, high)
    return series


def with_forecasts(
    task: Task,
    given: Collection[str],
    known: Mapping[str, bool],
    levels: np.ndarray,
    size: float,
    method: str,
) -> Task:
    """`task` with a forecast for each of the `given` series, in place of its base's.

    Args:
        known: Which series are known a day ahead. By default only a given heat load is.
        levels: Each row's `holdout_levels`.
        size: The hub's size relative to the base's, which scales the first day's load forecast.
        method: One of the `FORECAST_METHODS`, for the series that have no forecast of their own.
    """
    notes, guessed = list(task.notes), []
    run_forecasts: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for name in all_series(task.hub):
        key = f"{name}_forecast"
        _check(name, known.get(name), task, given)
        if known.get(name, name == "heat_load" and name in given and key not in given):
            if name not in given and task.noisy(name):
                notes.append(f"{name} is known a day ahead, so it has none of the base's noise.")
            task = known_ahead(task, name)
            continue
        if key in given:
            task = replace(task, known=tuple(other for other in task.known if other != name))
        unforeseen = name in known and key not in task.series
        if task.dates is None or not (name in given or key in given or unforeseen):
            continue
        if key not in task.series:
            task = replace(task, series={**task.series, key: task.series[name]})
        if key not in given:
            guessed.append(name)
        elif name not in given and task.noisy(name):
            notes.append(f"{key} is yours, and {name} is that with the base task's noise.")
            task = replace(task, series={**task.series, name: task.series[key]})
        elif name not in given:
            notes.append(f"{key} is yours, but {name} comes from the base task.")
        made = _from_the_past(task, name, given, levels, size, method)
        if method == "learned" and key not in given:
            unbroken = _from_the_past(task, name, given, np.zeros_like(levels), size, method)
            run_forecasts |= {k: (made[k], unbroken[k]) for k in made if k not in given}
        kept = {each: task.series[each] for each in given}
        task = replace(task, series={**task.series, **made, **kept})
    if guessed:
        stand_in = "0" if task.base == "blank" else "the base task's"
        how = "learned from the" if method == "learned" else f"the mean of the {FORECAST_DAYS}"
        notes.append(
            f"The forecast of {', '.join(guessed)} is {how} days before "
            f"(for a training day, training days only), and on the first day {stand_in}. Set "
            "known = true for a series that is known a day ahead."
        )
    elif method == "learned":
        notes.append(
            'forecast = "learned" changes nothing here. It applies to your own dated series that '
            "have no forecast and are not known."
        )
    # The paper takes the heat load as known, and so do the built-in tasks that follow it.
    if task.base != "blank" and "heat_load_forecast" not in task.series:
        task = replace(task, known=tuple(dict.fromkeys((*task.known, "heat_load"))))
    series = _ordered(dict(task.series))
    return replace(task, series=series, notes=tuple(notes), run_forecasts=run_forecasts or None)
