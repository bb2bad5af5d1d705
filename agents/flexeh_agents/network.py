"""A trained actor as plain arrays, which numpy alone can run."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexeh_gym.checks import choice

ACTIVATIONS = ("tanh", "relu")
# Standardised fields are cut here, so that a freak day cannot swamp the others.
_LIMIT = np.float32(10)


@dataclass(frozen=True, eq=False)
class Scaling:
    """A fixed standardisation of observations. A gain of 0 hides a field from the agent."""

    mean: np.ndarray
    gain: np.ndarray

    def __call__(self, obs: np.ndarray) -> np.ndarray:
        scaled = obs - self.mean
        scaled *= self.gain
        return scaled.clip(-_LIMIT, _LIMIT, out=scaled)


@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron from observations to deterministic actions.

    Attributes:
        layers: Each layer's weights, as (outputs, inputs), and biases.
        squash: Whether tanh bounds the output, as in SAC and TD3. PPO clips it.
    """

    scaling: Scaling
    layers: tuple[tuple[np.ndarray, np.ndarray], ...]
    activation: str
    squash: bool

    def __call__(self, obs: np.ndarray) -> np.ndarray:
        # In double precision, neither the batch's size nor the BLAS shows in a float32 action.
        x = self.scaling(np.asarray(obs, np.float32)).astype(float)
        for weights, bias in self.layers[:-1]:
            x = x @ weights.T + bias
            x = np.tanh(x) if self.activation == "tanh" else np.maximum(x, 0.0)
        weights, bias = self.layers[-1]
        x = x @ weights.T + bias
        return (np.tanh(x) if self.squash else x.clip(-1.0, 1.0)).astype(np.float32)

    def arrays(self) -> dict[str, np.ndarray]:
        """The numbers, under the names that a file keeps them by."""
        named = {"mean": self.scaling.mean, "gain": self.scaling.gain}
        for depth, (weights, bias) in enumerate(self.layers):
            named |= {f"weights_{depth}": weights, f"bias_{depth}": bias}
        return named

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], activation: str, squash: bool) -> "Network":
        """The inverse of `arrays`. Raises `ValueError` or `KeyError` if they form no network."""
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("some of its numbers are not finite")
        depths = range(max(len(arrays) // 2 - 1, 1))
        layers = tuple((arrays[f"weights_{d}"], arrays[f"bias_{d}"]) for d in depths)
        scaling = Scaling(arrays["mean"], arrays["gain"])
        return cls(scaling, layers, choice("activation", activation, ACTIVATIONS), squash)
