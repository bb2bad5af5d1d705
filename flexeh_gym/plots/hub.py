"""A drawing of a hub: its devices as boxes, joined to one line for each carrier."""

import textwrap
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from flexeh_gym.hub.summary import Joint, Part, parts_of
from flexeh_gym.plots import style
from flexeh_gym.tasks.task import Task

__all__ = ["hub_figure", "task_parts"]

_FILLS = {"source": "#F6E3EE", "converter": "#FCF0D4", "store": "#DCEEF9", "load": "#EBEBEB"}
# In inches.
_BOX, _LINE, _JOINT, _GAP, _FIRST_BUS, _BUS = 3.5, 0.155, 0.2, 0.12, 1.05, 0.85
_CHARACTERS = 54


def task_parts(task: Task) -> list[Part]:
    """The devices of a task's hub, with the renewables and loads that are not always 0.

    Their sizes are the highest values of the task's series, before any noise.
    """
    peaks = {name: float(task.series[name].max()) for name, size in task.peaks.items() if size}
    return list(parts_of(task.hub, peaks, task.money_prefix))


def _lines(part: Part) -> list[str]:
    """The lines of a part's description, wrapped only between facts and after commas."""
    text = " ".join(f"{fact.replace(' ', '~')};" for fact in part.facts).removesuffix(";")
    text = text.replace(",~", ", ")
    return [line.replace("~", " ") for line in textwrap.wrap(text, _CHARACTERS)]


def _join(ax: Any, joint: Joint, y: float, bus: float, colour: str) -> None:
    ends = f"{'<|' if joint.draws else ''}-{'|>' if joint.gives else ''}"
    arrow = {"arrowstyle": ends, "color": colour, "shrinkA": 1, "shrinkB": 2, "lw": 1.2}
    ax.annotate("", (bus, y), (_BOX, y), arrowprops=arrow)
    ax.plot(bus, y, "o", color=colour, markersize=4.5)
    ax.text(_BOX + 0.16, y - 0.015, joint.label, fontsize=7.5, va="bottom", parse_math=False)


def hub_figure(task: Task) -> Figure:
    """Draw a task's hub. Each arrow shows the direction of a flow, and its factor."""
    parts = task_parts(task)
    joined = {joint.carrier for part in parts for joint in part.joints}
    carriers = [carrier for carrier in task.hub.carriers if carrier in joined]
    first = _FIRST_BUS + 0.06 * max([len(j.label) - 12 for p in parts for j in p.joints] + [0])
    buses = {carrier: _BOX + first + _BUS * k for k, carrier in enumerate(carriers)}
    colours = dict(
        zip(carriers, cycle((style.BLUE, style.RED, *style.CYCLE[1:3], *style.CYCLE[4:])))
    )
    heights = [max(_LINE * (1.8 + len(_lines(p))), _JOINT * len(p.joints) + 0.08) for p in parts]
    width, height = max(buses.values(), default=_BOX) + 0.5, sum(heights) + _GAP * len(parts)
    figure, (ax,) = style.new_figure(1, size=(width + 0.2, height + 0.85))
    ax.set(xlim=(-0.05, width), ylim=(height, -0.35))
    ax.axis("off")
    for carrier, x in buses.items():
        ax.plot([x, x], [-0.08, height], color=colours[carrier], lw=2.5, alpha=0.45)
        ax.text(x, -0.13, carrier, ha="center", fontsize=9, weight="bold", color=colours[carrier])
    top = 0.0
    for part, size in zip(parts, heights, strict=True):
        look: dict[str, Any] = {"facecolor": _FILLS[part.kind], "edgecolor": style.GREY, "lw": 0.6}
        ax.add_patch(FancyBboxPatch((0, top), _BOX, size, "round,pad=0,rounding_size=0.05", **look))
        ax.text(0.1, top + 0.065, part.name, fontsize=9, weight="bold", va="top")
        facts = "\n".join(_lines(part))
        ax.text(0.1, top + 0.08 + _LINE, facts, fontsize=7.5, va="top", parse_math=False)
        for k, joint in enumerate(part.joints):
            y = top + size / 2 + _JOINT * (k - (len(part.joints) - 1) / 2)
            _join(ax, joint, y, buses[joint.carrier], colours[joint.carrier])
        top += size + _GAP
    style.title(figure, task.label)
    return figure
