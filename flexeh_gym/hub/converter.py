"""Converters: engines, boilers, chillers, electrolysers and the like, between carriers."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

from flexeh_gym.checks import number, set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.commitment import Commitment
from flexeh_gym.hub.formula import Given, Series, linear, scaled
from flexeh_gym.hub.named import Named, checked_name
from flexeh_gym.hub.statement import Limit, Statement, Variable

MAX_FACTOR, MAX_POINTS = 100, 12


@dataclass(frozen=True)
class Converter:
    """Draws one carrier and gives others. While on, an output is `factor × (input - idle_mw)`.

    Attributes:
        input: The carrier that it draws. All its limits and costs are on this input.
        outputs: A factor for each carrier: a number, or the name of a series. A negative factor is
            an additional input. A converter without outputs is a vent.
        max_mw: The most input. The series `NAME_available` scales it.
        min_mw: The least input while it is on.
        idle_mw: The input that gives no output, which makes part load less efficient. At most
            `min_mw`.
        cost_per_mwh: The operating cost for each MWh of input. A negative cost is a bonus.
        fixed_per_hour: The operating cost for each hour that it is on.
        commitment: Lets it switch off. Without one it is always on.
        ramp_mw_per_hour: How fast the input may change while it is on. At a start, the input may
            reach one period's ramp or `min_mw`, whichever is larger. A stop is always allowed.
        initial_mw: The input before the first period, from which it ramps. By default `min_mw`
            if it is on.
        cost_curve: An additional cost while it is on, as points `[mw, cost per hour]` that cover
            inputs from `min_mw` to `max_mw`. It is linear between them, and must be convex.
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
    cost_curve: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        checked_name("input", self.input)
        if not isinstance(self.outputs, Mapping):
            raise InputError(
                "outputs must give a factor for each carrier, such as { heat = 0.9 }, "
                f"not {self.outputs!r}."
            )
        factors = {name: self._factor(name, factor) for name, factor in self.outputs.items()}
        object.__setattr__(self, "outputs", Named(factors))
        for name in ("max_mw", "min_mw", "idle_mw", "fixed_per_hour"):
            set_number(self, name, 0)
        set_number(self, "cost_per_mwh")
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
        if self.cost_curve is not None:
            object.__setattr__(self, "cost_curve", self._points(self.cost_curve))
            self._check_convex()

    def _points(self, curve: Any) -> tuple[tuple[float, float], ...]:
        listed = isinstance(curve, list | tuple) and len(curve) > 1
        if not listed or not all(isinstance(p, list | tuple) and len(p) == 2 for p in curve):
            raise InputError(
                "cost_curve must be two or more points [mw, cost per hour], such as "
                f"[[0, 0], [1, 5], [2, 14]], not {curve!r}."
            )
        if len(curve) > MAX_POINTS:
            raise InputError(f"cost_curve may have at most {MAX_POINTS} points, not {len(curve)}.")
        points = tuple(
            (number("Each MW of cost_curve", mw, 0), number("Each cost of cost_curve", cost))
            for mw, cost in curve
        )
        if any(left[0] >= right[0] for left, right in pairwise(points)):
            raise InputError("The MW of cost_curve must rise from each point to the next.")
        if points[0][0] > self.min_mw or points[-1][0] < self.max_mw:
            raise InputError(
                f"cost_curve runs from {points[0][0]:g} to {points[-1][0]:g} MW, but must cover "
                f"min_mw to max_mw, which is {self.min_mw:g} to {self.max_mw:g}."
            )
        return points

    def _slopes(self) -> list[tuple[float, float]]:
        """The input at which each piece of the cost curve starts, and its cost per MWh."""
        pieces = pairwise(self.cost_curve or ())
        return [(x0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pieces]

    def _check_convex(self) -> None:
        for (_, before), (mw, after) in pairwise(self._slopes()):
            if after < before - 1e-9 * max(abs(before), abs(after)):
                raise InputError(
                    f"cost_curve is not convex: at {mw:g} MW its slope falls from {before:g} to "
                    f"{after:g} per MWh. For a better efficiency at full load, use idle_mw."
                )

    def kinks(self, name: str) -> dict[str, tuple[float, float]]:
        """Each kink of the cost curve as (MW, added price), keyed by the variable above it."""
        steps = enumerate(pairwise(self._slopes()), 1)
        return {
            f"{name}_above_{k}": (mw, after - before)
            for k, ((_, before), (mw, after)) in steps
            if mw < self.max_mw and after > before
        }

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
        """The converter's variables, limits and cost, for the dispatch and the planners."""
        factors: dict[str, Given] = {
            carrier: linear(0.0, (1.0, Series(factor, 1.0))) if isinstance(factor, str) else factor
            for carrier, factor in self.outputs.items()
        }
        drawn, flows = f"{name}_input", {self.input: -1.0, **factors}
        cost, fixed = self.cost_per_mwh, self.fixed_per_hour
        if self.cost_curve:
            start, slope = self._slopes()[0]
            cost, fixed = cost + slope, fixed + self.cost_curve[0][1] - slope * start
        variables = [Variable(drawn, self.min_mw, self.max_mw, cost, flows, open_ended=True)]
        bounds = [Limit({drawn: 1.0}, self.max_mw), Limit({drawn: -1.0}, -self.min_mw)]
        limits = []
        for above, (mw, price) in self.kinks(name).items():
            variables.append(Variable(above, 0.0, self.max_mw - mw, price))
            bounds.append(Limit({above: 1.0}, self.max_mw - mw))
            limits.append(Limit({drawn: 1.0, above: -1.0}, mw))
        return Statement(
            name,
            tuple(variables),
            tuple(bounds + limits if self.commitment else limits),
            fixed_per_hour=fixed,
            switch=self.commitment,
            available=Series(f"{name}_available", 1.0),
            while_on={c: scaled(-self.idle_mw, f) for c, f in factors.items() if self.idle_mw},
            ramp_mw_per_hour=self.ramp_mw_per_hour,
            initial_mw=self.initial_input_mw,
        )
