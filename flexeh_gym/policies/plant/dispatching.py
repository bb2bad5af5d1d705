"""Dispatching one measured period in a batch of one lane."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.wiring import further_columns
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.derating import derated
from flexeh_gym.hub.fields import ACTION_MODES
from flexeh_gym.policies.plant.calendar import Calendar
from flexeh_gym.policies.plant.derated import (
    on_derated_ratings,
    rating_shares,
    with_derated_ratings,
)
from flexeh_gym.policies.plant.measurements import task_of_day
from flexeh_gym.policies.plant.memory import Day, Measured, Request
from flexeh_gym.tasks.billing import billing_day
from flexeh_gym.tasks.series import ACTUALS, QUANTITIES
from flexeh_gym.tasks.task import Task


class Dispatched(NamedTuple):
    """A period's flows under the names of `info`, and the hub's state at its end."""

    info: dict[str, float]
    state: dict[str, float]


def write_period(batch: Batch, day: int, measured: Measured, obs: np.ndarray) -> None:
    """Load a measured period into a batch of one lane, and write its observation."""
    task, states, period = batch.task, batch.states, measured.period
    now = task.fields.with_defaults(measured.now)
    calendar = billing_day(task.billing, 0, day)
    for peak in task.billing:
        rate, counts, _ = billing_series(peak)
        now[rate], now[counts] = calendar[rate][period], calendar[counts][period]
    states["step"], states["period"] = day * task.periods + period, period
    states["row"], states["key"] = 0, -1
    if states["step"][0] >= batch.length:
        # In summer, the last row of a run goes on for an hour after the run's end.
        batch.length = batch._setups["length"] = task.days * task.periods + 1
    # An episode's first period is read from the table, and later ones from the state.
    table = batch._actual[0, period]
    columns = (*QUANTITIES, *further_columns(task))[: len(table)]
    table[:] = [now[name] for name in columns]
    for name, value in now.items():
        if name in ACTUALS:
            states["now"][name] = value
        else:
            states[name] = value
    if task.late_series:
        # The observation shows the forecast plus these errors, which is what `measured` holds.
        states["last_errors"][0] = [
            now[name] - task.series[f"{name}_forecast"][0, period] for name in task.late_series
        ]
    batch.set_state(batch.lanes, task.fields.state_of(measured.state))
    batch.observe(batch.lanes, obs)


def requested(batch: Batch, action: np.ndarray, info: Mapping[str, float]) -> dict[str, float]:
    """What an action of any mode asked for, by the name of each control: MW, or 1 for on."""
    fields, mode = batch.task.fields, batch.rules.action_mode
    stores = ACTION_MODES["storage"]
    # Every mode ends with the same entries for all controls but the first two stores.
    others = action[len(action) - len(fields.controls) + len(stores) :]
    asked = fields.set_points(np.array([0.0, 0.0, *others], float))
    kind = "power" if mode == "full" else "request"
    powers = {store: info[f"{store}_{kind}"] for store in stores}
    return {name: float(value) for name, value in asked.items()} | powers


def as_reported(task: Task, measured: Measured, dispatched: Dispatched) -> Dispatched:
    """A dispatch with all fields of the intact hub, and levels that may lie under their floors."""
    # A device that is derated to nothing reports no flow.
    found = measured.now | dispatched.info
    defaults = task.fields.with_defaults(measured.now)
    info = {name: found.get(name, defaults.get(name, 0.0)) for name in task.fields.info}
    state = dict(dispatched.state)
    for level, mwh in measured.under_floors.items():
        state[level] = info[level] = max(state[level] - mwh, 0.0)
    return Dispatched(info, state)


class Dispatcher:
    """Dispatches a policy's request without the policy: on derated devices, or on late readings."""

    def __init__(self, task: Task, calendar: Calendar, guard: bool) -> None:
        self._task, self._calendar = task, calendar
        self._rules = Rules(guard=guard, observe_envelope=False)
        self._cached: tuple[object, Batch] | None = None

    def _batch(
        self, forecast: Day, date: dt.date | None, day: int, shares: dict[str, float]
    ) -> Batch:
        """A batch for a day. No dispatch reads its forecast, so a revision needs no new one."""
        key = date, day, shares
        if self._cached is None or self._cached[0] != key:
            today = task_of_day(self._task, forecast, date, self._calendar.days(self._task))
            today = with_derated_ratings(self._calendar.placed(today, day), shares)
            self._cached = key, Batch(today, self._rules, 1)
        return self._cached[1]

    def dispatch(self, request: Request, forecast: Day) -> Dispatched:
        """The dispatch that results from a request. `forecast` may be that of any day."""
        task, measured = self._task, request.measured
        shares = rating_shares(task, measured.derated)
        batch = self._batch(forecast, request.date, request.day, shares)
        fields, obs, out = batch.task.fields, batch.new_obs(), batch.new_out()
        asked = request.asked | {f"{unit}_on": 0.0 for unit in derated(task.hub, shares)[2]}
        action = fields.action_for(np.array([asked[name] for name in fields.controls]))
        write_period(batch, request.day, on_derated_ratings(task, measured, shares), obs)
        batch.step(action[None], obs, out)
        info = dict(zip(batch.info_names, out[:-1, 0].tolist(), strict=True))
        # An action cannot ask for more than a derated store's rating, but the policy may have.
        info |= {f"{store}_request": request.asked[store] for store in ACTION_MODES["storage"]}
        return as_reported(task, measured, Dispatched(info, fields.values_of(batch.state(0))))
