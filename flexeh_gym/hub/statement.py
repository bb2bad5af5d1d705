"""`Statement`: a device's variables, limits and cost, in a form independent of any solver.

A statement holds for one period, in MW, MWh and money per hour. `physics.general` solves one
period from the statements, and `planning` repeats them over time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from flexeh_gym.hub.commitment import Commitment
from flexeh_gym.hub.demand_charge import DemandCharge
from flexeh_gym.hub.formula import Given, Series


@dataclass(frozen=True, eq=False)
class Variable:
    """A quantity with its bounds, its cost per MWh, and what a MW of it adds to each carrier.

    Each of these may be a number or a formula in the series.

    Attributes:
        co2: Tonnes emitted per MWh.
        open_ended: Whether users may set `high` to a huge value to mean "no limit".
        implied: Whether the statement's limits imply the bounds, so that a model may omit them.
        slack: Whether it is unserved or dumped energy, which the dispatch uses as a last resort.
    """

    name: str
    low: Given = 0.0
    high: Given = math.inf
    cost: Given = 0.0
    flows: Mapping[str, Given] = field(default_factory=dict)
    co2: Given = 0.0
    open_ended: bool = False
    implied: bool = False
    slack: bool = False


@dataclass(frozen=True)
class Limit:
    """The sum of `terms`, each a factor on a variable, is at most `limit`."""

    terms: Mapping[str, float]
    limit: Given


@dataclass(frozen=True)
class Penalty:
    """A price on each MWh by which a stock's level ends a period beyond a soft bound.

    Attributes:
        name: The name of the violation, which is at least 0.
        above: Whether a level above `bound` is penalised. Otherwise a level below it is.
        hourly: Whether `price` is per hour. Otherwise it is paid once for the period.
    """

    name: str
    bound: Given
    price: Given
    above: bool = False
    hourly: bool = False


@dataclass(frozen=True)
class Stock:
    """A level in MWh that is carried from one period to the next.

    A period of `h` hours that begins with the level `before` ends with

        start = (1 - resets) * before
        level = rest + kept(h) * (start - rest) + flow_hours(h) * (sum of inflow - outflow)

    The bounds of the variable `level` hold at the period's end. Where no flow can keep the level
    within them, it is set to the bound, and each MWh of the difference costs the shortage price.

    Attributes:
        level: The name of the level's variable.
        inflow: What a MW of each of two variables adds to the level in an hour. The first fills
            the stock, and the second empties it.
        loss_per_hour: The share of the level's distance from `rest_mwh` that an hour loses.
        final_mwh: The level that an episode should end at.
        final_price: Paid for each MWh by which the last level is under `final_mwh`.
        initial_mwh: The level before an episode's first period.
        rest_mwh: The level towards which losses make it decay.
        outflow: The MW that leave the stock whatever is decided. Gains are negative.
        resets: 1 in a period that begins at a level of 0, whatever the level was, and else 0.
        continuous_loss: Whether the loss also acts on what flows in during the period, as a
            building's does. Otherwise it is taken at the period's start.
        penalties: Prices on the level at each period's end.
        affine_action: Whether the action maps linearly from full discharging to full charging.
            Otherwise an action of 0 is idle, and each direction has its own scale.
    """

    level: str
    inflow: Mapping[str, float]
    loss_per_hour: float
    final_mwh: float
    final_price: float
    initial_mwh: float = 0.0
    rest_mwh: float = 0.0
    outflow: Given = 0.0
    resets: Given = 0.0
    continuous_loss: bool = False
    penalties: tuple[Penalty, ...] = ()
    affine_action: bool = False

    def kept(self, hours: Any) -> Any:
        """The share of the level's distance from `rest_mwh` that is left after `hours`."""
        return (1 - self.loss_per_hour) ** hours

    def flow_hours(self, hours: Any) -> Any:
        """The MWh that a MW of inflow has added to the level after `hours`."""
        if not (self.continuous_loss and self.loss_per_hour):
            return hours
        return (self.kept(hours) - 1) / math.log1p(-self.loss_per_hour)


@dataclass(frozen=True)
class Statement:
    """All that the dispatch and the optimisation models know of a device.

    Attributes:
        products: The quadratic cost, as factors on products of two variables.
        switch: If given, bounds, limits and fixed cost hold while the device is on, and all its
            variables are 0 while it is off. Its limits alone must then bound them, at 0 or above.
        scheduled: Whether the day-ahead envelope plans the device. Others act in real time.
        available: The share of its upper bounds that the device has. It is off where that leaves
            the first variable less than its lower bound. A stock's level is not scaled.
        while_on: Constant MW that it adds to each carrier while it is on.
        ramp_mw_per_hour: How fast the first variable may move.
        initial_mw: The first variable's value before an episode's first period, if it has a ramp.
        charges: Demand charges on the first variable, by the name of their peak.
        either_or: Two variables of which at most one may be above 0 in a period, such as a
            store's charging and discharging.
    """

    name: str
    variables: tuple[Variable, ...]
    limits: tuple[Limit, ...] = ()
    products: Mapping[tuple[str, str], float] = field(default_factory=dict)
    fixed_per_hour: float = 0.0
    stock: Stock | None = None
    switch: Commitment | None = None
    scheduled: bool = False
    available: Series | None = None
    while_on: Mapping[str, Given] = field(default_factory=dict)
    ramp_mw_per_hour: float | None = None
    charges: Mapping[str, DemandCharge] = field(default_factory=dict)
    either_or: tuple[str, str] | None = None
    initial_mw: float = 0.0

    def variable(self, name: str) -> Variable:
        """The variable of this name."""
        return next(variable for variable in self.variables if variable.name == name)
