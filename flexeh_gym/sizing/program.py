"""The linear program of a run in hindsight, with the sizes as variables.

It is the hub's own program at the largest sizes, with on/off decisions relaxed. A column for each
size is appended, with rows that hold each period's flows and levels within that size.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexeh_gym.hub import Hub, Store
from flexeh_gym.hub.statement import Statement
from flexeh_gym.planning import highs
from flexeh_gym.planning.node import hub_node
from flexeh_gym.planning.problem import Problem
from flexeh_gym.sizing.offers import RENEWABLES, Offer, Offers, Sizes
from flexeh_gym.sizing.resizing import renewable_factors, resized_hub, with_store
from flexeh_gym.sizing.study import SizingStudy
from flexeh_gym.tasks.series import Conditions
from flexeh_gym.tasks.span import Span, span_of

# A quadratic cost is bounded by this many tangents.
_TANGENTS = 16
# In per-unit, every size costs at least this, so that a free device stops where more is useless.
_TRACE_COST = 1e-4
# In per-unit, a size or a flow under this is the solver's rounding.
_NEGLIGIBLE = 1e-6
# Devex pricing, which is faster than the default on these long chains.
_OPTIONS = {"simplex_dual_edge_weight_strategy": 1}

# The columns of one term in each of some rows, and its factors.
Term = tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True, eq=False)
class RelaxedPlan:
    """An optimum of the program.

    Attributes:
        bill: The run's operating cost, without the cost of the sizes.
        log: Each connection's import and export and each store's level, one value a period.
        resold_mwh: For each connection that buys and sells in the same period, that energy.
        remarks: What a reader of the bill should know.
    """

    sizes: dict[str, float]
    bill: float
    log: dict[str, np.ndarray]
    resold_mwh: dict[str, float]
    unserved_mwh: float
    remarks: tuple[str, ...]


def energy_mwh(mw: np.ndarray, span: Span) -> float:
    """The energy of these powers over the periods of `span`, without the solvers' rounding."""
    return float(mw[mw > _NEGLIGIBLE * span.fields.unit_mw].sum()) * span.step_hours


def _above_floors(hub: Hub, offers: Offers) -> Hub:
    """`hub` with each sized store's level measured from its floor, starting empty.

    The floor and the initial and final levels depend on the size, so the appended rows state them.
    A sized converter ramps up from its least input, since an earlier one would force its size.
    """
    for offer in offers.devices:
        if offer.kind == "store":
            store = hub.all_stores[offer.name]
            shifted = replace(store, min_fraction=0, initial_fraction=0, final_fraction=0)
            hub = with_store(hub, offer.name, shifted)
        elif offer.kind == "converter":
            converter = replace(hub.converters[offer.name], initial_mw=None)
            hub = replace(hub, converters={**hub.converters, offer.name: converter})
    return hub


