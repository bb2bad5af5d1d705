"""Robust dual dynamic programming."""

from collections.abc import Callable

import numpy as np

from flexeh_baselines import lattice
from flexeh_baselines.cut_policy import CutPolicy, Job, Trained
from flexeh_baselines.dual import DualProgram
from flexeh_baselines.horizon import (
    POWER_LOAD,
    PRICE,
    SOLAR,
    WIND,
    as_table,
    beyond_midnight,
)
from flexeh_gym import SolverError
from flexeh_gym.checks import number
from flexeh_gym.planning.node import node_of

__all__ = ["Rddp"]

_GAP, _MAX_ITERATIONS = 2e-5, 400
# RDDP's passes through better outcomes of its set. Real days are better than the worst, so they
# reach levels where passes along the worst case alone would leave no cuts.
_EXPLORING = 12


class Rddp(CutPolicy):
    """Robust dual dynamic programming over renewable output in [ε w^m, w^m].

    Curtailment is free, so the worst case is always ε w^m, with load and price at the top of
    their intervals, and export at its forecast price. The forward pass along it is the upper
    bound, and training ends when the lower bound meets it.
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
        """Passes until the bounds met."""
        return int(self._trained["iterations"])

    def _recipe(self, job: Job) -> tuple[object, Callable[[], Trained]]:
        return ("rddp", self.epsilon), lambda: self._train(job)

    def _train(self, job: Job) -> Trained:
        site, day = self.site, job.forecast
        worst = as_table(site, day)
        worst[:, WIND], worst[:, SOLAR] = self.epsilon * day.renewable_high, 0.0
        worst[:, POWER_LOAD], worst[:, PRICE] = day.power_load_high, day.price_high
        today = lattice.certain(worst, np.full(site.periods, site.step_hours))
        stages = lattice.committed(
            today + lattice.certain(*beyond_midnight(worst, job.last)), job.on
        )
        dual = DualProgram(node_of(site), stages)
        path, rng = [0] * len(stages), np.random.default_rng(0)
        roaming = job.reused and site.days > 1
        for _ in range(_EXPLORING * (3 if roaming else 1)):
            table = np.array([stage.outcomes[0] for stage in stages])
            table[: site.periods, WIND] = rng.uniform(self.epsilon, 1) * day.renewable_high
            start = self._random_levels(rng) if roaming else job.levels_mwh
            dual.backward_pass(dual.forward_pass(start, path, table).levels_mwh)
        # Keeps the test of the gap meaningful where the cost is near zero.
        least = 12 * site.fields.unit_mw * site.unit_price
        best, lower = dual.forward_pass(job.levels_mwh, path), -np.inf
        latest, iterations = best, 0
        while best.cost - lower > _GAP * max(abs(best.cost), least):
            if (iterations := iterations + 1) > _MAX_ITERATIONS:
                raise SolverError(f"RDDP's bounds did not meet: {lower:.2f} and {best.cost:.2f}.")
            lower = dual.backward_pass(latest.levels_mwh)
            latest = dual.forward_pass(job.levels_mwh, path)
            best = min(best, latest, key=lambda found: found.cost)
        return {
            "edges": np.arange(site.periods + 1),
            "cuts": dual.packed_cuts(site.periods),
            "lower_bound": np.array(lower),
            "upper_bound": np.array(best.cost),
            "iterations": np.array(iterations),
            "unserved_mwh": np.array(best.unserved_mwh),
        }

    def _remarks(self, job: Job, trained: Trained) -> list[str]:
        # Within the gap, a pass may shed a trace of load that the optimum serves.
        trace = 2 * _GAP * abs(trained["upper_bound"]) / self.site.shortage_price
        if trained["unserved_mwh"] <= max(trace, 1e-5 * self.site.fields.unit_mw):
            return []
        where = "" if job.reused else " of some days"
        return [f"No plan serves all load in the worst case{where}; the cuts price the shortage."]
