"""A hub's statements as the arrays that compiled code reads.

One hub's series and state lie in one vector of *slots*. Its period's program has one *column* for
each variable, for each store's net charging power, and for each unit's being on.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.fields import Fields
from flexeh_gym.hub.formula import Formula, Given, Series, linear, scaled
from flexeh_gym.hub.statement import Statement, Variable
from flexeh_gym.physics.records import STORE, STORE_SETTINGS, floats, integers, record

# What `Tables.data` holds for a column. Its entries in the rows follow.
LOW, HIGH, PRICE, CO2, ENTRIES = range(5)
# The first slots. `zero` stands for a load that no series gives.
_SERIES = ("wind", "solar", "power_load", "heat_load", "price", "export_price", "cop")
SLOTS = (*_SERIES, "renewable", "zero")
RENEWABLE, ZERO = SLOTS.index("renewable"), SLOTS.index("zero")

SETTINGS = record(
    *floats("hours", "shortage_price", "fixed_per_hour", "unit_mw", "tie", "aa", "ab", "bb"),
    # The two columns of the quadratic cost, aa a² + ab a b + bb b², or -1.
    *integers("a", "b", "renewable", "pieces"),
)
# An entry of `data` that follows the series.
TERM = record(*integers("column", "row", "slot", "other"), *floats("constant", "factor", "second"))
CARRIER = record(*integers("load", "unserved", "dumped"))
# A device that can be off or has a least input. Its columns are `first` to `on`. Slots and places
# in the action are -1 where it has none, and `ramp` is in MW a period.
UNIT = record(
    *integers("first", "on", "was_on", "hold", "before", "switch_action", "input_action"),
    *floats("start_cost", "up_periods", "down_periods", "ramp", "min_mw", "max_mw", "size"),
    # The input that an action of 1 asks for.
    *floats("action_mw"),
)
LIMIT = record(*integers("on"), *floats("limit"))
STOCK = record(("store", STORE), *integers("column", "carrier", "level", "action"))
LINK = record(*integers("bought", "sold", "first", "stop", "action"), *floats("action_mw"))
CHARGE = record(*integers("peak", "rate", "counts", "resets"), *floats("free_mw"))


class Tables(NamedTuple):
    """The constant arrays of a hub's dispatch program."""

    settings: np.ndarray
    data: np.ndarray
    terms: np.ndarray
    carriers: np.ndarray
    units: np.ndarray
    limits: np.ndarray
    stocks: np.ndarray
    links: np.ndarray
    charges: np.ndarray


def _array(dtype: np.dtype, rows: list[dict[str, Any]]) -> np.ndarray:
    array = np.zeros(len(rows), dtype)
    for k, row in enumerate(rows):
        for name, value in row.items():
            array[name][k] = value
    return array


