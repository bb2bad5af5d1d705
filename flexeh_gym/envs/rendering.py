"""An episode in progress, as text or as a picture."""

import numpy as np

from flexeh_gym.physics.records import INFO
from flexeh_gym.tasks.task import Task

History = list[dict[str, float]]


def as_text(task: Task, history: History) -> str:
    """The last period's balances and the cost so far."""
    if not history:
        battery, thermal = task.hub.initial_levels_mwh
        return f"{task.name}: start, battery {battery:.1f} MWh, thermal store {thermal:.1f} MWh\n"
    day, period = divmod(len(history) - 1, task.periods)
    hour, minute = divmod(period * task.step_minutes, 60)
    total = sum(info["cost"] for info in history)
    lines = (
        "cost ${cost:,.2f} at ${price:.2f}/MWh, ${total:,.2f} so far\n"
        "  power MW: load {power_load:.1f}, renewable {renewable_used:.1f} of {renewable:.1f}, "
        "CHP {chp_power:.1f}, grid {grid_import:.1f}, battery {battery_power:+.1f}, "
        "unserved {unserved_power:.1f}, dumped {dumped_power:.1f}\n"
        "  heat MW:  load {heat_load:.1f}, CHP {chp_heat:.1f}, boiler {boiler_heat:.1f}, "
        "store {thermal_power:+.1f}, unserved {unserved_heat:.1f}, dumped {dumped_heat:.1f}\n"
        "  levels MWh: battery {battery_level:.1f}, thermal store {thermal_level:.1f}\n"
    ).format(total=total, **history[-1])
    return f"{task.name}: day {day + 1}, {hour:02}:{minute:02}, {lines}"


def as_picture(task: Task, history: History) -> np.ndarray:
    """The dispatch and storage levels so far, as (height, width, 3) bytes."""
    from flexeh_gym.plots.dispatch import dispatch_figure
    from flexeh_gym.plots.style import pixels

    return pixels(dispatch_figure(task, {n: np.array([x[n] for x in history]) for n in INFO}))
