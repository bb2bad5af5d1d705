"""The hindsight optimum (18), and regret explained period by period."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident

import numpy as np

from flexeh_gym.evaluation.episodes import Log, replay, totals
from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub import Hub
from flexeh_gym.planning.envelope import planning_version
from flexeh_gym.planning.program import Program
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.policies.knowledge import Site
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["Hindsight", "hindsight", "hindsight_log", "period_losses"]

_CHUNK = 256
# A replayed plan that costs this much more than promised, relatively, is out of reach.
_ATTAINED = 1e-6


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The least cost of each episode, had everything been known.

    Attributes:
        cost: In $.
        attainable: False where the plan burns energy by charging and discharging at once. The
            cost is then a lower bound that no policy can reach.
        unserved_mwh: Load that even hindsight leaves unserved.
        spilled_mwh: Renewable energy that its plan leaves unused.
        fallbacks: Solves that needed the second solver.
    """

    cost: np.ndarray
    attainable: np.ndarray
    unserved_mwh: np.ndarray
    spilled_mwh: np.ndarray
    fallbacks: int

    @property
    def remarks(self) -> list[str]:
        """What a reader of regrets should know."""
        notes = []
        if bounds := int((~self.attainable).sum()):
            notes.append(
                f"On {bounds} episode(s) hindsight is only a lower bound: its plan charges and "
                "discharges at once, which no policy can."
            )
        if short := int((self.unserved_mwh > 0).sum()):
            notes.append(f"On {short} episode(s) even hindsight leaves load unserved.")
        if self.fallbacks:
            notes.append(f"{self.fallbacks} hindsight solve(s) fell back on the second solver.")
        return notes


@lru_cache(maxsize=8)
def _program(hub: Hub, shortage_price: float, hours: float, periods: int, thread: int) -> Program:
    # A solver holds state while it works, so each thread has its own.
    return Program(hub, shortage_price, np.full(periods, hours))


def _solve(task: Task, split: str, index: int) -> dict[str, np.ndarray]:
    actual, hub = task.episode(split, index).actual, task.hub
    problem = hub, task.shortage_price, task.step_hours, len(actual)

    def compute() -> dict[str, np.ndarray]:
        before = fallback_count()
        plan = _program(*problem, get_ident()).solve(actual, hub.initial_levels_mwh)
        unserved = plan.unserved_mw.sum() * task.step_hours
        figures = np.array([plan.cost, unserved, fallback_count() - before])
        return {"figures": figures, "storage_mw": plan.storage_mw}

    return cached_arrays("hindsight", fingerprint(planning_version(), problem, actual), compute)


def _replayed(task: Task, split: str, indices: np.ndarray) -> tuple[np.ndarray, Log]:
    plans = [_solve(task, split, index) for index in indices]
    storage = np.array([plan["storage_mw"] for plan in plans])
    actions = Site.of(task).storage_action(storage[..., 0], storage[..., 1])
    return np.array([plan["figures"] for plan in plans]), replay(task, split, indices, actions)


def hindsight_of(task: Task, split: str, indices: np.ndarray) -> Hindsight:
    """The optimum of the given episodes."""
    parts = []
    for start in range(0, len(indices), _CHUNK):
        figures, log = _replayed(task, split, indices[start : start + _CHUNK])
        sums = totals(log, task.step_hours)
        parts.append(np.column_stack([figures, sums["cost"], sums["spilled_mwh"]]))
    cost, unserved, fallbacks, replayed, spilled = np.concatenate(parts).T.copy()
    hub = task.hub
    size = np.maximum(np.abs(cost), 24 * task.days * hub.base_power_mw * hub.base_price)
    unserved[unserved < 1e-6 * hub.base_power_mw] = 0.0
    attainable = replayed - cost <= _ATTAINED * size
    return Hindsight(cost, attainable, unserved, spilled, int(fallbacks.sum()))


def hindsight(
    task: TaskLike = "paper", split: str = "test", episodes: int | None = None
) -> Hindsight:
    """The hindsight optimum of a split's first `episodes`, by default all."""
    found = load_task(task)
    return hindsight_of(found, split, found.indices(split, episodes))


def hindsight_log(task: TaskLike, split: str, episode: int) -> Log:
    """Every `info` field, one value a period, when the hindsight plan is played."""
    log = _replayed(load_task(task), split, np.array([episode]))[1]
    return {name: values[0] for name, values in log.items()}


def period_losses(
    task: TaskLike, split: str, episode: int, log: Mapping[str, np.ndarray]
) -> np.ndarray:
    """What each period's decision lost, in $. The losses sum to the episode's excess cost.

    A loss is the period's cost, plus the hindsight cost from the levels that it led to, less the
    hindsight cost from the levels before. `log` is the episode's, as `Result.log` gives it.
    """
    found = load_task(task)
    actual = found.episode(split, episode).actual
    levels = np.column_stack([log["battery_level"], log["thermal_level"]])
    to_go = np.zeros(len(actual) + 1)
    to_go[0] = _solve(found, split, episode)["figures"][0]
    for step in range(1, len(actual)):
        hours = np.full(len(actual) - step, found.step_hours)
        program = Program(found.hub, found.shortage_price, hours)
        to_go[step] = program.solve(actual[step:], levels[step - 1]).cost
    return log["cost"] + np.diff(to_go)
