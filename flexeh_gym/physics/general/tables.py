"""A hub's statements as the record that the general kernel works on."""

import math
from functools import lru_cache
from typing import Any, Self

import numpy as np

from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.formula import Formula, Given, Series
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.quantities import rated
from flexeh_gym.hub.statement import Limit, Statement, Stock, Variable
from flexeh_gym.physics.general.records import (
    ADD,
    PIECES_PER_COLUMN,
    SCALE,
    SET,
    TABLES,
    program_type,
)
from flexeh_gym.physics.general.support import check_statements

# The first slots. `zero` stands for a load that no series gives.
_SERIES = ("wind", "solar", "power_load", "heat_load", "price", "export_price", "cop")
SLOTS = (*_SERIES, "renewable", "zero")
RENEWABLE, ZERO = SLOTS.index("renewable"), SLOTS.index("zero")

# A number of the record: a field, then any indices and inner fields.
Path = tuple[Any, ...]


def _repeats_a_bound(limit: Limit, part: Statement) -> bool:
    (name, factor), *others = limit.terms.items()
    if others or name not in (variable.name for variable in part.variables):
        return False
    bound = part.variable(name).high if factor > 0 else part.variable(name).low
    return not (callable(bound) or callable(limit.limit)) and factor * bound <= limit.limit


