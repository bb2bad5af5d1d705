"""The HTML report: one file that loads nothing."""

import base64
import hashlib
import math
from collections.abc import Callable
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from flexeh_gym.leaderboard import Difference, Row, Standings, Table, exports, wording
from flexeh_gym.reports.axis import RegretAxis
from flexeh_gym.reports.days import SeriesPool, day_data, shown_days

_SCRIPTS = ("dom.js", "chart.js", "tables.js", "viewer.js", "report.js")


def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _allowance(content: str) -> str:
    """What lets this script or style, and no other, through the page's security policy."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()}'"


def _place(axis: RegretAxis, value: float) -> str:
    return f"{5 + 90 * axis.share(value):.1f}%"


def _row_view(row: Row, axis: RegretAxis) -> dict[str, Any]:
    low, high = row.regret_ci_pct
    keys = (
        *(row.regret_pct, high - low, row.variable_regret_pct, row.worst_regret_pct),
        *(row.unserved_mwh, row.spill_pct, row.seconds_per_decision),
    )
    figures = zip(wording.cells(row)[2:], keys, strict=True)
    return {
        "row": row,
        "rank": wording.rank(row),
        "figures": [(text, key if math.isfinite(key) else "") for text, key in figures],
        "dot": _place(axis, row.regret_pct) if math.isfinite(row.regret_pct) else None,
        "bar": (_place(axis, low), _place(axis, high)) if math.isfinite(high) else None,
    }


def _table_view(table: Table) -> dict[str, Any]:
    axis = RegretAxis.of(table.rows)
    return {
        "title": wording.title(table),
        "rows": [_row_view(row, axis) for row in table.rows],
        "ticks": [
            (text, _place(axis, tick)) for text, tick in zip(axis.labels, axis.ticks, strict=True)
        ],
        "absences": list(wording.absences(table)),
        "notes": list(wording.notes(table)),
    }


def _gap(gap: Difference | None) -> list[Any] | None:
    if gap is None:
        return None
    numbers = [
        float(f"{x:.4g}") if math.isfinite(x) else None for x in (gap.regret_pct, *gap.ci_pct)
    ]
    return [wording.percent(gap.regret_pct), wording.interval(gap.ci_pct), gap.verdict, *numbers]


def _data(standings: Standings, progress: Callable[[int, int], object] | None) -> dict[str, Any]:
    """What the script draws."""
    pool, tables, done = SeriesPool(), [], 0
    total = sum(1 for table in standings.tables for row in table.rows for _ in shown_days(row))
    for table in standings.tables:
        rows = []
        for index, row in enumerate(table.rows):
            days = [day_data(row, *shown, pool) for shown in shown_days(row)]
            gaps = [_gap(table.differences.get((other, index))) for other in range(len(table.rows))]
            rows.append({"label": row.label, "days": days, "others": gaps})
            done += len(days)
            if progress:
                progress(done, total)
        hub = table.task.hub
        tables.append(
            {
                "hours": table.task.step_hours,
                "start": hub.initial_levels_mwh,
                "capacity": [hub.battery.capacity_mwh, hub.thermal.capacity_mwh],
                "rows": rows,
            }
        )
    return {"format": exports.FORMAT, "tables": tables, "series": pool.series}


def report_html(standings: Standings, progress: Callable[[int, int], object] | None = None) -> str:
    """The report of verified standings."""
    templates = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script, style = "\n".join(map(_asset, _SCRIPTS)), _asset("report.css")
    return templates.from_string(_asset("report.html")).render(
        stamp=exports.STAMP,
        version=version("flexeh-gym"),
        columns=wording.COLUMNS,
        legend=wording.LEGEND,
        tables=[_table_view(table) for table in standings.tables],
        rejected=standings.rejected,
        data=_data(standings, progress),
        script=Markup(script),
        style=Markup(style),
        security=f"default-src 'none'; script-src {_allowance(script)}; "
        f"style-src {_allowance(style)}; img-src data:",
    )
