"""The part of each allowance's range that an agent with the compact observation acts in.

The environment's allowance runs up to the import limit, which may be far above any load. Over
most of that range it changes nothing, so a learner would find no gradient there.
"""

import numpy as np

from flexeh_gym import Site
from flexeh_gym.envs.rules import Rules

# The highest allowance, as a multiple of the size in which the agent observes the peak.
_HIGHEST = 3.0


def action_shares(site: Site, rules: Rules) -> np.ndarray:
    """For each action, the share of its range that the agent uses, from the lower end."""
    layout, names = site.layout, site.fields.actions(rules.action_mode)
    shares = np.ones(len(names), np.float32)
    if rules.observation != "compact":
        return shares
    for name, control in site.fields.controls.items():
        if control.role == "allowance":
            highest_mw = _HIGHEST * layout.scales[layout.index(f"{control.owner}_peak")]
            if highest_mw < control.high:
                shares[names.index(name)] = highest_mw / control.high
    return shares


def narrowed(outputs: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The environment's actions for a network's outputs. Both lie between -1 and 1."""
    return outputs * shares + (shares - 1)


def widened(actions: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The outputs that come closest to the environment's actions."""
    return np.minimum((actions - (shares - 1)) / shares, 1)
