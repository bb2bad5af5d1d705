"""Normalising a learner's observations and rewards with fixed statistics."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from flexeh_agents.network import Scaling
from flexeh_agents.settings import Settings, rules_of
from flexeh_agents.vec_env import EnergyHubVecEnv
from flexeh_gym import Hub, ObservationLayout, Site, Task
from flexeh_gym.envs.rules import reward_scale

_DAYS, _EPISODES = 1024, 256
# A field whose spread is under _CONSTANT is hidden. _LEAST_SPREAD caps the gain of the others.
_CONSTANT, _LEAST_SPREAD = 1e-5, 0.02
# Under `compress_prices`, asinh bends at half a standard deviation.
_BEND_GAIN = 2.0
_NO_LIMIT = 10


def oversize(hub: Hub) -> float:
    """The factor by which a huge import limit shrinks observed powers and rewards, else 1."""
    ratio = hub.base_power_mw / hub.unit_power_mw
    return ratio if ratio > _NO_LIMIT else 1.0


def reward_gain(task: Task) -> float:
    """The factor that gives the environment's rewards their usual size, in any currency."""
    return oversize(task.hub) * (task.price_scale / task.unit_price)


def compact_reward_gain(task: Task) -> float:
    """The factor that turns rewards into money in the units of the compact observation."""
    sizes = task.usual_sizes
    return 1 / (reward_scale(task) * sizes["power_load"] * sizes["price"] * task.step_hours)


def _field_sizes(task: Task, layout: ObservationLayout) -> np.ndarray:
    """The usual size of each observed field, which is 1 on the paper's hub."""
    hub = task.hub
    sizes = np.where(np.equal(layout.scales, hub.base_power_mw), 1 / oversize(hub), 1.0)
    sizes[["price" in name for name in layout.names]] = task.unit_price / task.price_scale
    for level in task.fields.levels:
        # An episode moves a seasonal store's level by a small share of its capacity.
        power = task.fields.controls[level.owner]
        moved = 24 * task.days * (power.high - power.low)
        sizes[layout.index(level.name)] = moved / level.scale if 0 < moved < level.scale else 1
    return sizes


def fit_scaling(tasks: Sequence[Task], settings: Settings) -> Scaling:
    """Estimate each field's mean and spread on training days, under random actions."""
    task = tasks[0]
    size, layout = (
        max(_EPISODES // task.days, 4 * len(tasks)),
        Site.of(task, **rules_of(settings).observed).layout,
    )
    rules = replace(rules_of(settings), action_mode="storage", guard=True)
    env = EnergyHubVecEnv(size, tasks, full_info=False, **asdict(rules))
    env.seed(0)
    rng, first = np.random.default_rng(0), env.reset()[0].astype(float)
    sums, squares, count = np.zeros_like(first), np.zeros_like(first), 0
    shape = (size, len(env.action_names))
    for _ in range(_DAYS // _EPISODES * task.days):
        drift = rng.uniform(-0.4, 0.4, shape)
        for _ in range(task.periods):
            offset = env.step(drift + rng.uniform(-0.5, 0.5, shape))[0] - first
            sums += offset.sum(axis=0)
            squares += (offset**2).sum(axis=0)
            count += size
    spread = np.sqrt(np.maximum(squares / count - (sums / count) ** 2, 0.0))
    # Weights on a constant field stay untrained, and would act at random if it ever changed.
    compact = rules.observation == "compact"
    unit = np.ones(len(spread)) if compact else _field_sizes(task, layout)
    gain = np.where(spread > _CONSTANT * unit, 1 / np.maximum(spread, _LEAST_SPREAD * unit), 0.0)
    if compact and not task.hub.co2_price:
        # Emissions without a price would only help the agent to memorise the training days.
        gain[["_co2" in name for name in layout.names]] = 0.0
    if task.days == 1 and not compact:
        # `progress` equals the time of day here, but would not in a longer episode.
        gain[layout.index("progress")] = 0.0
    bend = None
    if settings["compress_prices"]:
        bend = np.array(["price" in name for name in env.observation_names])
        gain[bend] *= _BEND_GAIN
    return Scaling((first + sums / count).astype(np.float32), gain.astype(np.float32), bend)


class Scaled(VecEnvWrapper):
    """Scales observations and rewards by constants, which keep a replay buffer valid."""

    def __init__(self, env: VecEnv, scaling: Scaling, reward_gain: np.ndarray) -> None:
        super().__init__(env, Box(-np.inf, np.inf, scaling.mean.shape, np.float32))
        self._scaling, self._reward_gain = scaling, reward_gain.astype(np.float32)

    def reset(self) -> np.ndarray:
        """The first observations, scaled."""
        return self._scaling(np.asarray(self.venv.reset()))

    def step_wait(self) -> VecEnvStepReturn:
        """A step, scaled. Nothing bootstraps from a `terminal_observation`, so that stays raw."""
        obs, rewards, dones, infos = self.venv.step_wait()
        return self._scaling(np.asarray(obs)), rewards * self._reward_gain, dones, infos
