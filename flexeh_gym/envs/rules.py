"""The settings that all forms of the environment share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, flag, whole
from flexeh_gym.envs.lanes import SETUP
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.fields import ACTION_MODES, INFO
from flexeh_gym.physics.records import FIELDS, pack_plant
from flexeh_gym.tasks.task import Task

_FLAGS = ("guard", "shaping", "observe_envelope", "nominal_envelope")
OBSERVATIONS = ("full", "compact")
OBSERVED = ("observe_envelope", "observe_forecast", "observe_hub", "observe_outages", "observation")
# Reward shaping values a stored MWh at about the cost it displaces. The value fades out over the
# last hours of an episode.
_BATTERY_VALUE, _TAPER_HOURS = 0.7, 3.0


@dataclass(frozen=True)
class Rules:
    """How actions are read, and what is observed and rewarded."""

    action_mode: str = "storage"
    guard: bool = False
    shaping: bool = False
    observe_envelope: bool = True
    nominal_envelope: bool = False
    observe_forecast: int = 0
    observe_hub: bool = False
    observe_outages: bool = False
    observation: str = "full"

    def __post_init__(self) -> None:
        choice("action_mode", self.action_mode, ACTION_MODES)
        periods = whole("observe_forecast, a number of periods,", self.observe_forecast)
        object.__setattr__(self, "observe_forecast", periods)
        for name in (*_FLAGS, "observe_hub", "observe_outages"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        if choice("observation", self.observation, OBSERVATIONS) == "compact":
            if self.observe_forecast or self.observe_hub:
                raise InputError(
                    "observe_forecast and observe_hub add fields to the full observation, so they "
                    'cannot be used with observation="compact".'
                )
            object.__setattr__(self, "observe_envelope", False)
            object.__setattr__(self, "observe_outages", True)

    @property
    def observed(self) -> dict[str, Any]:
        """The settings that choose the observation's fields."""
        return {name: getattr(self, name) for name in OBSERVED}

    @property
    def needs_envelope(self) -> bool:
        """Whether the day-ahead problem has to be solved at all."""
        return self.observe_envelope or self.action_mode == "quantile"


def reward_scale(task: Task) -> float:
    """Reward per unit of money: 0.001 for the paper's hub, and inversely proportional to size."""
    paper, size = Hub(), task.hub.base_power_mw * task.price_scale
    return 1e-3 * ((paper.base_power_mw * paper.base_price) / size)


def shaping_worths(task: Any) -> list[tuple[float, float]]:
    """For each store: the shaping value of a MWh, and the level above which that value applies."""
    hub = task.hub
    usual = {"power": _BATTERY_VALUE * task.unit_price, "heat": hub.boiler.cost_per_mwh}
    worths = []
    for part in hub.parts:
        if stock := part.stock:
            carrier = next(iter(part.variable(next(iter(stock.inflow))).flows))
            if part.name in hub.demands:
                # The energy in a flexible load or a building cannot be drawn on at will.
                worths.append((0.0, 0.0))
            elif stock.final_price and stock.final_mwh:
                # Up to the final level, stored energy is worth the final price until the very end.
                worths.append((stock.final_price, stock.final_mwh))
            else:
                worths.append((usual.get(carrier, 0.0), 0.0))
    return worths


def actual_table(task: Task, further: Iterable[np.ndarray] = ()) -> np.ndarray:
    """`task.table`, followed by the export price, the COP and the additional series `further`."""
    price = task.series["price"]
    cop = task.series.get("cop", np.full_like(price, task.hub.heat_pump.cop))
    return np.ascontiguousarray(
        np.dstack([task.table, task.series.get("export_price", price), cop, *further])
    )


def pack_setup(task: Task, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `SETUP` record, and the CHP's edges."""
    hub, setup = task.hub, np.zeros(1, SETUP)
    setup["plant"], edges = pack_plant(task.fields, task.shortage_price, task.step_hours)
    if task.noise:
        setup["noise"] = task.noise.packed(task.step_minutes)
    setup["per_mw"], setup["per_price"] = 1 / hub.base_power_mw, 1 / task.price_scale
    for name, store in ("per_battery", hub.battery), ("per_thermal", hub.thermal):
        setup[name] = 1 / store.capacity_mwh if store.capacity_mwh else 0.0
    setup["reward_scale"], setup["baseline_price"] = reward_scale(task), task.unit_price
    for name, worth in zip(("battery", "thermal"), shaping_worths(task), strict=False):
        setup[f"{name}_value"], setup[f"{name}_kept"] = worth
    holds = (field.scale for field in task.fields.states if field.name == "chp_hold")
    setup["per_cop"], setup["per_hold"] = 1 / hub.heat_pump.cop, task.step_hours / next(holds, 1.0)
    reported = [FIELDS.index(name) for name in task.fields.info if name in INFO]
    setup["reported"][0, : len(reported)] = reported
    setup["switches"], setup["own_export_price"] = hub.switches, "export_price" in task.series
    setup["taper_periods"] = _TAPER_HOURS / task.step_hours
    setup["mode"] = list(ACTION_MODES).index(rules.action_mode)
    setup["periods"], setup["length"] = task.periods, task.steps.stop
    setup["actions"] = len(task.fields.actions(rules.action_mode))
    setup["dated"] = task.dates is not None
    setup["observe_envelope"] = rules.observe_envelope
    setup["nominal_envelope"] = rules.nominal_envelope
    return setup, edges


def as_actions(actions: Any, shape: tuple[int, ...], action_mode: str, task: Task) -> np.ndarray:
    """Check that `actions` is an array of real numbers with this `shape`, and return it."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"An action must be an array of numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"An action must hold real numbers, not {actions!r}.")
    if array.shape != shape:
        raise InputError(
            f"The action has shape {array.shape}, but action_mode {action_mode!r} needs {shape}: "
            f"{', '.join(task.fields.actions(action_mode))}."
        )
    return array


def reset_options(options: Any, known: tuple[str, ...]) -> Mapping[str, Any]:
    """The `options` of a reset, checked for keys that would be ignored."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict with keys from {known}, not {options!r}.")
    for key in options:
        choice("reset option", key, known)
    return options
