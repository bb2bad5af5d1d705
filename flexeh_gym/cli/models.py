"""Saved Stable-Baselines3 models on the command line."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.external.sb3 import Sb3Policy
from flexeh_gym.policies.external.sb3_files import load_model, normalised_env, saved_model
from flexeh_gym.policies.registry import installed_name, load_policy
from flexeh_gym.policies.resolution import resolve
from flexeh_gym.tasks.task import Task


def _for_task(
    model: Any, normaliser: Path | None, mode: str | None, guard: bool | None, task: Task
) -> Policy:
    policy = Sb3Policy(model)
    _, rules = resolve(policy, task, mode, guard)
    policy.action_mode = policy.declared["action_mode"] = rules.action_mode
    if normaliser is None:
        return policy
    policy.check_bare(task, rules)
    normalised = copy.copy(model)
    normalised.env = normalised_env(normaliser, task, rules)
    found = load_policy(normalised)
    # `seen_days` would be those of the scoring task, which need not be the training task.
    vars(found).pop("seen_days", None)
    found.remarks = (f"Warning: {policy.assumed(task, rules, normaliser.name)}",)
    return found


def saved_models(
    names: Sequence[str],
    normalisers: Sequence[Path],
    unpickle: bool,
    action_mode: str | None,
    guard: bool | None,
) -> dict[str, Callable[[Task], Policy]]:
    """For each name that is a saved SB3 model, a function from a task to its policy."""
    files = {n: saved_model(n) for n in names if not (installed_name(n) or Path(n).is_dir())}
    paths = {name: path for name, path in files.items() if path}
    if normalisers and len(normalisers) != len(paths):
        raise InputError(
            f"There are {len(normalisers)} normaliser(s) for {len(paths)} saved model(s). Give one "
            "--normaliser for each, in the same order."
        )
    if paths and not unpickle:
        raise InputError(
            f"{', '.join(paths)}: a saved model or normaliser is a pickle, and loading it runs "
            "whatever code it holds. If you trust the files, add --unpickle."
        )
    pairs = zip_longest(paths.items(), normalisers)
    return {
        name: partial(_for_task, load_model(path), normaliser, action_mode, guard)
        for (name, path), normaliser in pairs
    }
