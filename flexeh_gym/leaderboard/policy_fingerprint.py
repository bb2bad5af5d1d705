"""A policy's fingerprint, by which a resumed run notices that the policy has changed.

It hashes all that pickle would write, with the author's code as it is loaded now. What pickle
cannot write has no fingerprint, and so never counts as unchanged.
"""

import copyreg
import dis
import hashlib
import inspect
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.files.fingerprint import fingerprint, source_fingerprint
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.user_code import is_user_module, late_imports, nested, settings
from flexeh_gym.policies.external.wrappers.layers import (
    inside,
    is_hub,
    is_layer,
    is_passive,
    is_sb3,
)
from flexeh_gym.policies.external.wrappers.pickling import TRAINING_ONLY
from flexeh_gym.tasks.task import Task

_SCALARS = (type(None), bool, int, float)
_PLAIN = (*_SCALARS, complex, str, bytes, type(...), type(NotImplemented))
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
# Attributes that an evaluation, a training run or the interpreter sets. They are not hashed, since
# a change in them does not mean that the author changed the policy.
_POLICY_INPUTS = ("site", "day", "days")
_IGNORED_IN_MODELS = (*TRAINING_ONLY, "env", "_vec_normalize_env", "start_time", "tensorboard_log")
_IGNORED_IN_NETWORKS = ("training", "optimizer")
_IGNORED_IN_WRAPPERS = (
    *("class_attributes", "spec", "_cached_spec", "_np_random", "_np_random_seed", "_seeded_by"),
    *("_obs", "_out", "_created", "t_start", "results_writer"),
)
_IGNORED_IN_CLASSES = (
    "__dict__",
    "__weakref__",
    "__doc__",
    "__slotnames__",
    "__firstlineno__",
    "_abc_impl",
)
_ANNOTATIONS = (
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__"),
    # From Python 3.14, a function makes the annotations on first use. It holds line numbers.
    *("__annotate__", "__annotate_func__", "__annotations_cache__"),
)
_WEIGHTS = (".npy", ".npz", ".pt", ".pth", ".pkl", ".joblib", ".onnx", ".safetensors", ".zip")


class UnhashableError(Exception):
    """A policy holds something whose state cannot be read. The message names it."""


def _instructions(code: CodeType) -> tuple[Any, Iterable[Any]]:
    """The operations of `code` and their constants, without any line number."""
    if "__firstlineno__" not in code.co_names:
        return code.co_code, code.co_consts
    # From Python 3.13, a class's body loads the number of its first line and stores it.
    pairs = pairwise(dis.get_instructions(code))
    kept = [step for step, following in pairs if following.argval != "__firstlineno__"]
    return " ".join(step.opname for step in kept).encode(), [step.argval for step in kept]


def _code(code: CodeType, docstring: str | None = None) -> Iterator[Any]:
    operations, constants = _instructions(code)
    yield operations, code.co_names, code.co_varnames
    for constant in constants:
        if isinstance(constant, str) and not constant.endswith(_WEIGHTS):
            # A string that names a file has that file hashed, and this one may name a log that
            # the code writes. Bytes are never treated as a file's name.
            yield None if constant is docstring else constant.encode(errors="backslashreplace")
        else:
            yield constant


