"""Playing a controller's policy on measured periods, on the whole hub or on a derated one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.late import LateReadings
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import FlexEHError, InputError
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.planning.problem import Plan
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.driver import Driver
from flexeh_gym.policies.core.preparation import prepare
from flexeh_gym.policies.plant.calendar import Calendar
from flexeh_gym.policies.plant.derated import (
    Shares,
    as_if_derated,
    derated_forecast,
    derated_task,
    on_derated_ratings,
    rating_shares,
    renewable_shares,
)
from flexeh_gym.policies.plant.dispatching import (
    Dispatched,
    Dispatcher,
    as_reported,
    requested,
    write_period,
)
from flexeh_gym.policies.plant.import_targets import import_targets
from flexeh_gym.policies.plant.measurements import task_of_day
from flexeh_gym.policies.plant.memory import Measured, Memory, Request
from flexeh_gym.policies.plant.other_days import given_tomorrow
from flexeh_gym.tasks.span import Span
from flexeh_gym.tasks.task import Task


class PeriodDecision(NamedTuple):
    """What the policy asked for in a period, what follows from it, and the plan behind it."""

    request: Request
    set_points: dict[str, float]
    state_after: dict[str, float]
    plan: Plan | None


def prepared_driver(
    policy: Policy, task: Task, calendar: Calendar, rules: Rules, seed: int
) -> Driver:
    """Prepare `policy` for the calendar's run or episodes of `task`, and return its driver."""
    if calendar.dates:
        task = Span.on(task, task.series, task.dates, calendar.days(task))
    prepare(policy, task, rules)
    # Each day is planned from measured levels, so the batch must plan none at midnight.
    return Driver(policy, Batch(task, replace(rules, nominal_envelope=True), 1), seed)


