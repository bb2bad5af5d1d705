"""The field table: the series, actions, states and `info` of a hub, by name and in order.

The environment, the frames, the plots, the report and the controller all follow it.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.errors import InputError
from flexeh_gym.hub.assembly import Hub
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.flows import FLOWS, further_flows, has
from flexeh_gym.hub.formula import Series
from flexeh_gym.hub.state import HubState
from flexeh_gym.hub.useful import useful_flows
from flexeh_gym.hub.validation import LIMITS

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
# A rating of this many times what a hub can use is absurd, and its action spans only that many.
_ABSURD, _ROOM = 1000, 4
# Other fields of the observation, of `Conditions`, of frames and of an environment's state.
_RESERVED = (
    *("wind", "solar", "time", "progress", "period", "spilled", "co2_t", "more", "of", "zero"),
    *("now", "row", "slot", "step", "key", "stream", "hold", "latent", "episode_index"),
)


class Field(NamedTuple):
    """A series or a part of the state.

    Attributes:
        kind: "power" in MW, "price" per MWh, "intensity" in t/MWh, "share" from 0 to 1, "factor",
            "level" in MWh, or "hours".
        default: For a series, what stands in where a task has none.
        scale: For a state, the size by which the observation divides it.
    """

    name: str
    kind: str
    default: float | Series = 0.0
    scale: float = 1.0


@lru_cache(maxsize=64)
def further_series(hub: Hub) -> Mapping[str, Field]:
    """The series that this hub may have beyond wind, solar, both loads, the prices and `cop`."""
    found = [Field(f"{carrier}_load", "power") for carrier in hub.carriers[2:]]
    for name, link in hub.all_connections.items():
        kinds = zip(link.series(name), ("price", "price", "intensity", "share"), strict=True)
        own = [Field(series.name, kind, series.default) for series, kind in kinds]
        found += own[2:] if name == "grid" else own
    found += [Field(f"{name}_available", "share", 1.0) for name in hub.converters]
    series = {field.name: field for field in found}
    for name, converter in hub.converters.items():
        for carrier, factor in converter.outputs.items():
            # Beside a heat pump, `cop` is one of the series that every hub knows.
            if isinstance(factor, str) and not (factor == "cop" and hub.heat_pump.power_mw):
                _check_factor_name(factor, f"converters.{name}.outputs.{carrier}")
                series[factor] = Field(factor, "factor", 1.0)
    return series


def _check_factor_name(name: str, where: str) -> None:
    endings = ("_load", "_price", "_co2", "_available", "_forecast", "_low", "_high")
    if f"_{name}".endswith(endings) or name in ("wind", "solar"):
        raise InputError(
            f"{where} names the series {name}, but that is the name of a load, a price or the "
            "like. Give the factor a name of its own, such as chiller_cop."
        )


def action_position(value: ArrayLike, low: Any, high: Any) -> np.ndarray:
    """Map a value from [`low`, `high`] to an action in [-1, 1]."""
    return 2 * np.subtract(value, low) / np.where(np.greater(high, low), high - low, 1.0) - 1


@dataclass(frozen=True)
class Fields:
    """The field table of a hub whose task has the further series in `series`.

    `load_mw` is the highest load or renewable output that training may know of, or 0 if unknown.
    """

    hub: Hub
    series: tuple[str, ...] = ()
    load_mw: float = 0.0

    @property
    def unit_mw(self) -> float:
        """The unit of power in solvers and tolerances."""
        return self.hub.unit_for(self.load_mw)

    @property
    def out_of_scale(self) -> bool:
        """Whether the hub's size by its ratings is far from that of its loads.

        Observed envelopes and trained agents rest on the former, so it is kept where it is not.
        """
        return not 0.01 <= self.hub.unit_power_mw / self.unit_mw <= 100

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The MW that -1 and 1 stand for in the action of each ramped input and each allowance.

        A range ends at the device's rating. If that is absurdly large, a float32 action could not
        ask for a useful value, so the range ends well above the most that the hub can use.
        """
        hub, unit = self.hub, self.unit_mw
        rated = {f"{n}_input": (f"{n}_input", c.min_mw, c.max_mw) for n, c in hub.ramped.items()}
        for name, link in hub.charged.items():
            rated[f"{name}_allowance"] = f"{name}_import", 0.0, link.import_mw
        loads = dict.fromkeys(hub.carriers, (0.0, unit))
        useful = useful_flows(
            hub.statements(0.0), loads, {("renewable_used", "high"): (0, unit)}, 1
        )
        ranges = {}
        for action, (flow, low, high) in rated.items():
            size = max(useful[flow], unit)
            ranges[action] = low, _ROOM * size if high > _ABSURD * size else high
        return ranges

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
        """The series that the calendar gives the demand charges."""
        return tuple(name for peak in self.hub.peaks for name in billing_series(peak))

    @cached_property
    def states(self) -> tuple[Field, ...]:
        """The parts of the state, in the order of `HubState`."""
        hub, mw = self.hub, self.hub.base_power_mw
        holds = {n: max(c.min_up_hours, c.min_down_hours, 1.0) for n, c in hub.commitments.items()}
        return (
            *(Field(f"{n}_level", "level", 0, s.capacity_mwh) for n, s in hub.all_stores.items()),
            *(Field(f"{name}_on", "share") for name in holds),
            *(Field(f"{name}_hold", "hours", 0, hours) for name, hours in holds.items()),
            *(Field(f"{name}_input", "share", 0, c.max_mw) for name, c in hub.ramped.items()),
            *(Field(peak, "power", 0, mw) for peak in hub.peaks),
        )

    @cached_property
    def info(self) -> tuple[str, ...]:
        """The keys of a step's `info`."""
        hub = self.hub
        can_stop = [
            f"{name}_on"
            for name, unit in hub.converters.items()
            if unit.commitment or (unit.min_mw and f"{name}_available" in self.series)
        ]
        return (
            *(name for name, needs in INFO.items() if has(hub, needs)),
            *self.series,
            *(flow.name for flow in further_flows(hub)),
            *can_stop,
            *(f"{name}_level" for name in dict(hub.stores)),
            *hub.peaks,
            *("co2_t",) * self.emits,
        )

    def actions(self, action_mode: str = "storage") -> tuple[str, ...]:
        """The name of each number of an action."""
        hub = self.hub
        return (
            *ACTION_MODES[action_mode],
            *("heat_pump_power",) * (action_mode == "full" and hub.heat_pump.power_mw > 0),
            *("chp_on",) * hub.switches,
            *dict(hub.stores),
            *(f"{name}_on" for name in hub.commitments if name != "chp"),
            *(f"{name}_input" for name in hub.ramped),
            *(f"{name}_allowance" for name in hub.charged),
        )

    def action(
        self,
        storage_mw: ArrayLike | None = None,
        on: ArrayLike | None = None,
        inputs_mw: ArrayLike | None = None,
        allowances_mw: ArrayLike | None = None,
    ) -> np.ndarray:
        """The `storage` action, in float64, that asks for these set points.

        The last axis of each follows `Hub.all_stores`, `commitments`, `ramped` and `charged`. By
        default stores rest, units and inputs stay as an episode finds them, and import is free.
        """
        hub, start = self.hub, self.hub.initial_state
        power = np.asarray(np.zeros(len(hub.stores)) if storage_mw is None else storage_mw, float)
        up, down = np.array([(s.charge_mw or 1, s.discharge_mw or 1) for s in hub.stores]).T
        shares = power / np.where(power > 0, up, down)
        switches = np.where(np.greater(start.on if on is None else on, 0), 1.0, -1.0)
        ends = np.reshape([*self.ranges.values()], (-1, 2)).T
        ranges, limits = ends[:, : len(hub.ramped)], ends[1, len(hub.ramped) :]
        parts = (
            shares[..., :2],
            switches[..., : hub.switches],
            shares[..., 2:],
            switches[..., hub.switches :],
            action_position(start.inputs_mw if inputs_mw is None else inputs_mw, *ranges),
            action_position(limits if allowances_mw is None else allowances_mw, 0.0, limits),
        )
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        whole = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts]
        return np.clip(np.concatenate(whole, axis=-1), -1, 1)

    def set_points(self, action: np.ndarray) -> dict[str, np.ndarray]:
        """What a `storage` action asks for, by name: MW, or 1 for on and 0 for off."""
        hub, asked = self.hub, dict(zip(self.actions(), np.moveaxis(action, -1, 0), strict=True))
        for name, store in hub.all_stores.items():
            asked[name] = asked[name] * np.where(
                asked[name] > 0, store.charge_mw, store.discharge_mw
            )
        asked |= {f"{name}_on": 1.0 * (asked[f"{name}_on"] > 0) for name in hub.commitments}
        return asked | {
            name: np.interp(asked[name], (-1, 1), ends) for name, ends in self.ranges.items()
        }

    def action_of(self, info: Mapping[str, ArrayLike]) -> np.ndarray:
        """The `storage` action that asks for the flows in a step's `info`, or in a log."""
        hub, shape = self.hub, np.shape(info["battery_power"])

        def gathered(names: Collection[str], ending: str) -> np.ndarray:
            columns = [np.broadcast_to(info[f"{name}_{ending}"], shape) for name in names]
            return np.moveaxis(np.reshape(columns, (len(names), *shape)), 0, -1)

        tables = hub.all_stores, hub.commitments, hub.ramped, hub.charged
        return self.action(*map(gathered, tables, ("power", "on", "input", "import")))

    def state_of(self, values: Mapping[str, Any]) -> HubState:
        """The state whose parts have these values, by the names in `states`."""
        parts = iter([float(values[field.name]) for field in self.states])
        levels, on, *rest = (
            [next(parts) for _ in part] for part in vars(self.hub.initial_state).values()
        )
        return HubState(tuple(levels), tuple(x > 0.5 for x in on), *map(tuple, rest))

    def values_of(self, state: HubState) -> dict[str, float]:
        """A state's parts, by the names in `states`."""
        values = (float(value) for part in vars(state).values() for value in part)
        return dict(zip((field.name for field in self.states), values, strict=True))

    def check_names(self) -> None:
        """Refuse devices, carriers and series whose fields would share a name."""
        hub = self.hub
        possible = Fields(hub, tuple(further_series(hub)))
        reported = [name for name in possible.info if name not in (*INFO, "co2_t")]
        repeated = Counter(possible.info).items()
        names = [*INFO, *_RESERVED, *reported, *self.billing, *(n for n, k in repeated if k > 1)]
        names += [f"{name}_hold" for name in hub.commitments]
        variables = [each.name for part in hub.statements(0.0) for each in part.variables]
        for group in names, variables, self.actions():
            if clash := [name for name, count in Counter(group).items() if count > 1]:
                raise InputError(
                    f"Two fields of this hub would both be named {clash[0]}. Rename the device, "
                    "carrier or series that this name is made of."
                )
