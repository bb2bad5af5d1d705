"""Training an SB3 model in stages, each of which ends at an exactly resumable checkpoint."""

import random
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import torch
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.callbacks import BaseCallback
from torch.distributions import Distribution

from flexeh_agents.network import Network
from flexeh_agents.settings import rules_of
from flexeh_agents.training import models
from flexeh_agents.training.plan import TrainingPlan
from flexeh_agents.training.scaling import Scaled, compact_reward_gain, fit_scaling, reward_gain
from flexeh_agents.training.switching import keep_switches
from flexeh_agents.vec_env import EnergyHubVecEnv

_TORCH = threading.Lock()


@contextmanager
def exclusive_torch() -> Iterator[None]:
    """Run torch on one thread under a lock, and restore the global random state afterwards.

    SB3 draws from global generators, so two runs in one process, as on a Dask worker with
    several threads, must take turns to stay reproducible.
    """
    with _TORCH, torch.random.fork_rng(devices=[]):
        threads, validating = torch.get_num_threads(), Distribution._validate_args
        python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
        torch.set_num_threads(1)
        Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            Distribution.set_default_validate_args(validating)
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002


@contextmanager
def denormals_flushed() -> Iterator[None]:
    """Flush denormal floats to 0. Adam's moments decay into them, and they are very slow."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


class _Watcher(BaseCallback):
    """Keeps the actions that enter a replay buffer, and reports progress."""

    def __init__(self, tick: Callable[[int], object]) -> None:
        super().__init__()
        self.actions: list[np.ndarray] = []
        self._tick = tick

    def _on_step(self) -> bool:
        if "buffer_actions" in self.locals:
            self.actions.append(self.locals["buffer_actions"])
        if self.n_calls % 96 == 0:
            self._tick(self.num_timesteps)
        return True


class Learner:
    """Trains a plan's SB3 model. Stage k runs from checkpoint k - 1 to checkpoint k.

    Each stage starts new episodes from a seed of its own. A checkpoint therefore needs no random
    generator's state, and stores only the actions of a replay buffer: replaying them in the
    environment restores the rest.
    """

    def __init__(self, plan: TrainingPlan) -> None:
        self.plan, settings = plan, plan.settings
        rules = asdict(rules_of(settings))
        hub = EnergyHubVecEnv(settings["n_envs"], plan.tasks, full_info=False, **rules)
        self.scaling = fit_scaling(plan.tasks, settings)
        gain_of = compact_reward_gain if rules["observation"] == "compact" else reward_gain
        gains = [settings["reward_gain"] * gain_of(task) for task in plan.tasks]
        self.env = Scaled(hub, self.scaling, np.resize(gains, hub.num_envs))
        self.model = models.build_model(plan.algorithm, self.env, settings, plan.seeds(0)[0])
        # At this size, PPO's noise flips a switch in about one period in 25.
        size = 1.75 * np.exp(settings.get("log_std_init", -0.7))
        keep_switches(models.actor_layers(self.model), self.scaling, hub, size)
        if isinstance(self.model, TD3):
            self.model.actor_target.load_state_dict(self.model.actor.state_dict())
        self._actions: dict[int, np.ndarray] = {}

    @property
    def steps(self) -> int:
        """Steps so far."""
        return self.model.num_timesteps

    def network(self) -> Network:
        """A numpy copy of the current actor."""
        return models.export_actor(self.model, self.scaling, self.plan.settings["activation"])

    def learn(self, stage: int, tick: Callable[[int], object]) -> dict[str, float]:
        """Run a stage, and return SB3's figures on its last update."""
        model, settings, marks = self.model, self.plan.settings, self.plan.marks
        model_seed, env_seed = self.plan.seeds(stage)
        model.set_random_seed(model_seed)
        self.env.seed(env_seed)
        # This makes `learn` reset the environments.
        model._last_obs = None
        model.lr_schedule = lambda _: self.plan.learning_rate(model.num_timesteps)
        watcher = _Watcher(tick)
        steps = marks[stage] - marks[stage - 1]
        model.learn(steps, watcher, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        if watcher.actions:
            self._actions[stage] = np.array(watcher.actions, np.float32)
            # Stages that the buffer has overwritten need no replay.
            oldest = marks[stage] - settings["buffer_size"]
            self._actions = {k: a for k, a in self._actions.items() if marks[k] > oldest}
        figures = model.logger.name_to_value.items()
        return {
            name.removeprefix("train/"): float(value)
            for name, value in figures
            if name.startswith("train/") and np.isfinite(value)
        }

    def state(self) -> dict[str, np.ndarray]:
        """The model's state and the replay buffer's actions, for resuming."""
        actions = {f"actions/{stage}": taken for stage, taken in self._actions.items()}
        return models.model_state(self.model) | actions

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """The inverse of `state`."""
        models.restore_model(self.model, state)
        if isinstance(self.model, PPO):
            return
        buffer = self.model.replay_buffer
        assert buffer is not None
        for stage, (start, _) in enumerate(pairwise(self.plan.marks), 1):
            if (actions := state.get(f"actions/{stage}")) is None:
                continue
            self._actions[stage] = actions
            buffer.pos = start // self.env.num_envs % buffer.buffer_size
            buffer.full |= start // self.env.num_envs >= buffer.buffer_size
            self.env.seed(self.plan.seeds(stage)[1])
            obs = self.env.reset()
            for action in actions:
                after, rewards, dones, infos = self.env.step(
                    self.model.policy.unscale_action(action)
                )
                buffer.add(obs, np.asarray(after), action, rewards, dones, infos)
                obs = np.asarray(after)
