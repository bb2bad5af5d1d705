"""Classifying the layers of a user's environment. SB3's classes are recognised by name only."""

import inspect
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from flexeh_gym.envs.description import Description

_LIBRARIES = ("gymnasium", "stable_baselines3", "flexeh_gym", "flexeh_agents")
_METHODS = ("step", "reset", "step_async", "step_wait")
# Library classes whose own methods pass every observation, action and ending through.
_PASSIVE = frozenset(
    (
        *("Wrapper", "VectorWrapper", "VecEnvWrapper", "VecEnv"),
        *("SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv", "SubprocVecEnv"),
        *("EnergyHubEnv", "EnergyHubVectorEnv", "EnergyHubVecEnv"),
        *("OrderEnforcing", "PassiveEnvChecker", "VecCheckNan", "Autoreset", "DictInfoToList"),
        *("Monitor", "VecMonitor", "RecordEpisodeStatistics"),
        *("RecordVideo", "RenderCollection", "HumanRendering", "VecVideoRecorder"),
        *("RewardWrapper", "VectorRewardWrapper", "NormalizeReward", "_Rewards"),
    )
)
# During scoring, these attribute values freeze a layer's statistics and stop its recording.
_HELD = {
    "_update_running_mean": False,
    "update_running_mean": False,
    "results_writer": None,
    "allow_early_resets": True,
    "episode_trigger": None,
    "step_trigger": None,
}


def is_sb3(thing: Any, name: str) -> bool:
    """Whether `thing` is an instance of SB3's class of that name."""
    return any(
        kind.__name__ == name and kind.__module__.startswith("stable_baselines3")
        for kind in type(thing).__mro__
    )


def is_layer(thing: Any) -> bool:
    """Whether `thing` is an environment or a wrapper, of Gymnasium or of SB3."""
    return isinstance(thing, gym.Env | VectorEnv) or is_sb3(thing, "VecEnv")


def is_hub(layer: Any) -> bool:
    """Whether `layer` is the hub's own single, vector or SB3 environment."""
    return isinstance(layer, Description)


def is_remote(layer: Any) -> bool:
    """Whether `layer` keeps its environments in other processes."""
    return isinstance(layer, gym.vector.AsyncVectorEnv) or is_sb3(layer, "SubprocVecEnv")


def masks(layer: Any) -> bool:
    """Whether `layer` itself offers action masks."""
    return hasattr(type(layer), "action_masks") or "action_masks" in vars(layer)


def is_passive(layer: Any) -> bool:
    """Whether `layer` is known to pass observations, actions and episode ends through unchanged."""
    if masks(layer):
        return False
    for method in _METHODS:
        owner = next((kind for kind in type(layer).__mro__ if method in vars(kind)), None)
        if method in vars(layer):
            return False
        if owner and not (owner.__name__ in _PASSIVE and owner.__module__.startswith(_LIBRARIES)):
            return False
    return True


def link(layer: Any) -> str | None:
    """The name of a wrapper's attribute for its inner environment: "env", "venv" or None."""
    if isinstance(layer, gym.Wrapper | VectorWrapper):
        return "env"
    return "venv" if is_sb3(layer, "VecEnvWrapper") else None


def inside(layer: Any) -> list[Any]:
    """The layers right below `layer`, in this process."""
    if name := link(layer):
        return [below for below in [vars(layer).get(name)] if below is not None]
    if is_hub(layer):
        return []
    # A list of environments, or a user's own environment that holds the hub.
    held = (v if isinstance(v, list | tuple) else [v] for v in vars(layer).values())
    return [one for several in held for one in several if is_layer(one)]


def frozen_state(layer: Any) -> dict[str, Any]:
    """The attributes of `layer`, with its running statistics frozen and its recording off."""
    state = {name: _HELD.get(name, value) for name, value in vars(layer).items()}
    if is_sb3(layer, "VecNormalize"):
        state["training"] = False
    if is_sb3(layer, "VecVideoRecorder"):
        state["record_video_trigger"] = lambda step: False
    if "recorded_frames" in state:
        state["recording"] = False
    return state


def restore(layer: Any, state: dict[str, Any]) -> None:
    """Give a blank layer its attributes. SB3's own pickling would drop what it wraps."""
    layer.__dict__ = dict(state)
    if is_sb3(layer, "VecEnvWrapper"):
        layer.class_attributes = dict(inspect.getmembers(type(layer)))


def rewrapped(layer: Any, below: Any) -> Any:
    """A shallow copy of the wrapper `layer`, around `below`."""
    clone = object.__new__(type(layer))
    restore(clone, vars(layer) | {str(link(layer)): below})
    return clone
