"""Checking that a task has the additional series that a general hub needs."""

from collections.abc import Mapping

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.building import OUTDOOR
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.quantities import further_series, rated
from flexeh_gym.hub.validation import check_loops

Series = Mapping[str, np.ndarray]


def _check_buildings(hub: Hub, series: Series) -> None:
    for name, building in hub.buildings.items():
        if OUTDOOR.name not in series:
            raise InputError(
                f"buildings.{name} needs the series {OUTDOOR.name}, in °C. Give "
                f"[series.{OUTDOOR.name}]."
            )
        ends = building.band(name)
        low, high = np.broadcast_arrays(*(series.get(end.name, rated(end)) for end in ends))
        if (upside_down := low > high).any():
            day, period = np.argwhere(upside_down)[0]
            keys = (end.name if end.name in series else "comfort_c" for end in ends)
            raise InputError(
                f"The comfort band of buildings.{name} is upside down in period {period + 1} of "
                f"day {day + 1}: {next(keys)} gives {low[day, period]:g} as its lower end, and "
                f"{next(keys)} {high[day, period]:g} as its upper end."
            )


def checked_layout(hub: Hub, series: Series) -> Layout:
    """The layout of a hub with these series. Raises `InputError` if they do not suit the hub."""
    known = further_series(hub)
    fields = Layout(hub, tuple(name for name in known if name in series))
    fields.check_names()
    for name, converter in hub.converters.items():
        for carrier, factor in converter.outputs.items():
            if isinstance(factor, str) and factor not in series:
                raise InputError(
                    f"converters.{name}.outputs.{carrier} names the series {factor}, which the "
                    f"task lacks. Give [series.{factor}], or a number as the factor."
                )
    _check_buildings(hub, series)
    for name in fields.series:
        low, high = known[name].low, known[name].high
        for key in name, f"{name}_forecast":
            if not low <= series[key].min() <= series[key].max() <= high + 1e-9:
                raise InputError(
                    f"{key} runs from {series[key].min():g} to {series[key].max():g}, but must "
                    f"lie between {low:g} and {high:g}. Check its unit."
                )
    check_loops(hub, {n: float(series[n].max()) for n in (*fields.series, "cop") if n in series})
    return fields
