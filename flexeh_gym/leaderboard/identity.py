"""A policy's fingerprint, by which a resumed run notices that the policy has changed."""

import ast
import functools
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.policies.base import Policy

_DEPTH = 12
# Set by the evaluation, not by the policy's author.
_TOLD = ("site", "day", "days")
_LIBRARIES = (
    Path(__file__).parents[1],
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
)


def _code(code: CodeType) -> list[Any]:
    # A set's order differs between processes.
    plain = (sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in code.co_consts)
    constants = [_code(c) if isinstance(c, CodeType) else repr(c) for c in plain]
    return [code.co_code, code.co_names, constants]


def _source(module: ModuleType) -> str | None:
    """A module's code without comments, docstrings and layout."""
    try:
        tree = ast.parse(inspect.getsource(module))
    except (OSError, TypeError, SyntaxError):
        return None
    for node in ast.walk(tree):
        kinds = ast.Module, ast.ClassDef, ast.FunctionDef
        if isinstance(node, kinds) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return ast.unparse(tree)


def _is_library(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    if not isinstance(file, str):
        return module.__name__ != "__main__"
    return any(Path(file).is_relative_to(folder) for folder in _LIBRARIES)


def _weights(owner: object) -> dict[str, Any]:
    """The arrays and models that a module or class holds, such as those loaded at import."""
    found = {}
    for name, value in vars(owner).items():
        model = hasattr(type(value), "state_dict") or hasattr(type(value), "predict")
        if model or isinstance(value, np.ndarray):
            found[name] = getattr(value, "policy", value)
    return found


class _Walk:
    """Gathers a policy's settings, weights and code, and nothing that depends on the machine."""

    def __init__(self, policy: Policy) -> None:
        self._seen: dict[int, Any] = {}
        self._package = type(policy).__module__.partition(".")[0]
        self.sources: dict[str, Any] = {}

    def _module(self, module: ModuleType | None) -> None:
        """Note a module of the author's, and those of the author's that it imports from."""
        if module is None or module.__name__ in self.sources or module.__name__ == "__main__":
            return
        package = module.__name__.partition(".")[0]
        if package == "flexeh_gym" or (_is_library(module) and package != self._package):
            return
        self.sources[module.__name__] = parts = [_source(module)]
        parts.append(self.digest(_weights(module)))
        for name, value in list(vars(module).items()):
            if inspect.isclass(value) or inspect.isfunction(value):
                self._module(sys.modules.get(value.__module__))
            # A package lists whichever of its modules happen to have been imported.
            elif inspect.ismodule(value) and value.__name__ != f"{module.__name__}.{name}":
                self._module(value)

    def _function(self, function: Any) -> Iterator[Any]:
        self._module(sys.modules.get(function.__module__))
        yield function.__qualname__, function.__defaults__, function.__kwdefaults__
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:
                yield None
        # A script or notebook changes for many reasons, so only what the policy uses counts.
        if function.__module__ == "__main__" or function.__name__ == "<lambda>":
            yield fingerprint(_code(function.__code__))
            yield [function.__globals__.get(name) for name in function.__code__.co_names]

    def _class(self, kind: type) -> Iterator[Any]:
        yield kind.__qualname__
        for parent in kind.__mro__:
            self._module(sys.modules.get(parent.__module__))
            if parent.__module__ == "__main__":
                yield {n: v for n, v in vars(parent).items() if not n.startswith("__slot")}
            elif parent.__module__ in self.sources:
                yield _weights(parent)

    def _parts(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [
                (key, value[key]) for key in sorted(value, key=str) if isinstance(key, str | int)
            ]
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, set | frozenset):
            return sorted(repr(item) for item in value if isinstance(item, str | int | float))
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if inspect.ismethod(value):
            return value.__func__, value.__self__
        if inspect.isfunction(value):
            return list(self._function(value))
        if inspect.isclass(value):
            return list(self._class(value))
        if inspect.ismodule(value):
            self._module(value)
            return [value.__name__]
        if callable(getattr(type(value), "state_dict", None)):
            return [type(value), value.state_dict()]
        if callable(getattr(type(value), "detach", None)) and hasattr(value, "cpu"):
            return [np.asarray(value.detach().cpu().tolist())]
        slots = getattr(type(value), "__slots__", ())
        state = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
        state |= getattr(value, "__dict__", {})
        told = _TOLD if isinstance(value, Policy) else ()
        return [type(value), {name: state[name] for name in state if name not in told}]

    def digest(self, value: Any, depth: int = 0) -> Any:
        """`value` as nested lists that `fingerprint` takes."""
        if isinstance(value, os.PathLike):
            return None
        if isinstance(value, str):
            return value.encode(errors="replace")
        if value is None or isinstance(value, bytes | int | float):
            return value
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return fingerprint(np.asarray(value))
        if depth > _DEPTH:
            return None
        if not isinstance(value, tuple):
            if id(value) in self._seen:
                return None
            # Held, so that no other object takes its id.
            self._seen[id(value)] = value
        return [self.digest(part, depth + 1) for part in self._parts(value)]


def policy_fingerprint(policy: Policy) -> str:
    """A hash of a policy's attributes, and of its author's modules that it uses.

    It cannot see a file that the policy reads later, nor a change in an installed library.
    """
    walk = _Walk(policy)
    return fingerprint(walk.digest(policy), walk.sources)
