"""Episodes whose cost torch can differentiate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from flexeh_agents.differentiable.slopes import STORES, check_differentiable, jacobians
from flexeh_gym import FlexEHError, InputError, Task
from flexeh_gym.checks import whole
from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.description import Description
from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.vector import MAX_ENVS
from flexeh_gym.tasks.load import TaskLike, load_task

__all__ = ["DifferentiableHub"]

# What a step gives torch besides the observation, in the order of a Jacobian's rows.
_OUTPUTS = ("cost", "battery_level", "thermal_level", "battery_power", "thermal_power")


class SecondDerivativeError(FlexEHError, RuntimeError):
    """A gradient of the hub was differentiated."""


class _Tape:
    """The record of an episode's periods. Their Jacobians are computed together, on first use."""

    def __init__(self, task: Task, size: int) -> None:
        self.task = task
        self.logs: list[dict[str, np.ndarray]] = []
        self.levels = [np.tile(task.hub.initial_levels_mwh, (size, 1))]
        self._jacobians: list[np.ndarray] = []

    def jacobian(self, step: int) -> np.ndarray:
        done, played = len(self._jacobians), len(self.logs)
        if step >= done:
            log = {n: np.concatenate([one[n] for one in self.logs[done:]]) for n in self.logs[0]}
            before, size = np.concatenate(self.levels[done:played]), len(self.levels[0])
            last = np.arange(done, played).repeat(size) == self.task.periods * self.task.days - 1
            self._jacobians += list(jacobians(self.task, log, before, last).reshape(-1, size, 5, 4))
        return self._jacobians[step]


class _FirstDerivative(torch.autograd.Function):
    """An identity on a gradient, whose backward pass raises: second derivatives are refused."""

    @staticmethod
    def forward(ctx: Any, gradient: torch.Tensor, *sources: torch.Tensor) -> torch.Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *_: torch.Tensor) -> Any:
        raise SecondDerivativeError(
            "DifferentiableHub gives first derivatives only, so its gradients cannot be "
            "differentiated again. For curvature, take differences of gradients."
        )


class _Period(torch.autograd.Function):
    """One period as an autograd function: from actions and the last outputs to the next."""

    @staticmethod
    def forward(
        ctx: Any, actions: torch.Tensor, before: torch.Tensor, hub: "DifferentiableHub"
    ) -> Any:
        ctx.save_for_backward(actions, before)
        ctx.tape, ctx.step, ctx.hub = hub._tape, len(hub._tape.logs), hub
        return hub._play(actions.detach().numpy())

    @staticmethod
    def backward(ctx: Any, by_obs: torch.Tensor, by_outputs: torch.Tensor) -> Any:
        hub, upstream = ctx.hub, by_outputs.detach().numpy().copy()
        upstream[:, 1:3] += by_obs.detach().numpy()[:, hub._level_fields] * hub._per_mwh
        slopes = np.einsum("no,noi->ni", upstream, ctx.tape.jacobian(ctx.step))
        by_actions, by_before = np.zeros(hub._shape), np.zeros_like(upstream)
        by_actions[:, :2], by_before[:, 1:3] = slopes[:, :2], slopes[:, 2:]
        gradients = [torch.from_numpy(by_actions), torch.from_numpy(by_before)]
        if torch.is_grad_enabled():
            # Otherwise autograd would treat them as constants, and give second derivatives of 0.
            sources = *ctx.saved_tensors, by_obs, by_outputs
            gradients = [_FirstDerivative.apply(gradient, *sources) for gradient in gradients]
        return *gradients, None


