"""Scenario reduction: clustering many training days into a few weighted outcomes."""

import numpy as np

from flexeh_baselines.forecasting import History
from flexeh_baselines.horizon import (
    COP,
    HEAT_LOAD,
    PRICE,
    SOLAR,
    WIND,
    column_units,
    further_columns,
    net_load,
)
from flexeh_gym import Site, UnsupportedTaskError

MIN_DAYS = 3
_ANALOGUES = 80
# The power that a MW of load is taken to be worth, where converters serve it.
_LOAD_WORTH = 0.4


def require_history(name: str, history: History) -> None:
    """Refuse a task that has too few errors to draw from."""
    if len(history) < MIN_DAYS:
        raise UnsupportedTaskError(
            f"{name} draws forecast errors from training days and needs {MIN_DAYS} of them; "
            f"this task has {len(history)}. Give it more data, or use mpc-forecast."
        )


def analogues(expected: np.ndarray, today: np.ndarray) -> np.ndarray:
    """The training days whose `expected` weather is most like today's.

    Errors depend on the outlook: a calm day can only turn out windier.
    """
    distance = ((expected - today)[..., [WIND, SOLAR]] ** 2).sum(axis=(1, 2))
    return np.argsort(distance, kind="stable")[:_ANALOGUES]


def worst_miss(misses: np.ndarray) -> np.ndarray:
    """For each stage, the miss of the day on which net load was furthest above expectation."""
    return misses[net_load(misses).argmax(axis=0), np.arange(misses.shape[1])]


def power_equivalents(site: Site, table: np.ndarray) -> np.ndarray:
    """Features for clustering: net load, price and heat load, each as its equivalent in power.

    The unit is about one MW of a hub of the paper's size.
    """
    hub, unit = site.hub, site.unit_price
    traded = min(max(hub.grid.import_mw, hub.grid.export_mw), site.fields.unit_mw)
    price = table[..., PRICE] * min(traded, hub.chp.power_range_mw[1] or traded)
    pumped = unit / hub.heat_pump.cop if hub.heat_pump.power_mw else 0.0
    heat = table[..., HEAT_LOAD] * (hub.boiler.cost_per_mwh if hub.boiler.max_mw else pumped)
    parts = [net_load(table), price / unit, heat / unit]
    if hub.converters and not heat.any():
        parts[-1] = _LOAD_WORTH * table[..., HEAT_LOAD]
    loads = (k for k, name in enumerate(further_columns(site), COP + 1) if name.endswith("_load"))
    parts += [_LOAD_WORTH * table[..., column] for column in loads]
    return np.stack(parts, axis=-1) / column_units(site)[0]


def cluster(points: np.ndarray, count: int) -> np.ndarray:
    """Labels 0, 1, ... of up to `count` groups of rows, by k-means without random numbers.

    It splits the widest group along its main axis until there are enough, which gives rare and
    extreme points groups of their own.
    """
    # Rounding makes ties fall alike in every currency.
    points = (points - points.mean(axis=0)).round(8)
    labels, spread = np.zeros(len(points), int), [float((points**2).sum())]
    while len(spread) < count and max(spread) > 1e-9:
        widest = int(np.argmax(spread))
        members = np.flatnonzero(labels == widest)
        centred = points[members] - points[members].mean(axis=0)
        axis = centred[np.argmax((centred**2).sum(axis=1))]
        for _ in range(3):
            axis = centred.T @ (centred @ axis) / (axis @ axis) ** 0.5
        labels[members[centred @ axis > 0]] = len(spread)
        spread.append(0.0)
        for label in widest, len(spread) - 1:
            part = points[labels == label]
            spread[label] = float(part.var(axis=0).sum() * len(part)) if len(part) else 0.0
    for _ in range(5):
        labels = np.unique(labels, return_inverse=True)[1]
        centres = group_means(points, labels)
        labels = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
    return np.unique(labels, return_inverse=True)[1]


def group_means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The mean of `values` along the first axis, for each label."""
    member = labels == np.arange(labels.max() + 1)[:, None]
    return np.tensordot(member / member.sum(axis=1, keepdims=True), values, 1)
