"""One period of a hub as per-unit matrices, assembled from its devices' statements.

Power is in units of `unit_mw` and prices in units of `unit_price`, to keep solvers well scaled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.hub import Hub, HubState
from flexeh_gym.hub.formula import Formula
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.statement import Statement, Stock
from flexeh_gym.planning.links import (
    CHOICES,
    LinkRow,
    could_gain,
    discharged_carrier,
    is_plain,
    linked,
)


@dataclass(frozen=True, eq=False)
class Unit:
    """A device that can be off or derated: its columns and rows, and its switch's index or -1."""

    part: Statement
    columns: list[int]
    rows: list[int]
    switch: int


class Pair(NamedTuple):
    """A device's two columns of which at most one may be above 0: inwards, and outwards.

    For a store, `dumped` is the column of its carrier's surplus. It may not discharge while that
    is above 0.
    """

    part: Statement
    inwards: int
    outwards: int
    dumped: int | None


@dataclass(frozen=True, eq=False)
class Node:
    """One period's variables, as columns.

    Its rows are each carrier's balance, each store's dynamics, and then the limits.

    Attributes:
        curvature: With `cost`, an hour costs ½ x'·curvature·x + cost'x, plus `fixed_per_hour`.
        balances: What each column adds to each carrier's balance.
        varying: The formulas of the entries that depend on the conditions, in MW and per MWh: under
            "low", "high", "cost" and each balance's row by column, and under "limit" by row.
            The matrices hold 0 there, or 1 in a balance.
        open_ended: The columns whose upper bound may be far above any useful flow.
        levels: The column of each stock's level, to which `inflow` adds each hour.
        plain: For each stock, whether only its two flows move it, between fixed bounds.
        region: With `before` and `limits`, rows of region·x + before·(the x before) ≤ limits.
        rows: The index of each row that has a name.
        parts: The statements that it was assembled from.
    """

    fields: Layout
    shortage_price: float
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
    levels: np.ndarray
    inflow: np.ndarray
    plain: np.ndarray
    final_level: np.ndarray
    final_price: np.ndarray
    region: np.ndarray
    before: np.ndarray
    limits: np.ndarray
    rows: dict[str, int]
    units: tuple[Unit, ...]
    parts: tuple[Statement, ...]

    @property
    def hub(self) -> Hub:
        """The devices."""
        return self.fields.hub

    @cached_property
    def pairs(self) -> list[Pair]:
        """The pairs of flows that a program could profit from running at once."""
        pairs = []
        for part in self.parts:
            if part.either_or and could_gain(part):
                surplus = f"{discharged_carrier(part)}_dumped"
                dumped = self.names.index(surplus) if surplus in self.names else None
                inwards, outwards = self.columns(*part.either_or)
                pairs.append(Pair(part, inwards, outwards, dumped))
        return pairs

    def with_either_or(self) -> "Node":
        """This node with a binary column for the direction of each of its `pairs`."""
        return hub_node(self.fields, self.shortage_price, self.unit_price, either_or=True)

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
        """The units that switch, in the order of their states."""
        return [unit for unit in self.units if unit.switch >= 0]

    @cached_property
    def stocks(self) -> list[Stock]:
        """The stocks, in the order of `levels`."""
        return [part.stock for part in self.parts if part.stock]

    @cached_property
    def states(self) -> list[int]:
        """The columns that carry over to the next period: levels, ramped inputs and peaks."""
        names = (field.name for field in self.fields.continuous)
        return self.columns(*(name for name in names if name in self.names))

    @cached_property
    def ramps(self) -> list[Unit]:
        """The units whose input has a ramp."""
        return [unit for unit in self.units if unit.part.ramp_mw_per_hour is not None]

    @cached_property
    def peak_names(self) -> list[str]:
        """The name of each demand charge's peak."""
        return [peak for part in self.parts for peak in part.charges]

    @cached_property
    def once(self) -> list[int]:
        """The columns whose cost is paid once a period, and not for each of its hours."""
        penalties = (penalty for stock in self.stocks for penalty in stock.penalties)
        return self.columns(*(penalty.name for penalty in penalties if not penalty.hourly))

    def start_of(self, start: HubState | ArrayLike) -> np.ndarray:
        """The values of `states`, from a `HubState` or its first values, such as the levels."""
        if isinstance(start, HubState):
            return np.array([*start.levels_mwh, *start.inputs_mw, *start.peaks_mw])
        given = np.asarray(start, float)
        if len(given) == len(self.states):
            return given
        return np.append(given, self.start_of(self.hub.initial_state)[len(given) :])

    @cached_property
    def choices(self) -> list[int]:
        """The columns that should be 0 or 1."""
        return [k for k, name in enumerate(self.names) if name.partition(":")[2] in CHOICES]

    @cached_property
    def supplies(self) -> list[int]:
        """The columns that add to some balance, other than a store's."""
        stored = {v.name for part in self.parts if part.stock for v in part.variables}
        adding = np.flatnonzero((self.balances > 0).any(axis=0)).tolist()
        return [column for column in adding if self.names[column] not in stored]

    @cached_property
    def unserved(self) -> list[int]:
        """The column of each carrier's unserved load, if the node has those."""
        names = [f"{carrier}_unserved" for carrier in self.carriers]
        return self.columns(*names) if names[0] in self.names else []

    def columns(self, *names: str) -> list[int]:
        """The column indices of the named variables."""
        return [self.names.index(name) for name in names]


