"""The look that all figures share."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from flexeh_gym.checks import choice
from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.tasks.days import DEFAULT_CURRENCY

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, SKY, GREEN, YELLOW = "#0072B2", "#56B4E9", "#009E73", "#F0E442"
ORANGE, RED, PINK, GREY = "#E69F00", "#D55E00", "#CC79A7", "#666666"
CYCLE = (BLUE, ORANGE, GREEN, RED, PINK, SKY)
FORMATS = ("png", "pdf", "svg")


class _Figure(Figure):
    """A figure that a notebook shows even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def new_figure(
    rows: int,
    columns: int = 1,
    size: tuple[float, float] | None = None,
    heights: tuple[float, ...] | None = None,
) -> Any:
    """A figure and its axes as a flat list. It does not touch pyplot's global state."""
    figure = _Figure(figsize=size or (7.2, 0.4 + 2.3 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, height_ratios=heights).ravel())
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25, linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def legend(ax: Any, where: str = "above", **look: Any) -> None:
    """A legend "above" or to the "right" of the data, where it hides nothing."""
    look |= {"frameon": False, "fontsize": 8, "handlelength": 1.8, "columnspacing": 1.2}
    if where == "above":
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.1, **look)
    else:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), **look)


def finish(ax: Any, label: str, hours: float = 24, where: str | None = "above") -> None:
    """Label a time axis, and place its legend."""
    ax.set(ylabel=label, xlabel="Time (h)", xlim=(0, hours))
    ax.set_xticks(np.arange(0, hours + 1, 3 if hours <= 24 else 24 * np.ceil(hours / 240)))
    if where:
        legend(ax, where)


def price_unit(currency: str) -> str:
    """The unit on an axis of prices."""
    return "per MWh" if currency == DEFAULT_CURRENCY else f"{currency}/MWh"


def title(figure: Figure, text: str) -> None:
    """A title that shows a user's name as it is, dollar signs included."""
    figure.suptitle(text, parse_math=False, fontsize=11)


def pixels(figure: Figure) -> np.ndarray:
    """The figure as (height, width, 3) bytes."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def picture_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's ending asks for."""
    return choice("picture format", Path(path).suffix.lstrip(".").lower(), FORMATS)


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure atomically."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=picture_format(path), dpi=150)
    write_atomic(path, buffer.getvalue())
