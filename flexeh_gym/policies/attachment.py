"""Any policy as an agent in the user's own `env.step` loop."""

from typing import Any

from flexeh_gym.checks import choice, whole
from flexeh_gym.envs.rules import Rules
from flexeh_gym.policies.core.adapters import DECLARED, Adapter
from flexeh_gym.policies.core.preparation import prepare, warn
from flexeh_gym.policies.external.assumptions import mismatch_warnings
from flexeh_gym.policies.external.attached import Attached
from flexeh_gym.policies.external.mirror import MirrorDriver
from flexeh_gym.policies.external.pass_through import PassThroughDriver
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.external.translation import (
    check_envelope,
    check_translation,
    check_wrappers,
)
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.stack import Stack
from flexeh_gym.policies.resolution import policy_of, resolve

__all__ = ["Attached", "attach"]


def _fits_as_it_is(policy: Adapter, stack: Stack, rules: Rules) -> bool:
    """Whether `policy` can act directly on the observations and actions of `stack`."""
    same = all(getattr(rules, name) == getattr(stack.rules, name) for name in DECLARED)
    return same and (not isinstance(policy, Sb3Policy) or policy.matches_training_env(stack))


def attach(
    policy: Any, env: Any, *, guard: bool | None = None, seed: int = 0, observe: str | None = None
) -> Attached:
    """Make a policy an `obs -> action` agent for your own loop. It also has SB3's `predict`.

    The agent detects resets and midnights itself. Its actions are translated to the environment's
    action mode, and include the effect of the policy's guard if the environment has none, so an
    episode costs what `evaluate` reports. If no such translation exists, or a wrapper alters the
    policy's observations or actions, `InputError` names the cause. The environment is not changed.

    Args:
        policy: Anything that `evaluate` takes.
        env: A single or a vector environment, of Gymnasium or of SB3.
        guard: Turn the guard on or off. By default on if the policy or the environment has it.
        seed: Seeds the policy's random numbers, as in `evaluate`.
        observe: What the policy sees if a wrapper alters observations. "hub" shows the unaltered
            ones, and "given" the altered ones, which must keep their fields and scales.
    """
    if observe is not None:
        choice("observe", observe, ("hub", "given"))
    seed, stack = whole("seed", seed), Stack(env)
    task, probe = stack.task, Probe.of(stack)
    # An agent that is attached again does not keep the guard of its earlier environment.
    player, rules = resolve(policy_of(policy), task, None, guard, stack.rules)
    if observe is None and isinstance(player, Adapter) and _fits_as_it_is(player, stack, rules):
        warn(mismatch_warnings(player, stack, probe))
        prepare(player, task, rules)
        return Attached(PassThroughDriver(player, env, stack, seed), rules, observe)
    check_envelope(stack.rules, task)
    check_translation(player, rules, stack.rules)
    check_wrappers(player, stack, probe, observe)
    if isinstance(player, Sb3Policy):
        player.check_portable(task, rules)
    prepare(player, task, rules)
    return Attached(MirrorDriver(player, env, stack, rules, seed, observe), rules, observe)
