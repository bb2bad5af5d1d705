"""Perfect-foresight optimisation of a chain of periods, with a proven lower bound."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.hub import HubState
from flexeh_gym.planning.mixed import MixedProgram
from flexeh_gym.planning.node import Node
from flexeh_gym.planning.problem import Plan, Problem
from flexeh_gym.planning.vectors import Vectors
from flexeh_gym.tasks.series import Conditions

__all__ = ["GAP", "Optimum", "optimum"]

# A search aims for a relative gap of `_AIM`. With a quadratic cost, each extra digit takes another
# round of tangents, so it settles for `GAP` after `_ROUNDS` rounds.
GAP, _AIM, _ROUNDS = 1e-4, 1e-6, 4


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best plan found, its `cost` including starts, and a proven lower `bound` on any cost."""

    plan: Plan
    cost: float
    bound: float
    timed_out: bool = False


def _starts_cost(node: Node, state: HubState, on: np.ndarray) -> float:
    starts = np.diff(np.vstack([state.on, on]).astype(int), axis=0).clip(0).sum(axis=0)
    return float(
        starts @ [unit.part.switch.start_cost for unit in node.switches if unit.part.switch]
    )


def gap_scale(site: Any, cost: ArrayLike, hours: float) -> np.ndarray:
    """The denominator of a relative gap: the cost, but at least a hundredth of a typical cost.

    `site` is a task or a node.
    """
    return np.maximum(np.abs(cost), 0.01 * hours * site.fields.unit_mw * site.unit_price)


def optimum(
    problem: Problem,
    conditions: Conditions,
    state: HubState,
    seconds: float = math.inf,
    guess: np.ndarray | None = None,
) -> Optimum:
    """The optimum of `problem`'s chain. A search for on/off starts from the schedule `guess`."""
    deadline, hours, node = time.perf_counter() + seconds, problem.tree.hours, problem.tree.node
    if not (node.switches or node.choices):
        plan = problem.solve(conditions, state)
        return Optimum(plan, plan.cost, plan.cost)
    # The search adds tangents, so it must not use the cached `problem.mixed`.
    search = MixedProgram(problem.tree, problem.tangents)
    exact = any(name.endswith(":inwards") for name in node.names)
    tried: dict[bytes, tuple[float, Plan]] = {}

    def attempt(on: np.ndarray, choices: np.ndarray | None) -> bool:
        """Compute a schedule's exact cost, and return whether the schedule is new."""
        if (key := on.tobytes() + (b"" if choices is None else choices.tobytes())) in tried:
            return False
        plan = problem.solve(
            conditions, state, on=on, choices=choices, either_or=choices is None and exact
        )
        search.refine(plan.columns, plan.on)
        tried[key] = plan.cost + _starts_cost(node, state, plan.on), plan
        return True

    if guess is None:
        # Never switching is always allowed, up to a unit's first outage.
        may_run = Vectors(problem.tree, conditions, state).schedule(None)
        guess = np.logical_and.accumulate(may_run) & np.array(state.on, bool)
    if not node.ramps:
        attempt(guess, None)
    bound, rounds = -math.inf, 0
    while True:
        left, rounds = deadline - time.perf_counter(), rounds + 1
        matrices = search.matrices(Vectors(problem.tree, conditions, state), state)
        found = search.search(matrices, _AIM, left, guess)
        # The cost of a schedule that was tried is exact, so finding it again ends the search.
        fresh = found.on is not None and attempt(found.on, found.choices)
        if not tried:
            attempt(guess, None)
        cost, plan = min(tried.values(), key=lambda outcome: outcome[0])
        bound, guess = min(max(bound, found.bound), cost), plan.on
        gap = (cost - bound) / gap_scale(node, cost, hours.sum())
        closed = gap <= (GAP if rounds >= _ROUNDS else _AIM)
        late = time.perf_counter() >= deadline
        if closed or late or search.linear or not fresh:
            return Optimum(plan, cost, bound, late and not closed)
