"""Functions and models, dressed as policies."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.information import DayAhead

DECLARED = ("action_mode", "guard", "observe_envelope")


class Adapter(Policy):
    """Anything that is not a `Policy`. It may declare its settings as attributes."""

    def __init__(self, inner: Any) -> None:
        self.inner = inner
        self.name = str(getattr(inner, "name", "") or getattr(inner, "__name__", ""))
        self.name = self.name or type(inner).__name__
        self.declared = {n: getattr(inner, n) for n in DECLARED if hasattr(inner, n)}
        self.__dict__.update(self.declared)
        self.oracle = bool(getattr(inner, "oracle", False))
        self.model_gradients = bool(getattr(inner, "model_gradients", False))

    def respond(self, obs: Any, starts: np.ndarray | None = None) -> Any:
        """The answer to what its own environment shows. `starts` marks new episodes."""
        raise NotImplementedError

    def act(self, obs: np.ndarray) -> np.ndarray:
        return self.respond(obs)


class FunctionPolicy(Adapter):
    """A plain `obs -> action` function, or an object with such an `act`."""

    def start_day(self, day: DayAhead) -> None:
        if hasattr(self.inner, "start_day"):
            self.inner.start_day(day)

    def respond(self, obs: Any, starts: np.ndarray | None = None) -> Any:
        function: Callable[..., np.ndarray] = getattr(self.inner, "act", self.inner)
        return function(obs)


class PredictPolicy(Adapter):
    """Anything with SB3's `predict`, asked for its deterministic action."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        parameters = inspect.signature(model.predict).parameters
        open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        wanted = ("state", "episode_start", "deterministic")
        self._takes = [name for name in wanted if open_ended or name in parameters]
        self._state: Any = None
        self._fresh = True

    def start_day(self, day: DayAhead) -> None:
        if day.day == 0:
            self._state, self._fresh = None, True

    def respond(self, obs: Any, starts: np.ndarray | None = None) -> Any:
        if starts is None:
            starts = np.full(len(obs) if np.ndim(obs) > 1 else 1, self._fresh)
        offered = {"state": self._state, "episode_start": starts, "deterministic": True}
        answer = self.inner.predict(obs, **{name: offered[name] for name in self._takes})
        action, self._state = answer if isinstance(answer, tuple) else (answer, None)
        self._fresh = False
        return action
