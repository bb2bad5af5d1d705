"""A plant's forecasts and measurements, checked, and in the form that a task has."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, number
from flexeh_gym.errors import InputError
from flexeh_gym.tasks.series import PRICES, QUANTITIES, Forecast
from flexeh_gym.tasks.task import Task

# A value this many times the task's largest is in another unit.
_ABSURD = 20.0
# Meters read a little over a rating.
_OVER_RATING = 1.05


def _range(task: Task, name: str) -> tuple[float, float]:
    """The values that a series can have at this site."""
    if name in PRICES:
        return -task.shortage_price, task.shortage_price
    peak, hub = task.peaks[name], task.hub
    if name == "cop":
        return 0.01, _ABSURD * peak
    rating = {"wind": hub.wind_mw, "solar": hub.solar_mw}.get(name)
    if rating is not None:
        return 0.0, _OVER_RATING * (rating if peak <= rating else 2 * peak)
    high = _ABSURD * (peak or hub.unit_power_mw)
    return -high * bool(task.series[name].min() < 0), high


class Quantities:
    """Checks a site's forecasts and measurements. A series that is always 0 may be left out."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._ranges = {name: _range(task, name) for name in QUANTITIES if name in task.series}
        self._absent = {name for name in self._ranges if not task.peaks[name]}

    @property
    def names(self) -> tuple[str, ...]:
        """All that the site has a series of."""
        return tuple(self._ranges)

    def _complete(self, kind: str, given: Mapping[str, Any], zero: Any) -> dict[str, Any]:
        found = dict.fromkeys(self._absent, zero) | {
            n: v for n, v in given.items() if v is not None
        }
        if missing := [name for name in self._ranges if name not in found]:
            raise InputError(f"The {kind} of {', '.join(missing)} is missing.")
        return found

    def measured(self, given: Mapping[str, Any]) -> dict[str, float]:
        """One period's conditions."""
        found = self._complete("measurement", given, 0.0)
        return {
            name: number(f"The measured {name}", found[name], *(round(end, 6) for end in ends))
            for name, ends in self._ranges.items()
        }

    def _day(self, name: str, values: Any) -> np.ndarray:
        periods = self._task.periods
        try:
            day = np.array(np.broadcast_to(np.asarray(values, float), periods))
        except (TypeError, ValueError):
            raise InputError(
                f"The forecast of {name} must be one number, or {periods}: one for each "
                f"{self._task.step_minutes} minutes of the day."
            ) from None
        low, high = self._ranges.get(name, (-np.inf, np.inf))
        if (wrong := ~(np.isfinite(day) & (day >= low) & (day <= high))).any():
            t = int(wrong.argmax())
            number(f"The forecast of {name} for period {t}", day[t].item(), low, high)
        return day

    def _margin(self, name: str, end: str) -> np.ndarray:
        """How far a bound lies from its forecast on the task's training days, by period."""
        task, key = self._task, f"{name}_forecast"
        rows = task.splits.get("train", np.zeros(0, int))
        margins = task.series[f"{key}_{end}"] - task.series[key]
        return margins[rows if len(rows) else [0]].mean(axis=0)

    def forecast(self, given: Any) -> Forecast:
        """A day's forecast, from a `Forecast`, a mapping or a DataFrame. Bounds are optional."""
        values = vars(given) if isinstance(given, Forecast) else given
        if not hasattr(values, "items"):
            raise InputError(
                f"A forecast is a Forecast, or a mapping or DataFrame of {', '.join(self.names)}."
            )
        bounds = [part.name for part in fields(Forecast) if part.name not in QUANTITIES]
        for name in values.keys():  # noqa: SIM118
            choice("series of the forecast", name, (*self.names, *bounds))
        found = self._complete("forecast", dict(values.items()), 0.0)
        day = {name: self._day(name, series) for name, series in found.items()}
        usual = {
            "renewable_low": np.zeros(self._task.periods),
            "renewable_high": day["wind"] + day["solar"],
            "power_load_low": day["power_load"] + self._margin("power_load", "low"),
            "power_load_high": day["power_load"] + self._margin("power_load", "high"),
            "price_high": day["price"] + self._margin("price", "high"),
        }
        return Forecast(**usual | day)


def task_of_day(task: Task, forecast: Forecast) -> Task:
    """`task` with `forecast` for its days. There are two, as a step at midnight reads the next."""
    day, none = vars(forecast), np.zeros(task.periods)
    rows = {f"{n}{end}": day[n] for n in QUANTITIES if n in day for end in ("", "_forecast")}
    rows |= {f"solar_forecast_{end}": none for end in ("low", "high")}
    rows |= {f"wind_forecast_{end}": day[f"renewable_{end}"] for end in ("low", "high")}
    rows |= {f"power_load_forecast_{end}": day[f"power_load_{end}"] for end in ("low", "high")}
    rows |= {"price_forecast_low": day["price"], "price_forecast_high": day["price_high"]}
    return replace(
        task,
        series={name: np.array([values, values]) for name, values in rows.items()},
        splits={},
        noise=None,
        dates=None,
        set_shortage_price=task.shortage_price,
    )
