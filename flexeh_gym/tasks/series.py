"""The series of a day: their names, and the views that policies and solvers get."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from flexeh_gym.hub.clock import MINUTES_PER_DAY

__all__ = ["MINUTES_PER_DAY", "Conditions", "Forecast"]

ACTUALS = ("wind", "solar", "power_load", "heat_load", "price")
# A task has these only if it is given them.
OPTIONAL = ("export_price", "cop")
QUANTITIES = ACTUALS + OPTIONAL
PRICES = ("price", "export_price")
# These always have a forecast, with bounds.
UNCERTAIN = ("wind", "solar", "power_load", "price")
FORECASTS = tuple(f"{name}_forecast{end}" for name in UNCERTAIN for end in ("", "_low", "_high"))
SERIES = ACTUALS + FORECASTS
# Without a forecast, the heat load is known a day ahead, as in the paper.
OPTIONAL_SERIES = (*OPTIONAL, "heat_load_forecast", *(f"{name}_forecast" for name in OPTIONAL))
ALIASES = {f"{n}{end}": f"{n}_forecast{end}" for n in UNCERTAIN for end in ("_low", "_high")}
# Section IV-D of the paper takes an uncertain price to be at most this much above its forecast.
PRICE_MARGIN = 0.2


class _Further:
    """A descriptor that returns, as a dict, an object's series that are not dataclass fields."""

    def __get__(self, conditions: Any, owner: type) -> dict[str, np.ndarray] | None:
        if conditions is None:
            return None
        own = conditions.__dataclass_fields__
        return {name: values for name, values in vars(conditions).items() if name not in own}


@dataclass(frozen=True, eq=False)
class Conditions:
    """The actual values of the series, one a period, in MW and per MWh.

    `export_price` and `cop` are None where the task has no such series. Export then follows
    `price`, and the heat pump has its constant. A general hub's further series, such as
    `cold_load`, are attributes too, and `more` holds them by name.
    """

    wind: np.ndarray
    solar: np.ndarray
    power_load: np.ndarray
    heat_load: np.ndarray
    price: np.ndarray
    export_price: np.ndarray | None = field(default=None, kw_only=True)
    cop: np.ndarray | None = field(default=None, kw_only=True)
    more: Any = field(default=_Further(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        # Optimisation models loop over `vars`, which must therefore hold arrays only.
        own = vars(self)
        more = own.pop("more")
        own.update(more if isinstance(more, Mapping) else {})
        for name in ("export_price", "cop"):
            if own[name] is None:
                del own[name]

    @classmethod
    def of(cls, series: Mapping[str, np.ndarray]) -> Self:
        """The conditions with these series, by name."""
        own = {name: x for name, x in series.items() if name in cls.__dataclass_fields__}
        return cls(**own, more={name: x for name, x in series.items() if name not in own})

    @property
    def renewable(self) -> np.ndarray:
        """`w_t`: wind plus solar."""
        return self.wind + self.solar

    def __len__(self) -> int:
        return len(self.price)

    def __getitem__(self, periods: slice | np.ndarray) -> "Conditions":
        series = {name: x for name in QUANTITIES if (x := getattr(self, name)) is not None}
        return Conditions.of({name: x[periods] for name, x in (series | self.more).items()})


@dataclass(frozen=True, eq=False)
class Forecast(Conditions):
    """What is known a day ahead: the expected conditions, and intervals around them.

    `renewable_low` and `renewable_high` are the paper's uncertainty envelope, w^l and w^m.
    Actual output may exceed w^m.
    """

    renewable_low: np.ndarray
    renewable_high: np.ndarray
    power_load_low: np.ndarray
    power_load_high: np.ndarray
    price_high: np.ndarray


def with_bounds(
    name: str, forecast: np.ndarray, spread: np.ndarray | float
) -> dict[str, np.ndarray]:
    """A forecast with its default bounds, if any: [0, forecast] for renewables, else ± `spread`."""
    key = f"{name}_forecast"
    if name not in UNCERTAIN:
        return {key: forecast}
    if name in ("wind", "solar"):
        low, high = np.zeros_like(forecast), forecast
    else:
        low, high = forecast - spread, forecast + spread
    return {key: forecast, f"{key}_low": low, f"{key}_high": high}


def moved_forecast(
    series: Mapping[str, np.ndarray], name: str, forecast: np.ndarray, width: float
) -> dict[str, np.ndarray]:
    """A new `forecast` of a series, with bounds at `width` times their former distance from it."""
    key = f"{name}_forecast"
    moved = {key: forecast}
    for bound in (each for each in (f"{key}_low", f"{key}_high") if each in series):
        moved[bound] = forecast + width * (series[bound] - series[key])
        if name in ("wind", "solar"):
            # A bound of 0 means that the whole output may fail, however good the forecast.
            moved[bound] = np.maximum(moved[bound], 0) if series[bound].any() else series[bound]
    return moved


def resample(days: np.ndarray, periods: int) -> np.ndarray:
    """Resample each row to `periods` equal steps, conserving energy."""
    if days.shape[-1] == periods:
        return days
    fine = math.lcm(days.shape[-1], periods)
    held = np.repeat(days, fine // days.shape[-1], axis=-1)
    return held.reshape(*days.shape[:-1], periods, -1).mean(axis=-1)
