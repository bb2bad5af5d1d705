"""The information that a policy receives: the site, training days and each day's forecast."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice
from flexeh_gym.envs.observation import ObservationLayout
from flexeh_gym.envs.spaces import observation_layout
from flexeh_gym.envs.vector import Branch
from flexeh_gym.errors import InputError
from flexeh_gym.hub import ChpState, Hub, HubState, Store
from flexeh_gym.hub.layout import Layout, action_position
from flexeh_gym.planning.envelope import Envelope, schedule
from flexeh_gym.policies.core.branching import Brancher
from flexeh_gym.policies.core.other_days import period_index
from flexeh_gym.releases.tasks import explain_fingerprint
from flexeh_gym.tasks.noise import SAMPLED_DAYS
from flexeh_gym.tasks.series import ACTUALS, Conditions, Forecast
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.span import Span
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["DayAhead", "Site", "TrainingDays"]


def _share(store: Store, power: ArrayLike) -> np.ndarray:
    return power / np.where(np.greater(power, 0), store.charge_mw or 1, store.discharge_mw or 1)


@dataclass(frozen=True)
class Site:
    """The fixed facts of a task: the hub, the periods, and the observation and action layouts.

    Attributes:
        base: The built-in task that this one starts from.
        periods: Periods in a day.
        days: Days in an episode.
        grid_price: The task's typical price per MWh, from which `unit_price` follows.
        series: The names of a general hub's additional series, such as `cold_load`.
        load_mw: The highest load or renewable output of the training days.
        late_series: With late readings, the series whose observed values are estimates.
        outage_series: The series `NAME_available` that change only through random outages.
        guard: Whether the policy runs with the guard.
    """

    hub: Hub
    base: str
    periods: int
    days: int
    shortage_price: float
    envelope_settings: EnvelopeSettings
    layout: ObservationLayout
    grid_price: float = 0.0
    series: tuple[str, ...] = ()
    load_mw: float = 0.0
    late_series: tuple[str, ...] = ()
    outage_series: tuple[str, ...] = ()
    guard: bool = False

    @classmethod
    def of(
        cls, task: Task, observe_envelope: bool = True, *, guard: bool = False, **extras: Any
    ) -> "Site":
        """The site of a task. `extras` are the environment's other observation settings."""
        layout = observation_layout(task, observe_envelope, **extras)
        settings = task.periods, task.days, task.shortage_price, task.envelope
        scales = task.unit_price, task.fields.series, task.load_mw
        return cls(
            task.hub,
            task.base,
            *settings,
            layout,
            *scales,
            task.late_series,
            task.outage_series,
            guard,
        )

    @cached_property
    def fields(self) -> Layout:
        """The names of the hub's series, actions, states and `info`."""
        return Layout(self.hub, self.series, self.load_mw)

    @property
    def unit_price(self) -> float:
        """A typical price per MWh, by which to scale money in any currency."""
        return self.hub.unit_price(self.shortage_price, self.grid_price)

    @property
    def step_hours(self) -> float:
        """The length of a period in hours (Δt)."""
        return 24 / self.periods

    def read(self, obs: ArrayLike) -> dict[str, np.ndarray]:
        """An observation's fields in h, MW, MWh and $/MWh, and the day's `period`."""
        fields = self.layout.read(obs)
        if "time" not in fields:
            # A compact observation has the time of day as a point on a circle.
            angle = np.arctan2(fields["time_sin"], fields["time_cos"])
            periods = np.rint(angle / (2 * np.pi) * self.periods) % self.periods
        else:
            periods = np.rint(fields["time"] / self.step_hours)
        # Counting from the period makes 17:00 exactly 17, which float32 does not.
        fields["time"] = periods * 24 / self.periods
        fields["period"] = periods.astype(int)
        return fields

    def state(self, obs: ArrayLike) -> HubState:
        """The levels, switches, ramped inputs and peaks in one observation."""
        # A compact observation leaves out the parts that never change.
        values = {field.name: field.default for field in self.fields.states} | self.read(obs)
        state, hours = self.fields.state_of(values), self.step_hours
        return replace(state, hold_hours=tuple(round(x / hours) * hours for x in state.hold_hours))

    def set_points(
        self,
        storage_mw: ArrayLike | None = None,
        on: ArrayLike | None = None,
        inputs_mw: ArrayLike | None = None,
        allowances_mw: ArrayLike | None = None,
    ) -> np.ndarray:
        """The `storage` action that asks for these set points, on any hub.

        The last axes of the arguments follow `fields.levels`, `Hub.commitments`, `Hub.ramped` and
        `Hub.charged`, in that order. By default stores are idle, units and ramped inputs keep their
        initial state, and import ignores any demand charge.
        """
        return self.fields.action(storage_mw, on, inputs_mw, allowances_mw).astype(np.float32)

    def idle_actions(self, obs: np.ndarray) -> np.ndarray:
        """The `storage` action of business as usual, for each row of `obs`.

        Flexible loads draw full power from arrival, and buildings follow a thermostat. All else
        has the defaults of `set_points`.
        """
        actions = np.tile(self.set_points(), (len(obs), 1))
        if not self.hub.demands:
            return actions
        return self.fields.with_usual_demand(actions, self.read(obs), self.step_hours)

    def following_the_load(self, net_load_mw: ArrayLike, actions: np.ndarray) -> np.ndarray:
        """Ask for full discharge wherever `actions` have the battery meet the whole net load.

        Under late readings, the guard cuts that request down to the real load, and stores any
        surplus. So the battery follows the meter instead of the estimate. The `storage` actions are
        returned unchanged with present readings, without the guard, or if the hub can export.
        """
        if not (self.late_series and self.guard) or self.hub.grid.export_mw:
            return actions
        battery = self.fields.set_points(actions)["battery"]
        meets_load = np.add(net_load_mw, battery) < 1e-4 * self.fields.unit_mw
        followed = np.array(actions)
        followed[..., 0] = np.where(meets_load, -1.0, actions[..., 0])
        return followed

    def action(self, *parts: ArrayLike, chp_on: ArrayLike = True) -> np.ndarray:
        """Assemble an action of any mode from its entries, and the on/off request to the CHP.

        A general hub's other devices get the defaults of `set_points` if no entries are given.
        """
        switch: list[Any] = [np.where(chp_on, 1.0, -1.0)] if self.hub.switches else []
        ordered = [*parts, *switch]
        if len(self.fields.controls) > 2 + len(switch):
            ordered = [*parts[:2], *switch, *parts[2:], *self.fields.action()[len(ordered) :]]
        numbers = np.stack(np.broadcast_arrays(*ordered), axis=-1)
        return np.clip(numbers, -1, 1).astype(np.float32)

    def storage_action(
        self, battery_mw: ArrayLike, thermal_mw: ArrayLike, chp_on: ArrayLike = True
    ) -> np.ndarray:
        """The `storage` action that asks for these charging powers."""
        shares = _share(self.hub.battery, battery_mw), _share(self.hub.thermal, thermal_mw)
        return self.action(*shares, chp_on=chp_on)

    def full_action(
        self,
        battery_mw: ArrayLike,
        thermal_mw: ArrayLike,
        chp_power_mw: ArrayLike,
        chp_heat_mw: ArrayLike,
        boiler_mw: ArrayLike,
        heat_pump_mw: ArrayLike = 0.0,
        chp_on: ArrayLike = True,
    ) -> np.ndarray:
        """The `full` action that asks for these powers."""
        hub, pump = self.hub, self.hub.heat_pump.power_mw
        return self.action(
            _share(hub.battery, battery_mw),
            _share(hub.thermal, thermal_mw),
            action_position(chp_power_mw, *hub.chp.power_range_mw),
            action_position(chp_heat_mw, *hub.chp.heat_range_mw),
            action_position(boiler_mw, hub.boiler.min_mw, hub.boiler.max_mw),
            *([action_position(heat_pump_mw, 0.0, pump)] if pump else []),
            chp_on=chp_on,
        )

    def action_of(self, info: Mapping[str, ArrayLike], action_mode: str) -> np.ndarray:
        """The `storage` or `full` action that asks for the flows in a step's `info`."""
        stores, on = (info["battery_power"], info["thermal_power"]), info.get("chp_on", True)
        if choice("action_mode", action_mode, ("storage", "full")) == "storage":
            return self.fields.action_of(info).astype(np.float32)
        generators = info["chp_power"], info["chp_heat"], info["boiler_heat"]
        return self.full_action(*stores, *generators, info.get("heat_pump_power", 0.0), on)


