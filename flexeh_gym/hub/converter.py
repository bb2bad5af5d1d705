"""Converters: engines, boilers, chillers, electrolysers and the like, between carriers."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from flexeh_gym.checks import number, set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.commitment import Commitment
from flexeh_gym.hub.formula import Given, Series, linear, scaled
from flexeh_gym.hub.named import Named, checked_name
from flexeh_gym.hub.statement import Limit, Statement, Variable

MAX_FACTOR = 100


@dataclass(frozen=True)
class Converter:
    """Draws one carrier and gives others. While on, an output is `factor × (input - idle_mw)`.

    Attributes:
        input: The carrier that it draws. All its limits and costs are on this input.
        outputs: A factor for each carrier: a number, or the name of a series. A negative one is a
            further input. Without any, it is a vent.
        max_mw: The most input. The series `NAME_available` scales it.
        min_mw: The least input while it is on.
        idle_mw: The input that gives no output, which makes part load less efficient. At most
            `min_mw`.
        cost_per_mwh: Upkeep for each MWh of input.
        fixed_per_hour: Upkeep for each hour that it is on.
        commitment: Lets it switch off. Without one it is always on.
        ramp_mw_per_hour: How fast the input may move while it is on. A start reaches one period's
            ramp or `min_mw`, whichever is larger. A stop is always allowed.
        initial_mw: The input before the first period, from which it ramps. By default `min_mw`
            if it is on.
    """

    input: str
    outputs: Mapping[str, float | str]
    max_mw: float
    _: KW_ONLY
    min_mw: float = 0.0
    idle_mw: float = 0.0
    cost_per_mwh: float = 0.0
    fixed_per_hour: float = 0.0
    commitment: Commitment | None = None
    ramp_mw_per_hour: float | None = None
    initial_mw: float | None = None

    def __post_init__(self) -> None:
        checked_name("input", self.input)
        if not isinstance(self.outputs, Mapping):
            raise InputError(
                "outputs must give a factor for each carrier, such as { heat = 0.9 }, "
                f"not {self.outputs!r}."
            )
        factors = {name: self._factor(name, factor) for name, factor in self.outputs.items()}
        object.__setattr__(self, "outputs", Named(factors))
        for name in ("max_mw", "min_mw", "idle_mw", "cost_per_mwh", "fixed_per_hour"):
            set_number(self, name, 0)
        for name in ("ramp_mw_per_hour", "initial_mw"):
            if getattr(self, name) is not None:
                set_number(self, name, 0)
        for low, high in ("min_mw", "max_mw"), ("idle_mw", "min_mw"):
            if (a := getattr(self, low)) > (b := getattr(self, high)):
                raise InputError(f"{low} ({a:g}) exceeds {high} ({b:g}).")
        if not isinstance(self.commitment, Commitment | None):
            raise InputError(f"commitment must be a Commitment or None, not {self.commitment!r}.")
        if self.initial_mw and not self.initially_on:
            raise InputError(f"initial_mw is {self.initial_mw:g}, but initially_on is false.")
        if self.initial_mw is not None and self.initially_on:
            number("initial_mw of a unit that is on", self.initial_mw, self.min_mw, self.max_mw)

    def _factor(self, carrier: str, factor: object) -> float | str:
        if checked_name("Each carrier in outputs", carrier) == self.input:
            raise InputError(
                f"outputs names {carrier}, which is the input: a loop. Take the share that comes "
                "back off the input instead."
            )
        if isinstance(factor, str):
            return checked_name(f"outputs.{carrier}, if it is text,", factor)
        return number(f"outputs.{carrier}", factor, -MAX_FACTOR, MAX_FACTOR)

    @property
    def initially_on(self) -> bool:
        """Whether it is on before an episode's first period."""
        return self.commitment is None or self.commitment.initially_on

    @property
    def initial_input_mw(self) -> float:
        """The input before an episode's first period."""
        return self.min_mw * self.initially_on if self.initial_mw is None else self.initial_mw

    def statement(self, name: str) -> Statement:
        """The converter's variables, limits and cost, for the dispatch and the programs."""
        factors: dict[str, Given] = {
            carrier: linear(0.0, (1.0, Series(factor, 1.0))) if isinstance(factor, str) else factor
            for carrier, factor in self.outputs.items()
        }
        drawn, flows = f"{name}_input", {self.input: -1.0, **factors}
        bounds = Limit({drawn: 1.0}, self.max_mw), Limit({drawn: -1.0}, -self.min_mw)
        return Statement(
            name,
            (Variable(drawn, self.min_mw, self.max_mw, self.cost_per_mwh, flows, open_ended=True),),
            bounds if self.commitment else (),
            fixed_per_hour=self.fixed_per_hour,
            switch=self.commitment,
            available=Series(f"{name}_available", 1.0),
            while_on={c: scaled(-self.idle_mw, f) for c, f in factors.items() if self.idle_mw},
            ramp_mw_per_hour=self.ramp_mw_per_hour,
            initial_mw=self.initial_input_mw,
        )
