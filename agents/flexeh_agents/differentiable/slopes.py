"""The Jacobians of played periods, from the dispatch's marginal costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexeh_gym import Store, Task, UnsupportedTaskError, dispatch_period
from flexeh_gym.physics.records import has_closed_form, unread

Log = Mapping[str, np.ndarray]
STORES, CARRIERS = ("battery", "thermal"), ("power", "heat")
# Slack is piecewise linear in demand, so a finite difference of this share of the hub's size is
# exact.
_NUDGE = 1e-6


def check_differentiable(task: Task, name: str) -> None:
    """Refuse a hub without the closed-form dispatch, which the derivatives need."""
    if task.late_series:
        raise UnsupportedTaskError(
            f"{name} cannot run with late readings. Train ppo or adp instead."
        )
    if not has_closed_form(task.fields):
        cause = "is a general one" if unread(task.fields) else "cannot power its heat pump alone"
        raise UnsupportedTaskError(
            f"{name} needs the gradients of the closed-form dispatch, and the hub of {task.label} "
            f"{cause}. Train ppo, sac or td3 instead, which work on any hub."
        )


def _pair(log: Log, pattern: str, names: tuple[str, str]) -> np.ndarray:
    return np.stack([log[pattern.format(name)] for name in names], axis=-1)


def _dispatch(task: Task, log: Log, powers: np.ndarray) -> Log:
    """The dispatch with the stores held at `powers`."""
    optional: dict[str, Any] = {n: log[n] for n in ("export_price", "cop", "chp_on") if n in log}
    return dispatch_period(
        task.hub,
        log["power_load"] + powers[:, 0],
        log["renewable"],
        log["heat_load"] + powers[:, 1],
        log["price"],
        shortage_price=task.shortage_price,
        **optional,
    )


def _allowed(
    store: Store, hours: float, request: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The power within rating and level, and its slopes by the action and by the level."""
    power, charging = np.clip(request, *store.power_range(level, hours)), request > 0
    rating = np.where(charging, store.charge_mw, store.discharge_mw)
    per_mwh = np.where(charging, 1 / store.charge_efficiency, store.discharge_efficiency) / hours
    at_level = (power != request) & (np.abs(power) < rating)
    kept = (1 - store.loss_per_hour) ** hours
    return power, (power == request) * rating, at_level * -kept * per_mwh


def _excess(log: Log, flows: Log, asked: np.ndarray) -> np.ndarray:
    """The MW by which each store is cut back, if above 0: dumped discharge, or unserved charge."""
    unfed = _pair(flows, "unserved_{}", CARRIERS) - _pair(log, "{}_load", CARRIERS).clip(0)
    return np.where(asked > 0, unfed, _pair(flows, "dumped_{}", CARRIERS)) * (asked != 0)


def _cut_slopes(
    task: Task, log: Log, asked: np.ndarray, played: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    """The derivatives of each store's cutback with respect to the requested powers."""
    step = _NUDGE * task.hub.unit_power_mw
    nudged = [_dispatch(task, log, asked + step * unit) for unit in np.eye(2)]
    slopes = np.stack([(_excess(log, n, asked) - excess) / step for n in nudged], axis=-1)
    # A store is cut by no more than all of its power.
    whole = np.sign(asked)[..., None] * np.eye(2)
    return np.where((np.abs(played) > step)[..., None], slopes, whole) * (excess > 0)[..., None]


def jacobians(task: Task, log: Log, before: np.ndarray, last: np.ndarray) -> np.ndarray:
    """One 5 × 4 Jacobian for each period.

    Its rows are the cost, the two levels after the period and the two powers. Its columns are the
    two actions and the two levels before it.

    Args:
        log: The periods' `info` fields and conditions, each as one flat array.
        before: The levels at each period's start.
        last: Which periods end an episode.
    """
    hours, stores = task.step_hours, task.hub.stores
    played, count = _pair(log, "{}_power", STORES), len(before)
    asked, by_inputs = np.empty((count, 2)), np.zeros((count, 2, 4))
    for k, (name, store) in enumerate(zip(STORES, stores, strict=True)):
        allowed = _allowed(store, hours, log[f"{name}_request"], before[:, k])
        asked[:, k], by_inputs[:, k, k], by_inputs[:, k, 2 + k] = allowed
    flows = _dispatch(task, log, asked)
    marginal, excess = _pair(flows, "marginal_{}", CARRIERS), _excess(log, flows, asked)
    by_asked = np.tile(np.eye(2), (count, 1, 1))
    if len(rows := np.flatnonzero((excess > 0).any(axis=1))):
        part = {name: values[rows] for name, values in log.items()}
        cut = _cut_slopes(task, part, asked[rows], played[rows], excess[rows])
        by_asked[rows] -= np.sign(asked[rows])[..., None] * cut
        marginal[rows] -= task.shortage_price * cut.sum(axis=1)
    result = np.empty((count, 5, 4))
    result[:, 0] = hours * (marginal[:, None] @ by_inputs)[:, 0]
    result[:, 3:] = by_asked @ by_inputs
    for k, (name, store) in enumerate(zip(STORES, stores, strict=True)):
        # At zero power, take the one-sided derivative in the requested direction.
        charging = (log[f"{name}_request"] > 0)[:, None]
        gain = np.where(charging, store.charge_efficiency, 1 / store.discharge_efficiency)
        result[:, 1 + k] = hours * gain * result[:, 3 + k]
        result[:, 1 + k, 2 + k] += (1 - store.loss_per_hour) ** hours
        result[:, 0] -= hours * store.wear_per_mwh * ~charging * result[:, 3 + k]
        short = last & (log[f"{name}_level"] < store.final_mwh)
        result[:, 0] -= store.final_price * short[:, None] * result[:, 1 + k]
    return result
