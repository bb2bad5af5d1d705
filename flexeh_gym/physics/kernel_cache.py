"""A cache of compiled kernels that is keyed by content and checked on reading.

Numba's own cache checks only one file's time stamp, so it misses an edit to a callee. It also runs
whatever bytes it finds, without checking them.
"""

import contextlib
import pickle
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from flexeh_gym.files.cache import read_entry, write_entry
from flexeh_gym.files.fingerprint import fingerprint


@cache
def _compiled_code(module: str) -> str:
    """A hash of `module`, and of the modules whose compiled functions it calls.

    Constants are hashed by value, so it does not matter which module computed them.
    """
    found, waiting = {}, [module, "flexeh_gym.physics.compiler"]
    while waiting:
        if (name := waiting.pop()) not in found:
            members = vars(sys.modules[name])
            constants = [
                (key, str(value))
                for key, value in members.items()
                if key.isupper() and isinstance(value, int | float | np.dtype)
            ]
            found[name] = Path(members["__file__"]).read_bytes(), constants
            waiting += [x.__module__ for x in members.values() if hasattr(x, "_numba_type_")]
    return fingerprint(found)


class KernelCache(NullCache):
    """The compiled forms of one function. Any failure falls back on compiling."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def _key(self, signature: Any, codegen: Any) -> str:
        code = _compiled_code(self._module)
        versions = (sys.version, numba.__version__, np.__version__, str(numba.config.BOUNDSCHECK))
        return fingerprint(self._name, str(signature), str(codegen.magic_tuple()), code, versions)

    def read(self, signature: Any, context: Any) -> bytes | None:
        """The stored bytes for these argument types, if they exist and are intact."""
        return read_entry("kernels", self._key(signature, context.codegen()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if payload := self.read(signature, context):
                context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            write_entry("kernels", self._key(signature, result.codegen), dumps(result._reduce()))
