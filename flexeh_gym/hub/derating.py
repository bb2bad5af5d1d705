"""Derating a hub's devices, for outages in a real plant."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from flexeh_gym.hub.assembly import STORES, Hub
from flexeh_gym.hub.chp import Chp


def device_names(hub: Hub) -> tuple[str, ...]:
    """The names of the devices and connections that can be derated."""
    sizes = {"chp": max(map(max, hub.chp.vertices)), "boiler": hub.boiler.max_mw}
    sizes |= {"heat_pump": hub.heat_pump.power_mw}
    sizes |= {name: store.capacity_mwh for name, store in hub.all_stores.items()}
    # Any other device is derated through its series `NAME_available`.
    others = [p.name for p in hub.parts if p.available and p.name not in (*sizes, *hub.demands)]
    return (*(name for name, size in sizes.items() if size), *others)


def _derated_chp(chp: Chp, share: float) -> Chp:
    """The CHP limited to a `share` of its maximum power, or out if that is under its minimum."""
    top, corners = share * chp.power_range_mw[1], []
    for (q0, p0), (q1, p1) in zip(chp.vertices, chp.vertices[1:] + chp.vertices[:1], strict=True):
        if p0 <= top:
            corners.append((q0, p0))
        if (p0 - top) * (p1 - top) < 0:
            corners.append((round(q0 + (q1 - q0) * (top - p0) / (p1 - p0), 12), top))
    if corners and share:
        return replace(chp, vertices=tuple(corners))
    return replace(chp, vertices=((0.0, 0.0),), fixed_per_hour=0.0)


def derated(hub: Hub, shares: Mapping[str, float]) -> tuple[Hub, dict[str, float], list[str]]:
    """The hub with the named devices derated to these shares. Stores keep their energy capacity.

    Also returns the value of `NAME_available` for each device that is derated through that series,
    and the names of the units that must be off.
    """
    changes: dict[str, Any] = {}
    series, stores, off = {}, dict(hub.stores), []
    for name, share in shares.items():
        if name == "chp":
            changes[name] = _derated_chp(hub.chp, share)
            if hub.switches and max(changes[name].vertices) == (0, 0):
                off.append(name)
        elif name == "boiler":
            most = share * hub.boiler.max_mw
            out = {"min_mw": 0.0, "max_mw": 0.0, "fixed_per_hour": 0.0}
            runs = most > 0 and most >= hub.boiler.min_mw
            changes[name] = replace(hub.boiler, **{"max_mw": most} if runs else out)
        elif name == "heat_pump":
            changes[name] = replace(hub.heat_pump, power_mw=share * hub.heat_pump.power_mw)
        elif store := hub.all_stores.get(name):
            ratings = {key: share * getattr(store, key) for key in ("charge_mw", "discharge_mw")}
            (changes if name in STORES else stores)[name] = replace(store, **ratings)
        else:
            series[f"{name}_available"] = share
    return replace(hub, stores=stores, **changes), series, off
