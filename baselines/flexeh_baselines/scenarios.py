"""What scenarios are made of: similar days, the worst errors, and features to cluster by."""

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
# The MW of power that one MW of another load is equivalent to, where converters serve it.
_LOAD_WORTH = 0.4


def require_history(name: str, history: History) -> None:
    """Refuse a task that has too few training days to draw forecast errors from."""
    if len(history) < MIN_DAYS:
        raise UnsupportedTaskError(
            f"{name} draws forecast errors from training days and needs {MIN_DAYS} of them; "
            f"this task has {len(history)}. Give it more data, or use mpc-forecast."
        )


def analogues(expected: np.ndarray, today: np.ndarray) -> np.ndarray:
    """The training days whose `expected` weather is most like today's.

    Errors depend on the forecast: a day forecast as calm can only turn out windier.
    """
    distance = ((expected - today)[..., [WIND, SOLAR]] ** 2).sum(axis=(1, 2))
    return np.argsort(distance, kind="stable")[:_ANALOGUES]


def worst_miss(misses: np.ndarray) -> np.ndarray:
    """For each stage, the errors of the day on which net load was furthest above expectation."""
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
