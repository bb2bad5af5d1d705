"""The policy `dp`: stochastic dynamic programming with a Markov chain of forecast errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_baselines.dp.errors import error_chain, next_chances
from flexeh_baselines.dp.periods import grid_stores
from flexeh_baselines.dp.sizing import Sizing
from flexeh_baselines.forecasting import Corrector, History
from flexeh_baselines.horizon import (
    COP,
    EXPORT_PRICE,
    PRICE,
    as_table,
    read_present,
)
from flexeh_baselines.scenarios import power_equivalents
from flexeh_baselines.tomorrow import TomorrowModel, with_series
from flexeh_gym import ChpState, DayAhead, HubState, InputError, Policy, Site, TrainingDays
from flexeh_gym.checks import whole
from flexeh_gym.planning import ScenarioGraph

_CHAIN_DAYS = 2000
# A forecast correction that removes a smaller share of the squared error is ignored as noise.
_WORTH_CORRECTING = 0.05
# Replan hourly if observing the morning cuts the afternoon's squared error by this share.
_WORTH_REPLANNING, _REPLAN_HOURS = 0.05, 1.0


@dataclass(frozen=True, eq=False)
class _Outlook:
    """The error model from one period on: which series to correct, and the residuals' chain."""

    corrected: np.ndarray
    chain: ScenarioGraph


