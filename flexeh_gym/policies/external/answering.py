"""Asking a function or a model for what a single or a vector environment takes."""

from typing import Any

import numpy as np

from flexeh_gym.policies.core.base import BatchPolicy
from flexeh_gym.policies.external.adapters import Adapter
from flexeh_gym.policies.external.wrappers.stack import Stack


def whole_answer(policy: Adapter, stack: Stack, obs: Any, starts: np.ndarray) -> Any:
    """The action for all environments at once, or None if `policy` takes one at a time.

    A function does not say which it was written for, so the shape of its first answer does.
    """
    if stack.single or isinstance(policy, BatchPolicy):
        return policy.respond(obs, starts)
    if hasattr(policy.inner, "start_day"):
        return None
    try:
        action = policy.respond(obs, starts)
        return action if stack.takes(action) else None
    except Exception:
        return None
