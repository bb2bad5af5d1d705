"""Analytic policy gradients: descent on whole episodes' cost, through the differentiable hub."""

from collections.abc import Callable, Mapping
from dataclasses import astuple
from itertools import pairwise

import numpy as np
import torch
from scipy.signal import lfilter
from torch import nn

from flexeh_agents.differentiable.hub import DifferentiableHub
from flexeh_agents.network import LIMIT, Firm, Network
from flexeh_agents.training.firm import fit_firm, ratings
from flexeh_agents.training.plan import TrainingPlan
from flexeh_agents.training.scaling import fit_scaling, reward_gain
from flexeh_agents.training.switching import keep_switches
from flexeh_agents.training.tensors import ACTIVATIONS, as_arrays, from_arrays, linear_layers

# With this logit, an untrained actor switches the CHP in about one period in 20.
_KEEP_LOGIT = 3.0


class ApgLearner:
    """Trains an actor by analytic policy gradients. Each stage has a seed of its own."""

    def __init__(self, plan: TrainingPlan) -> None:
        self.plan, settings, self.steps = plan, plan.settings, 0
        self.hub = DifferentiableHub(
            settings["n_envs"], plan.task, observe_envelope=settings["observe_envelope"]
        )
        self.scaling = fit_scaling(plan.tasks, settings)
        layout = self.hub.observation_layout
        self.firm = fit_firm(plan.task, layout) if settings["output"] == "firm" else None
        self._ratings = torch.tensor(ratings(plan.task.hub))
        self._switches = plan.task.hub.switches
        torch.manual_seed(plan.seeds(0)[0])
        layers: list[nn.Module] = []
        for sizes in pairwise([len(layout.names), *settings["net_arch"], 2 + self._switches]):
            layers += [nn.Linear(*sizes), ACTIVATIONS[settings["activation"]]()]
        self.actor = nn.Sequential(*layers[:-1])
        with torch.no_grad():
            for parameter in layers[-2].parameters():
                parameter.mul_(0.1)
        keep_switches(self.actor, self.scaling, self.hub, _KEEP_LOGIT)
        self._optimiser = torch.optim.Adam(self.actor.parameters(), betas=(0.9, 0.99), fused=True)

    def network(self) -> Network:
        """A numpy copy of the current actor."""
        activation = self.plan.settings["activation"]
        return Network(self.scaling, linear_layers(self.actor), activation, True, self.firm)

    def _policy(self) -> Callable[[torch.Tensor], tuple[torch.Tensor, torch.Tensor]]:
        """`network` in torch. Returns the stores' unclipped actions, and the raw outputs."""
        mean, gain = torch.tensor(self.scaling.mean), torch.tensor(self.scaling.gain)
        bend = None if self.scaling.bend is None else torch.tensor(self.scaling.bend)
        firm = self.firm and Firm(*(torch.tensor(part) for part in astuple(self.firm)))  # type: ignore[arg-type]

        def act(obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
            x = (obs - mean) * gain
            x = x if bend is None else torch.where(bend, torch.asinh(x), x)
            z = self.actor(x.clamp(-LIMIT, LIMIT))
            stores = torch.tanh(z[:, :2] if self._switches else z)
            return firm(stores, obs) if firm else stores, z

        return act

    def _switching_loss(self, z: torch.Tensor, on: torch.Tensor, costs: np.ndarray) -> torch.Tensor:
        """The REINFORCE loss for on/off. Its baseline is a second episode on the same days."""
        keep = 0.5 ** (self.plan.task.step_hours / self.plan.settings["switch_half_life_hours"])
        ahead = lfilter([1], [1, -keep], costs[::-1], axis=0)[::-1].reshape(len(costs), -1, 2)
        excess = torch.tensor((ahead - ahead[..., ::-1]).reshape(costs.shape))
        surprise = nn.functional.binary_cross_entropy_with_logits(z, on, reduction="none")
        return -(excess * surprise).sum(dim=0).mean()

    def _loss(self, rng: np.random.Generator) -> tuple[torch.Tensor, dict[str, float]]:
        hub, act, copies = self.hub, self._policy(), 1 + self._switches
        drawn = rng.integers(hub.task.count("train"), size=hub.num_envs // copies)
        obs, periods = hub.reset(episodes=drawn.repeat(copies)), []
        for _ in range(hub.length):
            asked, z = act(obs)
            on = torch.bernoulli(z.detach()[:, 2:].sigmoid()) if self._switches else z.detach()
            obs, cost = hub.step(torch.cat([asked, 2 * on - 1], 1) if self._switches else asked)
            periods.append((cost, asked, hub.powers_mw, z, on))
        costs, asked, played, z, on = map(torch.stack, zip(*periods, strict=True))
        # A full or empty store ignores the request, so the cost alone would give it no gradient.
        clipped = asked - played / torch.where(played > 0, self._ratings[1], self._ratings[0])
        penalty = hub.task.step_hours * nn.functional.huber_loss(
            clipped, torch.zeros_like(clipped), reduction="sum"
        )
        scaled = hub.reward_scale * reward_gain(hub.task) * costs
        loss = (scaled.sum() + self.plan.settings["clip_penalty"] * penalty) / hub.num_envs
        if self._switches:
            loss = loss + self._switching_loss(z[..., 2], on[..., 0], scaled.detach().numpy())
        figures = {"cost": costs.sum(dim=0).mean().item(), "clipped": clipped.abs().mean().item()}
        return loss, figures

    def learn(self, stage: int, tick: Callable[[int], object]) -> dict[str, float]:
        """Run a stage, and return figures on its last update."""
        plan, settings = self.plan, self.plan.settings
        torch_seed, days_seed = plan.seeds(stage)
        torch.manual_seed(torch_seed)
        rng = np.random.default_rng(days_seed)
        figures: dict[str, float] = {}
        while self.steps < plan.marks[stage]:
            self._optimiser.param_groups[0]["lr"] = plan.learning_rate(self.steps)
            self._optimiser.zero_grad()
            loss, figures = self._loss(rng)
            loss.backward()
            norm = nn.utils.clip_grad_norm_(self.actor.parameters(), settings["max_grad_norm"])
            self._optimiser.step()
            figures["gradient_norm"] = norm.item()
            self.steps += plan.round_steps
            tick(self.steps)
        return {name: value for name, value in figures.items() if np.isfinite(value)}

    def state(self) -> dict[str, np.ndarray]:
        """The weights, optimiser state and step count, for resuming."""
        learnt = as_arrays(self.actor.state_dict(), [self._optimiser])
        return learnt | {"counts": np.array([self.steps])}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """The inverse of `state`."""
        from_arrays(state, self.actor.state_dict(), [self._optimiser])
        (self.steps,) = state["counts"].tolist()
