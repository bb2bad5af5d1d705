"""Reaching environments that `SubprocVecEnv` or `AsyncVectorEnv` keeps in other processes."""

import gc
import io
import pickle
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

from flexeh_gym.errors import InputError
from flexeh_gym.policies.external.wrappers.layers import inside, is_remote, link, rewrapped
from flexeh_gym.policies.external.wrappers.pickling import LayerPickler

_SLOT = "_flexeh_courier"


class ClosedError(InputError):
    """The worker processes of a vector environment have ended."""


class _Courier:
    """An attribute of a remote environment that applies any function to it.

    The libraries can only call a remote attribute by name. An answer that plain pickle cannot send,
    such as a wrapper with a lambda, would also kill the worker process.
    """

    owner: Any = None

    def __call__(self, function: Callable[[Any], Any]) -> tuple[Any, str]:
        try:
            if self.owner is None:
                envs = (one for one in gc.get_objects() if issubclass(type(one), gym.Env))
                self.owner = next(env for env in envs if vars(env).get(_SLOT) is self)
            return function(self.owner), ""
        except Exception as error:
            return None, f"{type(error).__name__}: {error}"


class Line:
    """A connection to the environments of one `SubprocVecEnv` or `AsyncVectorEnv`."""

    def __init__(self, layer: Any) -> None:
        self._layer, self._name = layer, type(layer).__name__
        self._call("__setattr__", _SLOT, _Courier())

    def _call(self, *arguments: Any) -> Any:
        layer = self._layer
        if layer.closed:
            raise ClosedError(f"The {self._name} is closed.")
        try:
            return (layer.env_method if hasattr(layer, "env_method") else layer.call)(*arguments)
        except (OSError, EOFError) as error:
            raise ClosedError(f"The processes of the {self._name} have ended.") from error

    def apply(self, function: Callable[[Any], Any]) -> list[Any]:
        """Call `function` on each environment in its own process, and return the results."""
        answers = self._call(_SLOT, function)
        for _, failure in answers:
            if failure:
                raise InputError(
                    f"An environment of the {self._name} cannot be read ({failure}). Make the same "
                    "environment in this process, and use that."
                )
        return [answer for answer, _ in answers]


def _of_script(name: str) -> Any:
    return getattr(sys.modules["__main__"], name)


class _HomewardPickler(LayerPickler):
    def reducer_override(self, obj: Any) -> Any:
        # Pickled by value, a class of the main script would overwrite the one still in use.
        name = obj.__qualname__ if isinstance(obj, type) else ""
        if name.isidentifier() and obj.__module__ in ("__main__", "__mp_main__"):
            return _of_script, (name,)
        if isinstance(obj, _Courier):
            return _Courier, ()
        return super().reducer_override(obj)


def _packed(env: Any) -> bytes:
    buffer = io.BytesIO()
    _HomewardPickler(buffer).dump(env)
    return buffer.getvalue()


def replace_remote(env: Any, bottom: Callable[[Any], Any]) -> Any:
    """Copy the wrappers of `env` around `bottom(layer)`, where `layer` is its multiprocess one."""
    if is_remote(env):
        return bottom(env)
    if link(env) and (below := inside(env)):
        replaced = replace_remote(below[0], bottom)
        return env if replaced is below[0] else rewrapped(env, replaced)
    return env


def local_vector_env(layer: Any, makers: list[Callable[[], Any]]) -> Any:
    """The in-process equivalent of the multiprocess vector environment `layer`."""
    if isinstance(layer, gym.vector.AsyncVectorEnv):
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=layer.metadata["autoreset_mode"])
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(makers)


def in_this_process(env: Any) -> Any:
    """`env`, or a copy in this process if it runs in others."""

    def fetched(layer: Any) -> Any:
        return local_vector_env(
            layer, [partial(pickle.loads, e) for e in Line(layer).apply(_packed)]
        )

    return replace_remote(env, fetched)
