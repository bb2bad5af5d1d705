"""Running a real plant with a policy: forecasts and measurements in, set points out."""

import datetime as dt
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.checks import choice, flag, number, whole
from flexeh_gym.errors import InputError
from flexeh_gym.files import formats
from flexeh_gym.files.atomic import check_writable, write_atomic
from flexeh_gym.policies.core.preparation import warn
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.plant.calendar import Calendar, billing_periods, peaks_so_far
from flexeh_gym.policies.plant.derated import derated_forecast, derated_names, derated_readings
from flexeh_gym.policies.plant.hub_state import measured_state, state_names, under_floors
from flexeh_gym.policies.plant.late import LastPeriod, Settlement, with_real_readings
from flexeh_gym.policies.plant.locating import locate
from flexeh_gym.policies.plant.measurements import Quantities, Remarks, is_missing
from flexeh_gym.policies.plant.memory import KIND, Day, Measured, Memory, NewForecast, setup_of
from flexeh_gym.policies.plant.other_days import learned_day, rolling_tomorrow, with_today
from flexeh_gym.policies.plant.plan_frame import plan_frame
from flexeh_gym.policies.plant.rolling import overlaid
from flexeh_gym.policies.plant.runner import PolicyRunner, prepared_driver
from flexeh_gym.policies.plant.timestamps import aligned, by_date
from flexeh_gym.policies.resolution import resolve
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.span import Span, as_date

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Controller"]

_NEVER_READ = (
    "The last step's period has had no readings, so the peaks so far rest on its estimate. "
    "Give them as measured."
)


