"""The settings that all forms of the environment share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, flag
from flexeh_gym.envs.lanes import SETUP
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.physics.records import pack_plant
from flexeh_gym.tasks.task import Task

# In the order of the kernel's mode numbers.
ACTION_FIELDS = {
    "storage": ("battery", "thermal"),
    "quantile": ("power_quantile", "heat_quantile"),
    "full": ("battery", "thermal", "chp_power", "chp_heat", "boiler_heat"),
}
# Shaping values a stored MWh at about what it displaces, and lets that fade before the end.
_BATTERY_VALUE, _TAPER_HOURS = 0.7, 3.0


@dataclass(frozen=True)
class Rules:
    """How actions are read, and what is observed and rewarded."""

    action_mode: str = "storage"
    guard: bool = False
    shaping: bool = False
    observe_envelope: bool = True

    def __post_init__(self) -> None:
        choice("action_mode", self.action_mode, ACTION_FIELDS)
        for name in ("guard", "shaping", "observe_envelope"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))

    @property
    def action_size(self) -> int:
        """Numbers in one action."""
        return len(ACTION_FIELDS[self.action_mode])

    @property
    def needs_envelope(self) -> bool:
        """Whether the day-ahead problem has to be solved at all."""
        return self.observe_envelope or self.action_mode == "quantile"


def reward_scale(hub: Hub) -> float:
    """Reward per dollar: 0.001 for the paper's hub, and in inverse proportion to a hub's size."""
    paper = Hub()
    return 1e-3 * ((paper.base_power_mw * paper.base_price) / (hub.base_power_mw * hub.base_price))


def pack_setup(task: Task, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `SETUP` record, and the CHP's edges."""
    hub, setup = task.hub, np.zeros(1, SETUP)
    setup["plant"], edges = pack_plant(hub, task.shortage_price, task.step_hours)
    if task.noise:
        setup["noise"] = task.noise.packed(task.step_minutes)
    setup["per_mw"], setup["per_price"] = 1 / hub.base_power_mw, 1 / hub.base_price
    for name, store in ("per_battery", hub.battery), ("per_thermal", hub.thermal):
        setup[name] = 1 / store.capacity_mwh if store.capacity_mwh else 0.0
    setup["reward_scale"], setup["baseline_price"] = reward_scale(hub), hub.base_price
    setup["battery_value"] = _BATTERY_VALUE * hub.base_price
    setup["thermal_value"] = hub.boiler.cost_per_mwh
    setup["taper_periods"] = _TAPER_HOURS / task.step_hours
    setup["mode"] = list(ACTION_FIELDS).index(rules.action_mode)
    setup["periods"], setup["length"] = task.periods, task.periods * task.days
    setup["dated"] = task.dates is not None
    for name in ("guard", "shaping", "observe_envelope"):
        setup[name] = getattr(rules, name)
    return setup, edges


def as_actions(actions: Any, shape: tuple[int, ...], action_mode: str) -> np.ndarray:
    """`actions` as an array of real numbers, if it has the right shape."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"An action must be an array of numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"An action must hold real numbers, not {actions!r}.")
    if array.shape != shape:
        raise InputError(
            f"The action has shape {array.shape}, but action_mode {action_mode!r} needs {shape}: "
            f"{', '.join(ACTION_FIELDS[action_mode])}."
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
