"""The typical size of each series, with which one agent can play sites of any size and currency."""

from typing import TYPE_CHECKING

import numpy as np

from flexeh_gym.tasks.series import ACTUALS

if TYPE_CHECKING:
    from flexeh_gym.tasks.days import Days

# A carrier's size is its stores' rating, clipped to within this factor of its high loads.
_FARTHEST = 4.0


def _carrier_size(task: "Days", carrier: str) -> float:
    """The discharge rating of a carrier's stores, so that a scaled load compares with it."""
    names = [f"{carrier}_load", "wind", "solar"] if carrier == "power" else [f"{carrier}_load"]
    series = [task.series[name][task.training_rows] for name in names if name in task.series]
    high = max((float(np.quantile(np.abs(values), 0.95)) for values in series), default=0.0)
    stores = task.hub.all_stores.values()
    rating = sum(store.discharge_mw for store in stores if store.carrier == carrier)
    if not (high and rating):
        return high or rating or task.fields.unit_mw
    return min(max(rating, high / _FARTHEST), high * _FARTHEST)


def usual_sizes(task: "Days") -> dict[str, float]:
    """A size for each series and each carrier's load, from the training days alone."""
    sizes = {f"{carrier}_load": _carrier_size(task, carrier) for carrier in task.hub.carriers}
    means = {
        name: float(np.abs(task.series[name][task.training_rows]).mean())
        for name in (*ACTUALS, *task._others)
    }
    for name in (*means, *task.fields.optional_series):
        field = task.series_field(name)
        if field.kind == "power":
            sizes.setdefault(name, sizes["power_load"])
        elif field.kind == "price":
            sizes[name] = max(task.unit_price, means["price"])
        elif field.kind in ("intensity", "factor"):
            sizes[name] = means.get(name) or field.scale
        else:
            sizes[name] = field.scale
    return sizes
