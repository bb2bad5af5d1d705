"""Computing the floor of each episode, and a policy's avoidable regret.

The floor is an information relaxation: perfect foresight plus a penalty for using it, which is
called the charge here (see `charge`).
"""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError, UnsupportedTaskError
from flexeh_gym.evaluation.episodes import play, replay
from flexeh_gym.evaluation.floor.charge import RULES, charge_of, path_of, sloped
from flexeh_gym.evaluation.floor.law import has_price_law
from flexeh_gym.evaluation.hindsight import Progress, hindsight_of, search_seconds
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.shipped import Solved, place_of, shipped_plan
from flexeh_gym.evaluation.statistics import finite_or_none, loss_ends, percentage, ratio_interval
from flexeh_gym.evaluation.workers import run_jobs
from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint, source_fingerprint
from flexeh_gym.planning.envelope import planning_version
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.optimum import GAP
from flexeh_gym.planning.problem import Problem
from flexeh_gym.policies.core.preparation import prepare
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["Floor", "floor"]

MEANING = (
    "No policy can cost less than the floor on average unless it knows the future. Avoidable "
    "regret is the most that a better policy could save."
)
NO_LAW = (
    "Hindsight is the only floor here, and all regret counts as avoidable: a higher one needs a "
    "real-time price whose law is known."
)


def charged_optimum(
    task: Task, split: str, index: int, slopes: np.ndarray, seconds: float
) -> float:
    """A proven lower bound on an episode's cost plus the linear charge with these `slopes`."""
    problem = Problem(node_of(task), (task.step_hours,) * len(slopes), tangents=32)
    tree, actual = problem.tree, task.episode(split, index).actual
    matrices = problem.matrices(actual, task.hub.initial_state)
    names = [field.name for field in sloped(task.fields)]
    costs, charge = matrices[0], slopes.astype(float) / tree.dollars
    costs[tree.places(*names)] += charge[:, : len(names)] * tree.node.unit_mw
    switches = charge[:, len(names) :].T.ravel()
    costs[tree.width : tree.width + len(switches)] += switches
    return problem.mixed.search(matrices, GAP, seconds).bound


def _solve(reference: Any, task: Task, split: str, seconds: float, index: int) -> Solved:
    def solved() -> Solved:
        slopes, constant = charge_of(reference, task, split, index)
        bound = charged_optimum(task, split, index, slopes, seconds)
        return {"slopes": slopes, "figures": np.array([bound + constant, constant])}

    code = planning_version(), source_fingerprint(Path(__file__).parent)
    actions = play(reference, task, RULES, split, 0, np.array([index])).actions
    key = fingerprint(code, task.fingerprint, place_of(task, split, index), actions, seconds)
    return cached_arrays("floor", key, solved)


def _prepared(reference: Any, task: Task) -> Any:
    usual = "adp" if task.fields.general else "dp"
    policy = load_policy(usual if reference is None else reference)
    try:
        prepare(policy, task, RULES)
    except UnsupportedTaskError as error:
        raise UnsupportedTaskError(
            f"The floor needs a cost to go for this task. {error} Then name that run with "
            "--floor-reference (reference= in Python)."
        ) from None
    if policy.oracle or not hasattr(policy, "least_costs"):
        raise InputError(f"{policy.name} cannot be the floor's reference: name dp or a run of adp.")
    return policy


