"""A task's series as a figure."""

from datetime import timedelta, timezone

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from flexeh_gym.data import series_kind
from flexeh_gym.hub.flows import label_of
from flexeh_gym.plots import style
from flexeh_gym.tasks.calendar import days_after
from flexeh_gym.tasks.inspection import PlayedDays

_UNITS = {"power": " (MW)", "intensity": " (t/MWh)"}


def _label(name: str, currency: str) -> str:
    text = label_of(name).replace("Cop", "COP").replace(" cop", " COP")
    units = _UNITS | {"price": f" ({style.price_unit(currency)})"}
    return text.replace("Co2", "CO₂").replace("co2", "CO₂") + units.get(series_kind(name), "")


def series_figure(days: PlayedDays, dated: bool, currency: str) -> Figure:
    """Plot each series by date on the left, and by time of day on the right."""
    # A series that is always 0 is one that the site does not have.
    names = [n for n, rows in days.series.items() if "_forecast" not in n and rows.any()] or [
        "price"
    ]
    figure, axes = style.new_figure(len(names), 2, (11.0, 1.0 + 1.8 * len(names)))
    position = (days.dates - days.dates[0]).astype(int)
    span = np.arange(position[-1] + 2)
    for name, course, shape in zip(names, axes[::2], axes[1::2], strict=True):
        values, label, first = days.series[name], _label(name, currency), name == names[0]
        # Days that were left out stay blank.
        daily = np.full((3, len(span)), np.nan)
        daily[:, position] = values.min(axis=1), values.mean(axis=1), values.max(axis=1)
        x = np.repeat(days_after(days.dates[0], span) if dated else span, 2)[1:-1]
        low, mean, high = np.repeat(daily[:, :-1], 2, axis=1)
        course.fill_between(x, low, high, color=style.SKY, alpha=0.5, lw=0, label="Daily range")
        course.plot(x, mean, color=style.BLUE, lw=0.9, label="Daily mean")
        course.set(ylabel=label, xlabel="Date" if dated else "Test day")
        if dated:
            course.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
        if first:
            style.legend(course)
        hours = (np.arange(values.shape[1]) + 0.5) * 24 / values.shape[1]
        band = np.quantile(values, [0.1, 0.9], axis=0)
        shape.fill_between(hours, *band, color=style.SKY, alpha=0.5, lw=0, label="10% to 90%")
        shape.plot(hours, values.mean(axis=0), color=style.BLUE, label="Mean")
        if (forecast := days.series.get(f"{name}_forecast")) is not None:
            shape.plot(hours, forecast.mean(axis=0), "--", color=style.RED, label="Mean forecast")
        style.finish(shape, label, where="above" if first else None)
        if offset := timedelta(minutes=days.utc_offset_minutes):
            shape.set_xlabel(f"Time (h, standard time, {timezone(offset)})")
    return figure
