"""Policies that learn: training with Stable-Baselines3, and agents that run on numpy alone.

Only training and `EnergyHubVecEnv` need the `rl` extra.
"""

from typing import TYPE_CHECKING, Any

from flexeh_agents.agent import Agent
from flexeh_agents.pretrained import pretrained_seeds
from flexeh_agents.runs import Run, load_agent, read_run
from flexeh_agents.settings import ALGORITHMS, default_settings
from flexeh_agents.training.launch import require_rl, train, train_seeds

if TYPE_CHECKING:
    from flexeh_agents.vec_env import EnergyHubVecEnv

__all__ = [
    "ALGORITHMS",
    "Agent",
    "EnergyHubVecEnv",
    "Run",
    "default_settings",
    "load_agent",
    "pretrained_seeds",
    "read_run",
    "train",
    "train_seeds",
]


def __getattr__(name: str) -> Any:
    if name != "EnergyHubVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_rl()
    from flexeh_agents.vec_env import EnergyHubVecEnv

    return EnergyHubVecEnv
