"""Pickles of public classes, as a release writes them.

`python tests/release_pickles.py`, with the release's checkout first on PYTHONPATH, writes them to
`tests/golden/`, each with what the object went on to do.
"""

import gzip
import pickle
from pathlib import Path

import gymnasium as gym

import flexeh_gym as fx

FILE = Path(__file__).parent / "golden" / "pickles-0.2.0.gz"
NOW = {"wind": 120, "solar": 10, "power_load": 350, "heat_load": 125, "price": 27}


def go_on_attached(agent, obs, steps=20):
    rewards = []
    for _ in range(steps):
        obs, reward, *_ = agent.env.step(agent(obs))
        rewards.append(reward)
    return obs, rewards


def go_on_controller(controller, steps=3):
    return [controller.step(**NOW)["battery_power"] for _ in range(steps)]


def main():
    task, stored = fx.make_task("uncertain", step_minutes=60), {}
    site = fx.Site.of(task)
    policy = fx.load_policy("greedy")
    result = fx.evaluate(policy, task, episodes=2)
    day = fx.DayAhead(site, task.episode().forecasts[0], (400, 400))
    things = policy, result, site, day, fx.TrainingDays(task), fx.AssumptionWarning("Assumed.")
    stored["plain"] = pickle.dumps(things), result.cost.tolist()

    agent = fx.attach("random", env := gym.make("EnergyHub-v0", task=task), guard=True)
    obs, _ = go_on_attached(agent, env.reset(seed=1)[0], 4)
    stored["attached"] = pickle.dumps((agent, obs)), go_on_attached(agent, obs)[1]

    controller = fx.Controller("random", task)
    controller.start_day(day.forecast)
    controller.step(**NOW, battery_level=400, thermal_level=400)
    stored["controller"] = pickle.dumps(controller), go_on_controller(controller)
    FILE.write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))


if __name__ == "__main__":
    main()
