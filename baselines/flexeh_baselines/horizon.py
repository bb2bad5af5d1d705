"""Days as tables, and their division into the stages of a planning horizon.

A table has the columns wind, solar, power load, heat load and price on its last axis, and
periods on the one before. If the hub has export, a heat pump or additional series, the export price
and the COP follow, then the additional series, and then the calendar of any demand charges.
"""

from collections.abc import Sequence

import numpy as np

from flexeh_gym import Conditions, Hub, HubState, Site
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.fields import further_series
from flexeh_gym.planning import commit, even_edges, node_of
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
    extended = site.fields.optional_series or site.series or site.fields.billing
    return COP + 1 + len(further_columns(site)) if extended else PRICE + 1


def column_kinds(site: Site) -> np.ndarray:
    """What each column holds: "power", "price", "cop", or another kind of the field table."""
    known = further_series(site.hub)
    further = (known[name].kind if name in known else "calendar" for name in further_columns(site))
    return np.array([*["power"] * PRICE, "price", "price", "cop", *further][: table_width(site)])


def column_units(site: Site) -> np.ndarray:
    """For each column of a table, its rough scale relative to the paper's hub.

    Thresholds that are scaled by these hold at any size and in any currency. They are powers of
    eight, so dividing by them is exact.
    """
    paper, kinds = _PAPER, column_kinds(site)
    sizes = site.fields.unit_mw / paper.unit_power_mw, site.unit_price / paper.fuel_price
    ratios = np.select([kinds == "power", kinds == "price"], sizes, 1.0)
    return 8 ** np.trunc(np.log2(ratios) / 3)


def as_table(site: Site, day: Conditions) -> np.ndarray:
    """A day's conditions as a table."""
    given = {name: values for name, values in vars(day).items() if values is not None}
    return site.fields.pack(given, column_names(site))


def as_conditions(table: np.ndarray, site: Site | None = None) -> Conditions:
    """A table, or one row of it, as conditions. A general hub's table needs its `site`."""
    names = (*QUANTITIES, *(further_columns(site) if site else ()))
    return Conditions.of(dict(zip(names, np.atleast_2d(table).T, strict=False)))


def net_load(table: np.ndarray) -> np.ndarray:
    """Power load less renewable output."""
    return table[..., POWER_LOAD] - table[..., WIND] - table[..., SOLAR]


def read_present(
    site: Site, obs: np.ndarray, forecast: np.ndarray | None = None
) -> tuple[int, np.ndarray, HubState]:
    """Split an observation into its period, its row of conditions and the hub's state.

    The calendar of the demand charges is not observed, and comes from the day's `forecast`.
    """
    now, billing = site.read(obs), site.fields.billing
    period, names = int(now["period"]), column_names(site)
    row = site.fields.pack(now, names[: len(names) - len(billing)]).astype(float)
    row[WIND] = max(row[WIND], 0.0)
    if billing and forecast is not None:
        row = np.append(row, forecast[period, len(row) :])
        if period:
            # The observed peaks have been reset already.
            row[[k for k, name in enumerate(names) if name in billing[2::3]]] = 0.0
    return period, row, site.state(obs)


def stage_means(table: np.ndarray, edges: Sequence[int] | np.ndarray) -> np.ndarray:
    """Means over the periods between `edges`, the last of which is the table's end."""
    return np.add.reduceat(table, edges[:-1], axis=-2) / np.diff(edges)[:, None]


def column_of(site: Site, name: str) -> int:
    """The column of a series in this site's tables."""
    return column_names(site).index(name)


def beyond_midnight(
    site: Site, today: np.ndarray, tomorrow: np.ndarray, last: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`tomorrow` as coarse stages, and their hours. An episode's `last` day has none.

    Planning on through tomorrow is what gives stored energy a value at midnight. Its billing
    periods continue those in the table of `today`.
    """
    edges = even_edges(len(tomorrow), _TOMORROW_STAGES)
    count = 0 if last else len(edges) - 1
    stages = stage_means(tomorrow, edges)[:count]
    for peak, charge in (item for part in site.hub.parts for item in part.charges.items()):
        rate, _, resets = (column_of(site, name) for name in billing_series(peak))
        # In summer time, tomorrow's billing period can begin in today's last hour.
        begun = today[1:, resets].any()
        stages[:, resets] = 0.0
        stages[:1, resets] = charge.per == "day" and not begun
        if begun:
            stages[:, rate] = today[-1, rate]
    return stages, (np.diff(edges) * site.step_hours)[:count]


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


def of_papers_kind(site: Site) -> bool:
    """Whether the hub has a CHP and no further device or series, as the paper's methods assume."""
    return bool(site.hub.chp.power_range_mw[1]) and not site.fields.general
