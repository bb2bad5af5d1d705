"""Policies without a plan."""

from collections.abc import Sequence

import numpy as np

from flexeh_baselines.myopic import cheapest
from flexeh_gym import BatchPolicy, DayAhead

__all__ = ["Greedy", "Idle", "Random"]


class Idle(BatchPolicy):
    """Never uses storage, and never switches the CHP: it stays as the episode found it."""

    name = "idle"
    observe_envelope = False

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return self.site.storage_action(np.zeros(len(obs)), 0.0, self.site.hub.initial_chp.on)


class Random(BatchPolicy):
    """Draws every number of the action uniformly."""

    name = "random"
    observe_envelope = False

    def start_days(self, days: Sequence[DayAhead]) -> None:
        shape = days[0].site.periods, 2 + days[0].site.hub.switches
        self._draws = np.array([day.rng.uniform(-1, 1, shape) for day in days])

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return self._draws[np.arange(len(obs)), self.site.read(obs)["period"]].astype(np.float32)


class Greedy(BatchPolicy):
    """Makes each period as cheap as it can: stored energy is free, and surplus is stored.

    It pays wear, and values what a store's final level needs at its price. It switches the CHP if
    that pays for a start, were the present to last for the holds.
    """

    name = "greedy"
    observe_envelope = False

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        site, now, hours = self.site, self.site.read(obs), self.site.step_hours
        levels = now["battery_level"], now["thermal_level"]
        ranges = [
            np.array(s.power_range(x, hours)) for s, x in zip(site.hub.stores, levels, strict=True)
        ]
        flows, on = cheapest(site, now, ranges), np.ones(len(obs), bool)
        if switch := site.hub.chp.commitment:
            off, was_on = cheapest(site, now, ranges, chp_on=False), now["chp_on"] > 0.5
            held = np.where(was_on, *(switch.hold_periods(state, hours) for state in (False, True)))
            saving = (off["score"] - flows["score"]) * held * hours
            wanted = saving > np.where(was_on, -switch.start_cost, switch.start_cost)
            on = np.where(now["chp_hold"] > hours / 2, was_on, wanted)
            flows = {name: np.where(on, flows[name], off[name]) for name in flows}
        return site.storage_action(flows["battery_power"], flows["thermal_power"], on)
