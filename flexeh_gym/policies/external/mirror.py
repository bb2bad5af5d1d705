"""A second hub that follows a user's, under the rules that a policy expects."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.policies.external.wrappers.layers import is_hub, is_remote
from flexeh_gym.policies.external.wrappers.remote import Line
from flexeh_gym.policies.external.wrappers.stack import walk
from flexeh_gym.tasks.task import Task

Info = dict[str, np.ndarray]
# Where a batch keeps a lane's envelope, and what it draws its next episode from.
_OWN = ("slot", "stream")
# Levels that differ by this share of a store's capacity differ by the rounding of actions.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Situation:
    """Where some environments stand, and what their hubs show."""

    states: np.ndarray
    episodes: np.ndarray
    splits: np.ndarray
    obs: np.ndarray

    @classmethod
    def joined(cls, parts: list["Situation"]) -> "Situation":
        """Several, one after the other."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def _of_hub(hub: Any) -> Situation:
    batch = hub._batch
    batch.observe(batch.lanes, obs := batch.new_obs())
    return Situation(batch.states, batch.episodes, batch.splits, obs)


def _of_env(env: Any) -> Situation:
    return Situation.joined([_of_hub(layer) for layer in walk(env) if is_hub(layer)])


class Watch:
    """Reads the situation of an environment, in this process or in others."""

    def __init__(self, env: Any) -> None:
        self._hubs = [layer for layer in walk(env) if is_hub(layer)]
        self._lines = [Line(layer) for layer in walk(env) if is_remote(layer)]

    def __call__(self) -> Situation:
        far = [part for line in self._lines for part in line.apply(_of_env)]
        return Situation.joined([*map(_of_hub, self._hubs), *far])


class Twin:
    """Shows a policy the observations of its own rules, and tells what its actions come to.

    It plays each action itself. So long as the user's hub ends up in the same state, it keeps its
    own, and the policy sees exactly what it sees in `evaluate`.
    """

    def __init__(self, task: Task, rules: Rules, size: int) -> None:
        self.batch = Batch(task, rules, size)
        self.obs, self._out = self.batch.new_obs(), self.batch.new_out()
        hub = task.hub
        self._slack = {
            "battery_level": _ROUNDING * hub.battery.capacity_mwh,
            "thermal_level": _ROUNDING * hub.thermal.capacity_mwh,
        }
        self._shared = [name for name in self.batch.states.dtype.names or () if name not in _OWN]

    def follow(self, now: Situation, fresh: np.ndarray) -> None:
        """Catch up with the user's hubs, of which the `fresh` ones are in a new episode."""
        batch, states = self.batch, self.batch.states
        for split in set(now.splits[fresh]):
            lanes = np.flatnonzero(fresh & (now.splits == split))
            batch.start(lanes, split, now.episodes[lanes], self.obs)
        astray = np.zeros(batch.size, bool)
        for name in self._shared:
            if name in self._slack:
                astray |= np.abs(states[name] - now.states[name]) > self._slack[name]
            else:
                astray |= states[name] != now.states[name]
        if not astray.any():
            return
        before, day = (one["step"] // batch.task.periods for one in (states, now.states))
        for name in self._shared:
            states[name][astray] = now.states[name][astray]
        unplanned = astray & ~batch.ended() & ((day != before) | (states["period"] == 0))
        if batch.rules.needs_envelope and unplanned.any():
            batch.plan(np.flatnonzero(unplanned))
        batch.observe(np.flatnonzero(astray), self.obs)

    def play(self, actions: np.ndarray) -> Info:
        """Dispatch one period, and give its `info`."""
        self.batch.step(np.array(actions, float, order="C"), self.obs, self._out)
        return dict(zip(self.batch.info_names, self._out[:-1].copy(), strict=True))


class Rehearsal:
    """Tries translated actions under the rules of the user's hub, before that hub gets them."""

    def __init__(self, task: Task, rules: Rules, size: int) -> None:
        self._batch = Batch(task, Rules(rules.action_mode, rules.guard, False, False), size)
        self._obs, self._out = self._batch.new_obs(), self._batch.new_out()
        energy = _ROUNDING * task.hub.unit_power_mw * task.step_hours
        self._slack = {"cost": 2 * energy * task.shortage_price}
        self._slack |= dict.fromkeys(("battery_level", "thermal_level"), 10 * energy)

    def astray(self, states: np.ndarray, actions: np.ndarray, wanted: Info) -> np.ndarray:
        """The lanes in which `actions` do not lead from `states` to the `wanted` outcome."""
        batch = self._batch
        batch.states[:] = states
        batch.step(np.array(actions, float, order="C"), self._obs, self._out)
        found = dict(zip(batch.info_names, self._out[:-1], strict=True))
        off = [np.abs(found[name] - wanted[name]) > slack for name, slack in self._slack.items()]
        return np.flatnonzero(np.any(off, axis=0))
