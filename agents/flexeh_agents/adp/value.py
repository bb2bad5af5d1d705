"""The learned cost to go as plain arrays, which numpy alone can run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_agents.adp.decision import CostToGo
from flexeh_agents.adp.inputs import known
from flexeh_agents.adp.states import StateVectors
from flexeh_agents.network import LIMIT

# Numpy's arrays or torch's, by name.
Weights = Mapping[str, Any]


def context(weights: Weights, inputs: Any) -> Any:
    """The first half of the network: from a period's known inputs to the state layers' context."""
    hidden = (inputs @ weights["known_0"] + weights["known_0_bias"]).clip(min=0)
    hidden = (hidden @ weights["known_1"] + weights["known_1_bias"]).clip(min=0)
    return hidden @ weights["known_2"] + weights["known_2_bias"]


def learned(weights: Weights, contexts: Any, states: Any) -> Any:
    """The network's output for states, as rows by states by features, under each row's context."""
    (rows, count, size), (first, second) = states.shape, weights["state_1"].shape
    given = contexts[:, None]
    hidden = (states.reshape(-1, size) @ weights["state_0"]).reshape(rows, count, first)
    hidden = (hidden * given[..., :first] + given[..., first : 2 * first]).clip(min=0)
    hidden = (hidden.reshape(-1, first) @ weights["state_1"]).reshape(rows, count, second)
    hidden = (hidden + given[..., 2 * first : -size]).clip(min=0)
    return hidden @ weights["state_2"] + (states @ contexts[:, -size:, None])[..., 0]


@dataclass(frozen=True, eq=False)
class Units:
    """The fixed scaling of a network's inputs and output, from its training days.

    Attributes:
        series: The positions of the series that vary.
        miss_gain: The factor on each series' forecast error before asinh, which tames heavy tails.
        inputs: The positions of the known inputs that vary. `mean` and `gain` standardise them.
        ranges: The lower and upper bound of each part of the state.
        finals: The level that each store should end at.
        worths: A fixed value of each store's energy, per MWh, on top of which the network learns.
        money: The amount of money that an output of 1 stands for.
        peak_sizes: The usual size of each peak, in MW.
        sizes: What each of `series` is divided by first. A network for one site has none.
    """

    series: np.ndarray
    miss_gain: np.ndarray
    inputs: np.ndarray
    mean: np.ndarray
    gain: np.ndarray
    ranges: np.ndarray
    finals: np.ndarray
    worths: np.ndarray
    money: np.ndarray
    peak_sizes: np.ndarray
    sizes: np.ndarray | None = None

    def known(
        self, forecast: np.ndarray, actual: np.ndarray, periods: np.ndarray, days_left: np.ndarray
    ) -> np.ndarray:
        """The standardised `inputs.known`, from tables of every series."""
        sizes = 1.0 if self.sizes is None else self.sizes
        misses = np.arcsinh((actual - forecast)[..., self.series] / sizes * self.miss_gain)
        raw = known(forecast[..., self.series] / sizes, misses, periods, days_left)[
            ..., self.inputs
        ]
        return ((raw - self.mean) * self.gain).clip(-LIMIT, LIMIT)

    def fixed(self, states: np.ndarray) -> np.ndarray:
        """The part of the cost to go that is not learned."""
        return -states[..., : len(self.worths)] @ self.worths


@dataclass(frozen=True, eq=False)
class ValueNetwork:
    """The cost to go from the post-decision state, up to a constant in each period."""

    units: Units
    weights: dict[str, np.ndarray]

    def cost_to_go(self, vectors: StateVectors, contexts: np.ndarray, ends: np.ndarray) -> CostToGo:
        """The cost to go in rows with these contexts. Where the episode `ends` it is exact."""
        units = self.units

        def cost(states: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
            features = vectors.features(states, units.ranges, units.finals).astype(contexts.dtype)
            found = units.money * learned(self.weights, contexts[rows], features)
            found = found + units.fixed(states)
            if (last := ends[rows]).any():
                lacking = vectors.finals - states[last][..., vectors.levels]
                found[last] = lacking.clip(0) @ vectors.final_prices
            return found

        return cost

    def form(self) -> dict[str, Any]:
        """The file's marker for this kind of network, which makes older readers refuse it."""
        return {"cost_to_go": True}

    def arrays(self) -> dict[str, np.ndarray]:
        """The network's arrays, by their names in a file."""
        units = vars(self.units).items()
        return self.weights | {f"units_{name}": x for name, x in units if x is not None}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "ValueNetwork":
        """The inverse of `arrays`. Raises `ValueError` or `KeyError` if they form no network."""
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("some of its numbers are not finite")
        stored = (name for name in arrays if name.startswith("units_"))
        units = Units(**{name.removeprefix("units_"): arrays[name] for name in stored})
        weights = {name: x for name, x in arrays.items() if not name.startswith("units_")}
        contexts = context(weights, np.zeros((1, len(units.inputs))))
        learned(weights, contexts, np.zeros((1, 1, len(weights["state_0"]))))
        return cls(units, weights)
