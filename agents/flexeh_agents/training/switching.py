"""Initialising an actor to keep units on or off, so that it can learn to switch them."""

import torch
from torch import nn

from flexeh_agents.network import Scaling
from flexeh_gym.envs.description import Description


@torch.no_grad()
def keep_switches(actor: nn.Sequential, scaling: Scaling, env: Description, size: float) -> None:
    """Make a new actor's output for each switch `size` while its unit is on, and else `-size`.

    An actor that switches at random pays for so many starts that it learns never to switch. This
    initialisation explores long spells of both states instead. Each switch takes one neuron of each
    hidden layer, as long as there are enough.
    """
    linear = [layer for layer in actor if isinstance(layer, nn.Linear)]
    switches = env.tasks[0].fields.binary
    room = min((layer.out_features for layer in linear[:-1]), default=len(switches))
    for neuron, name in enumerate(switches[:room]):
        column, output = env.observation_names.index(name), env.action_names.index(name)
        if not (gain := scaling.gain[column].item()):
            continue
        # What reaches the next layer when the unit is off and when it is on.
        signal = (torch.tensor([0.0, 1.0]) - scaling.mean[column].item()) * gain
        for layer in actor:
            if not isinstance(layer, nn.Linear):
                signal = layer(signal)
                continue
            row, (off, on) = (
                (output, (-size, size)) if layer is linear[-1] else (neuron, (0.0, 1.0))
            )
            slope = (on - off) / (signal[1] - signal[0])
            layer.weight[row] = 0.0
            layer.weight[row, column], layer.bias[row] = slope, off - slope * signal[0]
            signal, column = torch.tensor([off, on]), neuron
