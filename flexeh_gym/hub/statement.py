"""The terms in which a device states its part of every optimisation model.

A statement holds for one period, in MW, MWh and money per hour. `planning` repeats it over time.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from flexeh_gym.hub.commitment import Commitment

# A number, or a function of the `Conditions` that gives one for each period.
Given = float | Callable[[Any], Any]


@dataclass(frozen=True)
class Variable:
    """A quantity with its bounds, its cost per MWh, and what a MW of it adds to each balance.

    `open_ended` marks a `high` that users make huge to say "no limit".
    """

    name: str
    low: float = 0.0
    high: Given = math.inf
    cost: Given = 0.0
    power: Given = 0.0
    heat: Given = 0.0
    open_ended: bool = False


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
    """All that the optimisation models know of a device.

    Attributes:
        products: The quadratic cost, as factors on products of two variables.
        switch: If given, bounds, limits and fixed cost hold while the device is on, and all its
            variables are 0 while it is off. Its limits alone must then bound them, at 0 or above.
        scheduled: Whether the day-ahead envelope plans the device. Others act in real time.
    """

    variables: tuple[Variable, ...]
    limits: tuple[Limit, ...] = ()
    products: Mapping[tuple[str, str], float] = field(default_factory=dict)
    fixed_per_hour: float = 0.0
    stock: Stock | None = None
    switch: Commitment | None = None
    scheduled: bool = False
