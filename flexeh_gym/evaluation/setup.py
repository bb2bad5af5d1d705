"""Resolving the arguments of `evaluate` into a policy, a task, rules and wrappers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.single import EnergyHubEnv
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.external.assumptions import mismatch_warnings
from flexeh_gym.policies.external.attached import Attached
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.external.translation import (
    check_envelope,
    check_translation,
    check_wrappers,
)
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.remote import local_vector_env, replace_remote
from flexeh_gym.policies.external.wrappers.stack import Stack, named
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.policies.resolution import resolve
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task


@dataclass(frozen=True, eq=False)
class Setup:
    """A policy and everything that its result depends on, except the episodes and the seed.

    Attributes:
        rules: The rules under which the recorded actions are replayed.
        own: The rules that the policy itself acts under.
        stack: The wrappers to play in. None if there are none that could change anything.
        observe: As for `attach`.
        doubts: Warnings about what had to be assumed, or looks wrong.
    """

    policy: Policy
    task: Task
    rules: Rules
    own: Rules
    stack: Stack | None = None
    observe: str | None = None
    doubts: tuple[str, ...] = ()


def stack_of(policy: Any, env: Any) -> Stack | None:
    """The layers of `env`, or else of the environment that `policy` carries, if any."""
    if env is not None:
        return Stack(env)
    if isinstance(policy, Attached):
        return Stack(policy.env)
    return policy.stack if isinstance(policy, Sb3Policy) else None


def _elsewhere(name: str, stack: Stack, task: Task) -> Iterator[str]:
    """A warning if the environment plays another task than `task`."""
    homes = stack.tasks
    if task.fingerprint not in {home.fingerprint for home in homes}:
        home = homes[0]
        if replace(home, days=task.days).fingerprint == task.fingerprint:
            yield f"{name}'s environment has episodes of {home.days} day(s), not {task.days}."
        else:
            yield (
                f"{name} was scored on {task.label}, but its environment plays another task, "
                f"{home.label}."
            )


def _reopened(policy: Sb3Policy, task: Task, rules: Rules) -> Stack:
    """Rebuild a model's closed multiprocess environment, with new hubs inside its wrappers."""
    settings: dict[str, Any] = {"guard": rules.guard, **rules.observed}
    make = partial(EnergyHubEnv, task, rules.action_mode, **settings)

    def bare(layer: Any) -> Any:
        hub = make()
        if layer.observation_space.shape != hub.observation_space.shape:
            raise InputError(f"{policy.closed} Its wrappers are lost: pass a new one as env=.")
        return local_vector_env(layer, [make] * layer.num_envs)

    return Stack(replace_remote(policy.inner.env, bare))


def _without_env(given: Policy, task: Task, mode: str | None, guard: bool | None) -> Setup:
    policy, rules = resolve(given, task, mode, guard)
    if not isinstance(policy, Sb3Policy):
        return Setup(policy, task, rules, rules)
    name, stack = policy.name, None
    if policy.closed:
        if mode is None or guard is None:
            raise InputError(
                f"{policy.closed} It can no longer say how {name} was trained. Evaluate before "
                "closing it, pass a new one as env=, or pass guard and action_mode."
            )
        stack = _reopened(policy, task, rules)
        policy.check_spaces(stack.space("observation"), stack.space("action"), "the hub")
    else:
        policy.check_bare(task, rules)
    wrappers = named(stack.active) if stack else ""
    doubt = policy.assumed(task, rules, wrappers)
    return Setup(policy, task, rules, rules, stack if wrappers else None, doubts=(doubt,))


def _check_fit(stack: Stack, task: Task, rules: Rules) -> None:
    """Refuse a task whose hub has other fields than the one that the wrappers were made for."""
    made, now = stack.hubs[0]._batch, Batch(task, rules, 1)
    if len({(b.layout.names, b.action_fields, b.info_names) for b in (made, now)}) > 1:
        raise InputError(
            f"The hub of {task.label} has other observations, actions or flows than the one inside "
            f"{named(stack.active or stack.hubs)}. Pass an environment of that task as env=."
        )


def _in_env(
    given: Any, stack: Stack, task: Task, split: str, mode: str | None, guard: bool | None
) -> Setup:
    around, observe = replace(stack.rules, shaping=False), None
    if isinstance(given, Attached):
        guard, observe = given.rules.guard if guard is None else guard, given.observe
    policy, own = resolve(given, task, None, guard, around)
    name = policy.name
    if mode not in (None, around.action_mode):
        raise InputError(
            f"{name} acts in {around.action_mode!r} mode in its environment, not {mode!r}."
        )
    check_envelope(around, task)
    doubts = list(_elsewhere(name, stack, task))
    if isinstance(policy, Adapter) and observe is None:
        own = rules = around if guard is None else replace(around, guard=guard)
        for setting, value in policy.declared.items():
            if value != getattr(around, setting) and (setting != "guard" or guard is None):
                clash = f"{name} has {setting}={value!r}, but env has {getattr(around, setting)!r}"
                if setting != "guard":
                    raise InputError(f"{clash}.")
                doubts.append(f"{clash}, and that was taken.")
    else:
        rules = replace(around, guard=own.guard)
        check_translation(policy, own, rules)
    if stack.active:
        _check_fit(stack, task, rules)
    probe = Probe(task, rules, split)
    if not isinstance(policy, Adapter) or observe:
        check_wrappers(policy, stack, probe, observe)
    else:
        doubts += mismatch_warnings(policy, stack, probe)
        if isinstance(policy, Sb3Policy) and not stack.active:
            policy.check_bare(task, rules)
    # A function may read the environment itself, so it must be played inside it.
    direct = not isinstance(policy, Adapter) or (
        isinstance(policy, Sb3Policy) and not (policy.stack and policy.stack.active)
    )
    if not stack.active and direct:
        return Setup(policy, task, own, own, doubts=tuple(doubts))
    _check_fit(stack, task, rules)
    return Setup(policy, task, rules, own, stack, observe, tuple(doubts))


def set_up(
    policy: Any,
    task: TaskLike | None,
    split: str,
    *,
    env: Any = None,
    days: int | None = None,
    readings: str | None = None,
    guard: bool | None = None,
    action_mode: str | None = None,
) -> Setup:
    """Resolve the arguments of `evaluate`, and refuse what could only give a wrong score."""
    given: Any = policy if isinstance(policy, Attached) else load_policy(policy)
    stack = stack_of(given, env)
    found = load_task((stack.task if stack else "paper") if task is None else task, days, readings)
    found.indices(split)
    if stack is None:
        return _without_env(given, found, action_mode, guard)
    return _in_env(given, stack, found, split, action_mode, guard)