class DifferentiableHub(Description):
    """`num_envs` episodes in `storage` mode without the guard, on torch tensors on the CPU.

    The environment's own kernel plays them, so observations and costs are the environment's.
    Their first derivatives come from the dispatch's marginal costs of power and heat. A switching
    CHP's on/off action is obeyed, and has a gradient of 0.

    Args:
        num_envs: The number of episodes that are played at once.
        task: A built-in name, the path of a task file, or a `Task`.
        observe_envelope: Show the envelopes, scheduled from nominal levels.
        days: Days in an episode, if not the task's own number.
        split: The split that `reset` draws from.
        dtype: The type of the observations. Costs, levels and powers are always float64.

    Attributes:
        length: Periods in an episode.
        episodes: The index of each running episode in its split.
    """

    def __init__(
        self,
        num_envs: int = 1,
        task: TaskLike = "paper",
        *,
        observe_envelope: bool = False,
        days: int | None = None,
        split: str = "train",
        dtype: torch.dtype = torch.float32,
    ) -> None:
        if dtype not in (torch.float32, torch.float64):
            raise InputError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}.")
        self.num_envs = whole("num_envs", num_envs, 1, MAX_ENVS)
        rules = Rules(observe_envelope=observe_envelope, nominal_envelope=True)
        task = load_task(task, days)
        check_differentiable(task, "DifferentiableHub")
        self._batch = batch = Batch(task, rules, self.num_envs)
        self._set_split(split)
        self.observation_space, self.action_space = self._spaces()
        self.length, self._dtype = batch.length, torch.empty(0, dtype=dtype).numpy().dtype
        self._shape = (self.num_envs, *self.action_space.shape)
        self._level_fields = [batch.layout.index(f"{name}_level") for name in STORES]
        self._per_mwh = 1 / np.array([batch.layout.scales[i] or np.inf for i in self._level_fields])
        self._tape = _Tape(self.task, self.num_envs)
        # What the dispatch depends on besides the fields of `info`.
        self._conditions = {"export_price", "cop"} & set(batch.layout.names)
        self._running = False
        batch.seed(batch.lanes, np.random.default_rng().integers(2**63, size=num_envs).tolist())

    def reset(self, *, seed: int | None = None, episodes: ArrayLike | None = None) -> torch.Tensor:
        """Start `episodes`, one index for each environment, or draw them. Returns observations.

        Environment i is seeded with `seed + i`, as in the vector environment.
        """
        batch, obs = self._batch, self._batch.new_obs()
        if episodes is not None and np.shape(episodes) != (self.num_envs,):
            raise InputError(f"episodes needs {self.num_envs} indices, not {np.shape(episodes)}.")
        if seed is not None:
            batch.seed(batch.lanes, range(whole("seed", seed), seed + self.num_envs))
        self.episodes = np.array(batch.start(batch.lanes, self._split, episodes, obs))
        self._tape, self._running = _Tape(self.task, self.num_envs), True
        outputs = np.zeros((self.num_envs, len(_OUTPUTS)))
        outputs[:, 1:3] = self._tape.levels[0]
        self._outputs = torch.from_numpy(outputs)
        return self._observed(obs)

    def _observed(self, obs: np.ndarray) -> torch.Tensor:
        obs = obs.astype(self._dtype, copy=False)
        # In double precision, the kernel's float32 levels would hide a small change of an action.
        obs[:, self._level_fields] = self._tape.levels[-1] * self._per_mwh
        return torch.from_numpy(obs)

    def _play(self, actions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        batch, obs, out = self._batch, self._batch.new_obs(), self._batch.new_out()
        log = {name: batch.states[name].copy() for name in self._conditions}
        self._running = not batch.step(np.array(actions, float, order="C"), obs, out)
        log |= zip(batch.info_names, out, strict=False)
        outputs = np.stack([log[name] for name in _OUTPUTS], axis=-1)
        self._tape.logs.append(log)
        self._tape.levels.append(outputs[:, 1:3].copy())
        return self._observed(obs), torch.from_numpy(outputs)

    def step(self, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Dispatch one period. Returns the next observations, and each period's cost in $."""
        if not self._running:
            raise ResetNeeded("No episode is running: call reset() before step().")
        if not isinstance(actions, torch.Tensor) or actions.device.type != "cpu":
            raise InputError(f"actions must be a torch tensor on the CPU, not {actions!r}.")
        self._batch.checked(actions.detach().numpy(), self._shape)
        obs, self._outputs = _Period.apply(actions, self._outputs, self)
        return obs, self._outputs[:, 0]

    @property
    def levels_mwh(self) -> torch.Tensor:
        """The battery's and the thermal store's level, with gradients."""
        return self._outputs[:, 1:3]

    @property
    def powers_mw(self) -> torch.Tensor:
        """What each store really charged in the last period, with gradients."""
        return self._outputs[:, 3:]

    def rollout(
        self,
        policy: Callable[[torch.Tensor], torch.Tensor],
        *,
        seed: int | None = None,
        episodes: ArrayLike | None = None,
    ) -> torch.Tensor:
        """Reset, and play `obs -> actions` to the end. Returns costs as (episodes, periods)."""
        obs, costs = self.reset(seed=seed, episodes=episodes), []
        for _ in range(self.length):
            obs, cost = self.step(policy(obs))
            costs.append(cost)
        return torch.stack(costs, dim=1)
