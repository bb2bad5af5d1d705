"""Finding the policy that a name, a folder or an import path stands for.

Names come from the entry-point group `flexeh.policies`. One that ends in `-N` is a family, whose
factory takes the number. Folders go to the loader `run` of the group `flexeh.loaders`.
"""

import importlib
import inspect
import os
import re
import sys
from functools import cache, reduce
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from flexeh_gym.errors import FlexEHError, InputError, unknown
from flexeh_gym.policies.core.adapters import FunctionPolicy, PredictPolicy
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.external.sb3 import Sb3Policy, is_model
from flexeh_gym.policies.external.sb3_files import saved_model

__all__ = ["load_policy", "policy_names"]

_MEMBER = re.compile(r"(.+?)-(-?\d*\.?\d+)")
_IMPORT_PATH = re.compile(r"([^\W\d][\w.]*):([^\W\d][\w.]*)")
_INSTALLED = "shipped:"


@cache
def _registered(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}


def policy_names() -> list[str]:
    """The names of all installed policies. In a family, `N` stands for a number."""
    return sorted(_registered("flexeh.policies"))


def adapt(thing: Any) -> Policy:
    """Wrap a function or a model as a `Policy`. A `Policy` is returned as it is."""
    if isinstance(thing, Policy):
        return thing
    if hasattr(thing, "predict"):
        return Sb3Policy(thing) if is_model(thing) else PredictPolicy(thing)
    if callable(thing) or hasattr(thing, "act"):
        return FunctionPolicy(thing)
    raise InputError(
        "A policy is a name, a Policy, an `obs -> action` function or a model with `predict`, "
        f"not {thing!r}."
    )


def _instance(thing: Any, label: str) -> Any:
    """Call a class or a factory without arguments; leave anything else as it is."""
    if not (inspect.isclass(thing) or (inspect.isfunction(thing) and _takes_nothing(thing))):
        return thing
    try:
        return thing()
    except FlexEHError:
        raise
    except Exception as error:
        raise InputError(f"Cannot create {label}: {type(error).__name__}: {error}") from error


def _takes_nothing(function: Any) -> bool:
    return not inspect.signature(function).parameters


def _imported(module_name: str, attribute: str) -> Any:
    # A console script, unlike `python`, does not look in the working folder.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
        return reduce(getattr, attribute.split("."), module)
    except Exception as error:
        raise InputError(
            f"Cannot load the policy {module_name}:{attribute}: {type(error).__name__}: {error}"
        ) from error


def _holds_runs(folder: Path) -> bool:
    return (folder / "run.json").is_file() or any(folder.glob("seed-[0-9]*/run.json"))


def installed_name(text: str) -> str | None:
    """The installed policy that `text` names, or None. Raises if a run's folder has that name."""
    name = text.removeprefix(_INSTALLED)
    known, member = _registered("flexeh.policies"), _MEMBER.fullmatch(name)
    if not ((name in known and not name.endswith("-N")) or (member and f"{member[1]}-N" in known)):
        return None
    if name == text and _holds_runs(Path(name)):
        raise InputError(
            f"{name!r} is both a shipped policy and a training run in this folder. Write "
            f"./{name} for the run, or {_INSTALLED}{name} for the shipped one."
        )
    return name


def load_installed(name: str) -> Policy:
    """The installed policy of this name, whatever the working folder holds."""
    known, member = _registered("flexeh.policies"), _MEMBER.fullmatch(name)
    if member and name not in known:
        value = float(member[2]) if "." in member[2] else int(member[2])
        policy = adapt(known[f"{member[1]}-N"].load()(value))
    else:
        policy = adapt(_instance(known[name].load(), name))
    policy.name = name
    return policy


def _named(name: str) -> Policy:
    if installed := installed_name(name):
        return load_installed(installed)
    if Path(name).is_dir():
        return _folder(Path(name))
    if (path := _IMPORT_PATH.fullmatch(name)) and not name.startswith(_INSTALLED):
        policy = adapt(_instance(_imported(path[1], path[2]), name))
        policy.name = policy.name or path[2]
        return policy
    if saved_model(name):
        raise InputError(
            f"{name} is a saved Stable-Baselines3 model, and loading it runs code. Load it "
            "yourself, and pass the model. On the command line, add --unpickle."
        )
    raise InputError(
        f"{unknown('policy', name, policy_names())} N stands for a number. A training run's "
        "folder and package.module:Name are policies too."
    )


def _folder(path: Path) -> Policy:
    return adapt(_registered("flexeh.loaders")["run"].load()(path))


def load_policy(policy: Any) -> Policy:
    """A policy from a name, a run's folder, `package.module:Name`, a function or a model."""
    if isinstance(policy, os.PathLike):
        return _named(os.fspath(policy)) if saved_model(policy) else _folder(Path(policy))
    if isinstance(policy, str):
        return _named(policy)
    return adapt(_instance(policy, policy.__name__) if inspect.isclass(policy) else policy)
