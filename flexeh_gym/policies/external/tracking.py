"""Tracking a user's environments through their episodes, in this process or in others."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.driver import Driver
from flexeh_gym.policies.external.wrappers.layers import is_hub, is_remote
from flexeh_gym.policies.external.wrappers.remote import Line
from flexeh_gym.policies.external.wrappers.stack import Stack, walk


@dataclass(frozen=True, eq=False)
class Situation:
    """The state, the episode and the hub's own observation of some environments."""

    states: np.ndarray
    episodes: np.ndarray
    splits: np.ndarray
    obs: np.ndarray

    @classmethod
    def joined(cls, parts: list["Situation"]) -> "Situation":
        """Concatenate the parts' arrays."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def _of_hub(hub: Any) -> Situation:
    batch = hub._batch
    batch.observe(batch.lanes, obs := batch.new_obs())
    return Situation(batch.states.copy(), batch.episodes.copy(), batch.splits.copy(), obs)


def _of_env(env: Any) -> Situation:
    return Situation.joined([_of_hub(layer) for layer in walk(env) if is_hub(layer)])


class EnvDriver(Driver):
    """A driver for environments that someone else resets and steps: `driver(obs)` is the action.

    Its own batch is a copy of those environments' hubs, under `rules`. `stack` describes `env`.

    Attributes:
        assumed: What had to be assumed in calling the policy, if anything.
        whole: True if one call serves all environments, and False if each has its own copy of the
            policy.
        only: If set, the one environment that the policy sees. The others repeat its action.
    """

    assumed, whole = "", True
    only: int | None = None

    def __init__(self, policy: Policy, env: Any, stack: Stack, rules: Rules, seed: int) -> None:
        super().__init__(policy, Batch(stack.task, rules, stack.size), seed)
        self.env, self.stack = env, stack
        self._hubs = [layer for layer in walk(env) if is_hub(layer)]
        self._lines = [Line(layer) for layer in walk(env) if is_remote(layer)]
        self._last: Situation | None = None
        self._finds_resets = True

    def expect_reset(self) -> None:
        """Treat the next observation as the start of every episode, and stop detecting resets."""
        self._last, self._finds_resets = None, False
        self.stop(self.batch.lanes)

    def _read(self) -> Situation:
        far = [part for line in self._lines for part in line.apply(_of_env)]
        now = Situation.joined([*map(_of_hub, self._hubs), *far])
        if not all(now.splits):
            raise ResetNeeded("The environment has no episode yet: call its reset() first.")
        return now

    def _fresh(self, now: Situation) -> np.ndarray:
        """Which environments are in an episode that the policy has not seen."""
        step, last = now.states["step"], self._last
        if last is None or not self._finds_resets:
            return np.full(len(step), last is None)
        moved = (now.episodes != last.episodes) | (now.splits != last.splits)
        return moved | (step == 0) | (step < last.states["step"])

    def __call__(self, obs: Any) -> Any:
        """The action to pass to the environment's `step`."""
        raise NotImplementedError
