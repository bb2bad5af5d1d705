"""The built-in tasks."""

import numpy as np

from flexeh_gym.checks import choice
from flexeh_gym.hub import Hub
from flexeh_gym.tasks import rts
from flexeh_gym.tasks.profiles import FLAT_PRICE, price_curve, profile
from flexeh_gym.tasks.sampling import Noise
from flexeh_gym.tasks.series import PRICE_MARGIN, resample, with_bounds
from flexeh_gym.tasks.splits import split_dates
from flexeh_gym.tasks.task import Task

__all__ = ["BUILTIN_TASKS"]

BUILTIN_TASKS = ("paper", "paper-price", "uncertain", "rts")
_PERSISTENT = Noise(load_sigma=0.03, price_sigma=0.3, persistence=(0.97, 0.9, 0.9, 0.9))


def _sampled(name: str, hub: Hub, periods: int) -> Task:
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
    return Task(name, name, hub, {key: row[None] for key, row in day.items()}, {}, noise)


def _rts(hub: Hub, periods: int) -> Task:
    paper = _sampled("paper", hub, periods)
    series = {name: np.repeat(row, rts.DAYS, axis=0) for name, row in paper.series.items()}
    shares = rts.capacity_factors()
    for name, capacity in ("wind", hub.wind_mw), ("solar", hub.solar_mw):
        series[name] = capacity * resample(shares[name], periods)
        series |= with_bounds(name, capacity * resample(shares[f"{name}_forecast"], periods), 0.0)
    day = np.arange(rts.DAYS)
    series["heat_load"] *= 0.8 + 0.2 * np.cos(2 * np.pi * (day[:, None] - 15) / rts.DAYS)
    dates = rts.FIRST_DATE + day
    return Task("rts", "rts", hub, series, split_dates(dates, {}), dates=dates)


def builtin_task(name: str, hub: Hub, periods: int) -> Task:
    """A built-in task for any hub and step."""
    choice("built-in task", name, BUILTIN_TASKS)
    return _rts(hub, periods) if name == "rts" else _sampled(name, hub, periods)
