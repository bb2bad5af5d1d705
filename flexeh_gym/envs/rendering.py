"""An episode in progress, as text or as a picture."""

import numpy as np

from flexeh_gym.hub.flows import Flow, flows_of
from flexeh_gym.physics.records import info_names
from flexeh_gym.tasks.task import Task

History = list[dict[str, float]]


def _flow(flow: Flow, info: dict[str, float], digits: int) -> str:
    value = info[flow.name]
    label = flow.reverse[0] if flow.reverse and value < 0 else flow.label
    return f"{label if label.isupper() else label.lower()} {abs(value):.{digits}f}"


def as_text(task: Task, history: History) -> str:
    """The last period's balances and the cost so far."""
    digits = 1 if task.hub.unit_power_mw >= 10 else 3
    levels = "battery {:.{digits}f} MWh, thermal store {:.{digits}f} MWh\n"
    if not history:
        return f"{task.name}: start, " + levels.format(*task.hub.initial_levels_mwh, digits=digits)
    day, period = divmod(len(history) - 1, task.periods)
    hour, minute = divmod(period * task.step_minutes, 60)
    now, total = history[-1], sum(info["cost"] for info in history)
    off = "" if now.get("chp_on", 1) else ", CHP off"
    text = (
        f"{task.name}: day {day + 1}, {hour:02}:{minute:02}, cost ${now['cost']:,.2f} at "
        f"${now['price']:.2f}/MWh, ${total:,.2f} so far{off}\n"
    )
    spilled = f", spilled {now['renewable'] - now['renewable_used']:z.{digits}f}"
    for carrier, more in ("power", spilled), ("heat", ""):
        flows = [_flow(flow, now, digits) for flow in flows_of(task.hub) if flow.carrier == carrier]
        text += (
            f"  {carrier} MW: load {now[f'{carrier}_load']:.{digits}f}, {', '.join(flows)}{more}\n"
        )
    return f"{text}  levels: " + levels.format(
        now["battery_level"], now["thermal_level"], digits=digits
    )


def as_picture(task: Task, history: History) -> np.ndarray:
    """The dispatch and storage levels so far, as (height, width, 3) bytes."""
    from flexeh_gym.plots.dispatch import dispatch_figure
    from flexeh_gym.plots.style import pixels

    log = {name: np.array([info[name] for info in history]) for name in info_names(task.hub)}
    return pixels(dispatch_figure(task, log))
