"""The fuel-fired boiler."""

from dataclasses import dataclass

from flexeh_gym.checks import set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.statement import Statement, Variable


@dataclass(frozen=True)
class Boiler:
    """The boiler, equation (2) of the paper."""

    min_mw: float = 40.0
    max_mw: float = 150.0
    cost_per_mwh: float = 10.55
    fixed_per_hour: float = 600.0

    def __post_init__(self) -> None:
        for name in ("min_mw", "max_mw", "cost_per_mwh", "fixed_per_hour"):
            set_number(self, name, 0)
        if self.min_mw > self.max_mw:
            raise InputError(f"min_mw ({self.min_mw:g}) exceeds max_mw ({self.max_mw:g}).")

    def statement(self, name: str) -> Statement:
        """The boiler's variables, limits and cost, for the dispatch and the planners."""
        bounds = self.min_mw, self.max_mw
        heat = Variable(f"{name}_heat", *bounds, self.cost_per_mwh, {"heat": 1.0}, open_ended=True)
        return Statement(name, (heat,), fixed_per_hour=self.fixed_per_hour, scheduled=True)
