"""Laying a user's series over a built-in task."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.tasks.history import FORECAST_DAYS, trailing_mean, trailing_spread
from flexeh_gym.tasks.noise import SAMPLED_DAYS
from flexeh_gym.tasks.series import (
    ACTUALS,
    ALIASES,
    MINUTES_PER_DAY,
    PRICE_MARGIN,
    SERIES,
    UNCERTAIN,
    resample,
    with_bounds,
)
from flexeh_gym.tasks.splits import SPLITS, split_dates
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    from flexeh_gym.data import DatedDays

Series = dict[str, np.ndarray]
_SILENCE: dict[str, dict[str, Any]] = {
    "wind": {"wind_scale": 0.0},
    "solar": {"solar_floor": 1.0},
    "power_load": {"load_sigma": 0.0},
    "price": {"price_sigma": 0.0},
}
# Plants at rest draw a little power. Anything further below zero is a sign or a marker.
_OWN_USE = 0.05


def canonical(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` under the full names of their series."""
    named: dict[str, Any] = {}
    for given, value in values.items():
        name = ALIASES.get(choice("series", given, (*SERIES, *ALIASES)), given)
        if name in named:
            raise InputError(f"The series {name} is given twice, once by its short name.")
        named[name] = value
    return named


def adjust(base: Task, constants: Mapping[str, float], scales: Mapping[str, float]) -> Task:
    """`base` with some series held constant and some scaled, each along with its forecast."""
    series, noise = dict(base.series), base.noise
    for name, factor in scales.items():
        choice("series to scale", name, ACTUALS)
        number(f"The scale of {name}", factor, 0)
        series |= {key: rows * factor for key, rows in series.items() if key.startswith(name)}
    for name, value in constants.items():
        choice("series to hold constant", name, ACTUALS)
        floor = -np.inf if name == "price" else 0
        series[name] = np.full_like(series[name], number(f"The value of {name}", value, floor))
        if name in UNCERTAIN:
            series |= with_bounds(name, series[name], 0.0)
            noise = replace(noise, **_SILENCE[name]) if noise else None
    return replace(base, series=series, noise=noise)


def _clipped(own: Series) -> tuple[Series, list[str]]:
    """Renewables with small negative values set to 0."""
    own, notes = dict(own), []
    for name, rows in own.items():
        if name.startswith(("wind", "solar")) and rows.min() < 0:
            if name in ACTUALS and rows.min() < -_OWN_USE * rows.max():
                raise InputError(
                    f"{name} falls to {rows.min():g} MW. Output is positive here: set scale = -1 "
                    "if the file counts it as negative, or list a marker under `missing`."
                )
            notes.append(f"{name}: {(rows < 0).sum()} values below zero were set to 0.")
            own[name] = np.maximum(rows, 0.0)
    return own, notes


def _inherited(base: Task, rows: np.ndarray, keys: np.ndarray) -> Series:
    """The base's days at `rows`, sampled with `keys` if it is a sampled task."""
    series = {name: values[rows] for name, values in base.series.items()}
    if base.noise:
        drawn = base.noise.sample(base.table[0], keys, base.step_minutes)
        series |= {name: drawn[..., i] for i, name in enumerate(ACTUALS)}
    return series


def _ordered(series: Series) -> Series:
    for name in UNCERTAIN:
        low, high = series[f"{name}_forecast_low"], series[f"{name}_forecast_high"]
        if low.mean() > high.mean():
            raise InputError(f"{name}_forecast_low lies above {name}_forecast_high.")
        series[f"{name}_forecast_low"] = np.minimum(low, high)
    return series


def _matrix(name: str, values: Any, periods: int) -> np.ndarray:
    try:
        days = np.array(values, float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a matrix of numbers: {error}") from None
    if days.ndim != 2 or not len(days) or days.shape[1] < 24 or MINUTES_PER_DAY % days.shape[1]:
        raise InputError(
            f"{name} has shape {days.shape}; it needs one row a day, and columns that cut the "
            "day into equal steps of 1 to 60 minutes."
        )
    if not np.isfinite(days).all():
        day, period = np.argwhere(~np.isfinite(days))[0]
        raise InputError(f"{name} is {days[day, period]} on day {day}, period {period}.")
    return resample(days, periods)


def with_matrices(base: Task, matrices: Mapping[str, Any]) -> Task:
    """`base` with the matrices' rows as its test days."""
    own = {name: _matrix(name, m, base.periods) for name, m in canonical(matrices).items()}
    sizes = {name: len(days) for name, days in own.items()}
    if len(set(sizes.values())) > 1:
        raise InputError(f"The matrices differ in their number of days: {sizes}.")
    own, notes = _clipped(own)
    day = np.arange(max(sizes.values()))
    rows = day * 0 if base.noise else np.resize(base.splits["test"], len(day))
    test = _inherited(base, rows, SPLITS.index("test") * SAMPLED_DAYS + day)
    for name in UNCERTAIN:
        if (key := f"{name}_forecast") in own:
            test |= with_bounds(name, own[key], test[f"{key}_high"] - test[key])
    test = _ordered(test | own)
    series = {name: np.concatenate([base.series[name], test[name]]) for name in SERIES}
    splits = {**base.splits, "test": len(base.table) + day}
    return replace(base, series=series, splits=splits, dates=None, notes=tuple(notes))


def with_dated(base: Task, reading: "DatedDays", ranges: Mapping[str, Any]) -> Task:
    """`base`'s hub on dated days. Series that the user does not give come from `base`."""
    dates = reading.dates
    own, notes = _clipped(canonical(reading.values))
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int)
    keys = len(SPLITS) * SAMPLED_DAYS + SAMPLED_DAYS // 2 + dates.astype(int)
    series = _inherited(base, day_of_year * (base.noise is None), keys)
    for name in UNCERTAIN:
        key = f"{name}_forecast"
        if name not in own and key not in own:
            continue
        if name not in own:
            notes.append(f"{key} is yours, but {name} comes from the base task.")
        forecast = own.get(key)
        if forecast is None:
            size = base.hub.base_power_mw / Hub().base_power_mw if name == "power_load" else 1.0
            forecast = trailing_mean(own[name], FORECAST_DAYS, series[key][0] * size)
            notes.append(
                f"{key} is the mean of the {FORECAST_DAYS} days before; the first day, which has "
                "none, uses the base task's."
            )
        if name == "price":
            spread = PRICE_MARGIN * np.abs(forecast)
        else:
            spread = trailing_spread(own.get(name, series[name]), forecast, key not in own)
        series |= with_bounds(name, forecast, spread)
    if filled := sum(len(report.filled) for report in reading.reports.values()):
        notes.append(f"{filled} short gap(s) were filled; `flexeh data` lists them.")
    if reading.left_out:
        notes.append(f"{len(reading.left_out)} day(s) were left out; `flexeh data` says why.")
    return replace(
        base,
        series=_ordered(series | own),
        splits=split_dates(dates, ranges),
        noise=None,
        dates=dates,
        notes=tuple(notes),
        reading=reading,
    )
