"""Stable-Baselines3 on the plain Gymnasium environment: python sb3_direct.py [STEPS]."""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import flexeh_gym  # noqa: F401 (registers EnergyHub-v0)

torch.set_num_threads(1)
env = gym.make("EnergyHub-v0", task="paper", guard=True, shaping=True)
model = PPO("MlpPolicy", env, n_steps=960, batch_size=240, learning_rate=1e-3, seed=0)


def mean_cost(days=10):
    total = 0.0
    for day in range(days):
        obs, _ = env.reset(options={"split": "validation", "episode": day})
        ended = False
        while not ended:
            action, _ = model.predict(obs, deterministic=True)
            obs, _, ended, _, info = env.step(action)
            total += info["cost"]
    return total / days


print(f"Before: ${mean_cost():,.0f} a day")
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000)
print(f"After:  ${mean_cost():,.0f} a day")
