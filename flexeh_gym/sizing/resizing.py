"""A hub and a task with other sizes. Devices keep all their other settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flexeh_gym.hub import Commitment, Converter, Hub, Store
from flexeh_gym.sizing.offers import Offer, Offers, Sizes
from flexeh_gym.tasks.task import Task

Series = Mapping[str, np.ndarray]


def with_store(hub: Hub, name: str, store: Store) -> Hub:
    """`hub` with `store` in place of the store of this name."""
    if name in dict(hub.stores):
        return replace(hub, stores={**dict(hub.stores), name: store})
    changes: dict[str, Any] = {name: store}
    return replace(hub, **changes)


def _resized_converter(converter: Converter, mw: float) -> Converter:
    if mw:
        initial = converter.initial_mw
        return replace(converter, max_mw=mw, initial_mw=initial and min(initial, mw))
    # It keeps its switch, at no cost, so that a policy has the same actions in every design.
    switch = converter.commitment and Commitment(initially_on=converter.initially_on)
    ramp = converter.ramp_mw_per_hour
    return Converter(
        converter.input, converter.outputs, 0.0, commitment=switch, ramp_mw_per_hour=ramp
    )


def _resized_device(hub: Hub, offer: Offer, sizes: Sizes) -> Hub:
    name, mw = offer.name, sizes[offer.mw]
    changes: dict[str, Any]
    if offer.kind == "store":
        store = hub.all_stores[name]
        return with_store(
            hub, name, replace(store, capacity_mwh=sizes[offer.mwh], charge_mw=mw, discharge_mw=mw)
        )
    if offer.kind == "converter":
        converter = _resized_converter(hub.converters[name], mw)
        changes = {"converters": {**hub.converters, name: converter}}
    elif offer.kind == "heat_pump":
        changes = {name: replace(hub.heat_pump, power_mw=mw)}
    elif offer.kind == "boiler":
        absent = {} if mw else {"min_mw": 0.0, "fixed_per_hour": 0.0}
        changes = {name: replace(hub.boiler, max_mw=mw, **absent)}
    else:
        changes = {offer.mw: mw}
    return replace(hub, **changes)


def resized_hub(hub: Hub, offers: Offers, sizes: Sizes) -> Hub:
    """`hub` with these sizes. A device of size 0 has no least input and no fixed cost."""
    for offer in offers.devices:
        hub = _resized_device(hub, offer, sizes)
    return hub


def renewable_factors(hub: Hub, offers: Offers, sizes: Sizes) -> dict[str, float]:
    """By what the series of each sized renewable is multiplied, from that of `hub`."""
    renewables = (offer for offer in offers.devices if offer.kind == "renewable")
    return {offer.name: sizes[offer.mw] / getattr(hub, offer.mw) for offer in renewables}


def _scaled(task: Task, name: str, factor: float) -> Task:
    """`task` with every copy of a renewable's output and of its forecasts times `factor`."""
    keys = {name, *(f"{name}_forecast{end}" for end in ("", "_low", "_high"))}

    def scaled(series: Series) -> dict[str, np.ndarray]:
        return {key: factor * x if key in keys else x for key, x in series.items()}

    changes: dict[str, Any] = {"series": scaled(task.series)}
    changes["uncorrected"] = scaled(task.uncorrected)
    if task.run_forecasts:
        changes["run_forecasts"] = {
            key: tuple(factor * x for x in pair) if key in keys else pair
            for key, pair in task.run_forecasts.items()
        }
    if edges := task.edges:
        changes["edges"] = replace(edges, series=scaled(edges.series), beside=scaled(edges.beside))
    if task.unscaled:
        changes["unscaled"] = scaled(task.unscaled[0]), task.unscaled[1]
    if reading := task.reading:
        uncut = reading.uncut
        if uncut:
            uncut = replace(uncut, values=scaled(uncut.values), finer=scaled(uncut.finer))
        changes["reading"] = replace(reading, values=scaled(reading.values), uncut=uncut)
    return replace(task, **changes)


def resized_task(task: Task, offers: Offers, sizes: Sizes) -> Task:
    """`task` on the hub with these sizes, with the output of its renewables scaled to them."""
    for name, factor in renewable_factors(task.hub, offers, sizes).items():
        task = _scaled(task, name, factor)
    return replace(task, hub=resized_hub(task.hub, offers, sizes))
