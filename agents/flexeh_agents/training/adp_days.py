"""The days on which a cost to go is learned, and the scaling that follows from them."""

import numpy as np

from flexeh_agents.adp.inputs import known, series_names, series_table
from flexeh_agents.adp.states import StateVectors
from flexeh_agents.adp.value import Units
from flexeh_gym import Site, Task
from flexeh_gym.envs.rules import shaping_worths

_SAMPLE_DAYS = 200


def draw_days(
    task: Task, site: Site, count: int, rng: np.random.Generator, recombine: bool
) -> np.ndarray:
    """The forecast and the actual series of training episodes, as 2 by episodes by periods.

    With `recombine`, each has the weather of one episode, the prices of another and the rest of a
    third, so that a few hundred days cannot be learned by heart.
    """
    tables = []
    for index in rng.integers(task.count("train"), size=count):
        episode = task.episode("train", index)
        ahead = np.concatenate([series_table(site, day) for day in episode.forecasts])
        tables.append([ahead, series_table(site, episode.actual)])
    days, names = np.array(tables).swapaxes(0, 1), series_names(site)
    weather = [name in ("wind", "solar", "renewable") for name in names]
    if recombine:
        for group in weather, [name.endswith("price") for name in names]:
            days[..., group] = days[..., group][:, rng.permutation(count)]
    return days


def by_day(days: np.ndarray, periods: int) -> tuple[np.ndarray, ...]:
    """The arguments of `known` for every period of these episodes, one row a day."""
    forecast, actual = days.reshape(2, -1, periods, days.shape[-1])
    days_left = np.arange(days.shape[2] // periods)[::-1]
    return forecast, actual, np.arange(periods)[None], np.tile(days_left, days.shape[1])


def _varies(values: np.ndarray) -> np.ndarray:
    return values.std(axis=(0, 1)) > 1e-6 * np.abs(values).max(axis=(0, 1))


def fit_units(task: Task, site: Site) -> Units:
    """The scaling for a task. It is the same for every seed."""
    count = -(-_SAMPLE_DAYS // task.days)
    days = draw_days(task, site, count, np.random.default_rng(0), False)
    forecast, actual, periods, left = by_day(days, task.periods)
    hub, names = task.hub, series_names(site)
    # Wind is in `renewable`, and an export price often only repeats the price.
    own = [name != "wind" and (name != "export_price" or name in task.series) for name in names]
    series = np.flatnonzero(_varies(actual) & own)
    misses = (actual - forecast)[..., series]
    miss_gain = _varies(misses) / np.abs(misses).mean(axis=(0, 1)).clip(1e-300)
    miss_gain[misses.std(axis=(0, 1)) < 1e-6 * actual[..., series].std(axis=(0, 1))] = 0.0
    raw = known(forecast[..., series], np.arcsinh(misses * miss_gain), periods, left)
    inputs = np.flatnonzero(_varies(raw))
    load = actual[..., [name.endswith("_load") for name in names]].max() or hub.unit_power_mw
    links = (hub.all_connections[billing.connection] for billing in task.billing.values())
    sizes, vectors = [min(link.import_mw, load) for link in links], StateVectors(site)
    ranges, worths = vectors.ranges(sizes), np.array(shaping_worths(task))[:, 0]
    # What a store moves in two hours, at a usual price.
    moved = sum(min(s.capacity_mwh, 2 * max(s.charge_mw, s.discharge_mw)) for s in hub.stores)
    price = worths[worths > 0].mean() if worths.any() else task.unit_price
    return Units(
        series,
        miss_gain,
        inputs,
        raw.mean(axis=(0, 1))[inputs],
        1 / raw.std(axis=(0, 1))[inputs],
        ranges,
        vectors.finals,
        worths,
        np.array(0.25 * price * max(moved, 0.5 * hub.unit_power_mw)),
        np.array(sizes, float),
    )
