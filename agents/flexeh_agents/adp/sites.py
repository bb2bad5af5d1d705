"""Fitting a value network's units to a site, so that one network serves sites of any size."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flexeh_agents.adp.inputs import series_names
from flexeh_agents.adp.states import StateVectors
from flexeh_agents.adp.value import Units
from flexeh_gym import Site
from flexeh_gym.envs.rules import shaping_worths

# A typical peak, as a multiple of the typical load of its carrier.
_PEAK = 2.0


def hub_units(site: Site, peak_sizes: Sequence[float]) -> dict[str, np.ndarray]:
    """The fields of `Units` that follow from the site's hub."""
    hub, vectors = site.hub, StateVectors(site)
    worths = np.array(shaping_worths(site))[:, 0]
    # The energy that the stores can move in two hours, and a typical price for it.
    moved = sum(min(s.capacity_mwh, 2 * max(s.charge_mw, s.discharge_mw)) for s in hub.stores)
    price = worths[worths > 0].mean() if worths.any() else site.unit_price
    return {
        "ranges": vectors.ranges(peak_sizes),
        "finals": vectors.finals,
        "worths": worths,
        "money": np.array(0.25 * price * max(moved, 0.5 * hub.unit_power_mw)),
        "peak_sizes": np.array(peak_sizes, float),
    }


def series_sizes(site: Site, usual: Mapping[str, float]) -> np.ndarray:
    """The size of each column of a site's tables, from those of its series."""
    sizes = {"renewable": usual["power_load"], "export_price": usual["price"], **usual}
    # A demand charge's price per MW scales with the currency.
    sizes |= dict.fromkeys(site.fields.billing[::3], usual["price"])
    return np.array([sizes.get(name, 1.0) for name in series_names(site)])


def for_site(units: Units, site: Site, usual: Mapping[str, float], peak_sizes: Any = None) -> Units:
    """`units` for a site whose series have the `usual` sizes."""
    if peak_sizes is None:
        links = (site.fields.states[place].owner for place in StateVectors(site).peaks)
        peak_sizes = [_PEAK * usual["power_load" if n == "grid" else f"{n}_load"] for n in links]
    own: dict[str, Any] = hub_units(site, peak_sizes)
    return replace(units, sizes=series_sizes(site, usual)[units.series], **own)
