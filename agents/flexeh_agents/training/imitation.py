"""The warm start: behaviour cloning of a baseline on training days."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3

from flexeh_agents.settings import Settings, rules_of
from flexeh_agents.training.learner import Learner
from flexeh_agents.training.models import Model, actor_layers, optimisers
from flexeh_agents.training.plan import TrainingPlan
from flexeh_gym import Site, Task, replay
from flexeh_gym.envs.batch import Batch
from flexeh_gym.evaluation.episodes import play
from flexeh_gym.evaluation.setup import set_up
from flexeh_gym.policies.core.preparation import prepare

_BATCH, _RATE = 256, 3e-3
# Beyond this, tanh is too flat for later learning to move the action.
_SQUASHED_LIMIT = 0.98


def _teachers_actions(
    task: Task, mode: str, log: dict[str, np.ndarray], obs: np.ndarray
) -> np.ndarray:
    """The actions, in the learner's mode, that come closest to the flows of `log`."""
    site = Site.of(task)
    if mode != "quantile":
        return site.action_of(log, mode)
    seen = site.layout.read(obs.reshape(-1, obs.shape[-1])[:, : len(site.layout.names)])
    # Only the first two stores have an envelope. The other actions are those of `storage` mode.
    actions = site.action_of({name: values.ravel() for name, values in log.items()}, "storage")
    for column, store in enumerate(site.fields.actions()[:2]):
        name = f"{store}_power"
        lower, width = seen[f"{name}_lower"], seen[f"{name}_upper"] - seen[f"{name}_lower"]
        # Where the envelope has no width, every action has the same effect.
        is_open = np.abs(width) > 1e-6 * site.hub.unit_power_mw
        share = np.where(is_open, (log[name].ravel() - lower) / np.where(is_open, width, 1.0), 0.5)
        actions[:, column] = np.clip(2 * share - 1, -1, 1)
    return actions


def demonstrations(plan: TrainingPlan) -> tuple[np.ndarray, np.ndarray]:
    """Raw observations on training days, and the teacher's actions there, one a row."""
    days = -(-plan.settings["warm_start_days"] // len(plan.tasks))
    obs, actions = zip(
        *(_demonstrated(task, plan.settings, days) for task in plan.tasks), strict=True
    )
    return np.concatenate(obs), np.concatenate(actions)


def _demonstrated(task: Task, settings: Settings, days: int) -> tuple[np.ndarray, np.ndarray]:
    count, own = min(-(-days // task.days), task.count("train")), rules_of(settings)
    # Unlike `evaluate`, this needs no hindsight, which can take seconds a day.
    teacher = set_up(settings["warm_start"], task, "train", guard=settings["guard"])
    prepare(teacher.policy, task, teacher.own)
    shown, indices = teacher.rules, task.indices("train", count)
    taken = play(teacher.policy, task, shown, "train", 0, indices).actions
    log = replay(task, "train", indices, taken, shown.action_mode, shown.guard)
    envelope = settings["observe_envelope"] or settings["action_mode"] == "quantile"
    # The teacher's actions in `quantile` mode are positions in the real envelope.
    nominal = own.nominal_envelope and shown.action_mode != "quantile"
    mode: dict[str, Any] = {
        "action_mode": shown.action_mode,
        "guard": shown.guard,
        "nominal_envelope": nominal,
    }
    batch = Batch(task, replace(own, shaping=False, observe_envelope=envelope, **mode), count)
    obs, out, seen = batch.new_obs(), batch.new_out(), []
    batch.start(batch.lanes, "train", indices, obs)
    for step in range(batch.length):
        seen.append(obs.copy())
        batch.step(np.array(taken[:, step], float, order="C"), obs, out)
    observed = np.stack(seen, axis=1)
    actions = _teachers_actions(task, own.action_mode, log, observed)
    names = Site.of(task, **own.observed).layout.names
    observed = observed[..., [batch.layout.index(name) for name in names]]
    return observed.reshape(-1, len(names)), actions.reshape(-1, actions.shape[-1])


def imitate(learner: Learner, obs: np.ndarray, actions: np.ndarray) -> None:
    """Fit the actor to `actions` by least squares."""
    model, updates = learner.model, learner.plan.settings["warm_start_updates"]
    actor, limit = actor_layers(model), 1.0 if isinstance(model, PPO) else _SQUASHED_LIMIT
    inputs, targets = torch.tensor(learner.scaling(obs)), torch.tensor(actions.clip(-limit, limit))
    optimiser = torch.optim.Adam(actor.parameters(), _RATE, fused=True)
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = _RATE * (1 - update / updates)
        rows = torch.randint(len(inputs), (_BATCH,))
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(actor(inputs[rows]), targets[rows]).backward()
        optimiser.step()
    optimiser.zero_grad()
    if isinstance(model, TD3):
        model.actor_target.load_state_dict(model.actor.state_dict())
    if isinstance(model, SAC):
        # SAC starts with noise as wide as the action space, which would swamp the warm start.
        for name, parameter in model.actor.named_parameters():
            if name.startswith("log_std"):
                torch.nn.init.constant_(parameter, -1.5 if name.endswith("bias") else 0.0)


@contextmanager
def actor_frozen(model: Model) -> Iterator[None]:
    """Freeze the actor, so that an untrained critic does not undo the warm start."""
    held = list(actor_layers(model).parameters())
    hooks = [parameter.register_hook(torch.zeros_like) for parameter in held]
    try:
        yield
    finally:
        for hook, parameter in zip(hooks, held, strict=True):
            hook.remove()
            optimisers(model)[0].state.pop(parameter, None)
