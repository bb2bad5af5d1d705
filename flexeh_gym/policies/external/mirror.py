"""Playing a policy on a copy of a user's hubs, under the rules that the policy expects."""

from typing import Any

import numpy as np

from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.external.tracking import EnvDriver, Situation
from flexeh_gym.policies.external.translation import OBSERVE_HINT, ROUNDING, Translator
from flexeh_gym.policies.external.wrappers.stack import Stack

# State fields that the copy does not share: the envelope's slot and the stream of episodes.
_OWN = ("slot", "stream")


class MirrorDriver(EnvDriver):
    """Plays a policy on a copy of the user's hubs, and translates its actions for the originals.

    Each action is played on the copy. As long as the user's hub ends up in the same state, to
    within rounding, the copy is not overwritten, so the policy sees exactly what it sees in
    `evaluate`. `observe` is as for `attach`.
    """

    def __init__(
        self, policy: Policy, env: Any, stack: Stack, own: Rules, seed: int, observe: str | None
    ) -> None:
        super().__init__(policy, env, stack, own, seed)
        self._observe, self._answer, around = observe, np.zeros(0), stack.rules
        same = (own.action_mode, own.guard) == (around.action_mode, around.guard)
        self._translator = None if same else Translator(self._task, around, stack.size)
        shared = [name for name in self.batch.states.dtype.names or () if name not in _OWN]
        levels = {level.name: ROUNDING * level.scale for level in self._task.fields.levels}
        self._slack = dict.fromkeys(shared, 0.0) | levels

    def _given(self, obs: Any, now: Situation) -> np.ndarray | None:
        """The caller's observation if `observe` is "given". Else check it, and return None."""
        if obs is None or self._observe == "hub":
            return None
        try:
            given = np.asarray(obs, np.float32).reshape(now.obs.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"An observation of this hub has shape {now.obs.shape[self.stack.single :]}, not "
                f"{obs!r:.80}. reset() returns (obs, info): pass obs alone."
            ) from None
        if self._observe == "given":
            return given
        live = now.states["step"] < self.batch.length
        if not np.allclose(given[live], now.obs[live], 1e-5, 1e-6):
            raise InputError(
                f"This is not what the hub that {self.policy.name} is attached to shows now: the "
                f"observation is old, or another environment's, or a wrapper altered it. "
                f"{OBSERVE_HINT}"
            )
        return None

    def _catch_up(self, now: Situation, fresh: np.ndarray) -> None:
        """Synchronise the copy with the user's hubs. The `fresh` ones are in a new episode."""
        batch, states = self.batch, self.batch.states
        for split in set(now.splits[fresh]):
            lanes = np.flatnonzero(fresh & (now.splits == split))
            batch.start(lanes, split, now.episodes[lanes], self.obs)
        astray = np.zeros(batch.size, bool)
        for name, slack in self._slack.items():
            ours, theirs = states[name], now.states[name]
            off = np.abs(ours - theirs) > slack if slack else ours != theirs
            astray |= off if off.ndim == 1 else off.any(axis=1)
        if not astray.any():
            return
        before, day = (one["step"] // batch.task.periods for one in (states, now.states))
        for name in self._slack:
            states[name][astray] = now.states[name][astray]
        unplanned = astray & ~batch.ended() & ((day != before) | (states["period"] == 0))
        if batch.rules.needs_envelope and unplanned.any():
            batch.plan(np.flatnonzero(unplanned))
        batch.observe(np.flatnonzero(astray), self.obs)

    def _play(self, now: Situation, given: np.ndarray | None) -> np.ndarray:
        batch, ended = self.batch, now.states["step"] == self.batch.length
        fresh = self._fresh(now) & ~ended
        self._catch_up(now, fresh)
        self.stop(np.flatnonzero(ended))
        if fresh.any() or self.displaced:
            self.start(np.flatnonzero(fresh))
        obs, before = self.obs.copy(), batch.states.copy()
        if given is not None:
            shown, own = self.stack.hubs[0].observation_names, batch.layout.names
            both = [name for name in shown if name in own]
            obs[:, [own.index(n) for n in both]] = given[:, [shown.index(n) for n in both]]
        actions, info = self.step(obs)
        if self._translator is None:
            return actions
        actions, missed = self._translator(before, info)
        if len(missed):
            # The guard, or dumping energy, can give a dispatch that no action reproduces.
            batch.states[:] = before
            raise InputError(
                f"On {self.where(missed[0])}, no action in this environment gives the dispatch of "
                f"{self.policy.name}. Make it with action_mode={batch.rules.action_mode!r} and "
                f"guard={batch.rules.guard}."
            )
        return actions

    def __call__(self, obs: Any) -> np.ndarray:
        now, last = self._read(), self._last
        given = self._given(obs, now)
        # Whole states are slow to compare, and the observation has usually moved on.
        same = last and np.array_equal(last.obs, now.obs) and (last.states == now.states).all()
        if given is not None or not same:
            self._answer, self._last = self._play(now, given), now
        return (self._answer[0] if self.stack.single else self._answer).copy()
