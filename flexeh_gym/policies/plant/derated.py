"""What derated devices change in a task, in a forecast, and in the periods measured so far.

`shares` holds, by name, the share of its rating that each derated device has left.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from flexeh_gym.hub.derating import derated, device_names
from flexeh_gym.policies.plant.memory import Day, Measured
from flexeh_gym.tasks.task import Task

Shares = Mapping[str, float]
AnyTask = TypeVar("AnyTask", bound=Task)
RENEWABLES = ("wind", "solar")


def derated_names(task: Task) -> tuple[str, ...]:
    """The names of everything that can be derated at a site."""
    return (*device_names(task.hub), *(name for name in RENEWABLES if task.peaks[name]))


def rating_shares(task: Task, shares: Shares) -> dict[str, float]:
    """The shares that need a change to the hub's ratings, as the task has no series for them."""
    return {
        name: share
        for name, share in shares.items()
        if name not in RENEWABLES and f"{name}_available" not in task.series
    }


def renewable_shares(shares: Shares) -> dict[str, float]:
    """The shares of wind and solar, where those are derated."""
    return {name: shares[name] for name in RENEWABLES if name in shares}


def derated_readings(series: Mapping[str, Any], shares: Shares) -> dict[str, Any]:
    """`series`, with each derated device's availability capped at its share."""
    limited = dict(series)
    for device, share in shares.items():
        name = f"{device}_available"
        if name in limited and device not in RENEWABLES:
            limited[name] = np.minimum(limited[name], share).tolist()
    return limited


def derated_forecast(forecast: Mapping[str, Any], shares: Shares) -> dict[str, Any]:
    """A forecast for a day or a period, scaled from the intact plant to the derated one."""
    scaled, renewables = derated_readings(forecast, shares), renewable_shares(shares)
    for name, share in renewables.items():
        if name in scaled:
            scaled[name] = np.multiply(scaled[name], share).tolist()
    if renewables and "renewable_high" in forecast:
        whole = np.add(forecast["wind"], forecast["solar"])
        left = np.add(scaled["wind"], scaled["solar"])
        least_share = min(renewables.values())
        factor = np.divide(left, whole, out=np.full_like(whole, least_share), where=whole > 0)
        for bound in "renewable_low", "renewable_high":
            scaled[bound] = (factor * forecast[bound]).tolist()
    return scaled


def with_derated_ratings(task: AnyTask, shares: Shares) -> AnyTask:
    """`task` on a hub with these `rating_shares`."""
    hub, available, _ = derated(task.hub, shares)
    series = dict(task.series)
    for name, share in available.items():
        series[name] = series[f"{name}_forecast"] = np.full_like(task.series["price"], share)
    return replace(task, hub=hub, series=series, known=(*task.known, *available), edges=None)


def derated_task(task: Task, shares: Shares) -> Task:
    """The task that a planner is prepared on, as if the site had always been so derated."""
    changed = with_derated_ratings(task, rating_shares(task, shares))
    series = dict(changed.series)
    for name, share in renewable_shares(shares).items():
        for key in name, f"{name}_forecast", f"{name}_forecast_low", f"{name}_forecast_high":
            series[key] = share * series[key]
    changed = replace(changed, series=series)
    if changed.shortage_price != task.shortage_price:
        changed = replace(changed, set_shortage_price=task.shortage_price)
    return changed


def on_derated_ratings(task: Task, measured: Measured, shares: Shares) -> Measured:
    """A period of `task`, with the series and the state that `with_derated_ratings` needs."""
    if not shares:
        return measured
    _, available, stopped = derated(task.hub, shares)
    state = dict(measured.state)
    for unit in stopped:
        state[f"{unit}_on"] = state[f"{unit}_hold"] = 0.0
    return measured._replace(now=measured.now | available, state=state)


def carried_error(name: str, error: float, then: Shares, now: Shares) -> float:
    """A series' forecast error, scaled down if wind or solar is more derated `now` than `then`."""
    if name not in RENEWABLES or now.get(name, 1.0) >= then.get(name, 1.0):
        return error
    return error * now[name] / then.get(name, 1.0)


def as_if_derated(measured: Measured, forecast: Day, shares: Shares) -> Measured:
    """An earlier period of today, with the wind and solar that the present `shares` would give.

    Otherwise a planner would take the change of rating for an error of the forecast.
    """
    now = dict(measured.now)
    for name in RENEWABLES:
        old_share, new_share = measured.derated.get(name, 1.0), shares.get(name, 1.0)
        if old_share != new_share:
            expected = forecast[name][measured.period]
            error = carried_error(name, now[name] - old_share * expected, measured.derated, shares)
            now[name] = max(new_share * expected + error, 0.0)
    return measured._replace(now=now)
