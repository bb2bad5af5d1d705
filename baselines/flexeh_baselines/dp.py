"""RDDP and SDDP: train cuts before the day, then solve one small problem a period."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flexeh_baselines import lattice
from flexeh_baselines.dual import TOLERANCE, DualProgram
from flexeh_baselines.forecasting import History
from flexeh_baselines.horizon import (
    WIND,
    as_conditions,
    as_table,
    even_edges,
    read_present,
    stage_means,
    tomorrow,
)
from flexeh_baselines.scenarios import analogues, burden, require_history, worst_miss
from flexeh_baselines.unavoidable import unavoidable_regret_pct
from flexeh_gym import DayAhead, Forecast, Policy, Site, SolverError, TrainingDays
from flexeh_gym.checks import number, whole
from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint, source_fingerprint
from flexeh_gym.planning.envelope import planning_version
from flexeh_gym.planning.program import Program

__all__ = ["Rddp", "Sddp"]

Trained = dict[str, np.ndarray]
_GAP, _MAX_ITERATIONS = 2e-5, 400
# RDDP's passes through better outcomes of its set. Real days are better than the worst, so they
# reach levels where passes along the worst case alone would leave no cuts.
_EXPLORING = 12
# The chance an hour that output collapses to the worst that training days have shown.
_STRESS_CHANCE = 0.002


@dataclass(frozen=True, eq=False)
class _Job:
    """What one set of cuts is trained for. `reused` cuts serve many days with one forecast."""

    forecast: Forecast
    levels_mwh: tuple[float, float]
    last: bool
    reused: bool


class _CutPolicy(Policy):
    """Trains cuts for each new forecast, and acts on the observed period plus those cuts."""

    observe_envelope = False

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        self.remarks, self._reused = (), {}
        forecasts = [forecast for forecast, _ in training.take(8)]
        keys = {fingerprint(forecast) for forecast in forecasts}
        if len(forecasts) > 1 and len(keys) == 1:
            # Trained here, the cuts travel to worker processes with the policy.
            for last in sorted({site.days == 1, True}):
                job = _Job(forecasts[0], site.hub.initial_levels_mwh, last, reused=True)
                self._reused[fingerprint(forecasts[0], last)] = self._trained = self._cuts_for(job)

    def start_day(self, day: DayAhead) -> None:
        super().start_day(day)
        trained = self._reused.get(fingerprint(day.forecast, day.last))
        self._trained = trained or self._cuts_for(
            _Job(day.forecast, day.levels_mwh, day.last, False)
        )

    def _cuts_for(self, job: _Job) -> Trained:
        site, (inputs, train) = self.site, self._recipe(job)
        if job.levels_mwh == site.hub.initial_levels_mwh:
            code = planning_version(), source_fingerprint(Path(__file__).parent)
            key = fingerprint(code, site.hub, site.shortage_price, site.days, job, inputs)
            trained = cached_arrays("cuts", key, train)
        else:
            trained = train()
        self.remarks = tuple(dict.fromkeys([*self.remarks, *self._remarks(job, trained)]))
        return trained

    def _recipe(self, job: _Job) -> tuple[object, Callable[[], Trained]]:
        """All else that the cuts depend on, and the function that trains them."""
        raise NotImplementedError

    def _remarks(self, job: _Job, trained: Trained) -> list[str]:
        raise NotImplementedError

    def _elsewhere(self, rng: np.random.Generator) -> np.ndarray:
        hub = self.site.hub
        return rng.random(2) * [hub.battery.capacity_mwh, hub.thermal.capacity_mwh]

    @property
    def lower_bound(self) -> float:
        """The latest training's bound on the cost from its starting levels, in $."""
        return float(self._trained["lower_bound"])

    def act(self, obs: np.ndarray) -> np.ndarray:
        site, trained = self.site, self._trained
        period, now, levels = read_present(site, obs)
        stage = int(np.searchsorted(trained["edges"], period, "right")) - 1
        cuts = trained["cuts"][trained["cuts"][:, 0] == stage]
        if cuts[-1, 1] > 0:
            centres = trained["outcomes"][trained["outcomes"][:, 0] == stage, 1:]
            distance = ((burden(site.hub, centres) - burden(site.hub, now)) ** 2).sum(axis=1)
            cuts = cuts[cuts[:, 1] == distance.argmin()]
        hours = (trained["edges"][stage + 1] - period) * site.step_hours
        program = Program(
            site.hub, site.shortage_price, hours, cuts=cuts[:, 2:], tolerance=TOLERANCE
        )
        return site.storage_action(*program.solve(as_conditions(now), levels).storage_mw[0])


