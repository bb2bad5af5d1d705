"""The cheapest dispatch of the present period, for policies that look no further."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym import DayAhead, Site, Store, dispatch_period
from flexeh_gym.hub.heat_pump import COP_RANGE
from flexeh_gym.physics.general.period import dispatch_general
from flexeh_gym.physics.period import store_terms

Fields = dict[str, np.ndarray]


def _worth(store: Store, level: np.ndarray, lowest_mw: np.ndarray, hours: float) -> np.ndarray:
    """The value of a stored MWh: the final price if the level could end too low, else 0."""
    least = level + np.minimum(lowest_mw, 0) * hours / store.discharge_efficiency
    return store.final_price * (least < store.final_mwh)


def store_range(site: Site, name: str, now: Fields) -> np.ndarray:
    """The least and the most net charging power of a store, given an observation's fields."""
    store = site.hub.all_stores[name]
    ends = np.array(store.power_range(now[f"{name}_level"], site.step_hours))
    if f"{name}_available" not in now or name in site.hub.connections:
        return ends
    share = now[f"{name}_available"]
    return np.clip(ends, -share * store.discharge_mw, share * store.charge_mw)


def final_worths(
    site: Site, days: Sequence[DayAhead], now: Fields, ranges: list[np.ndarray]
) -> Fields:
    """The value of a MWh in each store, for a rule that must reach the episode's final levels.

    A store's energy has a value only on the last day, or earlier if the store needs longer to fill.
    Without `days`, every day is treated as the last.
    """
    worths = {}
    later_hours = 24 * np.array([site.days - 1 - day.day for day in days] or [0])
    for (name, store), (lowest, _) in zip(site.hub.all_stores.items(), ranges, strict=True):
        filled = store.floor_mwh + later_hours * store.charge_mw * store.charge_efficiency
        due = (later_hours <= 0) | (filled < store.final_mwh)
        worths[name] = due * _worth(store, now[f"{name}_level"], lowest, site.step_hours)
    return worths


def cheapest(
    site: Site,
    now: Fields,
    ranges: list[np.ndarray],
    set_points: Mapping[str, ArrayLike],
    worths: Mapping[str, Any],
) -> Fields:
    """Solve the paper's single-period problem (12), with each store's power within its range.

    Flexible loads and buildings run as under `idle`. `set_points` may fix switches, ramped inputs
    and allowances, by their names in the action. Stored energy is valued at `worths` and pays wear.
    The result's `score` is the cost per hour, including that value and the charge for a new peak.
    """
    hub, hours = site.hub, site.step_hours
    limits = dict(zip(hub.all_stores, ranges, strict=True))
    limits |= {name: np.array([mw, mw]) for name, mw in site.fields.usual_mw(now, hours).items()}
    cop = np.clip(now["cop"], *COP_RANGE) if "cop" in now else hub.heat_pump.cop
    if site.fields.general:
        given: dict[str, ArrayLike] = {"export_price": now["price"], **now, "cop": cop}
        given |= store_terms(hub, limits, worths, site.shortage_price)
        given |= {f"set:{name}": value for name, value in set_points.items()}
        flows = dispatch_general(site.fields, site.shortage_price, hours, given)
    else:
        valued = any(store.final_price for store in hub.stores) or np.any([*worths.values()])
        flows = dispatch_period(
            hub,
            *(now[name] for name in ("power_load", "renewable", "heat_load", "price")),
            battery_range=tuple(ranges[0]),
            thermal_range=tuple(ranges[1]),
            shortage_price=site.shortage_price,
            export_price=now.get("export_price"),
            cop=cop,
            chp_on=set_points.get("chp_on", True),
            stored_value=[*worths.values()] if valued else None,
        )
    flows["score"] = flows["cost_per_hour"] + flows.get("charges", 0.0) / hours
    for name, store in hub.all_stores.items():
        power = flows[f"{name}_power"]
        gain = np.where(power > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
        flows["score"] = flows["score"] - worths[name] * gain * power
    return flows


def with_rates(now: Fields, days: Sequence[DayAhead]) -> Fields:
    """`now`, plus each demand charge's price per MW in each row's period."""
    if not (rates := days[0].site.fields.billing[::3]):
        return now
    periods = np.minimum(np.broadcast_to(now["period"], len(days)), days[0].site.periods - 1)
    places = list(zip(days, periods, strict=True))
    return now | {
        rate: np.array([getattr(day.forecast, rate)[t] for day, t in places]) for rate in rates
    }


def with_shortage_covered(days: Sequence[DayAhead], now: Fields, actions: np.ndarray) -> np.ndarray:
    """`storage` actions, with each store's charging power lowered just enough to serve the load."""
    site = days[0].site
    points, ranges = site.fields.set_points(actions), []
    for name in site.hub.all_stores:
        lowest, highest = store_range(site, name, now)
        ranges.append(np.array([lowest, np.clip(points[name], lowest, highest)]))
    # At this value, only a shortage draws on a store, even through a converter.
    worths = dict.fromkeys(site.hub.all_stores, 0.3 * site.shortage_price)
    free = {name: np.inf for name in points if name.endswith("_allowance")}
    flows = cheapest(site, with_rates(now, days), ranges, points | free, worths)
    powers = np.stack([flows[f"{level.owner}_power"] for level in site.fields.levels], axis=-1)
    places = [site.fields.actions().index(name) for name in site.hub.all_stores]
    covered = np.array(actions, np.float32)
    covered[:, places] = site.fields.action(powers)[:, places]
    return covered
