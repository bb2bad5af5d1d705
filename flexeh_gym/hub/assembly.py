"""All devices together."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from operator import attrgetter

from flexeh_gym.checks import set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.boiler import Boiler
from flexeh_gym.hub.chp import Chp, Point
from flexeh_gym.hub.commitment import ChpState
from flexeh_gym.hub.grid import Grid
from flexeh_gym.hub.heat_pump import HeatPump
from flexeh_gym.hub.statement import Statement, Variable
from flexeh_gym.hub.store import Store

_CONVERTERS = {"chp": Chp, "boiler": Boiler, "heat_pump": HeatPump, "grid": Grid}
STORES = {"battery": "power", "thermal": "heat"}
_NO_HEAT_PUMP = HeatPump()
# About the shortage price over the fuel's price in the paper.
_SHORTAGE_UNITS = 32


@dataclass(frozen=True)
class Hub:
    """All devices. `wind_mw` and `solar_mw` are installed capacities; built-in days follow them."""

    chp: Chp = field(default_factory=Chp)
    boiler: Boiler = field(default_factory=Boiler)
    grid: Grid = field(default_factory=Grid)
    battery: Store = field(default_factory=lambda: Store(800, 200, 200, 0.97, 0.97))
    thermal: Store = field(default_factory=lambda: Store(800, 100, 100, 0.98, 0.98))
    wind_mw: float = 800.0
    solar_mw: float = 400.0
    _: KW_ONLY
    heat_pump: HeatPump = _NO_HEAT_PUMP

    def __post_init__(self) -> None:
        for name, kind in (_CONVERTERS | dict.fromkeys(STORES, Store)).items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {getattr(self, name)!r}.")
        set_number(self, "wind_mw", 0)
        set_number(self, "solar_mw", 0)

    def statements(self, shortage_price: float) -> list[Statement]:
        """What every optimisation model of this hub is assembled from."""
        used = Variable("renewable_used", high=attrgetter("renewable"), power=1.0)
        slack = (
            Variable("power_unserved", cost=shortage_price, power=1.0),
            Variable("heat_unserved", cost=shortage_price, heat=1.0),
            Variable("power_dumped", cost=shortage_price, power=-1.0),
            Variable("heat_dumped", cost=shortage_price, heat=-1.0),
        )
        return [
            *(getattr(self, name).statement(name) for name in _CONVERTERS),
            Statement((used,)),
            *(getattr(self, name).statement(name, carrier) for name, carrier in STORES.items()),
            Statement(slack),
        ]

    @property
    def stores(self) -> tuple[Store, Store]:
        """The battery and the thermal store."""
        return self.battery, self.thermal

    @property
    def switches(self) -> bool:
        """Whether the CHP can be off."""
        return self.chp.commitment is not None

    @property
    def initial_levels_mwh(self) -> Point:
        """The battery's and the thermal store's level at the start of an episode."""
        return (
            self.battery.capacity_mwh * self.battery.initial_fraction,
            self.thermal.capacity_mwh * self.thermal.initial_fraction,
        )

    @property
    def initial_chp(self) -> ChpState:
        """The CHP's state at the start of an episode."""
        return ChpState(self.chp.commitment is None or self.chp.commitment.initially_on)

    @property
    def fixed_per_hour(self) -> float:
        """The cost that no dispatch can avoid. A CHP that switches can avoid its own."""
        return (0.0 if self.switches else self.chp.fixed_per_hour) + self.boiler.fixed_per_hour

    @property
    def firm_power_mw(self) -> float:
        """The most power without renewables and storage."""
        return self.chp.power_range_mw[1] + self.grid.import_mw

    def _size_mw(self, import_mw: float) -> float:
        firm = self.chp.power_range_mw[1] + import_mw
        return 400.0 * (firm or self.battery.discharge_mw or self.boiler.max_mw or 1.0) / 347.0

    @cached_property
    def base_power_mw(self) -> float:
        """The scale of observations: 400 MW for the paper's hub, in proportion to firm power."""
        return self._size_mw(self.grid.import_mw)

    @cached_property
    def useful_import_mw(self) -> float:
        """The import limit, up to the hub's own largest rating: a huge one only says "no limit"."""
        battery, thermal = (max(store.charge_mw, store.discharge_mw) for store in self.stores)
        power = max(self.chp.power_range_mw[1], battery, self.heat_pump.power_mw)
        others = thermal, self.boiler.max_mw, self.wind_mw + self.solar_mw, 1.0
        return min(self.grid.import_mw, power or next(size for size in others if size))

    @cached_property
    def unit_power_mw(self) -> float:
        """The unit of power in solvers and tolerances: `base_power_mw` with the useful import."""
        return self._size_mw(self.useful_import_mw)

    @cached_property
    def base_price(self) -> float:
        """The scale of observed prices and rewards: the highest marginal fuel cost, or else 1.

        Trained agents rely on it. It need not move with the currency, so planners use `unit_price`.
        """
        return max(self.boiler.cost_per_mwh, self.chp.highest_marginal_cost) or 1.0

    @cached_property
    def fuel_price(self) -> float:
        """The highest marginal fuel cost of the devices that have a size: $32.3/MWh on `paper`."""
        boiler = self.boiler.cost_per_mwh if self.boiler.max_mw else 0.0
        return max(boiler, self.chp.highest_marginal_cost if max(self.chp.vertices) > (0, 0) else 0)

    def unit_price(self, shortage_price: float, grid_price: float = 0.0) -> float:
        """The unit of price in solvers and tolerances, which moves with the currency.

        It is the fuel's price, else a typical `grid_price`, else a share of the shortage price.
        """
        return self.fuel_price or grid_price or shortage_price / _SHORTAGE_UNITS or 1.0