class Rddp(_CutPolicy):
    """Robust dual dynamic programming over renewable output in [ε w^m, w^m].

    Curtailment is free, so the worst case is always ε w^m, with load and price at the top of
    their intervals. The forward pass along it is the upper bound, and training ends when the
    lower bound meets it.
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

    def _recipe(self, job: _Job) -> tuple[object, Callable[[], Trained]]:
        return ("rddp", self.epsilon), lambda: self._train(job)

    def _train(self, job: _Job) -> Trained:
        site, day, hub = self.site, job.forecast, self.site.hub
        supply = self.epsilon * day.renewable_high
        worst = np.column_stack(
            [supply, 0 * supply, day.power_load_high, day.heat_load, day.price_high]
        )
        today = lattice.certain(worst, np.full(site.periods, site.step_hours))
        stages = today + lattice.certain(*tomorrow(worst, job.last))
        dual, path = DualProgram(hub, site.shortage_price, stages), [0] * len(stages)
        rng = np.random.default_rng(0)
        roaming = job.reused and site.days > 1
        for _ in range(_EXPLORING * (3 if roaming else 1)):
            table = np.array([stage.outcomes[0] for stage in stages])
            table[: site.periods, WIND] = rng.uniform(self.epsilon, 1) * day.renewable_high
            start = self._elsewhere(rng) if roaming else job.levels_mwh
            dual.backward_pass(dual.forward_pass(start, path, table).levels_mwh)
        # Keeps the test of the gap meaningful where the cost is near zero.
        least = 12 * hub.base_power_mw * hub.base_price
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

    def _remarks(self, job: _Job, trained: Trained) -> list[str]:
        # Within the gap, a pass may shed a trace of load that the optimum serves.
        trace = 2 * _GAP * abs(trained["upper_bound"]) / self.site.shortage_price
        if trained["unserved_mwh"] <= max(trace, 1e-5 * self.site.hub.base_power_mw):
            return []
        where = "" if job.reused else " of some days"
        return [f"No plan serves all load in the worst case{where}; the cuts price the shortage."]


class Sddp(_CutPolicy):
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
        self._history = History.of(site, training, 2000)
        require_history(self.name, self._history)
        errors = self._history.actuals - self._history.forecasts
        self._markov = not lattice.independent(site.hub, errors)
        super().prepare(site, training)
        if self._reused:
            # Workers need no more than this, for a day with a forecast of its own.
            self._history = History(self._history.forecasts[:200], self._history.actuals[:200])

    def _recipe(self, job: _Job) -> tuple[object, Callable[[], Trained]]:
        site, history, forecast = self.site, self._history, as_table(job.forecast)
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
        beyond = tomorrow(history.typical(forecast), job.last)

        def train() -> Trained:
            hours = np.diff(edges) * site.step_hours
            today = lattice.fitted(site.hub, paths, hours, outcomes, self._markov)
            if stress is not None and self._markov:
                today = lattice.with_stress(today, stress, _STRESS_CHANCE)
            stages = today + lattice.certain(*beyond, today[-1].states.max() + 1)
            return self._train(job, stages, edges, iterations)

        return ("sddp", outcomes, iterations, self._markov, paths, stress, beyond), train

    def _train(
        self, job: _Job, stages: list[lattice.Stage], edges: np.ndarray, iterations: int
    ) -> Trained:
        site, rng, count = self.site, np.random.default_rng(0), len(edges) - 1
        dual, lower = DualProgram(site.hub, site.shortage_price, stages), -np.inf
        for passes_left in reversed(range(iterations)):
            explore = job.reused and site.days > 1 and passes_left > 0
            start = self._elsewhere(rng) if explore else job.levels_mwh
            lower = dual.backward_pass(
                dual.forward_pass(start, lattice.sample(stages, rng)).levels_mwh
            )
        rows = [[t, *row] for t in range(count) for row in stages[t].outcomes]
        trained = {"edges": edges, "cuts": dual.packed_cuts(count), "outcomes": np.array(rows)}
        if job.reused and site.days == 1 and not self._markov:
            trained["unavoidable"] = unavoidable_regret_pct(dual, lower, rng)
        return trained | {"lower_bound": np.array(lower)}

    @property
    def unavoidable_regret_pct(self) -> tuple[float, float] | None:
        """Estimates, from below and above, of the regret that no causal policy avoids.

        They hold for the discretised noise, and exist only where it is independent in time.
        """
        found = self._trained.get("unavoidable")
        return None if found is None else (float(found[0]), float(found[1]))

    def _remarks(self, job: _Job, trained: Trained) -> list[str]:
        if "unavoidable" not in trained:
            return []
        low, high = trained["unavoidable"]
        return [
            f"On its discretised training noise, the expected cost has a lower bound of "
            f"${trained['lower_bound']:,.0f}, and the regret that no causal policy avoids is an "
            f"estimated {low:.2f}% to {high:.2f}%."
        ]
