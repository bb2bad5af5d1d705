"""The series of a day: their names, and the views that policies and solvers get."""

import math
from dataclasses import dataclass, field, fields

import numpy as np

__all__ = ["Conditions", "Forecast"]

MINUTES_PER_DAY = 1440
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


@dataclass(frozen=True, eq=False)
class Conditions:
    """What really happens, one value a period, in MW and $/MWh.

    `export_price` and `cop` are None where the task has no such series. Export then follows
    `price`, and the heat pump has its constant.
    """

    wind: np.ndarray
    solar: np.ndarray
    power_load: np.ndarray
    heat_load: np.ndarray
    price: np.ndarray
    export_price: np.ndarray | None = field(default=None, kw_only=True)
    cop: np.ndarray | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        # Programs loop over `vars`, which must hold arrays only.
        for name in ("export_price", "cop"):
            if getattr(self, name) is None:
                object.__delattr__(self, name)

    @property
    def renewable(self) -> np.ndarray:
        """`w_t`: wind plus solar."""
        return self.wind + self.solar

    def __len__(self) -> int:
        return len(self.price)

    def __getitem__(self, periods: slice | np.ndarray) -> "Conditions":
        series = {part.name: getattr(self, part.name) for part in fields(Conditions)}
        return Conditions(**{name: x[periods] for name, x in series.items() if x is not None})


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
    """A forecast with any default interval: [0, forecast] for renewables, else ± `spread`."""
    key = f"{name}_forecast"
    if name not in UNCERTAIN:
        return {key: forecast}
    if name in ("wind", "solar"):
        low, high = np.zeros_like(forecast), forecast
    else:
        low, high = forecast - spread, forecast + spread
    return {key: forecast, f"{key}_low": low, f"{key}_high": high}


def resample(days: np.ndarray, periods: int) -> np.ndarray:
    """Rows of equal steps, cut into `periods` steps with the same energy."""
    if days.shape[-1] == periods:
        return days
    fine = math.lcm(days.shape[-1], periods)
    held = np.repeat(days, fine // days.shape[-1], axis=-1)
    return held.reshape(*days.shape[:-1], periods, -1).mean(axis=-1)
