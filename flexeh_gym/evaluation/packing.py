"""Pickling work for worker processes, with the user's code as it is now."""

import importlib
import io
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from flexeh_gym.errors import InputError
from flexeh_gym.policies.core.user_code import is_user_module, late_imports, settings
from flexeh_gym.policies.external.wrappers.pickling import LayerPickler


class _Packer(LayerPickler):
    """A pickler that records the modules used, and refers to objects in `by_name` by name."""

    def __init__(self, file: io.BytesIO, by_name: dict[int, tuple[str, str]]) -> None:
        super().__init__(file)
        self._by_name = by_name
        self.late: dict[str, ModuleType] = {}
        self.used: set[str] = set()

    def persistent_id(self, obj: Any) -> tuple[str, str] | None:
        return self._by_name.get(id(obj))

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type | FunctionType):
            self.used.add(obj.__module__)
            if isinstance(obj, FunctionType) and is_user_module(sys.modules.get(obj.__module__)):
                self.late |= late_imports(obj.__code__)
        # A cached function would be pickled by name, and resolve to the worker's stale copy.
        elif hasattr(type(obj), "cache_clear") and is_user_module(sys.modules.get(obj.__module__)):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    from functools import lru_cache

    return lru_cache(**parameters)(function)


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, place: tuple[str, str]) -> Any:
        return getattr(importlib.import_module(place[0]), place[1])


@contextmanager
def _by_value() -> Iterator[list[ModuleType]]:
    """Pickle the user's modules by value, or a reused worker would run its stale imports."""
    already = cloudpickle.list_registry_pickle_by_value()
    own = [m for name, m in list(sys.modules.items()) if is_user_module(m) and m.__name__ == name]
    added = [module for module in own if module.__name__ not in (*already, "__main__")]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield added
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _dump(function: Callable[..., Any], by_name: dict[int, tuple[str, str]]) -> bytes:
    packer = _Packer(buffer := io.BytesIO(), by_name)
    packer.dump(function)
    libraries = (sys.modules.get(name) for name in packer.used)
    numbers = {m.__name__: settings(m) for m in libraries if m and not is_user_module(m)}
    packer.dump((dict(packer.late), {name: found for name, found in numbers.items() if found}))
    return buffer.getvalue()


def _unsendable(modules: list[ModuleType]) -> dict[int, tuple[str, str]]:
    """The unpicklable globals of `modules`, such as locks. A worker gets its own by import."""
    found = {}
    for module in modules:
        for name, value in list(vars(module).items()):
            if not (name.startswith("__") or isinstance(value, type | FunctionType | ModuleType)):
                try:
                    LayerPickler(io.BytesIO()).dump(value)
                except Exception:
                    found[id(value)] = module.__name__, name
    return found


def pack(function: Callable[..., Any]) -> bytes:
    """Pickle `function` together with the user's code and data that it needs."""
    try:
        with _by_value() as modules:
            try:
                return _dump(function, {})
            except Exception:
                return _dump(function, _unsendable(modules))
    except Exception as error:
        raise InputError(
            f"The work cannot be copied to other processes ({type(error).__name__}: {error}). Use "
            "one worker."
        ) from error


def unpack(packed: bytes) -> Callable[..., Any]:
    """Unpickle what `pack` made, and apply the sender's module constants in this process."""
    reader = _Unpacker(io.BytesIO(packed))
    function, (late, numbers) = reader.load(), reader.load()
    sys.modules.update(late)
    for name, module in late.items():
        parent, _, child = name.rpartition(".")
        if parent in sys.modules:
            setattr(sys.modules[parent], child, module)
    for name, found in numbers.items():
        if name in sys.modules:
            vars(sys.modules[name]).update(found)
    return function


@dataclass(frozen=True)
class ProcessContext:
    """A process's working folder, import path and environment variables, for reused workers."""

    process: int
    folder: str
    path: list[str]
    variables: dict[str, str]

    @classmethod
    def here(cls) -> "ProcessContext":
        """The folder, import path and variables of this process."""
        return cls(os.getpid(), str(Path.cwd()), list(sys.path), dict(os.environ))

    def enter(self) -> None:
        """Apply them in a worker, which keeps the thread limits that joblib has set."""
        if os.getpid() != self.process:
            os.chdir(self.folder)
            sys.path[:] = self.path
            limits = {name: value for name, value in os.environ.items() if "_THREADS" in name}
            os.environ.clear()
            os.environ.update(self.variables | limits)
