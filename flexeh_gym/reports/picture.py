"""The standings as one picture: each policy's regret and interval, one panel a table."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from flexeh_gym.leaderboard import Row, Standings, Table, exports, wording
from flexeh_gym.plots import style
from flexeh_gym.reports.axis import RegretAxis

_MAX_PANELS, _MAX_COLUMNS, _MAX_LABEL = 12, 4, 44
_KINDS = {
    "Policy": (style.BLUE, "o"),
    "Learned agent": (style.RED, "s"),
    "Oracle: sees the future": (style.GREY, "D"),
}


def _kind(row: Row) -> str:
    return list(_KINDS)[2 if row.oracle else 1 if row.training_seeds else 0]


def _short(text: str) -> str:
    """The end is kept too, since the marks are there."""
    half = _MAX_LABEL // 2
    return text if len(text) <= _MAX_LABEL else f"{text[:half]}…{text[-half:]}"


def _labels(tables: Sequence[Table]) -> list[str]:
    """All rows' labels, by their mean place in the tables that have them; oracles last."""
    places: dict[tuple[bool, str], list[float]] = {}
    for table in tables:
        for place, row in enumerate(table.rows):
            places.setdefault((row.oracle, row.label), []).append((place + 0.5) / len(table.rows))
    return [key[1] for key in sorted(places, key=lambda key: (key[0], np.mean(places[key])))]


def _draw_row(ax: Any, row: Row, y: int, axis: RegretAxis) -> None:
    colour, marker = _KINDS[_kind(row)]
    value, (low, high) = max(row.regret_pct, axis.low), row.regret_ci_pct
    ends = [max(end, axis.low) for end in (low, high)] if math.isfinite(high) else [value, value]
    ax.plot(ends, [y, y], "|-", color=colour, linewidth=1.3, markersize=8)
    face = "white" if row.guard else colour
    ax.plot(value, y, marker, color=colour, markerfacecolor=face, markersize=4.5, clip_on=False)
    left = axis.share(ends[1]) > 0.8 and axis.share(ends[0]) > 0.25
    ax.annotate(
        wording.percent(row.regret_pct),
        (ends[0] if left else ends[1], y),
        xytext=(-6 if left else 6, 0),
        textcoords="offset points",
        ha="right" if left else "left",
        va="center",
        fontsize=8.5,
    )


def _draw_table(ax: Any, table: Table, labels: list[str], axis: RegretAxis, first: bool) -> None:
    ax.set(xscale="log", xlim=(axis.low, axis.high), ylim=(len(labels) - 0.5, -0.5))
    ax.set_xticks(axis.ticks, axis.labels, fontsize=9)
    ax.xaxis.set_minor_locator(NullLocator())
    names = [_short(label) if first else "" for label in labels]
    ax.set_yticks(range(len(labels)), names, parse_math=False, fontsize=9.5)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.set_xlabel("Regret (%)", fontsize=9)
    name, _, episodes = wording.title(table).rpartition(": ")
    ax.set_title(f"{_short(name)}\n{episodes}", parse_math=False, fontsize=10)
    for y in range(0, len(labels), 2):
        ax.axhspan(y - 0.5, y + 0.5, color="#F3F5F7", linewidth=0, zorder=0)
    for row in table.rows:
        if math.isfinite(row.regret_pct):
            _draw_row(ax, row, labels.index(row.label), axis)


def _legend(rows: Sequence[Row]) -> list[Line2D]:
    present = {_kind(row) for row in rows}
    keys = [
        Line2D([], [], color=colour, marker=marker, linestyle="", label=kind)
        for kind, (colour, marker) in _KINDS.items()
        if kind in present
    ]
    if any(row.guard for row in rows):
        hollow: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
        keys.append(Line2D([], [], color="black", label="With the guard", **hollow))
    return [*keys, Line2D([], [], color="black", linewidth=1.3, label="95% interval")]


def picture_png(standings: Standings) -> bytes:
    """The picture of the first twelve tables that have a result."""
    tables = [table for table in standings.tables if table.rows][:_MAX_PANELS]
    rows, labels = [row for table in tables for row in table.rows], _labels(tables)
    columns = min(max(len(tables), 1), _MAX_COLUMNS)
    lines = max(math.ceil(len(tables) / columns), 1)
    size = max(2.2 + 2.2 * columns, 7.5), 0.7 + lines * (0.9 + 0.25 * max(len(labels), 2))
    figure, axes = style.new_figure(lines, columns, size)
    axis = RegretAxis.of(rows)
    for index, ax in enumerate(axes):
        if index < len(tables):
            _draw_table(ax, tables[index], labels, axis, index % columns == 0)
        else:
            ax.set_axis_off()
    heading = "Cost above the hindsight optimum, on a log scale: lower is better"
    style.title(figure, heading if tables else "No verified result")
    if tables:
        figure.legend(
            handles=_legend(rows), loc="outside lower center", ncols=5, frameon=False, fontsize=8.5
        )
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name may be in a script that the font lacks. The tables still show it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=150, metadata={"Comment": exports.STAMP})
    return buffer.getvalue()
