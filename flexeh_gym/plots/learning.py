"""Learning curves and performance profiles."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from flexeh_gym.plots import style

_SIZE, _DASHES = (6.0, 3.4), ("--", "-.", (0, (5, 1, 1, 1, 1, 1)))


class Band(NamedTuple):
    """A line, and the lower and upper end of the band around it."""

    x: np.ndarray
    y: np.ndarray
    low: np.ndarray
    high: np.ndarray


def _log_scale(axis: Any) -> None:
    """Plain numbers at 1, 2 and 5 of each decade, or at 1 alone over many decades."""
    low, high = axis.get_view_interval()
    axis.set(
        major_locator=LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)),
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
        minor_formatter=NullFormatter(),
    )


def _figure(bands: Mapping[str, Band], names: list[str], step: str | None = None) -> tuple:
    """The bands, each in the colour of its place in `names`, which both figures share."""
    figure, (ax,) = style.new_figure(1, size=_SIZE)
    looks = {}
    for k, (name, colour) in enumerate(zip(names, cycle(style.CYCLE))):
        looks[name] = {"color": colour, "label": name.replace("$", r"\$").lstrip("_")}
        if band := bands.get(name):
            dashes = ("-", *_DASHES)[k // len(style.CYCLE) % 4]
            drawn = f"steps-{step}" if step else "default"
            ax.plot(band.x, band.y, linestyle=dashes, drawstyle=drawn, **looks[name])
            ax.fill_between(band.x, *band[2:], color=colour, alpha=0.15, linewidth=0, step=step)
    return figure, ax, looks


def curves_figure(
    curves: Mapping[str, Band], lines: Mapping[str, float], floor: float | None, score: str
) -> Figure:
    """A `score` against the steps of training, with other policies and the floor as flat lines."""
    figure, ax, looks = _figure(curves, [*curves, *lines])
    for (name, value), dashes in zip(lines.items(), cycle(_DASHES)):
        ax.axhline(value, linestyle=dashes, linewidth=1.1, **looks[name])
    if floor is not None:
        ax.axhline(floor, color="black", linestyle=":", label="floor")
    ax.set(xlabel="Steps of training", ylabel=f"{score}, validation days", xlim=(0, None))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    # An untrained agent is often a hundred times worse than a trained one.
    least, most = ax.dataLim.intervaly
    if 0 < 20 * least < most:
        ax.set_yscale("log")
        _log_scale(ax.yaxis)
    style.legend(ax, "right")
    return figure


def profiles_figure(profiles: Mapping[str, Band], score: str) -> Figure:
    """The share of episodes on which each policy's `score` is at most a threshold."""
    figure, ax, _ = _figure(profiles, list(profiles), "post")
    thresholds = next(iter(profiles.values())).x
    ax.set(xscale="log", xlim=thresholds[[0, -1]], ylim=(0, 101))
    ax.set(
        xlabel=f"τ: an episode's {score[0].lower()}{score[1:]}",
        ylabel="Test episodes at or under τ (%)",
    )
    _log_scale(ax.xaxis)
    style.legend(ax, "right")
    return figure
