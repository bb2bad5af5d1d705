"""Compiling the kernels with numba, once there is enough work to justify it.

A kernel is plain Python, and gives the same bits whether it is interpreted or compiled. Work begins
in the interpreter unless the cache holds the compiled form, so short work never waits.
"""

import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import overload

from flexeh_gym.files.waiting import preparing
from flexeh_gym.physics.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
# A compile-time flag, None or True. Each value is compiled separately, without the other's code.
Case = bool | None

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Budget:
    """The CPU seconds that this process may still spend in the interpreter.

    The budget is a fraction of the time to compile, because compiled code also serves later runs.
    """

    seconds = 1.5


class _Unoptimised(JITCodeLibrary):
    """An inner function's code, which is only ever linked into an entry point.

    Numba would optimise it and emit machine code, and do so again in each caller up the chain.
    """

    # Without machine code, there is no global in which numba could note the function's environment.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Inner(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba would compile the function again for each constant that it is called with.
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


def _inner(function: F, inline: bool) -> F:
    """Leave `function` as it is for Python, and let compiled code call it."""
    # Inner functions allocate nothing, so they need not count references.
    options = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False, "forceinline": inline}
    dispatcher = _Inner(function, {}, options, _InnerCompiler)
    vars(function).update(_numba_type_=dispatcher._numba_type_, dispatcher=dispatcher)
    return function


def compiled(function: F) -> F:
    """Mark a function that only kernels call. It is inlined, and must allocate no array."""
    return _inner(function, inline=True)


def compiled_once(function: F) -> F:
    """Like `compiled`, but not inlined: for a long function that its callers share."""
    return _inner(function, inline=False)


def case(wanted: bool) -> Case:
    """The `Case` that compiles a feature's code only if it is `wanted`."""
    return True if wanted else None


def either(flag: Case, without: Any, within: Any) -> Any:
    """`without` if `flag` is None, else `within`. The two may differ in type."""
    return without if flag is None else within


@overload(either, jit_options={"forceinline": True})
def _either(flag, without, within):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if isinstance(flag, numba.types.NoneType):
        return lambda flag, without, within: without
    return lambda flag, without, within: within


def put(items: Any, index: int, item: Any) -> Any:
    """A tuple with one item replaced."""
    return (*items[:index], item, *items[index + 1 :])


@overload(put, jit_options={"forceinline": True})
def _put(items, index, item):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda items, index, item: tuple_setitem(items, index, item)


class EntryPoint(CPUDispatcher):
    """A kernel that Python calls. It is cached, and releases the GIL once it is compiled.

    `seconds` estimates from the arguments how long a call takes in the interpreter.
    """

    def __init__(self, function: Any, seconds: Callable[..., float], allocates: bool) -> None:
        super().__init__(function, {}, _OPTIONS | {"nogil": True, "_nrt": allocates})
        self._cache = KernelCache(function.__module__, function.__qualname__)
        self._seconds = seconds
        self._stored: dict[tuple, bool] = {}

    def types_of(self, arguments: tuple) -> tuple:
        """The signature for these arguments."""
        return tuple(map(self.typeof_pyval, arguments))

    def compiled_for(self, signature: tuple, arguments: tuple) -> Callable[..., Any] | None:
        """The compiled kernel, or None while a call with `arguments` is better interpreted."""
        if numba.config.DISABLE_JIT:
            return None
        if signature in self.overloads:
            return self.overloads[signature].entry_point
        if signature not in self._stored:
            self._stored[signature] = bool(self._cache.read(signature, self.targetctx))
        if not self._stored[signature] and self._seconds(*arguments) < Budget.seconds:
            return None
        with preparing("Compiling the simulator for this machine"):
            return self.compile(signature)

    def interpret(self, *arguments: Any) -> Any:
        """Run the kernel in Python."""
        started = time.thread_time()
        # The noise generator overflows on purpose, which NumPy would warn about.
        with np.errstate(all="ignore"):
            result = self.py_func(*arguments)
        Budget.seconds -= time.thread_time() - started
        return result

    def _compile_for_args(self, *arguments: Any) -> Callable[..., Any]:
        # Numba calls this when it has no code for the arguments' types, and then calls the result.
        started = time.thread_time()
        kernel = self.compiled_for(self.types_of(arguments), arguments)
        if kernel is None:
            Budget.seconds -= time.thread_time() - started
        return kernel or self.interpret


def entry_point(seconds: Callable[..., float], allocates: bool = True) -> Callable[[F], F]:
    """Make a function an `EntryPoint`. With `allocates=False` it skips reference counting."""
    return cast(Any, partial(EntryPoint, seconds=seconds, allocates=allocates))


def at_once(*arguments: Any) -> float:
    """The `seconds` of an entry point that should always be compiled."""
    return np.inf


class Bound:
    """An entry point bound to the types of the arguments `like`. Its `run` skips type checks.

    Checking the type of a record array costs more than stepping one environment.
    """

    def __init__(self, entry: Any, *like: Any) -> None:
        self._entry, self._signature = entry, entry.types_of(like)
        self.run: Callable[..., Any] = self._run_or_compile
        self.is_compiled = False

    def _run_or_compile(self, *arguments: Any) -> Any:
        kernel = self._entry.compiled_for(self._signature, arguments)
        if kernel is None:
            return self._entry.interpret(*arguments)
        self.run, self.is_compiled = kernel, True
        return kernel(*arguments)
