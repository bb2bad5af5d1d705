"""A hub's states as the vectors that the value network and the dispatch take.

A vector follows `Layout.states`, but counts holds in periods.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from flexeh_gym import HubState, Site
from flexeh_gym.hub.quantities import STATE_ROLES


class StateVectors:
    """The meaning of each position in a site's state vectors.

    Attributes:
        levels, on, holds, inputs, peaks: The positions of each kind of state.
        finals, final_prices: The level that each stock should end at, and the price of missing it.
    """

    def __init__(self, site: Site) -> None:
        self._layout, self._hours = site.fields, site.step_hours
        roles = np.array([field.role for field in site.fields.states])
        places = (np.flatnonzero(roles == role) for role in STATE_ROLES)
        self.levels, self.on, self.holds, self.inputs, self.peaks = places
        stocks = [part.stock for part in site.hub.parts if part.stock]
        self.finals = np.array([stock.final_mwh for stock in stocks])
        self.final_prices = np.array([stock.final_price for stock in stocks])
        # For each unit, the periods that it is held after a stop and after a start.
        self._held = [
            np.array([switch.hold_periods(on, self._hours) for on in (False, True)])
            for switch in site.hub.commitments.values()
        ]

    def of_values(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The vectors, along a last axis, of states that are given by the names of their parts."""
        vectors = np.stack([values[field.name] for field in self._layout.states], axis=-1)
        vectors[..., self.holds] = np.rint(vectors[..., self.holds] / self._hours)
        return vectors

    def of_states(self, states: Sequence[HubState]) -> np.ndarray:
        """One vector for each of these states."""
        names = (field.name for field in self._layout.states)
        columns = np.transpose([state.values() for state in states])
        return self.of_values(dict(zip(names, columns, strict=True)))

    def ranges(self, peak_sizes: Sequence[float]) -> np.ndarray:
        """The lower and upper bound of each part. An infinite one is its default ± its scale."""
        fields = self._layout.states
        low = np.array(
            [f.low if np.isfinite(f.low) else f.default - f.scale for f in fields], float
        )
        high = np.array(
            [f.high if np.isfinite(f.high) else f.default + f.scale for f in fields], float
        )
        high[self.holds] = [periods.max() for periods in self._held]
        high[self.peaks] = low[self.peaks] + peak_sizes
        return np.array([low, high])

    def features(self, states: np.ndarray, ranges: np.ndarray, finals: np.ndarray) -> np.ndarray:
        """Features of states: the parts in [-1, 1], final-level shortfalls, and holds while on."""
        low, high = ranges
        gain = 2 / np.where(high > low, high - low, np.inf)
        scaled = (np.maximum(states, low) - low) * gain
        lacking = (finals - states[..., self.levels]).clip(0) * gain[self.levels]
        held_on = states[..., self.on] * scaled[..., self.holds]
        return np.concatenate([scaled - 1, lacking, held_on], axis=-1)

    def perturbed(
        self,
        states: np.ndarray,
        ranges: np.ndarray,
        peak_sizes: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Perturb states for exploration, by drawing about half of their parts anew."""
        (low, high), count, fields = ranges, len(states), self._layout.states
        drawn, anew = rng.uniform(low, high, states.shape), rng.random(states.shape) < 0.5
        for on, hold, periods in zip(self.on, self.holds, self._held, strict=True):
            drawn[:, on] = drawn[:, on] > 0.5
            longest = periods[drawn[:, on].astype(int)]
            drawn[:, hold] = np.floor(rng.uniform(-1, 1, count).clip(0) * longest)
            anew[:, hold] = anew[:, on]
        switches = {fields[on].owner: on for on in self.on}
        for k in self.inputs:
            drawn[:, k] = rng.uniform(self._layout.controls[fields[k].name].low, high[k], count)
            if fields[k].owner in switches:
                on = switches[fields[k].owner]
                drawn[:, k], anew[:, k] = drawn[:, k] * drawn[:, on], anew[:, on]
        # A peak is seldom far from its unperturbed value, so it only gets noise.
        peaks = np.maximum(states[:, self.peaks], low[self.peaks])
        drawn[:, self.peaks] = np.maximum(peaks + rng.normal(0, 0.15 * peak_sizes, peaks.shape), 0)
        return np.where(anew, drawn, states)
