"""An episode's dispatch as a figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flexeh_gym.hub.flows import layers
from flexeh_gym.plots import style
from flexeh_gym.tasks.clock import clock_name
from flexeh_gym.tasks.task import Task

__all__ = ["dispatch_figure"]

Log = Mapping[str, np.ndarray]


def _balance(ax: Any, task: Task, log: Log, carrier: str, edges: np.ndarray) -> None:
    ends = dict.fromkeys((1, -1), np.zeros(len(edges) - 1))
    flows = {**log, "spilled": log["renewable"] - log["renewable_used"]}
    for name, direction, side, label, colour in layers(task.hub, carrier):
        values = np.maximum(direction * flows[name], 0)
        if values.max() > 1e-5 * task.hub.unit_power_mw:
            start, ends[side] = ends[side], ends[side] + side * values
            ax.stairs(ends[side], edges, baseline=start, fill=True, color=colour, label=label)
    ax.stairs(log[f"{carrier}_load"], edges, baseline=None, color="black", label="Load")


def _column(axes: Sequence[Any], task: Task, log: Log) -> None:
    power, heat, levels, price = axes
    edges = np.arange(len(log["cost"]) + 1) * task.step_hours
    if len(edges) > 1:
        _balance(power, task, log, "power", edges)
        _balance(heat, task, log, "heat", edges)
        price.stairs(log["price"], edges, baseline=None, color="black", label="Price")
        if "export_price" in log and (log["export_price"] != log["price"]).any():
            look = {"baseline": None, "color": style.GREEN, "label": "Export price"}
            price.stairs(log["export_price"], edges, **look)
    battery_start, thermal_start = task.hub.initial_levels_mwh
    levels.plot(edges, [battery_start, *log["battery_level"]], color=style.BLUE, label="Battery")
    course = [thermal_start, *log["thermal_level"]]
    levels.plot(edges, course, "--", color=style.RED, label="Thermal store")
    levels.set_ylim(0, 1.05 * (max(store.capacity_mwh for store in task.hub.stores) or 1.0))


def _money(log: Log) -> str:
    cost = log["cost"].sum()
    return f"{'−' * bool(cost < 0)}${abs(cost):,.{0 if abs(cost) >= 1000 else 2}f}"


def dispatch_figure(
    task: Task, log: Log, beside: Log | None = None, name: str = "Policy"
) -> Figure:
    """Both balances, the storage levels and the price of one episode, whole or in part.

    `log` holds one array for each field of `info`, as `Result.log(i)` gives it. `beside` is
    hindsight's log, which gets a second column; `name` then heads the first.
    """
    logs = [(name, log)] if beside is None else [(name, log), ("Hindsight", beside)]
    count, size = len(logs), (3.4 + 4.6 * len(logs), 7.2)
    figure, axes = style.new_figure(4, count, size, heights=(3, 2.4, 1.7, 1.2))
    for k, (heading, shown) in enumerate(logs):
        _column(axes[k::count], task, shown)
        if beside is not None:
            axes[k].set_title(f"{heading}: {_money(shown)}", fontsize=10, parse_math=False)
    for row, label in enumerate(("Power (MW)", "Heat (MW)", "Level (MWh)", "Price (per MWh)")):
        line = axes[row * count : (row + 1) * count]
        entries: dict[str, Any] = {}
        limits = [ax.get_ylim() for ax in line]
        for ax in line:
            style.finish(ax, label if ax is line[0] else "", 24 * task.days, None)
            ax.set(
                ylim=(np.min(limits), np.max(limits)),
                xlabel=f"Time (h, {clock_name(task)})" * (row == 3),
            )
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if len(entries) > 1:
            style.legend(line[-1], "right", handles=list(entries.values()))
    style.title(figure, task.label + (f": {_money(log)}" if beside is None else ""))
    return figure
