"""Adapters that make a `Policy` of a function, or of a model with `predict`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from flexeh_gym.envs.rules import OBSERVATIONS, OBSERVED
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.core.information import DayAhead
from flexeh_gym.tasks.series import Conditions
from flexeh_gym.tasks.task import Task

DECLARED = ("action_mode", "guard", *OBSERVED)
_MASKS = ("action_masks", "action_mask")


def declared_rules(thing: Any) -> dict[str, Any]:
    """The rules that a policy, a function or a model declares as attributes."""
    declared = {name: getattr(thing, name) for name in DECLARED if hasattr(thing, name)}
    # Many agents use this attribute for their last observation, not for the setting.
    kind = declared.get("observation")
    if not (isinstance(kind, str) and kind in OBSERVATIONS):
        declared.pop("observation", None)
    return declared


def indexed(value: Any, index: Any) -> Any:
    """`value[index]`, applied to each array of a `Dict` or `Tuple` space's value."""
    if isinstance(value, Mapping):
        return {name: indexed(part, index) for name, part in value.items()}
    if isinstance(value, tuple):
        return tuple(indexed(part, index) for part in value)
    return None if value is None else (value if np.ndim(value) else np.asarray(value))[index]


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


class Adapter(Policy):
    """Base of the policies that wrap a function or a model, whose attributes may declare settings.

    Attributes:
        batched: Whether the wrapped object takes a batch of observations, one per row.
    """

    batched = False
    # The keyword arguments that the wrapped object takes besides the observation.
    _takes: Sequence[str] = ()
    _fresh = True

    def __init__(self, inner: Any) -> None:
        self.inner = inner
        self.name = str(getattr(inner, "name", "") or getattr(inner, "__name__", ""))
        self.name = self.name or type(inner).__name__
        self.declared = declared_rules(inner)
        self.__dict__.update(self.declared)
        self.oracle = bool(getattr(inner, "oracle", False))
        self.model_gradients = bool(getattr(inner, "model_gradients", False))
        self.model_based = bool(getattr(inner, "model_based", False))
        if getattr(inner, "batched", None) is True:
            self.batched = True

    @property
    def reads_days(self) -> bool:
        """Whether the wrapped object receives day-ahead data, so each episode needs a copy."""
        daily = hasattr(self.inner, "start_day") or hasattr(self.inner, "see_tomorrow")
        return daily or (self.oracle and hasattr(self.inner, "reveal"))

    @property
    def takes_masks(self) -> bool:
        """Whether the wrapped object has a parameter for the environment's action masks."""
        return any(name in self._takes for name in _MASKS)

    def guess_rules(self, task: Task) -> None:
        """Infer undeclared rules from the wrapped object. Only SB3 models allow that."""

    def reveal(self, future: Conditions) -> None:
        if hasattr(self.inner, "reveal"):
            self.inner.reveal(future)

    def start_day(self, day: DayAhead) -> None:
        self._fresh = self._fresh or day.day == 0
        if hasattr(self.inner, "start_day"):
            self.inner.start_day(day)

    def start_days(self, days: Sequence[DayAhead]) -> None:
        self.start_day(days[0])

    def see_tomorrow(self, series: Mapping[str, np.ndarray]) -> None:
        if hasattr(self.inner, "see_tomorrow"):
            self.inner.see_tomorrow(series)

    def see_tomorrows(self, series: Sequence[Mapping[str, np.ndarray]]) -> None:
        self.see_tomorrow(series[0])

    def _call(self, obs: Any, offered: dict[str, Any]) -> Any:
        raise NotImplementedError

    def respond(self, obs: Any, starts: np.ndarray, masks: Any = None) -> Any:
        """Call the wrapped object once on `obs`. `starts` marks the rows whose episode is new."""
        offered = {"episode_start": starts} | (
            {} if masks is None else dict.fromkeys(_MASKS, masks)
        )
        answer, self._fresh = self._call(obs, offered), False
        return answer

    def respond_one(self, obs: Any, start: bool, masks: Any = None) -> Any:
        """The action for one observation, which a batched agent gets as a batch of one."""
        if not self.batched:
            return self.respond(obs, np.array([start]), masks)
        return indexed(self.respond(indexed(obs, None), np.array([start]), indexed(masks, None)), 0)

    def act(self, obs: np.ndarray) -> np.ndarray:
        return self.respond_one(obs, self._fresh)

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        return self.respond(obs, np.full(len(obs), self._fresh))


class FunctionPolicy(Adapter):
    """A plain `obs -> action` function, or an object with such an `act`."""

    def __init__(self, inner: Any) -> None:
        super().__init__(inner)
        self._takes = [name for name in _parameters(getattr(inner, "act", inner)) if name in _MASKS]

    def _call(self, obs: Any, offered: dict[str, Any]) -> Any:
        keywords = {name: offered[name] for name in self._takes if name in offered}
        return getattr(self.inner, "act", self.inner)(obs, **keywords)


class PredictPolicy(Adapter):
    """Anything with SB3's `predict`, asked for its deterministic action."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        named = set(parameters := _parameters(model.predict))
        usual = ("state", "episode_start", "deterministic")
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            # A `predict` that forwards `**kwargs` accepts the keywords of its base classes.
            inherited = (vars(kind).get("predict") for kind in type(model).__mro__)
            named.update(usual, *(_parameters(method) for method in inherited if method))
        self._takes = [name for name in (*usual, *_MASKS) if name in named]
        self._state: Any = None

    def _call(self, obs: Any, offered: dict[str, Any]) -> Any:
        state = None if offered["episode_start"].all() else self._state
        offered |= {"state": state, "deterministic": True}
        answer = self.inner.predict(obs, **{n: offered[n] for n in self._takes if n in offered})
        action, self._state = answer if isinstance(answer, tuple) else (answer, None)
        return action


def training_seed_of(policy: Policy) -> int | None:
    """The seed that a learned policy, or the agent inside its adapter, was trained with."""
    holder = policy.inner if isinstance(policy, Adapter) else policy
    return getattr(policy, "training_seed", getattr(holder, "training_seed", None))
