"""A prepared policy that follows environments through their resets and midnights."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexeh_gym.envs.observation import observation_layout
from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.preparation import acts_in_batches, day_ahead, prepare, where
from flexeh_gym.policies.external.mirror import Rehearsal, Situation, Twin
from flexeh_gym.tasks.task import Task


def check_envelope(env: Rules, task: Task) -> None:
    """Refuse actions that mean something else than they do in `evaluate` and in a replay."""
    if env.nominal_envelope and env.action_mode == "quantile" and task.days > 1:
        raise InputError(
            "With nominal_envelope=True, 'quantile' actions of later days are positions in other "
            "envelopes than a replay's. Make the environment without it."
        )


def check_translation(policy: Policy, own: Rules, env: Rules) -> None:
    """Refuse an environment in which no action gives the dispatch that the policy's would."""
    modes = own.action_mode, env.action_mode
    if modes[0] != modes[1] and (modes[0] == "full" or modes[1] == "quantile"):
        raise InputError(
            f"{policy.name} acts in {modes[0]!r} mode, and no {modes[1]!r} action does the same. "
            f"Make the environment with action_mode={modes[0]!r}."
        )
    if env.guard and not own.guard:
        raise InputError("guard=False cannot undo the environment's guard: make it without one.")
    if own.guard and not env.guard and modes[1] == "quantile":
        raise InputError(
            f"{policy.name} needs the guard, which no 'quantile' action can stand in for. Make the "
            "environment with guard=True, or pass guard=False to do without."
        )


@dataclass(eq=False)
class _Cohort:
    """One copy of the policy, and the lanes that began an episode together, one a row."""

    policy: Policy
    lanes: np.ndarray
    day: int = -1


class Follower:
    """Gives the actions of `policy`, under its `own` rules, to hubs under the rules of `env`."""

    def __init__(
        self, policy: Policy, task: Task, own: Rules, env: Rules, size: int, seed: int
    ) -> None:
        self._policy, self._task, self._seed, self._env = policy, task, seed, env
        self._twin, self._own, self._site = Twin(task, own, size), own, policy.site
        same = (own.action_mode, own.guard) == (env.action_mode, env.guard)
        self._rehearsal = None if same else Rehearsal(task, env, size)
        self._cohorts: dict[int, _Cohort] = {}
        self._spare = [policy]
        self._last: Situation | None = None
        self._answer: np.ndarray = np.zeros(0)

    def _fresh(self, now: Situation) -> np.ndarray:
        step, last = now.states["step"], self._last
        live = step < self._twin.batch.length
        if last is None:
            return live
        moved = (now.episodes != last.episodes) | (now.splits != last.splits)
        return live & (moved | (step == 0) | (step < last.states["step"]))

    def _copy(self) -> Policy:
        if self._spare:
            return self._spare.pop()
        try:
            return copy.deepcopy(self._policy, {id(self._site): self._site})
        except Exception as error:
            raise InputError(
                f"{self._policy.name} cannot be copied for each environment "
                f"({type(error).__name__}: {error}). Attach it to a single one."
            ) from error

    def _enrol(self, now: Situation, fresh: np.ndarray) -> None:
        before = set(self._cohorts.values())
        for lane in np.flatnonzero(fresh | self._twin.batch.ended()).tolist():
            self._cohorts.pop(lane, None)
        self._spare += [cohort.policy for cohort in before - set(self._cohorts.values())]
        if self._policy.site is not self._site:
            if self._policy not in self._spare:
                raise InputError(
                    f"{self._policy.name} was prepared for something else in mid-episode. Give "
                    "each use its own copy of the policy, or attach it by name."
                )
            self._site = prepare(self._policy, self._task, self._own)
        lanes, steps = np.flatnonzero(fresh), now.states["step"][fresh]
        together = acts_in_batches(self._policy)
        for part in [lanes[steps == s] for s in np.unique(steps)] if together else lanes[:, None]:
            cohort = _Cohort(self._copy(), part)
            self._cohorts |= dict.fromkeys(part.tolist(), cohort)
            if cohort.policy.oracle:
                episode = self._task.episode(now.splits[part[0]], now.episodes[part[0]])
                cohort.policy.reveal(episode.actual)

    def _ask(self, cohort: _Cohort, obs: np.ndarray, actions: np.ndarray) -> None:
        policy: Any = cohort.policy
        batch = self._twin.batch
        stayed = np.array([self._cohorts.get(lane) is cohort for lane in cohort.lanes.tolist()])
        # A row whose environment has moved on is filled with one that has not.
        lanes = np.where(stayed, cohort.lanes, cohort.lanes[stayed][0])
        many = acts_in_batches(policy)
        if (day := int(batch.states["step"][lanes[0]]) // self._task.periods) != cohort.day:
            days = [day_ahead(self._site, batch, lane, self._seed) for lane in lanes.tolist()]
            policy.start_days(days) if many else policy.start_day(days[0])
            cohort.day = day
        shape = actions[lanes].shape
        answer = policy.act_batch(obs[lanes]) if many else policy.act(obs[lanes[0]].copy())
        taken = batch.checked(answer, shape if many else shape[1:])
        actions[lanes[stayed]] = taken.reshape(shape)[stayed]

    def _untranslatable(self, now: Situation, lane: int) -> InputError:
        # The guard, and a hub that dumps energy, can settle on what no request leads to.
        own, step = self._own, int(now.states["step"][lane])
        place = where(self._task, now.splits[lane], now.episodes[lane], step)
        return InputError(
            f"On {place}, no action in this environment gives the dispatch of {self._policy.name}. "
            f"Make it with action_mode={own.action_mode!r} and guard={own.guard}."
        )

    def __call__(self, now: Situation, given: np.ndarray | None = None) -> np.ndarray:
        """One action for each hub. The policy sees `given` in place of what the hubs show."""
        last, twin = self._last, self._twin
        if given is None and last and np.array_equal(last.states, now.states):
            return self._answer.copy()
        fresh = self._fresh(now)
        twin.follow(now, fresh)
        self._enrol(now, fresh)
        obs = twin.obs.copy()
        if given is not None:
            names, own = self._shown_names, twin.batch.layout.names
            both = [name for name in names if name in own]
            obs[:, [own.index(n) for n in both]] = given[:, [names.index(n) for n in both]]
        actions = np.zeros((len(obs), len(twin.batch.action_fields)), np.float32)
        for cohort in dict.fromkeys(self._cohorts.values()):
            self._ask(cohort, obs, actions)
        before = twin.batch.states.copy()
        info = twin.play(actions)
        if self._rehearsal:
            actions = self._site.action_of(info, self._env.action_mode)
            if len(lanes := self._rehearsal.astray(before, actions, info)):
                raise self._untranslatable(now, lanes[0])
        self._last, self._answer = now, actions
        return actions.copy()

    @property
    def _shown_names(self) -> tuple[str, ...]:
        return observation_layout(self._task.hub, self._env.observe_envelope).names
