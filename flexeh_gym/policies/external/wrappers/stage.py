"""Playing chosen episodes inside a user's wrappers, and restoring the wrappers afterwards.

The original layers are used, not copies, since an agent or a wrapper's function may refer to any of
them. Meanwhile their attributes are replaced by copies, and each hub's batch by one that records
the actions.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import InputError
from flexeh_gym.policies.external.wrappers.layers import frozen_state
from flexeh_gym.policies.external.wrappers.stack import Stack
from flexeh_gym.tasks.task import Task

# The most resets of the hub per episode, and calls to the agent per period, that a wrapper may
# make.
_PATIENCE = 100
_SHARED = ("class_attributes", "spec", "_cached_spec", "_saved_kwargs")


class WrapperError(InputError):
    """A wrapper prevents a whole episode. The caller adds the wrapper's name to the message."""


class RecordingBatch(Batch):
    """A batch that records its actions, and on any reset starts the episodes set by `cue`."""

    def __init__(self, task: Task, rules: Rules, size: int) -> None:
        super().__init__(task, rules, size)
        self._scratch = self.new_obs()
        self.cue("", self.lanes)

    def cue(self, split: str, indices: np.ndarray) -> None:
        """Choose the next episodes."""
        self._cued, self._starts, self.rolling = (split, indices), 0, False
        self.taken: dict[int, dict[int, np.ndarray]] = {lane: {} for lane in range(self.size)}
        self.cost, self.done = np.zeros(self.size), np.zeros(self.size, bool)

    def start(self, lanes: np.ndarray, split: str, episodes: Any, obs: np.ndarray) -> np.ndarray:
        self._starts += 1
        if self._starts > _PATIENCE * self.size:
            raise WrapperError("keeps resetting the hub, as if it chose the days")
        if not self.rolling:
            self.cost[lanes], self.done[lanes] = 0.0, False
        elif not self.done[lanes].all():
            raise WrapperError("ends an episode before the hub does")
        return super().start(lanes, self._cued[0], self._cued[1][lanes], obs)

    def step(self, actions: np.ndarray, obs: np.ndarray, out: np.ndarray) -> bool:
        # Results store single precision, and a replay must give what was played.
        with np.errstate(over="ignore"):
            stored = actions.astype(np.float32)
        live, steps = np.flatnonzero(~self.done), self.states["step"].copy()
        ended = super().step(stored.astype(float), obs, out)
        for lane in live.tolist():
            self.taken[lane][int(steps[lane])] = stored[lane]
        self.cost[live] += out[self.info_names.index("cost"), live]
        self.done |= self.ended()
        return ended

    def shown(self) -> np.ndarray:
        """The hub's own observation, before any wrapper."""
        self.observe(self.lanes, self._scratch)
        return self._scratch.copy()


class WrapperStage:
    """Plays chosen episodes in a user's wrappers, with a `RecordingBatch` inside each hub."""

    def __init__(self, stack: Stack, tapes: list[RecordingBatch]) -> None:
        self.stack, self.tapes = stack, tapes

    def _joined(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(tape, name) for tape in self.tapes])

    def play(
        self, split: str, indices: np.ndarray, seed: int, decide: Callable[[Any], Any]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Play one episode in each environment. Returns the actions at the hubs, and the costs."""
        ends = np.cumsum([tape.size for tape in self.tapes])
        for tape, part in zip(self.tapes, np.split(indices, ends[:-1]), strict=True):
            tape.cue(split, part)
        for hub in self.stack.hubs:
            # A wrapper may look up data of its own by the split.
            hub._other_space(split)
            hub._split = split
        obs = self.stack.reset([seed + int(index) for index in indices])
        for tape in self.tapes:
            tape.rolling = True
        steps = self.tapes[0].task.steps
        for _ in range(_PATIENCE * len(steps)):
            obs, ended = self.stack.step(decide(obs))
            done = self._joined("done")
            if done.all():
                break
            if (ended & ~done).any():
                raise WrapperError("ends an episode before the hub does")
        lanes = [taken for tape in self.tapes for taken in tape.taken.values()]
        if any(len(taken) != len(steps) for taken in lanes):
            raise WrapperError("does not play every period of the hub")
        actions = np.array([[taken[step] for step in steps] for taken in lanes])
        return actions, self._joined("cost")


def _copied(value: Any, memo: dict[int, Any]) -> Any:
    known = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:
        # A file or a lock cannot be copied, so it is shared. Discard the partial copies.
        for key in list(memo)[known:]:
            del memo[key]
        return value


@contextmanager
def staged(stack: Stack, task: Task, rules: Rules) -> Iterator[WrapperStage]:
    """Put `stack` on `task` and `rules` with frozen statistics, and restore it on exit."""
    batches = [hub._batch for hub in stack.hubs]
    tapes = [RecordingBatch(task, replace(rules, shaping=b.rules.shaping), b.size) for b in batches]
    memo = {id(kept): kept for kept in (*stack.layers, *(t for b in batches for t in b.tasks))}
    memo |= {id(batch): tape for batch, tape in zip(batches, tapes, strict=True)}
    own = [vars(layer) for layer in stack.layers]
    try:
        for layer in stack.layers:
            state = frozen_state(layer).items()
            layer.__dict__ = {k: v if k in _SHARED else _copied(v, memo) for k, v in state}
        yield WrapperStage(stack, tapes)
    finally:
        for layer, attributes in zip(stack.layers, own, strict=True):
            layer.__dict__ = attributes
