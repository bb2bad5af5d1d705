"""One interface to a user's environment: its stack of wrappers, and the hubs inside."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.vector import Branch
from flexeh_gym.errors import InputError
from flexeh_gym.policies.external.wrappers.layers import (
    inside,
    is_hub,
    is_layer,
    is_passive,
    is_remote,
    is_sb3,
    link,
    masks,
)
from flexeh_gym.policies.external.wrappers.remote import in_this_process
from flexeh_gym.tasks.task import Task


class NoHubError(InputError):
    """An environment is not the energy hub."""


def walk(layer: Any) -> Iterator[Any]:
    """`layer`, and all layers below it in this process."""
    yield layer
    for below in inside(layer):
        yield from walk(below)


def named(layers: Iterable[Any]) -> str:
    """The layers' class names, joined by commas."""
    return ", ".join(dict.fromkeys(type(layer).__name__ for layer in layers))


class Stack:
    """A single or a vector environment, of Gymnasium or of SB3, behind one interface.

    Attributes:
        top: The environment, or a copy of one that runs in other processes.
        size: The number of episodes that it plays side by side.
        active: The layers that may alter observations, actions or episode ends.
    """

    def __init__(self, env: Any) -> None:
        if not is_layer(env):
            raise InputError(
                'env must be an environment, such as gymnasium.make("EnergyHub-v0") or a wrapper '
                f"or VecEnv around it, not {env!r:.80}."
            )
        self.top = in_this_process(env)
        self.layers = list(walk(self.top))
        self.hubs = [layer for layer in self.layers if is_hub(layer)]
        self.active = [layer for layer in self.layers if not is_passive(layer)]
        self.single = isinstance(self.top, gym.Env)
        self.size = 1 if self.single else self.top.num_envs
        if not self.hubs:
            raise NoHubError(f"There is no EnergyHub-v0 inside {named(self.layers)}.")
        if any(isinstance(hub, Branch) for hub in self.hubs):
            raise InputError(
                "A branch has no real days to score or follow. Call a policy on its observations."
            )
        if (count := sum(hub._batch.size for hub in self.hubs)) != self.size:
            raise InputError(
                f"{named(self.active)} shows {self.size} environment(s), but holds {count} hubs."
            )

    @property
    def tasks(self) -> list[Task]:
        """The different tasks of its hubs."""
        return list({task.fingerprint: task for hub in self.hubs for task in hub.tasks}.values())

    @property
    def task(self) -> Task:
        """The one task of its hubs."""
        if len(tasks := self.tasks) > 1:
            raise InputError(
                f"The environments play different tasks: {', '.join(t.label for t in tasks)}. Use "
                "one of them, or name the task to score on."
            )
        return tasks[0]

    @property
    def rules(self) -> Rules:
        """The one set of rules of its hubs. Rewards may differ."""
        found = [hub._batch.rules for hub in self.hubs]
        if len({replace(rules, shaping=False) for rules in found}) > 1:
            raise InputError(f"The environments have different rules: {set(found)}.")
        return found[0]

    def space(self, kind: str) -> gym.Space:
        """The "observation" or "action" space of one of its environments."""
        prefix = "single_" if isinstance(self.top, VectorEnv) else ""
        return getattr(self.top, f"{prefix}{kind}_space")

    def reset(self, seeds: list[int]) -> Any:
        """Start an episode in every environment, and return the observation."""
        if self.single:
            return self.top.reset(seed=seeds[0])[0]
        if isinstance(self.top, VectorEnv):
            return self.top.reset(seed=seeds)[0]  # type: ignore[arg-type]
        # SB3's `seed` method can only set consecutive seeds.
        self.top.unwrapped._seeds = list(seeds)
        return self.top.reset()

    def step(self, action: Any) -> tuple[Any, np.ndarray]:
        """The next observation, and in which environments the wrappers end the episode."""
        obs, _, *flags, _ = self.top.step(action)
        # Safety-Gymnasium's convention puts a cost before the flags.
        ends = [np.asarray(flag, bool).reshape(self.size) for flag in flags[-2:]]
        return obs, np.logical_or.reduce(ends)

    def rows(self, obs: Any) -> list[Any]:
        """Each environment's own observation."""
        if self.single:
            return [obs]
        space = self.space("observation")
        if isinstance(space, gym.spaces.Dict | gym.spaces.Tuple):
            return list(iterate(gym.vector.utils.batch_space(space, self.size), obs))
        return list(obs)

    def joined(self, actions: list[Any]) -> Any:
        """Batch one action for each environment into what `step` takes."""
        if self.single:
            return actions[0]
        space = self.space("action")
        if isinstance(space, gym.spaces.Dict | gym.spaces.Tuple):
            room: Any = create_empty_array(space, self.size)
            return concatenate(space, actions, room)
        return np.array(actions)


def has_masks(stack: Stack) -> bool:
    """Whether any layer has a method `action_masks`, as `MaskablePPO` needs."""
    return any(map(masks, stack.layers))


def action_masks(env: Any) -> np.ndarray:
    """The present action masks of the outermost layer that has any, one row per environment."""
    if masks(env):
        return np.asarray(env.action_masks())
    if is_remote(env):
        return np.stack((env.env_method if is_sb3(env, "VecEnv") else env.call)("action_masks"))
    below = [action_masks(layer) for layer in inside(env)]
    return below[0] if link(env) or isinstance(env, gym.Env) else np.stack(below)
