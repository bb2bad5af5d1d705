"""A sizing as one HTML page, without scripts and without any other file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np
from jinja2 import Environment, StrictUndefined

from flexeh_gym.hub.flows import label_of
from flexeh_gym.sizing import wording
from flexeh_gym.sizing.designs import Design

if TYPE_CHECKING:
    from flexeh_gym.sizing.result import SizingResult

_ITEM_LABELS = {"co2": "CO₂", "final_levels": "Stores' final levels", "starts": "Unit starts"}


@dataclass(frozen=True)
class _WeekChart:
    """Lines over the typical week, in a box of 1000 by 100.

    Attributes:
        lines: The label, the CSS class and the SVG points of each line.
        zero: The height of the value 0 in the box, from its top.
    """

    title: str
    top: str
    bottom: str
    zero: float
    lines: list[tuple[str, str, str]]


def _chart(title: str, lines: Mapping[str, tuple[str, np.ndarray]], steps: bool) -> _WeekChart:
    """Draw `steps` for values that hold through a period, and otherwise join the periods' ends."""
    every = np.concatenate([[0.0], *(values for _, values in lines.values())])
    # The solvers' rounding should not label an axis.
    every[np.abs(every) < 1e-6 * np.abs(every).max()] = 0.0
    low, high = every.min(), every.max()
    if high == low:
        high = 1.0
    drawn = []
    for label, (look, values) in lines.items():
        edges, heights = np.linspace(0, 1000, len(values) + 1), 100 * (high - values) / (high - low)
        x, y = (edges.repeat(2)[1:-1], heights.repeat(2)) if steps else (edges[1:], heights)
        drawn.append((label, look, " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))))
    top, bottom = (f"{float(f'{end:.3g}'):z,g}" for end in (high, low))
    return _WeekChart(title, top, bottom, round(100 * high / (high - low), 1), drawn)


def _week_charts(sizing: "SizingResult", compared: Mapping[str, Design]) -> Iterator[_WeekChart]:
    study, hub = sizing.study, sizing.task().hub
    for name, link in hub.all_connections.items():
        lines = {}
        for (label, design), look in zip(compared.items(), ("before", "after"), strict=False):
            net = design.week[f"{name}_import"] - design.week.get(f"{name}_export", 0.0)
            lines[label] = look, net
        if any(values.any() for _, values in lines.values()):
            less = " less export" if link.export_mw else ""
            yield _chart(f"{label_of(name)} import{less} (MW)", lines, steps=True)
    for name, store in hub.all_stores.items():
        if store.capacity_mwh:
            look = "before" if sizing.recommended is sizing.nothing else "after"
            level = {"": (look, sizing.recommended.week[f"{name}_level"])}
            yield _chart(f"{label_of(name)} level (MWh)", level, steps=False)
    price = {"": ("price", study.span.actual.price[study.typical_week])}
    yield _chart(f"Power price ({study.task.currency} per MWh)", price, steps=True)


def _bill_rows(sizing: "SizingResult", designs: list[Design]) -> Iterator[tuple[str, list[float]]]:
    """Each item's amount for a year, in each of `designs`."""
    bills = [design.itemised.items for design in designs if design.itemised]
    for item in dict.fromkeys(item for bill in bills for item in bill):
        amounts = [bill.get(item, 0.0) / sizing.study.years for bill in bills]
        if max(map(abs, amounts)) >= 0.005:
            yield _ITEM_LABELS.get(item, label_of(item)), amounts


def _peak_rows(designs: list[Design]) -> Iterator[tuple[str, list[float]]]:
    bills = [design.itemised for design in designs if design.itemised]
    for peak in bills[0].peaks_mw if bills else ():
        yield label_of(peak), [bill.peaks_mw[peak] for bill in bills]


def sizing_page(sizing: "SizingResult") -> str:
    """The page's text. The template escapes every name."""
    study, compared = sizing.study, {"Buying nothing": sizing.nothing}
    if sizing.recommended is not sizing.nothing:
        compared["As recommended"] = sizing.recommended
    designs = list(compared.values())
    templates = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters["amount"] = wording.amount
    template = files("flexeh_gym.sizing").joinpath("page.html").read_text("utf-8")
    return templates.from_string(template).render(
        sizing=sizing,
        currency=study.task.currency,
        comparison=wording.comparison(sizing),
        money=partial(wording.money, study.task),
        payback=wording.payback,
        purchases=partial(wording.purchases, study.offers),
        compared=compared,
        bill_rows=list(_bill_rows(sizing, designs)),
        peak_rows=list(_peak_rows(designs)),
        days=np.unique(study.span.local_dates[study.typical_week]).tolist(),
        charts=list(_week_charts(sizing, compared)),
        version=version("flexeh-gym"),
    )