@dataclass(frozen=True, eq=False)
class DayAhead:
    """What is known at the start of a day.

    Attributes:
        levels_mwh: Each store's level at midnight, the battery's and the thermal store's first.
        day: The day's number in its episode, from 0.
        rng: A random generator for this day, derived from the evaluation's seed.
        chp: The CHP's state at midnight. None stands for the hub's initial one.
        state: The whole state at midnight. None stands for the hub's initial state with
            `levels_mwh` and `chp` put in.
        date: The day's date, where days have dates.
        cut_short: The number of periods at the day's end that are not played. In summer time, a run
            ends at local midnight, an hour before its last day in standard time does.
    """

    site: Site
    forecast: Forecast
    levels_mwh: tuple[float, ...]
    day: int = 0
    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    chp: ChpState | None = None
    state: HubState | None = None
    date: datetime.date | None = None
    cut_short: int = 0
    _earlier: "Callable[[], pd.DataFrame] | None" = field(default=None, kw_only=True, repr=False)
    _brancher: Brancher | None = field(default=None, kw_only=True, repr=False)

    def branch(self, num_envs: int = 1, seed: int | None = None) -> tuple[Branch, np.ndarray]:
        """A vector environment that starts from the episode's present state, and its observations.

        It has the policy's own action mode, guard and observation. Its futures are sampled as in
        `EnergyHubEnv.branch`. By default its seed is drawn from `rng`.
        """
        if self._brancher is None:
            raise InputError("This day belongs to no running episode, so it has no branch.")
        model = self._brancher(num_envs)
        return model, model.reset(seed=int(self.rng.integers(2**63)) if seed is None else seed)[0]

    @cached_property
    def history(self) -> "pd.DataFrame":
        """The actual series of the earlier days that the policy may know, one row a period.

        In episodes, a training day is shown training days only, and a validation day no test day,
        so the index has gaps. `simulate` and the `Controller` show every earlier day. Where days
        have no dates, it holds the earlier days of the episode. It is indexed like `times`.
        """
        if self._earlier is not None:
            return self._earlier()
        import pandas as pd

        return pd.DataFrame(
            index=self.times[:0], columns=[*ACTUALS, *self.site.series], dtype=float
        )

    @property
    def times(self) -> "pd.Index":
        """The start of each of the day's periods, in the task's standard time, without a zone.

        Where days have no dates, it is the time since the episode began.
        """
        day = np.array([self.day]) if self.date is None else np.array([self.date], "M8[D]")
        return period_index(day, self.site.periods)

    @property
    def last(self) -> bool:
        """Whether the episode ends with this day, so that stored energy loses its value."""
        return self.day >= self.site.days - 1

    @cached_property
    def envelope(self) -> Envelope:
        """The solution of the day-ahead problem, solved on first use."""
        site, start = self.site, (self.levels_mwh, self.chp)
        settings = site.hub, self.forecast, site.envelope_settings
        return schedule(*settings, *start, state=self.state, load_mw=site.load_mw)


