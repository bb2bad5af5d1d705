"""Loops as a user writes them, and small tasks to run them on."""

from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pandas as pd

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


def hours(days, zone=None):
    return pd.date_range("2023-06-05", periods=24 * days, freq="h", tz=zone)


def site(hub, **settings):
    return fx.make_task("blank", hub=hub, step_minutes=60, **settings)


def measurements(task, episode, log, step):
    """What meters would read at the start of a period."""
    actual = task.episode("test", episode).actual
    now = {name: float(values[step]) for name, values in vars(actual).items()}
    levels = log["battery_level"][step - 1], log["thermal_level"][step - 1]
    now["battery_level"], now["thermal_level"] = levels if step else task.hub.initial_levels_mwh
    if task.hub.switches:
        states = [task.hub.initial_chp.on, *log["chp_on"][:step]]
        same = next((k for k, on in enumerate(states[::-1]) if on != states[-1]), np.inf)
        now |= {"chp_on": bool(states[-1]), "chp_hours": same * task.step_hours}
    return now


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
