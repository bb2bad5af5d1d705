"""Merging a user's series, constants and scales into a built-in task."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError, unknown
from flexeh_gym.hub import Hub
from flexeh_gym.hub.formula import value_of
from flexeh_gym.hub.heat_pump import COP_RANGE
from flexeh_gym.hub.quantities import all_series, further_series
from flexeh_gym.tasks.building.forecasts import known_ahead
from flexeh_gym.tasks.building.history import held_at_borders, holdout_levels
from flexeh_gym.tasks.days import WARNING
from flexeh_gym.tasks.noise import SAMPLED_DAYS
from flexeh_gym.tasks.sampling import MarketNoise
from flexeh_gym.tasks.series import (
    ACTUALS,
    ALIASES,
    MINUTES_PER_DAY,
    OPTIONAL,
    OPTIONAL_SERIES,
    PRICES,
    QUANTITIES,
    SERIES,
    UNCERTAIN,
    resample,
    with_bounds,
)
from flexeh_gym.tasks.splits import SPLITS
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    from flexeh_gym.data import DatedDays

Series = dict[str, np.ndarray]
# Idle plants draw a little power. A more negative value is a wrong sign or a missing-value marker.
_OWN_USE = 0.05


def canonical(values: Mapping[str, Any], hub: Hub) -> dict[str, Any]:
    """Expand short names of series to full ones, and refuse any that `hub` has no use for."""
    named: dict[str, Any] = {}
    forecasts = (f"{name}_forecast" for name in further_series(hub))
    known = dict.fromkeys((*all_series(hub), *SERIES, *OPTIONAL_SERIES, *forecasts, *ALIASES))
    for given, value in values.items():
        if given not in known and str(given).endswith(("_load", "_price", "_co2", "_available")):
            raise InputError(
                f"The series {given} names no carrier, connection or converter of this hub. "
                f"{unknown('series', given, all_series(hub))}"
            )
        name = ALIASES.get(choice("series", given, known), given)
        if name in named:
            raise InputError(f"The series {name} is given twice, once by its short name.")
        named[name] = value
    return named


def adjust(task: Task, constants: Mapping[str, float], scales: Mapping[str, float]) -> Task:
    """`task` with some series held constant and some scaled, each along with its forecast."""
    for name, factor in scales.items():
        choice("series to scale", name, (*ACTUALS, *task.series.keys() & further_series(task.hub)))
        number(f"The scale of {name}", factor, 0)
        if task.base == "blank":
            raise InputError(f'{name} is 0 in the base "blank", so there is nothing to scale.')
        keys = (key for key in task.series if key.partition("_forecast")[0] == name)
        scaled = {key: task.series[key] * factor for key in keys}
        noise = task.noise
        if isinstance(noise, MarketNoise) and name == "price":
            noise = replace(noise, deviation_scale=noise.deviation_scale * factor)
        task = replace(task, series={**task.series, **scaled}, noise=noise)
    for name, value in constants.items():
        choice("series to hold constant", name, all_series(task.hub))
        signed = name in PRICES or (name not in QUANTITIES and not name.endswith("_load"))
        limits = COP_RANGE if name == "cop" else (-np.inf if signed else 0, np.inf)
        rows = np.full_like(task.series["price"], number(f"The value of {name}", value, *limits))
        task = known_ahead(replace(task, series={**task.series, name: rows}), name)
    return task


def _checked(own: Series) -> tuple[Series, list[str]]:
    """`own`, with the small negative values of renewables set to 0."""
    own, notes = dict(own), []
    for name, rows in own.items():
        quantity = name.partition("_forecast")[0]
        if quantity == "cop" and not COP_RANGE[0] <= rows.min() <= rows.max() <= COP_RANGE[1]:
            raise InputError(
                f"{name} runs from {rows.min():g} to {rows.max():g}, but heat over power must lie "
                f"between {COP_RANGE[0]:g} and {COP_RANGE[1]:g}. If a value marks the hours in "
                "which the heat pump stood still, list it under `missing`."
            )
        if quantity in ("wind", "solar") and rows.min() < 0:
            if name in ACTUALS and rows.min() < -_OWN_USE * rows.max():
                raise InputError(
                    f"{name} falls to {rows.min():g} MW. Output is positive here: set scale = -1 "
                    "if the file counts it as negative, or list a marker under `missing`."
                )
            notes.append(f"{name}: {(rows < 0).sum()} values below zero were set to 0.")
            own[name] = np.maximum(rows, 0.0)
    return own, notes


def with_optional_series(task: Task, given: Mapping[str, Any]) -> Task:
    """Add to `task` the optional series that `given` names, filled with their defaults."""
    series = dict(task.series)
    for name in (*further_series(task.hub), *OPTIONAL):
        if name in given and (name in OPTIONAL or name not in series):
            for end in "", "_forecast":
                known = {key.removesuffix(end): x for key, x in series.items() if key.endswith(end)}
                values = value_of(all_series(task.hub)[name].default, SimpleNamespace(**known))
                series[f"{name}{end}"] = values + np.zeros_like(series["price"])
        elif f"{name}_forecast" in given and name not in series:
            raise InputError(f"{name}_forecast is given, but {name} is not.")
    return replace(task, series=series)


def with_changed_day_warnings(task: Task, given: Collection[str]) -> Task:
    """Warn where a forecast is `given` for a series that the base draws around its forecast."""
    warnings = [
        f"{WARNING}{name}_forecast is given without {name}, so the actual {name} has changed: it "
        f"is now drawn around your forecast, and scores cannot be compared with those on "
        f"{task.base}. To keep the actual days, give {name} as well, such as from the episodes of "
        f"{task.base}, or set forecast_error in place of a forecast."
        for name in all_series(task.hub)
        if f"{name}_forecast" in given and name not in given and task.noisy(name)
    ]
    return task if task.dates is None else replace(task, notes=(*task.notes, *warnings))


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
    own = {name: _matrix(name, m, base.periods) for name, m in matrices.items()}
    sizes = {name: len(days) for name, days in own.items()}
    if len(set(sizes.values())) > 1:
        raise InputError(f"The matrices differ in their number of days: {sizes}.")
    own, notes = _checked(own)
    if "heat_load_forecast" in own:
        base = replace(base, series={"heat_load_forecast": base.series["heat_load"], **base.series})
    if base.noise and base.dates is not None:
        every = np.arange(len(base.table))
        base = replace(base, series=base.days_at(every, base.fixed_keys(every)), noise=None)
        notes.append("Without dates, the training days have one fixed draw of the base's noise.")
    day = np.arange(max(sizes.values()))
    rows = day * 0 if base.noise else np.resize(base.splits["test"], len(day))
    test = base.days_at(rows, SPLITS.index("test") * SAMPLED_DAYS + day)
    for name in UNCERTAIN:
        if (key := f"{name}_forecast") in own:
            test |= with_bounds(name, own[key], test[f"{key}_high"] - test[key])
    series = {name: np.concatenate([base.series[name], r]) for name, r in (test | own).items()}
    splits = {**base.splits, "test": len(base.table) + day}
    return replace(base, series=series, splits=splits, dates=None, notes=tuple(notes))


def _rows_within_splits(base: Task, rows: np.ndarray, splits: Series, own: Series) -> np.ndarray:
    """Move `rows` of the base task, so that no inherited day falls into two splits."""
    lent = [base.series[name] for name in ("wind", "solar", "price") if name not in own]
    lent = [days for days in lent if (days != days[0]).any()]
    if not lent or all(np.isin(rows[part], base.splits[n]).all() for n, part in splits.items()):
        return rows
    # RTS-GMLC repeats a week of its weather, so days are told apart by their values.
    first, kind = np.unique(lent[0], axis=0, return_index=True, return_inverse=True)[1:]
    original = first[kind.ravel()]
    used = np.concatenate([np.unique(original[rows[part]]) for part in splits.values()])
    if len(used) == len(set(used)):
        return rows
    moved, year = rows.copy(), len(base.table)
    for name, part in splits.items():
        others = np.setdiff1d(np.arange(year), base.splits[name])
        pool = base.splits[name][~np.isin(original[base.splits[name]], original[others])]
        ahead = (pool - rows[part, None]) % year
        moved[part] = pool[np.minimum(ahead, year - ahead).argmin(axis=1)]
    return moved


def with_dated(
    base: Task, reading: "DatedDays", splits: Series, isolate_splits: bool = True
) -> Task:
    """Put `base`'s hub on the user's dated days. Series not given come from `base`.

    Unless `isolate_splits`, days may reach across splits, as they did in version 0.1.0.
    """
    dates, values = reading.dates, dict(reading.values)
    for name, bridged in reading.bridged.items() if isolate_splits else ():
        values[name] = held_at_borders(
            values[name], bridged, dates, holdout_levels(splits, len(dates))
        )
    own, notes = _checked(canonical(values, base.hub))
    if {"heat_load", "heat_load_forecast"} & set(own):
        base = replace(base, series={"heat_load_forecast": base.series["heat_load"], **base.series})
    noise = None
    if base.dates is None:
        keys = len(SPLITS) * SAMPLED_DAYS + SAMPLED_DAYS // 2 + dates.astype(int)
        series = base.days_at(np.zeros(len(dates), int), keys)
    else:
        day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int)
        rows = (
            _rows_within_splits(base, day_of_year, splits, own) if isolate_splits else day_of_year
        )
        if rows is not day_of_year:
            notes.append(
                f"By the day of the year, a day of {base.base} would be in two splits, so each "
                "date takes the nearest one of its own split. Inherited days repeat within a split."
            )
        series = {name: days[rows] for name, days in base.series.items()}
        noise = base.noise and base.noise.without(*own)
    if filled := sum(len(report.filled) for report in reading.reports.values()):
        notes.append(f"{filled} short gap(s) were filled; `flexeh data` lists them.")
    if reading.left_out:
        notes.append(f"{len(reading.left_out)} day(s) were left out; `flexeh data` says why.")
    return replace(
        base,
        series=series | own,
        splits=splits,
        noise=noise,
        dates=dates,
        notes=tuple(notes),
        reading=reading,
    )
