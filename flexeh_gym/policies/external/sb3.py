"""A Stable-Baselines3 model as a policy, and what is known of the environment it learned in."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.spaces import observation_layout
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.adapters import DECLARED, PredictPolicy
from flexeh_gym.policies.core.base import BatchPolicy
from flexeh_gym.policies.core.seen_days import SeenDays
from flexeh_gym.policies.external.wrappers.layers import is_sb3
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.remote import ClosedError
from flexeh_gym.policies.external.wrappers.stack import NoHubError, Stack, named
from flexeh_gym.tasks.load import load_task
from flexeh_gym.tasks.task import Task


def is_model(thing: Any) -> bool:
    """Whether `thing` is one of SB3's algorithms or policies."""
    return any(kind.__module__.startswith("stable_baselines3") for kind in type(thing).__mro__)


def _alike(first: gym.Space, second: gym.Space) -> bool:
    return type(first) is type(second) and first.shape == second.shape


class Sb3Policy(PredictPolicy, BatchPolicy):
    """An SB3 model, with the rules of its environment.

    Attributes:
        stack: That environment, or None if the model does not have it.
        closed: The error message if that environment's processes have ended, and else empty.
    """

    batched = True

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.stack: Stack | None = None
        self.closed = ""
        try:
            if (env := getattr(model, "env", None)) is not None:
                self.stack = Stack(env)
        except ClosedError as error:
            self.closed = str(error)
        except NoHubError:
            pass
        self.guess_rules(load_task())
        if self.stack:
            rules, hub = self.stack.rules, self.stack.hubs[0]
            self.declared = {name: getattr(rules, name) for name in DECLARED} | self.declared
            if getattr(model, "num_timesteps", 0):
                self.seen_days = SeenDays.joined(
                    SeenDays.of(t, hub.split) for t in self.stack.tasks
                )
        self.__dict__.update(self.declared)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Sb3Policy":
        # Acting changes nothing in the model, whose buffers are large.
        return copy.copy(self)

    def guess_rules(self, task: Task) -> None:
        """Infer the action mode and `observe_envelope` from the shapes of the model's spaces."""
        full = self.inner.action_space.shape == (len(task.fields.actions("full")),)
        short = self.inner.observation_space.shape == (len(observation_layout(task, False).names),)
        guessed = {"action_mode": "full" if full else "storage", "observe_envelope": not short}
        self.__dict__.update(guessed | self.declared)

    def check_spaces(self, observation: gym.Space, action: gym.Space, where: str) -> None:
        """Refuse spaces that cannot be those in which the model was trained."""
        model, advice = self.inner, "Pass the environment that it was trained in as env=."
        if not _alike(own := model.observation_space, observation):
            raise InputError(
                f"{self.name} observes shape {own.shape or own}, but {where} gives "
                f"{observation.shape or observation}. {advice}"
            )
        if model.action_space != action:
            raise InputError(
                f"{self.name} acts in {model.action_space}, but {where} takes {action}: a wrapper "
                f"such as RescaleAction or DiscretizeAction, or the action mode, differs. {advice}"
            )

    def check_bare(self, task: Task, rules: Rules) -> None:
        """Refuse a hub without wrappers, if the model's spaces show that it had some."""
        fields = len(observation_layout(task, **rules.observed).names)
        numbers = len(task.fields.actions(rules.action_mode))
        self.check_spaces(
            gym.spaces.Box(-1, 1, (fields,)), gym.spaces.Box(-1, 1, (numbers,)), "the hub"
        )

    @property
    def was_normalised(self) -> bool:
        """Whether the model seems to have been trained on normalised observations."""
        model = self.inner
        if is_sb3(model, "OnPolicyAlgorithm") and model._last_original_obs is not None:
            return True
        last = getattr(model, "_last_obs", None)
        # The first four fields of a raw observation lie in [0, 1].
        return isinstance(last, np.ndarray) and bool((np.abs(last[..., :4] - 0.5) > 0.501).any())

    def assumed(self, task: Task, rules: Rules, wrappers: str = "") -> str:
        """The warning for a model that is run without its environment."""
        lost = "'s environment is closed" if self.closed else " came without its environment"
        hint = ""
        if self.was_normalised and not wrappers:
            hint = " It does bear the marks of training on normalised observations."
        return (
            f"{self.name}{lost}. It is run on {task.label}, in {rules.action_mode!r} mode, "
            f"{'with' if rules.guard else 'without'} the guard, and with "
            f"{f'no wrapper but {wrappers}' if wrappers else 'no wrapper or normaliser'}. If it "
            "was trained otherwise, its costs here are wrong: pass its environment as env=, or on "
            f"the command line --normaliser, --guard and --action-mode.{hint}"
        )

    def doubts(self, stack: Stack, probe: Probe) -> Iterator[str]:
        """Warnings that `stack` differs from the model's training environment."""
        own, name = self.stack, self.name
        bare = own is None or not own.active
        if bare and self.was_normalised and not probe.altering(stack, "observation"):
            yield f"{name} seems to have been trained on normalised observations, but gets raw."
        if own is not None and own is not stack and not self.matches_training_env(stack):
            wrappers = [named(one.active) or "no wrapper" for one in (own, stack)]
            yield (
                f"{name} does not see and act as in its own environment: that has {wrappers[0]}, "
                f"and this has {wrappers[1]}, with other settings or statistics."
            )

    def matches_training_env(self, stack: Stack) -> bool:
        """Whether the wrappers of `stack` do what those of the model's own environment do."""
        own = self.stack
        if own is None or {*map(id, own.active)} == {*map(id, stack.active)}:
            return True
        sizes = {
            (b.action_fields, b.layout.names) for b in (own.hubs[0]._batch, stack.hubs[0]._batch)
        }
        return len(sizes) == 1 and Probe.of(stack).alike(stack, own)

    @cached_property
    def _normalisers(self) -> list[Any]:
        """The model's `VecNormalize` layers, innermost first. Other wrappers are refused."""
        if self.stack is None:
            return []
        found = [layer for layer in self.stack.active if type(layer).__name__ == "VecNormalize"]
        below = Stack(found[-1].venv) if found else self.stack
        probe = Probe.of(below)
        above = [layer for layer in self.stack.active if layer not in (*found, *below.layers)]
        name = (
            named(above) or probe.altering(below, "observation") or probe.altering(below, "action")
        )
        if name:
            raise InputError(
                f"{self.name} was trained inside {name}, which cannot be applied to the hub's own "
                "observations. Use it in that environment, or in one with the same wrappers."
            )
        return found[::-1]

    def check_portable(self, task: Task, rules: Rules) -> None:
        """Refuse a model that needs wrappers other than `VecNormalize`."""
        _ = self._normalisers
        self.check_bare(task, rules)

    def respond_one(self, obs: Any, start: bool, masks: Any = None) -> Any:
        # SB3 tells one observation from many by the model's own space.
        return self.respond(obs, np.array([start]), masks)

    def _normalised(self, obs: np.ndarray) -> np.ndarray:
        for normaliser in self._normalisers:
            obs = normaliser.normalize_obs(obs)
        return obs

    def act(self, obs: np.ndarray) -> np.ndarray:
        return super().act(self._normalised(obs))

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return super().act_batch(self._normalised(obs))
