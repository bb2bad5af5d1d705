"""Checks of a hub's description as a whole. Each device checks its own settings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from flexeh_gym.errors import InputError

if TYPE_CHECKING:
    from flexeh_gym.hub.assembly import Hub

LIMITS = {
    "carriers": 16,
    "converters": 64,
    "stores": 16,
    "demand charges": 24,
    "flexible loads": 32,
    "buildings": 8,
}
BUILT_IN = ("chp", "boiler", "heat_pump", "grid", "battery", "thermal", "renewable", "slack")


def _check_size(hub: "Hub") -> None:
    sizes = len(hub.carriers), len(hub.converters), len(hub.stores.further), len(hub.peaks)
    demands = len(hub.flexible_loads), len(hub.buildings)
    for (what, limit), size in zip(LIMITS.items(), sizes + demands, strict=True):
        if size > limit:
            raise InputError(f"A hub may have at most {limit} {what}, but this one has {size}.")


def _check_names(hub: "Hub") -> None:
    if "power" in hub.connections:
        raise InputError("connections.power: the connection of power is `grid`.")
    owners = dict.fromkeys(BUILT_IN, "a part of every hub")
    for table in "connections", "converters", "stores", "flexible_loads", "buildings":
        for name in dict(getattr(hub, table)):
            if name in owners:
                raise InputError(f"{table}.{name}: that name is taken by {owners[name]}.")
            owners[name] = f"{table}.{name}"
        if table == "converters":
            # A store may be named after its carrier, since it shares no field with a connection.
            owners = {name: owner for name, owner in owners.items() if name not in hub.connections}
        if table == "stores":
            owners = {name: f"connections.{name}" for name in hub.connections} | owners


def check_loops(hub: "Hub", factors: Mapping[str, float]) -> None:
    """Refuse a loop of converters that would make energy from nothing.

    `factors` holds the largest value of each series that is a factor; one not there counts as 0.
    """
    if not hub.converters:
        return
    units = {name: {c.input: -1.0, **c.outputs} for name, c in hub.converters.items() if c.max_mw}
    if hub.heat_pump.power_mw:
        units["heat_pump"] = {"power": -1.0, "heat": factors.get("cop", hub.heat_pump.cop)}
    rows = [[unit.get(carrier, 0.0) for unit in units.values()] for carrier in hub.carriers]
    net = np.array([[factors.get(x, 0.0) if isinstance(x, str) else x for x in r] for r in rows])
    feeds = (net < 0) @ (net > 0).T
    if not np.linalg.matrix_power(feeds, len(feeds)).any():
        return
    from scipy.optimize import linprog

    best = linprog(-net.sum(axis=0), -net, np.zeros(len(net)), bounds=(0, 1))
    if -best.fun > 1e-6:
        # Devices that only draw on the loop are no part of it.
        used = net[:, best.x > 1e-9]
        looped = (used[(used < 0).any(axis=1)] > 0).any(axis=0)
        names = np.array(list(units))[best.x > 1e-9][looped]
        raise InputError(
            f"The converters {', '.join(names)} form a loop that makes energy from nothing. "
            "Check the factors in their outputs."
        )


def check_description(hub: "Hub") -> None:
    """Refuse a hub that is too large, whose names clash, or that makes energy from nothing."""
    for name, store in hub.stores.items():
        if store.carrier is None:
            raise InputError(f'stores.{name} needs a carrier, such as carrier = "cold".')
    _check_size(hub)
    _check_names(hub)
    check_loops(hub, {})
