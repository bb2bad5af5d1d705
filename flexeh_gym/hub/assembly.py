"""`Hub`: all devices together, with the sizes and prices that follow from them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from statistics import median_low
from typing import Any

from flexeh_gym.checks import set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.boiler import Boiler
from flexeh_gym.hub.building import Building
from flexeh_gym.hub.chp import Chp
from flexeh_gym.hub.commitment import ChpState, Commitment
from flexeh_gym.hub.converter import Converter
from flexeh_gym.hub.demand_charge import DemandCharge
from flexeh_gym.hub.flexible_load import FlexibleLoad
from flexeh_gym.hub.formula import Series, linear
from flexeh_gym.hub.grid import Connection, Grid
from flexeh_gym.hub.heat_pump import HeatPump
from flexeh_gym.hub.named import Named, Stores
from flexeh_gym.hub.outages import Outages
from flexeh_gym.hub.state import HubState
from flexeh_gym.hub.statement import Statement, Variable
from flexeh_gym.hub.store import Store
from flexeh_gym.hub.validation import BUILT_IN, check_description

_GENERATORS = {"chp": Chp, "boiler": Boiler, "heat_pump": HeatPump}
STORES = {"battery": "power", "thermal": "heat"}
_NO_HEAT_PUMP = HeatPump()
_NOTHING: Named = Named()
# About the shortage price over the fuel's price in the paper.
_SHORTAGE_UNITS = 32


def without_cached(owner: object, state: dict[str, Any]) -> dict[str, Any]:
    """A pickled `state` without its cached properties, which another release may have computed."""
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(type(owner), name, None), cached_property)
    }


@dataclass(frozen=True)
class Hub:
    """An energy hub: the paper's devices, a heat pump, and any number of additional named devices.

    The code and the manual call those additional devices "further" devices.

    Attributes:
        wind_mw: The installed wind capacity, which scales the wind of the built-in days.
        solar_mw: The installed solar capacity.
        converters: Additional converters by name.
        stores: Additional stores by name. When read, this is a tuple of all stores, with the
            battery and the thermal store first. The additional ones can also be indexed by name.
        connections: The connection of each carrier other than power that is bought or sold.
        co2_price: The price of a tonne of CO₂, paid on the emissions of imports.
        flexible_loads: Appliances and charging points by name.
        buildings: Buildings by name.
        outages: The random outages of any device or connection, by its name. A task file gives
            them as [outages].
    """

    chp: Chp = field(default_factory=Chp)
    boiler: Boiler = field(default_factory=Boiler)
    grid: Grid = field(default_factory=Grid)
    battery: Store = field(default_factory=lambda: Store(800, 200, 200, 0.97, 0.97))
    thermal: Store = field(default_factory=lambda: Store(800, 100, 100, 0.98, 0.98))
    wind_mw: float = 800.0
    solar_mw: float = 400.0
    _: KW_ONLY
    heat_pump: HeatPump = _NO_HEAT_PUMP
    converters: Mapping[str, Converter] = _NOTHING
    stores: Any = _NOTHING
    connections: Mapping[str, Grid] = _NOTHING
    co2_price: float = 0.0
    flexible_loads: Mapping[str, FlexibleLoad] = _NOTHING
    buildings: Mapping[str, Building] = _NOTHING
    outages: Mapping[str, Outages] = _NOTHING

    def __post_init__(self) -> None:
        for name, kind in (_GENERATORS | {"grid": Grid} | dict.fromkeys(STORES, Store)).items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {getattr(self, name)!r}.")
        for name in "wind_mw", "solar_mw", "co2_price":
            set_number(self, name, 0)
        for name, carrier in STORES.items():
            if (store := getattr(self, name)).carrier not in (None, carrier):
                raise InputError(f"{name} holds {carrier}, not {store.carrier}: use `stores`.")
            object.__setattr__(self, name, replace(store, carrier=None) if store.carrier else store)
        further = Named.of("stores", getattr(self.stores, "further", self.stores), Store)
        links = Named.of("connections", self.connections, Grid)
        tables = {
            "converters": Named.of("converters", self.converters, Converter),
            "stores": Stores((self.battery, self.thermal), further),
            "connections": Named({name: Connection(**vars(link)) for name, link in links.items()}),
            "flexible_loads": Named.of("flexible_loads", self.flexible_loads, FlexibleLoad),
            "buildings": Named.of("buildings", self.buildings, Building),
            "outages": Named.of("outages", self.outages, Outages),
        }
        for name, table in tables.items():
            object.__setattr__(self, name, table)
        check_description(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A hub that was pickled before `stores` was a setting has none.
        stores = Stores((state["battery"], state["thermal"]))
        vars(self).update({"stores": stores, **without_cached(self, state)})

    @cached_property
    def all_stores(self) -> Mapping[str, Store]:
        """Every store by name, each with its carrier."""
        first = {name: replace(getattr(self, name), carrier=c) for name, c in STORES.items()}
        return Named(first | dict(self.stores))

    @cached_property
    def demands(self) -> Mapping[str, FlexibleLoad | Building]:
        """The demand that can be shifted in time, by name: flexible loads, then buildings."""
        return Named({**self.flexible_loads, **self.buildings})

    @cached_property
    def session_series(self) -> Mapping[str, Series]:
        """The series that describe the sessions of the flexible loads, by name."""
        loads = self.flexible_loads.items()
        return Named({each.name: each for name, load in loads for each in load.series(name)})

    @cached_property
    def all_connections(self) -> Mapping[str, Grid]:
        """The grid and the connections of other carriers, by name."""
        return Named({"grid": self.grid, **self.connections})

    @cached_property
    def carriers(self) -> tuple[str, ...]:
        """Power, heat, and every other carrier that a device names."""
        variables = (each for part in self.device_statements() for each in part.variables)
        named = (carrier for variable in variables for carrier in variable.flows)
        return tuple(dict.fromkeys([*STORES.values(), *named]))

    @cached_property
    def commitments(self) -> Mapping[str, Commitment]:
        """The commitment rules of each unit that can switch on and off, by the unit's name."""
        return Named({part.name: part.switch for part in self.parts if part.switch})

    @cached_property
    def ramped(self) -> Mapping[str, Converter]:
        """The converters that have a ramp limit."""
        return Named({n: c for n, c in self.converters.items() if c.ramp_mw_per_hour is not None})

    @cached_property
    def charged(self) -> Mapping[str, Grid]:
        """The connections that have demand charges."""
        return Named({n: link for n, link in self.all_connections.items() if link.demand_charges})

    @cached_property
    def peaks(self) -> Mapping[str, DemandCharge]:
        """Every demand charge, by the name of its peak."""
        return Named({peak: charge for part in self.parts for peak, charge in part.charges.items()})

    @cached_property
    def general(self) -> bool:
        """Whether this is a general hub: with further devices, peaks, CO₂ or a `max_fraction`."""
        further = any(part.name not in BUILT_IN for part in self.parts)
        further |= any(store.max_fraction < 1 for store in self.stores)
        return further or bool(self.peaks or self.co2_price or self.grid.co2_per_mwh)

    @cached_property
    def parts(self) -> tuple[Statement, ...]:
        """The `statements` at a shortage price of 0, for callers that do not need that price."""
        return tuple(self.statements(0.0))

    def statements(self, shortage_price: float) -> list[Statement]:
        """Every device's `Statement`, and that of unserved and dumped energy.

        The dispatch, all optimisation models and the `Layout` are assembled from them.
        """
        slack = tuple(
            Variable(f"{carrier}_{kind}", cost=shortage_price, flows={carrier: sign}, slack=True)
            for kind, sign in (("unserved", 1.0), ("dumped", -1.0))
            for carrier in self.carriers
        )
        return [*self.device_statements(), Statement("slack", slack)]

    def device_statements(self) -> list[Statement]:
        """Each device's `Statement`. Add any new kind of device at the end of this list."""
        supply = linear(0.0, (1.0, Series("renewable")))
        used = Variable("renewable_used", high=supply, flows={"power": 1.0})
        return [
            *map(self._generator_statement, _GENERATORS),
            self.grid.statement("grid", "power", self.co2_price),
            *(link.statement(c, c, self.co2_price) for c, link in self.connections.items()),
            Statement("renewable", (used,)),
            *(converter.statement(name) for name, converter in self.converters.items()),
            *(getattr(self, name).statement(name, carrier) for name, carrier in STORES.items()),
            # If a store and a connection share a name, `NAME_available` belongs to the connection.
            *(s.statement(n, s.carrier, n not in self.connections) for n, s in self.stores.items()),
            *(demand.statement(name) for name, demand in self.demands.items()),
        ]

    def _generator_statement(self, name: str) -> Statement:
        """The statement of the CHP, boiler or heat pump, with an availability if it has outages."""
        part = getattr(self, name).statement(name)
        if name not in self.outages or not part.variables:
            return part
        variables = tuple(replace(variable, implied=False) for variable in part.variables)
        return replace(part, variables=variables, available=Series(f"{name}_available", 1.0))

    def without_stores(self) -> "Hub":
        """The same hub with every store at a size of 0. It keeps its carriers and its actions."""
        none = {name: Store(0, 0, 0, carrier=s.carrier) for name, s in self.all_stores.items()}
        return replace(self, battery=none.pop("battery"), thermal=none.pop("thermal"), stores=none)

    @property
    def switches(self) -> bool:
        """Whether the CHP can be off."""
        return self.chp.commitment is not None

    @property
    def initial_levels_mwh(self) -> tuple[float, ...]:
        """Each store's level at the start of an episode."""
        return tuple(part.stock.initial_mwh for part in self.parts if part.stock)

    @property
    def initial_chp(self) -> ChpState:
        """The CHP's state at the start of an episode."""
        return ChpState(self.chp.commitment is None or self.chp.commitment.initially_on)

    @cached_property
    def initial_state(self) -> HubState:
        """The state at the start of an episode."""
        on = tuple(switch.initially_on for switch in self.commitments.values())
        inputs = tuple(part.initial_mw for part in self.parts if part.ramp_mw_per_hour is not None)
        holds, peaks = (0.0,) * len(on), (0.0,) * len(self.peaks)
        return HubState(self.initial_levels_mwh, on, holds, inputs, peaks)

    def state(self, levels_mwh: Any = None, chp: ChpState | None = None) -> HubState:
        """The initial state, with the first stores' levels or the CHP's state replaced if given."""
        state = self.initial_state
        if levels_mwh is not None:
            state = replace(state, levels_mwh=(*levels_mwh, *state.levels_mwh[len(levels_mwh) :]))
        if chp is None or not self.switches:
            return state
        on, holds = (chp.on, *state.on[1:]), (chp.hold_hours, *state.hold_hours[1:])
        return replace(state, on=on, hold_hours=holds)

    @property
    def fixed_per_hour(self) -> float:
        """The hourly cost that no dispatch can avoid. Units that can switch off do not count."""
        always = (
            p.fixed_per_hour for p in self.parts if p.name in self.converters and not p.switch
        )
        own = (0.0 if self.switches else self.chp.fixed_per_hour) + self.boiler.fixed_per_hour
        return sum(always, own)

    @property
    def firm_power_mw(self) -> float:
        """The most power that the CHP and the grid can supply together."""
        return self.chp.power_range_mw[1] + self.grid.import_mw

    def _size_mw(self, import_mw: float) -> float:
        firm = self.chp.power_range_mw[1] + import_mw
        size = firm or self.battery.discharge_mw or self.boiler.max_mw
        return 400.0 * (max(size, self._further_mw) or 1.0) / 347.0

    @property
    def _further_mw(self) -> float:
        """The median rating of the further devices, which a huge "no limit" rating cannot skew."""
        ratings = [converter.max_mw for converter in self.converters.values()]
        ratings += [max(store.charge_mw, store.discharge_mw) for store in self.stores.values()]
        ratings += [load.max_mw for load in self.flexible_loads.values()]
        return median_low([rating for rating in ratings if rating] or [0.0])

    @cached_property
    def base_power_mw(self) -> float:
        """The scale of observations: 400 MW for the paper's hub, in proportion to firm power."""
        return self._size_mw(self.grid.import_mw)

    @cached_property
    def useful_import_mw(self) -> float:
        """The import limit, capped at the hub's largest rating, since a huge one means no limit."""
        battery, thermal = (max(s.charge_mw, s.discharge_mw) for s in self.stores[:2])
        power = max(self.chp.power_range_mw[1], battery, self.heat_pump.power_mw, self._further_mw)
        others = thermal, self.boiler.max_mw, self.wind_mw + self.solar_mw, 1.0
        return min(self.grid.import_mw, power or next(size for size in others if size))

    @cached_property
    def unit_power_mw(self) -> float:
        """The hub's size, from its ratings alone. Prefer `unit_for` where the loads are known."""
        return self._size_mw(self.useful_import_mw)

    def unit_for(self, load_mw: float) -> float:
        """The unit of power in solvers and tolerances, for loads of up to `load_mw`.

        This is normally `load_mw`, since a rating may be huge to mean "no limit". A hub that has a
        CHP and is not general uses `unit_power_mw`, clipped to within a factor of 4 of the load.
        """
        if not load_mw:
            return self.unit_power_mw
        if self.general or not self.chp.power_range_mw[1]:
            return load_mw
        return min(max(self.unit_power_mw, load_mw / 4), 4 * load_mw)

    @cached_property
    def base_price(self) -> float:
        """The scale of observed prices and rewards: the highest marginal fuel cost, or else 1.

        Trained agents depend on it. It may not scale with the currency, so planners use
        `unit_price`.
        """
        return max(self.boiler.cost_per_mwh, self.chp.highest_marginal_cost) or 1.0

    @cached_property
    def fuel_price(self) -> float:
        """The highest marginal fuel cost of the CHP and boiler, if any: $32.3/MWh on `paper`."""
        boiler = self.boiler.cost_per_mwh if self.boiler.max_mw else 0.0
        return max(boiler, self.chp.highest_marginal_cost if max(self.chp.vertices) > (0, 0) else 0)

    def unit_price(self, shortage_price: float, grid_price: float = 0.0) -> float:
        """The unit of price in solvers and tolerances, which scales with the currency.

        It is the fuel's price, else a typical `grid_price`, else a share of the shortage price.
        """
        return self.fuel_price or grid_price or shortage_price / _SHORTAGE_UNITS or 1.0
