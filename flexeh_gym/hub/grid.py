"""The link to the grid."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from flexeh_gym.checks import set_number
from flexeh_gym.hub.statement import Statement, Variable


@dataclass(frozen=True)
class Grid:
    """The link to the grid. Its prices are series of the task.

    Import pays `price + import_fee` per MWh. Export earns `export_price - export_fee`, but never
    more than import pays, or both would run at once.
    """

    import_mw: float = 100.0
    _: KW_ONLY
    export_mw: float = 0.0
    import_fee: float = 0.0
    export_fee: float = 0.0

    def __post_init__(self) -> None:
        for name in ("import_mw", "export_mw", "import_fee", "export_fee"):
            set_number(self, name, 0)

    def import_cost(self, conditions: Any) -> np.ndarray:
        """What a MWh costs to buy in each period of `conditions`."""
        return conditions.price + self.import_fee

    def export_cost(self, conditions: Any) -> np.ndarray:
        """What a MWh costs to sell: its earnings, negated."""
        price = conditions.price if conditions.export_price is None else conditions.export_price
        return -np.minimum(price - self.export_fee, self.import_cost(conditions))

    def statement(self, name: str) -> Statement:
        """Its part of the optimisation models."""
        bought = Variable(f"{name}_import", 0, self.import_mw, self.import_cost, 1, open_ended=True)
        sold = Variable(f"{name}_export", 0, self.export_mw, self.export_cost, -1, open_ended=True)
        return Statement((bought, sold) if self.export_mw else (bought,))