class _SizingProgram:
    """The program for sizes up to `largest`, in per-unit."""

    def __init__(self, study: SizingStudy, largest: Sizes) -> None:
        task, offers = study.task, study.offers
        self.study, self.largest = study, largest
        self.hub = resized_hub(task.hub, offers, largest)
        # The series stay unscaled here, or a huge limit on solar would become the unit of power.
        span = self.span = span_of(replace(task, hub=self.hub), *study.dates)
        self.actual, self.hours = span.actual, span.step_hours
        shifted = _above_floors(self.hub, offers)
        fields = replace(span.fields, hub=shifted)
        self.node = hub_node(fields, span.shortage_price, span.unit_price)
        problem = Problem(self.node, np.full(len(self.actual), self.hours), tangents=_TANGENTS)
        self.tree = problem.tree
        series = dict(vars(self.actual))
        for name, factor in renewable_factors(task.hub, offers, largest).items():
            series[name] = factor * series[name]
        self.own = problem.matrices(Conditions.of(series), shifted.initial_state)
        self.costs: list[float] = []
        self.entries: list[tuple[np.ndarray, ...]] = []
        self.tops: list[np.ndarray] = []
        self.size_costs = {
            key: max(price * study.years * self.node.unit_mw / self.tree.dollars, _TRACE_COST)
            for key, price in offers.yearly_prices.items()
        }
        self.columns = {key: self._add_column(cost) for key, cost in self.size_costs.items()}
        for offer in offers.devices:
            if offer.kind == "store":
                self._limit_store(offer, self.hub.all_stores[offer.name])
            elif offer.kind != "renewable" and largest[offer.mw]:
                self._limit_converter(offer)
        self._limit_renewables()

    def _add_column(self, cost: float) -> int:
        self.costs.append(cost)
        return len(self.own[0]) + len(self.costs) - 1

    def _add_entries(self, rows: ArrayLike, columns: ArrayLike, factors: ArrayLike) -> None:
        self.entries.append(tuple(x.ravel() for x in np.broadcast_arrays(rows, columns, factors)))

    def _add_rows(self, *terms: Term, top: ArrayLike = 0.0) -> None:
        """Rows that hold the sum of `terms` at or under `top`, as many as the first term has."""
        count = np.size(terms[0][0])
        rows = self.own[1].shape[0] + sum(map(len, self.tops)) + np.arange(count)
        self.tops.append(np.broadcast_to(top, count))
        for columns, factors in terms:
            self._add_entries(rows, columns, factors)

    def _each_period(self, variable: str) -> np.ndarray:
        return self.tree.places(variable)[:, 0]

    def _rating(self, offer: Offer, part: Statement) -> Term:
        """The term that takes away the share of a rating that is available in each period."""
        share = getattr(self.actual, part.available.name, 1.0) if part.available else 1.0
        return self.columns[offer.mw], -share

    def _limit_converter(self, offer: Offer) -> None:
        part = next(part for part in self.node.parts if part.name == offer.name)
        self._add_rows((self._each_period(part.variables[0].name), 1), self._rating(offer, part))

    def _limit_store(self, offer: Offer, store: Store) -> None:
        stocked = [part for part in self.node.parts if part.stock]
        k = [part.name for part in stocked].index(offer.name)
        charge, discharge, level = (self._each_period(x.name) for x in stocked[k].variables)
        capacity, rating = self.columns[offer.mwh], self.columns[offer.mw]
        # A real store runs one way at a time. These two rows use that, or a store without any
        # capacity could be bought to burn energy by charging and discharging at once.
        self._add_rows((charge, 1), (discharge, 1), self._rating(offer, stocked[k]))
        self._add_rows(
            (level, 1),
            (discharge, self.hours / store.discharge_efficiency),
            (capacity, store.min_fraction - store.max_fraction),
        )
        first_balance = self.tree.rows(len(self.node.carriers) + k)[0]
        initial = self.tree.kept[0, k] * (store.initial_fraction - store.min_fraction)
        self._add_entries(first_balance, capacity, -initial)
        short = self._add_column(store.final_price * self.node.unit_mw / self.tree.dollars)
        final = store.final_fraction - store.min_fraction
        self._add_rows((level[-1], -1), (short, -1), (capacity, final))
        if offer.hours is not None:
            self._add_rows((capacity, 1), (rating, -offer.hours))
            self._add_rows((capacity, -1), (rating, offer.hours))

    def _limit_renewables(self) -> None:
        hub = self.study.task.hub
        sized = {x.name: x.mw for x in self.study.offers.devices if x.kind == "renewable"}
        if not sized:
            return
        outputs = {name: getattr(self.actual, name) for name in RENEWABLES}
        terms = [(self.columns[mw], -outputs.pop(n) / getattr(hub, mw)) for n, mw in sized.items()]
        others = sum(outputs.values()) / self.node.unit_mw
        self._add_rows((self._each_period("renewable_used"), 1), *terms, top=others)

    def _solver(self, sizes: Sizes) -> Any:
        """A solver in which the sizes are fixed."""
        cost, matrix, (bottom, top), (lower, upper), offset = self.own
        cost, top = np.append(cost, self.costs), np.concatenate([top, *self.tops])
        bottom = np.append(bottom, np.full(len(top) - len(bottom), -np.inf))
        lower = np.append(lower, np.zeros(len(self.costs)))
        upper = np.append(upper, np.full(len(self.costs), np.inf))
        for key, column in self.columns.items():
            lower[column] = upper[column] = sizes[key] / self.node.unit_mw
        own = matrix.tocoo()
        parts = zip((own.row, own.col, own.data), *self.entries, strict=True)
        rows, columns, factors = map(np.concatenate, parts)
        whole = sparse.csr_matrix((factors.astype(float), (rows, columns)), (len(top), len(cost)))
        whole.eliminate_zeros()
        return highs.new_solver(cost, whole, (bottom, top), (lower, upper), offset, _OPTIONS)

    def _first_guess(self) -> dict[str, float]:
        """Sizes that are sure to be feasible, and of a likely order."""
        guess = dict(self.largest)
        for offer in self.study.offers.devices:
            if offer.kind == "store":
                guess[offer.mw] = min(offer.max_mw, self.node.unit_mw / 4)
                guess[offer.mwh] = min(offer.max_mwh, guess[offer.mw] * (offer.hours or 2))
            elif offer.kind == "renewable":
                guess[offer.mw] = min(offer.max_mw, self.node.unit_mw)
        return guess

    def at_best_sizes(self) -> RelaxedPlan:
        """The cheapest plan with any sizes from 0 to the largest."""
        # A size links all periods, which slows every simplex step. Starting from the optimum at
        # fixed sizes leaves few such steps, and takes a third of the time.
        solver = self._solver(self._first_guess())
        highs.run(solver)
        for key, column in self.columns.items():
            solver.changeColBounds(column, 0.0, self.largest[key] / self.node.unit_mw)
        return self._solved(solver)

    def at_largest_sizes(self) -> RelaxedPlan:
        """The cheapest plan with every size at its largest."""
        return self._solved(self._solver(self.largest))

    def _solved(self, solver: Any) -> RelaxedPlan:
        x, unit = highs.run(solver), self.node.unit_mw
        paid = sum(cost * x[self.columns[key]] for key, cost in self.size_costs.items())
        bill = float(solver.getObjectiveValue() - paid) * self.tree.dollars
        sizes = {
            key: min(float(x[column]) * unit, self.largest[key]) if x[column] > _NEGLIGIBLE else 0.0
            for key, column in self.columns.items()
        }
        log, resold = {}, {}
        for name, link in self.hub.all_connections.items():
            bought = log[f"{name}_import"] = x[self._each_period(f"{name}_import")] * unit
            if link.export_mw:
                sold = log[f"{name}_export"] = x[self._each_period(f"{name}_export")] * unit
                margin = -sum(cost(self.actual) for cost in link.costs(name, self.hub.co2_price))
                if mwh := energy_mwh(np.minimum(bought, sold)[margin > 0], self.span):
                    resold[name] = mwh
        for name, store in self.hub.all_stores.items():
            floor = store.min_fraction * sizes.get(f"{name}_mwh", 0.0)
            log[f"{name}_level"] = x[self._each_period(f"{name}_level")] * unit + floor
        unserved, dumped = (self._slack_mwh(x, kind) for kind in ("unserved", "dumped"))
        remarks = tuple(
            f"{mwh:,.4g} MWh were {kind}, at the shortage price."
            for kind, mwh in (("unserved", unserved), ("dumped", dumped))
            if mwh
        )
        return RelaxedPlan(sizes, float(bill), log, resold, unserved, remarks)

    def _slack_mwh(self, x: np.ndarray, kind: str) -> float:
        columns = self.tree.places(*(f"{carrier}_{kind}" for carrier in self.node.carriers))
        return energy_mwh(x[columns] * self.node.unit_mw, self.span)


