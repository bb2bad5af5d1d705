"""A start from which an actor can learn to switch a CHP."""

from collections.abc import Sequence

import torch
from torch import nn

from flexeh_agents.network import Scaling


@torch.no_grad()
def keep_chp_state(
    actor: nn.Sequential, scaling: Scaling, names: Sequence[str], size: float
) -> None:
    """Make a new actor's last output `size` while the CHP is on, and `-size` while it is off.

    An actor that tosses a coin each period pays for so many starts that it learns never to switch.
    This one explores long spells of both states. It takes the first unit of each layer.
    """
    if "chp_on" not in names or not scaling.gain[column := names.index("chp_on")]:
        return
    # What reaches the next layer when the CHP is off and when it is on.
    signal = (torch.tensor([0.0, 1.0]) - scaling.mean[column].item()) * scaling.gain[column].item()
    last = [layer for layer in actor if isinstance(layer, nn.Linear)][-1]
    for layer in actor:
        if not isinstance(layer, nn.Linear):
            signal = layer(signal)
            continue
        row, (off, on) = (-1, (-size, size)) if layer is last else (0, (0.0, 1.0))
        slope = (on - off) / (signal[1] - signal[0])
        layer.weight[row] = 0.0
        layer.weight[row, column], layer.bias[row] = slope, off - slope * signal[0]
        signal, column = torch.tensor([off, on]), 0
