"""`Layout`: every series, action, state and field of `info` of a hub, by name and in order.

The environment, the frames, the plots, the report and the controller all follow it.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.errors import InputError
from flexeh_gym.hub.assembly import Hub, without_cached
from flexeh_gym.hub.commitment import ChpState
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.flows import FLOWS, further_flows, has
from flexeh_gym.hub.quantities import (
    ACTION_ROLES,
    STATE_ROLES,
    Field,
    further_series,
    rated,
    rated_actions,
    state_fields,
)
from flexeh_gym.hub.state import HubState
from flexeh_gym.hub.useful import useful_flows
from flexeh_gym.hub.validation import BUILT_IN, LIMITS

# What every hub reports about a period, in this order, and the setting that a field needs.
INFO = {
    **dict.fromkeys(("cost", "price", "renewable", "power_load", "heat_load")),
    "export_price": "grid.export_mw",
    "cop": "heat_pump.power_mw",
    **{flow.name: flow.needs for flow in FLOWS},
    "chp_on": "switches",
    **dict.fromkeys(("battery_level", "thermal_level", "battery_request", "thermal_request")),
    "chp_request": "switches",
    "correction": None,
}
# In the order of the kernel's mode numbers.
ACTION_MODES = {
    "storage": ("battery", "thermal"),
    "quantile": ("power_quantile", "heat_quantile"),
    "full": ("battery", "thermal", "chp_power", "chp_heat", "boiler_heat"),
}
MOST_ACTIONS = 3 + LIMITS["stores"] + 2 * LIMITS["converters"] + LIMITS["carriers"]
MOST_ACTIONS += LIMITS["flexible loads"] + LIMITS["buildings"]
# A rating over _ABSURD times the useful flow means "no limit". Its action spans _ROOM times that
# flow instead.
_ABSURD, _ROOM = 1000, 4
# Other fields of the observation, of `Conditions`, of frames and of an environment's state.
_RESERVED = (
    *("wind", "solar", "time", "progress", "period", "spilled", "co2_t", "more", "of", "zero"),
    *("now", "row", "slot", "step", "key", "stream", "hold", "latent", "episode_index"),
    *("outage_seed", "outages", "last_errors"),
)


def _flow_of(action: Field) -> str:
    """The field of `info` that shows an action's outcome."""
    return f"{action.owner}_{'import' if action.role == 'allowance' else action.role}"


def action_position(value: ArrayLike, low: Any, high: Any) -> np.ndarray:
    """Map a value from [`low`, `high`] to an action in [-1, 1]."""
    return 2 * np.subtract(value, low) / np.where(np.greater(high, low), high - low, 1.0) - 1


