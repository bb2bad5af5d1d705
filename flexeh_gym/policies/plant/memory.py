"""A controller's saved state, in a form that JSON can hold."""

import datetime as dt
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, NonNegativeInt, ValidationError

from flexeh_gym.errors import InputError
from flexeh_gym.files import formats
from flexeh_gym.files.documents import first_problem
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.policies.core.driver import Driver
from flexeh_gym.policies.core.other_days import MeasuredDay
from flexeh_gym.tasks.task import Task

KIND = "flexeh-controller"
Day = dict[str, list[float]]
# The default of the fields that format 1 lacks. It is shared, so nothing may write to it.
_NONE: dict[str, float] = {}


def setup_of(driver: Driver, task: Task, dates: tuple[dt.date, dt.date] | None) -> dict[str, Any]:
    """The settings that must match for one controller to restore another's state."""
    rules = driver.batch.rules
    return {
        "policy": driver.policy.name,
        "hub": fingerprint(as_tuple(task.hub), task.fields.series)[:16],
        "step_minutes": task.step_minutes,
        "action_mode": rules.action_mode,
        "guard": rules.guard,
        "seed": driver.seed,
        "readings": task.readings,
        "run": " to ".join(map(str, dates)) if dates else f"episodes of {task.days} day(s)",
    }


class Measured(NamedTuple):
    """A period of the day as the controller knows it.

    Attributes:
        now: Its series. With late readings, these are estimates until the next step.
        state: The hub's state at its start, with no level under its store's floor.
        estimates: What the policy was shown of the late series.
        derated: The shares of their ratings that derated devices had.
        under_floors: The MWh by which measured levels were lower than those in `state`.
    """

    period: NonNegativeInt
    now: dict[str, float]
    state: dict[str, float]
    estimates: dict[str, float] = _NONE
    derated: dict[str, float] = _NONE
    under_floors: dict[str, float] = _NONE


class Request(NamedTuple):
    """What the policy asked for in a period, with all that is needed to dispatch it again.

    Attributes:
        asked: The set point of each control: MW, or 1 for on and 0 for off.
        forecast: The forecast of each late series for that period.
    """

    date: dt.date | None
    day: NonNegativeInt
    measured: Measured
    asked: dict[str, float]
    forecast: dict[str, float]


class NewForecast(NamedTuple):
    """A day's forecast, with its date and its number in the episode where those are given."""

    values: Day
    date: dt.date | None
    day: NonNegativeInt | None


class Carried(NamedTuple):
    """The parts of `Memory` that a step changes, as they were before it."""

    period: NonNegativeInt
    expected: dict[str, float]
    peaks: dict[str, float]
    billed: dict[str, float]
    misses: dict[str, tuple[float, int]]
    unsettled: Request | None = None


class Memory(BaseModel):
    """A controller's state. The policy's own is rebuilt by showing it `today` again.

    Attributes:
        setup: The settings that the controller was created with.
        episode, day, period: The position of the next step.
        pending: A forecast that may revise today's or begin a new day. The next step decides which.
        later: Rolling forecasts by date, with None in the periods that they do not cover.
        expected: The levels, switches and inputs that the last step leads to.
        peaks: The peaks so far, where they are known.
        billed: For each of those, the day number on which its billing period opened.
        before: For each period of `today`, the state before its step, so that it can be undone.
        misses: For each series, its last reading less the forecast, and the steps bridged since.
        past: The days before today that have been measured.
        derated: The share of its rating that each device has, if less than all.
        tomorrow_from: The period of today in which tomorrow's forecast last changed.
        unsettled: With late readings, the last step's request, which waits for its readings.
    """

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    format: int = formats.CONTROLLER_STATE.number
    kind: str = KIND
    setup: dict[str, Any] = {}
    forecast: Day | None = None
    date: dt.date | None = None
    episode: int = -1
    day: NonNegativeInt = 0
    period: NonNegativeInt = 0
    pending: NewForecast | None = None
    later: dict[dt.date, dict[str, list[float | None]]] | None = None
    today: list[Measured] = []
    expected: dict[str, float] = {}
    peaks: dict[str, float] = {}
    misses: dict[str, tuple[float, int]] = {}
    derated: dict[str, float] = {}
    billed: dict[str, float] = {}
    before: dict[int, Carried] = {}
    past: list[MeasuredDay] = []
    tomorrow_from: NonNegativeInt = 0
    unsettled: Request | None = None

    def carried(self) -> Carried:
        """A snapshot of the parts that a step changes."""
        return Carried(*(getattr(self, name) for name in Carried._fields))

    def rewound(self, period: int) -> "Memory":
        """A copy in which today's steps for `period` and later are undone."""
        undone = [step for step in self.today if step.period >= period]
        if not undone:
            return self
        first = undone[0]
        # A state of format 1 has no `before`, but each step's peaks at its start are known.
        peaks = {peak: first.state[peak] for peak in self.peaks}
        carried = self.before.get(first.period, Carried(0, {}, peaks, self.billed, self.misses))
        kept = {
            "today": [step for step in self.today if step.period < period],
            "before": {t: found for t, found in self.before.items() if t < period},
        }
        return self.model_copy(update=carried._asdict() | kept)

    def follows(self, periods: int, period: int, date: dt.date | None) -> bool:
        """Whether `period`, of today or of a new day's `date`, directly follows the last step."""
        days = (date - self.date).days if date and self.date else int(self.period == periods)
        return days * periods + period == self.period and (days == 0 or period == 0)

    @classmethod
    def read(cls, state: Any, setup: dict[str, Any]) -> "Memory":
        """The memory in a saved `state`, if that is of a controller with this `setup`."""
        if not isinstance(state, dict) or state.get("kind") != KIND:
            raise InputError("This is not the saved state of a controller.")
        formats.CONTROLLER_STATE.check(state.get("format"))
        try:
            memory = cls.model_validate(state)
        except ValidationError as error:
            keys, cause = first_problem(error)
            raise InputError(f"The saved state is damaged at {'.'.join(keys)}: {cause}.") from None
        # Format 1 knew only present readings.
        saved_setup = {"readings": "present"} | memory.setup
        for name, value in setup.items():
            if (saved := saved_setup.get(name)) != value:
                raise InputError(
                    f"The state was saved by a controller with another {name}: {saved}, not "
                    f"{value}. Make this one as that was, or start afresh from measurements."
                )
        return memory
