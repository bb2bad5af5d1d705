"""Fitting `Firm`: the range of dispatchable power and heat that an actor chooses from."""

import numpy as np

from flexeh_agents.network import Firm
from flexeh_gym import Hub, ObservationLayout, Task, TrainingDays


def ratings(hub: Hub) -> np.ndarray:
    """The stores' ratings in MW: one row for discharge, then one for charge.

    A rating of 0 is replaced by the hub's size, so that it can be used as a divisor.
    """
    rated = np.array([(s.discharge_mw, s.charge_mw) for s in (hub.battery, hub.thermal)]).T
    return np.where(rated > 0, rated, hub.unit_power_mw)


def _supply(hub: Hub) -> np.ndarray:
    """The least (row 0) and the most (row 1) power and heat without stores and renewables."""
    chp, pump = np.array([hub.chp.power_range_mw, hub.chp.heat_range_mw]).T, hub.heat_pump
    chp[0] *= not hub.switches
    least = [-hub.grid.export_mw - pump.power_mw, hub.boiler.min_mw]
    most = [hub.grid.import_mw, hub.boiler.max_mw + pump.cop * pump.power_mw]
    return chp + np.array([least, most])


def fit_firm(task: Task, layout: ObservationLayout) -> Firm:
    """Fit the range to what generators can make and the stores could take on training days."""
    days = [actual for _, actual in TrainingDays(task).take()]
    net = np.hstack([(day.power_load - day.renewable, day.heat_load) for day in days])
    rated = ratings(task.hub)
    useful = np.array([net.min(axis=1) - rated[0], net.max(axis=1) + rated[1]])
    low, high = np.clip(useful, *_supply(task.hub))
    loads = np.zeros((len(layout.names), 2))
    for name, carrier, sign in ("power_load", 0, 1), ("renewable", 0, -1), ("heat_load", 1, 1):
        loads[layout.index(name), carrier] = sign * layout.scales[layout.index(name)]
    parts = (low + high) / 2, (high - low) / 2, loads, 1 / rated[0], 1 / rated[1]
    return Firm(*(part.astype(np.float32) for part in parts))
