"""A task's days laid out for the eye, and what looks wrong about them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from flexeh_gym.data.zones import offset_text
from flexeh_gym.tasks.series import ACTUALS, ALIASES, SERIES, UNCERTAIN
from flexeh_gym.tasks.splits import SPLITS
from flexeh_gym.tasks.task import Task

# Days without dates are laid out from here.
NOMINAL_START = np.datetime64("2000-01-01")


@dataclass(frozen=True, eq=False)
class Calendar:
    """Every series as days by periods, exactly as the environment plays it."""

    dates: np.ndarray
    utc_offset_minutes: int
    series: dict[str, np.ndarray]


def calendar(task: Task) -> Calendar:
    """All days of a dated task, or the test days of any other."""
    if task.dates is not None:
        offset = task.reading.utc_offset_minutes if task.reading else 0
        return Calendar(task.dates, offset, {name: task.series[name] for name in SERIES})
    daily = replace(task, days=1)
    indices = daily.indices("test")
    rows = daily.locate("test", indices)[0]
    days = [daily.episode("test", index).actual for index in indices]
    series = {name: task.series[name][rows] for name in SERIES}
    series |= {name: np.array([getattr(day, name) for day in days]) for name in ACTUALS}
    return Calendar(NOMINAL_START + indices, 0, series)


def calendar_csv(task: Task, days: Calendar) -> str:
    """A `time` column in ISO 8601, then each series under the name that the task gave it."""
    steps = np.arange(task.periods) * np.timedelta64(task.step_minutes, "m")
    offset = offset_text(60 * days.utc_offset_minutes)
    stamps = np.datetime_as_string((days.dates[:, None] + steps).ravel(), unit="s")
    short = {ALIASES[n]: n for n in (task.reading.values if task.reading else ()) if n in ALIASES}
    rows = np.column_stack([values.ravel() for values in days.series.values()])
    lines = [",".join(["time", *(short.get(name, name) for name in days.series)])]
    lines += (
        f"{stamp}{offset}," + ",".join(map(repr, row.tolist()))
        for stamp, row in zip(stamps, rows, strict=True)
    )
    return "\n".join(lines) + "\n"


def _capacity(task: Task, series: dict[str, np.ndarray]) -> Iterator[str]:
    hub = task.hub
    power = hub.firm_power_mw + series["wind"] + series["solar"], hub.chp.power_range_mw[0]
    low, high = hub.chp.heat_range_mw
    heat = high + hub.boiler.max_mw, low + hub.boiler.min_mw
    for name, (most, least), store in (
        ("power_load", power, hub.battery),
        ("heat_load", heat, hub.thermal),
    ):
        load, days = series[name], len(series[name])
        lack = load - most
        short = (lack > store.discharge_mw).any(axis=1)
        short |= lack.sum(axis=1) * task.step_hours > store.capacity_mwh * store.initial_fraction
        if short.any():
            yield (
                f"{name} is beyond the hub's capacity on {short.sum()} of {days} days, by up to "
                f"{lack.max():,.4g} MW before storage. Shortage will swamp every cost: scale the "
                "load, or enlarge the hub."
            )
        surplus = (least - load).sum(axis=1) * task.step_hours
        if (over := surplus > store.capacity_mwh * (1 - store.initial_fraction)).any():
            yield (
                f"{name} is below the must-run output of {least:,.4g} MW by more than storage "
                f"can take on {over.sum()} of {days} days. Surplus costs the shortage price."
            )
        if load.min() < 0:
            yield f"{name} falls to {load.min():,.4g} MW. Check its sign and missing-value marks."


def _units(task: Task, series: dict[str, np.ndarray]) -> Iterator[str]:
    hub, advice = task.hub, "Likely a wrong unit: set `unit` or `scale`"
    sizes = {
        "wind": (hub.wind_mw, 1.5, "wind_mw"),
        "solar": (hub.solar_mw, 1.5, "solar_mw"),
        "power_load": (hub.firm_power_mw, 20, "firm power"),
        "heat_load": (hub.chp.heat_range_mw[1] + hub.boiler.max_mw, 20, "heat capacity"),
    }
    for name, (size, factor, label) in sizes.items():
        peak = series[name].max()
        if peak > 0 and not size / 50 <= peak <= size * factor:
            yield (
                f"{name} peaks at {peak:,.4g} MW, but the hub's {label} is {size:,.4g} MW. "
                f"{advice}, or change the hub."
            )
    price = float(np.abs(series["price"]).mean())
    if price and not hub.base_price / 20 <= price <= hub.base_price * 50:
        yield (
            f"price averages {price:,.4g} per MWh, while the hub's own power costs up to "
            f"{hub.base_price:,.4g}. {advice}."
        )
    for name in UNCERTAIN:
        actual, forecast = (np.abs(series[n]).mean() for n in (name, f"{name}_forecast"))
        if actual > 2 * forecast or forecast > 2 * actual:
            yield (
                f"{name} averages {actual:,.4g}, but {name}_forecast {forecast:,.4g}. They "
                "likely differ in unit or scale, or only one of them is yours."
            )


def warnings(task: Task, days: Calendar) -> list[str]:
    """What a user should settle before training."""
    found = [*_capacity(task, days.series), *_units(task, days.series)]
    if (peak := np.abs(days.series["price"]).max()) >= task.shortage_price / 2:
        found.append(
            f"Prices reach {peak:,.6g}, near the shortage price of {task.shortage_price:,.6g}, so "
            "shedding load costs little more than buying. Set a higher shortage_price if it should."
        )
    found += (
        f"The {split} split has no episode. Give more data, or set [splits] by date."
        for split in SPLITS
        if not task.count(split)
    )
    return found
