"""The leaderboard's chart: each policy's regret and interval, with a panel for each table."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from flexeh_gym.leaderboard import exports
from flexeh_gym.leaderboard.sections import Point, Section
from flexeh_gym.plots import style
from flexeh_gym.reports.axis import RegretAxis

_MAX_PANELS, _MAX_COLUMNS, _MAX_LABEL = 12, 5, 44
_KINDS = {
    "Policy": (style.BLUE, "o"),
    "Learned agent": (style.RED, "s"),
    "Oracle: sees the future": (style.GREY, "D"),
}


def _kind(row: Point) -> str:
    if row.oracle:
        return "Oracle: sees the future"
    return "Learned agent" if row.seeds else "Policy"


def _short(text: str) -> str:
    """Shorten a label in the middle, since its marks are at the end."""
    half = _MAX_LABEL // 2
    return text if len(text) <= _MAX_LABEL else f"{text[:half]}…{text[-half:]}"


def _labels(tables: Sequence[Section]) -> list[str]:
    """The labels of all rows, sorted by their mean position in the tables, with oracles last."""
    places: dict[tuple[bool, str], list[float]] = {}
    for table in tables:
        for place, row in enumerate(table.points):
            places.setdefault((row.oracle, row.label), []).append((place + 0.5) / len(table.points))
    return [key[1] for key in sorted(places, key=lambda key: (key[0], np.mean(places[key])))]


def _draw_row(ax: Any, row: Point, y: int, axis: RegretAxis) -> None:
    colour, marker = _KINDS[_kind(row)]
    value = max(row.value, axis.low)
    ends = [max(end, axis.low) for end in row.ends or (value, value)]
    line = ":" if row.unreliable else "-"
    ax.plot(ends, [y, y], marker="|", linestyle=line, color=colour, linewidth=1.3, markersize=8)
    face = "white" if row.guard else colour
    ax.plot(value, y, marker, color=colour, markerfacecolor=face, markersize=4.5, clip_on=False)
    left = axis.share(ends[1]) > 0.8 and axis.share(ends[0]) > 0.25
    ax.annotate(
        row.score,
        (ends[0] if left else ends[1], y),
        xytext=(-6 if left else 6, 0),
        textcoords="offset points",
        ha="right" if left else "left",
        va="center",
        fontsize=8.5,
    )


def _draw_table(ax: Any, table: Section, labels: list[str], axis: RegretAxis, first: bool) -> None:
    ax.set(xscale="log", xlim=(axis.low, axis.high), ylim=(len(labels) - 0.5, -0.5))
    ax.set_xticks(axis.ticks, axis.labels, fontsize=9)
    ax.xaxis.set_minor_locator(NullLocator())
    names = [_short(label) if first else "" for label in labels]
    ax.set_yticks(range(len(labels)), names, parse_math=False, fontsize=9.5)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    score = f"Excess cost ({table.currency})" if table.in_money else "Regret (%)"
    ax.set_xlabel(score, parse_math=False, fontsize=9)
    name, _, episodes = table.title.rpartition(": ")
    ax.set_title(f"{_short(name)}\n{episodes}", parse_math=False, fontsize=10)
    for y in range(0, len(labels), 2):
        ax.axhspan(y - 0.5, y + 0.5, color="#F3F5F7", linewidth=0, zorder=0)
    for row in table.points:
        _draw_row(ax, row, labels.index(row.label), axis)


def _legend(rows: Sequence[Point]) -> list[Line2D]:
    present = {_kind(row) for row in rows}
    keys = [
        Line2D([], [], color=colour, marker=marker, linestyle="", label=kind)
        for kind, (colour, marker) in _KINDS.items()
        if kind in present
    ]
    if any(row.guard for row in rows):
        hollow: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
        keys.append(Line2D([], [], color="black", label="With the guard", **hollow))
    keys.append(Line2D([], [], color="black", linewidth=1.3, label="95% interval"))
    if any(row.unreliable for row in rows):
        keys.append(Line2D([], [], color="black", linestyle=":", label="Unreliable"))
    return keys


def ranking_figure(sections: Sequence[Section]) -> Figure:
    """Draw the first twelve tables that have a result."""
    tables = [table for table in sections if table.points][:_MAX_PANELS]
    rows, labels = [row for table in tables for row in table.points], _labels(tables)
    lines = max(math.ceil(len(tables) / _MAX_COLUMNS), 1)
    columns = max(math.ceil(len(tables) / lines), 1)
    size = max(2.2 + 2.2 * columns, 7.5), 0.7 + lines * (0.9 + 0.25 * max(len(labels), 2))
    figure, axes = style.new_figure(lines, columns, size)
    shared = RegretAxis.of(row for table in tables if not table.in_money for row in table.points)
    for index, ax in enumerate(axes):
        if index < len(tables):
            table = tables[index]
            axis = RegretAxis.of(table.points) if table.in_money else shared
            _draw_table(ax, table, labels, axis, index % columns == 0)
        else:
            ax.set_axis_off()
    heading = "Cost above the hindsight optimum, on a log scale: lower is better"
    style.title(figure, heading if tables else "No verified result")
    if tables:
        figure.legend(
            handles=_legend(rows), loc="outside lower center", ncols=6, frameon=False, fontsize=8.5
        )
    return figure


def picture_png(sections: Sequence[Section]) -> bytes:
    """The `ranking_figure` as a PNG file."""
    figure, buffer = ranking_figure(sections), io.BytesIO()
    with warnings.catch_warnings():
        # A name may be in a script that the font lacks. The tables still show it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=150, metadata={"Comment": exports.STAMP})
    return buffer.getvalue()
