"""Learning a cost to go by temporal differences, on copies of each day in different states.

The copies see the same noise, and the targets are centred over them. So the network learns only the
differences between their costs, and the noise of the day cancels out.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch

from flexeh_agents.adp.decision import Decider
from flexeh_agents.adp.states import StateVectors
from flexeh_agents.adp.value import ValueNetwork, context, learned
from flexeh_agents.training.adp_days import by_day, draw_days, fit_units, with_late_readings
from flexeh_agents.training.plan import TrainingPlan
from flexeh_agents.training.tensors import as_arrays, from_arrays
from flexeh_gym import InputError, Site, Task
from flexeh_gym.hub.demand_charge import billing_series

# For each period of each day: what is known, the copies' states, and their targets.
Samples = tuple[torch.Tensor, torch.Tensor, torch.Tensor]
# The Huber loss is linear beyond this many standard deviations. The threshold is high because
# spikes are what storage is kept for, so only extreme outliers are damped.
_HUBER = 5.0


def _new_weights(inputs: int, features: int, first: int, second: int) -> dict[str, torch.Tensor]:
    """Initial weights with an output near 0, and state layers that are similar in all contexts."""
    width, weights = max(first, second), {}
    shapes = {"known_0": (inputs, width), "known_1": (width, width)}
    shapes |= {"known_2": (width, 2 * first + second + features)}
    for name, shape in shapes.items():
        weights[name] = torch.randn(shape) * (0.3 if name == "known_2" else 1.0) / shape[0] ** 0.5
        weights[f"{name}_bias"] = torch.zeros(shape[1])
    weights["known_2"][:, -features:] = 0.0
    weights["known_2_bias"][:first] = 1.0
    weights["known_2_bias"][first : 2 * first] = 0.3 * torch.randn(first)
    weights["state_0"] = torch.randn(features, first) / features**0.5
    weights["state_1"] = torch.randn(first, second) / first**0.5
    weights["state_2"] = 0.1 * torch.randn(second) / second**0.5
    return {name: tensor.requires_grad_() for name, tensor in weights.items()}


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=-1, keepdims=True)


def _check_alike(tasks: Sequence[Task], sites: Sequence[Site]) -> None:
    def form(site: Site) -> tuple:
        return site.layout.names, site.fields.actions(), site.periods, site.days

    for task, site in zip(tasks, sites, strict=True):
        if form(site) != form(sites[0]):
            raise InputError(
                f"The tasks {tasks[0].label} and {task.label} cannot share one network: their "
                "series, devices or periods differ."
            )


class AdpLearner:
    """Trains adp's value network. As in `Learner`, each stage has a seed of its own."""

    def __init__(self, plan: TrainingPlan) -> None:
        self.plan, self.steps = plan, 0
        self._sites = [Site.of(task, False) for task in plan.tasks]
        _check_alike(plan.tasks, self._sites)
        self._units = fit_units(plan.tasks, self._sites)
        self._turn_to(0)
        torch.manual_seed(plan.seeds(0)[0])
        features = len(self._features(self.units.ranges[0]))
        self._weights = _new_weights(len(self.units.inputs), features, *plan.settings["net_arch"])
        decay = plan.settings["weight_decay"]
        self._optimiser = torch.optim.AdamW(
            self._weights.values(), betas=(0.9, 0.99), weight_decay=decay, fused=True
        )

    def _turn_to(self, place: int) -> None:
        """Select the task at position `place` of the plan's list for the next round."""
        self.task, self.site = self.plan.tasks[place], self._sites[place]
        self.units, self._vectors = self._units[place], StateVectors(self.site)
        self._decide = Decider(self.site, self.units.peak_sizes, self.plan.settings["pieces"])

    def network(self) -> ValueNetwork:
        """A numpy copy of the current value network, in the units of the first task."""
        weights = {name: tensor.detach().numpy().copy() for name, tensor in self._weights.items()}
        return ValueNetwork(self._units[0], weights)

    def _perturbed(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._vectors.perturbed(states, self.units.ranges, self.units.peak_sizes, rng)

    def _features(self, states: np.ndarray) -> np.ndarray:
        return self._vectors.features(states, self.units.ranges, self.units.finals)

    def _play(self, rng: np.random.Generator) -> tuple[Samples, float]:
        """Play one round of episodes. Returns its TD(λ) samples and its mean cost."""
        task, settings, units = self.task, self.plan.settings, self.units
        lanes, copies, network = (
            settings["n_envs"],
            settings["copies"],
            replace(self.network(), units=units),
        )
        days = draw_days(task, self.site, lanes // copies, rng, settings["recombine"])
        length, slots = days.shape[2], self._decide.model.slots
        # Under late readings the inputs are estimates, but the costs are of an exact dispatch.
        seen = with_late_readings(self.site, days)
        inputs = units.known(*by_day(seen, task.periods)).astype(np.float32)
        inputs = inputs.reshape(days.shape[1], length, -1).swapaxes(0, 1)
        state = np.tile(task.hub.initial_state.values(), (lanes, 1))
        state = np.where(np.arange(lanes)[:, None] % copies, self._perturbed(state, rng), state)
        resets = [slots[billing_series(peak)[2]] for peak in task.billing]
        states, values, ahead, kept, total = [], [], [], [], 0.0
        for t in range(length):
            series = days[1, :, t].repeat(copies, axis=0)
            state[:, self._vectors.peaks] *= series[:, resets] <= 0
            contexts = context(network.weights, inputs[t]).repeat(copies, axis=0)
            ends = np.full(lanes, t + 1 == length)
            cost_to_go = network.cost_to_go(self._vectors, contexts, ends)
            _, state, cost, value = self._decide(np.hstack([series, state]), cost_to_go)
            ahead.append(cost + value)
            total += (cost + value * (t + 1 == length)).mean()
            kept.append(rng.random(lanes) >= settings["kick_chance"])
            if len(rows := np.flatnonzero(~kept[-1])):
                state[rows] = self._perturbed(state[rows], rng)
                value[rows] = cost_to_go(state[rows, None], rows)[:, 0]
            states.append(state.copy())
            values.append(value)
        shape = length, -1, copies
        before, value, goes_on = (np.reshape(each, shape) for each in (ahead, values, kept))
        # TD(λ): add the next step's error to the target, unless the state was perturbed there.
        targets, surprise = np.empty_like(value), np.zeros_like(value[0])
        for t in reversed(range(length - 1)):
            targets[t] = before[t + 1] + settings["td_lambda"] * goes_on[t + 1] * surprise
            surprise = _centred(targets[t] - value[t])
        visited = np.reshape(states[:-1], (-1, copies, state.shape[1]))
        wanted = _centred(targets[:-1].reshape(-1, copies) - units.fixed(visited)) / units.money
        parts = inputs[:-1].reshape(len(wanted), -1), self._features(visited), wanted
        known, features, target = (torch.tensor(part, dtype=torch.float32) for part in parts)
        return (known, features, target), float(total)

    def _fit(self, samples: Samples) -> float:
        """Run a round's gradient steps. Returns the remaining RMS error, in money."""
        settings, weights, size = self.plan.settings, self._weights, None
        for _ in range(settings["gradient_steps"]):
            rows = torch.randint(len(samples[0]), (settings["batch_size"],))
            known, features, target = (part[rows] for part in samples)
            if noise := settings["input_noise"]:
                known = known + noise * torch.randn_like(known)
            found = learned(weights, context(weights, known), features)
            errors = found - found.mean(dim=1, keepdim=True) - target
            spread = errors.detach().square().mean().sqrt().item()
            size = spread if size is None else 0.9 * size + 0.1 * spread
            scaled = errors / max(size, 1e-9)
            self._optimiser.zero_grad()
            torch.nn.functional.huber_loss(
                scaled, torch.zeros_like(scaled), delta=_HUBER
            ).backward()
            self._optimiser.step()
        return float((size or 0.0) * self.units.money)

    def learn(self, stage: int, tick: Callable[[int], object]) -> dict[str, float]:
        """Run a stage, and return figures on its last round."""
        plan, (torch_seed, days_seed) = self.plan, self.plan.seeds(stage)
        torch.manual_seed(torch_seed)
        rng, figures = np.random.default_rng(days_seed), {}
        rounds: deque[Samples] = deque(maxlen=plan.settings["rounds_kept"])
        while self.steps < plan.marks[stage]:
            self._optimiser.param_groups[0]["lr"] = plan.learning_rate(self.steps)
            self._turn_to(self.steps // plan.round_steps % len(self._sites))
            samples, figures["cost"] = self._play(rng)
            rounds.append(samples)
            known, features, target = map(torch.cat, zip(*rounds, strict=True))
            figures["error"] = self._fit((known, features, target))
            self.steps += plan.round_steps
            tick(self.steps)
        return {name: value for name, value in figures.items() if np.isfinite(value)}

    def state(self) -> dict[str, np.ndarray]:
        """The weights, optimiser state and step count, for resuming."""
        weights = {name: tensor.detach() for name, tensor in self._weights.items()}
        return as_arrays(weights, [self._optimiser]) | {"counts": np.array([self.steps])}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """The inverse of `state`."""
        weights = {name: tensor.detach() for name, tensor in self._weights.items()}
        from_arrays(state, weights, [self._optimiser])
        (self.steps,) = state["counts"].tolist()
