"""The columns of the score tables that `flexeh eval` and the boards print, export and report."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from flexeh_gym.leaderboard import wording
from flexeh_gym.leaderboard.ranks import Row, Table
from flexeh_gym.leaderboard.wording import amount, figure, percent, short

# Two headers of the table of credits.
CODE, STEPS = "Code", "Training steps"


class Column(NamedTuple):
    """How one figure is shown.

    Attributes:
        header: Its title, with a line break for narrow tables.
        text: Formats it on a board.
        brief: Formats it for `flexeh eval`, if that shows other digits.
    """

    header: str
    text: Callable[[float], str] = short
    brief: Callable[[float], str] | None = None


def _milliseconds(seconds: float) -> str:
    value = 1000 * seconds
    return "<0.001" if value < 0.001 else figure(value, 3 if value < 1 else 1)


_one_decimal = partial(figure, digits=1)
# By the name of the figure in a `Row` or a `Result`. The rank, the policy and the intervals are
# not single numbers.
COLUMNS = {
    "rank": Column("Rank"),
    "policy": Column("Policy"),
    "interval": Column("95%\ninterval"),
    "cost": Column("Cost {currency}"),
    "co2_t": Column("CO₂\nt", amount),
    "regret_pct": Column("Regret\n%", percent, short),
    "excess_cost": Column("Excess\n{currency}"),
    "avoidable_pct": Column("Avoidable\n%", percent, short),
    "avoidable_interval": Column("Avoidable,\n95% interval"),
    "saving_pct": Column("Saving %\nvs idle", figure, _one_decimal),
    "no_store_saving_pct": Column("Saving % vs\nno stores", _one_decimal),
    "variable_regret_pct": Column("Variable\nregret %", percent, short),
    "worst_regret_pct": Column("Worst\ntenth %", percent),
    "unserved_mwh": Column("Unserved\nMWh", amount),
    "missed_mwh": Column("Missed\nMWh", amount),
    "discomfort_kh": Column("Discomfort\nK h", figure, "{:.2f}".format),
    "spill_pct": Column("Spilled\n%", _one_decimal, "{:z.1f}".format),
    "seconds_per_decision": Column("ms a\ndecision", _milliseconds),
}


def header(name: str, currency: str) -> str:
    """A column's title, in one or two lines."""
    return COLUMNS[name].header.format(currency=currency)


def brief(name: str, value: float) -> str:
    """Format a figure for `flexeh eval`."""
    column = COLUMNS[name]
    return (column.brief or column.text)(value)


def scores(in_money: bool) -> tuple[str, str]:
    """The columns of regret and of excess cost, with the one that ranks the policies first."""
    return ("excess_cost", "regret_pct") if in_money else ("regret_pct", "excess_cost")


def of_board(table: Table) -> list[str]:
    """The columns of a board's table, in order."""
    score, other = scores(table.in_money)
    names = ["rank", "policy", score, "interval", other]
    if table.floor:
        names += ["avoidable_pct", "avoidable_interval"]
    names += ["saving_pct", "variable_regret_pct", "worst_regret_pct"]
    return [*names, "unserved_mwh", "spill_pct", "seconds_per_decision"]


def headers(table: Table, names: list[str]) -> list[str]:
    """The titles of these columns of a board's table, each on one line."""
    return [header(name, table.task.currency).replace("\n", " ") for name in names]


def number(name: str, row: Row) -> float:
    """A row's figure in a column of numbers. An interval sorts by its lower end."""
    if name == "interval":
        return row.score[1][0]
    if name == "avoidable_interval":
        return row.avoidable_ci_pct[0]
    value = getattr(row, name)
    return math.nan if value is None else value


def cell(name: str, row: Row) -> str:
    """A row's text in a column of a board."""
    if name == "rank":
        return wording.rank(row.rank)
    if name == "policy":
        return row.label
    if name == "interval":
        return wording.interval(row)
    if name == "avoidable_interval":
        return wording.ends(row.avoidable_ci_pct, in_money=False, doubt=None)
    return COLUMNS[name].text(number(name, row))


def cells(row: Row, names: list[str]) -> list[str]:
    """A row's text in these columns of a board."""
    return [cell(name, row) for name in names]


def credit_cells(table: Table) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table's credits, without empty rows or empty columns."""
    credited = [row for row in table.rows if row.credits.stated]
    steps = [row.credits.training_steps for row in credited]
    texts = {
        "Policy": [row.label for row in credited],
        "Author": [row.credits.author or "" for row in credited],
        CODE: [row.credits.code_url or "" for row in credited],
        STEPS: ["" if count is None else f"{count:,}" for count in steps],
    }
    filled = {name: column for name, column in texts.items() if any(column)}
    return list(filled), [list(row) for row in zip(*filled.values(), strict=True)]