@dataclass(frozen=True, eq=False, repr=False)
class Floor:
    """A lower bound on the mean cost of any causal policy. Get one from `floor`.

    Attributes:
        cost: One entry per episode. Its mean is a lower bound on the mean cost of every causal
            policy, up to sampling error. A single entry bounds only that episode's `charged_cost`.
        hindsight_cost: The hindsight cost of the same episodes.
        slopes: The coefficients of the charge, a linear penalty on each period's levels, peaks,
            on/off states and starts. None where hindsight is the only floor.
        constants: The constant term of each episode's charge.
    """

    task: Task
    split: str
    indices: np.ndarray
    cost: np.ndarray
    hindsight_cost: np.ndarray
    slopes: np.ndarray | None = None
    constants: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<Floor of {self.task.label}: {self.regret_pct:.2f}% above hindsight>"

    @property
    def regret_pct(self) -> float:
        """The floor's own regret in %: a lower bound on the value of knowing the future."""
        return percentage(self.cost - self.hindsight_cost, self.hindsight_cost, 0.0)

    @property
    def remarks(self) -> tuple[str, ...]:
        """What a reader of avoidable regrets should know."""
        if self.slopes is None:
            return (NO_LAW,)
        low = bool(self.cost.sum() < self.hindsight_cost.sum())
        if low:
            return MEANING, "On these episodes it lies under hindsight, and so says less."
        return (MEANING,)

    def charged_cost(self, result: Result) -> np.ndarray:
        """A result's costs plus the charge, which keeps their expectation. None is under `cost`."""
        same = result.task.fingerprint == self.task.fingerprint and result.split == self.split
        if not same or not np.array_equal(result.indices, self.indices):
            raise InputError(f"{result.policy} played other episodes than this floor is for.")
        if self.slopes is None:
            return result.cost
        played = result.actions, result.action_mode, result.guard
        path = path_of(self.task.fields, replay(self.task, self.split, self.indices, *played))
        return result.cost + (self.slopes * path).sum(axis=(1, 2)) + self.constants

    def avoidable(self, result: Result) -> tuple[float, tuple[float, float]]:
        """The most regret, in %, that a better policy could save, and its 95% interval.

        It is NaN for an oracle, whose charge does not have a mean of 0.
        """
        above = self.charged_cost(result) - self.cost
        value = percentage(above, self.hindsight_cost, result.accuracy)
        value = math.nan if result.oracle else value
        ends = ratio_interval(above, self.hindsight_cost, result.groups)
        return value, loss_ends(ends, value, 100)

    def summary(self) -> dict[str, Any]:
        """The floor as plain data for a JSON file."""
        figures = {"cost": self.cost.tolist(), "regret_pct": finite_or_none(self.regret_pct)}
        return figures | {"remarks": list(self.remarks)}


def shipped_floors(task: Task, split: str, indices: np.ndarray) -> dict[int, Solved]:
    """Those of the episodes' floors that ship with the package."""
    return {i: found for i in indices if (found := shipped_plan(task, split, i, "floor"))}


def shipped_floor(result: Result) -> Floor | None:
    """The floor of a result's episodes, if all of it ships with the package."""
    where = result.task, result.split, result.indices
    whole = len(shipped_floors(*where)) == len(result.indices)
    return floor_of(*where, result.hindsight.cost) if whole else None


def solved_floors(
    task: Task,
    split: str,
    indices: np.ndarray,
    reference: Any = None,
    time_limit: float | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[int, Solved]:
    """Each episode's floor and charge, from the cache or solved now."""
    seconds, found = search_seconds(task.days, time_limit), {}
    solve = partial(_solve, _prepared(reference, task), task, split, seconds)
    for index, solved in zip(
        indices, run_jobs(solve, list(indices), workers, scheduler), strict=True
    ):
        found[index] = solved
        if progress:
            progress(len(found), len(indices))
    return found


def floor_of(
    task: Task, split: str, indices: np.ndarray, best: np.ndarray, reference: Any = None, **run: Any
) -> Floor:
    """The floor of the given episodes, whose hindsight costs `best`."""
    if not has_price_law(task):
        return Floor(task, split, indices, best, best)
    # Knowing less cannot help, so the floor of present readings also holds for late ones.
    present = task.with_present_readings
    found = shipped_floors(present, split, indices) if reference is None else {}
    if missing := [index for index in indices if index not in found]:
        found |= solved_floors(present, split, np.array(missing), reference, **run)
    costs, constants = np.transpose([found[index]["figures"] for index in indices])
    slopes = np.array([found[index]["slopes"] for index in indices])
    return Floor(task, split, indices, costs, best, slopes, constants)


def floor(
    task: TaskLike,
    split: str = "test",
    episodes: int | None = None,
    *,
    draws: int = 1,
    reference: Any = None,
    time_limit: float | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Floor:
    """The floor of a split's first `episodes`, by information relaxation.

    `reference` is the policy whose cost to go defines the penalty: `dp` or a run of `adp`. By
    default it is `dp`, and on a general hub the shipped `adp`. Any reference gives a valid floor,
    and a better one gives a higher floor. The other arguments are those of `evaluate`.
    """
    found = load_task(task)
    indices = found.indices(split, episodes, draws)
    run: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    best = hindsight_of(found, split, indices, time_limit=time_limit, **run).cost
    return floor_of(found, split, indices, best, reference, time_limit=time_limit, **run)
