"""Stochastic dual dynamic programming."""

from collections.abc import Callable

import numpy as np

from flexeh_baselines import lattice
from flexeh_baselines.cut_policy import CutPolicy, Job, Trained
from flexeh_baselines.dual import DualProgram
from flexeh_baselines.forecasting import History
from flexeh_baselines.horizon import (
    as_table,
    beyond_midnight,
    require_two_stores,
    stage_means,
)
from flexeh_baselines.scenarios import analogues, require_history, worst_miss
from flexeh_baselines.tomorrow import TomorrowModel
from flexeh_baselines.unavoidable import unavoidable_regret_pct
from flexeh_gym import Site, TrainingDays
from flexeh_gym.checks import whole
from flexeh_gym.planning.commitment import even_edges
from flexeh_gym.planning.node import node_of

__all__ = ["Sddp"]

# The chance an hour that output collapses to the worst that training days have shown.
_STRESS_CHANCE = 0.002


class Sddp(CutPolicy):
    """Stochastic dual dynamic programming on outcomes drawn from training days.

    Errors that persist become a Markov chain with cuts for each state, on hourly stages with four
    times the outcomes. Where every day has its own forecast, each gets its own cuts, from hourly
    stages and a quarter of the passes.

    Args:
        outcomes: Outcomes a stage.
        iterations: Forward and backward passes.
    """

    name = "sddp"

    def __init__(self, outcomes: int = 9, iterations: int = 80) -> None:
        self.outcomes = whole("outcomes", outcomes, 1, 100)
        self.iterations = whole("iterations", iterations, 1, 10_000)

    def prepare(self, site: Site, training: TrainingDays) -> None:
        require_two_stores(self.name, site)
        self._history = History.of(site, training, 2000)
        require_history(self.name, self._history)
        self._tomorrow_model = TomorrowModel(site, self._history, [])
        errors = self._history.actuals - self._history.forecasts
        self._markov = not lattice.independent(site, errors)
        super().prepare(site, training)
        if self._reused:
            # Workers need no more than this, for a day with a forecast of its own.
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
        beyond = beyond_midnight(self._tomorrow_model.expected(forecast, None), job.last)

        def train() -> Trained:
            hours = np.diff(edges) * site.step_hours
            today = lattice.fitted(site, paths, hours, outcomes, self._markov)
            if stress is not None and self._markov:
                today = lattice.with_stress(today, stress, _STRESS_CHANCE)
            stages = today + lattice.certain(*beyond, today[-1].states.max() + 1)
            on = np.append(job.on[edges[:-1]], job.on[site.periods :])
            return self._train(job, lattice.committed(stages, on), edges, iterations)

        return ("sddp", outcomes, iterations, self._markov, paths, stress, beyond), train

    def _train(
        self, job: Job, stages: list[lattice.Stage], edges: np.ndarray, iterations: int
    ) -> Trained:
        site, rng, count = self.site, np.random.default_rng(0), len(edges) - 1
        dual, lower = DualProgram(node_of(site), stages), -np.inf
        for passes_left in reversed(range(iterations)):
            explore = job.reused and site.days > 1 and passes_left > 0
            start = self._random_levels(rng) if explore else job.levels_mwh
            path = lattice.sample(stages, rng)
            if not job.reused and self._markov and passes_left % 3 == 1:
                # Chance alone would never lead a pass into the collapse, and leave it no cuts.
                for t in range(rng.integers(count // 2, count), count):
                    path[t] = len(stages[t].outcomes) - 1
            lower = dual.backward_pass(dual.forward_pass(start, path).levels_mwh)
        rows = [[t, *row] for t in range(count) for row in stages[t].outcomes]
        trained = {"edges": edges, "cuts": dual.packed_cuts(count), "outcomes": np.array(rows)}
        if job.reused and site.days == 1 and not (self._markov or site.hub.switches):
            trained["unavoidable"] = unavoidable_regret_pct(dual, lower, rng)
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
