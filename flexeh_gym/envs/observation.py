"""What the observation holds, and in which units."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.planning.envelope import BANDS
from flexeh_gym.tasks.task import Task

__all__ = ["ObservationLayout"]

# The forecast is averaged over the windows between these hours from now.
_HORIZONS = (0, 1, 3, 6, 12, 24)
_FRACTIONS = ("time", "progress", "battery_level", "thermal_level")
_LIVE = (*_FRACTIONS, "renewable", "solar", "power_load", "heat_load", "price")
_NOW = ("renewable_forecast", "solar_forecast", "power_load_forecast", "price_forecast")
_AHEAD = tuple(
    f"{name}_ahead_{hours}h"
    for name in ("net_load", "heat_load", "price")
    for hours in _HORIZONS[1:]
)
_ENVELOPE = tuple(f"{band}_{side}" for band in BANDS for side in ("lower", "upper"))


@dataclass(frozen=True)
class ObservationLayout:
    """The fields of the observation. A field times its scale is in h, MW, MWh or $/MWh.

    Scales depend on the hub alone, so they say nothing about the days.
    """

    names: tuple[str, ...]
    scales: tuple[float, ...]

    @cached_property
    def _scales(self) -> np.ndarray:
        return np.array(self.scales)

    def index(self, name: str) -> int:
        """The position of a field."""
        return self.names.index(choice("observation field", name, self.names))

    def read(self, obs: ArrayLike) -> dict[str, np.ndarray]:
        """Each field in its physical unit: a number for one observation, an array for a batch."""
        values = np.asarray(obs)
        if values.shape[-1:] != (len(self.names),):
            raise InputError(f"An observation has {len(self.names)} fields, not {values.shape}.")
        return dict(zip(self.names, (values * self._scales).T, strict=True))


def hold_scale_hours(hub: Hub) -> float:
    """The scale of `chp_hold`: the longer of the two holds, or an hour."""
    switch = hub.chp.commitment
    return max(switch.min_up_hours, switch.min_down_hours, 1.0) if switch else 1.0


def observation_layout(hub: Hub, observe_envelope: bool) -> ObservationLayout:
    """The layout for a hub."""
    names = _LIVE + _NOW + _AHEAD + (_ENVELOPE if observe_envelope else ())
    own = (24.0, 1.0, hub.battery.capacity_mwh, hub.thermal.capacity_mwh)
    rest = (hub.base_price if "price" in n else hub.base_power_mw for n in names[len(own) :])
    more = {"export_price": hub.base_price} if hub.grid.export_mw else {}
    if hub.heat_pump.power_mw:
        more["cop"] = hub.heat_pump.cop
    if hub.switches:
        more |= {"chp_on": 1.0, "chp_hold": hold_scale_hours(hub)}
        more |= {"chp_scheduled": 1.0} if observe_envelope else {}
    return ObservationLayout((*names, *more), (*own, *rest, *more.values()))


def observation_bounds(
    task: Task, layout: ObservationLayout, split: str
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that hold on every day of `split`. They are round, so like tasks share one space."""
    hub, peaks = task.hub, task.reach(split)
    power = peaks["wind"] + peaks["solar"] + peaks["power_load"]
    rating = max(max(store.charge_mw, store.discharge_mw) for store in hub.stores)
    heat = max(peaks["heat_load"], hub.boiler.max_mw, hub.chp.heat_range_mw[1])
    mw = max(power + hub.firm_power_mw + rating, heat) / hub.base_power_mw

    def round_up(size: float) -> float:
        return 10.0 ** math.ceil(math.log10(max(1.001 * size, 10.0)))

    price = round_up(max(peaks["price"], peaks.get("export_price", 0.0)) / hub.base_price)
    high = np.array([price if "price" in n else round_up(mw) for n in layout.names], np.float32)
    low = -high
    own = dict.fromkeys((*_FRACTIONS, "chp_on", "chp_hold", "chp_scheduled"), 1.0)
    own["cop"] = round_up(peaks.get("cop", 0.0) / hub.heat_pump.cop)
    for k, name in enumerate(layout.names):
        if name in own:
            low[k], high[k] = 0.0, own[name]
    return low, high


def _means_ahead(days: np.ndarray) -> list[np.ndarray]:
    """Means over each window after every period. Past midnight, the day's last value holds."""
    periods = days.shape[1]
    total = np.cumsum(np.pad(days, ((0, 0), (0, periods)), mode="edge"), axis=1)
    marks = [math.ceil(hours * periods / 24) for hours in _HORIZONS]
    now = np.arange(periods)
    return [
        (total[:, now + last] - total[:, now + first]) / (last - first)
        for first, last in pairwise(marks)
    ]


def outlook_table(task: Task) -> np.ndarray:
    """The scaled forecast fields, as (rows, periods, fields)."""
    mw, series = task.hub.base_power_mw, task.series
    solar, load = series["solar_forecast"] / mw, series["power_load_forecast"] / mw
    renewable = series["wind_forecast"] / mw + solar
    price = series["price_forecast"] / task.hub.base_price
    fields = [renewable, solar, load, price]
    heat = series.get("heat_load_forecast", series["heat_load"]) / mw
    for values in load - renewable, heat, price:
        fields += _means_ahead(values)
    return np.stack(fields, axis=-1, dtype=np.float32)
