"""The figure of a sizing's designs."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from flexeh_gym.plots import style
from flexeh_gym.sizing.designs import Returns
from flexeh_gym.sizing.wording import purchases

if TYPE_CHECKING:
    from flexeh_gym.sizing.result import SizingResult


def designs_figure(sizing: "SizingResult") -> Figure:
    """Bars of each design's yearly saving and net present value."""
    designs, offers = sizing.designs, sizing.study.offers
    labels = []
    for design in designs:
        mark = " (recommended)" if design is sizing.recommended else ""
        labels.append("\n".join([design.name + mark, *purchases(offers, design.sizes)]))
    lines = max(label.count("\n") + 1 for label in labels)
    height = 1.6 + len(designs) * max(0.5, 0.17 * lines + 0.15)
    figure, (savings, values) = style.new_figure(1, 2, (11.0, height))
    bars: list[tuple[str, str, list[Returns]]] = []
    if sizing.simulated:
        bars.append((f"Under {sizing.policy}", style.BLUE, list(designs)))
    bars.append(("With perfect foresight", "#BBBBBB", [design.hindsight for design in designs]))
    rows, thickness = np.arange(len(designs)), 0.7 / len(bars)
    for k, (label, colour, returns) in enumerate(bars):
        middles = rows + (k + 0.5) * thickness - 0.35
        savings.barh(middles, [x.saving for x in returns], thickness, color=colour, label=label)
        values.barh(middles, [x.npv for x in returns], thickness, color=colour)
    costs = [offers.yearly_cost(design.sizes) for design in designs]
    savings.vlines(costs, rows - 0.42, rows + 0.42, style.RED, label="Annuities and upkeep")
    for ax, label in (savings, "Saving a year"), (values, "Net present value"):
        ax.set_xlabel(f"{label} ({sizing.study.task.currency})", parse_math=False)
        ax.set_ylim(len(designs) - 0.5, -0.5)
        ax.axvline(0, color="black", linewidth=0.6)
        ax.xaxis.set_major_locator(MaxNLocator(5))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    savings.set_yticks(rows, labels, fontsize=8, parse_math=False)
    values.set_yticks(rows, [""] * len(rows))
    for text in figure.legend(loc="outside lower center", ncols=3, frameon=False).get_texts():
        text.set_parse_math(False)
    style.title(figure, f"Designs for {sizing.title}")
    return figure