class Dp(Policy):
    """Stochastic dynamic programming on a grid, with a Markov chain fitted to training days.

    A backward pass computes the cost to go over two storage levels, one unit's on/off state and the
    Markov state. Each period's powers are then optimised without being tied to the grid. If the
    errors so far predict the later ones well, the policy corrects the forecast and replans every
    hour, with a quarter as many Markov states.

    Args:
        battery_cells: The number of grid cells along the battery's level. A store that takes long
            to fill gets more, and long minimum up or down times lead to fewer.
        thermal_cells: The same for the thermal store.
        states: The maximum number of Markov states in a period.
    """

    name = "dp"
    observe_envelope = False
    observe_outages = replans = True
    # The latest period of the day that has been observed.
    _latest = -1

    def __init__(self, battery_cells: int = 27, thermal_cells: int = 12, states: int = 32) -> None:
        self.battery_cells = whole("battery_cells", battery_cells, 1, 1000)
        self.thermal_cells = whole("thermal_cells", thermal_cells, 1, 1000)
        self.states = whole("states", states, 1, 1000)

    def prepare(self, site: Site, training: TrainingDays) -> None:
        self._stores = grid_stores(site)
        super().prepare(site, training)
        every_day = History.of(site, training)
        self._history = every_day.forecast_days()
        self._tomorrow_model = TomorrowModel(site, every_day, training.dates())
        self._corrector = Corrector(site, self._history)
        unlearned = "The task has no training days, so the forecast is taken as certain."
        self.remarks = () if len(self._history) else (unlearned,)
        replans = self._worth_replanning()
        sizes = self.battery_cells, self.thermal_cells, self.states
        sizing = Sizing.of(site, *sizes, replans)
        history = History.of(site, training, _CHAIN_DAYS).forecast_days()
        every = round(_REPLAN_HOURS / site.step_hours) if replans else site.periods
        self._outlooks = {
            period: self._learned(history, period, sizing.states)
            for period in range(0, site.periods - 1, every)
        }
        used = max(len(s.outcomes) for one in self._outlooks.values() for s in one.chain.stages)
        self._sizing = sizing.refined(used)
        self.remarks += self._sizing.remarks

    def _worth_replanning(self) -> bool:
        history, noon = self._history, self.site.periods // 2
        actual, forecasts = history.actuals[:, noon:], history.forecasts
        early, late = (
            (power_equivalents(self.site, actual - expected[:, -actual.shape[1] :]) ** 2).sum()
            for expected in (
                self._corrector.predict(forecasts, history.actuals[:, :n]) for n in (1, noon)
            )
        )
        return bool(late < (1 - _WORTH_REPLANNING) * early)

    def _learned(self, history: History, period: int, states: int) -> _Outlook:
        actual, forecast = history.actuals[:, period + 1 :], history.forecasts[:, period + 1 :]
        expected = self._corrector.predict(history.forecasts, history.actuals[:, : period + 1])
        before, after = (
            ((actual - course) ** 2).sum(axis=(0, 1)) for course in (forecast, expected)
        )
        corrected = after < (1 - _WORTH_CORRECTING) * before
        misses = actual - np.where(corrected, expected, forecast)
        misses = misses if len(misses) else np.zeros((1, *actual.shape[1:]))
        return _Outlook(corrected, error_chain(self.site, misses, states))

    def start_day(self, day: DayAhead) -> None:
        super().start_day(day)
        self._forecast = as_table(self.site, day.forecast)
        self._seen, self._latest = self._forecast.copy(), -1
        self._tomorrow = self._tomorrow_model.expected(self._forecast, day.date)
        self._lay_grid(day.levels_mwh)

    def see_tomorrow(self, series: Mapping[str, np.ndarray]) -> None:
        self._tomorrow = with_series(self.site, self._tomorrow, series)
        self._value_midnight()

    def _lay_grid(self, levels: ArrayLike) -> None:
        """Build the grid over the levels reachable from `levels`, and its value at midnight."""
        self._grid = self._sizing.grid(levels, self.day.last)
        self._value_midnight()

    def _value_midnight(self) -> None:
        self._since, self._end = -1, self._grid.final()
        if not self.day.last:
            chain, course = self._outlooks[0].chain, self._tomorrow[1:]
            self._end = self._values(chain, course)[0] @ chain[0].chances.T.astype(np.float32)

    def _values(self, chain: ScenarioGraph, course: np.ndarray) -> list[np.ndarray]:
        """The value arrays at the start of each period of the table `course`, and at its end."""
        values, chances = [self._end], np.ones((len(chain[-1].outcomes), 1))
        for period in reversed(range(len(course))):
            rows = self._history.plausible(course[period] + chain[period].outcomes, course)
            values.append(self._grid.step_back(values[-1], chances, rows))
            chances = chain[period].chances
        return values[::-1]

    def _plan(self, since: int) -> None:
        outlook, seen = self._outlooks[since], self._seen[: since + 1]
        expected = self._corrector.predict(self._forecast, seen)
        self._course = np.where(outlook.corrected, expected, self._forecast[since + 1 :])
        # Free the old value arrays first, so that two sets are never in memory at once.
        self._since, self._ahead = since, [self._end]
        self._ahead = self._values(outlook.chain, self._course)
        self._bases: list[np.ndarray] = []

    def _base(self, done: int) -> np.ndarray:
        """The constant that `_ahead[done]` omits from the day's cost, for each Markov state."""
        if not self._bases:
            chain, course = self._outlooks[self._since].chain, self._course
            bases = [np.array([self._grid.owed().min() * self.day.last])]
            chances = np.ones((len(chain[-1].outcomes), 1))
            for period in reversed(range(len(course))):
                rows = self._history.plausible(course[period] + chain[period].outcomes, course)
                bases.append(self._grid.costs(rows).min(axis=(0, 1, 2)) + chances @ bases[-1])
                chances = chain[period].chances
            self._bases = bases[::-1]
        return self._bases[done]

    def _see(self, period: int, now: np.ndarray) -> None:
        """Record a period's conditions, and replan if a new plan is due."""
        since = max(start for start in self._outlooks if start <= period)
        stale = since != self._since or (since == period and (self._seen[period] != now).any())
        self._seen[period], self._latest = now, period
        if stale:
            self._plan(since)

    def _chances(self, seen: np.ndarray) -> np.ndarray:
        """The probabilities of the next Markov states, given the periods `seen` since the plan."""
        site, chain, done = self.site, self._outlooks[self._since].chain, len(seen)
        if 0 < done < len(self._course):
            return next_chances(site, chain, seen - self._course[:done])
        return chain[0].chances[0] if done == 0 else np.ones(1)

    def cost_to_go(self, obs: np.ndarray, states: HubState | Sequence[HubState]) -> Any:
        """The expected cost of the periods after the one in `obs`, from each of `states`.

        Call it after `prepare` and `start_day`. Observations that arrive in order are remembered.
        One that lies further ahead is treated as hypothetical, with the periods in between at their
        expected values. Before an episode's last day, the cost includes an estimate for tomorrow,
        which gives stored energy a value at midnight.
        """
        many = [states] if isinstance(states, HubState) else list(states)
        shape = len(self.day.site.hub.stores), len(self.site.fields.binary)
        if not all(
            isinstance(s, HubState) and (len(s.levels_mwh), len(s.on)) == shape for s in many
        ):
            raise InputError(f"cost_to_go takes HubStates of its own hub, not {states!r:.80}.")
        period, now, _ = read_present(self.site, obs)
        if period >= self.site.periods:
            raise InputError(
                "This observation is of an episode's end, and has no period to follow."
            )
        if period <= self._latest + 1:
            self._see(period, now)
        elif self._since < 0:
            self._see(known := max(self._latest, 0), self._seen[known].copy())
        done, known = period - self._since, self._latest - self._since
        seen = np.vstack([self._seen[self._since + 1 : self._latest + 1], self._course[known:done]])
        seen[-1:] = now
        chances = self._chances(seen)
        costs = self._grid.read(self._ahead[done] @ chances, many) + self._base(done) @ chances
        return float(costs[0]) if isinstance(states, HubState) else costs

    def least_costs(
        self, obs: np.ndarray, changes: Mapping[str, np.ndarray], states: Sequence[HubState]
    ) -> np.ndarray:
        """The least cost from the period in `obs` on, under alternative prices and states.

        Returns one row for each of the prices in `changes`, up to a constant, and one column for
        each of the `states`. The computation of the floor calls this before `act`, in every period
        of a day but the first.
        """
        period, now, _ = read_present(self.site, obs)
        rows, seen = np.tile(now, (len(changes["price"]), 1)), self._seen[self._since + 1 : period]
        rows[:, PRICE] = changes["price"]
        if "export_price" in changes and len(now) > COP:
            rows[:, EXPORT_PRICE] = changes["export_price"]
        chances = np.array([self._chances(np.vstack([seen, row])) for row in rows])
        values = self._grid.step_back(self._ahead[period - self._since], chances, rows)
        return self._grid.read(values, states).T

    def act(self, obs: np.ndarray) -> np.ndarray:
        site = self.site
        period, now, state = read_present(site, obs)
        levels = self._grid.levels_of(state.levels_mwh)
        if not self._grid.covers(levels):
            # A real plant's measured level can jump.
            self._lay_grid(state.levels_mwh)
        self._see(period, now)
        done = period - self._since
        chances = self._chances(self._seen[self._since + 1 : period + 1])
        unit = state.unit(0) if state.on else ChpState()
        *powers, on = self._grid.decide(self._ahead[done], chances, now, levels, unit)
        chosen = dict(zip(self._stores, powers, strict=True))
        return site.set_points(
            [chosen.get(name, 0.0) for name in site.hub.all_stores], [on] if state.on else None
        )

    def __getstate__(self) -> dict[str, object]:
        # A day's value arrays are large, and can be recomputed.
        return self.__dict__ | ({"_since": -1, "_ahead": []} if "_since" in self.__dict__ else {})
