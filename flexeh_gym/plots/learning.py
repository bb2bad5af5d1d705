"""Learning curves and performance profiles."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from flexeh_gym.plots import style

_WIDTH, _HEIGHT = 6.0, 3.4
_DASHES = ("--", "-.", (0, (5, 1, 1, 1, 1, 1)))


class Band(NamedTuple):
    """A line, and the lower and upper end of the band around it."""

    x: np.ndarray
    y: np.ndarray
    low: np.ndarray
    high: np.ndarray


def _log_scale(axis: Any) -> None:
    """Label 1, 2 and 5 in each decade with plain numbers, or only 1 if there are many decades."""
    low, high = axis.get_view_interval()
    axis.set(
        major_locator=LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)),
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
        minor_formatter=NullFormatter(),
    )


def _plain(text: str) -> str:
    """Escape a user's text, so that matplotlib neither reads it as math nor hides it."""
    return text.replace("$", r"\$").lstrip("_")


def _draw_bands(
    bands: Mapping[str, Band], names: list[str], step: str | None = None
) -> tuple[Figure, Any, dict[str, dict[str, str]]]:
    """Draw the bands, and return the figure, its axes, and the colour and label of each name."""
    # A long legend needs a taller figure.
    size = _WIDTH, max(_HEIGHT, 0.8 + 0.19 * len(names))
    figure, (ax,) = style.new_figure(1, size=size)
    looks = {}
    for place, (name, colour) in enumerate(zip(names, cycle(style.CYCLE))):
        looks[name] = {"color": colour, "label": _plain(name)}
        if band := bands.get(name):
            # The dashes change each time that the colours run out.
            dashes = ("-", *_DASHES)[place // len(style.CYCLE) % 4]
            drawn = f"steps-{step}" if step else "default"
            ax.plot(band.x, band.y, linestyle=dashes, drawstyle=drawn, **looks[name])
            shade = {"color": colour, "alpha": 0.15, "linewidth": 0}
            ax.fill_between(band.x, band.low, band.high, step=step, **shade)
    return figure, ax, looks


def curves_figure(
    curves: Mapping[str, Band], lines: Mapping[str, float], floor: float | None, label: str
) -> Figure:
    """Draw a score against the training steps, with baselines and the floor as horizontal lines."""
    figure, ax, looks = _draw_bands(curves, [*curves, *lines])
    for (name, value), dashes in zip(lines.items(), cycle(_DASHES)):
        ax.axhline(value, linestyle=dashes, linewidth=1.1, **looks[name])
    if floor is not None:
        ax.axhline(floor, color="black", linestyle=":", label="floor")
    ax.set(xlabel="Training steps", ylabel=_plain(label), xlim=(0, None))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    # An untrained agent is often a hundred times worse than a trained one.
    least, most = ax.dataLim.intervaly
    if 0 < 20 * least < most:
        ax.set_yscale("log")
        _log_scale(ax.yaxis)
    style.legend(ax, "right")
    return figure


def profiles_figure(profiles: Mapping[str, Band], score: str, split: str = "test") -> Figure:
    """Draw the share of episodes on which each policy's `score` is at most a threshold."""
    figure, ax, _ = _draw_bands(profiles, list(profiles), "post")
    thresholds = next(iter(profiles.values())).x
    ax.set(xscale="log", xlim=thresholds[[0, -1]], ylim=(0, 101))
    ax.set(
        xlabel=f"τ: an episode's {score[0].lower()}{score[1:]}",
        ylabel=f"{split.capitalize()} episodes at or under τ (%)",
    )
    _log_scale(ax.xaxis)
    style.legend(ax, "right")
    return figure
