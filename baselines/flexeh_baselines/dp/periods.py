"""What a period costs at given powers of `dp`'s two stores, and which powers are best."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator

from flexeh_baselines.dp.kernels import best_powers, period_costs
from flexeh_baselines.horizon import PRICE, as_conditions, column_names
from flexeh_gym import Site, Store, UnsupportedTaskError
from flexeh_gym.hub.layout import Layout
from flexeh_gym.physics.general.period import dispatch_general
from flexeh_gym.physics.records import has_closed_form, pack_plant

_SEVEN = "wind", "solar", "power_load", "heat_load", "price", "export_price", "cop"
# The search for the best powers: how many it tries per store in a round, and the number of rounds.
_TRIED, _ROUNDS = 9, 6


def next_level(store: Store, level: ArrayLike, power: np.ndarray, hours: float) -> np.ndarray:
    """A store's level after `hours` at a charging `power`."""
    kept = np.subtract(level, store.floor_mwh) * (1 - store.loss_per_hour) ** hours
    gain = np.where(power > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
    return store.floor_mwh + kept + gain * power * hours


def grid_stores(site: Site) -> tuple[str, ...]:
    """The two stores whose levels span the grid. Refuses a hub whose state does not fit it."""
    stores, fields = site.hub.all_stores, site.fields
    failing = (name for name in stores if name not in site.hub.connections)
    varying = [*site.hub.demands, *(name for name in failing if f"{name}_available" in site.series)]
    if varying:
        raise UnsupportedTaskError(
            f"dp's grid holds stores with fixed limits, but those of {', '.join(varying)} follow "
            "series. Use mpc-forecast or mpc-scenario."
        )
    sized = [name for name, store in stores.items() if store.ceiling_mwh > store.floor_mwh]
    others = [part.name for part in fields.continuous if part.owner not in stores]
    if len(sized) > 2 or others or len(fields.binary) > 1:
        found = ", ".join([*(f"{name}_level" for name in sized), *others, *fields.binary])
        raise UnsupportedTaskError(
            "dp's grid holds the levels of two stores and one unit that switches, but this hub's "
            f"state is {found}. Use sddp, mpc-forecast or mpc-scenario."
        )
    chosen = [*sized, *(name for name in stores if name not in sized)][:2]
    return tuple(name for name in stores if name in chosen)


class ClosedFormPeriods:
    """Period costs from the closed-form dispatch, with the CO₂ price added to the power price."""

    def __init__(self, site: Site, fields: Layout) -> None:
        self._site, self._plant = site, pack_plant(fields, site.shortage_price, site.step_hours)

    def _rows(self, table: np.ndarray) -> np.ndarray:
        hub, day = self._site.hub, as_conditions(table, self._site)
        rows = self._site.fields.pack({k: x for k, x in vars(day).items() if x is not None}, _SEVEN)
        if hub.co2_price:
            rows[:, PRICE] += hub.co2_price * hub.grid.series()[2](day)
        return rows

    def costs(self, choices: np.ndarray, table: np.ndarray) -> np.ndarray:
        """The cost of each of `choices`, which are two powers and on/off, under each row."""
        costs = np.empty((len(choices), len(table)))
        period_costs(*self._plant, self._rows(table), choices, costs)
        return costs

    def best(
        self, now: np.ndarray, levels: np.ndarray, on: bool, ahead: np.ndarray, grids: Sequence
    ) -> tuple[float, float, float]:
        """Minimise the period's cost plus the cost to go `ahead`. Returns that and both powers."""
        return best_powers(*self._plant, self._rows(now[None])[0], levels, float(on), ahead, *grids)


class GeneralPeriods:
    """Period costs from the general dispatch, for a hub that has no closed form."""

    def __init__(self, site: Site) -> None:
        self._site, self._names = site, grid_stores(site)

    def costs(self, choices: np.ndarray, table: np.ndarray) -> np.ndarray:
        """The cost of each of `choices`, which are two powers and on/off, under each row."""
        site, fields = self._site, self._site.fields
        series = dict(zip(column_names(site), table.T, strict=True))
        names = (*_SEVEN, "renewable")
        given = series | dict(zip(names, fields.pack(series, names).T, strict=True))
        for name, power in zip(self._names, choices.T, strict=False):
            # As in the environment, a store does not discharge energy that would be dumped.
            given[f"{name}_min"], given[f"{name}_max"] = power[:, None], power[:, None].clip(0)
        given |= {f"set:{name}": choices[:, 2:] for name in fields.binary}
        flows = dispatch_general(fields, site.shortage_price, site.step_hours, given)
        return site.step_hours * flows["cost_per_hour"]

    def best(
        self, now: np.ndarray, levels: np.ndarray, on: bool, ahead: np.ndarray, grids: Sequence
    ) -> tuple[float, float, float]:
        """Minimise the period's cost plus the cost to go `ahead`. Returns that and both powers."""
        stores, hours = [self._site.hub.all_stores[n] for n in self._names], self._site.step_hours
        starts = list(zip(stores, levels, strict=True))
        low, high = np.array([store.power_range(level, hours) for store, level in starts]).T
        value = RegularGridInterpolator(grids, ahead, bounds_error=False, fill_value=None)
        best, reach = (low + high) / 2, (high - low) / 2
        for _ in range(_ROUNDS):
            spread = np.clip(best + reach * np.linspace(-1, 1, _TRIED)[:, None], low, high)
            axes = (np.union1d(powers, [0.0]) for powers in spread.T)
            tried = np.stack(np.meshgrid(*axes, float(on)), axis=-1).reshape(-1, 3)
            ends = [next_level(s, x, tried[:, k], hours) for k, (s, x) in enumerate(starts)]
            totals = self.costs(tried, now[None])[:, 0] + value(np.transpose(ends))
            best, reach = tried[totals.argmin(), :2], reach * 2 / (_TRIED - 1)
        return float(totals.min()), best[0], best[1]


def periods_of(site: Site) -> ClosedFormPeriods | GeneralPeriods:
    """The closed-form period costs if they apply, since they are faster, or else the general."""
    hub = site.hub
    plain = replace(hub, co2_price=0.0, grid=replace(hub.grid, co2_per_mwh=0.0))
    fields = Layout(plain, tuple(name for name in site.series if name != "co2"), site.load_mw)
    return ClosedFormPeriods(site, fields) if has_closed_form(fields) else GeneralPeriods(site)
