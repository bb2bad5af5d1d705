"""An episode's dispatch as a figure."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flexeh_gym.hub.flows import label_of, layers
from flexeh_gym.hub.statement import Statement
from flexeh_gym.plots import style
from flexeh_gym.tasks.clock import clock_name
from flexeh_gym.tasks.task import Task

__all__ = ["dispatch_figure"]

Log = Mapping[str, np.ndarray]
_DASHES = ("-", "--", "-.", ":")


def _balance(ax: Any, task: Task, log: Log, carrier: str, edges: np.ndarray) -> None:
    ends = dict.fromkeys((1, -1), np.zeros(len(edges) - 1))
    flows = {**log, "spilled": log["renewable"] - log["renewable_used"]}
    for name, direction, side, label, colour in layers(task.hub, carrier):
        values = np.maximum(direction * flows[name], 0)
        if values.max() > 1e-5 * task.fields.unit_mw:
            start, ends[side] = ends[side], ends[side] + side * values
            ax.stairs(ends[side], edges, baseline=start, fill=True, color=colour, label=label)
    if (load := log.get(f"{carrier}_load")) is not None:
        ax.stairs(load, edges, baseline=None, color="black", label="Load")


def _charged(task: Task) -> list[Statement]:
    """The connections that have a demand charge."""
    return [part for part in task.hub.parts if part.charges]


def _import(ax: Any, connection: Statement, log: Log, edges: np.ndarray) -> None:
    """Draw a connection's import and billed peaks. On a balance, other supply would cross them."""
    bought = log[f"{connection.name}_import"]
    ax.stairs(bought, edges, fill=True, color=style.GREY, alpha=0.45, label="Import")
    looks = zip(cycle((style.RED, style.BLUE, style.GREEN)), cycle(_DASHES[1:]))
    for peak, charge in connection.charges.items():
        colour, dashes = next(looks)
        label = "Peak import so far"
        if len(connection.charges) > 1:
            label += f" this {charge.per}"
        if not charge.counted().all():
            label += ",\nin charged hours"
        ax.stairs(log[peak], edges, baseline=None, color=colour, linestyle=dashes, label=label)
    ax.margins(y=0.12)


def _column(axes: Sequence[Any], task: Task, log: Log, starts: Sequence[float]) -> None:
    hub, charged = task.hub, _charged(task)
    levels, *warmth, price = axes[len(hub.carriers) + len(charged) :]
    edges = np.arange(len(log["cost"]) + 1) * task.step_hours
    if len(edges) > 1:
        for ax, carrier in zip(axes, hub.carriers, strict=False):
            _balance(ax, task, log, carrier, edges)
        for ax, connection in zip(axes[len(hub.carriers) :], charged, strict=False):
            _import(ax, connection, log, edges)
        price.stairs(log["price"], edges, baseline=None, color="black", label="Price")
        others = (name for name in log if name.endswith("_price"))
        for name, colour in zip(others, cycle(style.CYCLE[2:] + style.CYCLE[:2])):
            if (log[name] != log["price"]).any():
                price.stairs(log[name], edges, baseline=None, color=colour, label=label_of(name))
    looks = zip(cycle((style.BLUE, style.RED, *style.CYCLE[1:3], style.PINK)), cycle(_DASHES))
    shown = [0.0]
    for level, start in zip(task.fields.levels, starts, strict=True):
        colour, dashes = next(looks)
        values = [start, *log[level.name]]
        if building := hub.buildings.get(level.owner):
            warmth[0].plot(edges, values, dashes, color=colour, label=label_of(level.owner))
            low, high = (
                np.resize(x(SimpleNamespace(**log)), len(edges) - 1)
                for x in building.band(level.owner)
            )
            if len(edges) > 1:
                band = {"baseline": low, "fill": True, "color": colour, "alpha": 0.12}
                warmth[0].stairs(high, edges, label=f"{label_of(level.owner)}, comfort", **band)
        elif level.scale:
            levels.plot(edges, values, dashes, color=colour, label=label_of(level.owner))
            shown += [*values, *filter(np.isfinite, (level.low, level.high))]
    levels.set_ylim(1.05 * min(shown), 1.05 * max(shown) or 1.0)


def _money(task: Task, log: Log) -> str:
    cost = log["cost"].sum()
    sign, digits = "−" if cost < 0 else "", 0 if abs(cost) >= 1000 else 2
    return f"{sign}{task.money_prefix}{abs(cost):,.{digits}f}"


def dispatch_figure(
    task: Task,
    log: Log,
    beside: Log | None = None,
    name: str = "Policy",
    *,
    levels_mwh: Sequence[float] | None = None,
) -> Figure:
    """Each carrier's balance, the storage levels and the price of one episode, whole or in part.

    A connection with a demand charge has a panel of its own, with its import and its peak.

    `log` holds one array for each field of `info`, as `Result.log(i)` gives it. `beside` is
    hindsight's log, which gets a second column; `name` then heads the first. `levels_mwh` are
    those at the start, if not the initial ones.
    """
    logs = [(name, log)] if beside is None else [(name, log), ("Hindsight", beside)]
    rows = [f"{label_of(carrier)} (MW)" for carrier in task.hub.carriers]
    states = ["Level (MWh)", "Temperature (°C)"] if task.hub.buildings else ["Level (MWh)"]
    imports = [f"{label_of(part.name)} import (MW)" for part in _charged(task)]
    heights = (3, *[2.4] * (len(rows) - 1), *[1.7] * len(imports + states), 1.2)
    rows += [*imports, *states, f"Price ({style.price_unit(task.currency)})"]
    count, size = len(logs), (3.4 + 4.6 * len(logs), 7.2 / 8.3 * sum(heights))
    figure, axes = style.new_figure(len(rows), count, size, heights)
    for k, (heading, shown) in enumerate(logs):
        _column(axes[k::count], task, shown, levels_mwh or task.hub.initial_levels_mwh)
        if beside is not None:
            axes[k].set_title(f"{heading}: {_money(task, shown)}", fontsize=10, parse_math=False)
    for row, label in enumerate(rows):
        line = axes[row * count : (row + 1) * count]
        entries: dict[str, Any] = {}
        limits = [ax.get_ylim() for ax in line]
        for ax in line:
            style.finish(ax, label if ax is line[0] else "", 24 * task.days, None)
            time = f"Time (h, {clock_name(task)})" if row == len(rows) - 1 else ""
            ax.set(ylim=(np.min(limits), np.max(limits)), xlabel=time)
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if len(entries) > (row == len(rows) - 1):
            style.legend(line[-1], "right", handles=list(entries.values()))
    style.title(figure, task.label + (f": {_money(task, log)}" if beside is None else ""))
    return figure
