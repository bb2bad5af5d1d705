"""Stochastic dual dynamic programming."""

from collections.abc import Callable

import numpy as np

from flexeh_baselines.cut_policy import CutPolicy, Job, Trained
from flexeh_baselines.dual import DualProgram
from flexeh_baselines.horizon import as_table, beyond_midnight, stage_means
from flexeh_baselines.scenarios import analogues, power_equivalents, require_history, worst_miss
from flexeh_baselines.unavoidable import unavoidable_regret_pct
from flexeh_gym import Site, TrainingDays
from flexeh_gym.checks import whole
from flexeh_gym.planning import ScenarioGraph, even_edges

__all__ = ["Sddp"]

# The probability per hour that output collapses to the worst case seen in the training days.
_STRESS_CHANCE = 0.002
# Errors that correlate less than this with the period before count as independent.
_INDEPENDENT = 0.15


def _independent(site: Site, errors: np.ndarray) -> bool:
    """Whether one period's error, among (days, periods, columns), says nothing about the next."""
    centred = power_equivalents(site, errors - errors.mean(axis=0))
    carried = np.abs((centred[:, 1:] * centred[:, :-1]).sum(axis=(0, 1)))
    return bool((carried <= _INDEPENDENT * (centred**2).sum(axis=(0, 1)) + 1e-9).all())


class Sddp(CutPolicy):
    """Stochastic dual dynamic programming on outcomes drawn from training days.

    If forecast errors persist, they are modelled as a Markov chain with cuts for each state, on
    hourly stages with four times as many outcomes. If every day has its own forecast, cuts are
    trained anew each day, on hourly stages and with a quarter of the passes.

    Args:
        outcomes: The number of outcomes in each stage.
        iterations: The number of forward and backward passes.
    """

    name = "sddp"
    _history_days = 2000

    def __init__(self, outcomes: int = 9, iterations: int = 80) -> None:
        self.outcomes = whole("outcomes", outcomes, 1, 100)
        self.iterations = whole("iterations", iterations, 1, 10_000)

    def _learn(self) -> None:
        require_history(self.name, self._history)
        self._markov = not _independent(self.site, self._history.actuals - self._history.forecasts)

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        if self._reused:
            # Workers get a shorter history, which only a day with a different forecast needs.
            self._history = self._history[:200]

    def _recipe(self, job: Job) -> tuple[object, Callable[[], Trained]]:
        site, history, forecast = self.site, self._history, as_table(self.site, job.forecast)
        fine = job.reused and not self._markov
        edges = np.arange(site.periods + 1) if fine else even_edges(site.periods, 24)
        outcomes = self.outcomes * (4 if job.reused and self._markov else 1)
        iterations, paths, stress = self.iterations, history.actuals, None
        if not job.reused:
            errors = history.actuals - history.forecasts
            stress = stage_means(history.plausible(forecast + worst_miss(errors), forecast), edges)
            errors = errors[analogues(history.forecasts, forecast)]
            iterations, paths = -(-iterations // 4), history.plausible(forecast + errors, forecast)
        paths = stage_means(paths, edges)
        beyond = beyond_midnight(site, forecast, job.tomorrow, job.last)

        def train() -> Trained:
            hours, features = np.diff(edges) * site.step_hours, power_equivalents(site, paths)
            today = ScenarioGraph.fitted(paths, features, hours, outcomes, markov=self._markov)
            if stress is not None and self._markov:
                today = today.with_collapse(stress, _STRESS_CHANCE)
            return self._train(
                job, today.followed_by(ScenarioGraph.chain(*beyond)), edges, iterations
            )

        return ("sddp", outcomes, iterations, self._markov, paths, stress), train

    def _train(self, job: Job, graph: ScenarioGraph, edges: np.ndarray, iterations: int) -> Trained:
        site, rng, count = self.site, np.random.default_rng(0), len(edges) - 1
        dual, lower = DualProgram(site, graph, job.on_in_stages(edges)), -np.inf
        for passes_left in reversed(range(iterations)):
            explore = job.reused and site.days > 1 and passes_left > 0
            start = self._random_start(job, rng) if explore else job.start
            path = graph.sample(rng)
            if not job.reused and self._markov and passes_left % 3 == 1:
                # Sampling would almost never reach the collapse state, which would then have no
                # cuts.
                for t in range(rng.integers(count // 2, count), count):
                    path[t] = len(graph[t].outcomes) - 1
            states = dual.forward_pass(start, path).states
            lower = dual.backward_pass(states)
            if job.published and passes_left % 2:
                # These cuts take over during the day, at levels to which earlier cuts have led.
                states[1:count] = [self._random_start(job, rng) for _ in range(1, count)]
                dual.backward_pass(states)
        rows = [[t, *row] for t in range(count) for row in graph[t].outcomes]
        trained = {"edges": edges, "cuts": dual.packed_cuts(count), "outcomes": np.array(rows)}
        if job.reused and site.days == 1 and not (self._markov or site.fields.mixed_integer):
            trained["unavoidable"] = unavoidable_regret_pct(dual, job.start, lower, rng)
        return trained | {"lower_bound": np.array(lower)}

    @property
    def unavoidable_regret_pct(self) -> tuple[float, float] | None:
        """Estimates, from below and above, of the regret that no causal policy avoids.

        They hold for the discretised noise, and exist only where it is independent in time.
        """
        found = self._trained.get("unavoidable")
        return None if found is None else (float(found[0]), float(found[1]))

    def _remarks(self, job: Job, trained: Trained) -> list[str]:
        if "unavoidable" not in trained:
            return []
        low, high = trained["unavoidable"]
        return [
            f"On its discretised training noise, the expected cost has a lower bound of "
            f"${trained['lower_bound']:,.0f}, and the regret that no causal policy avoids is an "
            f"estimated {low:.2f}% to {high:.2f}%."
        ]