class TrainingDays:
    """The days that a policy may learn from. No validation or test day is among them.

    Attributes:
        dates_taken: The dates of the days that have been handed out so far.
    """

    def __init__(self, task: Task) -> None:
        task = task.daily if isinstance(task, Span) else task
        self.dates_taken: set[datetime.date] = set()
        self.__task = task if task.days == 1 else replace(task, days=1)

    def correction_since(self, fingerprint: str) -> str | None:
        """Describe what has been corrected since a release gave this task `fingerprint`, if any."""
        return explain_fingerprint(self.__task, fingerprint)

    @property
    def fingerprint(self) -> str:
        """The fingerprint of the task with one-day episodes, by which a policy recognises it."""
        return self.__task.fingerprint

    @property
    def usual_sizes(self) -> dict[str, float]:
        """A typical magnitude of each series, which scales with the hub's size and currency."""
        return dict(self.__task.usual_sizes)

    def _indices(self, limit: int) -> np.ndarray:
        task = self.__task
        count = task.count("train")
        indices = np.linspace(0, count - 1, min(limit, count)).round().astype(int)
        if task.dates is not None and count == SAMPLED_DAYS:
            # With sampled days, consecutive episodes already spread over the dates.
            indices = np.arange(limit)
        return indices

    def dates(self, limit: int = 400) -> list[datetime.date]:
        """The date of each day that `take` returns. Empty if days have no dates."""
        task, indices = self.__task, self._indices(limit)
        if task.dates is None or not len(indices):
            return []
        return task.dates[task.locate("train", indices)[0]].tolist()

    def take(self, limit: int = 400) -> list[tuple[Forecast, Conditions]]:
        """Up to `limit` training days, evenly spread, as pairs of forecast and actual."""
        self.dates_taken.update(self.dates(limit))
        episodes = (self.__task.episode("train", index) for index in self._indices(limit))
        return [(episode.forecasts[0], episode.actual) for episode in episodes]
