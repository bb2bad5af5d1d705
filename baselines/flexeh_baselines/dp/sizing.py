"""Choosing the range and resolution of dp's grid, within a budget of work."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from flexeh_baselines.dp.grid import Axis, BellmanGrid
from flexeh_baselines.dp.periods import grid_stores
from flexeh_gym import Commitment, Site, Store

# The powers that the grid tries lie this share of the hub's size apart, up to so many each way.
_POWER_STEP, _MOST_STEPS = 1 / 11, 16
# With more states of the CHP × periods than this, the grid gets coarser to keep time and memory.
_FULL_SIZE = 5000
# The hours at full power that fill the battery and the thermal store for which cells are given.
_USUAL_HOURS = 4.0, 8.0
# Two stores that take longer may multiply the work by up to this.
_MOST_GROWTH = 4.0


def _span_hours(store: Store, hours: float) -> float:
    """The levels that `hours` can reach from any start, in hours of the store's rating."""
    rating = max(store.charge_mw, store.discharge_mw)
    low, high = store.reachable(store.ceiling_mwh, hours)
    reach = high - low + hours * store.charge_mw * store.charge_efficiency
    return min(store.ceiling_mwh - store.floor_mwh, reach) / rating if rating else 0.0


@dataclass(frozen=True)
class Sizing:
    """The cells and powers along each store's axis, and the most states of the chain."""

    site: Site
    stores: tuple[Store, ...]
    switch: Commitment | None
    cells: tuple[int, ...]
    steps: tuple[int, ...]
    states: int
    remarks: tuple[str, ...]

    @classmethod
    def of(cls, site: Site, battery: int, thermal: int, states: int, replans: bool) -> "Sizing":
        """The given sizes, reduced where long holds or hourly plans multiply the work."""
        stores, hours, holds = (
            [site.hub.all_stores[n] for n in grid_stores(site)],
            site.step_hours,
            1,
        )
        if switch := next((part.switch for part in site.hub.parts if part.switch), None):
            # It never looks more than two days ahead.
            up, down = min(switch.min_up_hours, 48), min(switch.min_down_hours, 48)
            switch = replace(switch, min_up_hours=up, min_down_hours=down)
            holds = switch.hold_periods(True, hours) + switch.hold_periods(False, hours)
        share = min(_FULL_SIZE / (holds * site.periods), 1.0) ** (1 / 3)
        remark = f"Long holds make its grid {1 / share:.1f} times as coarse."
        remarks = (remark,) if share < 1 else ()
        sizes = battery, thermal, states / (4 if replans else 1)
        *cells, states = (math.ceil(share * size) for size in sizes)
        # Without holds and new plans, there is time for finer powers.
        step = site.fields.unit_mw * _POWER_STEP / (1 if replans or switch else 2)
        ratings = (max(store.charge_mw, store.discharge_mw) for store in stores)
        steps = tuple(min(math.ceil(rating / step), _MOST_STEPS) for rating in ratings)
        return cls(site, tuple(stores), switch, tuple(cells), steps, states, remarks)

    def refined(self, states_used: int) -> "Sizing":
        """With more cells for stores that take long to fill, as far as the budget allows.

        Both stores aim at the cell of a usual battery. The budget is the work of the given sizes,
        so a missing store or a chain with few states leaves more for the rest.
        """
        spans = np.array([_span_hours(s, 24 * min(self.site.days, 2)) for s in self.stores])
        given, longer = np.where(spans > 0, self.cells, 1), np.maximum(spans / _USUAL_HOURS, 1)
        alone = min(spans) == 0
        growth = 1.0 if alone else min(longer.prod(), _MOST_GROWTH)
        budget = math.prod(self.cells) * self.states / states_used * growth
        wanted = np.maximum(given, spans / _USUAL_HOURS[0] * self.cells[0] * (4 if alone else 1))
        # Both axes get the same power of what they lack.
        lack, spare = math.log(wanted.prod() / given.prod()), math.log(budget / given.prod())
        cells = np.rint(given * (wanted / given) ** (spare / lack if lack > spare else 1.0))
        coarse = float((given * longer / cells).max())
        remark = f"Stores that take long to fill make its grid {coarse:.1f} times as coarse."
        remarks = (*self.remarks, remark) if coarse > 2 else self.remarks
        # A store that is alone also gets the other's share of the powers.
        steps = tuple((8 if alone else 1) * count for count in self.steps)
        return replace(self, cells=tuple(map(int, cells)), steps=steps, remarks=remarks)

    def grid(self, levels_mwh: ArrayLike, last: bool) -> BellmanGrid:
        """The grid over what today, and tomorrow unless this day is the `last`, can reach."""
        site, axes = self.site, []
        levels = dict(zip(site.hub.all_stores, np.ravel(levels_mwh), strict=False))
        starts = [levels[name] for name in grid_stores(site)]
        for store, level, *sizes in zip(self.stores, starts, self.cells, self.steps, strict=True):
            start = float(np.clip(level, store.floor_mwh, store.ceiling_mwh))
            span = store.reachable(start, 24 if last else 48)
            axes.append(Axis.of(store, site.step_hours, sizes[0], sizes[1], span))
        return BellmanGrid(site, self.switch, axes)
