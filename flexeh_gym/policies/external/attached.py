"""The agent that `attach` returns."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from flexeh_gym.envs.rules import Rules
from flexeh_gym.policies.core.adapters import indexed
from flexeh_gym.policies.core.preparation import warn
from flexeh_gym.policies.external.tracking import EnvDriver


def _is_batch_of_one(obs: Any, space: gym.Space) -> bool:
    if isinstance(space, gym.spaces.Dict) and isinstance(obs, Mapping):
        return all(_is_batch_of_one(obs.get(name), part) for name, part in space.items())
    return isinstance(obs, np.ndarray) and obs.shape[:1] == (1,) and obs.shape[1:] == space.shape


class Attached:
    """What `attach` returns: `agent(obs)` gives the action for `env.step`.

    Attributes:
        policy: The prepared policy.
        env: The environment that it follows.
        rules: The policy's own action mode and guard, which may differ from the environment's.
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
        if driver.assumed != known:
            warn([driver.assumed])
        return action

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """The same call with SB3's signature. The policy keeps its own state and detects resets."""
        return self(observation), None
