"""Days as tables, cut into the stages that a planner looks ahead over.

A table has the columns wind, solar, power load, heat load and price on its last axis, and
periods on the one before.
"""

from collections.abc import Sequence

import numpy as np

from flexeh_gym import Conditions, Site

WIND, SOLAR, POWER_LOAD, HEAT_LOAD, PRICE = range(5)
_TOMORROW_STAGES = 12


def as_table(day: Conditions) -> np.ndarray:
    """A day's conditions as a table."""
    return np.column_stack([day.wind, day.solar, day.power_load, day.heat_load, day.price])


def as_conditions(table: np.ndarray) -> Conditions:
    """A table, or one row of it, as conditions."""
    return Conditions(*np.atleast_2d(table).T)


def net_load(table: np.ndarray) -> np.ndarray:
    """Power load less renewable output."""
    return table[..., POWER_LOAD] - table[..., WIND] - table[..., SOLAR]


def read_present(site: Site, obs: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The period, its row of conditions, and both storage levels."""
    now = site.read(obs)
    wind = max(now["renewable"] - now["solar"], 0.0)
    row = np.array([wind, now["solar"], now["power_load"], now["heat_load"], now["price"]])
    return int(now["period"]), row, np.array([now["battery_level"], now["thermal_level"]])


def stage_means(table: np.ndarray, edges: Sequence[int] | np.ndarray) -> np.ndarray:
    """Means over the periods between `edges`, the last of which is the table's end."""
    return np.add.reduceat(table, edges[:-1], axis=-2) / np.diff(edges)[:, None]


def even_edges(periods: int, stages: int) -> np.ndarray:
    """Edges that cut a day into about equal stages."""
    return np.unique(np.linspace(0, periods, stages + 1).round().astype(int))


def tomorrow(table: np.ndarray, last: bool) -> tuple[np.ndarray, np.ndarray]:
    """`table` as coarse stages beyond midnight, and their hours. The last day has none.

    Planning on through a stand-in for tomorrow is what gives stored energy a value at midnight.
    """
    edges = even_edges(len(table), _TOMORROW_STAGES)
    count = 0 if last else len(edges) - 1
    return stage_means(table, edges)[:count], (np.diff(edges) * 24 / len(table))[:count]
