"""Model predictive control: plan ahead, apply the first period, and plan again."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from flexeh_baselines.ending import CostToGo, Ending, observations
from flexeh_baselines.forecasting import Corrector, History
from flexeh_baselines.horizon import (
    EXPORT_PRICE,
    PRICE,
    as_conditions,
    as_table,
    beyond_midnight,
    column_kinds,
    column_names,
    column_of,
    commit_ahead,
    read_present,
    stage_means,
)
from flexeh_baselines.lookahead import Lookahead, growing_edges
from flexeh_baselines.own_forecast import Forecaster, own_series, training_days_ahead
from flexeh_baselines.scenarios import analogues, power_equivalents, require_history, worst_miss
from flexeh_baselines.sessions import SessionOutlook
from flexeh_baselines.tomorrow import TomorrowModel, with_series
from flexeh_gym import (
    Conditions,
    DayAhead,
    HubState,
    InputError,
    PeakOutlook,
    Policy,
    Site,
    TrainingDays,
)
from flexeh_gym.checks import number, whole
from flexeh_gym.planning import (
    Plan,
    Problem,
    RollingProblem,
    ScenarioGraph,
    chain,
    cluster,
    group_means,
    node_of,
)
from flexeh_gym.planning.optimum import optimum
from flexeh_gym.policies.core.peaks import PeakValues

__all__ = ["ForecastMpc", "OracleMpc", "ScenarioMpc"]

# A problem, the conditions of its nodes, and which units are on in each.
Posed = tuple[Problem, np.ndarray, np.ndarray | None]

# The value of holding a MWh in store for an hour, as a share of the unit price. It only breaks
# ties.
HOLDING = 3e-4
# For this many periods, on/off decisions are binary and per period. Later ones are hourly or
# relaxed.
_SINGLES = 4
# Training days to use. A lattice's transition probabilities need more than a fan's few means.
_LATTICE_DAYS, _FAN_DAYS = 1200, 400
# The likely peak is estimated from plans under the errors of _PEAK_DAYS training days. Their median
# peak is too high, as each plan has perfect foresight, so the estimate moves only _PEAK_SHARE of
# the way to it from the peak planned on the forecast alone.
_PEAK_DAYS, _PEAK_SHARE = 9, 0.5


def _chain(site: Site, hours: tuple[float, ...]) -> Problem:
    return chain(node_of(site), hours, 1e-8)


_rolling = lru_cache(maxsize=512)(RollingProblem)


class _Mpc(Policy):
    """What the MPCs share: the rolling-horizon program and an optional terminal value function."""

    observe_envelope = False
    observe_outages = replans = True
    _cost_to_go: CostToGo | None = None
    _earlier: tuple[Lookahead, np.ndarray] | None = None
    _outlook: PeakOutlook | None = None
    _peak_values = PeakValues()
    # Whether the plan is deterministic, and so needs a margin below each peak for forecast errors.
    _keeps_room = False
    _plan: Plan | None = None

    def expected_plan(self) -> Plan | None:
        return self._plan

    def _first_action(self, plan: Plan) -> np.ndarray:
        """The action that begins `plan`, which is kept for `expected_plan`."""
        self._plan = plan
        return plan.actions[0].astype(np.float32)

    def _end_with(self, cost_to_go: CostToGo | None) -> None:
        if cost_to_go is not None and not callable(cost_to_go):
            raise InputError(f"cost_to_go must be a function of (obs, states), not {cost_to_go!r}.")
        if cost_to_go is not None:
            self._cost_to_go, self.name = cost_to_go, f"{self.name}-ended"

    @property
    def _value_policy(self) -> Policy | None:
        """The policy that owns the value function, if any. It is prepared along with this one."""
        owner = getattr(self._cost_to_go, "__self__", None)
        return owner if isinstance(owner, Policy) else None

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        self._outlook = PeakOutlook(site, training)
        if self._value_policy is not None:
            self._value_policy.prepare(site, training)

    def start_day(self, day: DayAhead) -> None:
        super().start_day(day)
        self._earlier = self._plan = None
        if self._outlook:
            self._peak_values = self._outlook.values(day)
        if self._value_policy is not None:
            self._value_policy.start_day(day)

    def _roll(
        self, obs: np.ndarray, state: HubState, futures: Lookahead, table: np.ndarray
    ) -> np.ndarray:
        """The action from a plan over `futures`, whose nodes have the conditions in `table`."""
        site, value = self.site, self._cost_to_go
        last = int(site.read(obs)["period"]) + futures.edges[-1]
        if self.day.last and last >= site.periods - self.day.cut_short - 1:
            value = None
        # On/off variables are binary in the deterministic stages, and relaxed after them.
        certain = int((futures.graph.stage == np.arange(len(futures.graph.stage))).sum())
        certain -= certain < len(futures.graph.stage)
        whole_stages = min(certain, _SINGLES) if value is None else certain
        hub, conditions = site.hub, as_conditions(table, site)
        if self._keeps_room and self._cost_to_go is None:
            hub, conditions, state = self._peak_values.hedged(hub, conditions, state)
        node = node_of(site if hub is site.hub else replace(site, hub=hub))
        program = _rolling(node, futures.graph, whole_stages, value is None)
        basis = ending = None
        if self._earlier is not None:
            basis = self._earlier[1][futures.matching_nodes(self._earlier[0])]
        if value is not None:
            if self._value_policy is not None:
                # A policy may remember the day, so it must see each period as it really was.
                value(obs, [state])
            ends = observations(
                self.day, obs, last, table[futures.graph.stage == futures.graph.stage[-1]]
            )
            ending = Ending(site, program, state, value, ends)
        plan, basis = program.plan(conditions, state, HOLDING, basis, ending)
        self._earlier = futures, basis
        return self._first_action(plan)


class OracleMpc(_Mpc):
    """The paper's Algorithm 4: MPC with perfect foresight of the next `window` periods.

    Levels below the final ones are penalised at the window's end, as at the episode's end.

    Args:
        window: The number of periods known after the present one, the paper's τ.
        terminal_value: $/MWh of energy left in either store at the window's end. The paper has
            none, so its MPC curtails when it could charge.
        cost_to_go: A terminal value function to use instead, as for `ForecastMpc`. The window then
            stops at midnight.
    """

    oracle = True

    def __init__(
        self, window: int = 16, terminal_value: float = 0.0, cost_to_go: CostToGo | None = None
    ) -> None:
        self.window = whole("The MPC's window", window)
        self.terminal_value = number("terminal_value", terminal_value, 0)
        self.name = f"mpc-{window}" + (f"-value-{terminal_value:g}" if terminal_value else "")
        if terminal_value and cost_to_go is not None:
            raise InputError("Give terminal_value or cost_to_go, not both.")
        self._end_with(cost_to_go)

    def reveal(self, future: Conditions) -> None:
        self._future = future

    def act(self, obs: np.ndarray) -> np.ndarray:
        site, obs = self.site, self._peak_values.raised(obs)
        start, state = self.day.day * site.periods + int(site.read(obs)["period"]), site.state(obs)
        ahead = self._future[start : start + self.window + 1]
        if self._cost_to_go is not None:
            table = as_table(site, ahead)[: site.periods - start % site.periods]
            return self._roll(obs, state, Lookahead.certain(site, len(table) - 1), table)
        value = self.terminal_value if start + len(ahead) < len(self._future) else 0.0
        program = _chain(site, (site.step_hours,) * len(ahead))
        on = optimum(program, ahead, state).plan.on if site.fields.mixed_integer else None
        return (
            program.solve(ahead, state, value, on=on, either_or=True).actions[0].astype(np.float32)
        )


class ForecastMpc(_Mpc):
    """Plans to the end of the day on the forecast, corrected by the errors seen so far.

    Whenever a unit is free to switch, the unit commitment is solved again on the corrected
    forecast. On a general hub it is solved every period, with binary on/off variables in the first
    four periods only. Peaks that the day is likely to reach are treated as already paid for.

    Args:
        horizon: Plan over only this many periods after the present, and never past midnight.
        cost_to_go: The terminal cost of that horizon. `cost_to_go(obs, states)` returns the cost
            still to be paid from each `HubState` after the horizon's last period, and `obs` is the
            expected observation of that period. The plan is optimal if the function is convex in
            the levels. At the episode's end, the final prices apply instead. If it is a method of a
            policy, such as `Dp().cost_to_go`, that policy is prepared and started automatically.
        forecaster: Your own day-ahead forecast. `forecaster(history, day)` gets `day.history` and
            the `DayAhead`, and returns a DataFrame with one row a period and any of the series.
            Other series keep the task's forecast. The function is also called for the training
            days, so that the planner learns its errors.

    Example:
        >>> def worth(obs, states):  # 90 for each MWh left in the battery
        ...     return [-90 * state.levels_mwh[0] for state in states]
        >>> ForecastMpc(horizon=8, cost_to_go=worth).name
        'mpc-forecast-8-ended'
    """

    name = "mpc-forecast"
    horizon: int | None = None
    forecaster: Forecaster | None = None
    _rolls, _keeps_room = False, True
    _sessions: SessionOutlook | None = None

    def __init__(
        self,
        *,
        horizon: int | None = None,
        cost_to_go: CostToGo | None = None,
        forecaster: Forecaster | None = None,
    ) -> None:
        if forecaster is not None and not callable(forecaster):
            raise InputError(
                f"forecaster must be a function of (history, day), not {forecaster!r}."
            )
        if (horizon is None) != (cost_to_go is None):
            raise InputError("horizon and cost_to_go go together: give both, or neither.")
        if horizon is not None:
            self.horizon, self.name = whole("horizon", horizon), f"{self.name}-{horizon}"
        self._end_with(cost_to_go)
        if forecaster is not None:
            self.forecaster = forecaster
            self.name += f"-{getattr(forecaster, '__name__', 'own').strip('<>')}"

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        timed = site.fields.mixed_integer or bool(site.fields.billing)
        linear = not node_of(site).curvature.any()
        self._rolls = self.horizon is not None or (linear and timed)
        limit = _LATTICE_DAYS if linear and timed else _FAN_DAYS
        self._history = History.of(site, training, limit)
        if self.forecaster is not None:
            days = training_days_ahead(site, training, limit)
            self._history = self._with_own_forecasts(self._history, days)
        self._tomorrow_model = TomorrowModel(site, self._history, training.dates(limit))
        self._sessions = SessionOutlook(site, training) if site.hub.flexible_loads else None
        self._peak_names = node_of(site).peak_names
        self._corrector = Corrector(site, self._history)
        unlearned = "The task has no training days, so the forecast is used as it is."
        self.remarks = () if len(self._history) else (unlearned,)
        self._learn()

    def _learn(self) -> None:
        """Build each period's look-ahead, for an episode's last day and for earlier days."""
        site, blank = self.site, self._history.forecasts.sum(axis=0)
        self._last_day = [*map(self._graph, range(site.periods))] if self._rolls else []
        self._earlier_days = self._last_day
        if site.days > 1 and self.horizon is None:
            hours = beyond_midnight(site, blank, blank, last=False)[1]
            self._earlier_days = [today.followed_by(hours) for today in self._last_day]

    def start_day(self, day: DayAhead) -> None:
        super().start_day(day)
        self._forecast = self._forecast_of(day)
        self._seen = self._forecast.copy()
        self._tomorrow = self._tomorrow_model.expected(self._forecast, day.date)
        self._on: np.ndarray | None = None
        self._peaks: np.ndarray | None = None
        if self._sessions:
            self._sessions.start_day(day)
        self._look_beyond()

    def see_tomorrow(self, series: Mapping[str, np.ndarray]) -> None:
        self._tomorrow = with_series(self.site, self._tomorrow, series)
        if self._sessions:
            self._sessions.see_tomorrow(series)
        self._look_beyond()
        if self._value_policy is not None:
            self._value_policy.see_tomorrow(series)

    def _forecast_of(self, day: DayAhead) -> np.ndarray:
        """A day's forecast as a table, with any series from the user's forecaster put in."""
        table = as_table(self.site, day.forecast)
        if self.forecaster is None:
            return table
        return with_series(self.site, table, own_series(self.forecaster, day))

    def _with_own_forecasts(self, history: History, days: Iterable[DayAhead]) -> History:
        """The training days with the user's forecasts, so that their errors are learned."""
        forecasts = history.forecasts.copy()
        for k, day in enumerate(days):
            # A forecaster may need a week of earlier days, as one that repeats last week does.
            if day.date is None or len(day.history) >= 7 * self.site.periods:
                forecasts[k] = self._forecast_of(day)
        return replace(history, forecasts=forecasts)

    def _look_beyond(self) -> None:
        """Cut tomorrow into the stages that follow midnight in each plan."""
        tables = self._forecast, self._tomorrow
        self._beyond, self._beyond_hours = beyond_midnight(self.site, *tables, self.day.last)

    def _estimated(self, period: int, shown: np.ndarray) -> np.ndarray:
        """Estimate the present conditions under late readings, from the readings so far.

        The observation shows the forecast plus the last error, so the last reading can be recovered
        from it.
        """
        late = np.isin(column_names(self.site), self.site.late_series)
        if late[PRICE] and self.day.forecast.export_price is None:
            late[EXPORT_PRICE : EXPORT_PRICE + 1] = True
        reading = self._forecast[period - 1] + shown - self._forecast[period]
        reading = self._history.plausible(reading, self._forecast)
        self._seen[period - 1, late] = reading[late]
        expected = self._corrector.predict(self._forecast, self._seen[:period])[0]
        # Availability is all or nothing, so it is not estimated.
        late &= ~np.isin(column_names(self.site), self.site.outage_series)
        return np.where(late, expected, shown)

    def act(self, obs: np.ndarray) -> np.ndarray:
        action = self._planned_action(obs)
        if not self.site.late_series:
            return action
        # The battery's part in the plan rests on the planner's own estimate of the present.
        assert self._plan is not None
        now = self._plan.conditions
        net_load = now.power_load[0] - now.renewable[0]
        return self.site.following_the_load(net_load, action)

    def _planned_action(self, obs: np.ndarray) -> np.ndarray:
        site, on, obs = self.site, None, self._peak_values.raised(obs)
        period, now, state = read_present(site, obs, self._forecast)
        if site.late_series and period:
            now = self._estimated(period, now)
        self._seen[period] = now
        if self._sessions:
            self._sessions.see_present(period, now)
        expected = self._corrector.predict(self._forecast, self._seen[: period + 1])
        # A day that ends early reuses the look-ahead of a later period, with as many periods left.
        later = min(period + self.day.cut_short, site.periods - 1)
        expected = expected[: site.periods - 1 - later]
        if self._rolls:
            futures = (self._last_day if self.day.last else self._earlier_days)[later]
            table = np.vstack([now, self._history.plausible(futures.around(expected), expected)])
            if self.horizon is None:
                table = np.vstack([table, self._beyond])
                state = self._with_likely_peaks(period, state)
            table = self._with_sessions(table, futures.graph.hours, futures.begins)
            return self._roll(obs, state, futures, table)
        if site.fields.mixed_integer:
            on = self._commitment(period, np.vstack([now, expected]), state)
        program, table, on = self._problem(now, expected, on)
        if self._sessions:
            table = self._with_sessions(table, program.tree.hours, program.tree.begins)
        plan = program.solve(as_conditions(table, site), state, 0, HOLDING, on, either_or=True)
        return self._first_action(plan)

    def _with_sessions(
        self, table: np.ndarray, hours: np.ndarray, begins: np.ndarray | None = None
    ) -> np.ndarray:
        """`table` with the expected sessions. By default its rows are consecutive, starting now."""
        if self._sessions is None:
            return table
        begins = hours.cumsum() - hours if begins is None else begins
        return self._sessions.written_into(table, begins, hours)

    def _with_likely_peaks(self, period: int, state: HubState) -> HubState:
        """`state`, as if the peaks that today is likely to reach had been paid for.

        The expected series are smooth, so a plan on them alone would keep the peaks too low.
        """
        site, history, peaks = self.site, self._history, self._peak_names
        # `PeakOutlook` already sets a level for peaks whose billing period outlasts the day.
        daily = [peak not in self._peak_values.levels_mw for peak in peaks]
        if not (any(daily) and len(history)):
            return state
        if self._peaks is None:
            # In summer time the last hour can open a new billing period, with a peak of its own.
            resets = [column_of(site, name) for name in site.fields.billing[2::3]]
            opens = np.flatnonzero(self._forecast[period + 1 :, resets].any(axis=1))
            ahead = int(opens[0]) if len(opens) else self._ahead(period)
            whole_day, today = Lookahead.certain(site, ahead), slice(period, period + ahead + 1)
            program = _rolling(node_of(site), whole_day.graph, 0, True)
            some, forecast = history[:: -(-len(history) // _PEAK_DAYS)], self._forecast[today]
            errors = (some.actuals - some.forecasts)[:, today] * (column_kinds(site) != "calendar")
            days = forecast, *history.plausible(forecast + errors, forecast)
            tables = (self._with_sessions(day, whole_day.graph.hours) for day in days)
            plans = (program.plan(as_conditions(table, site), state, 0.0)[0] for table in tables)
            plain, *others = (plan.mw(peaks)[-1] for plan in plans)
            self._peaks = (plain + _PEAK_SHARE * (np.median(others, axis=0) - plain)) * daily
        return replace(state, peaks_mw=tuple(np.maximum(state.peaks_mw, self._peaks)))

    def _ahead(self, period: int) -> int:
        """The periods of the day that are planned after this one."""
        left = self.site.periods - 1 - period
        return left if self.horizon is None else min(left, self.horizon)

    def _graph(self, period: int) -> Lookahead:
        return Lookahead.certain(self.site, self._ahead(period))

    def _commitment(self, period: int, course: np.ndarray, state: HubState) -> np.ndarray:
        """Which units are on for the rest of the day and beyond."""
        count = len(course) + len(self._beyond)
        held = round(min(state.hold_hours) / self.site.step_hours)
        # Keep the schedule if no unit may switch yet and the schedule agrees with their states.
        if self._on is not None and (self._on[-count:][:held] == state.on).all() and held:
            return self._on[-count:]
        hours = np.append(np.full(len(course), self.site.step_hours), self._beyond_hours)
        table = self._with_sessions(np.vstack([course, self._beyond]), hours)
        course, beyond = table[: len(course)], (table[len(course) :], self._beyond_hours)
        self._on = commit_ahead(self.site, course, beyond, state, period, max(_SINGLES, held))
        return self._on

    def _problem(self, now: np.ndarray, expected: np.ndarray, on: np.ndarray | None) -> Posed:
        hours = (self.site.step_hours,) * (1 + len(expected)) + tuple(self._beyond_hours)
        return _chain(self.site, hours), np.vstack([now, expected, self._beyond]), on


class ScenarioMpc(ForecastMpc):
    """Stochastic MPC: chooses the action that is best on average over a fan of scenarios.

    Each scenario is the corrected forecast plus its residual errors on training days with a similar
    forecast. Units are committed on the corrected forecast alone, as in `mpc-forecast`.

    On a general hub with switching units or demand charges and no quadratic cost, or with a
    `horizon`, the scenarios form a lattice instead, which also hedges the commitment and the peaks.

    Args:
        scenarios: Branches of the fan.
        states: The maximum number of states in a stage of the lattice.
        growth: A stage of the lattice lasts up to this share of its lead time. With 0, every stage
            is one period.
        horizon, cost_to_go, forecaster: As for `ForecastMpc`.
    """

    name = "mpc-scenario"
    _keeps_room = False

    def __init__(
        self,
        scenarios: int = 12,
        *,
        states: int = 5,
        growth: float = 0.5,
        horizon: int | None = None,
        cost_to_go: CostToGo | None = None,
        forecaster: Forecaster | None = None,
    ) -> None:
        super().__init__(horizon=horizon, cost_to_go=cost_to_go, forecaster=forecaster)
        self.scenarios = whole("scenarios", scenarios, 1, 200)
        self.states, self.growth = whole("states", states, 1, 50), number("growth", growth, 0)

    def _with_likely_peaks(self, period: int, state: HubState) -> HubState:
        return state

    def _graph(self, period: int) -> Lookahead:
        history, edges = (
            self._history,
            growing_edges(self.site, period, self._ahead(period), self.growth),
        )
        expected = self._corrector.predict(history.forecasts, history.actuals[:, : period + 1])
        return Lookahead.fitted(
            self.site, history.actuals[:, period + 1 :] - expected, edges, self.states
        )

    def _edges(self, periods: int) -> list[int]:
        """Stages that grow from one period to about an hour."""
        edges, longest = [0], max(1, round(1 / self.site.step_hours))
        while edges[-1] < periods:
            edges.append(min(edges[-1] + min(len(edges), longest), periods))
        return edges

    def _learn(self) -> None:
        site, history = self.site, self._history
        require_history(self.name, history)
        super()._learn()
        if self._rolls:
            return
        units = "its units" if site.hub.converters else "the CHP"
        committed = f"It commits {units} on the expected course, not on its scenarios."
        self.remarks = (committed,) if site.fields.mixed_integer else ()
        # For each number of periods left: every training day's corrected forecast and its error.
        self._record = {}
        for left in range(1, site.periods):
            edges = self._edges(left)
            expected = self._corrector.predict(history.forecasts, history.actuals[:, :-left])
            both = np.stack([expected, history.actuals[:, -left:] - expected])
            self._record[left] = stage_means(both, edges).astype(np.float32)

    def _problem(self, now: np.ndarray, expected: np.ndarray, on: np.ndarray | None) -> Posed:
        site, left = self.site, len(expected)
        if not left:
            return super()._problem(now, expected, on)
        edges, (outlooks, misses) = self._edges(left), self._record[left]
        centre, hours = stage_means(expected, edges), np.diff(edges) * site.step_hours
        stress = self._history.plausible(centre + worst_miss(misses), centre)
        if not self._history.repeats:
            misses = misses[analogues(outlooks, centre)]
        paths = self._history.plausible(centre + misses, centre)
        # Storage depends on energy, so scenarios are clustered by their cumulative sums.
        running = np.cumsum(power_equivalents(site, paths) * hours[:, None], axis=1)
        labels = cluster(running.reshape(len(paths), -1), self.scenarios)
        # One day in n + 1 is worse than the n before it, and shortage makes that day costly.
        chances = np.append(np.bincount(labels), 1) / (len(labels) + 1)
        futures = [*group_means(paths, labels), stress]
        branches = np.array([np.vstack([future, self._beyond]) for future in futures])
        fan = ScenarioGraph.fan(branches, np.concatenate([hours, self._beyond_hours]), chances)
        graph = ScenarioGraph.chain(now[None], site.step_hours).followed_by(fan)
        if on is not None:
            ahead = np.vstack([stage_means(on[1 : left + 1] * 1.0, edges) >= 0.5, on[left + 1 :]])
            on = np.vstack([on[0], ahead])[graph.stage]
        return Problem(node_of(site), graph, tolerance=1e-7), graph.outcomes, on
