"""The record in which the general kernel holds a hub, one period's program and its solution.

Its arrays have fixed sizes, so compiled code finds every number at a fixed offset from one address.
The series and the state lie in *slots*. The program has one *column* for each variable, for each
store's net charging power, and for each unit's on/off state. Its *rows* are the carriers' balances
and then the limits. A column may have *pieces*: additional ranges with prices of their own, which
make its cost convex and piecewise linear. A *link* is a connection.
"""

from functools import cache

import numpy as np

from flexeh_gym.physics.records import floats, integers, overlaid, places, record

# How a term changes its number: to `constant` plus `factor` times the slot, by adding that
# product, or by multiplying with the slot.
SET, ADD, SCALE = range(3)
# A number that depends on a series. Its `place` is an index into `flat`.
TERM = record(*places("place", "slot", "operation"), *floats("constant", "factor"))
CARRIER = record(*places("load", "unserved", "dumped"))
# A device that can be off or has a minimum input. Its columns are `first` to `on`. Slots and action
# indices are -1 where it has none, and `ramp` is in MW a period.
UNIT = record(
    *places("first", "on"),
    *integers("was_on", "hold", "before", "switch_action", "input_action"),
    *floats("start_cost", "up_periods", "down_periods", "ramp", "min_mw", "max_mw", "size"),
    # The inputs that the actions -1 and 1 ask for.
    *floats("action_low", "action_high"),
)
LIMIT = record(*integers("on"), *floats("limit"))
# What a converter gives to the carrier of a `row`.
OUTPUT = record(*places("column", "row"), *integers("on"), *floats("mw"))
# A store's net charging power is in `column`. If emptying it is not the reverse of filling it, the
# negative part is in `back` instead, and draws `back_sign` times itself from `back_carrier`.
STOCK = record(
    *places("column", "back", "carrier", "back_carrier", "level", "action"),
    *integers("affine", "first_penalty", "stop_penalty"),
    *floats("back_sign", "action_low", "action_high", "floor_mwh", "capacity_mwh"),
    *floats("charge_mw", "discharge_mw", "charge_efficiency", "discharge_efficiency"),
    *floats("charge_cost", "discharge_cost", "final_mwh", "final_price"),
    *floats("rest_mwh", "lost_share", "flow_hours", "outflow", "resets"),
    # In this period: the range of its power, its power, and the prices of `dispatch_general`.
    *floats("least_mw", "most_mw", "power_mw", "saving", "cost"),
)
# `sign` is 1 above the bound and -1 below it, and `weight` is the period's hours or 1.
PENALTY = record(*floats("bound", "price", "sign", "weight", "distance"))
LINK = record(
    *places("bought"), *integers("sold", "first", "stop", "action"), *floats("action_high")
)
CHARGE = record(*places("peak", "rate", "counts", "resets"), *floats("free_mw"))
PIECE = record(*places("column"), *floats("size", "cost"))
# The tables of a program. The length of `terms` is in the field `terms_used`, and so on.
TABLES = {
    "terms": TERM,
    "carriers": CARRIER,
    "units": UNIT,
    "limits": LIMIT,
    "outputs": OUTPUT,
    "stocks": STOCK,
    "penalties": PENALTY,
    "links": LINK,
    "charges": CHARGE,
}
# The numbers of columns and rows that suffice for nearly all hubs, and the factor to the next size.
_COLUMNS, _ROWS, _GROWTH = 72, 16, 8
PIECES_PER_COLUMN = 3


def _arrays(length: int, *names: str, kind: str = "f8") -> list[tuple[str, str, tuple[int]]]:
    return [(name, kind, (length,)) for name in names]


@cache
def _program_type(columns: int, rows: int) -> np.dtype:
    width = (1 + PIECES_PER_COLUMN) * columns
    fields = [
        *floats("hours", "shortage_price", "fixed_per_hour", "unit_mw", "tie", "aa", "ab", "bb"),
        # The two columns of the quadratic cost, aa a² + ab a b + bb b², or -1.
        *integers("a", "b", "renewable", "failures"),
        # 1 if the guard also holds import at the allowances, as it does under late readings.
        *integers("holds_import"),
        *integers(*(f"{name}_used" for name in (*TABLES, "slots", "columns", "rows", "pieces"))),
        # A period's results, and the set points as requested (`wanted`) and corrected (`target`).
        *floats("bill", "correction", "co2_t", "cost_per_hour", "peak_cost"),
        *_arrays(columns, "slots", "wanted", "target"),
        # What the statements say of each column, and what it adds to each row.
        *_arrays(columns, "low", "high", "price", "co2"),
        ("entries", "f8", (columns, rows)),
        # The program as it is posed, and its solution `x`. `slope` is that of the quadratic cost,
        # `kept` saves `x` over a solve, and a column that is `shut` cannot move.
        *_arrays(columns, "lower", "upper", "x", "slope", "kept"),
        *_arrays(columns, "shut", kind="u1"),
        # Each row's load or limit, how much of a carrier may go unserved, and its marginal cost.
        *_arrays(rows, "load", "may_shed", "marginal"),
        ("pieces", PIECE, (PIECES_PER_COLUMN * columns,)),
        # The corners of the simplicial decomposition. The last entry of each is its linear cost.
        ("corners", "f8", (5, columns + 1)),
        # The simplex's tableau, and for each of its columns the program's `origin` and its price.
        ("tableau", "f8", (rows, width)),
        *_arrays(width, "cost", "width", "side", "ratio", "value", "origin_price"),
        *_arrays(rows, "right", "basic", "ceiling", "dual"),
        *_arrays(width, "origin", "candidates", kind="u4"),
        *_arrays(width, "column_owner", kind="i8"),
        *_arrays(rows, "row_owner", kind="i8"),
        *((name, kind, (columns,)) for name, kind in TABLES.items()),
    ]
    packed = record(*fields)
    # `flat` views the whole record as one array, so that any number has an index.
    return overlaid(packed, "flat", (packed.itemsize // 8,))


def program_type(columns: int, rows: int) -> np.dtype:
    """A record type for at least this many columns and rows. Each size is compiled separately."""
    room = [_COLUMNS, _ROWS]
    for axis, needed in enumerate((columns, rows)):
        while room[axis] < needed:
            room[axis] *= _GROWTH
    return _program_type(*room)
