"""The hindsight optimum: the least cost with perfect foresight (the paper's equation 18)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from flexeh_gym.checks import number
from flexeh_gym.evaluation.episodes import Log, joined, replay, totals
from flexeh_gym.evaluation.shipped import Solved, shipped_plan
from flexeh_gym.evaluation.workers import run_jobs
from flexeh_gym.files.cache import read_arrays, write_arrays
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.planning.envelope import planning_version
from flexeh_gym.planning.node import Node, node_of
from flexeh_gym.planning.optimum import GAP, gap_scale, optimum
from flexeh_gym.planning.problem import chain
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["Hindsight", "hindsight", "hindsight_log"]

Progress = Callable[[int, int], object]

SECONDS_A_DAY = 30.0
_CHUNK = 256
# A plan is unattainable if its replay costs more than the solver's figure by this share.
_ATTAINED = 1e-6


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The least cost of each episode with perfect foresight.

    Attributes:
        cost: In the task's currency. It is a proven lower bound on every policy's cost.
        attainable: False where playing the plan costs more than that, as when its search ended
            with a `gap` of over 0.01%.
        unserved_mwh: Load that even hindsight leaves unserved.
        spilled_mwh: Renewable energy that its plan leaves unused.
        fallbacks: The number of solves that needed the fallback solver.
        gap: The relative optimality gap between the best plan found and `cost`.
        co2_t: What its plan emits. None unless an import has a CO₂ intensity.
        searched: Whether it needed a mixed-integer search, which a time limit can cut short.
        missed_mwh, discomfort_kh: Those of its plan, as in a `Result`.
    """

    cost: np.ndarray
    attainable: np.ndarray
    unserved_mwh: np.ndarray
    spilled_mwh: np.ndarray
    fallbacks: int
    gap: np.ndarray = field(default_factory=lambda: np.zeros(0))
    co2_t: np.ndarray | None = None
    searched: bool = False
    missed_mwh: np.ndarray | None = None
    discomfort_kh: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not len(self.gap):
            object.__setattr__(self, "gap", np.zeros(len(self.cost)))

    @property
    def remarks(self) -> list[str]:
        """What a reader of regrets should know."""
        notes, unproven = [], self.gap > GAP
        if unproven.any():
            notes.append(
                f"On {unproven.sum()} episode(s) the search for hindsight ended with a gap of up "
                f"to {100 * self.gap.max():.3g}%. Regret is measured against its lower bound, and "
                "may be too high by that much. A longer time limit narrows the gap."
            )
        if bounds := int((~self.attainable & ~unproven).sum()):
            notes.append(
                f"On {bounds} episode(s) hindsight is only a lower bound: when it is played, "
                "its plan costs more than the solver found."
            )
        if short := int((self.unserved_mwh > 0).sum()):
            notes.append(f"On {short} episode(s) even hindsight leaves load unserved.")
        if self.fallbacks:
            notes.append(f"{self.fallbacks} hindsight solve(s) fell back on the second solver.")
        return notes


def search_seconds(days: int, time_limit: float | None) -> float:
    """The time that the search for one episode's optimum gets: `time_limit`, or the default."""
    return SECONDS_A_DAY * days if time_limit is None else number("time_limit", time_limit, 0)


def _keys(task: Task, split: str, seconds: float, index: int) -> tuple[str, str]:
    """The cache keys of a finished search, and of one that ran out of time."""
    actual = task.episode(split, index).actual
    problem = as_tuple(task.hub), task.fields.load_mw, task.shortage_price, task.step_hours, actual
    finished = fingerprint(planning_version(), problem)
    return finished, fingerprint(finished, seconds)


def _cached(task: Task, split: str, seconds: float, index: int) -> Solved | None:
    finished, unfinished = _keys(task, split, seconds, index)
    return read_arrays("hindsight", finished) or read_arrays("hindsight", unfinished)


def _solve(task: Task, split: str, seconds: float, node: Node, index: int) -> tuple[Solved, bool]:
    """An episode's plan, and whether its search ran out of time."""
    actual, before = task.episode(split, index).actual, fallback_count()
    program = chain(node, (task.step_hours,) * len(actual), 1e-9)
    best = optimum(program, actual, task.hub.initial_state, seconds)
    unserved = best.plan.unserved_mw.sum() * task.step_hours
    figures = np.array([best.bound, unserved, fallback_count() - before, best.cost])
    return {"figures": figures, "actions": best.plan.actions}, best.timed_out


