"""The HTML report, a single file that needs no network."""

import base64
import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.leaderboard import (
    Difference,
    Row,
    SuiteTable,
    Table,
    columns,
    exports,
    suite_exports,
    wording,
)
from flexeh_gym.leaderboard.credits import web_address
from flexeh_gym.leaderboard.sections import Point
from flexeh_gym.plots.hub import task_parts
from flexeh_gym.reports.axis import RegretAxis
from flexeh_gym.reports.days import SeriesPool, day_data, hub_data, shown_days
from flexeh_gym.tasks.sites.catalogue import is_downloaded
from flexeh_gym.tasks.task import Task

_SCRIPTS = ("dom.js", "chart.js", "tables.js", "viewer.js", "report.js")
_NO_DAYS = "The report shows no day of this site, since that would pass on its downloaded data."


def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _csp_hash(content: str) -> str:
    """The Content-Security-Policy hash that allows this inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()}'"


def _place(axis: RegretAxis, value: float) -> str:
    return f"{5 + 90 * axis.share(value):.1f}%"


def _kind(row: Row) -> str:
    if row.oracle:
        return "oracle"
    return "learned" if row.training_seeds else "planned"


def _row_view(row: Row, shown: list[str], axis: RegretAxis) -> dict[str, Any]:
    value, (low, high) = row.score
    numeric = [name for name in shown if name not in ("rank", "policy")]
    figures = [(columns.cell(name, row), columns.number(name, row)) for name in numeric]
    return {
        "policy": row.policy,
        "marks": row.marks,
        "kind": _kind(row),
        "oracle": row.oracle,
        "rank": wording.rank(row.rank),
        "figures": [(text, key if math.isfinite(key) else "") for text, key in figures],
        "dot": _place(axis, value),
        "bar": (_place(axis, low), _place(axis, high)) if math.isfinite(high) else None,
    }


def _drawing(task: Task) -> dict[str, Any]:
    """The layout of the hub's diagram: its devices, and the position of each carrier's line."""
    parts = task_parts(task)
    joined = {joint.carrier for part in parts for joint in part.joints}
    carriers = [carrier for carrier in task.hub.carriers if carrier in joined]
    return {
        "lines": [
            (carrier, f"{28 + 72 * (k + 0.5) / len(carriers):.1f}%")
            for k, carrier in enumerate(carriers)
        ],
        "parts": [
            part._asdict() | {"joints": [(carriers.index(j.carrier), *j[1:]) for j in part.joints]}
            for part in parts
        ],
    }


def _credits_view(table: Table) -> dict[str, Any]:
    """The table of credits. Each cell is its text, and the address that it links to or None."""
    header, rows = columns.credit_cells(table)
    linked = [
        [
            (text, web_address(text) if name == columns.CODE else None)
            for name, text in zip(header, row, strict=True)
        ]
        for row in rows
    ]
    return {"header": header, "rows": linked}


def table_view(table: Table) -> dict[str, Any]:
    """What the page's template shows of a table, as plain JSON data."""
    axis, shown = RegretAxis.of(map(Point.of, table.rows)), columns.of_board(table)
    return {
        "title": wording.title(table),
        "address": table.contest.folder,
        "lead": wording.lead(table),
        "hub": _drawing(table.task),
        "in_money": table.in_money,
        "columns": columns.headers(table, shown),
        "currency": table.task.currency,
        "rows": [_row_view(row, shown, axis) for row in table.rows],
        "ticks": [
            (text, _place(axis, tick)) for text, tick in zip(axis.labels, axis.ticks, strict=True)
        ],
        "about_avoidable": wording.AVOIDABLE if table.floor else "",
        "credits": _credits_view(table),
        "absences": list(wording.absences(table)),
        "notes": [*wording.notes(table), *([_NO_DAYS] if is_downloaded(table.task) else [])],
    }


def _gap(gap: Difference | None) -> list[Any] | None:
    if gap is None:
        return None
    value, ends = gap.score
    numbers = [float(f"{x:.4g}") if math.isfinite(x) else None for x in (value, *ends)]
    return [wording.score(gap), wording.interval(gap), gap.verdict, *numbers]


def row_key(row: Row) -> str:
    """A hash of everything that determines the days shown for a row."""
    played = [(r.task.fingerprint, r.split, r.action_mode, r.actions) for r in row.results]
    currency = row.results[0].task.named_currency
    return fingerprint(row.label, row.training_seeds, played, *currency)[:16]


def table_data(
    table: Table, pool: SeriesPool, known: Mapping[str, Any], advance: Callable[[], object]
) -> dict[str, Any]:
    """The data that the page's script needs for a table.

    Args:
        known: The days of rows that an earlier report holds, by `row_key`.
        advance: Called after each row.
    """
    rows = []
    for index, row in enumerate(table.rows):
        key = row_key(row)
        chosen = () if is_downloaded(table.task) else shown_days(row)
        days = known.get(key) or [day_data(row, *shown, pool) for shown in chosen]
        gaps = [_gap(table.differences.get((other, index))) for other in range(len(table.rows))]
        rows.append({"label": row.label, "key": key, "days": days, "others": gaps})
        advance()
    return hub_data(table.task) | {"rows": rows}


def report_html(
    data: Mapping[str, Any], rejected: Mapping[str, str], suites: Sequence[SuiteTable] = ()
) -> str:
    """The report. Each of `data`'s tables is a `table_data`, with a `table_view` as "view"."""
    templates = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script, style = "\n".join(map(_asset, _SCRIPTS)), _asset("report.css")
    return templates.from_string(_asset("report.html")).render(
        stamp=exports.STAMP,
        version=version("flexeh-gym"),
        legend=wording.LEGEND,
        about_credits=wording.CREDITS,
        tables=[table["view"] for table in data["tables"]],
        rejected=rejected,
        suites=[
            (suite_exports.title(suite), *suite_exports.overall(suite), suite_exports.notes(suite))
            for suite in suites
        ],
        data=data,
        script=Markup(script),
        style=Markup(style),
        security=f"default-src 'none'; script-src {_csp_hash(script)}; "
        f"style-src {_csp_hash(style)}; img-src data:",
    )
