"""`Statement`: a device's variables, limits and cost, in a form that no solver is tied to.

A statement holds for one period, in MW, MWh and money per hour. `physics.general` solves one
period from the statements, and `planning` repeats them over time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from flexeh_gym.hub.commitment import Commitment
from flexeh_gym.hub.demand_charge import DemandCharge
from flexeh_gym.hub.formula import Given, Series


@dataclass(frozen=True, eq=False)
class Variable:
    """A quantity with its bounds, its cost per MWh, and what a MW of it adds to each carrier.

    Attributes:
        co2: Tonnes emitted per MWh.
        open_ended: Users make `high` huge to say "no limit".
        implied: The statement's limits imply the bounds, so a program may leave them out.
        slack: It is unserved or dumped energy, which no dispatch uses if it can help it.
    """

    name: str
    low: float = 0.0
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
    limit: float


@dataclass(frozen=True)
class Stock:
    """A level that is carried from one period to the next.

    What lies above the level's lower bound shrinks by `loss_per_hour`, and `inflow` is added each
    hour. Each MWh by which the last level misses `final_mwh` costs `final_price`.
    """

    level: str
    inflow: Mapping[str, float]
    loss_per_hour: float
    final_mwh: float
    final_price: float


@dataclass(frozen=True)
class Statement:
    """All that the dispatch and the optimisation models know of a device.

    Attributes:
        products: The quadratic cost, as factors on products of two variables.
        switch: If given, bounds, limits and fixed cost hold while the device is on, and all its
            variables are 0 while it is off. Its limits alone must then bound them, at 0 or above.
        scheduled: Whether the day-ahead envelope plans the device. Others act in real time.
        available: The share of its upper bounds that the device has. It is off where that leaves
            the first variable less than its lower bound.
        while_on: MW that it adds to carriers while it is on, whatever its variables are.
        ramp_mw_per_hour: How fast the first variable may move.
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
