"""Warnings that an agent's environment differs from the one it was trained in."""

from collections.abc import Iterator, Mapping

import gymnasium as gym

from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.stack import Stack, has_masks, named

# A normaliser that has seen fewer steps than this has only been reset, or tried out.
_LEAST_STEPS = 10


def _normalisers(name: str, stack: Stack) -> Iterator[str]:
    for layer in stack.active:
        state = vars(layer)
        held = state.get("obs_rms") if state.get("norm_obs", True) else None
        parts = held.values() if isinstance(held, Mapping) else [held]
        counts = [int(part.count) for part in parts if part is not None and hasattr(part, "count")]
        if counts and min(counts) < _LEAST_STEPS * getattr(layer, "num_envs", 1):
            yield (
                f"{named([layer])} has no statistics yet: it has seen {min(counts)} "
                f"observation(s). Restore those of {name}'s training."
            )


def _masks(policy: Adapter, stack: Stack) -> Iterator[str]:
    if has_masks(stack):
        if not (policy.takes_masks or isinstance(policy, Sb3Policy)) and hasattr(
            policy.inner, "predict"
        ):
            yield f"{policy.name}'s predict has no parameter `action_masks`, so it gets no masks."
    elif policy.takes_masks and not isinstance(stack.space("action"), gym.spaces.Box):
        lack = f"{policy.name} takes action masks, but no wrapper of env has `action_masks`."
        if isinstance(policy, Sb3Policy) and policy.stack and has_masks(policy.stack):
            raise InputError(f"{lack} It was trained with them: add that wrapper.")
        yield f"{lack} It may take any of the actions."


def mismatch_warnings(policy: Adapter, stack: Stack, probe: Probe) -> list[str]:
    """Warnings about playing `policy` in `stack`. Raises if the two are certainly incompatible."""
    found: list[str] = []
    if isinstance(policy, Sb3Policy):
        policy.check_spaces(stack.space("observation"), stack.space("action"), "env")
        found += policy.doubts(stack, probe)
    return list(dict.fromkeys([*found, *_masks(policy, stack), *_normalisers(policy.name, stack)]))
