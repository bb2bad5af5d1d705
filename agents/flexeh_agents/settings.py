"""Training settings: the tuned ones in `defaults/`, and the checks on a user's changes."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from flexeh_agents.network import ACTIVATIONS
from flexeh_gym import InputError, load_task
from flexeh_gym.checks import choice, flag, number, whole
from flexeh_gym.envs.rules import OBSERVATIONS, Rules
from flexeh_gym.files.text import read_toml
from flexeh_gym.hub.layout import ACTION_MODES
from flexeh_gym.tasks.load import TaskLike
from flexeh_gym.tasks.sites.catalogue import source_of

__all__ = ["ALGORITHMS", "default_settings"]

# ALGORITHMS are Stable-Baselines3's model-free ones. MODEL_BASED ones use the hub's equations.
ALGORITHMS = ("ppo", "sac", "td3")
MODEL_BASED = ("apg", "adp")
TRAINABLE = (*ALGORITHMS, *MODEL_BASED)
# Settings that runs of earlier releases do not record, with the values that those runs used.
_ADDED_SETTINGS: dict[str, Any] = {
    "compress_prices": False,
    "nominal_envelope": False,
    "warm_start_updates": 3000,
    "observe_forecast": 0,
    "observe_hub": False,
    "observation": "full",
}
Settings = dict[str, Any]
Check = Callable[[str, Any], Any]
# Transitions that a rollout or replay buffer may hold: about 1.4 GB at most.
_MAX_STORED = 4_000_000


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a policy's name or a run's folder, not {value!r}.")
    return str(os.fspath(value))


def _positive(name: str, value: Any, high: float = 1e6) -> float:
    if number(name, value, 0, high) == 0:
        raise InputError(f"{name} must be above 0.")
    return float(value)


def _each(check: Check) -> Check:
    def checked(name: str, values: Any) -> list[Any]:
        if not isinstance(values, list | tuple):
            raise InputError(f"{name} must be a list in square brackets, not {values!r}.")
        return [check(f"each of {name}", value) for value in values]

    return checked


def _count(low: int, high: int) -> Check:
    def checked(name: str, value: Any) -> int:
        # Accept a whole number written as a float, such as 1e6.
        exact = isinstance(value, float) and value.is_integer()
        return whole(name, int(value) if exact else value, low, high)

    return checked


_SHARE, _SIZE = partial(number, low=0, high=1), partial(number, low=0)
_CHECKS: dict[str, Check] = {
    "steps": _count(1, 10**11),
    "checkpoints": _count(1, 10_000),
    "n_envs": _count(1, 16_384),
    "action_mode": partial(choice, known=ACTION_MODES),
    "guard": flag,
    "shaping": flag,
    "observe_envelope": flag,
    "nominal_envelope": flag,
    "observe_forecast": _count(0, 288),
    "observe_hub": flag,
    "observation": partial(choice, known=OBSERVATIONS),
    "compress_prices": flag,
    "reward_gain": _positive,
    "baselines": _each(_text),
    "warm_start": _text,
    "warm_start_days": _count(1, 10_000),
    "warm_start_updates": _count(1, 10**7),
    "net_arch": _each(_count(1, 4096)),
    "activation": partial(choice, known=ACTIVATIONS),
    "learning_rate": partial(_positive, high=1),
    "final_rate_share": _SHARE,
    "gamma": _SHARE,
    "batch_size": _count(2, 2**20),
    "n_steps": _count(1, 100_000),
    "n_epochs": _count(1, 1000),
    "gae_lambda": _SHARE,
    "clip_range": _positive,
    "ent_coef": _SIZE,
    "vf_coef": _SIZE,
    "max_grad_norm": _positive,
    "log_std_init": partial(number, low=-10, high=2),
    "buffer_size": _count(1, _MAX_STORED),
    "learning_starts": _count(0, 10**11),
    "gradient_steps": _count(1, 10_000),
    "tau": partial(_positive, high=1),
    "ent_coef_init": _positive,
    "target_entropy_per_action": number,
    "action_noise": _SIZE,
    "saturation_penalty": _SIZE,
    "policy_delay": _count(1, 100),
    "target_policy_noise": _SIZE,
    "target_noise_clip": _SIZE,
    "output": partial(choice, known=("firm", "storage")),
    "clip_penalty": _SIZE,
    "switch_half_life_hours": _positive,
    "copies": _count(2, 64),
    "recombine": flag,
    "kick_chance": _SHARE,
    "td_lambda": _SHARE,
    "pieces": _count(1, 4),
    "rounds_kept": _count(1, 20),
    "validation_draws": _count(1, 64),
    "weight_decay": _SHARE,
    "input_noise": _SHARE,
}


def read_settings(path: str | os.PathLike[str]) -> Settings:
    """The keys of a TOML file."""
    try:
        return read_toml(Path(path), "settings file")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def default_settings(algorithm: str, task: TaskLike = "paper", *, suite: bool = False) -> Settings:
    """The tuned settings of an algorithm, for the built-in task that `task` starts from.

    With `suite`, they are the settings for one agent on many sites, the first being `task`.
    """
    choice("algorithm", algorithm, TRAINABLE)
    found, folder = load_task(task), Path(__file__).with_name("defaults")
    common, own = (read_settings(folder / f"{name}.toml") for name in ("common", algorithm))
    sb3, files = common.pop("sb3"), [own] if algorithm == "adp" else [common, own]
    source = source_of(found.measured_site.name).name if found.measured_site else None
    changes: Settings = {}
    for file in files:
        of_tasks, of_suite, of_sources = (file.pop(key, {}) for key in ("task", "suite", "source"))
        changes |= of_tasks.get(found.base, {})
        if suite:
            changes |= of_suite | of_sources.get(source, {})
    if algorithm == "adp":
        # With late readings, adp dispatches for an estimated load, so it needs the guard.
        return own | changes | {"guard": bool(found.late_series)}
    return common | ({} if algorithm == "apg" else sb3) | own | changes


def added_settings(algorithm: str) -> Settings:
    """The algorithm's settings that an earlier release did not record, as its runs had them."""
    known = default_settings(algorithm)
    return {name: value for name, value in _ADDED_SETTINGS.items() if name in known}


