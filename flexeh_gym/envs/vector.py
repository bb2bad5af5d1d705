"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from flexeh_gym.checks import choice, whole
from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.description import Description
from flexeh_gym.envs.family import Tasks, batch_of
from flexeh_gym.envs.futures import BranchBatch
from flexeh_gym.envs.rules import Rules, reset_options
from flexeh_gym.envs.start_info import write_start
from flexeh_gym.errors import InputError

__all__ = ["EnergyHubVectorEnv"]

MAX_ENVS = 2**20
MAX_THREADS = 256
# The limit is lower for branches, because each has its own tables of the days.
_MAX_BRANCHES = 2**16
_MODES = {name: mode for mode in AutoresetMode for name in (mode.value, mode.name.lower())}
Info = dict[str, Any]


class EnergyHubVectorEnv(Description, VectorEnv):
    """`num_envs` copies of `EnergyHubEnv`, stepped by one call into compiled code.

    Sub-environment i behaves as a single environment seeded with `seed + i`. The reset option
    `episode` may hold one index for each, and `reset_mask` chooses which ones to reset.

    Args:
        num_envs: The number of sub-environments, up to 1,048,576.
        task: One task, or a list with the same fields, which the environments take in turn.
        autoreset_mode: An `AutoresetMode`, or "next_step", "same_step" or "disabled".
        threads: The number of threads that share a step. Results do not depend on it.
        max_episode_steps: The time limit of an `EnvSpec`, which `gym.make_vec` passes on. It
            must cover a whole episode.

    The other arguments are those of `EnergyHubEnv`.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        task: Tasks = "paper",
        action_mode: str = "storage",
        *,
        guard: bool = False,
        shaping: bool = False,
        observe_envelope: bool = True,
        nominal_envelope: bool = False,
        observe_forecast: int = 0,
        observe_hub: bool = False,
        observe_outages: bool = False,
        observation: str = "full",
        readings: str | None = None,
        days: int | None = None,
        split: str = "train",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self.num_envs = whole("num_envs", num_envs, 1, MAX_ENVS)
        if render_mode is not None:
            raise InputError('To render several environments, use vectorization_mode="sync".')
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = _MODES[choice("autoreset_mode", autoreset_mode, _MODES)]
        rules = Rules(
            action_mode,
            guard,
            shaping,
            observe_envelope,
            nominal_envelope,
            observe_forecast,
            observe_hub,
            observe_outages,
            observation,
        )
        threads = whole("threads", threads, 1, MAX_THREADS)
        self._batch = batch_of(task, days, rules, self.num_envs, threads, readings)
        if max_episode_steps is not None:
            steps = max(each.periods * each.days for each in self._batch.tasks)
            if whole("max_episode_steps", max_episode_steps, 1) < steps:
                raise InputError(
                    f"max_episode_steps ({max_episode_steps}) is under an episode's {steps} steps. "
                    'To cut episodes short, use vectorization_mode="sync".'
                )
        self._set_split(split)
        self._set_up(autoreset_mode, *self._spaces())

    def _set_up(self, mode: AutoresetMode, observations: Box, actions: Box) -> None:
        self._mode, self.metadata = mode, {**self.metadata, "autoreset_mode": mode}
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._actions = np.zeros((self.num_envs, len(self.action_names)))
        self._masks = tuple(f"_{name}" for name in self._batch.info_names)
        self._started = False
        self._waiting: np.ndarray | None = None

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """What happens to a sub-environment whose episode has ended."""
        return self._mode

    @property
    def episode_splits(self) -> tuple[str, ...]:
        """The split of each running episode: `split`, unless a reset's options chose another."""
        return tuple(split or self._split for split in self._batch.splits)

    def _info(self, out: np.ndarray, mask: np.ndarray | None = None) -> Info:
        """The fields of `out`, for the environments of `mask` or for all."""
        episodes = self._batch.episodes.copy()
        if mask is None:
            mask = np.ones(self.num_envs, bool)
        else:
            out, episodes = np.where(mask, out, 0.0), np.where(mask, episodes, 0)
        info: Info = dict(zip(self._batch.info_names, out))  # noqa: B905 (the last is the reward)
        info.update(dict.fromkeys(self._masks, mask))
        info["episode_index"], info["_episode_index"] = episodes, mask
        return info

    def _step_info(self, out: np.ndarray, started: np.ndarray | None) -> Info:
        """A step's `info`, with masks that tell environments that stepped from those `started`."""
        info = self._info(out)
        info["_episode_index"] = np.zeros(self.num_envs, bool) if started is None else started
        if started is not None:
            info.update(dict.fromkeys(self._masks, ~started))
        return info

    def _seed(self, seed: Any, mask: np.ndarray) -> None:
        batch = self._batch
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"seed must hold {self.num_envs} seeds, not {len(seed)}.")
            seeds = [None if one is None else whole("seed", one) for one in seed]
        elif seed is None:
            seeds = []
        else:
            first = whole("seed", seed)
            super().reset(seed=first)
            seeds = list(range(first, first + self.num_envs))
        if not self._started:
            batch.seed(batch.lanes, self.np_random.integers(2**63, size=self.num_envs).tolist())
        given = {i: one for i, one in enumerate(seeds) if one is not None and mask[i]}
        batch.seed(np.array(list(given), int), given.values())

    def _start(
        self, mask: np.ndarray, split: str, episodes: Any, obs: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        lanes = np.flatnonzero(mask)
        self._batch.start(lanes, split, episodes, obs)
        return write_start(self._batch, lanes, out)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        """Start an episode in every sub-environment, or in those of `reset_mask`."""
        chosen = reset_options(options, ("split", "episode", "reset_mask"))
        mask = np.asarray(chosen.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(f"reset_mask must hold {self.num_envs} booleans, one or more true.")
        if not (self._started or mask.all()):
            raise ResetNeeded("The first reset must start every sub-environment.")
        episodes: Any = chosen.get("episode")
        if np.ndim(episodes):
            if np.shape(episodes) != mask.shape:
                raise InputError(f"episode must be one index, or {self.num_envs} of them.")
            episodes = np.asarray(episodes)[mask]
        self._seed(seed, mask)
        obs = self._batch.new_obs()
        split = chosen.get("split", self._split)
        out = self._start(mask, split, episodes, obs, self._batch.new_out())
        if (space := self._other_space(split)) is not None:
            self.single_observation_space = space
            self.observation_space = batch_space(space, self.num_envs)
        self._batch.observe(np.flatnonzero(~mask), obs)
        ended = self._batch.ended()
        self._started, self._waiting = True, ended if ended.any() else None
        return obs, self._info(out, mask.copy())

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        """Dispatch one period in every sub-environment. Invalid actions change nothing."""
        batch, waiting, n = self._batch, self._waiting, self.num_envs
        if not self._started:
            raise ResetNeeded("No episode has started: call reset() before step().")
        if waiting is not None and self._mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The episode of environment {waiting.argmax()} has ended, and autoreset is "
                'disabled: call reset(options={"reset_mask": terminated}).'
            )
        self._actions[:] = batch.checked(actions, self._actions.shape)
        obs, out = batch.new_obs(), batch.new_out()
        any_ended = batch.step(self._actions, obs, out)
        if waiting is not None:
            self._start(waiting, self._split, None, obs, out)
        ended = batch.ended() if any_ended else np.zeros(n, bool)
        if any_ended and self._mode is AutoresetMode.SAME_STEP:
            info = self._restart(ended, obs, out)
        else:
            info, self._waiting = self._step_info(out, waiting), ended.copy() if any_ended else None
        return obs, out[-1], ended, np.zeros(n, bool), info

    def _restart(self, ended: np.ndarray, obs: np.ndarray, out: np.ndarray) -> Info:
        final_obs = np.full(self.num_envs, None, object)
        final_obs[ended] = np.fromiter(obs[ended], object, int(ended.sum()))
        final = {"final_obs": final_obs, "final_info": self._info(out, ended.copy())}
        final |= {f"_{name}": ended.copy() for name in final}
        return final | self._step_info(
            self._start(ended, self._split, None, obs, out), ended.copy()
        )


class Branch(EnergyHubVectorEnv):
    """The vector environment from `EnergyHubEnv.branch`: one state, with many sampled futures.

    `reset` returns to the branching point. The same seed gives the same futures, so that plans can
    be compared on them. Episodes do not reset automatically.
    """

    def __init__(self, parent: Batch, lane: int, num_envs: int) -> None:
        self.num_envs = whole("num_envs", num_envs, 1, _MAX_BRANCHES)
        self._batch = BranchBatch(parent, lane, self.num_envs)
        self._split = str(parent.splits[lane])
        self._set_up(AutoresetMode.DISABLED, *self._spaces())

    def _seed(self, seed: Any, mask: np.ndarray) -> None:
        # With seed + i, the branches of seeds 0 and 1 would share nearly all their futures.
        if seed is None or isinstance(seed, Sequence | np.ndarray):
            super()._seed(seed, mask)
        else:
            seeds = np.random.SeedSequence(whole("seed", seed)).generate_state(len(mask), np.uint64)
            self._batch.seed(np.flatnonzero(mask), seeds[mask].tolist())
