"""The cost to go on a grid over two storage levels, one unit's state and a Markov state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from flexeh_baselines.dp.kernels import bellman
from flexeh_baselines.dp.periods import grid_stores, next_level, periods_of
from flexeh_gym import ChpState, Commitment, HubState, Site, Store

Point = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Axis:
    """A store's levels on the grid, and the charging powers that are tried from them."""

    store: Store
    hours: float
    levels: np.ndarray
    powers: np.ndarray

    @classmethod
    def of(
        cls, store: Store, hours: float, cells: int, steps: int, span: Point | None = None
    ) -> "Axis":
        """Build an axis of about `cells` cells, with `steps` powers in each direction.

        The cells cover the levels in `span`, by default the store's whole range.
        """
        floor, top = span or (store.floor_mwh, store.ceiling_mwh)
        if top <= floor:
            return cls(store, hours, np.array([top]), np.zeros(1))
        kink = min(max(store.final_mwh, floor), top) if store.final_price else floor
        below = int(np.ceil(cells * (kink - floor) / (top - floor) - 1e-9))
        parts = (
            np.linspace(floor, kink, below + 1),
            np.linspace(kink, top, max(cells - below, 1) + 1),
        )
        least = store.power_range(store.ceiling_mwh, hours)[0]
        most = store.power_range(store.floor_mwh, hours)[1]
        # A step that is longer than a cell would strand energy next to the limits.
        steps = max(steps, int(np.ceil(max(-least, most) * hours * cells / (top - floor) - 0.1)))
        powers = np.outer([least, most], np.linspace(0, 1, steps + 1))
        return cls(store, hours, np.unique(np.concatenate(parts)), np.unique(powers))

    def moves(self) -> np.ndarray:
        """The fractional grid index that each level and power lead to, or -1 if infeasible."""
        store, powers, levels = self.store, self.powers, self.levels[:, None]
        low, high = store.power_range(levels, self.hours)
        rounding = 1e-9 * np.abs(powers).max()
        after = next_level(store, levels, powers, self.hours)
        places = np.interp(after, self.levels, np.arange(len(levels)))
        allowed = (powers >= low - rounding) & (powers <= high + rounding)
        # Under a grid that ends above the floor, discharging would seem to be free.
        allowed &= (powers >= 0) | (after >= self.levels[0] - 1e-6 * np.ptp(self.levels))
        return np.where(allowed, places, -1.0)


