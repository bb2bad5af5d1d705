"""Models and normalisers that Stable-Baselines3 saved. Loading either runs code from the file."""

import json
import os
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.single import EnergyHubEnv
from flexeh_gym.errors import InputError
from flexeh_gym.tasks.task import Task

# A setting that identifies each algorithm, the most specific first. DDPG loads as TD3.
_TELLING = {
    "clip_range": "PPO",
    "target_entropy": "SAC",
    "policy_delay": "TD3",
    "exploration_rate": "DQN",
    "gae_lambda": "A2C",
}


def saved_model(name: str | os.PathLike[str]) -> Path | None:
    """The file of a saved model, or None. As in SB3, the ending `.zip` may be left out."""
    for path in Path(name), Path(f"{os.fspath(name)}.zip"):
        if path.is_file() and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if {"data", "policy.pth"} <= set(archive.namelist()):
                    return path
    return None


def load_model(path: Path) -> Any:
    """Unpickle a saved model of any of SB3's own algorithms."""
    try:
        import stable_baselines3
    except ImportError:
        raise InputError(f'{path} needs Stable-Baselines3: pip install ".[rl]".') from None
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        algorithm = next((name for key, name in _TELLING.items() if key in data), None)
        if algorithm is None or "sb3_contrib" in data["policy_class"].get("__module__", ""):
            raise InputError("its algorithm is none of SB3's own, so load and score it in Python")
        # A replay buffer would be allocated in full.
        small = {"buffer_size": 1} if "buffer_size" in data else {}
        model = getattr(stable_baselines3, algorithm).load(path, device="cpu", custom_objects=small)
    except Exception as error:
        raise InputError(f"Cannot load the model {path}: {error}") from error
    model.name = path.stem
    return model


def normalised_env(path: Path, task: Task, rules: Rules, size: int = 16) -> Any:
    """Unpickle a saved `VecNormalize`, wrapped around new environments of `task`."""
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    settings: dict[str, Any] = {"guard": rules.guard, **rules.observed}
    hubs = DummyVecEnv([partial(EnergyHubEnv, task, rules.action_mode, **settings)] * size)
    try:
        return VecNormalize.load(str(path), hubs)
    except Exception as error:
        raise InputError(
            f"Cannot load {path} as a VecNormalize for this hub: {type(error).__name__}: {error}"
        ) from error