def assemble(
    fields: Layout, statements: Sequence[Statement], shortage_price: float, price: float
) -> Node:
    """The node of some statements, in the hub's unit of power and the unit `price`."""
    hub, unit = fields.hub, fields.unit_mw
    variables = [variable for part in statements for variable in part.variables]
    # Group variables of one kind, such as the stores' charging powers.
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
            [names.index(v.name) for v in part.variables if not part.stock or v.flows],
            [first + k for k, (_, owner) in enumerate(limits) if owner is part],
            switching.index(part) if part.switch else -1,
        )
        for part in statements
        if part.switch or part.available
    )
    lower = row("low", [-np.inf if v.implied else v.low for v in variables]) / unit
    upper = row("high", [np.inf if v.implied else v.high for v in variables]) / unit
    balances = np.array(
        [row(k, [v.flows.get(c, 0.0) for v in variables], 1.0) for k, c in enumerate(carriers)]
    )
    open_ended = np.array([variable.open_ended for variable in variables])
    # Tightening bounds takes time, and can change which of several equal plans a solver returns. So
    # small bounds are left alone with a quadratic cost, and in envelopes, which have no `load_mw`.
    if not fields.load_mw:
        open_ended &= upper[open_ended].max(initial=0.0) > 100
    elif curvature.any():
        open_ended &= upper[open_ended].max(initial=0.0) > 1
    return Node(
        fields=fields,
        shortage_price=shortage_price,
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
        levels=np.array([names.index(stock.level) for stock in stocks]),
        inflow=rows([stock.inflow for stock in stocks]),
        plain=np.array([is_plain(part) for part in statements if part.stock]),
        final_level=np.array([stock.final_mwh for stock in stocks]) / unit,
        final_price=np.array([stock.final_price for stock in stocks]) / price,
        region=rows([limit.terms for limit, _ in limits]),
        before=rows([getattr(limit, "before", {}) for limit, _ in limits]),
        limits=row("limit", [limit.limit for limit, _ in limits]) / unit,
        rows={x.name: first + k for k, (x, _) in enumerate(limits) if isinstance(x, LinkRow)},
        units=units,
        parts=tuple(statements),
    )


@lru_cache(maxsize=64)
def hub_node(
    fields: Layout, shortage_price: float, unit_price: float = 0.0, either_or: bool = False
) -> Node:
    """The node of a whole hub. `unit_price` is the task's, which a hub without fuel needs.

    Without `either_or`, a store may charge and discharge at once, and a connection buy and sell.
    """
    hub = fields.hub
    statements = linked(fields, hub.statements(shortage_price), shortage_price, either_or)
    return assemble(fields, statements, shortage_price, hub.unit_price(shortage_price, unit_price))


def node_of(site: Any) -> Node:
    """The node of a `Task` or a `Site`."""
    return hub_node(site.fields, site.shortage_price, site.unit_price)
