"""The figures of a simulation: its monthly bill, duration curves and one week's dispatch."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from flexeh_gym.hub.flows import label_of
from flexeh_gym.plots import style
from flexeh_gym.plots.dispatch import Log, dispatch_figure
from flexeh_gym.tasks.clock import clock_name
from flexeh_gym.tasks.span import Span
from flexeh_gym.tasks.task import Task

_ITEMS = (*style.CYCLE, style.YELLOW, "#332288", "#999933", "#882255", "#AAAAAA", "#117733")
# The marker, the distance from the bar's middle and the fill of each total. The totals of a month
# are often nearly equal, so they stand side by side.
_TOTALS = (("o", 0.0, "black"), ("v", 0.35, "white"), ("^", 0.53, "white"))


def months_figure(title: str, months: Any, beside: Mapping[str, Any]) -> Figure:
    """A bill's `frame` as stacked bars, with earnings below zero, and other totals `beside` it."""
    figure, (ax,) = style.new_figure(1, size=(10.0, 4.6))
    x, ends = np.arange(len(months)), np.zeros((2, len(months)))
    shown = [item for item in months.columns[:-1] if months[item].abs().max() >= 0.005]
    for item, colour in zip(shown, cycle(_ITEMS)):
        values = months[item].to_numpy()
        start = np.where(values < 0, ends[1], ends[0])
        label = label_of(item).replace("Co2", "CO₂")
        ax.bar(x, values, 0.5 if beside else 0.7, bottom=start, color=colour, label=label)
        ends += values.clip(0), values.clip(max=0)
    totals = {"Total": months["total"], **{label_of(name): sums for name, sums in beside.items()}}
    size = 5 * min(1, 14 / len(x))
    for (name, sums), (marker, shift, fill) in zip(totals.items(), _TOTALS, strict=False):
        look = {"color": "black", "markerfacecolor": fill, "markersize": size}
        ax.plot(x + shift, sums, marker, label=name, markeredgewidth=size / 6, **look)
    every = -(-len(x) // 12)
    ax.set_xticks(x[::every], months.index[::every], fontsize=8)
    ax.set_ylabel(f"Cost ({months.columns.name})", parse_math=False)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.use_sticky_edges = False
    ax.axhline(0, color="black", linewidth=0.6)
    style.legend(ax, "right")
    style.title(figure, title)
    return figure


def durations_figure(title: str, task: Task, logs: Mapping[str, Log]) -> Figure:
    """The duration curve of each connection and generator, with one line for each of `logs`."""
    hub = task.hub
    curves = [{f"{name}_import": 1, f"{name}_export": -1} for name in hub.all_connections]
    parts = (p for p in hub.parts if p.variables and not p.stock)
    others = (*hub.all_connections, "renewable", "slack")
    curves += [{part.variables[0].name: 1} for part in parts if part.name not in others]
    curves = [c for c in curves if any(np.any(log.get(n, 0)) for log in logs.values() for n in c)]
    columns = min(len(curves), 3) or 1
    rows = -(-len(curves) // columns) or 1
    figure, axes = style.new_figure(rows, columns, (max(3.5 * columns, 7), 0.9 + 2.6 * rows))
    for ax, terms in zip(axes, curves, strict=False):
        for (name, log), colour, dashes in zip(logs.items(), style.CYCLE, ("-", "--", ":")):  # noqa: B905
            values = np.sort(sum(sign * log.get(key, 0.0) for key, sign in terms.items()))[::-1]
            hours = (np.arange(len(values)) + 0.5) * task.step_hours
            ax.plot(hours, values, dashes, color=colour, label=name)
        first, *sold = terms
        net = " less export" if any(name in task.fields.info for name in sold) else ""
        ax.set(ylabel=f"{label_of(first).replace('Chp', 'CHP')}{net} (MW)", xlabel="Hours")
    for ax in axes[len(curves) :]:
        ax.set_visible(False)
    if curves:
        handles = axes[0].get_legend_handles_labels()[0]
        figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    style.title(figure, f"Duration curves: {title}")
    return figure


def week_figure(title: str, task: Span, log: Log, first: int) -> Figure:
    """The dispatch of up to seven local days of a run, from its day `first`."""
    days, midnights = np.unique(task.local_dates, return_index=True)
    dates, edges = days[first : first + 7].tolist(), np.append(midnights, len(task.steps))
    start, ticks = edges[first], edges[first : first + len(dates) + 1]
    week, hours = (
        {name: x[start : ticks[-1]] for name, x in log.items()},
        (ticks - start) * task.step_hours,
    )
    levels = [log[level.name][start - 1] for level in task.fields.levels] if start else None
    figure = dispatch_figure(replace(task, days=len(dates)), week, levels_mwh=levels)
    figure.set_figwidth(12)
    for ax in figure.axes:
        ax.set_xticks(hours[:-1], [f"{date:%a %d %b}" for date in dates])
        ax.set_xlim(0, hours[-1])
    figure.axes[-1].set_xlabel(f"Start of the day ({task.timezone or clock_name(task)})")
    style.title(figure, f"{title}, {dates[0]} to {dates[-1]}")
    return figure
