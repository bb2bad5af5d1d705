"""Gymnasium wrappers for constraint costs, vector rewards and hybrid actions."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from flexeh_gym.checks import choice, flag
from flexeh_gym.envs.description import Description
from flexeh_gym.errors import InputError

__all__ = [
    "ConstraintCosts",
    "HybridActions",
    "RewardVector",
    "VectorConstraintCosts",
    "VectorHybridActions",
    "VectorRewardVector",
]

CONSTRAINTS = ("shortage", "correction")
# The constraints that only some hubs have, and the table of devices that each needs.
_OF_DEMAND = {"missed": "flexible_loads", "discomfort": "buildings"}
OBJECTIVES = ("money", "co2", "shortage")
Info = dict[str, Any]


def _hub_of(env: Any) -> Any:
    hub = env.unwrapped
    if not isinstance(hub, Description):
        raise InputError(f"This wraps EnergyHub-v0, single or natively vectorised, not {hub}.")
    return hub


class _Signals:
    """Reads a period's signals from `info`: scalars, or arrays for a vector environment."""

    def __init__(self, env: Any, names: Sequence[str], known: tuple[str, ...]) -> None:
        hub = _hub_of(env)
        if isinstance(names, str) or not names:
            raise InputError(f"Give a list of one or more of {', '.join(known)}, not {names!r}.")
        self.names = tuple(choice("signal", name, known) for name in names)
        if "co2" in self.names and not hub.tasks[0].fields.emits:
            raise InputError(
                f"No import of {hub.tasks[0].label} has a CO₂ intensity. Set co2_per_mwh on the "
                'grid or a connection, or pass objectives=("money", "shortage").'
            )
        self._summed = {}
        for name, table in _OF_DEMAND.items():
            owners = getattr(hub.tasks[0].hub, table)
            if name in self.names and not owners:
                raise InputError(
                    f"{hub.tasks[0].label} has no {table}, so it has no signal {name!r}."
                )
            self._summed[name] = [f"{owner}_{name}" for owner in owners]
        each = np.array([(task.step_hours, task.shortage_price) for task in hub.tasks]).T
        self.hours, self.price = (np.resize(x, getattr(hub, "num_envs", ())) for x in each)
        self.scale, carriers = hub.reward_scale, hub.tasks[0].hub.carriers
        self._slack = [f"{kind}_{c}" for kind in ("unserved", "dumped") for c in carriers]

    def read(self, info: Mapping[str, Any]) -> dict[str, Any]:
        """Shortage and corrections in MWh, CO₂ in t, and money without the shortage's price."""
        shortage = sum(info[name] for name in self._slack) * self.hours
        return {
            "shortage": shortage,
            "correction": info["correction"] * self.hours,
            "co2": info.get("co2_t"),
            "money": info.get("money", info["cost"]) - shortage * self.price,
            **{name: sum(info[key] for key in keys) for name, keys in self._summed.items()},
        }

    def of_step(self, info: Info) -> dict[str, Any]:
        """Like `read`, but from `final_info` where an environment was reset in the same step."""
        now = self.read(info)
        if "final_info" not in info:
            return now
        last, ended = self.read(info["final_info"]), info["_final_info"]
        return {name: np.where(ended, last[name], now[name]) for name in self.names}


class _Costs:
    env: Any

    def __init__(
        self, env: Any, constraints: Sequence[str] = CONSTRAINTS, *, six_tuple: bool = True
    ) -> None:
        _wrap(self, env, constraints=constraints, six_tuple=six_tuple)
        self._signals, self._six = (
            _Signals(env, constraints, (*CONSTRAINTS, *_OF_DEMAND)),
            flag("six_tuple", six_tuple),
        )

    def _renamed(self, info: Info, signals: dict[str, Any]) -> Info:
        costs = {f"cost_{name}": signals[name] for name in self._signals.names}
        total = sum(costs.values())
        added = {"money": info["cost"], "cost": total, "cost_sum": total, **costs}
        if "_cost" in info:
            return info | added | {f"_{name}": info["_cost"] for name in added}
        return info | {name: float(value) for name, value in added.items()}

    def reset(self, **options: Any) -> Any:
        obs, info = self.env.reset(**options)
        return obs, self._renamed(info, self._signals.read(info))

    def step(self, action: Any) -> Any:
        obs, reward, *ends, info = self.env.step(action)
        info = self._renamed(info, self._signals.of_step(info))
        if "final_info" in info:
            last = info["final_info"]
            info["final_info"] = self._renamed(last, self._signals.read(last))
        if self._six:
            return obs, reward, info["cost"], *ends, info
        return obs, reward, *ends, info


class _Rewards:
    env: Any

    def __init__(self, env: Any, objectives: Sequence[str] = OBJECTIVES) -> None:
        _wrap(self, env, objectives=objectives)
        self._signals = signals = _Signals(env, objectives, OBJECTIVES)
        if env.unwrapped.shaping:
            raise InputError("A reward vector has no place for shaping: make the hub without it.")
        high = np.array([np.inf if name == "money" else 0.0 for name in signals.names], np.float32)
        self.reward_space, self.reward_dim = gym.spaces.Box(-np.inf, high), len(signals.names)
        # MO-Gymnasium's wrappers look for these on the innermost environment.
        env.unwrapped.reward_space, env.unwrapped.reward_dim = self.reward_space, self.reward_dim

    def step(self, action: Any) -> Any:
        obs, _, *ends, info = self.env.step(action)
        signals, names = self._signals.of_step(info), self._signals.names
        parts = [signals[n] * self._signals.scale if n == "money" else signals[n] for n in names]
        rewards = np.minimum(-np.stack(parts, -1, dtype=np.float32), self.reward_space.high)
        return obs, rewards, *ends, info


