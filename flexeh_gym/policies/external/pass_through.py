"""Playing a function or a model directly on the observations of a user's wrapped environment."""

from contextlib import suppress
from typing import Any

import numpy as np

from flexeh_gym.envs.rules import Rules
from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.adapters import Adapter, indexed
from flexeh_gym.policies.core.base import BatchPolicy
from flexeh_gym.policies.core.driver import CopyError
from flexeh_gym.policies.core.information import Site
from flexeh_gym.policies.external.tracking import EnvDriver
from flexeh_gym.policies.external.wrappers.stack import Stack, action_masks, has_masks

_ASSUMED = (
    "{} {}, so it got those of all environments at once, one a row. Set its attribute "
    "`batched = True` if that is right."
)


class PassThroughDriver(EnvDriver):
    """Hands an agent the environment's observations and action masks, and returns its answer.

    The agent gets one observation per call, unless it is `batched`. An agent that fails on a single
    observation is given the whole batch instead, and `assumed` says so.
    """

    policy: Adapter

    def __init__(self, policy: Adapter, env: Any, stack: Stack, seed: int) -> None:
        super().__init__(policy, env, stack, Rules(observe_envelope=False), seed)
        self._rules, self._site = stack.rules, Site.of(stack.task, **stack.rules.observed)
        self._masked, self._shape = (
            policy.takes_masks and has_masks(stack),
            stack.space("action").shape,
        )
        self._batched = False
        self.whole = policy.batched and not (stack.single or policy.reads_days)
        self._settled = stack.single or policy.batched or policy.reads_days
        # Pad a square batch by one row, so that a transposed answer fails the shape check.
        self._padded = self._shape == (stack.size,) and not isinstance(policy, BatchPolicy)

    def _ask_each(self, obs: Any, fresh: np.ndarray, masks: Any) -> list[Any]:
        lanes = np.flatnonzero(fresh)
        if len(lanes) or self.displaced:
            self.start(lanes if self.only is None else lanes[lanes == self.only])
        rows, answers = self.stack.rows(obs), {}
        for group in self._turns():
            lane = int(group.lanes[0])
            mask = masks if masks is None or self.stack.single else masks[lane]
            answers[lane] = self._timed(group.policy.respond_one, rows[lane], fresh[lane], mask)
        return [answers[lane if self.only is None else self.only] for lane in range(len(rows))]

    def _ask_all(self, *arguments: Any) -> Any:
        size, shape = self.stack.size, self._shape
        if self._padded:
            self._padded, answer = False, np.zeros(0)
            # An agent that needs the exact number of rows is asked again, without the padding.
            with suppress(Exception):
                answer = self._timed(self.policy.respond, *indexed(arguments, np.r_[:size, 0]))
            if np.shape(answer) == (size + 1, size):
                self._padded = True
                return np.asarray(answer)[:size]
            if np.shape(answer) == (size, size + 1):
                raise InputError("The answer has a column for each environment, not a row.")
        answer = self._timed(self.policy.respond, *arguments)
        if shape is not None and np.shape(answer) != (size, *shape):
            raise InputError(f"The answer has shape {np.shape(answer)}, not {(size, *shape)}.")
        return answer

    def _settle(self, *arguments: Any) -> Any:
        """Detect on the first call whether the agent takes one observation or a batch, and act."""
        answers, failure = None, None
        try:
            answers = self._ask_each(*arguments)
            if self._shape is None or np.shape(answers[0]) == self._shape:
                return self.stack.joined(answers)
        except Exception as error:
            failure = error
        try:
            answer = self._ask_all(*arguments)
        except Exception as error:
            if answers is not None and np.size(answers[0]) == np.prod(self._shape or ()):
                return self.stack.joined(answers)
            cause = repr(failure) if failure else f"it gave shape {np.shape((answers or [0])[0])}"
            raise InputError(
                f"{self.policy.name} has no action for one observation ({cause}), nor for all "
                f"{self.stack.size} ({error!r})."
            ) from failure or error
        copied = not isinstance(failure, CopyError)
        self.whole, self.assumed = (
            True,
            _ASSUMED.format(
                self.policy.name, "takes no single observation" if copied else "cannot be copied"
            ),
        )
        return answer

    def __call__(self, obs: Any) -> Any:
        if obs is None:
            raise InputError(f"{self.policy.name} needs the observation: call agent(obs).")
        now, batch = self._last, self.batch
        # Reading the hubs takes longer than stepping them, so do it only if the result is used.
        if now is None or self._finds_resets or self.policy.reads_days:
            now = self._read()
            batch.states[:], batch.episodes[:] = now.states, now.episodes
            batch.splits[:] = now.splits
        arguments = obs, self._fresh(now), action_masks(self.env) if self._masked else None
        if not self._settled:
            answer = self._settle(*arguments)
        elif self.whole:
            answer = self._ask_all(*arguments)
        else:
            answer = self.stack.joined(self._ask_each(*arguments))
        self._last, self._settled = now, True
        return answer
