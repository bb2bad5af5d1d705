"""FlexEH-Gym: online dispatch of an energy hub, ranked by regret.

Importing this package registers `EnergyHub-v0`. Everything else loads on first use.
"""

from importlib import import_module
from typing import Any

import gymnasium
import lazy_loader

from flexeh_gym.releases import modules as _old_modules  # noqa: F401

_public_name, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("flexeh-gym")
    return _public_name(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


gymnasium.register(
    "EnergyHub-v0",
    entry_point="flexeh_gym.envs.single:EnergyHubEnv",
    vector_entry_point="flexeh_gym.envs.vector:EnergyHubVectorEnv",
)
