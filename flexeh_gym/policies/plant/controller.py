"""Running a real plant with a policy: forecasts and measurements in, set points out."""

import datetime as dt
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, flag, number, whole
from flexeh_gym.envs.batch import Batch
from flexeh_gym.errors import InputError
from flexeh_gym.files import formats
from flexeh_gym.files.atomic import check_writable, write_atomic
from flexeh_gym.hub.derating import device_names
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.core.driver import Driver
from flexeh_gym.policies.core.preparation import prepare, warn
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.plant.calendar import Calendar, billing_periods, peaks_so_far
from flexeh_gym.policies.plant.dispatching import dispatch_derated, write_period
from flexeh_gym.policies.plant.hub_state import measured_state, state_names, under_floors
from flexeh_gym.policies.plant.measurements import Quantities, Remarks, is_missing, task_of_day
from flexeh_gym.policies.plant.memory import KIND, Measured, Memory, NewForecast, setup_of
from flexeh_gym.policies.plant.other_days import known_tomorrow, learned_day, with_today
from flexeh_gym.policies.plant.rolling import completed, overlaid
from flexeh_gym.policies.plant.timestamps import aligned, by_date, day_start, place_of
from flexeh_gym.policies.resolution import resolve
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.span import Span, as_date

__all__ = ["Controller"]

_REVISED = (
    "start_day was called before the day's end, so its forecast is taken as a revision, and the "
    "day goes on at period {}. Pass revised=True to say so, or revised=False for a new day."
)