class BellmanGrid:
    """Bellman's equation for one hub.

    A value array has the axes battery level, thermal level, CHP state and Markov state. It omits
    each period's least cost, which no decision affects, so that single precision is enough.
    """

    def __init__(self, site: Site, switch: Commitment | None, axes: Sequence[Axis]) -> None:
        hours = self.hours = site.step_hours
        self.axes, self._periods, self._switch = tuple(axes), periods_of(site), switch
        self._places = [list(site.hub.all_stores).index(name) for name in grid_stores(site)]
        self._moves = [axis.moves() for axis in axes]
        self.chp_states = [ChpState()]
        if switch:
            holds = [(on, k) for on in (False, True) for k in range(switch.hold_periods(on, hours))]
            self.chp_states = [ChpState(on, k * hours) for on, k in holds]
        options = [self._options(state) for state in self.chp_states]
        self._first, self._last = (np.array([found[k] for found in options]) for k in (0, -1))
        self._on = np.array([state.on for state in self.chp_states])
        self._start_cost = switch.start_cost if switch else 0.0
        modes = np.unique(self._on)
        self._mode = np.searchsorted(modes, self._on)
        mesh = np.meshgrid(axes[0].powers, axes[1].powers, modes, indexing="ij")
        self._choices = np.stack(mesh, axis=-1, dtype=float)

    def _options(self, state: ChpState) -> list[int]:
        """The CHP's states that may follow `state`, off before on."""
        if not self._switch:
            return [0]
        after = {self._switch.after(state, on, self.hours) for on in (False, True)}
        return sorted(self.chp_states.index(found) for found in after)

    def covers(self, levels: np.ndarray) -> bool:
        """Whether the grid spans both levels, to the precision of an observation."""
        return all(
            abs(np.clip(level, *axis.levels[[0, -1]]) - level) <= 1e-6 * axis.store.ceiling_mwh
            for axis, level in zip(self.axes, levels, strict=True)
        )

    def owed(self) -> np.ndarray:
        """The penalty for low final levels, at each pair of levels."""
        battery, thermal = (
            axis.store.final_price * np.maximum(axis.store.final_mwh - axis.levels, 0)
            for axis in self.axes
        )
        return battery[:, None] + thermal

    def final(self) -> np.ndarray:
        """The value at an episode's end, with one Markov state."""
        owed = self.owed()[..., None, None]
        return np.repeat(owed - owed.min(), len(self.chp_states), axis=2).astype(np.float32)

    def costs(self, rows: np.ndarray) -> np.ndarray:
        """A period's cost for each battery power, thermal power, on/off mode and row of `rows`."""
        costs = self._periods.costs(self._choices.reshape(-1, 3), rows)
        return costs.reshape(*self._choices.shape[:3], len(rows))

    def levels_of(self, levels_mwh: ArrayLike) -> np.ndarray:
        """Select the levels of the grid's two stores from the last axis of `levels_mwh`."""
        return np.asarray(levels_mwh, float)[..., self._places]

    def read(self, value: np.ndarray, states: Sequence[HubState]) -> np.ndarray:
        """Interpolate `value` at `states`, keeping any Markov axis. It is constant off the grid."""
        levels = np.reshape([self.levels_of(state.levels_mwh) for state in states], (-1, 2)).T
        places = [
            np.interp(x, a.levels, range(len(a.levels)))
            for x, a in zip(levels, self.axes, strict=True)
        ]
        units = np.reshape(
            [state.unit(0) if self._switch else ChpState() for state in states], (-1, 1, 2)
        )
        apart = np.abs(units - np.array(self.chp_states))
        nearest = np.where(apart[..., 0], np.inf, apart[..., 1]).argmin(axis=1)
        layers = np.moveaxis(value.reshape(*value.shape[:3], -1), -1, 0)
        at = np.array([*places, nearest])
        found = [map_coordinates(layer, at, float, order=1, mode="nearest") for layer in layers]
        return np.transpose(found).reshape(len(states), *value.shape[3:])

    def step_back(self, value: np.ndarray, chances: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """One Bellman backup: a period's value from the next one's.

        For each Markov state of the period, `rows` holds its conditions and `chances` holds the
        transition probabilities to the next period's states.
        """
        shape = (*value.shape[:3], len(rows))
        ahead = value.reshape(-1, value.shape[3]) @ chances.T.astype(np.float32)
        costs = self.costs(rows)
        costs = (costs - costs.min(axis=(0, 1, 2))).astype(np.float32)[:, :, self._mode]
        costs = np.ascontiguousarray(costs).reshape(*costs.shape[:2], -1)
        best = np.empty(shape, np.float32)
        lanes = (*shape[:2], -1)
        bellman(ahead.reshape(lanes), costs, self._moves[0], self._moves[1], best.reshape(lanes))
        if not self._switch:
            return best
        # `best` is indexed by the CHP state after the period. A held unit has no choice.
        value = best.take(self._first, axis=2)
        for state in np.flatnonzero(self._first != self._last):
            on = best[:, :, self._last[state]] + np.float32(self._start_cost * ~self._on[state])
            np.minimum(value[:, :, state], on, out=value[:, :, state])
        return value

    def decide(
        self,
        value: np.ndarray,
        chances: np.ndarray,
        now: np.ndarray,
        levels: np.ndarray,
        chp: ChpState,
    ) -> tuple[float, float, bool]:
        """The best battery power, thermal power and on/off decision under the conditions `now`.

        `levels` need not lie on the grid. `value` is the next period's value array, and `chances`
        are the probabilities of its Markov states.
        """
        found, grids = [], [axis.levels for axis in self.axes]
        start = np.clip(levels, [grid[0] for grid in grids], [grid[-1] for grid in grids])
        for state in self._options(chp):
            on, ahead = bool(self._on[state]), value[:, :, state] @ chances
            cost, *powers = self._periods.best(now, start, on, ahead, grids)
            found.append((cost + self._start_cost * (on and not chp.on), *powers, on))
        _, battery, thermal, running = min(found)
        return battery, thermal, bool(running)


# Its name in the pickles of earlier releases.
Grid = BellmanGrid
