"""Choosing the range and resolution of dp's grid, within a budget of work."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from flexeh_baselines.dp.grid import Axis, BellmanGrid
from flexeh_baselines.dp.periods import grid_stores
from flexeh_gym import Commitment, Site, Store

# The spacing of the powers tried, as a share of the hub's size, and their maximum number each way.
_POWER_STEP, _MOST_STEPS = 1 / 11, 16
# If CHP states × periods exceeds this, the grid is coarsened to limit time and memory.
_FULL_SIZE = 5000
# The cell counts refer to a battery and a thermal store that fill in these hours at full power.
_USUAL_HOURS = 4.0, 8.0
# Two stores that take longer to fill may multiply the work by up to this factor.
_MOST_GROWTH = 4.0


def _span_hours(store: Store, hours: float) -> float:
    """The widest range of levels reachable within `hours`, in hours at the store's rated power."""
    rating = max(store.charge_mw, store.discharge_mw)
    low, high = store.reachable(store.ceiling_mwh, hours)
    reach = high - low + hours * store.charge_mw * store.charge_efficiency
    return min(store.ceiling_mwh - store.floor_mwh, reach) / rating if rating else 0.0


@dataclass(frozen=True)
class Sizing:
    """The numbers of cells and of power steps for each store, and of Markov states."""

    site: Site
    stores: tuple[Store, ...]
    switch: Commitment | None
    cells: tuple[int, ...]
    steps: tuple[int, ...]
    states: int
    remarks: tuple[str, ...]

    @classmethod
    def of(cls, site: Site, battery: int, thermal: int, states: int, replans: bool) -> "Sizing":
        """The given sizes, reduced if minimum up and down times or replanning multiply the work."""
        stores, hours, holds = (
            [site.hub.all_stores[n] for n in grid_stores(site)],
            site.step_hours,
            1,
        )
        if switch := next((part.switch for part in site.hub.parts if part.switch), None):
            # The policy never looks more than two days ahead.
            up, down = min(switch.min_up_hours, 48), min(switch.min_down_hours, 48)
            switch = replace(switch, min_up_hours=up, min_down_hours=down)
            holds = switch.hold_periods(True, hours) + switch.hold_periods(False, hours)
        share = min(_FULL_SIZE / (holds * site.periods), 1.0) ** (1 / 3)
        remark = f"Long holds make its grid {1 / share:.1f} times as coarse."
        remarks = (remark,) if share < 1 else ()
        sizes = battery, thermal, states / (4 if replans else 1)
        *cells, states = (math.ceil(share * size) for size in sizes)
        # Without a switching unit or replanning, there is time for finer power steps.
        step = site.fields.unit_mw * _POWER_STEP / (1 if replans or switch else 2)
        ratings = (max(store.charge_mw, store.discharge_mw) for store in stores)
        steps = tuple(min(math.ceil(rating / step), _MOST_STEPS) for rating in ratings)
        return cls(site, tuple(stores), switch, tuple(cells), steps, states, remarks)

    def refined(self, states_used: int) -> "Sizing":
        """A copy with more cells for stores that take long to fill, as far as the budget allows.

        Both stores aim for the cell width of a typical battery. The budget is the work of the given
        sizes, so a missing store or a chain with few states leaves room for more cells.
        """
        spans = np.array([_span_hours(s, 24 * min(self.site.days, 2)) for s in self.stores])
        given, longer = np.where(spans > 0, self.cells, 1), np.maximum(spans / _USUAL_HOURS, 1)
        alone = min(spans) == 0
        growth = 1.0 if alone else min(longer.prod(), _MOST_GROWTH)
        budget = math.prod(self.cells) * self.states / states_used * growth
        wanted = np.maximum(given, spans / _USUAL_HOURS[0] * self.cells[0] * (4 if alone else 1))
        # If the budget is short, both axes' growth factors are raised to the same exponent.
        lack, spare = math.log(wanted.prod() / given.prod()), math.log(budget / given.prod())
        cells = np.rint(given * (wanted / given) ** (spare / lack if lack > spare else 1.0))
        coarse = float((given * longer / cells).max())
        remark = f"Stores that take long to fill make its grid {coarse:.1f} times as coarse."
        remarks = (*self.remarks, remark) if coarse > 2 else self.remarks
        # A hub's only store also gets the missing store's share of the power steps.
        steps = tuple((8 if alone else 1) * count for count in self.steps)
        return replace(self, cells=tuple(map(int, cells)), steps=steps, remarks=remarks)

    def grid(self, levels_mwh: ArrayLike, last: bool) -> BellmanGrid:
        """The grid over the levels reachable today, and tomorrow too unless `last` is set."""
        site, axes = self.site, []
        levels = dict(zip(site.hub.all_stores, np.ravel(levels_mwh), strict=False))
        starts = [levels[name] for name in grid_stores(site)]
        for store, level, *sizes in zip(self.stores, starts, self.cells, self.steps, strict=True):
            start = float(np.clip(level, store.floor_mwh, store.ceiling_mwh))
            span = store.reachable(start, 24 if last else 48)
            axes.append(Axis.of(store, site.step_hours, sizes[0], sizes[1], span))
        return BellmanGrid(site, self.switch, axes)
