"""Playing episodes inside a user's wrappers, into the actions that reach the hub."""

import time
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.episodes import Played, failure, replay, totals
from flexeh_gym.evaluation.setup import Setup
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.policies.attachment import Attached
from flexeh_gym.policies.core.preparation import day_ahead, where
from flexeh_gym.policies.external.adapters import Adapter
from flexeh_gym.policies.external.answering import whole_answer
from flexeh_gym.policies.external.following import Follower
from flexeh_gym.policies.external.wrappers.probes import Probe
from flexeh_gym.policies.external.wrappers.stack import Stack, named
from flexeh_gym.policies.external.wrappers.stage import Stage, WrapperError, staged


class _OneAtATimeError(Exception):
    """The agent does not take a whole vector of observations."""


class _Player:
    """Plays a set-up's policy on a stage, one round of episodes at a time."""

    def __init__(self, setup: Setup, stage: Stage, split: str, seed: int) -> None:
        self._setup, self._stage, self._split, self._seed = setup, stage, split, seed
        self._agent: Attached | None = None
        self._proven, self._day = stage.stack.single, -1
        # The one environment whose row the agent is shown, if it takes no vector.
        self._lane: int | None = None
        self.seconds = 0.0
        policy, stack = setup.policy, stage.stack
        if not isinstance(policy, Adapter) or setup.observe:
            follower = Follower(policy, setup.task, setup.own, setup.rules, stack.size, seed)
            attached = Attached(policy, stack.top, stack, setup.own, seed, setup.observe)
            self._agent = attached.follow(follower)

    def _answer(self, policy: Adapter, obs: Any) -> Any:
        stack, tape = self._stage.stack, self._stage.tapes[0]
        starts = np.full(stack.size, self._day < 0)
        if (day := int(tape.states["step"][0]) // tape.task.periods) != self._day:
            self._day = day
            policy.start_day(day_ahead(policy.site, tape, 0, self._seed))
        if self._lane is not None:
            action = policy.respond(stack.rows(obs)[self._lane], starts[:1])
            return stack.joined([action] * stack.size)
        if self._proven:
            return policy.respond(obs, starts)
        if (action := whole_answer(policy, stack, obs, starts)) is None:
            raise _OneAtATimeError
        self._proven = True
        return action

    def _decide(self, obs: Any) -> Any:
        started, policy = time.perf_counter(), self._setup.policy
        action = self._answer(policy, obs) if self._agent is None else self._agent(obs)  # type: ignore[arg-type]
        self.seconds += time.perf_counter() - started
        return action

    def _round(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        setup, stage, self._day = self._setup, self._stage, -1
        try:
            return stage.play(self._split, indices, self._seed, self._decide)
        except (_OneAtATimeError, WrapperError):
            raise
        except (Exception, SystemExit) as error:
            step = min(int(stage.tapes[0].states["step"][0]), stage.tapes[0].length - 1)
            place = where(setup.task, self._split, indices[0], step)
            others = ", or an episode beside it" * (len(set(indices.tolist())) > 1)
            inside = f", inside {named(stage.stack.active)}" * bool(stage.stack.active)
            raise failure(setup.policy.name, place + others + inside, error) from error

    def play(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The actions and costs of as many episodes as there are environments, or fewer."""
        size = self._stage.stack.size
        if self._lane is None:
            try:
                actions, cost = self._round(np.pad(indices, (0, size - len(indices)), "edge"))
                return actions[: len(indices)], cost[: len(indices)]
            except _OneAtATimeError:
                pass
        rounds = []
        for self._lane, index in enumerate(indices):
            rounds.append([part[self._lane] for part in self._round(np.full(size, index))])
        return np.array([one[0] for one in rounds]), np.array([one[1] for one in rounds])


def play_wrapped(setup: Setup, stack: Stack, split: str, seed: int, indices: np.ndarray) -> Played:
    """Algorithm 3 for some episodes, with a prepared policy inside the wrappers of `stack`."""
    task, rules, before = setup.task, setup.rules, fallback_count()
    try:
        with staged(stack, task, rules) as stage:
            player, starts = _Player(setup, stage, split, seed), range(0, len(indices), stack.size)
            rounds = [player.play(indices[start : start + stack.size]) for start in starts]
    except WrapperError as error:
        raise Probe(task, rules, split).refusal(stack, error) from None
    actions, cost = (np.concatenate(part) for part in zip(*rounds, strict=True))
    log = replay(task, split, indices, actions, rules.action_mode, rules.guard)
    sums = totals(log, task.step_hours)
    if not np.allclose(sums["cost"], cost, rtol=1e-6, atol=1e-9 * np.abs(log["cost"]).sum()):
        raise InputError(
            f"Inside {named(stack.active or stack.hubs)}, the actions cost {cost.sum():,.2f}, but "
            f"their replay costs {sums['cost'].sum():,.2f}: the hub is changed by other means than "
            "actions, so no score could be verified."
        )
    remarks = tuple(setup.policy.remarks)
    return Played(actions, sums, player.seconds, fallback_count() - before, remarks)
