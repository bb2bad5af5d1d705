"""Functions and models, dressed as policies."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flexeh_gym.envs.observation import observation_layout
from flexeh_gym.envs.rules import ACTION_FIELDS
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.policies.base import BatchPolicy, Policy
from flexeh_gym.policies.knowledge import DayAhead, Site, TrainingDays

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


class FunctionPolicy(Adapter):
    """A plain `obs -> action` function, or an object with such an `act`."""

    def start_day(self, day: DayAhead) -> None:
        if hasattr(self.inner, "start_day"):
            self.inner.start_day(day)

    def act(self, obs: np.ndarray) -> np.ndarray:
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

    def act(self, obs: np.ndarray) -> np.ndarray:
        starts = np.full(len(obs) if obs.ndim > 1 else 1, self._fresh)
        offered = {"state": self._state, "episode_start": starts, "deterministic": True}
        answer = self.inner.predict(obs, **{name: offered[name] for name in self._takes})
        action, self._state = answer if isinstance(answer, tuple) else (answer, None)
        self._fresh = False
        return action


class Sb3Policy(PredictPolicy, BatchPolicy):
    """An SB3 model, run with the settings and the normalisation that it was trained with."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        env = model.get_env() if hasattr(model, "get_env") else None
        if model.action_space.shape == (len(ACTION_FIELDS["full"]),):
            self.action_mode = "full"
        short = (len(observation_layout(Hub(), False).names),)
        self.observe_envelope = model.observation_space.shape != short
        for name in DECLARED:
            with contextlib.suppress(AttributeError):
                if env is not None and env.has_attr(name):
                    self.declared.setdefault(name, env.get_attr(name, [0])[0])
        self.__dict__.update(self.declared)
        # Copies leave the environment behind, which worker processes could not be sent.
        self._normaliser = copy.copy(model.get_vec_normalize_env()) if env is not None else None
        self.inner = getattr(model, "policy", model)

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        wanted, shape = self.inner.observation_space.shape, (len(site.layout.names),)
        if wanted != shape:
            raise InputError(f"{self.name} observes shape {wanted}, but the hub gives {shape}.")

    def start_days(self, days: Sequence[DayAhead]) -> None:
        self.start_day(days[0])

    def act(self, obs: np.ndarray) -> np.ndarray:
        return super().act(self._normaliser.normalize_obs(obs) if self._normaliser else obs)

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return self.act(obs)


def adapt(thing: Any) -> Policy:
    """`thing` as a policy."""
    if isinstance(thing, Policy):
        return thing
    if hasattr(thing, "predict"):
        native = any(c.__module__.startswith("stable_baselines3") for c in type(thing).__mro__)
        return Sb3Policy(thing) if native else PredictPolicy(thing)
    if callable(thing) or hasattr(thing, "act"):
        return FunctionPolicy(thing)
    raise InputError(
        "A policy is a name, a Policy, an `obs -> action` function or a model with `predict`, "
        f"not {thing!r}."
    )
