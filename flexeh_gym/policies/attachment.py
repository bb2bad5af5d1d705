"""Any policy as an agent in the user's own `env.step` loop."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from flexeh_gym.checks import choice, whole
from flexeh_gym.envs.rules import Rules
from flexeh_gym.policies.core.adapters import DECLARED, Adapter, indexed
from flexeh_gym.policies.core.preparation import prepare, rules_of, select_for_task, warn
from flexeh_gym.policies.external.assumptions import mismatch_warnings
from flexeh_gym.policies.external.mirror import MirrorDriver
from flexeh_gym.policies.external.pass_through import PassThroughDriver
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.external.tracking import EnvDriver
from flexeh_gym.policies.external.translation import (
    check_envelope,
    check_translation,
    check_wrappers,
)
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.stack import Stack
from flexeh_gym.policies.registry import load_policy

__all__ = ["Attached", "attach"]


def _is_batch_of_one(obs: Any, space: gym.Space) -> bool:
    if isinstance(space, gym.spaces.Dict) and isinstance(obs, Mapping):
        return all(_is_batch_of_one(obs.get(name), part) for name, part in space.items())
    return isinstance(obs, np.ndarray) and obs.shape[:1] == (1,) and obs.shape[1:] == space.shape


class Attached:
    """What `attach` returns: `agent(obs)` gives the action for `env.step`.

    Attributes:
        policy: The prepared policy.
        env: The environment that it follows.
        rules: The policy's own action mode and guard, which the environment's need not be.
    """

    def __init__(self, driver: EnvDriver, rules: Rules, observe: str | None) -> None:
        self.policy, self.env, self.rules, self.observe = driver.policy, driver.env, rules, observe
        self._driver = driver

    def __repr__(self) -> str:
        return f"<{self.policy.name}, attached to {self._driver.stack.size} environment(s)>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        from flexeh_gym.releases.pickles import attached

        vars(self).update(state if "_driver" in state else attached(state))

    @property
    def remarks(self) -> tuple[str, ...]:
        """The policy's remarks on this task, as shown beside its results."""
        return tuple(self.policy.remarks)

    def __call__(self, obs: Any = None) -> Any:
        """The action for the period that `obs` describes, one a row for a vector environment."""
        driver, stack = self._driver, self._driver.stack
        # SB3 puts a single environment into a vector of one.
        if stack.single and _is_batch_of_one(obs, stack.space("observation")):
            return np.asarray(driver(indexed(obs, 0)))[None]
        known, action = driver.assumed, driver(obs)
        warn([driver.assumed] * (driver.assumed != known))
        return action

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """SB3's form of the call. The policy keeps its own state, and finds the resets itself."""
        return self(observation), None


def _fits_as_it_is(policy: Adapter, stack: Stack, rules: Rules) -> bool:
    """Whether `policy` can act directly on the observations and actions of `stack`."""
    same = all(getattr(rules, name) == getattr(stack.rules, name) for name in DECLARED)
    return same and (not isinstance(policy, Sb3Policy) or policy.matches_training_env(stack))


def attach(
    policy: Any, env: Any, *, guard: bool | None = None, seed: int = 0, observe: str | None = None
) -> Attached:
    """Make a policy an `obs -> action` agent for your own loop. It also has SB3's `predict`.

    The agent follows resets and midnights itself. Its actions are in the environment's mode, and
    carry the policy's guard if the environment has none, so an episode costs what `evaluate`
    reports. Where no action could do that, or a wrapper alters what the policy sees or does,
    `InputError` names the cause. The environment is not changed.

    Args:
        policy: Anything that `evaluate` takes.
        env: A single or a vector environment, of Gymnasium or of SB3.
        guard: Turn the guard on or off. By default on if the policy or the environment has it.
        seed: Seeds the policy's random numbers, as in `evaluate`.
        observe: Where observations are altered: "hub" shows the policy the hub's own, and
            "given" the altered ones, which must keep their fields and scales.
    """
    if observe is not None:
        choice("observe", observe, ("hub", "given"))
    seed, stack = whole("seed", seed), Stack(env)
    player = policy.policy if isinstance(policy, Attached) else load_policy(policy)
    task, probe = stack.task, Probe.of(stack)
    select_for_task(player, task)
    rules = rules_of(player, None, guard, stack.rules)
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
