"""Rule-based policies: `idle`, `random` and `greedy`."""

from collections.abc import Sequence

import numpy as np

from flexeh_baselines.myopic import cheapest, final_worths, store_range, with_rates
from flexeh_gym import BatchPolicy, DayAhead

__all__ = ["Greedy", "Idle", "Random"]


class Idle(BatchPolicy):
    """Never uses storage, and keeps units and ramped inputs as they were at the episode's start.

    It imports as if there were no demand charge. Flexible loads draw full power from arrival, and
    buildings follow a thermostat.
    """

    name = "idle"
    observe_envelope = False

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return self.site.idle_actions(obs)


class Random(BatchPolicy):
    """Draws each entry of the action uniformly from [-1, 1]."""

    name = "random"
    observe_envelope = False

    def start_days(self, days: Sequence[DayAhead]) -> None:
        shape = days[0].site.periods, len(days[0].site.fields.actions())
        self._draws = np.array([day.rng.uniform(-1, 1, shape) for day in days])

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return self._draws[np.arange(len(obs)), self.site.read(obs)["period"]].astype(np.float32)


class Greedy(BatchPolicy):
    """Makes each period as cheap as it can: stored energy is free, and surplus is stored.

    It counts wear. On an episode's last day, energy that a store needs for its final level is
    valued at the final price. Each unit in turn is switched if the saving would cover a start,
    assuming that present conditions last for the minimum up or down time. A demand charge counts in
    full wherever the peak would rise. Flexible loads and buildings run as under `idle`, since
    waiting would always be cheapest for the present period.
    """

    name = "greedy"
    observe_envelope = False
    observe_outages = replans = True

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        site, hub, hours = self.site, self.site.hub, self.site.step_hours
        now = with_rates(site.read(obs), self.days) if hub.peaks else site.read(obs)
        ranges = [store_range(site, name, now) for name in hub.all_stores]
        on = {name: now[name] > 0.5 for name in site.fields.binary}
        # Programs may call `act` straight after `prepare`, without starting a day.
        worths = final_worths(site, getattr(self, "days", ()), now, ranges)
        flows = cheapest(site, now, ranges, on, worths)
        for name, switch in ((part.name, part.switch) for part in hub.parts if part.switch):
            was_on = on[f"{name}_on"]
            other = cheapest(site, now, ranges, on | {f"{name}_on": ~was_on}, worths)
            held = np.where(was_on, *(switch.hold_periods(state, hours) for state in (False, True)))
            saving = (flows["score"] - other["score"]) * held * hours
            pays = np.where(was_on, saving >= switch.start_cost, saving > switch.start_cost)
            flips = pays & (now[f"{name}_hold"] <= hours / 2)
            flows = {key: np.where(flips, other[key], flows[key]) for key in flows}
            on[f"{name}_on"] = was_on ^ flips
        actions = site.action_of(flows | on, "storage")
        return site.following_the_load(now["power_load"] - now["renewable"], actions)
