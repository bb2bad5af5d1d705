"""Validating a plant's forecasts and measurements, and bridging missing readings."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.quantities import all_series, rated
from flexeh_gym.policies.plant.memory import Day
from flexeh_gym.tasks.calendar import days_after
from flexeh_gym.tasks.series import QUANTITIES, Forecast
from flexeh_gym.tasks.span import Span
from flexeh_gym.tasks.task import Task

# A value this many times the task's largest is assumed to be in the wrong unit.
_ABSURD = 20.0
# A meter may read a little above a device's rating.
_OVER_RATING = 1.05
# A forecast may exceed a power's range by this share of its usual size. A reading that is clipped
# by more than this share gets a warning.
_SMALL = 0.05
# While a reading is missing, its last forecast error decays with this half-life.
_HALF_LIFE_HOURS = 2.0
_BOUNDS = [part.name for part in fields(Forecast) if part.name not in (*QUANTITIES, "more")]
Misses = dict[str, tuple[float, int]]


def _range(task: Task, name: str) -> tuple[float, float]:
    """The values that a series can have at this site."""
    series, peak, hub = task.series_field(name), task.peaks[name], task.hub
    if series.kind == "price":
        return -task.shortage_price, task.shortage_price
    if name == "cop" and name not in task.fields.series:
        return 0.01, _ABSURD * peak
    if series.kind != "power":
        return series.low, series.high
    rating = {"wind": hub.wind_mw, "solar": hub.solar_mw}.get(name)
    if rating is not None:
        return 0.0, _OVER_RATING * (rating if peak <= rating else 2 * peak)
    high = _ABSURD * (peak or task.fields.unit_mw)
    return (-high if task.series[name].min() < 0 else 0.0), high


@dataclass
class Remarks:
    """What a step corrected or assumed. `warnings` are also issued as Python warnings."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def clipped_reading(
    name: str, value: Any, ends: tuple[float, float], size: float, remarks: Remarks
) -> float:
    """A reading, clipped to the range `ends` with a remark.

    A reading that is off by more than its usual `size` is probably in the wrong unit, and is
    refused.
    """
    low, high = ends
    if isinstance(value, Real) and 0 < (off := max(low - float(value), float(value) - high)) < size:
        moved = float(np.clip(float(value), low, high))
        remark = f"The measured {name} of {value:g} was taken as {moved:g}."
        if off > _SMALL * size:
            remarks.warnings.append(remark)
        elif off > 1e-8 * size:
            remarks.notes.append(remark)
        return moved
    return number(f"The measured {name}", value, low, high)


def is_missing(value: Any) -> bool:
    """Whether a reading is None, NaN, or pandas's NA."""
    return value is None or str(value) in ("nan", "<NA>")


