"""Policies that learn: training, data sets, and agents that run on numpy alone.

Only training, `EnergyHubVecEnv` and `DifferentiableHub` need the `rl` extra, and only
`record_dataset` the `offline` extra.
"""

from typing import Any

import lazy_loader

from flexeh_agents.extras import require

_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name in ("DifferentiableHub", "EnergyHubVecEnv"):
        require("rl")
    return _public_name(name)
