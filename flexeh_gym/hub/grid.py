"""Connections, through which a carrier is bought and sold. The grid is the connection for power."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from flexeh_gym.checks import set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.demand_charge import DemandCharge
from flexeh_gym.hub.formula import Formula, Series, linear
from flexeh_gym.hub.statement import Statement, Variable


@dataclass(frozen=True)
class Grid:
    """The link to the grid. Its prices are series of the task.

    Import pays `price + import_fee` per MWh, and the hub's `co2_price` on its emissions. Export
    earns `export_price - export_fee`. No period both buys and sells.

    Attributes:
        import_mw: The most that can be bought.
        export_mw: The most that can be sold.
        import_fee: Added to the price of each MWh bought. A series can override it.
        export_fee: Subtracted from the price of each MWh sold. A negative fee is a bonus.
        co2_per_mwh: Tonnes emitted for each MWh bought. A series can override it.
        demand_charges: Charges on the highest import.
    """

    import_mw: float = 100.0
    _: KW_ONLY
    export_mw: float = 0.0
    import_fee: float = 0.0
    export_fee: float = 0.0
    co2_per_mwh: float = 0.0
    demand_charges: tuple[DemandCharge, ...] = ()

    def __post_init__(self) -> None:
        for name in ("import_mw", "export_mw", "import_fee", "co2_per_mwh"):
            set_number(self, name, 0)
        set_number(self, "export_fee")
        charges: Any = self.demand_charges
        if not isinstance(charges, list | tuple) or not all(
            isinstance(charge, DemandCharge) for charge in charges
        ):
            raise InputError(f"demand_charges must be a list of DemandCharge, not {charges!r}.")
        object.__setattr__(self, "demand_charges", tuple(charges))

    def series(self, name: str = "grid") -> tuple[Series, Series, Series, Series]:
        """The price, export price, CO₂ intensity and availability of the connection `name`."""
        prefix = "" if name == "grid" else f"{name}_"
        price = Series(f"{prefix}price")
        sold, co2 = Series(f"{prefix}export_price", price), Series(f"{prefix}co2", self.co2_per_mwh)
        return price, sold, co2, Series(f"{name}_available", 1.0)

    def fee(self, name: str = "grid") -> Series:
        """The import fee of the connection `name`."""
        return Series("import_fee" if name == "grid" else f"{name}_import_fee", self.import_fee)

    def peaks(self, name: str = "grid") -> Mapping[str, DemandCharge]:
        """The demand charges by the name of their peak: `grid_peak`, `grid_peak_2` and so on."""
        charges = enumerate(self.demand_charges, 1)
        return {f"{name}_peak_{k}" if k > 1 else f"{name}_peak": charge for k, charge in charges}

    def costs(self, name: str = "grid", co2_price: float = 0.0) -> tuple[Formula, Formula]:
        """The cost of buying a MWh, and the cost of selling one, which is its revenue negated."""
        price, sold, co2, _ = self.series(name)
        bought = linear(0.0, (1.0, self.fee(name)), (1.0, price), (co2_price, co2))
        return bought, linear(self.export_fee, (-1.0, sold))

    def import_cost(self, conditions: Any) -> np.ndarray:
        """What a MWh of power costs to buy in each period of `conditions`, CO₂ aside."""
        return self.costs()[0](conditions)

    def export_cost(self, conditions: Any) -> np.ndarray:
        """The cost of selling a MWh of power in each period, which is its revenue negated."""
        return self.costs()[1](conditions)

    def statement(self, name: str, carrier: str = "power", co2_price: float = 0.0) -> Statement:
        """The connection's variables, limits and cost, for the dispatch and the planners."""
        (buying, selling), (_, _, co2, available) = self.costs(name, co2_price), self.series(name)
        emitted = linear(0.0, (1.0, co2))
        bought = Variable(
            f"{name}_import", 0, self.import_mw, buying, {carrier: 1.0}, emitted, open_ended=True
        )
        sold = Variable(
            f"{name}_export", 0, self.export_mw, selling, {carrier: -1.0}, open_ended=True
        )
        variables = (bought, sold) if self.export_mw else (bought,)
        return Statement(
            name,
            variables,
            available=available,
            charges=self.peaks(name),
            either_or=(bought.name, sold.name) if self.export_mw else None,
        )


@dataclass(frozen=True)
class Connection(Grid):
    """Buys and sells a carrier other than power. It has the keys of `Grid`.

    Its series are `CARRIER_price`, `CARRIER_export_price`, `CARRIER_import_fee`, `CARRIER_co2`
    and `CARRIER_available`.
    """

    import_mw: float = 0.0
