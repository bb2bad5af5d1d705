"""What RDDP and SDDP share: train cuts before the day, then solve one small problem a period."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flexeh_baselines.dual import TOLERANCE
from flexeh_baselines.horizon import (
    DAY_AHEAD_REMARK,
    as_conditions,
    as_table,
    beyond_midnight,
    commit_ahead,
    read_present,
    require_two_stores,
)
from flexeh_baselines.scenarios import power_equivalents
from flexeh_gym import ChpState, DayAhead, Forecast, Policy, Site, TrainingDays
from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint, source_fingerprint
from flexeh_gym.planning.envelope import planning_version
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.program import Program

Trained = dict[str, np.ndarray]

_RELAXED = (
    "Cuts need a convex program, so later periods are valued as if a store could charge and "
    "discharge at once, and a connection buy and sell. At these prices that overrates both."
)


def _both_ways_pays(site: Site, forecast: Forecast) -> bool:
    """Whether the forecast's prices reward reselling, or burning energy in a lossy store."""
    lossy = any(pair.part.stock for pair in node_of(site).pairs)
    for name, link in site.hub.all_connections.items():
        buying, selling = (cost(forecast) for cost in link.costs(name, site.hub.co2_price))
        if (lossy and np.any(buying < 0)) or (link.export_mw and np.any(buying + selling < 0)):
            return True
    return False


@dataclass(frozen=True, eq=False)
class Job:
    """The inputs for training one set of cuts. `reused` cuts serve many days with one forecast.

    `on` is the CHP's schedule, for each period and then for each stage beyond midnight.
    """

    forecast: Forecast
    levels_mwh: tuple[float, ...]
    last: bool
    reused: bool
    on: np.ndarray


class CutPolicy(Policy):
    """Trains cuts for each new forecast, and acts on the observed period plus those cuts."""

    observe_envelope = False

    def prepare(self, site: Site, training: TrainingDays) -> None:
        require_two_stores(self.name, site)
        super().prepare(site, training)
        self.remarks, self._reused = (DAY_AHEAD_REMARK,) * site.hub.switches, {}
        forecasts = [forecast for forecast, _ in training.take(8)]
        keys = {fingerprint(forecast) for forecast in forecasts}
        if len(forecasts) > 1 and len(keys) == 1:
            # Trained here, the cuts travel to worker processes with the policy.
            for last in sorted({site.days == 1, True}):
                job = self._job(forecasts[0], site.hub.initial_levels_mwh, None, last, reused=True)
                self._trained = self._cuts_for(job)
                self._reused[fingerprint(job.forecast, last, job.on)] = self._trained

    def _job(
        self,
        forecast: Forecast,
        levels_mwh: tuple[float, ...],
        state: ChpState | None,
        last: bool,
        reused: bool,
    ) -> Job:
        site, today = self.site, as_table(self.site, forecast)
        beyond = beyond_midnight(today, last)
        on = np.ones(len(today) + len(beyond[1]), bool)
        if site.hub.switches:
            on = commit_ahead(site, today, beyond, site.hub.state(levels_mwh, state))[:, 0]
        return Job(forecast, levels_mwh, last, reused, on)

    def start_day(self, day: DayAhead) -> None:
        super().start_day(day)
        job = self._job(day.forecast, day.levels_mwh, day.chp, day.last, reused=False)
        trained = self._reused.get(fingerprint(day.forecast, day.last, job.on))
        self._trained, self._on = trained or self._cuts_for(job), job.on

    def _cuts_for(self, job: Job) -> Trained:
        site, (inputs, train) = self.site, self._recipe(job)
        if job.levels_mwh == site.hub.initial_levels_mwh:
            code = planning_version(), source_fingerprint(Path(__file__).parent)
            prices = site.shortage_price, site.unit_price, site.fields.load_mw
            key = fingerprint(code, site.hub, prices, site.days, job, inputs)
            trained = cached_arrays("cuts", key, train)
        else:
            trained = train()
        remarks = [*self.remarks, *self._remarks(job, trained)]
        if _both_ways_pays(site, job.forecast):
            remarks.append(_RELAXED)
        self.remarks = tuple(dict.fromkeys(remarks))
        return trained

    def _recipe(self, job: Job) -> tuple[object, Callable[[], Trained]]:
        """The rest of the cuts' cache key, and the function that trains them."""
        raise NotImplementedError

    def _remarks(self, job: Job, trained: Trained) -> list[str]:
        raise NotImplementedError

    def _random_levels(self, rng: np.random.Generator) -> np.ndarray:
        """Random levels among those that an episode can reach."""
        hub, hours = self.site.hub, 24 * self.site.days
        pairs = zip(hub.stores, hub.initial_levels_mwh, strict=True)
        low, high = np.array([store.reachable(level, hours) for store, level in pairs]).T
        return low + rng.random(2) * (high - low)

    @property
    def lower_bound(self) -> float:
        """The lower bound on the cost from the latest training, without start-up costs."""
        return float(self._trained["lower_bound"])

    def act(self, obs: np.ndarray) -> np.ndarray:
        site, trained = self.site, self._trained
        period, now, state = read_present(site, obs)
        stage = int(np.searchsorted(trained["edges"], period, "right")) - 1
        cuts = trained["cuts"][trained["cuts"][:, 0] == stage]
        if cuts[-1, 1] > 0:
            centres = trained["outcomes"][trained["outcomes"][:, 0] == stage, 1:]
            distance = ((power_equivalents(site, centres) - power_equivalents(site, now)) ** 2).sum(
                axis=1
            )
            cuts = cuts[cuts[:, 1] == distance.argmin()]
        hours = (trained["edges"][stage + 1] - period) * site.step_hours
        program = Program(node_of(site), hours, cuts=cuts[:, 2:], tolerance=TOLERANCE)
        on = self._on[period]
        plan = program.solve(as_conditions(now), state, on=on, either_or=True)
        battery, thermal = plan.storage_mw[0]
        return site.storage_action(battery, thermal, on)