def _files(path: Path) -> Iterator[Any]:
    """The content of a file, or of those in a folder. A folder of code is left out."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    if path.is_dir() and any(file.suffix in (".py", ".ipynb") for file in files):
        return
    for file in (file for file in files if file.is_file()):
        with file.open("rb") as stream:
            yield file.name, hashlib.file_digest(stream, "sha256").digest()


def _is_file(text: str) -> bool:
    return len(text) < 1000 and bool(os.path.splitext(text)[1]) and os.path.isfile(text)  # noqa: PTH113, PTH122


def _package_code(thing: Any) -> str:
    """A hash of the whole installed package that defines a class or function, if one does."""
    name = (thing.__module__ or "").partition(".")[0]
    file = getattr(sys.modules.get(thing.__module__), "__file__", None)
    if not file or name == "flexeh_gym" or is_user_module(sys.modules[thing.__module__]):
        return ""
    folders = getattr(sys.modules.get(name), "__path__", None)
    return (
        source_fingerprint(*map(Path, folders)) if folders else fingerprint(Path(file).read_bytes())
    )


def _without(attributes: Any, left_out: Iterable[str]) -> list[tuple[str, Any]]:
    names = sorted(set(attributes) - set(left_out))
    return [(name, attributes[name]) for name in names]


def _function(function: FunctionType) -> Iterator[Any]:
    code, module = function.__code__, sys.modules.get(function.__module__)
    yield function.__module__, function.__qualname__
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None
    if module is not None and not is_user_module(module) and function.__globals__ is vars(module):
        yield settings(module)
        return
    yield [*_code(code, function.__doc__)], function.__defaults__, function.__kwdefaults__
    yield vars(function), late_imports(code)
    names = {name for part in nested(code) for name in part.co_names}
    yield [(name, function.__globals__[name]) for name in sorted(names & set(function.__globals__))]


def _class(kind: type) -> Iterator[Any]:
    module = sys.modules.get(kind.__module__)
    yield kind.__module__, kind.__qualname__
    if module is None or is_user_module(module):
        yield kind.__bases__, _without(vars(kind), (*_IGNORED_IN_CLASSES, *_ANNOTATIONS))
    elif issubclass(kind, Policy):
        # A sweep may set a shipped policy's default on its class.
        yield kind.__bases__, [(n, v) for n, v in vars(kind).items() if type(v) in _SCALARS]
        yield settings(module), _package_code(kind)


def _pickled(value: Any) -> Iterator[Any]:
    """What pickle would write."""
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        yield reduced, getattr(value, "__wrapped__", None)
    else:
        # The fourth and the fifth part are iterators.
        yield from (list(part) if isinstance(part, Iterator) else part for part in reduced)


def _left_out(value: Any) -> tuple[str, ...] | None:
    """The attributes that the hash ignores for this kind of object, or None if it has no rule."""
    if isinstance(value, Adapter):
        return (*_POLICY_INPUTS, "stack", "_normalisers")
    if isinstance(value, Policy):
        return _POLICY_INPUTS
    if is_layer(value) or isinstance(value, gym.Space):
        return _IGNORED_IN_WRAPPERS
    if is_sb3(value, "BaseAlgorithm"):
        return _IGNORED_IN_MODELS
    if is_sb3(value, "Distribution"):
        return ("distribution", "gaussian_actions")
    torch = sys.modules.get("torch")
    return _IGNORED_IN_NETWORKS if torch and isinstance(value, torch.nn.Module) else None


def _array(array: np.ndarray) -> list[Any]:
    # A record's padding holds whatever was in memory.
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    content = array.tolist() if array.dtype.hasobject else array.tobytes()
    return [array.dtype.str, array.shape, content]


def _parts(value: Any) -> Iterable[Any]:
    """The values that `value` is made of."""
    kind, torch = type(value), sys.modules.get("torch")
    if kind in (list, tuple):
        return value
    if kind in (dict, MappingProxyType):
        return value.items()
    if kind is np.ndarray:
        return _array(value)
    if torch and isinstance(value, torch.Tensor):
        plain = value.detach().cpu().to_dense()
        return [np.asarray(plain.float() if plain.dtype == torch.bfloat16 else plain)]
    if isinstance(value, os.PathLike):
        return [os.fspath(value).encode(errors="replace"), *_files(Path(value))]
    if kind is FunctionType:
        return _function(value)
    if kind is CodeType:
        return _code(value)
    if kind is MethodType:
        return value.__func__, value.__self__
    if isinstance(value, type):
        return _class(value)
    if isinstance(value, ModuleType):
        # A package lists whichever of its modules happen to have been imported.
        names = [name for name in vars(value) if name.startswith("__")]
        return _without(vars(value), names) if is_user_module(value) else [value.__name__]
    if kind is property:
        return value.fget, value.fset
    if kind in (staticmethod, classmethod):
        return [value.__func__]
    if kind in _LOCKS or inspect.ismemberdescriptor(value) or inspect.isgetsetdescriptor(value):
        return []
    if isinstance(value, Task):
        return [value.fingerprint]
    if isinstance(value, Batch):
        return (*value.tasks, value.rules)
    if is_layer(value) and is_passive(value):
        return [value._batch] if is_hub(value) else inside(value)
    if (left_out := _left_out(value)) is not None:
        slots = [n for base in kind.__mro__ for n in vars(base).get("__slots__", ())]
        held = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
        return kind, _without(vars(value) | held, left_out)
    return [kind, *_pickled(value)]


class _Hasher:
    """Hashes a graph of objects. Equal content gives equal hashes, in any process."""

    def __init__(self) -> None:
        # Each object is kept alive here, so that no other object can reuse its id.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def __call__(self, value: Any) -> bytes:
        kind = type(value)
        if kind in _PLAIN:
            text = value if kind is bytes else repr(value).encode(errors="backslashreplace")
            named = self(list(_files(Path(value)))) if kind is str and _is_file(value) else b""
            return hashlib.sha256(kind.__name__.encode() + text + named).digest()
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        self._seen[id(value)] = value, b"itself"
        try:
            # A set's order differs between processes.
            unordered = kind in (set, frozenset)
            parts = sorted(map(self, value)) if unordered else list(map(self, _parts(value)))
        except UnhashableError:
            raise
        except Exception as error:
            raise UnhashableError(f"a {kind.__name__}") from error
        digest = hashlib.sha256(kind.__name__.encode() + b"".join(parts)).digest()
        self._seen[id(value)] = value, digest
        return digest


def policy_fingerprint(policy: Policy, *surroundings: Any) -> str:
    """A hash of a policy's state and its author's code, and of the wrappers that it plays in.

    The code of an installed policy is its whole package. The hash cannot see a file whose name
    the policy puts together later, nor a change in another library.
    """
    inner = policy.inner if isinstance(policy, Adapter) else policy
    owner = inner if isinstance(inner, FunctionType) else type(inner)
    return fingerprint(_Hasher()([policy, *surroundings]), _package_code(owner))
