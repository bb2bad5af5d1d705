"""What the observation holds, and in which units."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice
from flexeh_gym.envs.extras import hub_fields, hub_values, sequence_fields
from flexeh_gym.errors import InputError
from flexeh_gym.hub.building import TEMPERATURE_RANGE
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.formula import value_of
from flexeh_gym.hub.quantities import Field, rated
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
    """The fields of the observation. A field times its scale is in h, MW, MWh or per MWh.

    Scales depend on the settings alone, so they say nothing about the days.
    """

    names: tuple[str, ...]
    scales: tuple[float, ...]

    @cached_property
    def _scales(self) -> np.ndarray:
        return np.array(self.scales)

    @property
    def without_envelope(self) -> tuple[str, ...]:
        """The names that are left with `observe_envelope=False`."""
        return tuple(name for name in self.names if name not in (*_ENVELOPE, "chp_scheduled"))

    def index(self, name: str) -> int:
        """The position of a field."""
        return self.names.index(choice("observation field", name, self.names))

    def read(self, obs: ArrayLike) -> dict[str, np.ndarray]:
        """Each field in its physical unit: a number for one observation, an array for a batch."""
        values = np.asarray(obs)
        if values.shape[-1:] != (len(self.names),):
            raise InputError(
                f"An observation has {len(self.names)} fields, not {values.shape}. Was its "
                "environment made with another observe_envelope than the policy declares?"
            )
        return dict(zip(self.names, (values * self._scales).T, strict=True))


def further_fields(task: Task, observe_outages: bool = False) -> list[Field]:
    """The observed states and series of a general hub, each with its scale."""
    present = (*_FRACTIONS, "chp_on", "chp_hold")
    hidden = () if observe_outages else task.outage_series
    return [
        *(field for field in task.fields.states if field.name not in present),
        *(Field(billing_series(peak)[1], "share") for peak in task.billing),
        *(task.series_field(name) for name in task.fields.series if name not in hidden),
    ]


def outlook_series(task: Task) -> list[Field]:
    """The additional series whose forecast is observed.

    Of a flexible load's series, only the session and its need are shown, and only if known ahead.
    """
    hidden = {*task.hub.session_series, *task.outage_series}
    for name, load in task.hub.flexible_loads.items():
        session, need, *_ = load.series(name)
        hidden -= {session.name, need.name} & set(task.known)
    return [task.series_field(name) for name in task.fields.series if name not in hidden]


def _outlook_names(name: str) -> list[str]:
    return [f"{name}_forecast", *(f"{name}_ahead_{hours}h" for hours in _HORIZONS[1:])]


def _observed(
    task: Task,
    observe_envelope: bool,
    observe_forecast: int = 0,
    observe_hub: bool = False,
    observe_outages: bool = False,
) -> list[Field]:
    """Every field of the observation, in order."""
    hub, states = task.hub, {field.name: field for field in task.fields.states}

    def measured(name: str) -> Field:
        return task.series_field("price" if "price" in name else "power_load")._replace(name=name)

    names = _LIVE + _NOW + _AHEAD + (_ENVELOPE if observe_envelope else ())
    found = [Field("time", "hours", 0, 24.0), Field("progress", "share")]
    found += [states.get(name) or measured(name) for name in names[2:]]
    found += map(task.series_field, task.fields.optional_series)
    if hub.switches:
        found += [states["chp_on"], states["chp_hold"]]
        if observe_envelope:
            found.append(Field("chp_scheduled", "share"))
    found += further_fields(task, observe_outages)
    for field in outlook_series(task):
        found += [field._replace(name=name) for name in _outlook_names(field.name)]
    for name, load in hub.flexible_loads.items():
        found.append(task.series_field(load.series(name).need.name)._replace(name=f"{name}_needed"))
    found += sequence_fields(task, observe_forecast)
    if observe_hub:
        found += hub_fields(task)
    return found


def full_layout(task: Task, observe_envelope: bool, **extras: Any) -> ObservationLayout:
    """The layout of the full observation. `extras` are the other `observe_` settings."""
    found = _observed(task, observe_envelope, **extras)
    names = tuple(field.name for field in found)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two observed fields would be named {twice}: rename a device or series.")
    return ObservationLayout(names, tuple(field.scale for field in found))


def _farthest_temperature(task: Task, peaks: dict[str, float]) -> float:
    """The largest absolute temperature in °C that a series or a building can reach."""
    farthest = max(map(abs, TEMPERATURE_RANGE))
    for part in task.hub.parts:
        if (stock := part.stock) and part.name in task.hub.buildings:
            rates = (abs(x) * rated(part.variable(flow).high) for flow, x in stock.inflow.items())
            rate = max(rates) + abs(value_of(stock.outflow, SimpleNamespace(**peaks)))
            reached = abs(stock.initial_mwh) + rate * stock.flow_hours(24 * task.days)
            farthest = max(farthest, reached)
    return farthest


def full_bounds(
    task: Task, observe_envelope: bool, split: str, **extras: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that hold on every day of `split`, rounded so that similar tasks share one space."""
    hub, peaks = task.hub, task.reach(split)
    power = peaks["wind"] + peaks["solar"] + peaks["power_load"]
    rating = max(max(store.charge_mw, store.discharge_mw) for store in hub.stores)
    heat = max(peaks["heat_load"], hub.boiler.max_mw, hub.chp.heat_range_mw[1])
    billed = [hub.all_connections[each.connection].import_mw for each in task.billing.values()]
    sizes = {
        "power": max(power + hub.firm_power_mw + rating, heat, *billed),
        "price": max(peaks["price"], peaks.get("export_price", 0.0)),
        "factor": peaks.get("cop", 0.0),
    }
    for field in map(task.series_field, task.fields.series):
        sizes[field.kind] = max(sizes.get(field.kind, 0.0), peaks[field.name])
    if task.late_series:
        # An estimate is a forecast plus an actual value less a forecast: three terms of this size.
        sizes = {kind: 3 * size for kind, size in sizes.items()}
    sizes["duration"] = 24.0 * task.days
    sizes["temperature"] = _farthest_temperature(task, peaks)
    own = hub_values(task) if extras.get("observe_hub") else {}

    def bounds(field: Field) -> tuple[float, float]:
        if field.owner in hub.flexible_loads and field.kind in ("level", "energy"):
            load = hub.flexible_loads[field.owner]
            need = peaks.get(load.series(field.owner).need.name, 0.0)
            size = max((need + load.lend_mwh) / field.scale, task.days)
        elif field.kind == "level" and field.scale:
            return min(field.low / field.scale, 0.0), max(field.high / field.scale, 1.0)
        elif field.kind in ("share", "level", "hours"):
            return 0.0, 1.0
        else:
            size = abs(own[field.name]) if field.name in own else sizes[field.kind] / field.scale
        high = 10.0 ** math.ceil(math.log10(max(1.001 * size, 10.0)))
        return 0.0 if field.name == "cop" else -high, high

    low, high = np.array(
        [bounds(f) for f in _observed(task, observe_envelope, **extras)], np.float32
    ).T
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
    price = series["price_forecast"] / task.price_scale
    fields = [renewable, solar, load, price]
    heat = series.get("heat_load_forecast", series["heat_load"]) / mw
    for values in load - renewable, heat, price:
        fields += _means_ahead(values)
    for field in outlook_series(task):
        values = series[f"{field.name}_forecast"] / field.scale
        fields += [values, *_means_ahead(values)]
    return np.stack(fields, axis=-1, dtype=np.float32)
