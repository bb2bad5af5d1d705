"""Action masks, which a wrapper offers through a method `action_masks`, as for `MaskablePPO`."""

from typing import Any

import gymnasium as gym
import numpy as np

from flexeh_gym.policies.external.wrappers.layers import inside, is_remote, is_sb3, link, masks
from flexeh_gym.policies.external.wrappers.stack import Stack


def has_masks(stack: Stack) -> bool:
    """Whether any layer offers masks."""
    return any(map(masks, stack.layers))


def action_masks(env: Any) -> np.ndarray:
    """The outermost masks of `env` now, one row an environment if it is a vector."""
    if masks(env):
        return np.asarray(env.action_masks())
    if is_remote(env):
        return np.stack((env.env_method if is_sb3(env, "VecEnv") else env.call)("action_masks"))
    below = [action_masks(layer) for layer in inside(env)]
    return below[0] if link(env) or isinstance(env, gym.Env) else np.stack(below)
