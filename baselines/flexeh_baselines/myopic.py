"""The cheapest dispatch of the present period, for policies that look no further."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym import DayAhead, Site, Store, dispatch_period
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.heat_pump import COP_RANGE
from flexeh_gym.physics.general.period import dispatch_general
from flexeh_gym.physics.period import store_terms

Fields = dict[str, np.ndarray]


def _worth(store: Store, level: np.ndarray, lowest_mw: np.ndarray, hours: float) -> np.ndarray:
    """The value of a stored MWh: the final price if the level could end too low, else 0."""
    least = level + np.minimum(lowest_mw, 0) * hours / store.discharge_efficiency
    return store.final_price * (least < store.final_mwh)


def cheapest(
    site: Site, now: Fields, ranges: list[np.ndarray], set_points: Mapping[str, ArrayLike]
) -> Fields:
    """Problem (12), with each store's power within its range.

    `set_points` holds any of the switches, ramped inputs and allowances, by the action's names.
    Stored energy is free, except for wear and for what the final level needs. `score` is the cost
    per hour with that worth counted, and with what raising a peak costs.
    """
    hub, hours = site.hub, site.step_hours
    limits = dict(zip(hub.all_stores, ranges, strict=True))
    worths = {
        name: _worth(store, now[f"{name}_level"], limits[name][0], hours)
        for name, store in hub.all_stores.items()
    }
    cop = np.clip(now["cop"], *COP_RANGE) if "cop" in now else hub.heat_pump.cop
    if site.fields.general:
        given: dict[str, ArrayLike] = {"export_price": now["price"], **now, "cop": cop}
        given |= store_terms(hub, limits, worths, site.shortage_price)
        given |= {f"set:{name}": value for name, value in set_points.items()}
        flows = dispatch_general(site.fields, site.shortage_price, hours, given)
    else:
        flows = dispatch_period(
            hub,
            *(now[name] for name in ("power_load", "renewable", "heat_load", "price")),
            battery_range=tuple(ranges[0]),
            thermal_range=tuple(ranges[1]),
            shortage_price=site.shortage_price,
            export_price=now.get("export_price"),
            cop=cop,
            chp_on=set_points.get("chp_on", True),
            stored_value=[*worths.values()] if any(s.final_price for s in hub.stores) else None,
        )
    flows["score"] = flows["cost_per_hour"] + flows.get("charges", 0.0) / hours
    for name, store in hub.all_stores.items():
        power = flows[f"{name}_power"]
        gain = np.where(power > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
        flows["score"] = flows["score"] - worths[name] * gain * power
    return flows


def with_rates(now: Fields, days: Sequence[DayAhead]) -> Fields:
    """`now`, with what a MW of each demand charge costs in each row's period."""
    rates = (billing_series(peak)[0] for peak in days[0].site.hub.peaks)
    periods = np.minimum(np.broadcast_to(now["period"], len(days)), days[0].site.periods - 1)
    places = list(zip(days, periods, strict=True))
    return now | {
        rate: np.array([getattr(day.forecast, rate)[t] for day, t in places]) for rate in rates
    }