@dataclass(frozen=True)
class Layout:
    """The names, order and ranges of a hub's series, actions, states and `info` fields.

    `series` names the task's series beyond the standard ones (see `further_series`). `load_mw` is
    the highest load or renewable output in the data that training may use, or 0 if unknown.
    """

    hub: Hub
    series: tuple[str, ...] = ()
    load_mw: float = 0.0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(without_cached(self, state))

    @property
    def unit_mw(self) -> float:
        """The unit of power in solvers and tolerances."""
        return self.hub.unit_for(self.load_mw)

    @property
    def out_of_scale(self) -> bool:
        """Whether `Hub.unit_power_mw` is more than a factor of 100 away from `unit_mw`.

        Observed envelopes and trained agents depend on the former, so it is kept unless this holds.
        """
        return not 0.01 <= self.hub.unit_power_mw / self.unit_mw <= 100

    @cached_property
    def general(self) -> bool:
        """Whether this is a general hub: with further devices, series, demand charges or CO₂."""
        return self.hub.general or bool(self.series)

    @cached_property
    def emits(self) -> bool:
        """Whether any import has a CO₂ intensity."""
        intensities = [link.series(name)[2] for name, link in self.hub.all_connections.items()]
        return any(co2.default or co2.name in self.series for co2 in intensities)

    @cached_property
    def billing(self) -> tuple[str, ...]:
        """The names of the series that the calendar provides for the demand charges."""
        return tuple(name for peak in self.hub.peaks for name in billing_series(peak))

    @cached_property
    def optional_series(self) -> tuple[str, ...]:
        """Which of the series `export_price` and `cop` this hub uses."""
        return tuple(name for name in ("export_price", "cop") if has(self.hub, INFO[name]))

    def with_defaults(self, series: Mapping[str, Any]) -> dict[str, Any]:
        """`series`, with the default export price and COP where those are not given."""
        return {"export_price": series["price"], "cop": self.hub.heat_pump.cop, **series}

    def pack(self, series: Mapping[str, Any], names: Iterable[str]) -> np.ndarray:
        """Stack the series in `names` along a new last axis, with defaults for missing ones.

        They broadcast against each other. Where `renewable` is given, as in an observation, wind
        is the part of it that is not solar.
        """
        found = self.with_defaults(series)
        if "renewable" in found:
            found["wind"] = found["renewable"] - found["solar"]
        found["renewable"] = found["wind"] + found["solar"]
        return np.stack(np.broadcast_arrays(*(found[name] for name in names)), axis=-1)

    @cached_property
    def controls(self) -> Mapping[str, Field]:
        """The components of a `storage` action by name, in order.

        A range ends at the device's rating. If that is absurdly large, a float32 action could not
        ask for a useful value, so the range ends well above the most that the hub can use.
        """
        controls = {}
        for field in rated_actions(self.hub):
            if field.role in ("input", "allowance"):
                size = max(self._useful_flows[_flow_of(field)], self.unit_mw)
                high = _ROOM * size if field.high > _ABSURD * size else field.high
                field = field._replace(high=high, default=min(field.default, high))
            controls[field.name] = field
        return controls

    @cached_property
    def _useful_flows(self) -> dict[str, float]:
        usual = 0.0, self.unit_mw
        loads = dict.fromkeys(self.hub.carriers, usual)
        return useful_flows(self.hub.parts, loads, {("renewable_used", "high"): usual}, 1)

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The MW that -1 and 1 stand for in the action of each ramped input and each allowance."""
        spanned = (f for f in self.controls.values() if f.role in ("input", "allowance"))
        return {field.name: (field.low, field.high) for field in spanned}

    @cached_property
    def binary(self) -> tuple[str, ...]:
        """The actions that are yes-or-no choices. Each sets the state of the same name."""
        return tuple(name for name, field in self.controls.items() if field.role == "on")

    @property
    def mixed_integer(self) -> bool:
        """Whether some action is a yes-or-no choice, so that an optimum needs a search."""
        return bool(self.binary)

    def actions(self, action_mode: str = "storage") -> tuple[str, ...]:
        """The name of each component of an action in this mode."""
        first = ACTION_MODES[action_mode]
        if action_mode == "full" and self.hub.heat_pump.power_mw:
            first += ("heat_pump_power",)
        return (*first, *list(self.controls)[len(ACTION_MODES["storage"]) :])

    @cached_property
    def _action_table(self) -> dict[str, np.ndarray]:
        """Each attribute of `controls` as an array."""
        columns = zip(*self.controls.values(), strict=True)
        return dict(zip(Field._fields, map(np.array, columns), strict=True))

    def action_for(self, set_points: np.ndarray) -> np.ndarray:
        """The `storage` action that asks for `set_points`, in the order of `controls`."""
        table = self._action_table
        low, high = table["low"], table["high"]
        rating = np.where(set_points > 0, high, -low)
        shares = set_points / np.where(rating > 0, rating, 1.0)
        action = np.where(table["affine"], action_position(set_points, low, high), shares)
        action = np.where(table["role"] == "on", np.where(set_points > 0, 1.0, -1.0), action)
        return np.clip(action, -1, 1)

    def action(
        self,
        storage_mw: ArrayLike | None = None,
        on: ArrayLike | None = None,
        inputs_mw: ArrayLike | None = None,
        allowances_mw: ArrayLike | None = None,
    ) -> np.ndarray:
        """The `storage` action, in float64, that asks for these set points.

        The last axes of the arguments follow `levels`, `Hub.commitments`, `Hub.ramped` and
        `Hub.charged`. By default stores are idle, units and ramped inputs are as at an episode's
        start, and allowances are at their maximum.
        """
        groups = zip(ACTION_ROLES, (storage_mw, on, inputs_mw, allowances_mw), strict=True)
        given = {role: values for role, values in groups if values is not None}
        shape = np.broadcast_shapes(*(np.shape(values)[:-1] for values in given.values()))
        set_points = np.tile(self._action_table["default"], (*shape, 1))
        for role, values in given.items():
            set_points[..., self._action_table["role"] == role] = values
        return self.action_for(set_points)

    def usual_mw(self, now: Mapping[str, Any], hours: float) -> dict[str, np.ndarray]:
        """The power of each flexible load and building under business as usual.

        `now` holds an observation's fields, and `hours` is the length of the period.
        """
        return {name: each.usual_mw(name, now, hours) for name, each in self.hub.demands.items()}

    def with_usual_demand(
        self, action: np.ndarray, now: Mapping[str, Any], hours: float
    ) -> np.ndarray:
        """A copy of `storage` actions, in which flexible loads and buildings run as usual."""
        changed = np.array(action)
        for name, power in self.usual_mw(now, hours).items():
            field = self.controls[name]
            place = list(self.controls).index(name)
            changed[..., place] = action_position(power, field.low, field.high)
        return changed

    def set_points(self, action: np.ndarray) -> dict[str, np.ndarray]:
        """What a `storage` action asks for, by name: MW, or 1 for on and 0 for off."""
        asked = {}
        for field, number in zip(self.controls.values(), np.moveaxis(action, -1, 0), strict=True):
            if not field.affine:
                asked[field.name] = number * np.where(number > 0, field.high, -field.low)
            elif field.role == "on":
                asked[field.name] = np.where(number > 0, 1.0, 0.0)
            else:
                asked[field.name] = np.interp(number, (-1, 1), (field.low, field.high))
        return asked

    def action_of(
        self, info: Mapping[str, ArrayLike], asked: np.ndarray | None = None
    ) -> np.ndarray:
        """The `storage` action that asks for the flows in a step's `info`, or in a log.

        The flows do not reveal the allowances. These are copied from the action `asked` if it is
        given, and are otherwise set equal to the import.
        """
        flows = np.broadcast_arrays(*(info[_flow_of(field)] for field in self.controls.values()))
        action = self.action_for(np.stack(flows, axis=-1).astype(float))
        if asked is None:
            return action
        return np.where(self._action_table["role"] == "allowance", asked, action)

    @cached_property
    def states(self) -> tuple[Field, ...]:
        """The parts of the state, in the order of `HubState`."""
        return state_fields(self.hub, self.controls)

    @cached_property
    def levels(self) -> tuple[Field, ...]:
        """The level of each device that has a stock. The device's name is that of its action."""
        return tuple(field for field in self.states if field.role == "level")

    @cached_property
    def continuous(self) -> tuple[Field, ...]:
        """The parts of the state that can take any value in their range."""
        return tuple(field for field in self.states if field.role not in ("on", "hold"))

    def state_of(self, values: Mapping[str, Any]) -> HubState:
        """The state whose parts have these values, by the names in `states`."""
        parts: dict[str, Any] = {role: [] for role in STATE_ROLES}
        for field in self.states:
            value = float(values[field.name])
            parts[field.role].append(value > 0.5 if field.role == "on" else value)
        return HubState(*parts.values())

    def values_of(self, state: HubState) -> dict[str, float]:
        """A state's parts, by the names in `states`."""
        return dict(zip((field.name for field in self.states), state.values(), strict=True))

    def state_after(self, state: HubState, info: Mapping[str, Any], hours: float) -> HubState:
        """The state after a period of length `hours` that began in `state` and reported `info`."""
        holds = {}
        for k, (name, switch) in enumerate(self.hub.commitments.items()):
            before, on = state.unit(k), info[f"{name}_on"] > 0
            if on != before.on:
                # An outage stops a unit even within its minimum up time.
                before = ChpState(before.on)
            holds[f"{name}_hold"] = switch.after(before, on, hours).hold_hours
        return self.state_of({**info, **holds})

    @cached_property
    def discomforts(self) -> dict[str, tuple[str, ...]]:
        """Each building's field of kelvin hours, with the two fields in kelvin that it sums."""
        return {
            f"{part.name}_discomfort": tuple(penalty.name for penalty in part.stock.penalties)
            for part in self.hub.parts
            if part.stock and part.name in self.hub.buildings
        }

    @cached_property
    def info(self) -> tuple[str, ...]:
        """The keys of a step's `info`."""
        hub = self.hub
        names = [name for name, needs in INFO.items() if has(hub, needs)]
        names += self.series
        # A flow whose two directions are in two balances is reported once.
        names += [flow.name for flow in further_flows(hub) if flow.only >= 0]
        further = [part for part in hub.parts if part.name not in BUILT_IN]
        for part in further:
            can_fail = part.available is not None and part.available.name in self.series
            if part.switch or (can_fail and rated(part.variables[0].low)):
                names.append(f"{part.name}_on")
        names += [part.stock.level for part in further if part.stock]
        names += [each.name for part in hub.parts if part.stock for each in part.stock.penalties]
        names += self.discomforts
        names += hub.peaks
        if self.emits:
            names.append("co2_t")
        return tuple(names)

    def check_names(self) -> None:
        """Refuse devices, carriers and series whose fields would share a name."""
        hub = self.hub
        possible = Layout(hub, tuple(further_series(hub)))
        reported = [name for name in possible.info if name not in (*INFO, "co2_t")]
        repeated = Counter(possible.info).items()
        names = [*INFO, *_RESERVED, *reported, *self.billing, *(n for n, k in repeated if k > 1)]
        names += [f"{name}_hold" for name in hub.commitments]
        variables = [variable.name for part in hub.parts for variable in part.variables]
        for group in names, variables, [field.name for field in rated_actions(hub)]:
            if clash := [name for name, count in Counter(group).items() if count > 1]:
                raise InputError(
                    f"Two fields of this hub would both be named {clash[0]}. Rename the device, "
                    "carrier or series that this name is made of."
                )
