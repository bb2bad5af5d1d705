"""One period of a hub as per-unit matrices, assembled from its devices' statements.

Power is in units of the hub's `unit_power_mw` and prices in units of its `unit_price`; solvers
lose digits in MW.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from flexeh_gym.hub import Hub
from flexeh_gym.hub.converter import MAX_FACTOR
from flexeh_gym.hub.formula import Formula
from flexeh_gym.hub.statement import Statement
from flexeh_gym.planning.links import CHOICES, Row, linked


@dataclass(frozen=True, eq=False)
class Unit:
    """A device that can be off or derated: its columns and rows, and which switch it has or -1."""

    part: Statement
    columns: list[int]
    rows: list[int]
    switch: int


@dataclass(frozen=True, eq=False)
class Node:
    """One period's variables, as columns.

    Its rows are each carrier's balance, each store's dynamics, and then the limits.

    Attributes:
        curvature: With `cost`, an hour costs ½ x'·curvature·x + cost'x, plus `fixed_per_hour`.
        balances: What each column adds to each carrier's balance.
        varying: The entries of `high`, `cost` and each carrier's balance that follow the
            conditions, in MW and per MWh, by column. The matrices hold 0 there, or 1 in a balance.
        open_ended: The columns whose upper bound may be huge. `rated` sums the other flows' bounds.
        levels: The column of each stock's level. `inflow` adds to it each hour, and `kept` is
            the share above its lower bound that an hour leaves.
        region: With `before` and `limits`, rows of region·x + before·(the x before) ≤ limits.
        rows: The places of the rows that have names.
    """

    hub: Hub
    unit_mw: float
    unit_price: float
    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    curvature: np.ndarray
    fixed_per_hour: float
    carriers: tuple[str, ...]
    balances: np.ndarray
    varying: dict[str | int, dict[int, Formula]]
    open_ended: np.ndarray
    rated: float
    levels: np.ndarray
    inflow: np.ndarray
    kept: np.ndarray
    final_level: np.ndarray
    final_price: np.ndarray
    region: np.ndarray
    before: np.ndarray
    limits: np.ndarray
    rows: dict[str, int]
    units: tuple[Unit, ...]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.names)

    @cached_property
    def equalities(self) -> int:
        """The number of equality rows, which come before the limits."""
        return len(self.carriers) + len(self.levels)

    @cached_property
    def switches(self) -> list[Unit]:
        """The units that switch, in the order of `Hub.commitments`."""
        return [unit for unit in self.units if unit.switch >= 0]

    @cached_property
    def choices(self) -> list[int]:
        """The columns that should be 0 or 1."""
        return [k for k, name in enumerate(self.names) if name.partition(":")[2] in CHOICES]

    @cached_property
    def unserved(self) -> list[int]:
        """The column of each carrier's unserved load, if the node has those."""
        names = [f"{carrier}_unserved" for carrier in self.carriers]
        return self.columns(*names) if names[0] in self.names else []

    def columns(self, *names: str) -> list[int]:
        """The places of the named variables."""
        return [self.names.index(name) for name in names]


def assemble(hub: Hub, statements: Sequence[Statement], price: float) -> Node:
    """The node of some statements, in the hub's unit of power and the unit `price`."""
    unit = hub.unit_power_mw
    variables = [variable for part in statements for variable in part.variables]
    # Like variables lie side by side, as the stores' charging powers do.
    kinds = [variable.name.rpartition("_")[2] for variable in variables]
    variables = [variables[k] for k in np.argsort([kinds.index(k) for k in kinds], kind="stable")]
    names = tuple(variable.name for variable in variables)
    carriers = tuple(c for c in hub.carriers if any(c in variable.flows for variable in variables))
    varying: dict[str | int, dict[int, Formula]] = {}

    def row(key: str | int, values: list[Any], placeholder: float = 0.0) -> np.ndarray:
        varying[key] = {k: value for k, value in enumerate(values) if callable(value)}
        return np.array([placeholder if callable(value) else value for value in values], float)

    def rows(terms: Sequence[Any]) -> np.ndarray:
        dense = [[one.get(name, 0.0) for name in names] for one in terms]
        return np.reshape(dense, (-1, len(names)))

    curvature = np.zeros((len(names), len(names)))
    for part in statements:
        for pair, factor in part.products.items():
            curvature[names.index(pair[0]), names.index(pair[1])] += factor
    stocks = [part.stock for part in statements if part.stock]
    limits = [(limit, part) for part in statements for limit in part.limits]
    first, switching = len(carriers) + len(stocks), [part for part in statements if part.switch]
    units = tuple(
        Unit(
            part,
            [names.index(variable.name) for variable in part.variables],
            [first + k for k, (_, owner) in enumerate(limits) if owner is part],
            switching.index(part) if part.switch else -1,
        )
        for part in statements
        if part.switch or part.available
    )
    lower = np.array([-np.inf if v.implied else v.low for v in variables]) / unit
    upper = row("high", [np.inf if v.implied else v.high for v in variables]) / unit
    balances = np.array(
        [row(k, [v.flows.get(c, 0.0) for v in variables], 1.0) for k, c in enumerate(carriers)]
    )
    open_ended = np.array([variable.open_ended for variable in variables])
    # An unbounded flow counts as one unit: it is slack, or a CHP that its limits bound.
    rated = np.where(np.isinf(upper), 1.0, upper)[balances.any(axis=0) & ~open_ended].sum()
    return Node(
        hub=hub,
        unit_mw=unit,
        unit_price=price,
        names=names,
        lower=lower,
        upper=upper,
        cost=row("cost", [variable.cost for variable in variables]) / price,
        curvature=(curvature + curvature.T) * unit / price,
        fixed_per_hour=sum(part.fixed_per_hour for part in statements if not part.switch),
        carriers=carriers,
        balances=balances,
        varying=varying,
        open_ended=np.flatnonzero(open_ended),
        rated=float(rated * (MAX_FACTOR if hub.converters else 1) + lower[open_ended].sum()),
        levels=np.array([names.index(stock.level) for stock in stocks]),
        inflow=rows([stock.inflow for stock in stocks]),
        kept=np.array([1 - stock.loss_per_hour for stock in stocks]),
        final_level=np.array([stock.final_mwh for stock in stocks]) / unit,
        final_price=np.array([stock.final_price for stock in stocks]) / price,
        region=rows([limit.terms for limit, _ in limits]),
        before=rows([getattr(limit, "before", {}) for limit, _ in limits]),
        limits=np.array([limit.limit for limit, _ in limits]) / unit,
        rows={x.name: first + k for k, (x, _) in enumerate(limits) if isinstance(x, Row)},
        units=units,
    )


@lru_cache(maxsize=16)
def hub_node(hub: Hub, shortage_price: float, unit_price: float = 0.0) -> Node:
    """The node of a whole hub. `unit_price` is the task's, which a hub without fuel needs."""
    statements = linked(hub, hub.statements(shortage_price))
    return assemble(hub, statements, hub.unit_price(shortage_price, unit_price))
