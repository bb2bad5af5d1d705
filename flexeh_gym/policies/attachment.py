"""Any policy as an agent in the user's own `env.step` loop."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from flexeh_gym.checks import choice, whole
from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.preparation import choose, day_ahead, prepare, rules_of, warn
from flexeh_gym.policies.external.adapters import DECLARED, Adapter
from flexeh_gym.policies.external.answering import whole_answer
from flexeh_gym.policies.external.following import Follower, check_envelope, check_translation
from flexeh_gym.policies.external.mirror import Situation, Watch
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.stack import Stack
from flexeh_gym.policies.registry import load_policy

__all__ = ["Attached", "attach"]

_OBSERVE = (
    'Pass observe="hub" to show it the hub\'s own observation, or observe="given" to let it act on '
    "the altered one."
)


def check_wrappers(policy: Policy, stack: Stack, probe: Probe, observe: str | None) -> None:
    """Refuse wrappers that come between the hub and a policy that is written for it."""
    if name := probe.altering(stack, "action"):
        raise InputError(
            f"{name} alters the actions, but {policy.name} gives the hub's own. Use the "
            "environment inside that wrapper."
        )
    if observe is None and (name := probe.altering(stack, "observation")):
        raise InputError(
            f"{name} alters the observations, but {policy.name} reads the hub's own. Use the "
            f"environment inside that wrapper, or attach the policy. {_OBSERVE}"
        )


class Attached:
    """What `attach` returns: `agent(obs)` gives the action for `env.step`.

    Attributes:
        policy: The prepared policy.
        env: The environment that it follows.
        rules: The policy's own action mode and guard, which the environment's need not be.
    """

    def __init__(
        self, policy: Policy, env: Any, stack: Stack, rules: Rules, seed: int, observe: str | None
    ) -> None:
        self.policy, self.env, self.rules, self.observe = policy, env, rules, observe
        self._stack, self._seed, self._watch = stack, seed, Watch(env)
        self._follower: Follower | None = None
        self._rows: list[Any] | None = None
        self._asked = False
        self._days = np.full(stack.size, -1)

    def __repr__(self) -> str:
        return f"<{self.policy.name}, attached to {self._stack.size} environment(s)>"

    @property
    def remarks(self) -> tuple[str, ...]:
        """What the policy has to say about this task."""
        return tuple(self.policy.remarks)

    def follow(self, follower: Follower) -> "Attached":
        """Let `follower` act, on the hub's own observations."""
        self._follower = follower
        return self

    def _given(self, obs: Any, now: Situation) -> np.ndarray | None:
        if obs is None or self.observe == "hub":
            return None
        try:
            given = np.asarray(obs, np.float32).reshape(now.obs.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"An observation of this hub has shape {now.obs.shape[self._stack.single :]}, not "
                f"{obs!r:.80}. reset() returns (obs, info): pass obs alone."
            ) from None
        if self.observe == "given":
            return given
        live = now.states["step"] < self._stack.hubs[0]._batch.length
        if not np.allclose(given[live], now.obs[live], 1e-5, 1e-6):
            raise InputError(
                f"This is not what the hub that {self.policy.name} is attached to shows now: the "
                f"observation is old, or another environment's, or a wrapper altered it. {_OBSERVE}"
            )
        return None

    @cached_property
    def _mirror(self) -> Batch:
        return Batch(self._stack.task, Rules(observe_envelope=False), self._stack.size)

    def _start_days(self, policies: list[Adapter], now: Situation) -> None:
        """Tell each environment's own copy of a plain object of its midnights."""
        batch, step = self._mirror, now.states["step"]
        batch.states[:], batch.episodes[:] = now.states, now.episodes
        days = np.where(step < batch.length, step // batch.task.periods, self._days)
        for lane in np.flatnonzero((days != self._days) | (step == 0)).tolist():
            policies[lane].start_day(day_ahead(self.policy.site, batch, lane, self._seed))
        self._days = days

    def _pass_on(self, policy: Adapter, obs: Any, now: Situation) -> Any:
        stack, starts = self._stack, now.states["step"] == 0
        if obs is None:
            raise InputError(f"{policy.name} needs the observation: call agent(obs).")
        if not (self._asked or stack.single):
            self._asked = True
            if (action := whole_answer(policy, stack, obs, starts)) is not None:
                return action
            self._rows = [policy, *(copy.deepcopy(policy) for _ in range(stack.size - 1))]
        if self._rows or stack.single:
            self._start_days(self._rows or [policy], now)
        if self._rows is None:
            return policy.respond(obs, starts)
        pairs = zip(self._rows, stack.rows(obs), starts[:, None], strict=True)
        return stack.joined([one.respond(row, start) for one, row, start in pairs])

    def __call__(self, obs: Any = None) -> Any:
        """The action for the period that `obs` describes, one a row for a vector environment."""
        now = self._watch()
        if not all(now.splits):
            raise ResetNeeded("The environment has no episode yet: call its reset() first.")
        if self._follower is None:
            assert isinstance(self.policy, Adapter)
            return self._pass_on(self.policy, obs, now)
        actions = self._follower(now, self._given(obs, now))
        # SB3 puts a single environment into a vector of one.
        return actions[0] if self._stack.single and np.ndim(obs) != 2 else actions

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """SB3's form of the call. The policy keeps its own state, and finds the resets itself."""
        stack, space = self._stack, self._stack.space("observation")
        if stack.single and space.shape and np.shape(observation) == (1, *space.shape):
            return np.asarray(self(observation[0]))[None], None
        return self(observation), None


def _fits_as_it_is(policy: Policy, stack: Stack, rules: Rules) -> bool:
    """Whether `policy` is written for what `stack` shows and takes."""
    same = all(getattr(rules, name) == getattr(stack.rules, name) for name in DECLARED)
    if isinstance(policy, Sb3Policy):
        return same and policy.at_home(stack)
    return same and isinstance(policy, Adapter)


def attach(
    policy: Any, env: Any, *, guard: bool | None = None, seed: int = 0, observe: str | None = None
) -> Attached:
    """A policy as `obs -> action`, for your own loop. It also has SB3's `predict`.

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
    choose(player, task)
    rules = rules_of(player, None, guard, stack.rules)
    agent = Attached(player, env, stack, rules, seed, observe)
    if observe is None and _fits_as_it_is(player, stack, rules):
        if isinstance(player, Sb3Policy):
            player.check_spaces(stack.space("observation"), stack.space("action"), "env")
            warn(player.doubts(stack, probe))
        prepare(player, task, rules)
        return agent
    check_envelope(stack.rules, task)
    check_translation(player, rules, stack.rules)
    check_wrappers(player, stack, probe, observe)
    if isinstance(player, Sb3Policy):
        player.check_portable()
        player.check_bare(task.hub, rules)
    prepare(player, task, rules)
    return agent.follow(Follower(player, task, rules, stack.rules, stack.size, seed))