def rules_of(settings: Settings) -> Rules:
    """The environment's rules in a run with these settings."""
    mode, shown = settings["action_mode"], settings["observe_envelope"]
    # In `quantile` mode the envelope defines the actions, so it must be the one used in scoring.
    nominal = settings.get("nominal_envelope", False) and mode != "quantile"
    extras = settings.get("observe_forecast", 0), settings.get("observe_hub", False)
    guard, shaping = settings["guard"], settings.get("shaping", False)
    observation = settings.get("observation", "full")
    return Rules(mode, guard, shaping, shown, nominal, *extras, observation=observation)


def changed(algorithm: str, settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Apply `changes` to `settings`, and validate the result."""
    for key in changes:
        choice(f"{algorithm} setting", key, settings)
    merged = {**settings, **changes}
    new = {key: _CHECKS[choice("setting", key, _CHECKS)](key, merged[key]) for key in merged}
    if algorithm in MODEL_BASED:
        return new
    if new["observation"] == "compact" and new["action_mode"] == "quantile":
        raise InputError(
            "The compact observation shows no envelope, in which 'quantile' actions are positions."
        )
    rollout = new["n_envs"] * new["n_steps"]
    if algorithm == "ppo" and not 2 <= rollout <= _MAX_STORED:
        raise InputError(f"n_envs × n_steps must be from 2 to {_MAX_STORED:,}, not {rollout:,}.")
    if algorithm != "ppo" and new["buffer_size"] < rollout:
        raise InputError(f"buffer_size must be at least n_envs × n_steps, which is {rollout:,}.")
    return new