class _Hybrid:
    env: Any
    single_action_space: Any

    def __init__(self, env: Any) -> None:
        _wrap(self, env)
        hub = _hub_of(env)
        self.switch_names = hub.tasks[0].fields.binary
        if not self.switch_names:
            raise InputError(
                f"{hub.tasks[0].label} has no unit that switches, so all its actions are "
                "continuous. Use the environment without this wrapper."
            )
        self.continuous_names = tuple(n for n in hub.action_names if n not in self.switch_names)
        self._is_switch = np.isin(hub.action_names, self.switch_names)
        space = gym.spaces.Dict(
            continuous=gym.spaces.Box(-1.0, 1.0, (len(self.continuous_names),), np.float32),
            switches=gym.spaces.MultiBinary(len(self.switch_names)),
        )
        self._lanes: tuple[int, ...] = ()
        self.action_space: gym.Space = space
        if isinstance(env, VectorEnv):
            self._lanes, self.single_action_space = (env.num_envs,), space
            self.action_space = batch_space(space, env.num_envs)

    def _flat(self, action: Any) -> np.ndarray:
        shapes = [(*self._lanes, len(n)) for n in (self.continuous_names, self.switch_names)]
        parts = action if isinstance(action, Mapping) else {}
        continuous, switches = (np.asarray(parts.get(k, ())) for k in ("continuous", "switches"))
        if [continuous.shape, switches.shape] != shapes or not np.isin(switches, (0, 1)).all():
            raise InputError(
                f'An action is a dict of "continuous", with shape {shapes[0]}, and "switches", '
                f"with shape {shapes[1]} and values of 0 or 1. It is not {action!r:.200}."
            )
        flat = np.empty((*self._lanes, len(self._is_switch)), np.float32)
        flat[..., ~self._is_switch] = continuous
        flat[..., self._is_switch] = np.where(switches, 1.0, -1.0)
        return flat

    def step(self, action: Any) -> Any:
        return self.env.step(self._flat(action))

    def action_masks(self) -> np.ndarray:
        """For each switch in turn, whether it may be off and whether it may be on.

        A unit that is held by its minimum up or down time may only stay as it is. This is the
        form that sb3-contrib takes for a `MultiBinary` space.
        """
        batch, masks = self.env.unwrapped._batch, []
        for name in self.switch_names:
            on, free = batch.values(name) > 0, batch.values(f"{name[:-3]}_hold") <= 0
            masks += [free | ~on, free | on]
        return np.stack(masks, axis=-1).reshape(*self._lanes, -1)


def _wrap(wrapper: Any, env: Any, **arguments: Any) -> None:
    many = isinstance(wrapper, VectorWrapper)
    fits: bool = isinstance(env, VectorEnv if many else gym.Env)
    if not fits:
        name = type(wrapper).__name__
        other = name.removeprefix("Vector") if many else f"Vector{name}"
        raise InputError(f"{name} cannot wrap {env}. Gymnasium's other form has {other}.")
    if many:
        VectorWrapper.__init__(wrapper, env)
    else:
        gym.utils.RecordConstructorArgs.__init__(wrapper, **arguments)
        gym.Wrapper.__init__(wrapper, env)


class ConstraintCosts(_Costs, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Constraint costs as Safety-Gymnasium gives them.

    `step` returns `obs, reward, cost, terminated, truncated, info`. `info` holds each constraint as
    `cost_NAME`, and their sum as `cost_sum` and `cost`. The period's monetary cost moves from
    `info["cost"]` to `info["money"]`. The reward is unchanged, so it still includes the price of
    shortage.

    Args:
        constraints: "shortage" is the MWh unserved or dumped, and "correction" the MWh by which
            the action had to be changed. These two are the default. "missed" is the MWh that
            sessions still need as they leave, and "discomfort" the kelvin hours outside the
            buildings' comfort bands.
        six_tuple: If false, `step` returns Gymnasium's five-tuple, with the cost only in `info`.
    """


class RewardVector(_Rewards, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """A reward of one number for each objective, with MO-Gymnasium's `reward_space`.

    Args:
        objectives: The reward's entries, each negated. "money" is the cost without the price of
            shortage, times `reward_scale`; "co2" is in tonnes; "shortage" is the MWh unserved or
            dumped.
    """


class HybridActions(_Hybrid, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Actions as a `Dict` of `continuous` (a `Box`) and `switches` (a `MultiBinary`, 1 for on).

    Attributes:
        continuous_names, switch_names: The name of each entry in the two parts.
    """


class VectorHybridActions(_Hybrid, VectorWrapper):
    """`HybridActions` for the native vector environment. Masks have one row an environment."""


class VectorConstraintCosts(_Costs, VectorWrapper):
    """`ConstraintCosts` for the native vector environment."""


class VectorRewardVector(_Rewards, VectorWrapper):
    """`RewardVector` for the native vector environment. Rewards have one row an environment."""
