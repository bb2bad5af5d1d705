"""Running a real plant with a policy: forecasts and measurements in, set points out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, flag, number, whole
from flexeh_gym.envs.batch import Batch
from flexeh_gym.errors import InputError, PolicyError
from flexeh_gym.policies.core.preparation import choose, day_ahead, prepare, rules_of, warn
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.plant.measurements import Quantities, task_of_day
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.series import ACTUALS, QUANTITIES

__all__ = ["Controller"]

_LEVELS = ("battery_level", "thermal_level")
_CHP = ("chp_on", "chp_hours")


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
            self.policy.check_portable()
            self.policy.check_bare(self._task.hub, rules)
            if self.policy.stack is None:
                warn([self.policy.assumed(self._task, rules)])
        self._site = prepare(self.policy, self._task, rules)
        # Each day is planned here, from measured levels, so the batch must plan none at midnight.
        self._rules = replace(rules, nominal_envelope=True)
        self._own_nominal, self._seed = rules.nominal_envelope, whole("seed", seed)
        self._quantities = Quantities(self._task)
        self._batch: Batch | None = None
        self._expected: dict[str, float] = {}
        self._count, self._day, self._slot, self._started, self.period = -1, 0, 0, False, 0

    def __repr__(self) -> str:
        return f"<Controller {self.policy.name} on {self._task.name}, at period {self.period}>"

    @property
    def measurements(self) -> tuple[str, ...]:
        """The names that `step` takes at this site."""
        return (*self._quantities.names, *_LEVELS, *_CHP * self._task.hub.switches)

    def start_day(self, forecast: Any, day: int | None = None) -> None:
        """Take a day's forecast, from midnight to midnight, whenever in the day you start.

        Args:
            forecast: A `Forecast`, or a mapping or DataFrame with a value a period for each of the
                site's series, in MW and $/MWh. The bounds of `Forecast` may be among them.
            day: Its number in the task's episodes of several days. By default these follow each
                other, from 0.
        """
        task = self._task
        batch = Batch(task_of_day(task, self._quantities.forecast(forecast)), self._rules, 1)
        following = (self._day + 1) % task.days if self._batch else 0
        self._day = following if day is None else whole("day", day, 0, task.days - 1)
        if self.period != task.periods:
            self._expected = {}
        self._count += self._day == 0 or self._count < 0
        batch.episodes[0], batch.states["key"] = self._count, -1
        self._batch, self._started, self.period = batch, False, 0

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

    def _begin(self, batch: Batch, period: int, state: dict[str, float]) -> None:
        """Plan the day. Later than midnight, its levels are not known: the task's stand in."""
        hub, states = self._task.hub, batch.states
        states["step"], states["period"] = self._day * self._task.periods, 0
        states["battery_level"], states["thermal_level"] = hub.initial_levels_mwh
        states["chp_on"], states["hold"] = hub.initial_chp
        if batch.rules.needs_envelope and self._own_nominal:
            batch.plan(batch.lanes)
        for name in () if period else state:
            states[name] = state[name]
        if batch.rules.needs_envelope and not self._own_nominal:
            batch.plan(batch.lanes)
        self._slot = int(states["slot"][0])
        self.policy.start_day(day_ahead(self._site, batch, 0, self._seed))
        self._started = True

    def _show(self, batch: Batch, period: int, now: dict[str, float]) -> np.ndarray:
        states, hub = batch.states, self._task.hub
        now = {"export_price": now["price"], "cop": hub.heat_pump.cop} | now
        states["step"], states["period"] = self._day * self._task.periods + period, period
        states["row"], states["slot"] = 0, self._slot
        # An episode's first period is read from the table, and later ones from the state.
        table = batch._actual[0, period]
        table[:] = [now[name] for name in QUANTITIES[: len(table)]]
        for name, value in now.items():
            (states["now"] if name in ACTUALS else states)[name] = value
        batch.observe(batch.lanes, obs := batch.new_obs())
        return obs

    def step(self, period: int | None = None, **measured: Any) -> dict[str, float]:
        """The set points for one period, under the names of the environment's `info`.

        A step that is refused changes nothing.

        Args:
            period: Which of the day, from 0. By default the one after the last.
            measured: The site's `measurements`. Powers and prices hold for this period, in MW and
                $/MWh, and levels for its start, in MWh. `chp_on` says whether the CHP has been
                running, and `chp_hours` for how long it has been so. Levels and the CHP's state
                may be left out where the step before led up to them.
        """
        batch, task = self._batch, self._task
        if batch is None or (period is None and self.period == task.periods):
            raise InputError("There is no forecast for this period: call start_day(forecast).")
        t = self.period if period is None else whole("period", period, 0, task.periods - 1)
        for name in measured:
            choice("measurement", name, self.measurements)
        given = {name: value for name, value in measured.items() if value is not None}
        expected = self._expected if t == self.period else {}
        now = self._quantities.measured(given)
        state = {name: self._level(name, given, expected) for name in _LEVELS}
        state |= self._chp(given, expected)
        if not self._started:
            self._begin(batch, t, state)
        for name, value in state.items():
            batch.states[name] = value
        obs, out = self._show(batch, t, now), batch.new_out()
        action = batch.checked(self.policy.act(obs[0].copy()), (len(batch.action_fields),))
        if not np.isfinite(action).all():
            raise PolicyError(f"{self.policy.name} returned {action} in period {t}.")
        batch.step(action.astype(np.float32).astype(float)[None], obs, out)
        self._expected = {name: float(batch.states[name][0]) for name in state}
        self.period = t + 1
        return dict(zip(batch.info_names, out[:-1, 0].tolist(), strict=True))
