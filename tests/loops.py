"""Loops as a user writes them, and small tasks to run them on."""

from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np

import flexeh_gym as fx


@cache
def hourly(base="uncertain", days=1):
    return fx.make_task(base, step_minutes=60, days=days)


@cache
def trading(days=1):
    """`market` by the hour: a CHP that switches, a heat pump and export."""
    return fx.make_task("market", name="trading", step_minutes=60, days=days)


def earning():
    """A site that sells more than it buys, so that hindsight costs less than nothing."""
    hub = fx.base_hub("blank")
    hub = replace(
        hub, grid=fx.Grid(500, export_mw=500), battery=fx.Store(400, 100, 100), wind_mw=800
    )
    constants = {"power_load": 20, "heat_load": 0}
    return fx.make_task("uncertain", name="earning", hub=hub, constants=constants, step_minutes=60)


def make(task=None, **settings):
    return gym.make("EnergyHub-v0", task=task or hourly(), **settings)


def loop_cost(env, agent, episode, seed=None):
    """What a test episode costs. The hub keeps count, since a wrapper may skip an `info`."""
    hub, costs = env.unwrapped, []

    def step(action):
        outcome = type(hub).step(hub, action)
        costs.append(outcome[-1]["cost"])
        return outcome

    obs, _ = env.reset(seed=seed, options={"split": "test", "episode": episode})
    hub.step, done = step, False
    while not done:
        obs, _, done, _, _ = env.step(agent(obs))
    del hub.step
    return sum(costs)


def vec_costs(venv, agent, episodes):
    """What test episodes cost in an SB3 `VecEnv`, one an environment."""
    venv.set_options([{"split": "test", "episode": episode} for episode in episodes])
    obs, cost, done = venv.reset(), np.zeros(venv.num_envs), np.zeros(1, bool)
    while not done.any():
        obs, _, done, infos = venv.step(agent(obs))
        cost += [info["cost"] for info in infos]
    return cost
