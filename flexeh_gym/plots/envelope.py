"""A day's envelopes as a figure."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flexeh_gym.planning.envelope import Envelope
from flexeh_gym.plots import style

__all__ = ["envelope_figure"]

LABELS = {
    "battery_power": "Battery charging (MW)",
    "thermal_power": "Thermal charging (MW)",
    "chp_power": "CHP power (MW)",
    "chp_heat": "CHP heat (MW)",
    "boiler_heat": "Boiler heat (MW)",
}


def steps(ax: Any, values: np.ndarray, **look: Any) -> None:
    """One value a period, over a day."""
    ax.stairs(values, np.linspace(0, 24, len(values) + 1), baseline=None, **look)


def draw_band(ax: Any, band: np.ndarray, label: str | None = None) -> None:
    """The area between two trajectories, and each of them."""
    edges = np.linspace(0, 24, band.shape[1] + 1)
    area = np.pad(band, ((0, 0), (0, 1)), mode="edge")
    ax.fill_between(edges, *area, step="post", color=style.SKY, alpha=0.3, lw=0, label=label)
    steps(ax, band[0], color=style.BLUE, ls="--", label=None if label else "Lower trajectory")
    steps(ax, band[1], color=style.BLUE, label=None if label else "Upper trajectory")


def draw_flexibility(ax: Any, envelope: Envelope, actual: np.ndarray | None) -> None:
    """The flexibility envelope within the uncertainty envelope, and what came."""
    draw_band(ax, envelope.renewable, "Flexibility envelope")
    steps(ax, envelope.uncertainty[1], color="black", ls=":", label="Uncertainty envelope")
    steps(ax, envelope.uncertainty[0], color="black", ls=":")
    if actual is not None:
        steps(ax, actual, color=style.RED, lw=0.9, label="Actual output")
    style.finish(ax, "Renewable power (MW)")


def envelope_figure(envelope: Envelope, actual: np.ndarray | None = None) -> Figure:
    """The flexibility envelope, with the `actual` renewable power, and all action envelopes."""
    figure, axes = style.new_figure(3, 2, (11.0, 7.8))
    draw_flexibility(axes[0], envelope, actual)
    for ax, (name, label) in zip(axes[1:], LABELS.items(), strict=True):
        draw_band(ax, getattr(envelope, name))
        style.finish(ax, label, where="above" if ax is axes[1] else None)
    return figure
