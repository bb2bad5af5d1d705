"""A planner that tries actions in branches of the environment: python rollout_planner.py."""

import gymnasium as gym
import numpy as np

import flexeh_gym as fx

POWERS, FUTURES = np.linspace(-1, 1, 9), 16


def base_actions(obs):
    """The policy that follows the first step: draw on both stores, harder as the day ends."""
    return -np.clip(obs[:, 2:4] * (0.15 + obs[:, 1:2] ** 8), 0, 1)


def plan(hub):
    """The battery power whose futures cost least, if the base policy takes over after it."""
    model, obs = hub.branch(num_envs=len(POWERS) * FUTURES)
    # Every power meets the same futures, so that luck does not choose among them.
    obs, _ = model.reset(seed=np.tile(np.arange(FUTURES), len(POWERS)))
    actions = base_actions(obs)
    actions[:, 0] = POWERS.repeat(FUTURES)
    first, cost, ended = actions[::FUTURES], 0.0, np.zeros(1, bool)
    while not ended.any():
        obs, _, ended, _, info = model.step(actions)
        cost, actions = cost + info["cost"], base_actions(obs)
    return first[cost.reshape(-1, FUTURES).mean(axis=1).argmin()]


if __name__ == "__main__":
    env = gym.make("EnergyHub-v0", task="uncertain", guard=True, observe_envelope=False)
    for policy in lambda obs: base_actions(obs[None])[0], lambda obs: plan(env.unwrapped):
        print(f"regret {fx.evaluate(policy, env=env, episodes=5).regret_pct:.2f}%")
