"""Optional fields at the observation's end: the forecast by period, and the hub's settings."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexeh_gym.checks import whole
from flexeh_gym.hub import Hub
from flexeh_gym.hub.quantities import Field
from flexeh_gym.hub.settings import as_dict
from flexeh_gym.tasks.task import Task


def _sequenced(task: Task) -> list[Field]:
    """The series that `observe_forecast` shows, each with its scale."""
    names = ["solar", "power_load", "heat_load", "price"]
    names += [*task.fields.optional_series, *task.fields.series]
    names = [name for name in names if name not in task.outage_series]
    return [task.series_field("wind")._replace(name="renewable"), *map(task.series_field, names)]


def sequence_fields(task: Task, periods: int) -> list[Field]:
    """The forecast of every series for the next period, then for the one after it, and so on."""
    whole("observe_forecast", periods, 0, task.periods)
    series = _sequenced(task)
    return [f._replace(name=f"{f.name}_forecast_{k + 1}") for k in range(periods) for f in series]


def sequence_table(task: Task, periods: int) -> np.ndarray:
    """The values of `sequence_fields` as (rows, periods, fields): a view of overlapping windows."""
    fields = _sequenced(task)
    # A series without a forecast is known a day ahead.
    forecasts = {name: task.series.get(f"{name}_forecast", x) for name, x in task.series.items()}
    table = task.fields.pack(forecasts, [field.name for field in fields])
    scaled = (table / [field.scale for field in fields]).astype(np.float32)
    # Tomorrow's forecast is not available until midnight, so the day's last value is repeated.
    days = np.pad(scaled, ((0, 0), (0, periods), (0, 0)), "edge")
    flat, width = days[:, 1:].reshape(len(days), -1), len(fields)
    return sliding_window_view(flat, periods * width, axis=1)[:, ::width]


def _numbers(name: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, Mapping | tuple):
        for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _numbers(f"{name}_{key}", part)
    elif isinstance(value, int | float) and not name.endswith("_initial_mw"):
        yield name, float(value)


def hub_fields(task: Task) -> list[Field]:
    """Every number among the hub's settings, with its value as the field's `default`."""
    hub, paper, settings = task.hub, Hub(), as_dict(task.hub, every=True)
    del settings["outages"]
    # The number of vertices varies between hubs, so they cannot be fixed fields.
    del settings["chp"]["vertices"]
    # Omit `max_fraction` where it is unused, so that agents trained without that field still fit.
    if all(store.max_fraction == 1 for store in hub.stores):
        for store in settings["battery"], settings["thermal"], *settings["stores"].values():
            del store["max_fraction"]
    for carrier in "power", "heat":
        ends = getattr(hub.chp, f"{carrier}_range_mw")
        settings["chp"] |= {f"{carrier}_min_mw": ends[0], f"{carrier}_max_mw": ends[1]}
    mw, price = hub.base_power_mw, task.price_scale
    scales = {
        ("_co2_per_mwh", "_loss_per_hour"): 1.0,
        ("_price_per_mw",): 24 * price,
        ("_per_mwh", "_linear", "_fee", "_price"): price,
        ("_mw", "_mwh", "_mw_per_hour"): mw,
        ("_fixed_per_hour", "_start_cost"): mw * price,
        ("_quadratic", "_cross"): price / mw,
        ("_hours", "_hours_0", "_hours_1"): 24.0,
    }
    sizes = {
        "base_power": mw / paper.base_power_mw,
        "base_price": price / paper.base_price,
        "shortage_price": task.shortage_price / price,
    }
    return [
        *(Field(f"hub_log_{name}", "setting", math.log10(size)) for name, size in sizes.items()),
        *(
            Field(name, "setting", x, next((s for e, s in scales.items() if name.endswith(e)), 1.0))
            for name, x in _numbers("hub", settings)
        ),
    ]


def hub_values(task: Task) -> dict[str, float]:
    """What the observation shows in each of `hub_fields`."""
    return {field.name: cast(float, field.default) / field.scale for field in hub_fields(task)}
