"""The observations and rewards that a learner sees."""

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from flexeh_agents.network import Scaling
from flexeh_agents.vec_env import EnergyHubVecEnv
from flexeh_gym import Task

_DAYS, _EPISODES = 1024, 256
# A field that varies less than the first is constant; the second caps the gain of the others.
_CONSTANT, _LEAST_SPREAD = 1e-5, 0.02


def fit_scaling(task: Task, observe_envelope: bool) -> Scaling:
    """The mean and spread of each field on training days, with stores that wander."""
    size = max(_EPISODES // task.days, 4)
    env = EnergyHubVecEnv(
        size, task, guard=True, observe_envelope=observe_envelope, full_info=False
    )
    env.seed(0)
    rng, first = np.random.default_rng(0), env.reset()[0].astype(float)
    sums, squares, count = np.zeros_like(first), np.zeros_like(first), 0
    for _ in range(_DAYS // _EPISODES * task.days):
        drift = rng.uniform(-0.4, 0.4, (size, 2))
        for _ in range(task.periods):
            offset = env.step(drift + rng.uniform(-0.5, 0.5, (size, 2)))[0] - first
            sums += offset.sum(axis=0)
            squares += (offset**2).sum(axis=0)
            count += size
    spread = np.sqrt(np.maximum(squares / count - (sums / count) ** 2, 0.0))
    # Weights on a constant field stay untrained, and would act at random once it moved.
    gain = np.where(spread > _CONSTANT, 1 / np.maximum(spread, _LEAST_SPREAD), 0.0)
    if task.days == 1:
        # It repeats the time of day here, but would contradict it in a longer episode.
        gain[env.observation_layout.index("progress")] = 0.0
    return Scaling((first + sums / count).astype(np.float32), gain.astype(np.float32))


class Scaled(VecEnvWrapper):
    """Fixed scales. Unlike running ones, they leave a replay buffer's content valid."""

    def __init__(self, env: VecEnv, scaling: Scaling, reward_gain: float) -> None:
        super().__init__(env, Box(-np.inf, np.inf, scaling.mean.shape, np.float32))
        self._scaling, self._reward_gain = scaling, np.float32(reward_gain)

    def reset(self) -> np.ndarray:
        """The first observations, scaled."""
        return self._scaling(np.asarray(self.venv.reset()))

    def step_wait(self) -> VecEnvStepReturn:
        """A step, scaled. Nothing bootstraps from a `terminal_observation`, so that stays raw."""
        obs, rewards, dones, infos = self.venv.step_wait()
        return self._scaling(np.asarray(obs)), rewards * self._reward_gain, dones, infos