def _runs_if_bought(hub: Hub, offer: Offer) -> bool:
    """Whether the device has a least input or a fixed cost that it cannot switch off."""
    if offer.kind == "boiler":
        return bool(hub.boiler.min_mw or hub.boiler.fixed_per_hour)
    if offer.kind != "converter":
        return False
    part = hub.converters[offer.name].statement(offer.name)
    return not part.switch and bool(offer.min_mw or part.fixed_per_hour)


def yearly_cost(study: SizingStudy, plan: RelaxedPlan) -> float:
    """A year's bill under `plan`, with the annuities and the upkeep of its sizes."""
    return plan.bill / study.years + study.offers.yearly_cost(plan.sizes)


def best_sizes(study: SizingStudy) -> RelaxedPlan:
    """The sizes that cost least in hindsight.

    A device that must run if it is bought costs something however small it is, which no linear
    program can weigh. The program is solved once more without each such device.
    """
    offers, largest = study.offers, study.offers.limits
    best = _SizingProgram(study, largest).at_best_sizes()
    for offer in offers.devices:
        if largest[offer.mw] and _runs_if_bought(study.task.hub, offer):
            fewer = largest | {offer.mw: 0.0}
            without = _SizingProgram(study, fewer).at_best_sizes()
            if yearly_cost(study, without) <= yearly_cost(study, best):
                best, largest = without, fewer
    return best


def plan_at(study: SizingStudy, sizes: Sizes) -> RelaxedPlan:
    """The cheapest plan in hindsight with these sizes."""
    return _SizingProgram(study, sizes).at_largest_sizes()