class Controller:
    """Turns forecasts, and then each period's measurements, into set points.

    Fed the measurements of an episode, it gives the environment's dispatch. With a `start` and an
    `end`, it gives that of `simulate`.

    Args:
        policy: Anything that `evaluate` takes, but an oracle.
        task: The site: its hub, its clock, and the days that the policy learns from.
        guard, action_mode, seed: As for `evaluate`.
        continuous: Whether it runs without a break, or else in the task's episodes, each of which
            ends with the stores' final prices. By default it does so if it has a `start`, an
            `end`, or a monthly or yearly demand charge.
        start, end: The first and the last local day of the bill. Without them, charges count in
            full.

    Attributes:
        policy: The prepared policy.
        remarks: What the last step had to correct or assume.
    """

    remarks: tuple[str, ...] = ()
    _calendar, _stale = Calendar(), False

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
    ) -> None:
        found = load_task(task)
        self._calendar = Calendar.of(found, continuous, start, end)
        self.policy, rules = resolve(policy, found, action_mode, guard)
        if self.policy.oracle:
            raise InputError(f"{self.policy.name} is an oracle, and a plant has no future to show.")
        if isinstance(self.policy, Sb3Policy):
            self.policy.check_portable(found, rules)
            if self.policy.stack is None:
                warn([self.policy.assumed(found, rules)])
        played = found
        if self._calendar.dates:
            played = Span.on(found, found.series, found.dates, self._calendar.days(found))
        self._task = played.source if isinstance(played, Span) else found
        prepare(self.policy, played, rules)
        # Each day is planned here, from measured levels, so the batch must plan none at midnight.
        batch = Batch(played, replace(rules, nominal_envelope=True), 1)
        self._driver = Driver(self.policy, batch, whole("seed", seed))
        self._own_nominal, self._quantities = rules.nominal_envelope, Quantities(self._task)
        self._memory, self._slot = Memory(), 0

    def __repr__(self) -> str:
        return f"<Controller {self.policy.name} on {self._task.label}, at period {self.period}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        from flexeh_gym.releases.pickles import controller

        vars(self).update(state if "_driver" in state else controller(state))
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

    def start_day(
        self,
        forecast: Any,
        day: int | None = None,
        *,
        revised: bool | None = None,
        date: str | dt.date | None = None,
    ) -> None:
        """Take a day's forecast, from midnight to midnight, whenever in the day you start.

        Args:
            forecast: A `Forecast`, or a mapping or DataFrame with a value a period for each of the
                site's series, in MW and per MWh. The bounds of `Forecast` may be among them. Series
                with time stamps are aligned by those.
            day: Its number in the task's episodes of several days. By default these follow each
                other, from 0.
            revised: Whether it replaces today's forecast, so that the day goes on where it is. By
                default its date or `day` tells, or else the period of the next `step`.
            date: Its date, if it has no time stamps. Without a break, it is by default the next.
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
        """Take a rolling forecast: some or all series, by time, over any span and at any step.

        It replaces what was known of those times. From then on `step` begins each day by itself.
        From the task's `tomorrow_known_at`, the policy is shown tomorrow's known series in it.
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
        self._memory.later = {d: x for d, x in later.items() if not memory.date or d > memory.date}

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

        The dispatch keeps to it. The policy plans for it only if the task has the series
        `DEVICE_available`.
        """
        choice("device", device, device_names(self._task.hub))
        shares = self._memory.derated | {device: number(f"The share of {device}", share, 0, 1)}
        self._memory.derated = {name: x for name, x in shares.items() if x < 1}
        if self._memory.forecast and f"{device}_available" in self._quantities.names:
            self._load(self._memory)

    def _limited(self, series: dict[str, Any]) -> dict[str, Any]:
        """`series`, with no more available than what is left of derated devices."""
        shares = {f"{name}_available": x for name, x in self._memory.derated.items()}
        return {
            n: np.minimum(x, shares[n]).tolist() if n in shares else x for n, x in series.items()
        }

    def _take(self, new: NewForecast, revised: bool) -> None:
        """Adopt a new forecast: in mid-day if it is `revised`, or else as a new day."""
        old = self._memory
        memory = old.model_copy(update={"forecast": new.values, "pending": None})
        if revised:
            memory.date = new.date or old.date
        else:
            self._calendar.begin_day(self._task, memory, new, first=old.forecast is None)
            memory.past = with_today(old, self._quantities.names)
            if memory.date is None and memory.episode != old.episode:
                # Without dates, a history is that of its episode.
                memory.past = []
        if revised and (new.values, memory.date) == (old.forecast, old.date):
            self._memory = memory
        else:
            self._load(memory)

    def _load(self, memory: Memory) -> None:
        """Rebuild the driver's batch for the day in `memory`. On an error, nothing changes."""
        assert memory.forecast is not None
        driver, days = self._driver, self._calendar.days(self._task)
        day = task_of_day(self._task, self._limited(memory.forecast), memory.date, days)
        day = self._calendar.placed(day, memory.day)
        driver.batch, self._memory = Batch(day, driver.batch.rules, 1), memory
        driver.batch.episodes[0], driver.measured_days = memory.episode, memory.past
        if memory.today:
            self._plan(memory.today[0])
            self._stale |= not isinstance(self.policy, Adapter) or self.policy.reads_days

    def _plan(self, first: Measured) -> None:
        """Schedule the envelope from midnight's state, or else from the task's initial one."""
        task, batch = self._task, self._driver.batch
        states, initial = batch.states, first.period or self._own_nominal
        states["step"], states["period"], states["row"] = self._memory.day * task.periods, 0, 0
        state = task.hub.initial_state if initial else task.fields.state_of(first.state)
        batch.set_state(batch.lanes, state)
        if batch.rules.needs_envelope:
            batch.plan(batch.lanes)
        self._slot = int(states["slot"][0])

    def _dispatch(self, measured: Measured) -> tuple[np.ndarray, dict[str, float]]:
        """The policy's action in a period, and its `info`."""
        driver = self._driver
        driver.batch.states["slot"] = self._slot
        write_period(driver.batch, self._memory.day, measured, driver.obs)
        actions, info = driver.step()
        return actions[0], {name: float(values[0]) for name, values in info.items()}

    def _offer_tomorrow(self) -> None:
        """Give the driver tomorrow's known series. A policy that saw other values starts afresh."""
        new, old = known_tomorrow(self._task, self._memory), self._driver.tomorrow or {}
        same = new.keys() == old.keys() and all(np.array_equal(new[n], old[n]) for n in new)
        self._stale |= bool(old) and not same
        self._driver.tomorrow = new

    def _locate(self, period: Any, doubts: list[str]) -> tuple[int, NewForecast | None, bool]:
        """Resolve a step's period, any forecast that takes effect, and whether that is revised."""
        memory, task, date = self._memory, self._task, None
        new, over = memory.pending, self.period == task.periods
        if isinstance(period, dt.datetime | np.datetime64 | str):
            due = None if memory.forecast is None else (memory.date, self.period)
            date, t = place_of(task, period, due)
        elif period is None and over and memory.later is not None and memory.date:
            date, t = memory.date + dt.timedelta(days=1), 0
        else:
            t = self.period if period is None else whole("period", period, 0, task.periods - 1)
        if new and date and self._calendar.dates and not new.date:
            return t, new._replace(date=date), date == memory.date
        running = new.date if new else memory.date
        if date and memory.later is not None and (not memory.forecast or (running or date) < date):
            before = {n: x for n, x in (memory.forecast or {}).items() if n in self.measurements}
            needed = slice(t, self._calendar.periods_on(task, date))
            values, short = completed(memory.later.get(date, {}), before, needed)
            if short := [name for name in short if name not in self._quantities.optional]:
                cause = "the day before" if before else "the nearest values"
                doubts.append(f"The forecast of {', '.join(short)} has gaps, filled from {cause}.")
            return t, NewForecast(self._quantities.forecast(values), date, None), False
        if memory.forecast is None or t == task.periods:
            raise InputError(
                "There is no forecast for this period: call start_day(forecast), or "
                "update_forecast and give step the time."
            )
        if date and running and date != running:
            raise InputError(
                f"{period} is not in the forecast's day, which starts at "
                f"{day_start(task, running)}: call start_day(forecast)."
            )
        if new and period is None:
            doubts.append(_REVISED.format(t))
        return t, new, t >= self.period

    def step(self, period: int | dt.datetime | None = None, **measured: Any) -> dict[str, float]:
        """The set points for one period, under the names of the environment's `info`.

        A step that is refused changes nothing. A period that is stepped again, with corrected
        readings for example, is dispatched as if the first call had not been made.

        Args:
            period: Which of the day, from 0, or a time in it. By default the one after the last.
            measured: The site's `measurements`. Powers and prices hold for this period, in MW and
                per MWh, and levels for its start, in MWh. `NAME_on` says whether a unit has been
                running, and `NAME_hours` for how long it has been so. A peak is the highest import
                so far in its billing period. The state may be left out where the step before led
                up to it, and a series that has been read before is bridged, with a warning.
        """
        memory, task, driver, remarks = self._memory, self._task, self._driver, Remarks()
        notes, doubts = remarks.notes, remarks.doubts
        t, new, revised = self._locate(period, doubts)
        if revised or not new:
            memory = memory.rewound(t)
        for name in measured:
            choice("measurement", name, self.measurements)
        given = {name: value for name, value in measured.items() if not is_missing(value)}
        forecast = new.values if new else memory.forecast or {}
        now, misses = self._quantities.measured(given, forecast, t, memory.misses, remarks)
        if bridged := [
            n
            for n in now
            if n not in (*given, *self._quantities.optional, *task.hub.session_series)
        ]:
            doubts.append(f"No reading of {', '.join(bridged)}: the corrected forecast stands in.")
        follows = memory.follows(task.periods, t, new.date) if new else t == memory.period
        expected = memory.expected if follows else {}
        state = measured_state(task.fields, task.step_hours, given, expected, remarks)
        if memory is not self._memory:
            self._memory, self._stale = memory, True
        if new:
            self._take(new, revised)
        memory = self._memory
        if lost := [name for name in measured if name in state and name not in given]:
            notes.append(f"No reading of {', '.join(lost)}: the last step's figure stands in.")
        state = peaks_so_far(driver.batch.task, memory, t) | state
        if unknown := [peak for peak in task.billing if peak not in state]:
            doubts.append(f"The {', '.join(unknown)} so far is not given, and taken as 0.")
        if memory.day * task.periods + t not in driver.batch.task.steps:
            doubts.append("This period lies outside the run, whose days follow the local clock.")
        # The model has such a store at its floor, where it cannot discharge either.
        lacking = under_floors(task.fields, state)
        state |= {level: state[level] + mwh for level, mwh in lacking.items()}
        present = Measured(t, self._limited(now), dict.fromkeys(unknown, 0.0) | state)
        if not memory.today:
            self._plan(present)
        self._offer_tomorrow()
        if self._stale or not memory.today or driver.displaced:
            # Tell the policy of the day afresh, and show it the periods that have passed.
            driver.start(driver.batch.lanes)
            for earlier in memory.today:
                self._dispatch(earlier)
        # Should the policy fail, it is started afresh next time.
        self._stale = True
        (action, points), batch = self._dispatch(present), driver.batch
        if unseen := {n: x for n, x in memory.derated.items() if f"{n}_available" not in now}:
            batch, points = dispatch_derated(batch, memory.day, present, (action, points), unseen)
            notes.append(
                f"{', '.join(unseen)}: derated in the dispatch, but not in the policy's plan."
            )
        after = task.fields.values_of(batch.state(0))
        for level, mwh in lacking.items():
            after[level] = points[level] = max(after[level] - mwh, 0.0)
        memory.before = memory.before | {t: memory.carried()}
        memory.billed = billing_periods(driver.batch.task, t)
        memory.expected = {name: x for name, x in after.items() if name not in task.billing}
        memory.peaks = {peak: points[peak] for peak in task.billing}
        memory.today, memory.misses, memory.period = [*memory.today, present], misses, t + 1
        self.remarks, self._stale = (*doubts, *notes), False
        warn(doubts)
        return points

    def get_state(self) -> dict[str, Any]:
        """The controller's state as plain data that `json` can write, for `set_state`."""
        setup = setup_of(self._driver, self._task, self._calendar.dates)
        return self._memory.model_dump(mode="json") | {"setup": setup}

    def set_state(self, state: dict[str, Any]) -> None:
        """Restore a state from `get_state` of a controller with the same arguments."""
        self._restore(Memory.read(state, setup_of(self._driver, self._task, self._calendar.dates)))

    def _restore(self, memory: Memory) -> None:
        """Go on from `memory`, which may be of an earlier format."""
        older = memory.format < formats.CONTROLLER_STATE.number
        memory.format = formats.CONTROLLER_STATE.number
        if older and memory.forecast:
            # Format 1 counted a run's days from its first date, and billed whole rows.
            memory.day = self._calendar.number(self._task, memory.day)
        self._memory, self._stale = memory, True
        if memory.forecast:
            self._load(memory)
            if older:
                memory.billed = billing_periods(self._driver.batch.task, 0)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `get_state` to a JSON file atomically. It overwrites only an earlier state."""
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
