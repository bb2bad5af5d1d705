"""What RDDP and SDDP share: train cuts before the day, then solve one small problem a period."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flexeh_baselines.dual import stage_problem
from flexeh_baselines.forecasting import History
from flexeh_baselines.horizon import (
    DAY_AHEAD_REMARK,
    as_conditions,
    as_table,
    beyond_midnight,
    commit_ahead,
    of_papers_kind,
    read_present,
)
from flexeh_baselines.myopic import with_shortage_covered
from flexeh_baselines.scenarios import power_equivalents
from flexeh_baselines.tomorrow import TomorrowModel, with_series
from flexeh_gym import DayAhead, Forecast, HubState, PeakOutlook, Policy, Site, TrainingDays
from flexeh_gym.errors import UnsupportedTaskError
from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint, source_fingerprint
from flexeh_gym.planning import node_of
from flexeh_gym.planning.envelope import planning_version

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
    """The inputs for training one set of cuts.

    `last` is set on an episode's last day, and `reused` if the cuts serve many days that share one
    forecast.

    Attributes:
        start: The continuous parts of the state at midnight.
        on: Which units are on, in each period and then in each stage beyond midnight.
        tomorrow: The expected series of tomorrow, as a table.
        published: The series of tomorrow whose true values are already known.
    """

    forecast: Forecast
    start: np.ndarray
    last: bool
    reused: bool
    on: np.ndarray
    tomorrow: np.ndarray
    published: dict[str, np.ndarray]

    def on_in_stages(self, edges: np.ndarray) -> np.ndarray:
        """Which units are on in the day's stages between `edges`, and in those beyond midnight."""
        return np.vstack([self.on[edges[:-1]], self.on[edges[-1] :]])


class CutPolicy(Policy):
    """Trains cuts for each new forecast, and acts on the observed period plus those cuts."""

    observe_envelope = False
    observe_outages = replans = True
    # The maximum number of training days to learn from.
    _history_days = 8

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        if site.hub.demands:
            raise UnsupportedTaskError(
                f"{self.name} does not plan flexible loads or buildings, and this hub has "
                f"{', '.join(site.hub.demands)}. Use mpc-forecast or mpc-scenario."
            )
        self._history = History.of(site, training, self._history_days)
        self._tomorrow_model = TomorrowModel(
            site, self._history, training.dates(self._history_days)
        )
        self._outlook, self._reused, self.remarks = PeakOutlook(site, training), {}, ()
        if site.fields.mixed_integer:
            units = "its units" if site.hub.converters else "the CHP"
            self.remarks = (DAY_AHEAD_REMARK.replace("the CHP", units),)
        self._learn()
        forecasts = [forecast for forecast, _ in training.take(8)]
        if len(forecasts) > 1 and len(set(map(fingerprint, forecasts))) == 1:
            # Trained here, the cuts travel to worker processes with the policy.
            for last in sorted({site.days == 1, True}):
                job = self._new_job(forecasts[0], site.hub.initial_state, last, reused=True)
                self._trained = self._cuts_for(job)
                self._reused[fingerprint(job.forecast, last, job.on)] = self._trained

    def _learn(self) -> None:
        """A hook to check and analyse the training days before any cuts are trained."""

    def _new_job(
        self,
        forecast: Forecast,
        state: HubState,
        last: bool,
        reused: bool,
        day: DayAhead | None = None,
    ) -> Job:
        site, today = self.site, as_table(self.site, forecast)
        beyond = beyond_midnight(site, today, today, last)
        on = np.ones((len(today) + len(beyond[1]), 0), bool)
        if site.fields.mixed_integer:
            on = commit_ahead(site, today, beyond, state)
        tomorrow = self._tomorrow_model.expected(today, day.date if day else None)
        return Job(forecast, node_of(site).start_of(state), last, reused, on, tomorrow, {})

    def start_day(self, day: DayAhead) -> None:
        super().start_day(day)
        self._forecast, self._peak_values = (
            as_table(self.site, day.forecast),
            self._outlook.values(day),
        )
        fields = self.site.fields
        values = fields.values_of(day.state or self.site.hub.state(day.levels_mwh, day.chp))
        values |= {peak: max(values[peak], mw) for peak, mw in self._peak_values.levels_mw.items()}
        job = self._job = self._new_job(day.forecast, fields.state_of(values), day.last, False, day)
        trained = self._reused.get(fingerprint(day.forecast, day.last, job.on))
        self._trained = trained or self._cuts_for(job)

    def see_tomorrow(self, series: Mapping[str, np.ndarray]) -> None:
        tomorrow = with_series(self.site, self._job.tomorrow, series)
        if not np.allclose(tomorrow, self._job.tomorrow, rtol=1e-6, atol=0):
            self._job = replace(self._job, tomorrow=tomorrow, published=dict(series))
            self._trained = self._cuts_for(self._job)

    def _cuts_for(self, job: Job) -> Trained:
        site, (inputs, train) = self.site, self._recipe(job)
        if np.array_equal(job.start, node_of(site).start_of(site.hub.initial_state)):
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
        """The subclass's part of the cache key of the cuts, and the function that trains them."""
        raise NotImplementedError

    def _remarks(self, job: Job, trained: Trained) -> list[str]:
        raise NotImplementedError

    def _random_start(self, job: Job, rng: np.random.Generator) -> np.ndarray:
        """The job's start, with random levels among those that an episode can reach."""
        hub, hours, start = self.site.hub, 24 * self.site.days, job.start.copy()
        pairs = zip(hub.stores, hub.initial_levels_mwh, strict=False)
        low, high = np.array([store.reachable(level, hours) for store, level in pairs]).T
        start[: len(low)] = low + rng.random(len(low)) * (high - low)
        return start

    @property
    def lower_bound(self) -> float:
        """The lower bound on the cost from the latest training, without start-up costs."""
        return float(self._trained["lower_bound"])

    def act(self, obs: np.ndarray) -> np.ndarray:
        site, trained, obs = self.site, self._trained, self._peak_values.raised(obs)
        period, now, state = read_present(site, obs, self._forecast)
        stage = int(np.searchsorted(trained["edges"], period, "right")) - 1
        cuts = trained["cuts"][trained["cuts"][:, 0] == stage]
        if cuts[:, 1].any():
            centres = trained["outcomes"][trained["outcomes"][:, 0] == stage, 1:]
            apart = power_equivalents(site, centres) - power_equivalents(site, now)
            cuts = cuts[cuts[:, 1] == (apart**2).sum(axis=1).argmin()]
        hours = (trained["edges"][stage + 1] - period) * site.step_hours
        problem, on = stage_problem(site, hours, cuts[:, 2:]), self._job.on[period]
        actions = problem.solve(as_conditions(now, site), state, on=on, either_or=True).actions
        if not of_papers_kind(site):
            actions = with_shortage_covered([self.day], site.read(obs[None]), actions)
        return actions[0].astype(np.float32)
