"""The agents that ship in the wheel."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_agents.agent import Agent
from flexeh_agents.agent_file import read_agent
from flexeh_agents.fit import KINDRED
from flexeh_agents.runs import validation_cost
from flexeh_agents.settings import TRAINABLE
from flexeh_gym import (
    BUILTIN_TASKS,
    BatchPolicy,
    DayAhead,
    InputError,
    Policy,
    Site,
    Task,
    TrainingDays,
    UnsupportedTaskError,
)
from flexeh_gym.checks import choice

__all__ = ["adp", "apg", "ppo", "pretrained_seeds", "sac", "td3"]

WEIGHTS = Path(__file__).with_name("weights")
# The algorithms and tasks of each earlier release. A folder of its name keeps the replaced weights.
_RELEASES = {"0.1": (("ppo", "sac", "td3"), ("paper", "uncertain", "rts"))}


# The data sources of measured sites for which agents ship. These were trained on seen sites only.
SITE_AGENTS = ("cambridge", "fontana", "fontana-late")


def _agents(algorithm: str, task: str, release: str | None = None) -> list[Agent]:
    choice("algorithm", algorithm, TRAINABLE)
    task = KINDRED.get(choice("built-in task", task, (*BUILTIN_TASKS, *SITE_AGENTS)), task)
    pattern = f"{algorithm}-{task}-[0-9]*.npz"
    paths = list(WEIGHTS.glob(pattern))
    if release is not None:
        algorithms, tasks = _RELEASES[choice("release", release, _RELEASES)]
        shipped = algorithm in algorithms and task in tasks
        paths = (list((WEIGHTS / release).glob(pattern)) or paths) if shipped else []
    agents = sorted(map(read_agent, paths), key=lambda agent: agent.training_seed)
    for agent in agents:
        agent.any_hub = True
    return agents


def shipped_agents(algorithm: str, task: Task) -> list[Agent]:
    """Every shipped seed that fits a task: by its built-in base, or else by observed fields."""
    if task.base in BUILTIN_TASKS:
        if agents := _agents(algorithm, task.base):
            return agents
    else:
        # Prefer agents that were trained with the task's kind of readings.
        late = task.readings == "previous"
        for name in sorted(SITE_AGENTS, key=lambda name: name.endswith("-late") != late):
            if (agents := _agents(algorithm, name)) and agents[0].has_fields_of(task):
                return agents
    raise UnsupportedTaskError(
        f"No {algorithm} agent ships for a task like {task.label}, which starts from "
        f"{task.base!r}. Train one with `flexeh train {algorithm}`."
    )


def _validation_score(agent: Agent) -> float:
    scores = agent.record["validation"]
    return scores["regret_pct"] if "tasks" in scores else validation_cost(scores)


def pretrained_seeds(algorithm: str, task: str, release: str | None = None) -> list[Policy]:
    """One `Agent` for each shipped seed, from seed 0 up.

    Args:
        task: A built-in task, or for ppo and adp "cambridge", "fontana" or "fontana-late".
        release: "0.1" gives the weights that shipped with that release.
    """
    return list(_agents(algorithm, task, release))


class Pretrained(BatchPolicy):
    """An algorithm's best seed on validation days, among the agents that ship for the task.

    Until it is given a task, it declares the rules of its agent for `paper`.
    """

    def __init__(self, algorithm: str) -> None:
        self.name = self._algorithm = algorithm
        self.select("paper")

    def select(self, base: str) -> None:
        """Take the weights, rules and seed that belong to the tasks that start from `base`."""
        agents = _agents(self._algorithm, base) if base in BUILTIN_TASKS else []
        if not agents:
            raise UnsupportedTaskError(
                f"No {self._algorithm} agent ships for tasks that start from {base!r}. Train one "
                f"with `flexeh train {self._algorithm}`."
            )
        self._take_best(agents)

    def _take_best(self, agents: Sequence[Agent]) -> None:
        self._agent = agent = min(agents, key=_validation_score)
        self.observation, self.observe_outages = agent.observation, agent.observe_outages
        self.action_mode, self.guard = agent.action_mode, agent.guard
        self.observe_envelope, self.training_seed = agent.observe_envelope, agent.training_seed
        self.model_gradients, self.model_based = agent.model_gradients, agent.model_based

    def _choose_rules(self, task: Task, asked: str | None) -> None:
        self._take_best(shipped_agents(self._algorithm, task))

    def prepare(self, site: Site, training: TrainingDays) -> None:
        """Pick the weights for the site."""
        if site.base in BUILTIN_TASKS or self._agent.record["origin"]["base"] != site.base:
            self.select(site.base)
        agent = self._agent
        agent.prepare(site, training)
        self.site, self.remarks, self.seen_days = site, agent.remarks, agent.seen_days

    def start_days(self, days: Sequence[DayAhead]) -> None:
        """Pass each row's day-ahead information to the agent."""
        super().start_days(days)
        self._agent.start_days(days)

    def __getattr__(self, name: str) -> Any:
        offered = name in ("cost_to_go", "least_costs") and "site" in vars(self)
        return getattr(self._agent, name) if offered else super().__getattr__(name)  # type: ignore[misc]

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        """The agent's action for each row."""
        if "site" not in vars(self):
            raise InputError(
                f"{self.name} picks its weights in prepare(). In a loop of your own, use "
                f'flexeh_gym.attach("{self._algorithm}", env).'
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


def adp() -> BatchPolicy:
    """The pretrained agent that dispatches by a learned cost to go."""
    return Pretrained("adp")


def apg() -> BatchPolicy:
    """The pretrained agent that was trained by analytic policy gradients."""
    return Pretrained("apg")
