"""Running a real plant with a policy: forecasts and measurements in, set points out."""

import datetime
import math
from dataclasses import replace
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, flag, number, whole
from flexeh_gym.envs.batch import Batch
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.core.driver import Driver
from flexeh_gym.policies.core.preparation import choose, prepare, rules_of, warn
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.plant.measurements import Quantities, task_of_day
from flexeh_gym.policies.plant.timestamps import aligned, period_of
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.series import ACTUALS, QUANTITIES, Forecast

__all__ = ["Controller"]

_LEVELS = ("battery_level", "thermal_level")
_CHP = ("chp_on", "chp_hours")
_REVISED = (
    "start_day was called before the day's end, so its forecast is taken as a revision, and the "
    "day goes on at period {}. Pass revised=True to say so, or revised=False for a new day."
)
# A period, its conditions, and the state at its start.
Measured = tuple[int, dict[str, float], dict[str, float]]


class Controller:
    """Turns a day's forecast, and then each period's measurements, into set points.

    Fed the measurements of an episode, it gives the environment's dispatch.

    Args:
        policy: Anything that `evaluate` takes, but an oracle.
        task: The site: its hub, its clock, and the days that the policy learns from.
        guard, action_mode, seed: As for `evaluate`.

    Attributes:
        policy: The prepared policy.
        period: The period that the next `step` is for.
    """

    def __init__(
        self,
        policy: Any,
        task: TaskLike = "paper",
        *,
        guard: bool | None = None,
        action_mode: str | None = None,
        seed: int = 0,
    ) -> None:
        self.policy, self._task = load_policy(policy), load_task(task)
        choose(self.policy, self._task)
        if self.policy.oracle:
            raise InputError(f"{self.policy.name} is an oracle, and a plant has no future to show.")
        rules = rules_of(self.policy, action_mode, guard)
        if isinstance(self.policy, Sb3Policy):
            self.policy.check_portable(self._task, rules)
            if self.policy.stack is None:
                warn([self.policy.assumed(self._task, rules)])
        prepare(self.policy, self._task, rules)
        # Each day is planned here, from measured levels, so the batch must plan none at midnight.
        batch = Batch(self._task, replace(rules, nominal_envelope=True), 1)
        self._driver = Driver(self.policy, batch, whole("seed", seed))
        self._own_nominal, self._quantities = rules.nominal_envelope, Quantities(self._task)
        self._forecast: Forecast | None = None
        self._date: datetime.date | None = None
        # A forecast of which only the next step can tell whether it begins a new day.
        self._pending: tuple[Forecast, datetime.date | None, int | None] | None = None
        self._today: list[Measured] = []
        self._expected: dict[str, float] = {}
        self._count, self._day, self._slot, self.period = -1, 0, 0, 0

    def __repr__(self) -> str:
        return f"<Controller {self.policy.name} on {self._task.label}, at period {self.period}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        from flexeh_gym.policies.old_pickles import controller

        vars(self).update(state if "_driver" in state else controller(state))

    @property
    def measurements(self) -> tuple[str, ...]:
        """The names that `step` takes at this site."""
        return (*self._quantities.names, *_LEVELS, *_CHP * self._task.hub.switches)

    def start_day(
        self, forecast: Any, day: int | None = None, *, revised: bool | None = None
    ) -> None:
        """Take a day's forecast, from midnight to midnight, whenever in the day you start.

        Args:
            forecast: A `Forecast`, or a mapping or DataFrame with a value a period for each of the
                site's series, in MW and $/MWh. The bounds of `Forecast` may be among them. Series
                with time stamps are aligned by those.
            day: Its number in the task's episodes of several days. By default these follow each
                other, from 0.
            revised: Whether it replaces today's forecast, so that the day goes on where it is. By
                default its date or `day` tells, or else the period of the next `step`.
        """
        values, date = aligned(self._task, forecast)
        found = self._quantities.forecast(values)
        day = None if day is None else whole("day", day, 0, self._task.days - 1)
        dated = date is not None and self._date is not None
        other = self._forecast is None or (dated and date != self._date)
        other = other or day not in (None, self._day)
        if revised is not None:
            if flag("revised", revised) and other:
                raise InputError(
                    "revised=True, but the forecast is not for the day that is running."
                )
        elif other or self.period == self._task.periods:
            revised = False
        elif dated or not self._today or (day is not None and self._task.days > 1):
            revised = True
        else:
            self._pending = found, date, day
            return
        self._take(found, date, day, revised)

    def _take(
        self, forecast: Forecast, date: datetime.date | None, day: int | None, revised: bool
    ) -> None:
        """Go on with `forecast`: where the day stands if it is `revised`, else at midnight."""
        task, driver, before = self._task, self._driver, self._forecast
        self._forecast, self._pending = forecast, None
        self._date = date or (self._date if revised else None)
        if not revised:
            following = 0 if before is None else (self._day + 1) % task.days
            self._day = following if day is None else day
            self._count += self._day == 0 or self._count < 0
            self._expected = self._expected if self.period == task.periods else {}
            self._today, self.period = [], 0
        elif all(np.array_equal(v, getattr(forecast, n)) for n, v in vars(before).items()):
            return
        driver.batch = batch = Batch(task_of_day(task, forecast), driver.batch.rules, 1)
        batch.episodes[0], batch.states["key"] = self._count, -1
        if self._today:
            self._plan(self._today[0])
            if not isinstance(self.policy, Adapter) or self.policy.reads_days:
                self._replay()

    def _replay(self) -> None:
        """Tell the policy of the day afresh, and show it the periods that have passed."""
        self._driver.start(self._driver.batch.lanes)
        for measured in self._today:
            self._dispatch(measured)

    def _level(self, name: str, given: dict[str, Any], expected: dict[str, float]) -> float:
        store = self._task.hub.stores[_LEVELS.index(name)]
        value = given.get(name, expected.get(name, None if store.capacity_mwh else 0.0))
        if value is None:
            raise InputError(f"The measurement of {name} is missing, and no step led up to it.")
        slack = 1e-6 * store.capacity_mwh
        if not (isinstance(value, float | np.floating) and 0 < value - store.capacity_mwh < slack):
            number(f"The measured {name}, in MWh,", value, 0, store.capacity_mwh)
        return float(np.clip(value, store.floor_mwh, store.capacity_mwh))

    def _chp(self, given: dict[str, Any], expected: dict[str, float]) -> dict[str, float]:
        """Whether the CHP ran in the period before, and the periods that it must stay so."""
        rule, hours = self._task.hub.chp.commitment, self._task.step_hours
        if rule is None:
            return {"chp_on": 1.0, "hold": 0.0}
        on = given.get("chp_on", expected.get("chp_on"))
        if on is None:
            raise InputError("The measurement of chp_on is missing, and no step led up to it.")
        on = flag("The measured chp_on", bool(on) if on in (0, 1) else on)
        periods = rule.hold_periods(on, hours)
        if "chp_hours" in given:
            so_far = given["chp_hours"]
            so_far = so_far if so_far == math.inf else number("The measured chp_hours", so_far, 0)
            hold = math.ceil(max(periods - max(so_far / hours, 1.0), 0.0) - 1e-9)
        elif "hold" in expected:
            # A unit that did not follow its set point has just tripped, or been started by hand.
            hold = round(expected["hold"]) if on == expected["chp_on"] else periods - 1
        elif periods > 1:
            raise InputError(
                f"The measurement of chp_hours is missing: how long the CHP has been "
                f"{'on' if on else 'off'}."
            )
        else:
            hold = 0
        return {"chp_on": float(on), "hold": float(hold)}

    def _plan(self, first: Measured) -> None:
        """Schedule the envelope from midnight's state, or else from the task's initial one."""
        (period, _, state), hub, batch = first, self._task.hub, self._driver.batch
        states = batch.states
        states["step"], states["period"], states["row"] = self._day * self._task.periods, 0, 0
        states["battery_level"], states["thermal_level"] = hub.initial_levels_mwh
        states["chp_on"], states["hold"] = hub.initial_chp
        for name in () if period or self._own_nominal else state:
            states[name] = state[name]
        if batch.rules.needs_envelope:
            batch.plan(batch.lanes)
        self._slot = int(states["slot"][0])

    def _dispatch(self, measured: Measured) -> dict[str, float]:
        """Write a period's measurements into the batch, and play it."""
        (period, now, state), driver, batch = measured, self._driver, self._driver.batch
        states = batch.states
        now = {"export_price": now["price"], "cop": self._task.hub.heat_pump.cop} | now
        states["step"], states["period"] = self._day * self._task.periods + period, period
        states["row"], states["slot"] = 0, self._slot
        # An episode's first period is read from the table, and later ones from the state.
        table = batch._actual[0, period]
        table[:] = [now[name] for name in QUANTITIES[: len(table)]]
        for name, value in (now | state).items():
            (states["now"] if name in ACTUALS else states)[name] = value
        batch.observe(batch.lanes, driver.obs)
        return {name: float(values[0]) for name, values in driver.step()[1].items()}

    def step(
        self, period: int | datetime.datetime | None = None, **measured: Any
    ) -> dict[str, float]:
        """The set points for one period, under the names of the environment's `info`.

        A step that is refused changes nothing.

        Args:
            period: Which of the day, from 0, or a time in it. By default the one after the last.
            measured: The site's `measurements`. Powers and prices hold for this period, in MW and
                $/MWh, and levels for its start, in MWh. `chp_on` says whether the CHP has been
                running, and `chp_hours` for how long it has been so. Levels and the CHP's state
                may be left out where the step before led up to them.
        """
        task, pending = self._task, self._pending
        if self._forecast is None or (period is None and self.period == task.periods):
            raise InputError("There is no forecast for this period: call start_day(forecast).")
        if isinstance(period, datetime.datetime):
            period = period_of(task, period, pending[1] if pending else self._date)
        t = self.period if period is None else whole("period", period, 0, task.periods - 1)
        for name in measured:
            choice("measurement", name, self.measurements)
        given = {name: value for name, value in measured.items() if value is not None}
        expected = self._expected if t == self.period else {}
        now = self._quantities.measured(given)
        state = {name: self._level(name, given, expected) for name in _LEVELS}
        state |= self._chp(given, expected)
        if pending:
            warn([_REVISED.format(t)] * (period is None))
            self._take(*pending, revised=t >= self.period)
        if not self._today:
            self._plan((t, now, state))
        if not self._today or self._driver.displaced:
            self._replay()
        points = self._dispatch((t, now, state))
        self._today.append((t, now, state))
        self._expected = {name: float(self._driver.batch.states[name][0]) for name in state}
        self.period = t + 1
        return points
