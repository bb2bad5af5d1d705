"""Working out a policy and the rules that it plays under, for every way of running one."""

from dataclasses import replace
from typing import Any

from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.adapters import Adapter, declared_rules
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.external.attached import Attached
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.tasks.task import Task


def policy_of(given: Any) -> Policy:
    """The policy that `given` stands for: what `load_policy` takes, or an attached agent."""
    return given.policy if isinstance(given, Attached) else load_policy(given)


def _own_rules(policy: Policy, around: Rules | None) -> Rules:
    """The rules that a policy declares. A function or a model takes the rest from `around`."""
    if around and isinstance(policy, Adapter):
        return replace(around, shaping=False, **policy.declared)
    # A replay could not verify `quantile` actions in the nominal envelopes.
    nominal = getattr(policy, "nominal_envelope", False) and policy.action_mode != "quantile"
    return Rules(nominal_envelope=nominal, **declared_rules(policy))


def resolve(
    given: Any,
    task: Task,
    action_mode: str | None = None,
    guard: bool | None = None,
    around: Rules | None = None,
) -> tuple[Policy, Rules]:
    """The policy that `given` stands for, with its name and weights for `task`, and its rules.

    Args:
        given: Anything that `evaluate` takes as a policy.
        action_mode: The mode that the caller asks for. A policy that has another is refused.
        guard: By default on if the policy, the attached agent or `around` has it.
        around: The rules of the environment that the policy is to play in, if there is one.
    """
    policy = policy_of(given)
    policy.name = policy.name or type(policy).__name__
    if isinstance(policy, Adapter):
        policy.guess_rules(task)
    else:
        asked = action_mode or (around.action_mode if around else None)
        policy._choose_rules(task, asked)
    own = _own_rules(policy, around)
    open_mode = isinstance(policy, Adapter) and "action_mode" not in policy.declared
    if action_mode not in (None, own.action_mode) and not open_mode:
        raise InputError(f"{policy.name} acts in {own.action_mode!r} mode, not {action_mode!r}.")
    if guard is None and isinstance(given, Attached):
        guard = given.rules.guard
    elif guard is None:
        guard = own.guard or bool(around and around.guard)
    mode = own.action_mode if action_mode is None else action_mode
    return policy, replace(own, action_mode=mode, guard=guard)
