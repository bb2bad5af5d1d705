"""The heat pump."""

from dataclasses import dataclass
from typing import Any

from flexeh_gym.checks import set_number
from flexeh_gym.hub.formula import Given, Series, linear
from flexeh_gym.hub.statement import Statement, Variable

COP_RANGE = (0.1, 100)


@dataclass(frozen=True)
class HeatPump:
    """Draws 0 to `power_mw`, and gives `cop` times that as heat.

    A `cop` of 1 is an electric boiler. A task's series `cop` overrides the constant.
    """

    power_mw: float = 0.0
    cop: float = 3.0

    def __post_init__(self) -> None:
        set_number(self, "power_mw", 0)
        set_number(self, "cop", *COP_RANGE)

    def cop_under(self, conditions: Any) -> Any:
        """The heat that a MW of power gives in each period of `conditions`."""
        return self.cop if conditions.cop is None else conditions.cop

    def statement(self, name: str) -> Statement:
        """The heat pump's variables, limits and cost, for the dispatch and the planners."""
        heat = linear(0.0, (1.0, Series("cop", self.cop)))
        flows: dict[str, Given] = {"power": -1.0, "heat": heat}
        drawn = Variable(f"{name}_power", 0.0, self.power_mw, flows=flows, open_ended=True)
        return Statement(name, (drawn,) if self.power_mw else ())
