"""An episode's dispatch as a figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flexeh_gym.plots import style
from flexeh_gym.tasks.task import Task

__all__ = ["dispatch_figure"]


def _balance(ax: Any, edges: np.ndarray, layers: list[Any], load: Any, store: np.ndarray) -> None:
    bottom = np.zeros(len(load))
    for label, values, colour in layers:
        ax.stairs(bottom + values, edges, baseline=bottom, fill=True, color=colour, label=label)
        bottom = bottom + values
    ax.stairs(-np.maximum(store, 0), edges, fill=True, color=style.SKY, label="Charge")
    ax.stairs(load, edges, baseline=None, color="black", label="Load")


def dispatch_figure(task: Task, log: Mapping[str, np.ndarray]) -> Figure:
    """Both balances and the storage levels of one episode, whole or in part.

    `log` holds one array for each field of `info`, as `Result.log(i)` gives it.
    """
    figure, (power, heat, levels) = style.new_figure(3, size=(8.0, 6.4))
    edges = np.arange(len(log["cost"]) + 1) * task.step_hours
    if len(edges) > 1:
        battery, thermal = log["battery_power"], log["thermal_power"]
        layers = [
            ("CHP", log["chp_power"], style.ORANGE),
            ("Grid", log["grid_import"], style.PINK),
            ("Renewables", log["renewable_used"], style.GREEN),
            ("Discharge", np.maximum(-battery, 0), style.BLUE),
            ("Unserved", log["unserved_power"], style.RED),
            ("Spilled", log["renewable"] - log["renewable_used"], "#D9D9D9"),
        ]
        _balance(power, edges, layers, log["power_load"], battery)
        layers = [
            ("CHP", log["chp_heat"], style.ORANGE),
            ("Boiler", log["boiler_heat"], style.YELLOW),
            ("Discharge", np.maximum(-thermal, 0), style.BLUE),
            ("Unserved", log["unserved_heat"], style.RED),
        ]
        _balance(heat, edges, layers, log["heat_load"], thermal)
    battery_start, thermal_start = task.hub.initial_levels_mwh
    levels.plot(edges, [battery_start, *log["battery_level"]], color=style.BLUE, label="Battery")
    course = [thermal_start, *log["thermal_level"]]
    levels.plot(edges, course, "--", color=style.RED, label="Thermal store")
    largest = max(task.hub.battery.capacity_mwh, task.hub.thermal.capacity_mwh) or 1.0
    levels.set_ylim(0, 1.05 * largest)
    for ax, label in (power, "Power (MW)"), (heat, "Heat (MW)"), (levels, "Level (MWh)"):
        style.finish(ax, label, 24 * task.days, "right" if len(edges) > 1 else None)
    style.title(figure, f"{task.name}: ${log['cost'].sum():,.0f}")
    return figure
