"""Model predictive control: plan ahead, apply the first period, and plan again."""

from functools import lru_cache
from threading import get_ident

import numpy as np

from flexeh_baselines.forecasting import Corrector, History
from flexeh_baselines.horizon import as_conditions, as_table, read_present, stage_means, tomorrow
from flexeh_baselines.scenarios import (
    analogues,
    burden,
    cluster,
    group_means,
    require_history,
    worst_miss,
)
from flexeh_gym import Conditions, DayAhead, Hub, Policy, Site, TrainingDays
from flexeh_gym.checks import number, whole
from flexeh_gym.planning.program import Program

__all__ = ["ForecastMpc", "OracleMpc", "ScenarioMpc"]

# What an hour in store is worth, as a share of the base price. Among equally cheap plans it picks
# the one that stores first, in case a surplus that is forecast never comes.
HOLDING = 3e-4


@lru_cache(maxsize=256)
def _cached_chain(hub: Hub, shortage: float, hours: tuple[float, ...], thread: int) -> Program:
    return Program(hub, shortage, hours, tolerance=1e-8)


def _chain(site: Site, hours: tuple[float, ...]) -> Program:
    # A solver holds state while it works, so each thread has its own.
    return _cached_chain(site.hub, site.shortage_price, hours, get_ident())


class OracleMpc(Policy):
    """Algorithm 4: plan over this period and the next `window`, which it knows exactly.

    Args:
        window: The paper's τ.
        terminal_value: $/MWh of energy left in either store at the window's end. The paper has
            none, so it curtails when it could charge.
    """

    oracle = True
    observe_envelope = False

    def __init__(self, window: int = 16, terminal_value: float = 0.0) -> None:
        self.window = whole("The MPC's window", window)
        self.terminal_value = number("terminal_value", terminal_value, 0)
        self.name = f"mpc-{window}" + (f"-value-{terminal_value:g}" if terminal_value else "")

    def reveal(self, future: Conditions) -> None:
        self._future = future

    def act(self, obs: np.ndarray) -> np.ndarray:
        site = self.site
        period, _, levels = read_present(site, obs)
        start = self.day.day * site.periods + period
        ahead = self._future[start : start + self.window + 1]
        value = self.terminal_value if start + len(ahead) < len(self._future) else 0.0
        plan = _chain(site, (site.step_hours,) * len(ahead)).solve(ahead, levels, (value, value))
        return site.storage_action(*plan.storage_mw[0])


class ForecastMpc(Policy):
    """Plans to the end of the day on the forecast, corrected by the errors seen so far."""

    name = "mpc-forecast"
    observe_envelope = False

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        self._history = History.of(site, training)
        self._corrector = Corrector(site, self._history)
        unlearned = "The task has no training days, so the forecast is used as it is."
        self.remarks = () if len(self._history) else (unlearned,)

    def start_day(self, day: DayAhead) -> None:
        super().start_day(day)
        self._forecast = as_table(day.forecast)
        self._seen = self._forecast.copy()
        self._beyond, self._beyond_hours = tomorrow(self._history.typical(self._forecast), day.last)

    def act(self, obs: np.ndarray) -> np.ndarray:
        period, now, levels = read_present(self.site, obs)
        self._seen[period] = now
        expected = self._corrector.predict(self._forecast, self._seen[: period + 1])
        program, table = self._problem(now, expected)
        holding = HOLDING * self.site.hub.base_price
        plan = program.solve(as_conditions(table), levels, holding_value=holding)
        return self.site.storage_action(*plan.storage_mw[0])

    def _problem(self, now: np.ndarray, expected: np.ndarray) -> tuple[Program, np.ndarray]:
        hours = (self.site.step_hours,) * (1 + len(expected)) + tuple(self._beyond_hours)
        return _chain(self.site, hours), np.vstack([now, expected, self._beyond])


class ScenarioMpc(ForecastMpc):
    """Chooses the present action that is best on average over a fan of futures.

    Each future is the corrected forecast, plus what that correction missed on training days with
    a like outlook.

    Args:
        scenarios: Branches of the fan.
    """

    name = "mpc-scenario"

    def __init__(self, scenarios: int = 12) -> None:
        self.scenarios = whole("scenarios", scenarios, 1, 200)

    def _edges(self, periods: int) -> list[int]:
        """Stages that grow from one period to about an hour."""
        edges, longest = [0], max(1, round(1 / self.site.step_hours))
        while edges[-1] < periods:
            edges.append(min(edges[-1] + min(len(edges), longest), periods))
        return edges

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        history = self._history
        require_history(self.name, history)
        # By the number of periods left: what was expected on each training day, and the miss.
        self._record = {}
        for left in range(1, site.periods):
            edges = self._edges(left)
            expected = self._corrector.predict(history.forecasts, history.actuals[:, :-left])
            both = np.stack([expected, history.actuals[:, -left:] - expected])
            self._record[left] = stage_means(both, edges).astype(np.float32)

    def _problem(self, now: np.ndarray, expected: np.ndarray) -> tuple[Program, np.ndarray]:
        site, left = self.site, len(expected)
        if not left:
            return super()._problem(now, expected)
        edges, (outlooks, misses) = self._edges(left), self._record[left]
        centre, hours = stage_means(expected, edges), np.diff(edges) * site.step_hours
        stress = self._history.plausible(centre + worst_miss(misses), centre)
        if not self._history.repeats:
            misses = misses[analogues(outlooks, centre)]
        paths = self._history.plausible(centre + misses, centre)
        # Storage answers to energy, so futures are alike if their running totals are.
        running = np.cumsum(burden(site.hub, paths) * hours[:, None], axis=1)
        labels = cluster(running.reshape(len(paths), -1), self.scenarios)
        # One day in n + 1 is worse than all n before it, and shortage makes that day count.
        chances = np.append(np.bincount(labels), 1) / (len(labels) + 1)
        futures = [*group_means(paths, labels), stress]
        branches = [np.vstack([future, self._beyond]) for future in futures]
        hours = np.concatenate([hours, self._beyond_hours])
        parents = np.arange(len(chances) * len(hours))
        parents[:: len(hours)] = 0
        program = Program(
            site.hub,
            site.shortage_price,
            np.concatenate([[site.step_hours], np.tile(hours, len(chances))]),
            np.concatenate([[-1], parents]),
            np.concatenate([[1.0], np.repeat(chances, len(hours))]),
            tolerance=1e-7,
        )
        return program, np.vstack([now, *branches])