class PolicyRunner:
    """Keeps a policy in step with a controller's `Memory`, and asks it for each period's action.

    The policy's own state is never saved. After any change to the day, the policy is restarted and
    the day's earlier periods are replayed to it.

    Attributes:
        task: The site, without any derating.
        stale: Whether the day must be replayed to the policy before it acts.
        slot: Where the batch holds today's envelope.
        last: The last decision, unless a state has been restored since.
    """

    def __init__(
        self, task: Task, calendar: Calendar, driver: Driver, nominal_envelope: bool
    ) -> None:
        self.task, self.driver, self.stale, self.slot = task, driver, False, 0
        self.dispatcher = Dispatcher(task, calendar, driver.batch.rules.guard)
        self.last: PeriodDecision | None = None
        self._calendar, self._nominal_envelope = calendar, nominal_envelope
        # The task that the policy is prepared on, and the derating that it was last offered.
        self._model = task
        self._offered: dict[str, float] = {}
        self._refusal = ""

    @property
    def today(self) -> Task:
        """The task of the day that is running."""
        return self.driver.batch.task

    @property
    def _planned_ratings(self) -> dict[str, float]:
        """The shares of the derated ratings in the hub that the policy was prepared for."""
        return {} if self._model is self.task else rating_shares(self.task, self._offered)

    def prepare_for(self, derated: Shares) -> None:
        """Prepare a planner again if the derating differs from the one it was last offered."""
        shares = rating_shares(self.task, derated) | renewable_shares(derated)
        if shares == self._offered or not self.driver.policy.replans:
            return
        refusal = ""
        try:
            self._prepare_on(derated_task(self.task, shares) if shares else self.task)
        except FlexEHError as error:
            refusal = f" The policy refused the derated hub: {error}"
            self._prepare_on(self.task)
        self._offered, self._refusal = shares, refusal

    def _prepare_on(self, model: Task) -> None:
        old = self.driver
        self.driver = prepared_driver(old.policy, model, self._calendar, old.batch.rules, old.seed)
        self._model, self.stale = model, True

    def remarks(self, derated: Shares) -> list[str]:
        """A remark on any derated devices that the policy does not know of."""
        unknown = [n for n in rating_shares(self.task, derated) if n not in self._planned_ratings]
        if not unknown:
            return []
        names = ", ".join(unknown)
        return [f"{names}: derated in the dispatch, but not in the policy's plan.{self._refusal}"]

    def load(self, memory: Memory) -> None:
        """Rebuild the driver's batch for the day in `memory`."""
        assert memory.forecast is not None
        driver, model = self.driver, self._model
        forecast = derated_forecast(memory.forecast, memory.derated)
        for name in model.fields.series:
            # The availability series of derated devices are constant.
            forecast.setdefault(name, model.series[name][0])
        day = task_of_day(model, forecast, memory.date, self._calendar.days(model))
        driver.batch = Batch(self._calendar.placed(day, memory.day), driver.batch.rules, 1)
        driver.batch.episodes[0] = memory.episode
        if memory.today:
            self._schedule_envelope(memory.day, memory.today[0])
            self.stale |= not isinstance(driver.policy, Adapter) or driver.policy.reads_days

    def _schedule_envelope(self, day: int, first: Measured) -> None:
        """Schedule today's envelope from midnight's state, or else from the task's initial one."""
        model, batch = self._model, self.driver.batch
        states = batch.states
        states["step"], states["period"], states["row"] = day * model.periods, 0, 0
        if first.period or self._nominal_envelope:
            state = model.hub.initial_state
        else:
            first = on_derated_ratings(self.task, first, self._planned_ratings)
            state = model.fields.state_of(first.state)
        batch.set_state(batch.lanes, state)
        if batch.rules.needs_envelope:
            batch.plan(batch.lanes)
        self.slot = int(states["slot"][0])

    def estimates(self, period: int, errors: dict[str, float]) -> dict[str, float]:
        """The environment's estimate of each late series in `period`, given the last `errors`."""
        batch, names = self.driver.batch, self.today.late_series
        if not names:
            return {}
        states = batch.states.copy()
        states["period"], states["last_errors"][0] = period, [errors.get(n, 0.0) for n in names]
        values = LateReadings(self.today, batch.layout).estimates(states, np.zeros(1, int))[0]
        return dict(zip(names, values.tolist(), strict=True))

    def _play(self, memory: Memory, measured: Measured) -> tuple[np.ndarray, dict[str, float]]:
        """The policy's action in a period, and the `info` of its dispatch on the policy's hub."""
        assert memory.forecast is not None
        driver = self.driver
        shown = measured._replace(now=measured.now | measured.estimates)
        shown = as_if_derated(shown, memory.forecast, memory.derated)
        shown = on_derated_ratings(self.task, shown, self._planned_ratings)
        driver.batch.states["slot"] = self.slot
        write_period(driver.batch, memory.day, shown, driver.obs)
        actions, info = driver.step()
        return actions[0], {name: float(values[0]) for name, values in info.items()}

    def _offer_tomorrow(self, memory: Memory) -> None:
        """Give the driver tomorrow's series. If the policy saw other values, it is restarted."""
        new = derated_forecast(given_tomorrow(self.task, memory), memory.derated)
        old = self.driver.tomorrow or {}
        same = new.keys() == old.keys() and all(np.array_equal(new[n], old[n]) for n in new)
        if old and not same:
            self.stale = True
        self.driver.tomorrow, self.driver.tomorrow_from = new, memory.tomorrow_from

    def decide(self, memory: Memory, present: Measured) -> PeriodDecision:
        """Ask the policy for the period that follows those of `memory.today`."""
        assert memory.forecast is not None
        driver = self.driver
        if not memory.today:
            self._schedule_envelope(memory.day, present)
        driver.measured_days = memory.past
        self._offer_tomorrow(memory)
        replays = self.stale or not memory.today or driver.displaced
        # Should the policy fail, it is started afresh next time.
        self.stale = True
        if replays:
            driver.start(driver.batch.lanes)
            for earlier in memory.today:
                self._play(memory, earlier)
        action, info = self._play(memory, present)
        forecast = {name: memory.forecast[name][present.period] for name in self.task.late_series}
        asked = requested(driver.batch, action, info)
        request = Request(memory.date, memory.day, present, asked, forecast)
        if rating_shares(self.task, present.derated):
            dispatched = self.dispatcher.dispatch(request, memory.forecast)
        else:
            state = self.today.fields.values_of(driver.batch.state(0))
            dispatched = as_reported(self.task, present, Dispatched(info, state))
        set_points = dispatched.info | self._import_targets(request)
        self.last = PeriodDecision(
            request, set_points, dispatched.state, driver.policy.expected_plan()
        )
        self.stale = False
        return self.last

    def _import_targets(self, request: Request) -> dict[str, float]:
        measured = request.measured
        values = {f"{name}_available": share for name, share in measured.derated.items()}
        values |= measured.now | measured.state | request.asked
        for peak, billing in self.today.billing.items():
            values[billing_series(peak)[1]] = billing.counts[0, measured.period]
        return {name: float(mw) for name, mw in import_targets(self.task.hub, values).items()}

    def last_decision(self, memory: Memory) -> PeriodDecision:
        """The decision of the last step. After a restore, the policy makes it again."""
        if self.last is not None:
            return self.last
        if not memory.today:
            raise InputError("There is no plan before the day's first step. Call step first.")
        self.stale = True
        *earlier, last = memory.today
        return self.decide(memory.model_copy(update={"today": earlier}), last)