class Model:
    """A hub compiled for the general dispatch: its `tables`, and its `slots` and `columns` by name.

    Holds are counted in periods here, not in hours.
    """

    def __init__(self, fields: Fields, shortage_price: float, hours: float) -> None:
        self.fields, self.hours, hub = fields, hours, fields.hub
        states = (field.name for field in fields.states)
        names = dict.fromkeys((*SLOTS, *fields.series, *fields.billing, *states))
        self.slots, self.size = {name: k for k, name in enumerate(names)}, len(names)
        # A converter's output is a `data` row of its input's column, and of its being on or -1.
        self.outputs: dict[str, tuple[int, int, int]] = {}
        self._actions = {name: k for k, name in enumerate(fields.actions())}
        self.columns: dict[str, int] = {}
        parts = [part for part in hub.statements(shortage_price) if part.variables]
        self._rows = {carrier: ENTRIES + k for k, carrier in enumerate(hub.carriers)}
        self._entries: dict[tuple[int, int], Given] = {}
        self._records: dict[str, list] = {name: [] for name in Tables._fields}
        settings: dict[str, Any] = {"a": -1, "b": -1, "fixed_per_hour": 0.0}
        for part in parts:
            self._add(part, settings)
        for carrier in hub.carriers:
            slack = {kind: self.columns[f"{carrier}_{kind}"] for kind in ("unserved", "dumped")}
            load = self.slots.get(f"{carrier}_load", ZERO)
            self._records["carriers"].append({"load": load, **slack})
        settings |= {
            "hours": hours,
            "shortage_price": shortage_price,
            "unit_mw": fields.unit_mw,
            "tie": 1e-10 * hub.unit_price(shortage_price),
            "renewable": self.columns["renewable_used"],
            # Room for the prices of a learned cost to go.
            "pieces": 2 * len(self.columns) + 8 * (len(hub.stores) + len(hub.peaks)),
        }
        self._records["settings"].append(settings)
        data = self._data()
        kinds = SETTINGS, None, TERM, CARRIER, UNIT, LIMIT, STOCK, LINK, CHARGE
        rows = zip(kinds, self._records.values(), strict=True)
        self.tables = Tables(*(data if kind is None else _array(kind, each) for kind, each in rows))

    def column_of(self, name: str) -> int:
        """The column of a field of `info` that is no converter's output."""
        kind, _, carrier = name.partition("_")
        slack = kind in ("unserved", "dumped") and carrier in self._rows
        return self.columns[f"{carrier}_{kind}" if slack else name]

    def _column(self, variable: Variable, available: Series | None = None) -> int:
        column = self.columns[variable.name] = len(self.columns)
        high = variable.high
        if available and isinstance(high, float):
            high = scaled(high, linear(0.0, (1.0, available)))
        given = {LOW: variable.low, HIGH: high, PRICE: variable.cost, CO2: variable.co2}
        given |= {self._rows[carrier]: factor for carrier, factor in variable.flows.items()}
        self._entries |= {(column, row): value for row, value in given.items()}
        return column

    def _add(self, part: Statement, settings: dict[str, Any]) -> None:
        if part.stock:
            return self._add_store(part.name)
        columns = [self._column(variable, part.available) for variable in part.variables]
        on, first = -1, part.variables[0]
        if part.switch or part.ramp_mw_per_hour is not None or (part.available and first.low):
            running = Variable(f"{part.name}_on", 1.0, 1.0, part.fixed_per_hour, part.while_on)
            on = self._column(running)
            self._add_unit(part, columns[0], on)
        else:
            settings["fixed_per_hour"] += part.fixed_per_hour
        for carrier in list(first.flows)[1:]:
            self.outputs[f"{part.name}_{carrier}"] = columns[0], on, self._rows[carrier]
        # A limit on one variable only repeats its bound.
        for limit in (limit for limit in part.limits if len(limit.terms) > 1):
            row = ENTRIES + len(self._rows) + len(self._records["limits"])
            self._entries |= {(self.columns[n], row): x for n, x in limit.terms.items()}
            self._records["limits"].append({"on": on, "limit": limit.limit})
        if any(part.products.values()):
            a, b = (variable.name for variable in part.variables)
            pairs = {"aa": (a, a), "ab": (a, b), "bb": (b, b)}
            settings |= {key: part.products[pair] for key, pair in pairs.items()}
            settings["a"], settings["b"] = columns
        if part.charges or part.either_or:
            self._add_link(part, columns)

    def _add_store(self, name: str) -> None:
        store, carriers = self.fields.hub.all_stores[name], self.fields.hub.carriers
        lost = 1 - (1 - store.loss_per_hour) ** self.hours
        stock = {
            "store": (*(getattr(store, key) for key in STORE_SETTINGS), lost),
            "column": self._column(Variable(f"{name}_power", 0, 0, 0, {str(store.carrier): -1})),
            "carrier": carriers.index(str(store.carrier)),
            "level": self.slots[f"{name}_level"],
            "action": self._actions[name],
        }
        self._records["stocks"].append(stock)

    def _add_unit(self, part: Statement, first: int, on: int) -> None:
        name, switch, ramp = part.name, part.switch, part.ramp_mw_per_hour
        unit: dict[str, Any] = {
            "first": first,
            "on": on,
            "was_on": self.slots.get(f"{name}_on", -1),
            "hold": self.slots.get(f"{name}_hold", -1),
            "before": self.slots.get(f"{name}_input", -1),
            "switch_action": self._actions[f"{name}_on"] if switch else -1,
            "input_action": -1 if ramp is None else self._actions[f"{name}_input"],
            "ramp": math.inf if ramp is None else ramp * self.hours,
            "min_mw": part.variables[0].low,
            "max_mw": part.variables[0].high,
            "size": next((variable.high for variable in part.variables if variable.high), 0.0),
        }
        if ramp is not None:
            unit["action_mw"] = self.fields.ranges[f"{name}_input"][1]
        if switch:
            up, down = (switch.hold_periods(state, self.hours) for state in (True, False))
            unit |= {"start_cost": switch.start_cost, "up_periods": up, "down_periods": down}
        self._records["units"].append(unit)

    def _add_link(self, part: Statement, columns: list[int]) -> None:
        charges, first = self._records["charges"], len(self._records["charges"])
        for peak, charge in part.charges.items():
            slots = (self.slots[name] for name in (peak, *billing_series(peak)))
            charges.append(dict(zip(CHARGE.names or (), (*slots, charge.free_mw), strict=True)))
        link = {
            "bought": columns[0],
            "sold": columns[1] if len(columns) > 1 else -1,
            "first": first,
            "stop": len(charges),
            "action": self._actions.get(f"{part.name}_allowance", -1),
            "action_mw": self.fields.ranges.get(f"{part.name}_allowance", (0.0, 0.0))[1],
        }
        self._records["links"].append(link)

    def _resolved(self, given: Given) -> tuple[float, list[tuple[int, float]]]:
        """A formula as a constant and its (slot, factor) pairs. Absent series become constants."""
        if not isinstance(given, Formula):
            return given, []
        constant, pairs = given.constant, []
        for factor, series in given.terms:
            source: Any = series
            while isinstance(source, Series) and source.name not in self.slots:
                source = source.default
            if isinstance(source, Series):
                pairs.append((self.slots[source.name], factor))
            else:
                constant += factor * source
        return constant, pairs

    def _data(self) -> np.ndarray:
        height = ENTRIES + len(self._rows) + len(self._records["limits"])
        data = np.zeros((len(self.columns), height))
        for (column, row), given in self._entries.items():
            constant, pairs = self._resolved(given)
            data[column, row] = constant
            if pairs:
                (slot, factor), (other, second) = (*pairs, (ZERO, 0.0))[:2]
                term = column, row, slot, other, constant, factor, second
                self._records["terms"].append(dict(zip(TERM.names or (), term, strict=True)))
        return data


compile_hub = lru_cache(maxsize=64)(Model)
