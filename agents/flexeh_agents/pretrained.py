"""The agents that ship in the wheel."""

from pathlib import Path

import numpy as np

from flexeh_agents.agent import Agent, read_agent
from flexeh_agents.fit import KINDRED
from flexeh_agents.settings import ALGORITHMS
from flexeh_gym import BUILTIN_TASKS, BatchPolicy, InputError, Policy, Site, TrainingDays
from flexeh_gym.checks import choice

__all__ = ["ppo", "pretrained_seeds", "sac", "td3"]

WEIGHTS = Path(__file__).with_name("weights")


def _files(algorithm: str, task: str) -> list[Path]:
    choice("algorithm", algorithm, ALGORITHMS)
    choice("built-in task", task, BUILTIN_TASKS)
    found = WEIGHTS.glob(f"{algorithm}-{KINDRED.get(task, task)}-*.npz")
    return sorted(found, key=lambda path: int(path.stem.rpartition("-")[2]))


def pretrained_seeds(algorithm: str, task: str) -> list[Policy]:
    """One `Agent` for each shipped seed of a built-in task, from seed 0 up."""
    return [read_agent(path) for path in _files(algorithm, task)]


class Pretrained(BatchPolicy):
    """Seed 0 of an algorithm, for whichever built-in task the site starts from."""

    def __init__(self, algorithm: str) -> None:
        self.name = self._algorithm = algorithm
        # All shipped agents share their rules, which evaluation asks for before `prepare`.
        self._agent = agent = self._for("paper")
        self.action_mode, self.guard = agent.action_mode, agent.guard
        self.observe_envelope, self.training_seed = agent.observe_envelope, agent.training_seed

    def _for(self, task: str) -> Agent:
        return read_agent(_files(self._algorithm, task)[0])

    def prepare(self, site: Site, training: TrainingDays) -> None:
        """Pick the weights for the site."""
        agent = self._for(site.base)
        agent.prepare(site, training)
        self.site, self._agent, self.remarks = site, agent, agent.remarks

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        """The agent's action for each row."""
        if not hasattr(self, "site"):
            raise InputError(
                f"{self.name} picks its weights in prepare(). Call that first, or take an agent "
                f'for one task from pretrained_seeds("{self._algorithm}", task).'
            )
        return self._agent.act_batch(obs)


def ppo() -> BatchPolicy:
    """The pretrained PPO agent."""
    return Pretrained("ppo")


def sac() -> BatchPolicy:
    """The pretrained SAC agent."""
    return Pretrained("sac")


def td3() -> BatchPolicy:
    """The pretrained TD3 agent."""
    return Pretrained("td3")
