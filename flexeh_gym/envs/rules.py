"""The settings that all forms of the environment share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.checks import choice, flag
from flexeh_gym.envs.lanes import SETUP
from flexeh_gym.envs.observation import hold_scale_hours
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.settings import is_plain
from flexeh_gym.physics.records import FIELDS, info_names, pack_plant
from flexeh_gym.tasks.task import Task

# In the order of the kernel's mode numbers.
ACTION_FIELDS = {
    "storage": ("battery", "thermal"),
    "quantile": ("power_quantile", "heat_quantile"),
    "full": ("battery", "thermal", "chp_power", "chp_heat", "boiler_heat"),
}
_FLAGS = ("guard", "shaping", "observe_envelope", "nominal_envelope")
# Shaping values a stored MWh at about what it displaces, and lets that fade before the end.
_BATTERY_VALUE, _TAPER_HOURS = 0.7, 3.0


@dataclass(frozen=True)
class Rules:
    """How actions are read, and what is observed and rewarded."""

    action_mode: str = "storage"
    guard: bool = False
    shaping: bool = False
    observe_envelope: bool = True
    nominal_envelope: bool = False

    def __post_init__(self) -> None:
        choice("action_mode", self.action_mode, ACTION_FIELDS)
        for name in _FLAGS:
            object.__setattr__(self, name, flag(name, getattr(self, name)))

    @property
    def needs_envelope(self) -> bool:
        """Whether the day-ahead problem has to be solved at all."""
        return self.observe_envelope or self.action_mode == "quantile"


def action_fields(hub: Hub, action_mode: str) -> tuple[str, ...]:
    """The numbers of one action. Devices that the paper lacks come last, where the hub has them."""
    pumps = action_mode == "full" and hub.heat_pump.power_mw > 0
    return ACTION_FIELDS[action_mode] + ("heat_pump_power",) * pumps + ("chp_on",) * hub.switches


def reward_scale(hub: Hub) -> float:
    """Reward per dollar: 0.001 for the paper's hub, and in inverse proportion to a hub's size."""
    paper = Hub()
    return 1e-3 * ((paper.base_power_mw * paper.base_price) / (hub.base_power_mw * hub.base_price))


def actual_table(task: Task) -> np.ndarray:
    """`task.table`, followed by the export price and the COP if the hub has a use for them."""
    if is_plain(task.hub):
        return np.array(task.table, order="C")
    price = task.series["price"]
    cop = task.series.get("cop", np.full_like(price, task.hub.heat_pump.cop))
    return np.ascontiguousarray(
        np.dstack([task.table, task.series.get("export_price", price), cop])
    )


def pack_setup(task: Task, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `SETUP` record, and the CHP's edges."""
    hub, setup = task.hub, np.zeros(1, SETUP)
    setup["plant"], edges = pack_plant(hub, task.shortage_price, task.step_hours)
    if task.noise:
        setup["noise"] = task.noise.packed(task.step_minutes)
    setup["per_mw"], setup["per_price"] = 1 / hub.base_power_mw, 1 / hub.base_price
    for name, store in ("per_battery", hub.battery), ("per_thermal", hub.thermal):
        setup[name] = 1 / store.capacity_mwh if store.capacity_mwh else 0.0
    setup["reward_scale"], setup["baseline_price"] = reward_scale(hub), task.unit_price
    values = {"battery": _BATTERY_VALUE * task.unit_price, "thermal": hub.boiler.cost_per_mwh}
    for (name, value), store in zip(values.items(), hub.stores, strict=True):
        # Up to its final level, a store's energy is worth the final price to the very end.
        setup[f"{name}_kept"] = kept = store.final_mwh if store.final_price else 0.0
        setup[f"{name}_value"] = store.final_price if kept else value
    setup["per_cop"], setup["per_hold"] = (
        1 / hub.heat_pump.cop,
        task.step_hours / hold_scale_hours(hub),
    )
    reported = [FIELDS.index(name) for name in info_names(hub)]
    setup["reported"][0, : len(reported)] = reported
    setup["switches"], setup["own_export_price"] = hub.switches, "export_price" in task.series
    setup["taper_periods"] = _TAPER_HOURS / task.step_hours
    setup["mode"] = list(ACTION_FIELDS).index(rules.action_mode)
    setup["periods"], setup["length"] = task.periods, task.periods * task.days
    setup["dated"] = task.dates is not None
    for name in _FLAGS:
        setup[name] = getattr(rules, name)
    return setup, edges


def as_actions(actions: Any, shape: tuple[int, ...], action_mode: str, hub: Hub) -> np.ndarray:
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
            f"{', '.join(action_fields(hub, action_mode))}."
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
