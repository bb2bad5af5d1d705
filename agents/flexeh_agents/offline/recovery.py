"""Recreating a data set's environment, for Minari's `recover_environment`."""

from dataclasses import replace
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from flexeh_gym import BUILTIN_TASKS, EnergyHubEnv, InputError, Task, load_task
from flexeh_gym.tasks.load import TaskLike


def same_env(task: TaskLike | None, fingerprint: str | None, **options: Any) -> EnergyHubEnv:
    """Recreate the environment of a user's task, after checking its fingerprint.

    Stored data sets name this function, so it must not move.
    """
    if task is None:
        raise InputError(
            "This data set's task was made in Python: pass it as recover_environment(task=task)."
        )
    found = load_task(task, options.pop("days"))
    if fingerprint not in (None, replace(found, days=1).fingerprint):
        raise InputError(
            f"The task {found.name} has another hub or other days than this data set was recorded "
            "on. To play it all the same, pass fingerprint=None to recover_environment."
        )
    return EnergyHubEnv(found, **options)


def env_spec(task: Task, source: str | None, options: dict[str, Any]) -> EnvSpec:
    """The `EnvSpec` that a data set stores. `source` is the task's name or path, if any."""
    arguments = {"task": source, "days": task.days, **options}
    # d3rlpy needs a limit. One that is never reached leaves the last step terminal, not truncated.
    limit = task.periods * task.days + 1
    if source in BUILTIN_TASKS:
        return replace(gym.spec("EnergyHub-v0"), kwargs=arguments, max_episode_steps=limit)
    arguments["fingerprint"] = replace(task, days=1).fingerprint
    return EnvSpec(
        "EnergyHub-v0", f"{__name__}:same_env", kwargs=arguments, max_episode_steps=limit
    )
