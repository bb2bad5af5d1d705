"""Building SB3 models from settings, and exporting and restoring their arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from flexeh_agents.network import Network, Scaling
from flexeh_agents.settings import Settings
from flexeh_agents.training.tensors import ACTIVATIONS, as_arrays, from_arrays, linear_layers

Model = PPO | SAC | TD3
# Settings that SB3 takes under the same name.
_SHARED = ("learning_rate", "gamma", "batch_size", "n_steps")
_ON_POLICY = ("n_epochs", "gae_lambda", "clip_range", "ent_coef", "vf_coef", "max_grad_norm")
_OFF_POLICY = ("buffer_size", "learning_starts", "gradient_steps", "tau")
_SMOOTHING = ("policy_delay", "target_policy_noise", "target_noise_clip")


class _BatchNoise(VectorizedActionNoise):
    """Gaussian noise for all environments in one draw, where SB3 makes one for each."""

    def __init__(self, sigma: float, n_envs: int, actions: int) -> None:
        shape = (n_envs, actions)
        super().__init__(NormalActionNoise(np.zeros(shape), np.full(shape, sigma)), 1)

    def __call__(self) -> np.ndarray:
        return self.base_noise()

    def reset(self, indices: Iterable[int] | None = None) -> None:
        """The noise has no memory."""


def _resist_saturation(actor: nn.Sequential, weight: float) -> None:
    """Add `weight` × (|z| - 1)² beyond |z| = 1 to the actor's loss, where z enters its tanh.

    An empty store ignores how hard it is asked to discharge, so TD3's actor drifts far into the
    saturated range of tanh, and no gradient leads it back.
    """

    def hook(layer: nn.Module, inputs: Any, z: torch.Tensor) -> None:
        if z.requires_grad:
            slope = 2 * weight / len(z) * (z - z.clamp(-1, 1)).detach()
            z.register_hook(lambda gradient: gradient + slope)

    actor[-2].register_forward_hook(hook)


def build_model(algorithm: str, env: VecEnv, settings: Settings, seed: int) -> Model:
    """An untrained model on the CPU."""
    # Call overhead dominates for networks this small, so the fused Adam is faster.
    policy: dict[str, Any] = {
        "net_arch": settings["net_arch"],
        "activation_fn": ACTIVATIONS[settings["activation"]],
        "optimizer_kwargs": {"fused": True},
    }
    (actions,) = env.action_space.shape or ()

    def arguments(*names: str) -> dict[str, Any]:
        given = {name: settings[name] for name in (*_SHARED, *names)}
        return {"seed": seed, "device": "cpu", "policy_kwargs": policy, **given}

    model: Model
    if algorithm == "ppo":
        policy["log_std_init"], policy["optimizer_kwargs"]["eps"] = settings["log_std_init"], 1e-5
        model = PPO("MlpPolicy", env, **arguments(*_ON_POLICY))
    elif algorithm == "sac":
        model = SAC(
            "MlpPolicy",
            env,
            ent_coef=f"auto_{settings['ent_coef_init']}",
            target_entropy=settings["target_entropy_per_action"] * actions,
            **arguments(*_OFF_POLICY),
        )
    else:
        noise = _BatchNoise(settings["action_noise"], env.num_envs, actions)
        model = TD3("MlpPolicy", env, action_noise=noise, **arguments(*_OFF_POLICY, *_SMOOTHING))
        _resist_saturation(model.actor.mu, settings["saturation_penalty"])
    # SB3's own logger would make a temporary folder at each call of `learn`.
    model.set_logger(Logger(None, []))
    return model


def actor_layers(model: Model) -> nn.Sequential:
    """The model's own layers, from a scaled observation to its deterministic action."""
    if isinstance(model, PPO):
        return nn.Sequential(*model.policy.mlp_extractor.policy_net, model.policy.action_net)
    if isinstance(model, SAC):
        return nn.Sequential(*model.actor.latent_pi, model.actor.mu, nn.Tanh())
    return model.actor.mu


def export_actor(model: Model, scaling: Scaling, activation: str) -> Network:
    """A copy of the deterministic actor as plain arrays."""
    layers = linear_layers(actor_layers(model))
    return Network(scaling, layers, activation, squash=not isinstance(model, PPO))


def optimisers(model: Model) -> list[torch.optim.Optimizer]:
    """All optimisers, the actor's first."""
    if isinstance(model, PPO):
        return [model.policy.optimizer]
    entropy = getattr(model, "ent_coef_optimizer", None)
    return [model.actor.optimizer, model.critic.optimizer, *([entropy] if entropy else [])]


def _tensors(model: Model) -> dict[str, torch.Tensor]:
    tensors = dict(model.policy.state_dict())
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        tensors["log_ent_coef"] = model.log_ent_coef.detach()
    return tensors


def model_state(model: Model) -> dict[str, np.ndarray]:
    """All that the model has learnt, its optimisers' moments included."""
    state = as_arrays(_tensors(model), optimisers(model))
    return state | {"counts": np.array([model.num_timesteps, model._n_updates])}


def restore_model(model: Model, state: Mapping[str, np.ndarray]) -> None:
    """The inverse of `model_state`."""
    from_arrays(state, _tensors(model), optimisers(model))
    model.num_timesteps, model._n_updates = state["counts"].tolist()
