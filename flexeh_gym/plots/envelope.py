"""A day's envelopes as a figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flexeh_gym.hub.flows import label_of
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
    """Draw one value a period as a step line over a day."""
    ax.stairs(values, np.linspace(0, 24, len(values) + 1), baseline=None, **look)


def draw_band(ax: Any, band: np.ndarray, label: str | None = None) -> None:
    """Draw two trajectories, and shade the area between them."""
    edges = np.linspace(0, 24, band.shape[1] + 1)
    area = np.pad(band, ((0, 0), (0, 1)), mode="edge")
    ax.fill_between(edges, *area, step="post", color=style.SKY, alpha=0.3, lw=0, label=label)
    steps(ax, band[0], color=style.BLUE, ls="--", label=None if label else "Lower trajectory")
    steps(ax, band[1], color=style.BLUE, label=None if label else "Upper trajectory")


def draw_flexibility(ax: Any, envelope: Envelope, actual: np.ndarray | None) -> None:
    """Draw the flexibility and uncertainty envelopes, and the actual renewable output."""
    draw_band(ax, envelope.renewable, "Flexibility envelope")
    steps(ax, envelope.uncertainty[1], color="black", ls=":", label="Uncertainty envelope")
    steps(ax, envelope.uncertainty[0], color="black", ls=":")
    if actual is not None:
        steps(ax, actual, color=style.RED, lw=0.9, label="Actual output")
    style.finish(ax, "Renewable power (MW)")


def envelope_figure(
    envelope: Envelope,
    actual: np.ndarray | None = None,
    plan: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """The flexibility envelope, with the `actual` renewable power, and all action envelopes.

    On a general hub, the set points in `plan` take the place of the envelopes that are always 0.
    """
    bands = {label: getattr(envelope, name) for name, label in LABELS.items()}
    plan = plan or {}
    if plan:
        least = 1e-6 * max(abs(band).max() for band in (envelope.uncertainty, *bands.values()))
        bands = {label: band for label, band in bands.items() if abs(band).max() > least}
    rows = (2 + len(bands) + len(plan)) // 2
    figure, axes = style.new_figure(rows, 2, (11.0, 2.6 * rows))
    draw_flexibility(axes.pop(0), envelope, actual)
    for k, (label, band) in enumerate(bands.items()):
        draw_band(ax := axes.pop(0), band)
        style.finish(ax, label, where=None if k else "above")
    for name, values in plan.items():
        steps(ax := axes.pop(0), values, color=style.GREEN)
        style.finish(ax, f"{label_of(name)} (MW)", where=None)
        if name.endswith("_on"):
            ax.set(ylabel=label_of(name), ylim=(-0.1, 1.1), yticks=(0, 1))
    for ax in axes:
        ax.remove()
    return figure
