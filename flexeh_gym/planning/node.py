"""One period of a hub as per-unit matrices, assembled from its devices' statements.

Power is in units of the hub's `unit_power_mw` and prices in units of its `unit_price`; solvers
lose digits in MW.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from flexeh_gym.hub import Commitment, Hub
from flexeh_gym.hub.statement import Statement

Varying = dict[int, Callable[[Any], Any]]


@dataclass(frozen=True, eq=False)
class Node:
    """One period's variables, as columns.

    Attributes:
        curvature: With `cost`, an hour costs ½ x'·curvature·x + cost'x, plus `fixed_per_hour`.
        balances: What each column adds to the power balance and to the heat balance.
        varying: The entries of `high`, `cost`, `power` and `heat` that follow the conditions, in
            MW and $/MWh, by column. The matrices hold 0 there, or 1 in a balance.
        open_ended: The columns whose upper bound may be huge. `rated` sums the other flows' bounds.
        levels: The column of each stock's level. `inflow` adds to it each hour, and `kept` is
            the share above its lower bound that an hour leaves.
        region: With `limits`, rows of region·x ≤ limits.
        switched: Which columns belong to the device that switches; `switched_rows` likewise.
        running_per_hour: That device's fixed cost in $ while it is on.
    """

    unit_mw: float
    unit_price: float
    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    curvature: np.ndarray
    fixed_per_hour: float
    balances: np.ndarray
    varying: dict[str, Varying]
    open_ended: np.ndarray
    rated: float
    levels: np.ndarray
    inflow: np.ndarray
    kept: np.ndarray
    final_level: np.ndarray
    final_price: np.ndarray
    region: np.ndarray
    limits: np.ndarray
    switch: Commitment | None
    switched: np.ndarray
    switched_rows: np.ndarray
    running_per_hour: float

    @property
    def width(self) -> int:
        """Columns."""
        return len(self.names)

    def columns(self, *names: str) -> list[int]:
        """The places of the named variables."""
        return [self.names.index(name) for name in names]


def assemble(hub: Hub, statements: Sequence[Statement], price: float) -> Node:
    """The node of some statements, in the hub's unit of power and the unit `price`."""
    unit = hub.unit_power_mw
    variables = [variable for part in statements for variable in part.variables]
    # Like variables lie side by side, as the two stores' charging powers do.
    kinds = [variable.name.rpartition("_")[2] for variable in variables]
    variables = [variables[k] for k in np.argsort([kinds.index(k) for k in kinds], kind="stable")]
    names = tuple(variable.name for variable in variables)
    varying: dict[str, Varying] = {"high": {}, "cost": {}, "power": {}, "heat": {}}

    def row(attribute: str, placeholder: float = 0.0) -> np.ndarray:
        values = [getattr(variable, attribute) for variable in variables]
        varying.get(attribute, {}).update((k, v) for k, v in enumerate(values) if callable(v))
        return np.array([placeholder if callable(value) else value for value in values], float)

    def rows(terms: Sequence[Any]) -> np.ndarray:
        return np.reshape(
            [[one.get(name, 0.0) for name in names] for one in terms], (-1, len(names))
        )

    curvature = np.zeros((len(names), len(names)))
    for part in statements:
        for pair, factor in part.products.items():
            curvature[names.index(pair[0]), names.index(pair[1])] += factor
    stocks = [part.stock for part in statements if part.stock]
    limits = [(limit, bool(part.switch)) for part in statements for limit in part.limits]
    (unit_that_switches,) = [part for part in statements if part.switch] or [Statement(())]
    upper, balances = row("high") / unit, np.array([row("power", 1.0), row("heat", 1.0)])
    open_ended = row("open_ended") > 0
    # An unbounded flow counts as one unit: it is slack, or a CHP that its limits bound.
    rated = np.where(np.isinf(upper), 1.0, upper)[balances.any(axis=0) & ~open_ended].sum()
    return Node(
        unit_mw=unit,
        unit_price=price,
        names=names,
        lower=row("low") / unit,
        upper=upper,
        cost=row("cost") / price,
        curvature=(curvature + curvature.T) * unit / price,
        fixed_per_hour=sum(part.fixed_per_hour for part in statements if not part.switch),
        balances=balances,
        varying=varying,
        open_ended=np.flatnonzero(open_ended),
        rated=float(rated + row("low")[open_ended].sum() / unit),
        levels=np.array([names.index(stock.level) for stock in stocks]),
        inflow=rows([stock.inflow for stock in stocks]),
        kept=np.array([1 - stock.loss_per_hour for stock in stocks]),
        final_level=np.array([stock.final_mwh for stock in stocks]) / unit,
        final_price=np.array([stock.final_price for stock in stocks]) / price,
        region=rows([limit.terms for limit, _ in limits]),
        limits=np.array([limit.limit for limit, _ in limits]) / unit,
        switch=unit_that_switches.switch,
        switched=np.isin(names, [variable.name for variable in unit_that_switches.variables]),
        switched_rows=np.array([switched for _, switched in limits], bool),
        running_per_hour=unit_that_switches.fixed_per_hour,
    )


@lru_cache(maxsize=16)
def hub_node(hub: Hub, shortage_price: float, unit_price: float = 0.0) -> Node:
    """The node of a whole hub. `unit_price` is the task's, which a hub without fuel needs."""
    return assemble(hub, hub.statements(shortage_price), hub.unit_price(shortage_price, unit_price))
