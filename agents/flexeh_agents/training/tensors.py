"""Torch's layers and optimisers as plain arrays, and back."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import torch
from torch import nn

ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU}
Tensors = Mapping[str, torch.Tensor]


def linear_layers(modules: Iterable[nn.Module]) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    """A copy of each linear layer's weights and biases."""
    return tuple(
        (layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy())
        for layer in modules
        if isinstance(layer, nn.Linear)
    )


def as_arrays(
    tensors: Tensors, optimisers: Sequence[torch.optim.Optimizer]
) -> dict[str, np.ndarray]:
    """All that has been learnt, the optimisers' moments included."""
    state = {f"model/{name}": tensor.numpy() for name, tensor in tensors.items()}
    for which, optimiser in enumerate(optimisers):
        for index, moments in optimiser.state_dict()["state"].items():
            state |= {f"adam{which}/{index}/{key}": m.numpy() for key, m in moments.items()}
    return state


def from_arrays(
    state: Mapping[str, np.ndarray], tensors: Tensors, optimisers: Sequence[torch.optim.Optimizer]
) -> None:
    """The inverse of `as_arrays`."""
    for name, tensor in tensors.items():
        tensor.copy_(torch.tensor(state[f"model/{name}"]))
    for which, optimiser in enumerate(optimisers):
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for name in state:
            if name.startswith(f"adam{which}/"):
                _, index, key = name.split("/")
                moments.setdefault(int(index), {})[key] = torch.tensor(state[name])
        optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
