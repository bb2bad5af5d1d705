"""The cheapest dispatch of the present period, for policies that look no further."""

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym import Site, Store, dispatch_period
from flexeh_gym.hub.heat_pump import COP_RANGE

Fields = dict[str, np.ndarray]


def _worth(store: Store, level: np.ndarray, lowest_mw: np.ndarray, hours: float) -> np.ndarray:
    """A MWh's worth: the final price, where the period could end under the final level."""
    least = level + np.minimum(lowest_mw, 0) * hours / store.discharge_efficiency
    return store.final_price * (least < store.final_mwh)


def cheapest(site: Site, now: Fields, ranges: list[np.ndarray], chp_on: ArrayLike = True) -> Fields:
    """Problem (12), with each store's power within its range.

    Stored energy is free, except for wear and for what the final level needs. `score` is the cost
    per hour with that worth counted.
    """
    hub, levels = site.hub, (now["battery_level"], now["thermal_level"])
    battery, thermal = (
        _worth(store, level, limits[0], site.step_hours)
        for store, level, limits in zip(hub.stores, levels, ranges, strict=True)
    )
    flows = dispatch_period(
        hub,
        *(now[name] for name in ("power_load", "renewable", "heat_load", "price")),
        battery_range=tuple(ranges[0]),
        thermal_range=tuple(ranges[1]),
        shortage_price=site.shortage_price,
        export_price=now.get("export_price"),
        cop=np.clip(now["cop"], *COP_RANGE) if "cop" in now else None,
        chp_on=chp_on,
        stored_value=(battery, thermal) if any(s.final_price for s in hub.stores) else None,
    )
    flows["score"] = flows["cost_per_hour"]
    for store, worth, name in zip(
        hub.stores, (battery, thermal), ("battery", "thermal"), strict=True
    ):
        power = flows[f"{name}_power"]
        gain = np.where(power > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
        flows["score"] = flows["score"] - worth * gain * power
    return flows
