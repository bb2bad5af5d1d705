"""The hubs and the days of the built-in tasks."""

from dataclasses import replace

import numpy as np

from flexeh_gym.checks import choice
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Boiler, Chp, Grid, Hub, Store
from flexeh_gym.hub.quantities import further_series
from flexeh_gym.tasks.builtin import district, market, rts
from flexeh_gym.tasks.builtin.profiles import FLAT_PRICE, price_curve, profile
from flexeh_gym.tasks.calendar import days_after
from flexeh_gym.tasks.days import Days
from flexeh_gym.tasks.sampling import FurtherNoise, Noise
from flexeh_gym.tasks.series import PRICE_MARGIN, SERIES, resample, with_bounds
from flexeh_gym.tasks.sites.catalogue import SITES
from flexeh_gym.tasks.splits import split_dates

__all__ = ["BUILTIN_TASKS", "base_hub"]

BUILTIN_TASKS = ("paper", "paper-price", "uncertain", "rts", "market", "district")
# "blank" has no days, so it is a base but not a task.
BASES = (*BUILTIN_TASKS, "blank")
_PERSISTENT = Noise(load_sigma=0.03, price_sigma=0.3, persistence=(0.97, 0.9, 0.9, 0.9))


def _sampled(name: str, hub: Hub, periods: int) -> Days:
    noise = _PERSISTENT if name == "uncertain" else Noise()
    flat, paper = name == "paper", Hub()
    day = {
        "wind": profile("wind", periods) * (hub.wind_mw / paper.wind_mw),
        "solar": profile("solar", periods) * (hub.solar_mw / paper.solar_mw),
        "power_load": profile("power_load", periods),
        "heat_load": profile("heat_load", periods),
        "price": np.full(periods, FLAT_PRICE) if flat else price_curve(periods),
    }
    spreads = {"wind": 0.0, "solar": 0.0, "power_load": 2 * noise.load_sigma}
    for series, share in (spreads | {"price": 0.0 if flat else PRICE_MARGIN}).items():
        day |= with_bounds(series, day[series], share * day[series])
    return Days(name, name, hub, {key: row[None] for key, row in day.items()}, {}, noise)


def _rts(hub: Hub, periods: int) -> Days:
    paper = _sampled("paper", hub, periods)
    series = {name: np.repeat(row, rts.DAYS, axis=0) for name, row in paper.series.items()}
    shares = rts.capacity_factors()
    for name, capacity in ("wind", hub.wind_mw), ("solar", hub.solar_mw):
        series[name] = capacity * resample(shares[name], periods)
        series |= with_bounds(name, capacity * resample(shares[f"{name}_forecast"], periods), 0.0)
    day = np.arange(rts.DAYS)
    series["heat_load"] *= 0.8 + 0.2 * np.cos(2 * np.pi * (day[:, None] - 15) / rts.DAYS)
    dates = days_after(rts.FIRST_DATE, day)
    return Days("rts", "rts", hub, series, split_dates(dates, {}), dates=dates)


def _market(hub: Hub, periods: int) -> Days:
    task = _rts(hub, periods)
    series = {**task.series, "price": resample(market.day_ahead_price(), periods)}
    load, price = series["power_load"], series["price"]
    series |= with_bounds("power_load", load, 2 * market.NOISE.load_sigma * load)
    series |= with_bounds("price", price, PRICE_MARGIN * np.abs(price))
    series["heat_load_forecast"] = series["heat_load"]
    return replace(task, name="market", base="market", series=series, noise=market.NOISE)


def _district(hub: Hub, periods: int) -> Days:
    task = _market(replace(Hub(), wind_mw=hub.wind_mw, solar_mw=hub.solar_mw), periods)
    series = {
        name: rows * district.SHARE if "_load" in name else rows
        for name, rows in task.series.items()
    }
    # A changed hub takes only the series that it has a use for.
    for name, rows in district.further_days(periods).items():
        series |= with_bounds(name, rows, 0.0) | {name: rows} if name in further_series(hub) else {}
    noise = market.NOISE
    if "cold_load" in series:
        noise = FurtherNoise(loads=("cold_load",), sigmas=(district.COLD_SIGMA,))
    return replace(task, name="district", base="district", hub=hub, series=series, noise=noise)


def _blank(hub: Hub, periods: int) -> Days:
    return Days("blank", "blank", hub, dict.fromkeys(SERIES, np.zeros((1, periods))), {})


def base_hub(base: str) -> Hub:
    """The hub of a built-in task. "blank" has no devices: add them with `dataclasses.replace`."""
    if base in SITES:
        raise InputError(
            f"The measured site {base} cannot be a base. To vary it in Python, pass "
            f"load_task({base!r}) and a changed hub to dataclasses.replace."
        )
    if choice("built-in task", base, BASES) == "blank":
        chp, none = Chp(((0, 0),), 0, 0, 0, 0, 0, 0), Store(0, 0, 0)
        return Hub(chp, Boiler(0, 0, 0, 0), Grid(0), none, none, wind_mw=0, solar_mw=0)
    if base == "district":
        return district.district_hub(base_hub("blank"))
    return market.market_hub() if base == "market" else Hub()


def base_shortage_price(base: str) -> float | None:
    """The shortage price that a built-in task sets, if it sets one."""
    return market.SHORTAGE_PRICE if base in ("market", "district") else None


def builtin_days(name: str, hub: Hub | None = None, periods: int = 96) -> Days:
    """The days of a built-in task, for any hub and step. With its own hub, it is that task."""
    choice("built-in task", name, BASES)
    special = {"rts": _rts, "market": _market, "district": _district, "blank": _blank}
    own = hub or base_hub(name)
    days = special[name](own, periods) if name in special else _sampled(name, own, periods)
    return days if hub else replace(days, set_shortage_price=base_shortage_price(name))
