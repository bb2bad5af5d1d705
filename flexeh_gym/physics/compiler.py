"""Numba's decorator, with a cache that is keyed by content and checked on reading.

Numba's own cache goes by one file's time stamp, so it misses an edit to a callee, and it runs
whatever bytes it finds.
"""

import contextlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic
from numba.core.serialize import dumps
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import intrinsic, models, overload, register_model

from flexeh_gym.files.cache import read_entry, write_entry
from flexeh_gym.files.fingerprint import fingerprint

F = TypeVar("F", bound=Callable[..., Any])
# An argument that is None or True. Each value is compiled apart, without the other's code.
Case = bool | None

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Inner functions allocate nothing, so they need not count references.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
# Modules whose constants are compiled in.
_LAYOUTS = ("flexeh_gym.physics.records",)


def _is_compiled(member: object) -> bool:
    """Whether `member` is a compiled function, or a tuple of arrays that such functions take."""
    return isinstance(member, Dispatcher) or (
        isinstance(member, type) and tuple in member.__bases__
    )


@cache
def _compiled_code(module: str) -> str:
    """A hash of `module`, of the modules whose compiled functions it calls, and of the records."""
    found, waiting = {}, [module, *_LAYOUTS, __name__]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name] = Path(str(sys.modules[name].__file__)).read_bytes()
            members = vars(sys.modules[name]).values()
            waiting += [member.__module__ for member in members if _is_compiled(member)]
    return fingerprint(found)


class _ContentCache(NullCache):
    """A cache of compiled kernels, keyed by source. Any failure falls back on compiling."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def _key(self, signature: Any, codegen: Any) -> str:
        code = _compiled_code(self._module)
        versions = (sys.version, numba.__version__, np.__version__, str(numba.config.BOUNDSCHECK))
        return fingerprint(self._name, str(signature), str(codegen.magic_tuple()), code, versions)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if payload := read_entry("kernels", self._key(signature, context.codegen())):
                context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            write_entry("kernels", self._key(signature, result.codegen), dumps(result._reduce()))


def compiled(function: F) -> F:
    """Compile a function that only other compiled code calls."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def inlined(function: F) -> F:
    """Like `compiled`, but inlined by numba: for a thin layer over long functions."""
    return cast(F, numba.njit(inline="always", **_INNER)(function))


def compiled_once(function: F) -> F:
    """Like `compiled`, but not inlined: for a long function that its callers share."""
    return cast(F, numba.njit(**_INNER)(function))


def allocating(function: F) -> F:
    """Like `compiled`, for a function that allocates arrays."""
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=True, **_OPTIONS)(function))


def either(case: Case, without: Any, within: Any) -> Any:
    """`without` if `case` is None, else `within`. The two may differ in type."""
    return without if case is None else within


@overload(either, jit_options={"forceinline": True})
def _either(case, without, within):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if isinstance(case, numba.types.NoneType):
        return lambda case, without, within: without
    return lambda case, without, within: within


def put(items: Any, index: int, item: Any) -> Any:
    """A tuple with one item replaced."""
    return (*items[:index], item, *items[index + 1 :])


@overload(put, jit_options={"forceinline": True})
def _put(items, index, item):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda items, index, item: tuple_setitem(items, index, item)


class Reference(numba.types.Type):
    """The address of a named tuple, whose fields are read through it.

    Numba passes every field of every array as an argument of its own. For a general hub's tables
    that is some 150 words a call, which would take a third of a step.
    """

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return dict(zip(kind.target.fields, kind.target, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, address, 0, place))
    return impl_ret_borrowed(context, builder, kind.target[place], value)


def _address(typing: Any, fields: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return Reference(fields)(fields), build


# The result is valid within the calling function, and keeps no array alive: a tuple that the
# caller has made must be used again after the last use of its reference.
by_reference: Any = (lambda fields: fields) if numba.config.DISABLE_JIT else intrinsic(_address)


def entry_point(function: F, counts_references: bool = True) -> F:
    """Compile and cache a function that Python calls. It releases the GIL."""
    if numba.config.DISABLE_JIT:
        # The noise's generator overflows on purpose, as compiled code does in silence.
        return np.errstate(all="ignore")(function)
    dispatcher = numba.njit(nogil=True, _nrt=counts_references, **_OPTIONS)(function)
    dispatcher._cache = _ContentCache(function.__module__, function.__qualname__)
    return cast(F, dispatcher)


def borrowing_entry_point(function: F) -> F:
    """Like `entry_point`, without reference counts: for a function that allocates no array."""
    return entry_point(function, counts_references=False)


def bind(function: F, *arguments: Any) -> F:
    """Compile an entry point for the types of `arguments`, and skip its type checks on calls.

    Checking the type of a record array costs more than stepping one environment.
    """
    dispatcher: Any = function
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, dispatcher.compile(tuple(map(numba.typeof, arguments))))
