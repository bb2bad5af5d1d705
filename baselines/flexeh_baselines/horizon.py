"""Days as tables, cut into the stages that a planner looks ahead over.

A table has the columns wind, solar, power load, heat load and price on its last axis, and
periods on the one before. On a hub with export or a heat pump, export price and COP follow. On a
general hub they always do, and then its further series and the calendar of its demand charges.
"""

from collections.abc import Sequence

import numpy as np

from flexeh_gym import Conditions, Hub, HubState, Site, UnsupportedTaskError
from flexeh_gym.hub.fields import further_series
from flexeh_gym.planning.commitment import commit, even_edges
from flexeh_gym.planning.node import node_of
from flexeh_gym.tasks.series import QUANTITIES

WIND, SOLAR, POWER_LOAD, HEAT_LOAD, PRICE, EXPORT_PRICE, COP = range(7)
DAY_AHEAD_REMARK = "It commits the CHP a day ahead on the forecast, and holds that schedule."
_TOMORROW_STAGES = 12
_PAPER = Hub()


def further_columns(site: Site) -> tuple[str, ...]:
    """The names of the columns after the COP's."""
    return (*(name for name in site.series if name != "cop"), *site.fields.billing)


def column_names(site: Site) -> tuple[str, ...]:
    """The name of each column's series."""
    return (*QUANTITIES, *further_columns(site))[: table_width(site)]


def table_width(site: Site) -> int:
    """The number of columns in this site's tables."""
    extended = site.hub.grid.export_mw or site.hub.heat_pump.power_mw or site.fields.general
    return COP + 1 + len(further_columns(site)) if extended else PRICE + 1


def column_kinds(site: Site) -> np.ndarray:
    """What each column holds: "power", "price", "cop", or another kind of the field table."""
    known = further_series(site.hub)
    further = (known[name].kind if name in known else "calendar" for name in further_columns(site))
    return np.array([*["power"] * PRICE, "price", "price", "cop", *further][: table_width(site)])


def column_units(site: Site) -> np.ndarray:
    """For each column of a table, about how many times as large it is as on the paper's hub.

    Thresholds that are scaled by these hold at any size and in any currency. They are powers of
    eight, so dividing by them is exact.
    """
    paper, kinds = _PAPER, column_kinds(site)
    sizes = site.fields.unit_mw / paper.unit_power_mw, site.unit_price / paper.fuel_price
    ratios = np.select([kinds == "power", kinds == "price"], sizes, 1.0)
    return 8 ** np.trunc(np.log2(ratios) / 3)


def as_table(site: Site, day: Conditions) -> np.ndarray:
    """A day's conditions as a table."""
    sold = day.price if day.export_price is None else day.export_price
    cop = np.broadcast_to(site.hub.heat_pump.cop_under(day), len(day))
    columns = [day.wind, day.solar, day.power_load, day.heat_load, day.price, sold, cop]
    columns += [getattr(day, name) for name in further_columns(site)]
    return np.column_stack(columns[: table_width(site)])


def as_conditions(table: np.ndarray, site: Site | None = None) -> Conditions:
    """A table, or one row of it, as conditions. That of a general hub needs its `site`."""
    names = (*QUANTITIES, *(further_columns(site) if site else ()))
    return Conditions.of(dict(zip(names, np.atleast_2d(table).T, strict=False)))


def require_two_stores(name: str, site: Site) -> None:
    """Refuse a general hub, for a method that is defined on the paper's two stores."""
    if site.fields.general:
        raise UnsupportedTaskError(
            f"{name} knows only the CHP, boiler, heat pump, grid and two stores, and cannot plan a "
            "general hub. Use mpc-forecast or mpc-scenario."
        )


def net_load(table: np.ndarray) -> np.ndarray:
    """Power load less renewable output."""
    return table[..., POWER_LOAD] - table[..., WIND] - table[..., SOLAR]


def read_present(
    site: Site, obs: np.ndarray, forecast: np.ndarray | None = None
) -> tuple[int, np.ndarray, HubState]:
    """Split an observation into its period, its row of conditions and the hub's state."""
    now = site.read(obs)
    wind, period = max(now["renewable"] - now["solar"], 0.0), int(now["period"])
    row = [wind, now["solar"], now["power_load"], now["heat_load"], now["price"]]
    row += [now.get("export_price", now["price"]), now.get("cop", site.hub.heat_pump.cop)]
    row += [now[name] for name in further_columns(site) if name in site.series]
    row += [] if forecast is None else list(forecast[period, len(row) :])
    return period, np.array(row[: table_width(site)]), site.state(obs)


def stage_means(table: np.ndarray, edges: Sequence[int] | np.ndarray) -> np.ndarray:
    """Means over the periods between `edges`, the last of which is the table's end."""
    return np.add.reduceat(table, edges[:-1], axis=-2) / np.diff(edges)[:, None]


def beyond_midnight(table: np.ndarray, last: bool) -> tuple[np.ndarray, np.ndarray]:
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
    state: HubState,
    first: int = 0,
    singles: int = 0,
) -> np.ndarray:
    """Solve the unit commitment over `today`, which starts at period `first`, and `beyond`.

    A unit may switch in each of the first `singles` periods, and then on the hour.
    """
    count, (later, later_hours) = len(today), beyond
    days = np.arange(-(-(first + count) // site.periods))[:, None]
    on_the_hour = (even_edges(site.periods) + site.periods * days).ravel() - first
    edges = np.union1d(
        np.clip([*range(singles + 1), *on_the_hour], 0, count), count + np.arange(len(later) + 1)
    )
    conditions = as_conditions(np.vstack([today, later]), site)
    hours = np.append(np.full(count, site.step_hours), later_hours)
    return commit(node_of(site), conditions, hours, edges, state)
