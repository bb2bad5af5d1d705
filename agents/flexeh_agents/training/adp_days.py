"""The days on which a cost to go is learned, and the scaling that is fitted to them."""

from collections.abc import Sequence

import numpy as np

from flexeh_agents.adp.inputs import known, series_names, series_table
from flexeh_agents.adp.sites import for_site, hub_units, series_sizes
from flexeh_agents.adp.value import Units
from flexeh_gym import Site, Task

_SAMPLE_DAYS = 200


def draw_days(
    task: Task, site: Site, count: int, rng: np.random.Generator, recombine: bool
) -> np.ndarray:
    """The forecast and actual series of training episodes, as (2, episodes, periods, series).

    With `recombine`, each has the weather of one episode, the prices of another and the rest of a
    third, so that the network cannot memorise a few hundred days.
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


def with_late_readings(site: Site, days: np.ndarray) -> np.ndarray:
    """`days` as a policy sees them: each late series is its forecast plus the last error."""
    late = set(site.late_series)
    if late & {"wind", "solar"}:
        late.add("renewable")
    columns = [name in late for name in series_names(site)]
    errors = np.pad((days[1] - days[0])[:, :-1], ((0, 0), (1, 0), (0, 0)))
    return np.stack([days[0], np.where(columns, days[0] + errors, days[1])])


def fit_units(tasks: Sequence[Task], sites: Sequence[Site]) -> list[Units]:
    """The scaling for each of the tasks that share one network. It is the same for every seed."""
    task, site, several = tasks[0], sites[0], len(tasks) > 1
    count, samples = -(-_SAMPLE_DAYS // task.days), []
    for each, own in zip(tasks, sites, strict=True):
        days = draw_days(each, own, count, np.random.default_rng(0), False)
        samples.append(days / series_sizes(own, each.usual_sizes) if several else days)
    forecast, actual, periods, left = by_day(np.concatenate(samples, axis=1), task.periods)
    hub, names = task.hub, series_names(site)
    # Wind is in `renewable`, and an export price often only repeats the price.
    useful = [name != "wind" and (name != "export_price" or name in task.series) for name in names]
    series = np.flatnonzero(_varies(actual) & useful)
    misses = (actual - forecast)[..., series]
    miss_gain = _varies(misses) / np.abs(misses).mean(axis=(0, 1)).clip(1e-300)
    miss_gain[misses.std(axis=(0, 1)) < 1e-6 * actual[..., series].std(axis=(0, 1))] = 0.0
    raw = known(forecast[..., series], np.arcsinh(misses * miss_gain), periods, left)
    inputs = np.flatnonzero(_varies(raw))
    load = actual[..., [name.endswith("_load") for name in names]].max() or hub.unit_power_mw
    links = (hub.all_connections[billing.connection] for billing in task.billing.values())
    units = Units(
        series,
        miss_gain,
        inputs,
        raw.mean(axis=(0, 1))[inputs],
        1 / raw.std(axis=(0, 1))[inputs],
        **hub_units(site, [min(link.import_mw, load) for link in links]),
    )
    if not several:
        return [units]
    return [for_site(units, own, each.usual_sizes) for each, own in zip(tasks, sites, strict=True)]
