"""Bounds on the flows that a cheapest dispatch can have, whatever the devices' ratings are.

Users give a huge rating to mean "no limit". In a solver it would lose precision and weaken the
big-M constraints. So each such rating is cut to the most that the other devices can supply or use.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flexeh_gym.hub.formula import Given
from flexeh_gym.hub.statement import Statement, Variable

Range = tuple[float, float]
# The ranges of formulas, by the variable's name and "high", "cost" or a carrier.
Ranges = Mapping[tuple[str, str], Range]

_ROUNDS = 8
# Assumed for a formula without a given range: no negative price, and a factor of usual size.
_USUAL = {"high": (0.0, math.inf), "cost": (0.0, 0.0)}
_USUAL_FACTOR = (0.1, 10.0)


@dataclass(eq=False)
class _Flow:
    """A variable with the range of what it gives to carriers and of what it draws from them.

    Attributes:
        earns: Whether its cost can be negative.
        unwanted: The most of it that can run although nothing needs what it gives.
    """

    variable: Variable
    part: Statement
    low: float
    high: float
    gives: dict[str, Range]
    draws: dict[str, Range]
    earns: bool
    unwanted: float = math.inf

    @property
    def is_vent(self) -> bool:
        return not (self.gives or self.earns or self.part.either_or)


def _flow(part: Statement, variable: Variable, ranges: Ranges, hours: float) -> _Flow:
    def span(key: str, given: Given) -> Range:
        if not callable(given):
            return given, given
        return ranges.get((variable.name, key), _USUAL.get(key, _USUAL_FACTOR))

    factors = {carrier: span(carrier, factor) for carrier, factor in variable.flows.items()}
    high = span("high", variable.high)[1]
    # What leaves a stock by itself makes room for more.
    if part.stock and not (part.stock.outflow or part.stock.resets):
        (level,) = (other for other in part.variables if other.name == part.stock.level)
        floor = -math.inf if callable(level.low) else level.low
        room = span("high", level.high)[1] - floor
        high = min(high, room / (hours * abs(part.stock.inflow[variable.name])))
    low = 0.0 if callable(variable.low) else variable.low
    return _Flow(
        variable,
        part,
        max(low, ranges.get((variable.name, "low"), (0.0, 0.0))[1]),
        high,
        {c: (max(least, 0.0), most) for c, (least, most) in factors.items() if most > 0},
        {c: (max(-most, 0.0), -least) for c, (least, most) in factors.items() if least < 0},
        span("cost", variable.cost)[0] < 0,
    )


def _over(amount: float, factor: float) -> float:
    return amount / factor if factor else math.inf


def _tighten(flow: _Flow, flows: Sequence[_Flow], loads: Mapping[str, Range]) -> None:
    """Tighten one flow's bounds to what the other devices can supply or use within theirs."""
    others = [other for other in flows if other.part is not flow.part]

    def supply(carrier: str, only_unwanted: bool) -> float:
        givers = (other for other in others if carrier in other.gives)
        given = (o.gives[carrier][1] * (o.unwanted if only_unwanted else o.high) for o in givers)
        return sum(given, max(-loads[carrier][0], 0.0))

    def use(carrier: str) -> float:
        # A converter has no reason to feed a vent, except to get rid of an unwanted input.
        takers = (o for o in others if carrier in o.draws and not (o.is_vent and flow.draws))
        return sum((o.draws[carrier][1] * o.high for o in takers), max(loads[carrier][1], 0.0))

    draws, gives = flow.draws.items(), flow.gives.items()
    fed = min((_over(supply(c, False), least) for c, (least, _) in draws), default=math.inf)
    relief = sum(_over(supply(c, True), least) for c, (least, _) in draws)
    needed = max((_over(use(c), least) for c, (least, _) in gives), default=0.0)
    if flow.draws and (flow.earns or flow.part.either_or):
        needed = math.inf
    if flow.variable.open_ended:
        flow.high = min(flow.high, flow.low + min(fed, needed + relief))
    joint = len(flow.gives) > 1 or (len(flow.part.variables) > 1 and not flow.part.either_or)
    inflexible = joint or flow.earns or flow.part.stock or flow.part.ramp_mw_per_hour is not None
    flow.unwanted = flow.high if inflexible else min(flow.high, flow.low + relief)


def useful_flows(
    parts: Sequence[Statement], loads: Mapping[str, Range], ranges: Ranges, hours: float
) -> dict[str, float]:
    """The most MW that each flow can have in some cheapest dispatch, by the variable's name.

    Args:
        loads: The lowest and the highest load of each carrier.
        ranges: The ranges of the statements' formulas. The key "low" gives a ramped input's value
            at the start.
        hours: The length of the shortest period.
    """
    flows = [
        _flow(part, variable, ranges, hours)
        for part in parts
        for variable in part.variables
        if variable.flows and not variable.slack
    ]
    for _ in range(_ROUNDS):
        before = [(flow.high, flow.unwanted) for flow in flows]
        for flow in flows:
            _tighten(flow, flows, loads)
        if before == [(flow.high, flow.unwanted) for flow in flows]:
            break
    return {flow.variable.name: flow.high for flow in flows}
