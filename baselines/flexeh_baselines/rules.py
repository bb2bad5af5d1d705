"""Policies without a plan."""

from collections.abc import Sequence

import numpy as np

from flexeh_gym import BatchPolicy, DayAhead, Store, dispatch_period

__all__ = ["Greedy", "Idle", "Random"]


def power_range(store: Store, level: np.ndarray, hours: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most net charging power that rating and level allow."""
    stock = np.clip(level, 0, store.capacity_mwh)
    room = (store.capacity_mwh - stock) / (store.charge_efficiency * hours)
    supply = stock * store.discharge_efficiency / hours
    return -np.minimum(store.discharge_mw, supply), np.minimum(store.charge_mw, room)


class Idle(BatchPolicy):
    """Never uses storage."""

    name = "idle"
    observe_envelope = False

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return np.zeros((len(obs), 2), np.float32)


class Random(BatchPolicy):
    """Draws both storage powers uniformly."""

    name = "random"
    observe_envelope = False

    def start_days(self, days: Sequence[DayAhead]) -> None:
        self._draws = np.array([day.rng.uniform(-1, 1, (day.site.periods, 2)) for day in days])

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return self._draws[np.arange(len(obs)), self.site.read(obs)["period"]].astype(np.float32)


class Greedy(BatchPolicy):
    """Makes each period as cheap as it can: stored energy is free, and surplus is stored."""

    name = "greedy"
    observe_envelope = False

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        site, now = self.site, self.site.read(obs)
        flows = dispatch_period(
            site.hub,
            now["power_load"],
            now["renewable"],
            now["heat_load"],
            now["price"],
            battery_range=power_range(site.hub.battery, now["battery_level"], site.step_hours),
            thermal_range=power_range(site.hub.thermal, now["thermal_level"], site.step_hours),
            shortage_price=site.shortage_price,
        )
        return site.storage_action(flows["battery_power"], flows["thermal_power"])