class Controller:
    """Runs a policy on a real plant: turns forecasts and measurements into set points.

    Given the measurements of an episode, it reproduces the environment's dispatch. With a `start`
    and an `end`, it reproduces that of `simulate`.

    Args:
        policy: Anything that `evaluate` takes, except an oracle.
        task: The site: its hub, its clock, and the days that the policy learns from.
        guard, action_mode, seed: As for `evaluate`.
        continuous: True to run without a break, and False to run in the task's episodes, each of
            which ends with the stores' final prices. By default it is true if there is a `start`,
            an `end`, or a monthly or yearly demand charge.
        start, end: The first and the last local day of the bill. Without them, charges count in
            full.
        readings: "previous" if the meters report a period only after its end, or "present" if
            they do so at its start. The default is the task's setting.

    Attributes:
        policy: The prepared policy.
        remarks: What the last step had to correct or assume.
        settled: With late readings, the flows and the cost of the period before the last step's,
            computed from its readings. It is None if the controller did not run that period.
    """

    remarks: tuple[str, ...] = ()
    settled: dict[str, float] | None = None

    def __init__(
        self,
        policy: Any,
        task: TaskLike = "paper",
        *,
        guard: bool | None = None,
        action_mode: str | None = None,
        seed: int = 0,
        continuous: bool | None = None,
        start: str | dt.date | None = None,
        end: str | dt.date | None = None,
        readings: str | None = None,
    ) -> None:
        found = load_task(task, readings=readings)
        self._calendar = Calendar.of(found, continuous, start, end)
        self.policy, rules = resolve(policy, found, action_mode, guard)
        if self.policy.oracle:
            raise InputError(f"{self.policy.name} is an oracle, and a plant has no future to show.")
        if isinstance(self.policy, Sb3Policy):
            self.policy.check_portable(found, rules)
            if self.policy.stack is None:
                warn([self.policy.assumed(found, rules)])
        driver = prepared_driver(self.policy, found, self._calendar, rules, whole("seed", seed))
        played = driver.batch.task
        self._task = played.source if isinstance(played, Span) else found
        self._runner = PolicyRunner(self._task, self._calendar, driver, rules.nominal_envelope)
        self._quantities, self._memory = Quantities(self._task), Memory()

    def __repr__(self) -> str:
        return f"<Controller {self.policy.name} on {self._task.label}, at period {self.period}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        from flexeh_gym.releases.pickles import controller

        vars(self).update(state if "_runner" in state else controller(state))
        if self._memory.format < formats.CONTROLLER_STATE.number:
            self._restore(Memory(**vars(self._memory)))

    @property
    def period(self) -> int:
        """The period that the next `step` is for."""
        return self._memory.period

    @period.setter
    def period(self, period: int) -> None:
        self._memory.period = period

    @property
    def measurements(self) -> tuple[str, ...]:
        """The names that `step` takes at this site."""
        return (*self._quantities.names, *state_names(self._task.fields))

    @property
    def late_series(self) -> tuple[str, ...]:
        """The `measurements` whose values in `step` refer to the previous period."""
        return self._task.late_series

    def start_day(
        self,
        forecast: Any,
        day: int | None = None,
        *,
        revised: bool | None = None,
        date: str | dt.date | None = None,
    ) -> None:
        """Set a day's forecast. It runs from midnight to midnight, even if you start in mid-day.

        Args:
            forecast: A `Forecast`, or a mapping or DataFrame with a value a period for each of the
                site's series, in MW and per MWh. It may include the bounds of `Forecast`. Series
                with time stamps are aligned by their stamps.
            day: The day's number in an episode of several days. By default, days are numbered
                consecutively from 0.
            revised: Whether it replaces today's forecast instead of starting a new day. By default
                this is inferred from the date or `day`, or else from the period of the next `step`.
            date: The day's date, if the forecast has no time stamps. In a continuous run, the
                default is the next day.
        """
        memory, task = self._memory, self._task
        values, stamped = aligned(task, forecast)
        date = stamped if date is None else as_date("date", date)
        if stamped not in (None, date):
            raise InputError(f"The forecast's time stamps are of {stamped}, not of {date}.")
        if day is not None:
            last = self._calendar.days(task) - 1 - self._calendar.number(task, 0)
            day = self._calendar.number(task, whole("day", day, 0, last))
        new = NewForecast(self._quantities.forecast(values), date, day)
        dated = date is not None and memory.date is not None
        other = memory.forecast is None or (dated and date != memory.date)
        other = other or day not in (None, memory.day)
        if revised is not None:
            if flag("revised", revised) and other:
                raise InputError(
                    "revised=True, but the forecast is not for the day that is running."
                )
        elif other or self.period == task.periods:
            revised = False
        elif dated or not memory.today or (day is not None and task.days > 1):
            revised = True
        else:
            memory.pending = new
            return
        self._take(new, revised)

    def update_forecast(self, forecast: Any) -> None:
        """Set a rolling forecast: some or all series, indexed by time, at any span and step.

        It replaces earlier forecasts for those times. From then on, `step` starts each new day by
        itself. Any values for tomorrow reach the policy at the next step.
        """
        memory, names = self._memory, self._quantities.names
        later = dict(memory.later or {})
        for date, series in by_date(self._task, forecast).items():
            for name, values in series.items():
                choice("series of the forecast", name, names)
                series[name] = self._quantities.checked(name, values, gaps=True)
            later[date] = overlaid(later.get(date, {}), series)
        if memory.forecast and memory.date is None:
            raise InputError("The day that is running has no date: give start_day its date=.")
        if memory.forecast and memory.date in later:
            running = {name: memory.forecast[name] for name in names}
            today = self._quantities.forecast(overlaid(running, later.pop(memory.date)))
            self._take(NewForecast(today, memory.date, None), revised=True)
        memory = self._memory
        tomorrow = rolling_tomorrow(memory)
        memory.later = {d: x for d, x in later.items() if not memory.date or d > memory.date}
        if rolling_tomorrow(memory) != tomorrow:
            memory.tomorrow_from = memory.period

    def learned_forecast(self, date: str | dt.date) -> dict[str, np.ndarray]:
        """The learned forecast of a day, for each series that is not known a day ahead.

        It learns from the task's days before `date`, and from those that the controller has
        measured. Add the known series, and pass it to `start_day`.
        """
        names = self._quantities.names
        measured = with_today(self._memory, names)
        return learned_day(self._task, measured, as_date("date", date), names)

    def derate(self, device: str, share: float) -> None:
        """Limit a device or connection to a `share` of its rating from now on, where 0 is out.

        The dispatch respects the limit. A planner is prepared again for the derated hub, which
        takes as long as creating the controller did. For "wind" and "solar", the forecasts are
        scaled, but the readings are not.
        """
        choice("device", device, derated_names(self._task))
        memory = self._memory
        shares = memory.derated | {device: number(f"The share of {device}", share, 0, 1)}
        shares = {name: left for name, left in shares.items() if left < 1}
        if shares == memory.derated:
            return
        self._runner.prepare_for(shares)
        memory.derated = shares
        if memory.forecast:
            self._runner.load(memory)

    def _take(self, new: NewForecast, revised: bool) -> None:
        """Adopt a forecast: as a revision of today's if `revised`, or else as a new day."""
        old = self._memory
        memory = old.model_copy(update={"forecast": new.values, "pending": None})
        if revised:
            memory.date = new.date or old.date
        else:
            self._calendar.begin_day(self._task, memory, new, first=old.forecast is None)
            memory.past = with_today(old, self._quantities.names)
            if memory.date is None and memory.episode != old.episode:
                # Without dates, the history covers the present episode only.
                memory.past = []
        unchanged = revised and (new.values, memory.date) == (old.forecast, old.date)
        if not unchanged:
            self._runner.load(memory)
        self._memory = memory

    def _read_last_period(
        self,
        memory: Memory,
        given: Mapping[str, Any],
        forecast: Day,
        period: int,
        led_up: bool,
        remarks: Remarks,
    ) -> LastPeriod:
        """Process the late readings. If the last step `led_up` to `period`, settle that step."""
        task = self._task
        settlement = Settlement(task.late_series, self._quantities, self._runner.dispatcher)
        request = memory.unsettled
        if request is None:
            return settlement.without_request(memory, given, forecast, period, remarks)
        # An episode may begin without readings, as it does in the environment.
        ended_episode = not self._calendar.dates and request.day == task.days - 1 and period == 0
        if ended_episode and not given.keys() & set(task.late_series):
            return settlement.without_request(memory, given, forecast, period, remarks)
        if led_up:
            return settlement.settle(memory, given, forecast, period, remarks)
        if task.billing.keys() - given.keys():
            remarks.warnings.append(_NEVER_READ)
        return settlement.without_request(memory, given, forecast, period, remarks)

    def _with_peaks(
        self, memory: Memory, period: int, state: dict[str, float], remarks: Remarks
    ) -> dict[str, float]:
        """A measured `state`, with the controller's own figures for any peaks that it lacks."""
        state = peaks_so_far(self._runner.today, memory, period) | state
        unknown = [peak for peak in self._task.billing if peak not in state]
        if unknown:
            remarks.warnings.append(
                f"The {', '.join(unknown)} so far is not given, and taken as 0."
            )
        return dict.fromkeys(unknown, 0.0) | state

    def step(self, period: int | dt.datetime | None = None, **measured: Any) -> dict[str, float]:
        """The set points for one period, under the names of the environment's `info`.

        Each connection with a demand charge also has its import target, `CONNECTION_allowance`.

        A step that raises an error changes nothing. A period that is stepped again, with corrected
        readings for example, is dispatched as if the first call had not been made.

        Args:
            period: The period of the day, from 0, or a time within it. By default the next period.
            measured: The site's `measurements`. Powers and prices are those of this period, in MW
                and per MWh, and levels are those at its start, in MWh. `NAME_on` says whether a
                unit has been running, and `NAME_hours` for how long it has been on or off. A peak
                is the highest import so far in its billing period. The state may be left out if the
                previous period was stepped. A missing series that has been read before is replaced
                by its corrected forecast, with a warning. With late readings, the values of
                `late_series` are those of the previous period, and may be left out at a first step.
        """
        memory, task, runner, remarks = self._memory, self._task, self._runner, Remarks()
        t, new, revised = locate(task, self._calendar, self._quantities, memory, period, remarks)
        if revised or not new:
            memory = memory.rewound(t)
        for name in measured:
            choice("measurement", name, self.measurements)
        given = {name: value for name, value in measured.items() if not is_missing(value)}
        forecast = new.values if new else memory.forecast or {}
        follows = memory.follows(task.periods, t, new.date) if new else t == memory.period
        expected = memory.expected if follows else {}
        last = self._read_last_period(memory, given, forecast, t, bool(expected), remarks)
        if last.dispatched:
            expected = self._without_peaks(last.dispatched.state)
        on_time = {n: forecast[n][t] for n in self._quantities.names if n not in task.late_series}
        on_time = derated_forecast(on_time, memory.derated)
        now, misses = self._quantities.measured(given, on_time, last.misses, remarks)
        state = measured_state(task.fields, task.step_hours, given, expected, remarks)
        if lost := [name for name in measured if name in state and name not in given]:
            remarks.notes.append(
                f"No reading of {', '.join(lost)}: the last step's figure stands in."
            )

        # The readings have been accepted, so the controller may change from here on.
        if memory is not self._memory:
            self._memory, runner.stale = memory, True
        if new:
            self._take(new, revised)
        memory, carried = self._memory.model_copy(), self._memory.carried()
        if last.measured and last.dispatched:
            memory = with_real_readings(memory, last.measured)
            memory.peaks = {peak: last.dispatched.state[peak] for peak in memory.peaks}
        memory.tomorrow_from = min(memory.tomorrow_from, t)
        state = self._with_peaks(memory, t, state, remarks)
        if memory.day * task.periods + t not in runner.today.steps:
            remarks.warnings.append(
                "This period lies outside the run, whose days follow the local clock."
            )
        # A store under its floor is modelled as at its floor, where it cannot discharge either.
        lacking = under_floors(task.fields, state)
        state |= {level: state[level] + mwh for level, mwh in lacking.items()}
        estimates = derated_readings(runner.estimates(t, last.errors), memory.derated)
        now = derated_readings(now, memory.derated) | estimates
        present = Measured(t, now, state, estimates, memory.derated, lacking)
        decision = runner.decide(memory, present)

        memory.before = memory.before | {t: carried}
        memory.billed = billing_periods(runner.today, t)
        memory.expected = self._without_peaks(decision.state_after)
        memory.peaks = {peak: decision.state_after[peak] for peak in task.billing}
        memory.today, memory.misses, memory.period = [*memory.today, present], misses, t + 1
        memory.unsettled = decision.request if task.late_series else None
        self._memory = memory
        self.settled = last.dispatched.info if last.dispatched else None
        self.remarks = (*remarks.warnings, *remarks.notes, *runner.remarks(memory.derated))
        warn(remarks.warnings)
        return dict(decision.set_points)

    def _without_peaks(self, state: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in state.items() if name not in self._task.billing}

    def plan(self) -> "pd.DataFrame":
        """What the policy expected of the coming hours when it chose the last set points.

        There is one row for each stage of the plan, indexed by the time at which it starts. The
        columns are its length in `hours`, the expected series, and the flows, levels, switches,
        peaks and import targets under the names that `step` uses. Where the plan has scenarios,
        they are averaged by their probabilities. The first row holds the last set points.
        """
        decision = self._runner.last_decision(self._memory)
        if decision.plan is None:
            raise InputError(
                f"{self.policy.name} has no plan to show. Use a policy that plans ahead, such as "
                "mpc-forecast or mpc-scenario."
            )
        return plan_frame(self._task, decision, self._quantities.names)

    def get_state(self) -> dict[str, Any]:
        """The controller's state as plain data that `json` can write, for `set_state`."""
        return self._memory.model_dump(mode="json") | {"setup": self._setup()}

    def set_state(self, state: dict[str, Any]) -> None:
        """Restore a state from `get_state` of a controller with the same arguments."""
        self._restore(Memory.read(state, self._setup()))

    def _setup(self) -> dict[str, Any]:
        return setup_of(self._runner.driver, self._task, self._calendar.dates)

    def _restore(self, memory: Memory) -> None:
        """Continue from `memory`, which may be in an earlier format."""
        older = memory.format < formats.CONTROLLER_STATE.number
        memory.format = formats.CONTROLLER_STATE.number
        if older and memory.forecast:
            # Format 1 counted a run's days from its first date, and billed whole rows.
            memory.day = self._calendar.number(self._task, memory.day)
        runner = self._runner
        runner.prepare_for(memory.derated)
        self._memory, self.settled, runner.stale, runner.last = memory, None, True, None
        if memory.forecast:
            runner.load(memory)
            if older:
                memory.billed = billing_periods(runner.today, 0)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `get_state` to a JSON file atomically. Only a saved state is ever overwritten."""
        file = Path(path)
        if file.is_file() and file.stat().st_size and KIND.encode() not in file.read_bytes():
            raise InputError(f"{file} is not the state of a controller. Choose another name.")
        write_atomic(check_writable(file, overwrite=True), json.dumps(self.get_state()) + "\n")

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Restore the state from a file that `save` wrote."""
        try:
            self.set_state(json.loads(Path(path).read_bytes()))
        except (OSError, ValueError, InputError) as error:
            raise InputError(f"Cannot restore {path}: {error}") from None
