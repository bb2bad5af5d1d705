"""Robust dual dynamic programming."""

from collections.abc import Callable

import numpy as np

from flexeh_baselines.cut_policy import CutPolicy, Job, Trained
from flexeh_baselines.dual import DualProgram
from flexeh_baselines.horizon import (
    POWER_LOAD,
    PRICE,
    SOLAR,
    WIND,
    as_table,
    beyond_midnight,
    stage_means,
)
from flexeh_baselines.tomorrow import with_series
from flexeh_gym import SolverError
from flexeh_gym.checks import number
from flexeh_gym.planning import ScenarioGraph, even_edges

__all__ = ["Rddp"]

_GAP, _MAX_ITERATIONS = 2e-5, 400
# With over two state variables, training stops after this many passes and remarks on a wider gap.
_LARGE_ITERATIONS, _LARGE_GAP = 60, 0.01
# The number of passes through outcomes better than the worst case. Real days are better, so they
# reach levels at which passes along the worst case alone would leave no cuts.
_EXPLORING = 12


class Rddp(CutPolicy):
    """Robust dual dynamic programming over renewable output in [ε w^m, w^m].

    w^m is the top of the forecast interval, and ε is `epsilon`. Curtailment is free, so the worst
    case is always ε w^m, with load and price at the top of their intervals, and export at its
    forecast price. The forward pass along the worst case gives the upper bound, and training ends
    when the lower bound meets it.
    """

    def __init__(self, epsilon: float = 0.7) -> None:
        self.epsilon = number("RDDP's ε", epsilon, 0, 1)
        self.name = f"rddp-{self.epsilon:g}"

    @property
    def upper_bound(self) -> float:
        """The worst-case cost of the latest training's best forward pass, in $."""
        return float(self._trained["upper_bound"])

    @property
    def iterations(self) -> int:
        """The number of passes along the worst case in the latest training."""
        return int(self._trained["iterations"])

    def _recipe(self, job: Job) -> tuple[object, Callable[[], Trained]]:
        return ("rddp", self.epsilon), lambda: self._train(job)

    def _train(self, job: Job) -> Trained:
        site, day = self.site, job.forecast
        worst = as_table(site, day)
        worst[:, WIND], worst[:, SOLAR] = self.epsilon * day.renewable_high, 0.0
        worst[:, POWER_LOAD], worst[:, PRICE] = day.power_load_high, day.price_high
        # With over two state variables, the bounds meet too slowly unless stages are hourly.
        large = len(job.start) > 2
        edges = even_edges(site.periods) if large else np.arange(site.periods + 1)
        today = ScenarioGraph.chain(stage_means(worst, edges), np.diff(edges) * site.step_hours)
        beyond = beyond_midnight(site, worst, with_series(site, worst, job.published), job.last)
        graph = today.followed_by(ScenarioGraph.chain(*beyond))
        dual = DualProgram(site, graph, job.on_in_stages(edges))
        path, rng = [0] * len(graph), np.random.default_rng(0)
        roaming, highest = (
            job.reused and site.days > 1,
            stage_means(day.renewable_high[:, None], edges),
        )
        for _ in range(_EXPLORING * (3 if roaming else 1)):
            table = graph.outcomes.copy()
            table[: len(today), WIND] = rng.uniform(self.epsilon, 1) * highest[:, 0]
            start = self._random_start(job, rng) if roaming else job.start
            dual.backward_pass(dual.forward_pass(start, path, table).states)
        if job.published:
            # Tomorrow is published in the middle of the day, when the stores may be at any level.
            stores = site.fields.continuous[: len(site.hub.stores)]
            for levels in [store.low for store in stores], [store.high for store in stores]:
                state = np.append(levels, job.start[len(levels) :])
                dual.backward_pass(np.tile(state, (len(graph), 1)))
        # Keeps the test of the gap meaningful where the cost is near zero.
        least = 12 * site.fields.unit_mw * site.unit_price
        best, lower = dual.forward_pass(job.start, path), -np.inf
        latest, iterations = best, 0
        while (gap := (best.cost - lower) / max(abs(best.cost), least)) > _GAP:
            if large and iterations == _LARGE_ITERATIONS:
                break
            if (iterations := iterations + 1) > _MAX_ITERATIONS:
                raise SolverError(f"RDDP's bounds did not meet: {lower:.2f} and {best.cost:.2f}.")
            lower = dual.backward_pass(latest.states)
            latest = dual.forward_pass(job.start, path)
            best = min(best, latest, key=lambda found: found.cost)
        return {
            "edges": edges,
            "cuts": dual.packed_cuts(len(today)),
            "gap": np.array(gap),
            "lower_bound": np.array(lower),
            "upper_bound": np.array(best.cost),
            "iterations": np.array(iterations),
            "unserved_mwh": np.array(best.unserved_mwh),
        }

    def _remarks(self, job: Job, trained: Trained) -> list[str]:
        remarks = []
        if trained["gap"] > _LARGE_GAP:
            remarks.append(f"On some days its bounds were still over {_LARGE_GAP:.0%} apart.")
        # Within the gap, a pass may shed a trace of load that the optimum serves.
        trace = 2 * _GAP * abs(trained["upper_bound"]) / self.site.shortage_price
        if trained["unserved_mwh"] <= max(trace, 1e-5 * self.site.fields.unit_mw):
            return remarks
        where = "" if job.reused else " of some days"
        return [
            *remarks,
            f"No plan serves all load in the worst case{where}; the cuts price the shortage.",
        ]
