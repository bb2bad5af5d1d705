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
from flexeh_gym.policies.adapters import adapt
from flexeh_gym.policies.base import Policy

__all__ = ["load_policy", "policy_names"]

_MEMBER = re.compile(r"(.+?)-(-?\d*\.?\d+)")
_IMPORT_PATH = re.compile(r"([^\W\d][\w.]*):([^\W\d][\w.]*)")


@cache
def _registered(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}


def policy_names() -> list[str]:
    """The names of all installed policies. In a family, `N` stands for a number."""
    return sorted(_registered("flexeh.policies"))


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


def _named(name: str) -> Policy:
    known, member = _registered("flexeh.policies"), _MEMBER.fullmatch(name)
    if name in known and not name.endswith("-N"):
        policy = adapt(_instance(known[name].load(), name))
    elif member and f"{member[1]}-N" in known:
        value = float(member[2]) if "." in member[2] else int(member[2])
        policy = adapt(known[f"{member[1]}-N"].load()(value))
    elif Path(name).is_dir():
        return _folder(Path(name))
    elif path := _IMPORT_PATH.fullmatch(name):
        policy = adapt(_instance(_imported(path[1], path[2]), name))
        policy.name = policy.name or path[2]
        return policy
    else:
        raise InputError(
            f"{unknown('policy', name, sorted(known))} N stands for a number. A training run's "
            "folder and package.module:Name are policies too."
        )
    policy.name = name
    return policy


def _folder(path: Path) -> Policy:
    return adapt(_registered("flexeh.loaders")["run"].load()(path))


def load_policy(policy: Any) -> Policy:
    """A policy from a name, a run's folder, `package.module:Name`, a function or a model."""
    if isinstance(policy, os.PathLike):
        return _folder(Path(policy))
    if isinstance(policy, str):
        return _named(policy)
    return adapt(_instance(policy, policy.__name__) if inspect.isclass(policy) else policy)
