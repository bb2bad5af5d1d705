"""All that a policy is told: the site, the training days, and each day's forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.checks import choice
from flexeh_gym.envs.observation import ObservationLayout, observation_layout
from flexeh_gym.hub import ChpState, Hub, Store
from flexeh_gym.planning.envelope import Envelope, schedule
from flexeh_gym.releases import explain
from flexeh_gym.tasks.noise import SAMPLED_DAYS
from flexeh_gym.tasks.series import Conditions, Forecast
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.task import Task

__all__ = ["DayAhead", "Site", "TrainingDays"]


def _share(store: Store, power: ArrayLike) -> np.ndarray:
    return power / np.where(np.greater(power, 0), store.charge_mw or 1, store.discharge_mw or 1)


def _position(value: ArrayLike, low: float, high: float) -> np.ndarray:
    return 2 * np.subtract(value, low) / ((high - low) or 1.0) - 1


@dataclass(frozen=True)
class Site:
    """What never changes: the hub, the clock, and the form of observations and actions.

    Attributes:
        base: The built-in task that this one starts from.
        periods: Periods in a day.
        days: Days in an episode.
        grid_price: The task's typical price per MWh, from which `unit_price` follows.
    """

    hub: Hub
    base: str
    periods: int
    days: int
    shortage_price: float
    envelope_settings: EnvelopeSettings
    layout: ObservationLayout
    grid_price: float = 0.0

    @classmethod
    def of(cls, task: Task, observe_envelope: bool = True) -> "Site":
        """The site of a task."""
        layout = observation_layout(task.hub, observe_envelope)
        settings = task.periods, task.days, task.shortage_price, task.envelope
        return cls(task.hub, task.base, *settings, layout, task.unit_price)

    @property
    def unit_price(self) -> float:
        """A typical price per MWh, by which to scale money in any currency."""
        return self.hub.unit_price(self.shortage_price, self.grid_price)

    @property
    def step_hours(self) -> float:
        """Δt."""
        return 24 / self.periods

    def read(self, obs: ArrayLike) -> dict[str, np.ndarray]:
        """An observation's fields in h, MW, MWh and $/MWh, and the day's `period`."""
        fields = self.layout.read(obs)
        fields["period"] = np.rint(fields["time"] / self.step_hours).astype(int)
        return fields

    def action(self, *parts: ArrayLike, chp_on: ArrayLike = True) -> np.ndarray:
        """An action of any mode from its numbers, and the request to a CHP that can switch."""
        switch = [np.where(chp_on, 1.0, -1.0)] * self.hub.switches
        numbers = np.stack(np.broadcast_arrays(*parts, *switch), axis=-1)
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
            _position(chp_power_mw, *hub.chp.power_range_mw),
            _position(chp_heat_mw, *hub.chp.heat_range_mw),
            _position(boiler_mw, hub.boiler.min_mw, hub.boiler.max_mw),
            *([_position(heat_pump_mw, 0.0, pump)] if pump else []),
            chp_on=chp_on,
        )

    def action_of(self, info: Mapping[str, ArrayLike], action_mode: str) -> np.ndarray:
        """The `storage` or `full` action that asks for the flows in a step's `info`."""
        stores, on = (info["battery_power"], info["thermal_power"]), info.get("chp_on", True)
        if choice("action_mode", action_mode, ("storage", "full")) == "storage":
            return self.storage_action(*stores, on)
        generators = info["chp_power"], info["chp_heat"], info["boiler_heat"]
        return self.full_action(*stores, *generators, info.get("heat_pump_power", 0.0), on)


@dataclass(frozen=True, eq=False)
class DayAhead:
    """What is known at the start of a day.

    Attributes:
        levels_mwh: The battery's and the thermal store's level at midnight.
        day: The day's number in its episode, from 0.
        rng: Random numbers of this day's own, which follow the evaluation's seed.
        chp: The CHP's state at midnight. None stands for the hub's initial one.
    """

    site: Site
    forecast: Forecast
    levels_mwh: tuple[float, float]
    day: int = 0
    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    chp: ChpState | None = None

    @property
    def last(self) -> bool:
        """Whether the episode ends with this day, so that stored energy loses its value."""
        return self.day >= self.site.days - 1

    @cached_property
    def envelope(self) -> Envelope:
        """The solution of the day-ahead problem, solved on first use."""
        site = self.site
        return schedule(site.hub, self.forecast, site.envelope_settings, self.levels_mwh, self.chp)


class TrainingDays:
    """The days that a policy may learn from. No validation or test day is among them."""

    def __init__(self, task: Task) -> None:
        self.__task = task if task.days == 1 else replace(task, days=1)

    def correction_since(self, fingerprint: str) -> str | None:
        """What has been corrected, if an earlier version gave this task that `fingerprint`."""
        return explain(self.__task, fingerprint)

    @property
    def fingerprint(self) -> str:
        """A hash of the task with one-day episodes. It tells a trained policy if it is at home."""
        return self.__task.fingerprint

    def take(self, limit: int = 400) -> list[tuple[Forecast, Conditions]]:
        """Up to `limit` days, spread over the split: what was forecast, and what came."""
        task = self.__task
        count = task.count("train")
        indices = np.linspace(0, count - 1, min(limit, count)).round().astype(int)
        if task.dates is not None and count == SAMPLED_DAYS:
            # Here it is consecutive episodes that spread over the dates.
            indices = np.arange(limit)
        episodes = (task.episode("train", index) for index in indices)
        return [(episode.forecasts[0], episode.actual) for episode in episodes]