def _attained(task: Task, played: np.ndarray, promised: np.ndarray) -> np.ndarray:
    usual = 24 * task.days * task.fields.unit_mw * task.unit_price
    return played - promised <= _ATTAINED * np.maximum(np.abs(promised), 0.1 * usual)


def _solve_each(task: Task, split: str, seconds: float, indices: list[int]) -> list:
    """Solve without the either-or constraints, and again with them where a plan needs them."""
    node = node_of(task)
    outcomes = [_solve(task, split, seconds, node, index) for index in indices]
    if not node.pairs:
        return outcomes
    plans = [plan for plan, _ in outcomes]
    played = _played(task, split, np.array(indices), plans)["cost"].sum(axis=1)
    promised = np.array([plan["figures"][3] for plan in plans])
    for k in np.flatnonzero(~_attained(task, played, promised)):
        plan, late = _solve(task, split, seconds, node.with_either_or(), indices[k])
        outcomes[k] = plan | {"either_or": np.array(True)}, late
    return outcomes


def hindsight_plans(
    task: Task,
    split: str,
    indices: np.ndarray,
    time_limit: float | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    shipped: bool = True,
) -> list[Solved]:
    """Each episode's plan: from the package if `shipped`, from the cache, or solved now."""
    task, seconds = task.with_present_readings, search_seconds(task.days, time_limit)
    known = (
        (shipped and shipped_plan(task, split, index)) or _cached(task, split, seconds, index)
        for index in indices
    )
    plans = {index: plan for index, plan in zip(indices, known, strict=True) if plan}
    missing = [i for i in indices if i not in plans]
    size = 1 if task.fields.mixed_integer else _CHUNK
    jobs = [missing[start : start + size] for start in range(0, len(missing), size)]
    solve = partial(_solve_each, task, split, seconds)
    solved = run_jobs(solve, jobs, workers, scheduler) if jobs else ()
    for job, outcomes in zip(jobs, solved, strict=True):
        for index, (plan, timed_out) in zip(job, outcomes, strict=True):
            write_arrays("hindsight", _keys(task, split, seconds, index)[timed_out], plan)
            plans[index] = plan
        if progress:
            progress(len(plans), len(indices))
    return [plans[index] for index in indices]


def _played(task: Task, split: str, indices: np.ndarray, plans: list[Solved]) -> Log:
    actions = np.array([plan["actions"] for plan in plans])
    return replay(task.with_present_readings, split, indices, actions)


def hindsight_of(
    task: Task,
    split: str,
    indices: np.ndarray,
    *,
    time_limit: float | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Hindsight:
    """The optimum of the given episodes."""
    plans = hindsight_plans(task, split, indices, time_limit, workers, scheduler, progress)
    parts = []
    for start in range(0, len(indices), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        parts.append(totals(_played(task, split, indices[chunk], plans[chunk]), task.step_hours))
    sums = joined(parts)
    replayed, spilled, co2 = sums["cost"], sums["spilled_mwh"], sums.get("co2_t")
    bound, unserved, fallbacks, cost = np.array([plan["figures"] for plan in plans]).T.copy()
    unserved[unserved < 1e-6 * task.fields.unit_mw] = 0.0
    gap = (cost - bound) / gap_scale(task, cost, 24 * task.days)
    attainable = _attained(task, replayed, cost) & (gap <= GAP)
    searched = task.fields.mixed_integer or any("either_or" in plan for plan in plans)
    figures = bound, attainable, unserved, spilled, int(fallbacks.sum()), gap, co2, searched
    return Hindsight(*figures, sums.get("missed_mwh"), sums.get("discomfort_kh"))


def hindsight(
    task: TaskLike = "paper",
    split: str = "test",
    episodes: int | None = None,
    *,
    draws: int = 1,
    time_limit: float | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Hindsight:
    """The hindsight optimum of a split's first `episodes`, by default all.

    `time_limit` is the seconds that each episode's mixed-integer search may take, by default 30 for
    each day. The other arguments are those of `evaluate`.
    """
    found = load_task(task)
    running: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    return hindsight_of(
        found, split, found.indices(split, episodes, draws), time_limit=time_limit, **running
    )


def hindsight_log(
    task: TaskLike, split: str, episode: int, *, time_limit: float | None = None
) -> Log:
    """Every `info` field, one value a period, when the hindsight plan is played."""
    found, chosen = load_task(task), np.array([episode])
    log = _played(found, split, chosen, hindsight_plans(found, split, chosen, time_limit))
    return {name: values[0] for name, values in log.items()}