class Model:
    """A hub compiled for the general kernel.

    Attributes:
        slots: The slot of each series and state. Holds are counted in periods here, not in hours.
        paths: Where the record holds each series, state, flow and figure of a period, each set
            point as `set:ACTION`, and each store's `NAME_min`, `_max`, `_saving` and `_cost`.
    """

    def __init__(self, fields: Layout, shortage_price: float, hours: float) -> None:
        self.fields, self.shortage_price, self.hours = fields, shortage_price, hours
        hub, parts = fields.hub, fields.hub.statements(shortage_price)
        check_statements(parts)
        states = (field.name for field in fields.states)
        names = dict.fromkeys((*SLOTS, *fields.series, *fields.billing, *states))
        self.slots, self.size = {name: k for k, name in enumerate(names)}, len(names)
        self._actions = {name: k for k, name in enumerate(fields.controls)}
        self._rows = {carrier: k for k, carrier in enumerate(hub.carriers)}
        self._columns: dict[str, int] = {}
        self._used = dict.fromkeys(TABLES, 0)
        self._numbers: dict[Path, Any] = {("a",): -1, ("b",): -1, ("fixed_per_hour",): 0.0}
        self._shares: dict[Path, Series] = {}
        self.paths: dict[str, Path] = {name: ("slots", k) for name, k in self.slots.items()}
        self.paths |= {f"set:{name}": ("wanted", k) for name, k in self._actions.items()}
        for part in parts:
            self._add_device(part)
        for part in parts:
            self._add_limits_and_products(part)
        for carrier, row in self._rows.items():
            slack = {kind: self._columns[f"{carrier}_{kind}"] for kind in ("unserved", "dumped")}
            self._add("carriers", load=self.slots.get(f"{carrier}_load", ZERO), **slack)
            self.paths |= {f"{kind}_{carrier}": ("x", column) for kind, column in slack.items()}
            self.paths[f"marginal_{carrier}"] = "marginal", row
        self._set(
            (),
            hours=hours,
            shortage_price=shortage_price,
            unit_mw=fields.unit_mw,
            tie=1e-10 * hub.unit_price(shortage_price),
            renewable=self._columns["renewable_used"],
        )
        self._pack()

    def __reduce__(self) -> tuple:
        return compile_hub, (self.fields, self.shortage_price, self.hours)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.3.0 pickled its own tables.
        shortage_price = float(state["tables"][0]["shortage_price"][0])
        Model.__init__(self, state["fields"], shortage_price, state["hours"])

    def new_program(self) -> np.ndarray:
        """An array of one record, for one thread to work in."""
        return self._program.view(np.uint8).copy().view(self._program.dtype)

    def place(self, path: Path) -> int:
        """The index in the record's `flat` of the number at `path`."""
        return (self._view(path).ctypes.data - self._program.ctypes.data) // 8

    def _view(self, path: Path) -> np.ndarray:
        view = self._program
        for key in path:
            view = view[key] if isinstance(key, str) else view[:, key]
        return view

    def _set(self, path: Path, **numbers: Any) -> None:
        self._numbers |= {(*path, name): value for name, value in numbers.items()}

    def _add(self, table: str, **numbers: Any) -> Path:
        """Add a line to one of the record's tables, and return its path."""
        path = table, self._used[table]
        self._used[table] += 1
        self._set(path, **numbers)
        return path

    def _column(self, variable: Variable, available: Series | None = None) -> int:
        column = self._columns[variable.name] = len(self._columns)
        self.paths[variable.name] = "x", column
        stated = variable.low, variable.high, variable.cost, variable.co2
        for name, given in zip(("low", "high", "price", "co2"), stated, strict=True):
            self._numbers[name, column] = given
        for carrier, factor in variable.flows.items():
            self._numbers["entries", column, self._rows[carrier]] = factor
        if available:
            self._shares["high", column] = available
        return column

    def _add_device(self, part: Statement) -> None:
        if part.stock:
            self._add_stock(part, part.stock)
        elif part.variables:
            self._add_dispatched(part)
        if f"{part.name}_on" not in self._columns:
            self._numbers["fixed_per_hour",] += part.fixed_per_hour

    def _add_dispatched(self, part: Statement) -> None:
        columns = [self._column(variable, part.available) for variable in part.variables]
        on, first = -1, part.variables[0]
        can_fail = part.available and first.low
        if part.switch or part.ramp_mw_per_hour is not None or part.while_on or can_fail:
            running = Variable(f"{part.name}_on", 1.0, 1.0, part.fixed_per_hour, part.while_on)
            on = self._column(running)
            self._add_unit(part, columns[0], on)
        for carrier in list(first.flows)[1:]:
            output = self._add("outputs", column=columns[0], on=on, row=self._rows[carrier])
            self.paths[f"{part.name}_{carrier}"] = *output, "mw"
        if part.charges or part.either_or:
            self._add_link(part, columns[0])

    def _add_limits_and_products(self, part: Statement) -> None:
        for limit in part.limits:
            if not _repeats_a_bound(limit, part):
                row = len(self._rows) + self._used["limits"]
                for name, factor in limit.terms.items():
                    self._numbers["entries", self._columns[name], row] = factor
                self._add("limits", on=self._columns.get(f"{part.name}_on", -1), limit=limit.limit)
        if any(part.products.values()):
            named = dict.fromkeys(name for pair in part.products for name in pair)
            # A cost of one variable takes any other as its second, with factors of 0.
            a, b, *_ = *named, "renewable_used"
            factors = dict.fromkeys(((a, a), (a, b), (b, a), (b, b)), 0.0) | dict(part.products)
            self._set((), a=self._columns[a], b=self._columns[b])
            self._set((), aa=factors[a, a], ab=factors[a, b] + factors[b, a], bb=factors[b, b])

    def _add_stock(self, part: Statement, stock: Stock) -> None:
        name, level, action = part.name, part.variable(stock.level), self.fields.controls[part.name]
        fills, empties = map(part.variable, stock.inflow)
        (carrier,), ((back_carrier, back_sign),) = fills.flows, empties.flows.items()
        column = back = self._column(Variable(f"{name}_power", 0, 0, 0, {carrier: -1}))
        if (back_carrier, back_sign) != (carrier, 1):
            back = self._column(Variable(empties.name, 0, 0, 0, {back_carrier: -rated(back_sign)}))
        first_penalty = self._used["penalties"]
        for penalty in stock.penalties:
            path = self._add("penalties", bound=penalty.bound, price=penalty.price)
            self._set(path, sign=1 if penalty.above else -1)
            self._set(path, weight=self.hours if penalty.hourly else 1)
            self.paths[penalty.name] = *path, "distance"
        path = self._add(
            "stocks",
            column=column,
            back=back,
            carrier=self._rows[carrier],
            back_carrier=self._rows[back_carrier],
            back_sign=back_sign,
            level=self.slots[stock.level],
            action=self._actions[name],
            affine=stock.affine_action,
            action_low=action.low,
            action_high=action.high,
            first_penalty=first_penalty,
            stop_penalty=self._used["penalties"],
            floor_mwh=level.low,
            capacity_mwh=level.high,
            charge_mw=fills.high,
            discharge_mw=empties.high,
            charge_efficiency=stock.inflow[fills.name],
            discharge_efficiency=-1 / stock.inflow[empties.name],
            charge_cost=fills.cost,
            discharge_cost=empties.cost,
            final_mwh=stock.final_mwh,
            final_price=stock.final_price,
            rest_mwh=stock.rest_mwh,
            lost_share=1 - stock.kept(self.hours),
            flow_hours=stock.flow_hours(self.hours),
            outflow=stock.outflow,
            resets=stock.resets,
        )
        if part.available:
            self._shares |= {(*path, key): part.available for key in ("charge_mw", "discharge_mw")}
        named = {"power": "power_mw", "min": "least_mw", "max": "most_mw"}
        named |= {"saving": "saving", "cost": "cost"}
        self.paths |= {f"{name}_{ending}": (*path, key) for ending, key in named.items()}

    def _add_unit(self, part: Statement, first: int, on: int) -> None:
        name, switch, ramp = part.name, part.switch, part.ramp_mw_per_hour
        ratings = [rated(variable.high) for variable in part.variables]
        path = self._add(
            "units",
            first=first,
            on=on,
            was_on=self.slots.get(f"{name}_on", -1),
            hold=self.slots.get(f"{name}_hold", -1),
            before=self.slots.get(f"{name}_input", -1),
            switch_action=self._actions.get(f"{name}_on", -1),
            input_action=self._actions.get(f"{name}_input", -1),
            ramp=math.inf if ramp is None else ramp * self.hours,
            min_mw=part.variables[0].low,
            max_mw=ratings[0],
            size=next(filter(None, ratings), 0.0),
        )
        if action := self.fields.controls.get(f"{name}_input"):
            self._set(path, action_low=action.low, action_high=action.high)
        if switch:
            up, down = (switch.hold_periods(state, self.hours) for state in (True, False))
            self._set(path, start_cost=switch.start_cost, up_periods=up, down_periods=down)

    def _add_link(self, part: Statement, bought: int) -> None:
        first, allowance = self._used["charges"], f"{part.name}_allowance"
        for name, charge in part.charges.items():
            peak, rate, counts, resets = (self.slots[x] for x in (name, *billing_series(name)))
            path = self._add("charges", peak=peak, rate=rate, counts=counts, resets=resets)
            self._set(path, free_mw=charge.free_mw)
        self._add(
            "links",
            bought=bought,
            sold=self._columns[part.either_or[1]] if part.either_or else -1,
            first=first,
            stop=self._used["charges"],
            action=self._actions.get(allowance, -1),
            action_high=self.fields.controls[allowance].high if part.charges else 0.0,
        )

    def _source(self, series: Series | float) -> Series | float:
        """The series itself if it has a slot, or else what stands in for it."""
        while isinstance(series, Series) and series.name not in self.slots:
            series = series.default
        return series

    def _terms(self, given: Given, share: Series | None) -> tuple[float, list[tuple]]:
        """`given` times `share`, as a constant and the (slot, operation, factor) of its terms."""
        constant, terms = (
            (given.constant, given.terms) if isinstance(given, Formula) else (given, ())
        )
        found: list[tuple] = []
        for factor, series in terms:
            if isinstance(source := self._source(series), Series):
                found.append((self.slots[source.name], ADD if found else SET, factor))
            else:
                constant += factor * source
        scale = 1 if share is None else self._source(share)
        if not isinstance(scale, Series):
            return constant * scale, [(slot, how, factor * scale) for slot, how, factor in found]
        return constant, [*(found or [(ZERO, SET, 0.0)]), (self.slots[scale.name], SCALE, 0.0)]

    def _pack(self) -> None:
        """Choose a record that is large enough, and write every number and term into it."""
        resolved = {
            path: self._terms(given, self._shares.get(path))
            for path, given in self._numbers.items()
        }
        terms: list[tuple] = [
            (path, x, *term) for path, (x, found) in resolved.items() for term in found
        ]
        used = self._used | {"terms": len(terms), "slots": self.size, "columns": len(self._columns)}
        # This leaves room for the prices of a learned cost to go.
        pieces = 2 * used["columns"] + 8 * (used["stocks"] + used["charges"])
        columns = max(*used.values(), len(self._actions), pieces // PIECES_PER_COLUMN + 1)
        used["rows"] = len(self._rows) + used["limits"]
        self._program = np.zeros(1, program_type(columns, used["rows"]))
        for name, count in used.items():
            self._program[f"{name}_used"] = count
        for path, (constant, _) in resolved.items():
            self._view(path)[...] = constant
        for k, (path, constant, slot, operation, factor) in enumerate(terms):
            self._program["terms"][0, k] = self.place(path), slot, operation, constant, factor


class Tables(tuple):
    """The class in which version 0.3.0 pickled a hub's tables. They are built anew on loading."""

    def __new__(cls, *arrays: np.ndarray) -> Self:
        return super().__new__(cls, arrays)


@lru_cache(maxsize=64)
def compile_hub(fields: Layout, shortage_price: float, hours: float) -> Model:
    """The `Model` of a hub, cached."""
    return Model(fields, shortage_price, hours)
