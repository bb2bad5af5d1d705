"""Policies that learn: training, data sets, and agents that run on numpy alone.

Only training, `EnergyHubVecEnv` and `DifferentiableHub` need the `rl` extra, and only
`record_dataset` the `offline` extra.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flexeh_agents.agent import Agent
from flexeh_agents.extras import require
from flexeh_agents.offline.recording import record_dataset
from flexeh_agents.pretrained import pretrained_seeds
from flexeh_agents.runs import Run, load_agent, read_run
from flexeh_agents.settings import ALGORITHMS, default_settings
from flexeh_agents.training.launch import train, train_seeds

if TYPE_CHECKING:
    from flexeh_agents.differentiable.hub import DifferentiableHub
    from flexeh_agents.vec_env import EnergyHubVecEnv

__all__ = [
    "ALGORITHMS",
    "Agent",
    "DifferentiableHub",
    "EnergyHubVecEnv",
    "Run",
    "default_settings",
    "load_agent",
    "pretrained_seeds",
    "read_run",
    "record_dataset",
    "train",
    "train_seeds",
]
_NEED_RL = {"EnergyHubVecEnv": "vec_env", "DifferentiableHub": "differentiable.hub"}


def __getattr__(name: str) -> Any:
    if name not in _NEED_RL:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("rl")
    return getattr(import_module(f"{__name__}.{_NEED_RL[name]}"), name)
