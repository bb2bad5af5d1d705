"""A trained actor as plain arrays, which numpy alone can run."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from flexeh_gym.checks import choice

ACTIVATIONS = ("tanh", "relu")
# Standardised fields are clipped to ±LIMIT, so that an extreme value cannot swamp the others.
LIMIT = 10.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """A fixed standardisation of observations. A gain of 0 hides a field from the agent.

    The fields that `bend` marks then pass through asinh, which tames a heavy tail.
    """

    mean: np.ndarray
    gain: np.ndarray
    bend: np.ndarray | None = None

    def __call__(self, obs: np.ndarray) -> np.ndarray:
        scaled = obs - self.mean
        scaled *= self.gain
        if self.bend is not None:
            scaled[..., self.bend] = np.arcsinh(scaled[..., self.bend])
        return scaled.clip(-LIMIT, LIMIT, out=scaled)


@dataclass(frozen=True, eq=False)
class Firm:
    """An output layer that turns targets for firm (dispatchable) power and heat into actions.

    The stores charge or discharge the difference between each target and the net load.

    Attributes:
        loads: The matrix from an observation to the net power load and the heat load, in MW.
    """

    middle: np.ndarray
    half_range: np.ndarray
    loads: np.ndarray
    per_discharge: np.ndarray
    per_charge: np.ndarray

    def __call__(self, outputs: Any, obs: Any) -> Any:
        """The stores' actions before any clip, for numpy's arrays or torch's."""
        spare = self.middle + self.half_range * outputs - obs @ self.loads
        return spare * ((spare > 0) * self.per_charge + (spare <= 0) * self.per_discharge)


@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron from observations to deterministic actions.

    Attributes:
        layers: Each layer's weights, as (outputs, inputs), and biases.
        squash: Whether tanh bounds the output, as in SAC and TD3. PPO clips it.
        firm: The layer that turns the first two outputs into actions, or None if they already are.
    """

    scaling: Scaling
    layers: tuple[tuple[np.ndarray, np.ndarray], ...]
    activation: str
    squash: bool
    firm: Firm | None = None

    def __call__(self, obs: np.ndarray) -> np.ndarray:
        # With double precision, a float32 action depends on neither batch size nor BLAS.
        obs = np.asarray(obs, np.float32)
        x = self.scaling(obs).astype(float)
        for weights, bias in self.layers[:-1]:
            x = x @ weights.T + bias
            x = np.tanh(x) if self.activation == "tanh" else np.maximum(x, 0.0)
        weights, bias = self.layers[-1]
        x = x @ weights.T + bias
        x = np.tanh(x) if self.squash else x
        if self.firm:
            x[..., :2] = self.firm(x[..., :2], obs.astype(float))
        return x.clip(-1.0, 1.0).astype(np.float32)

    def form(self) -> dict[str, Any]:
        """The arguments of `of` besides the arrays.

        Unused stages are omitted, so an older reader fails only on a stage that it would need.
        """
        stages = {"bend": self.scaling.bend is not None, "firm": self.firm is not None}
        used = {name: True for name, present in stages.items() if present}
        return {"activation": self.activation, "squash": self.squash, **used}

    def arrays(self) -> dict[str, np.ndarray]:
        """The network's arrays, by their names in a file."""
        named = {"mean": self.scaling.mean, "gain": self.scaling.gain}
        if self.scaling.bend is not None:
            named["bend"] = self.scaling.bend
        if self.firm:
            named |= {f"firm_{name}": array for name, array in vars(self.firm).items()}
        for depth, (weights, bias) in enumerate(self.layers):
            named |= {f"weights_{depth}": weights, f"bias_{depth}": bias}
        return named

    @classmethod
    def of(
        cls,
        arrays: Mapping[str, np.ndarray],
        activation: str,
        squash: bool,
        bend: bool = False,
        firm: bool = False,
    ) -> "Network":
        """The inverse of `arrays`. Raises `ValueError` or `KeyError` if they form no network."""
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("some of its numbers are not finite")
        depths = range(
            max(sum(name.startswith(("weights_", "bias_")) for name in arrays) + 1, 2) // 2
        )
        layers = tuple((arrays[f"weights_{d}"], arrays[f"bias_{d}"]) for d in depths)
        scaling = Scaling(arrays["mean"], arrays["gain"], arrays["bend"] > 0 if bend else None)
        head = Firm(*(arrays[f"firm_{part.name}"] for part in fields(Firm))) if firm else None
        return cls(scaling, layers, choice("activation", activation, ACTIVATIONS), squash, head)
