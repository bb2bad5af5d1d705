"""Days as tables, cut into the stages that a planner looks ahead over.

A table has the columns wind, solar, power load, heat load and price on its last axis, and
periods on the one before. On a hub with export or a heat pump, export price and COP follow.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym import ChpState, Conditions, Hub, Site
from flexeh_gym.planning.commitment import commit, even_edges

WIND, SOLAR, POWER_LOAD, HEAT_LOAD, PRICE, EXPORT_PRICE, COP = range(7)
DAY_AHEAD_REMARK = "It commits the CHP a day ahead on the forecast, and holds that schedule."
_TOMORROW_STAGES = 12


def table_width(hub: Hub) -> int:
    """The columns of this hub's tables."""
    return COP + 1 if hub.grid.export_mw or hub.heat_pump.power_mw else PRICE + 1


def column_units(site: Site) -> np.ndarray:
    """For each column of a table, about how many times as large it is as on the paper's hub.

    Thresholds that are scaled by these hold at any size and in any currency. They are powers of
    eight, so dividing by them is exact.
    """
    paper, ratios = Hub(), np.ones(table_width(site.hub))
    ratios[:PRICE] = site.hub.unit_power_mw / paper.unit_power_mw
    ratios[PRICE:COP] = site.unit_price / paper.fuel_price
    return 8 ** np.trunc(np.log2(ratios) / 3)


def as_table(hub: Hub, day: Conditions) -> np.ndarray:
    """A day's conditions as a table."""
    sold = day.price if day.export_price is None else day.export_price
    cop = np.broadcast_to(hub.heat_pump.cop_under(day), len(day))
    columns = day.wind, day.solar, day.power_load, day.heat_load, day.price, sold, cop
    return np.column_stack(columns[: table_width(hub)])


def as_conditions(table: np.ndarray) -> Conditions:
    """A table, or one row of it, as conditions."""
    columns = np.atleast_2d(table).T
    more = dict(zip(("export_price", "cop"), columns[EXPORT_PRICE:], strict=False))
    return Conditions(*columns[:EXPORT_PRICE], **more)


def net_load(table: np.ndarray) -> np.ndarray:
    """Power load less renewable output."""
    return table[..., POWER_LOAD] - table[..., WIND] - table[..., SOLAR]


def read_present(site: Site, obs: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The period, its row of conditions, and both storage levels."""
    now = site.read(obs)
    wind = max(now["renewable"] - now["solar"], 0.0)
    row = [wind, now["solar"], now["power_load"], now["heat_load"], now["price"]]
    row += [now.get("export_price", now["price"]), now.get("cop", site.hub.heat_pump.cop)]
    levels = np.array([now["battery_level"], now["thermal_level"]])
    return int(now["period"]), np.array(row[: table_width(site.hub)]), levels


def read_chp(site: Site, obs: np.ndarray) -> ChpState:
    """The state of a CHP that switches."""
    now, hours = site.read(obs), site.step_hours
    return ChpState(bool(now["chp_on"] > 0.5), round(float(now["chp_hold"]) / hours) * hours)


def stage_means(table: np.ndarray, edges: Sequence[int] | np.ndarray) -> np.ndarray:
    """Means over the periods between `edges`, the last of which is the table's end."""
    return np.add.reduceat(table, edges[:-1], axis=-2) / np.diff(edges)[:, None]


def tomorrow(table: np.ndarray, last: bool) -> tuple[np.ndarray, np.ndarray]:
    """`table` as coarse stages beyond midnight, and their hours. The last day has none.

    Planning on through a stand-in for tomorrow is what gives stored energy a value at midnight.
    """
    edges = even_edges(len(table), _TOMORROW_STAGES)
    count = 0 if last else len(edges) - 1
    return stage_means(table, edges)[:count], (np.diff(edges) * 24 / len(table))[:count]


def commit_ahead(
    site: Site,
    today: np.ndarray,
    beyond: tuple[np.ndarray, np.ndarray],
    levels_mwh: ArrayLike,
    state: ChpState,
    first: int = 0,
    singles: int = 0,
) -> np.ndarray:
    """On or off for each row of `today`, which starts at period `first`, and of `beyond`.

    The CHP may switch in each of the first `singles` periods, and then on the hour.
    """
    count, (later, later_hours) = len(today), beyond
    days = np.arange(-(-(first + count) // site.periods))[:, None]
    on_the_hour = (even_edges(site.periods) + site.periods * days).ravel() - first
    edges = np.union1d(
        np.clip([*range(singles + 1), *on_the_hour], 0, count), count + np.arange(len(later) + 1)
    )
    conditions = as_conditions(np.vstack([today, later]))
    hours = np.append(np.full(count, site.step_hours), later_hours)
    return commit(site.hub, site.shortage_price, conditions, hours, edges, levels_mwh, state)