class Quantities:
    """Checks a site's forecasts and measurements.

    A series may be left out if it is always 0, or if it is an additional series that is constant or
    gives a device's availability.
    """

    def __init__(self, task: Task) -> None:
        self._task, further = task, task.fields.series
        names = (name for name in all_series(task.hub) if name in task.series)
        self._ranges = {name: _range(task, name) for name in names}
        self._usual = {name: 0.0 for name in self._ranges if not task.peaks[name]}
        self._usual |= {name: 1.0 for name in further if name.endswith("_available")}
        constant = (n for n in further if not (np.ptp(task.series[n]) or task.noisy(n)))
        self._usual |= {name: float(task.series[name][0, 0]) for name in constant}
        # In a forecast, session series that are not given default to "no session".
        sessions = task.hub.session_series
        self._usual |= {name: rated(series) for name, series in sessions.items()}

    def _size(self, name: str) -> float:
        """How large a series usually is at this site."""
        if self._task.series_field(name).kind == "power":
            return self._task.peaks[name] or self._task.fields.unit_mw
        high = self._ranges[name][1]
        return high if np.isfinite(high) else self._task.peaks[name]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all the site's series."""
        return tuple(self._ranges)

    @property
    def optional(self) -> tuple[str, ...]:
        """The names of the series that may be left out."""
        loads = self._task.hub.flexible_loads.items()
        needed = {series.name for name, load in loads for series in load.series(name)[1:3]}
        return tuple(name for name in self._usual if name not in needed)

    def _sessions(self, given: Mapping[str, Any]) -> dict[str, float]:
        """Every session series, from the measured need and hours left of each flexible load."""
        hours = self._task.step_hours
        found: dict[str, float] = {}
        for name, load in self._task.hub.flexible_loads.items():
            need, left = (series.name for series in load.series(name)[1:3])
            if is_missing(given.get(left)) or (given[left] and is_missing(given.get(need))):
                raise InputError(
                    f"Each step needs {left}, which is 0 without a session, and during one {need}."
                )
            energy = number(f"The measured {need}", given.get(need, 0.0), 0)
            periods = np.floor(number(f"The measured {left}", given[left], 0) / hours + 1e-3)
            values = load.session_values(name, energy, periods * hours, False, hours)
            found |= {key: float(value) for key, value in values.items()}
        return found

    def measured(
        self,
        given: Mapping[str, Any],
        forecast: Mapping[str, float],
        misses: Misses,
        remarks: Remarks,
    ) -> tuple[dict[str, float], Misses]:
        """Read the series that are in one period's `forecast`, and update `misses`.

        `misses` holds each series' last forecast error and its age in steps. A series without a
        reading is bridged: it follows its forecast, corrected by that error.
        """
        now, misses, hours = {}, dict(misses), self._task.step_hours
        if forecast.keys() & self._task.hub.session_series.keys():
            sessions = self._sessions(given)
            # A caller may flag that a session begins, in case it directly follows another.
            begun = {
                key: given[key] for key in sessions if key.endswith("_resets") and key in given
            }
            given = {**given, **sessions, **begun}
        absent = [name for name in forecast if is_missing(given.get(name))]
        bridged = [name for name in absent if name not in self._usual]
        if missing := [name for name in bridged if name not in misses]:
            raise InputError(
                f"The measurement of {', '.join(missing)} is missing. Only after a first reading "
                f"can the measured {missing[0]} be bridged."
            )
        for name, expected in forecast.items():
            low, high = self._ranges[name]
            if name in bridged:
                miss, steps = misses[name][0], misses[name][1] + 1
                misses[name] = miss, steps
                share_left = 0.5 ** (steps * hours / _HALF_LIFE_HOURS)
                now[name] = float(np.clip(expected + share_left * miss, low, high))
            elif name in absent:
                now[name] = expected
            else:
                limits = round(low, 6), round(high, 6)
                now[name] = clipped_reading(name, given[name], limits, self._size(name), remarks)
                misses[name] = now[name] - expected, 0
        if bridged:
            remarks.warnings.append(
                f"No reading of {', '.join(bridged)}: the corrected forecast stands in."
            )
        return now, misses

    def checked(self, name: str, values: Any, gaps: bool = False) -> np.ndarray:
        """A series' forecast for one day. With `gaps`, it may hold NaN."""
        periods = self._task.periods
        try:
            day = np.array(np.broadcast_to(np.asarray(values, float), periods))
        except (TypeError, ValueError):
            raise InputError(
                f"The forecast of {name} must be one number, or {periods}: one for each "
                f"{self._task.step_minutes} minutes of the day."
            ) from None
        (low, high), slack = self._ranges.get(name, (-np.inf, np.inf)), 0.0
        if name in self._ranges and self._task.series_field(name).kind == "power":
            slack = _SMALL * max(self._size(name), 0.1 * self._task.fields.unit_mw)
        fits = np.isfinite(day) & (day >= low - slack) & (day <= high + slack)
        if (wrong := ~(fits | (np.isnan(day) & gaps))).any():
            t = int(wrong.argmax())
            number(f"The forecast of {name} for period {t}", day[t].item(), low, high)
        return day.clip(low, high)

    def _margin(self, name: str, end: str) -> np.ndarray:
        """How far a bound lies from its forecast on the task's training days, by period."""
        task, key = self._task, f"{name}_forecast"
        rows = task.splits.get("train", np.zeros(0, int))
        margins = task.series[f"{key}_{end}"] - task.series[key]
        return margins[rows if len(rows) else [0]].mean(axis=0)

    def forecast(self, given: Any) -> Day:
        """A day's forecast, from a `Forecast`, a mapping or a DataFrame. Bounds are optional."""
        values = vars(given) if isinstance(given, Forecast) else given
        if not hasattr(values, "items"):
            raise InputError(
                f"A forecast is a Forecast, or a mapping or DataFrame of {', '.join(self.names)}."
            )
        # The calendar of demand charges follows from the date.
        values = {n: x for n, x in values.items() if n not in self._task.fields.billing}
        for name in values:
            choice("series of the forecast", name, (*self.names, *_BOUNDS))
        found = self._usual | {name: x for name, x in values.items() if x is not None}
        if missing := [name for name in self._ranges if name not in found]:
            raise InputError(f"The forecast of {', '.join(missing)} is missing.")
        day = {name: self.checked(name, series) for name, series in found.items()}
        usual = {
            "renewable_low": np.zeros(self._task.periods),
            "renewable_high": day["wind"] + day["solar"],
            "power_load_low": day["power_load"] + self._margin("power_load", "low"),
            "power_load_high": day["power_load"] + self._margin("power_load", "high"),
            "price_high": day["price"] + self._margin("price", "high"),
        }
        return {name: series.tolist() for name, series in (usual | day).items()}


def task_of_day(task: Task, day: Mapping[str, Any], date: dt.date | None, days: int) -> Span:
    """A `Span` of two days with the forecast `day`, since the last step reads the next day."""
    none = np.zeros(task.periods)
    rows = {f"{n}{end}": day[n] for n in day if n not in _BOUNDS for end in ("", "_forecast")}
    rows |= {f"solar_forecast_{end}": none for end in ("low", "high")}
    rows |= {f"wind_forecast_{end}": day[f"renewable_{end}"] for end in ("low", "high")}
    rows |= {f"power_load_forecast_{end}": day[f"power_load_{end}"] for end in ("low", "high")}
    rows |= {"price_forecast_low": day["price"], "price_forecast_high": day["price_high"]}
    dates = None if date is None else days_after(date, [0, 1])
    span = Span.on(task, {name: np.array([x, x], float) for name, x in rows.items()}, dates, days)
    try:
        _ = span.billing
    except InputError:
        raise InputError(
            "The demand charges follow the calendar, so a forecast needs its date: give it time "
            "stamps, or pass date=."
        ) from None
    return span
