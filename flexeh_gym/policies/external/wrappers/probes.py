"""Detecting what a user's wrappers alter, by playing a random episode inside them."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import FlexEHError, InputError
from flexeh_gym.policies.external.wrappers.stack import Stack, named
from flexeh_gym.policies.external.wrappers.stage import WrapperError, WrapperStage, staged
from flexeh_gym.tasks.task import Task


def _leaves(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, Mapping | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(part)
    else:
        yield np.asarray(value, float).ravel()


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, 1e-6, 1e-7, equal_nan=True)


@dataclass(frozen=True, eq=False)
class _Trace:
    """A random episode's observations and actions, outside and inside the wrappers."""

    seen: np.ndarray
    shown: np.ndarray
    sent: np.ndarray
    taken: np.ndarray

    def like(self, other: "_Trace", mine: Any = slice(None), theirs: Any = slice(None)) -> bool:
        pairs = (self.seen, other.seen), (self.taken, other.taken)
        return all(_same(a[:, mine], b[:, theirs]) for a, b in pairs)


@dataclass(frozen=True, eq=False)
class Probe:
    """Finds out what wrappers do, by playing a split's first episode with random actions."""

    task: Task
    rules: Rules
    split: str

    @classmethod
    def of(cls, stack: Stack) -> "Probe":
        """A probe on the stack's own days and rules."""
        hub = stack.hubs[0]
        return cls(hub.tasks[0], stack.rules, hub.split if hub.tasks[0].count(hub.split) else "all")

    def _trace(self, stage: WrapperStage, seed: int) -> _Trace:
        stack, space = stage.stack, copy.deepcopy(stage.stack.space("action"))
        if isinstance(space, gym.spaces.Box) and not space.is_bounded():
            space = gym.spaces.Box(-1.0, 1.0, space.shape)
        space.seed(0)
        seen, shown, sent = [], [], []

        def decide(obs: Any) -> Any:
            action = space.sample()
            seen.append([np.concatenate(list(_leaves(row))) for row in stack.rows(obs)])
            shown.append(np.concatenate([tape.shown() for tape in stage.tapes]))
            sent.append([np.concatenate(list(_leaves(action)))] * stack.size)
            return stack.joined([action] * stack.size)

        taken = stage.play(self.split, np.zeros(stack.size, int), seed, decide)[0]
        return _Trace(np.array(seen), np.array(shown), np.array(sent), taken.swapaxes(0, 1))

    def _traces(self, stack: Stack, *seeds: int) -> list[_Trace]:
        # A wrapper may draw from NumPy's global generator, whose state a probe must not change.
        stream = np.random.get_state()  # noqa: NPY002
        try:
            with staged(stack, self.task, self.rules) as stage:
                return [self._trace(stage, seed) for seed in seeds]
        finally:
            np.random.set_state(stream)  # noqa: NPY002

    def culprit(self, stack: Stack, guilty: Callable[[Stack], bool]) -> str:
        """The name of the innermost wrapper for which `guilty` is true, else of all active ones."""
        for layer in reversed(stack.active):
            if guilty(Stack(layer)):
                return named([layer])
        return named(stack.active)

    def _fails(self, stack: Stack) -> bool:
        try:
            self._traces(stack, 0)
        except Exception:
            return True
        return False

    def refusal(self, stack: Stack, error: Exception) -> InputError:
        """Turn `error` into an `InputError` that names the wrapper that caused it."""
        name = self.culprit(stack, self._fails)
        if isinstance(error, WrapperError):
            return InputError(f"{name} {error}, so there is no cost to set against hindsight.")
        cause = error if isinstance(error, FlexEHError) else f"{type(error).__name__}: {error}"
        return InputError(f"An episode cannot be played inside {name}: {cause}")

    def _checked(self, stack: Stack, *seeds: int) -> list[_Trace]:
        try:
            return self._traces(stack, *seeds)
        except Exception as error:
            raise self.refusal(stack, error) from error

    def _alters(self, stack: Stack, kind: str) -> bool:
        hub = Stack(stack.hubs[0]).space(kind)
        if type(space := stack.space(kind)) is not type(hub) or space.shape != hub.shape:
            return True
        # A normaliser without statistics alters nothing while it is frozen, but will in a loop.
        held = (vars(layer) for layer in stack.active if kind == "observation")
        if any("obs_rms" in state and state.get("norm_obs", True) for state in held):
            return True
        try:
            (trace,) = self._traces(stack, 0)
        except WrapperError:
            # The episode ended early, so there is no trace to compare. Judge by the wrappers'
            # types.
            return any(isinstance(layer, _ALTERING[kind]) for layer in stack.active)
        except Exception as error:
            raise self.refusal(stack, error) from error
        if kind == "action":
            return not _same(trace.sent, trace.taken)
        return not _same(trace.seen, trace.shown)

    def altering(self, stack: Stack, kind: str) -> str | None:
        """The wrapper that alters the "observation" or the "action", if one does."""
        if not stack.active or not self._alters(stack, kind):
            return None
        return self.culprit(stack, lambda part: self._alters(part, kind))

    def alike(self, first: Stack, second: Stack) -> bool:
        """Whether an agent gets the same observations and has the same effect in both stacks."""
        return self._checked(first, 0)[0].like(self._checked(second, 0)[0], 0, 0)

    def episode_dependence(self, stack: Stack) -> tuple[bool, list[str]]:
        """Whether the wrappers carry state between episodes, and remarks on their randomness."""

        def differs(part: Stack, seed: int) -> bool:
            first, second = self._traces(part, 0, seed)
            return not first.like(second)

        try:
            first, again, other = self._traces(stack, 0, 0, 1)
        except Exception:
            # A wrapper may end an episode, or raise, on actions that the agent never takes.
            return True, []
        carries, notes = not first.like(again), []
        if carries:
            notes.append(
                f"{self.culprit(stack, lambda part: differs(part, 0))} carries statistics or "
                "random numbers from one episode to the next, and cannot be frozen. The episodes "
                "were played in order, in one process."
            )
        elif not first.like(other):
            notes.append(
                f"{self.culprit(stack, lambda part: differs(part, 1))} draws random numbers. Each "
                "episode was reset with the seed plus its index."
            )
        if not all(first.like(first, 0, lane) for lane in range(1, stack.size)):
            notes.append(
                f"The {stack.size} environments differ in their {named(stack.active)}. Episode i "
                f"was played in environment i mod {stack.size}."
            )
        return carries, notes


_ALTERING = {
    "observation": (gym.ObservationWrapper, gym.vector.VectorObservationWrapper),
    "action": (gym.ActionWrapper, gym.vector.VectorActionWrapper),
}
