"""The energy hub as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from flexeh_gym import InputError
from flexeh_gym.checks import flag, whole
from flexeh_gym.envs.description import Description
from flexeh_gym.envs.family import Tasks, batch_of
from flexeh_gym.envs.rules import Rules, reset_options
from flexeh_gym.envs.start_info import write_start
from flexeh_gym.envs.vector import MAX_ENVS

__all__ = ["EnergyHubVecEnv"]


class EnergyHubVecEnv(Description, VecEnv):
    """`num_envs` copies of `EnergyHubEnv`, stepped by one call into compiled code.

    It behaves as a `DummyVecEnv` of monitored environments. An episode's last `info` holds
    `terminal_observation` and `episode`, with the return `r`, the length `l`, the time `t` and
    the `cost` in $. All episodes have one length, so they end together.

    Args:
        num_envs: The number of environments.
        task: One task, or a list with the same fields, which the environments take in turn.
        full_info: Put every field into each environment's `info`. Without it, `info` has only the
            entries of an episode's end, and a step is several times faster.

    The other arguments are those of `EnergyHubEnv`.
    """

    render_mode = None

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
        full_info: bool = True,
    ) -> None:
        self.num_envs = whole("num_envs", num_envs, 1, MAX_ENVS)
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
        self._batch = batch_of(task, days, rules, self.num_envs, readings=readings)
        for other in self.tasks:
            if other.periods * other.days != self._batch.length:
                raise InputError(
                    f"The episodes of {self.tasks[0].label} and {other.label} differ in length, "
                    "and this VecEnv ends all together."
                )
        self._set_split(split)
        self._full_info = flag("full_info", full_info)
        super().__init__(self.num_envs, *self._spaces())
        self._actions = np.zeros((self.num_envs, len(self.action_names)))
        self._out = self._batch.new_out()
        self._returns, self._costs = np.zeros((2, self.num_envs))
        self._running, self._created = False, time.time()
        entropy = np.random.default_rng().integers(2**63, size=self.num_envs)
        self._batch.seed(self._batch.lanes, entropy.tolist())

    def _infos(self, out: np.ndarray) -> list[dict[str, Any]]:
        names, episodes = (*self._batch.info_names, "episode_index"), self._batch.episodes.tolist()
        rows = zip(*out[:-1].tolist(), episodes, strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def _note_start(self, indices: np.ndarray) -> None:
        if self._full_info:
            batch = self._batch
            self.reset_infos = self._infos(write_start(batch, batch.lanes, batch.new_out()))
        else:
            self.reset_infos = [{"episode_index": index} for index in indices.tolist()]
        self._returns[:] = self._costs[:] = 0.0

    def reset(self) -> np.ndarray:
        """Start an episode in every environment, using what `seed` and `set_options` were given."""
        batch, obs = self._batch, self._batch.new_obs()
        seeds = {i: whole("seed", seed) for i, seed in enumerate(self._seeds) if seed is not None}
        options = [reset_options(one, ("split", "episode")) for one in self._options]
        batch.seed(np.array(list(seeds), int), seeds.values())
        if any(options):
            starts = [
                batch.start(lane, one.get("split", self._split), one.get("episode"), obs)
                for lane, one in zip(batch.lanes[:, None], options, strict=True)
            ]
        else:
            starts = [batch.start(batch.lanes, self._split, None, obs)]
        self._note_start(np.concatenate(starts))
        self._reset_seeds()
        self._reset_options()
        self._running = True
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        """Take the actions for the next `step_wait`."""
        self._actions[:] = self._batch.checked(actions, self._actions.shape)

    def step_wait(self) -> VecEnvStepReturn:
        """Dispatch one period everywhere, and start new episodes after the last."""
        if not self._running:
            raise ResetNeeded("No episode has started: call reset() before step().")
        batch, obs, out = self._batch, self._batch.new_obs(), self._out
        ended = batch.step(self._actions, obs, out)
        self._returns += out[-1]
        self._costs += out[batch.info_names.index("cost")]
        infos: list[dict[str, Any]]
        if self._full_info:
            for info in (infos := self._infos(out)):
                info["TimeLimit.truncated"] = False
        else:
            infos = [{} for _ in range(self.num_envs)]
        if ended:
            self._close_episodes(infos, obs.copy())
            self._note_start(batch.start(batch.lanes, self._split, None, obs))
        return obs, out[-1].astype(np.float32), np.full(self.num_envs, ended), infos

    def _close_episodes(self, infos: list[dict[str, Any]], last_obs: np.ndarray) -> None:
        length, elapsed = self._batch.length, round(time.time() - self._created, 6)
        totals = self._returns.tolist(), self._costs.tolist()
        for info, obs, gain, cost in zip(infos, last_obs, *totals, strict=True):
            info["terminal_observation"] = obs
            info["episode"] = {"r": gain, "l": length, "t": elapsed, "cost": cost}

    def close(self) -> None:
        """Do nothing: the batch holds no resources."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute, once for each environment. Only `task` and `reward_scale` may differ."""
        if attr_name in ("task", "reward_scale") and len(self.tasks) > 1:
            each = self.tasks if attr_name == "task" else self.reward_scale
            return [each[i % len(each)] for i in self._get_indices(indices)]
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refused, since the compiled step would ignore it."""
        raise InputError(f"Cannot set {attr_name!r}: settings are fixed when the VecEnv is made.")

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Refused, since the batch holds no environment objects."""
        raise AttributeError(
            f"Cannot call {method_name!r}: this VecEnv holds no single environments. Use SB3's "
            'make_vec_env("EnergyHub-v0") for those.'
        )

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """True for `Monitor` alone, whose statistics this class gives."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        """No pictures: render a single environment instead."""
        return [None] * self.num_envs
