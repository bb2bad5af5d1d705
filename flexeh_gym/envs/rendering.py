"""An episode in progress, as text or as a picture."""

import numpy as np

from flexeh_gym.hub.flows import Flow, flows_of
from flexeh_gym.tasks.task import Task

History = list[dict[str, float]]
_LABELS = {"thermal": "thermal store", "chp": "CHP"}


def _flow(flow: Flow, info: dict[str, float], digits: int) -> str:
    value = max(flow.only * info[flow.name], 0.0) if flow.only else info[flow.name]
    label = flow.reverse[0] if flow.reverse and value < 0 else flow.label
    return f"{label if label.isupper() else label.lower()} {abs(value):.{digits}f}"


def as_text(task: Task, history: History) -> str:
    """The last period's balances and the cost so far."""
    hub, digits = task.hub, 1 if task.fields.unit_mw >= 10 else 3
    now = history[-1] if history else task.fields.values_of(hub.initial_state)
    levels = ", ".join(
        f"{_LABELS.get(level.owner, level.owner)} {now[level.name]:.{digits}f} {level.unit}"
        for level in task.fields.levels
    )
    if not history:
        return f"{task.label}: start, {levels}\n"
    day, period = divmod(len(history) - 1, task.periods)
    hour, minute = divmod(period * task.step_minutes, 60)
    total = sum(info["cost"] for info in history)
    stopped = (task.fields.controls[name].owner for name in task.fields.binary if not now[name])
    off = "".join(f", {_LABELS.get(name, name)} off" for name in stopped)
    sign = task.money_prefix
    text = (
        f"{task.label}: day {day + 1}, {hour:02}:{minute:02}, cost {sign}{now['cost']:,.2f} at "
        f"{sign}{now['price']:.2f}/MWh, {sign}{total:,.2f} so far{off}\n"
    )
    for carrier in hub.carriers:
        flows = [_flow(flow, now, digits) for flow in flows_of(hub) if flow.carrier == carrier]
        if carrier == "power":
            flows.append(f"spilled {now['renewable'] - now['renewable_used']:z.{digits}f}")
        load = now.get(f"{carrier}_load", 0.0)
        text += f"  {carrier} MW: load {load:.{digits}f}, {', '.join(flows)}\n"
    return f"{text}  levels: {levels}\n"


def as_picture(task: Task, history: History) -> np.ndarray:
    """The dispatch and storage levels so far, as (height, width, 3) bytes."""
    from flexeh_gym.plots.dispatch import dispatch_figure
    from flexeh_gym.plots.style import pixels

    log = {name: np.array([info[name] for info in history]) for name in task.fields.info}
    return pixels(dispatch_figure(task, log))
