"""The least cost of a chain of periods that are all known, with a proven bound."""

import math
import time
from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.hub import ChpState, Hub
from flexeh_gym.planning.program import Plan, Program
from flexeh_gym.planning.switching import Switching, starts_cost
from flexeh_gym.tasks.series import Conditions

__all__ = ["GAP", "Optimum", "chain", "optimum"]

# The relative gap that a search aims for. With a quadratic cost, each further digit takes another
# round of tangents, so it settles for `GAP` after `_ROUNDS` of them.
GAP, _AIM, _ROUNDS = 1e-4, 1e-6, 4


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best plan found, its schedule and its `cost` with starts. Nothing costs under `bound`."""

    plan: Plan
    on: np.ndarray
    cost: float
    bound: float
    timed_out: bool = False


@lru_cache(maxsize=256)
def _chain(
    hub: Hub, shortage: float, hours: tuple[float, ...], tolerance: float, unit: float, _: int
) -> Program:
    return Program(hub, shortage, hours, tolerance=tolerance, unit_price=unit)


def chain(
    hub: Hub,
    shortage_price: float,
    hours: tuple[float, ...],
    tolerance: float,
    unit_price: float = 0.0,
) -> Program:
    """The program of a chain, set up once for each thread: a solver holds state while it works."""
    return _chain(hub, shortage_price, hours, tolerance, unit_price, get_ident())


def gap_scale(hub: Hub, cost: ArrayLike, hours: float, unit_price: float) -> np.ndarray:
    """What a gap is relative to: the cost, or near zero a hundredth of the hub's usual one."""
    return np.maximum(np.abs(cost), 0.01 * hours * hub.unit_power_mw * unit_price)


def optimum(
    program: Program,
    hub: Hub,
    shortage_price: float,
    conditions: Conditions,
    levels_mwh: ArrayLike,
    state: ChpState,
    seconds: float = math.inf,
    guess: np.ndarray | None = None,
) -> Optimum:
    """The optimum of `program`'s chain. A search for on/off starts from `guess`."""
    deadline, hours, switch = time.perf_counter() + seconds, program.tree.hours, hub.chp.commitment
    if switch is None:
        plan = program.solve(conditions, levels_mwh)
        return Optimum(plan, np.ones(len(hours), bool), plan.cost, plan.cost)
    search = Switching(hub, shortage_price, hours)

    def tried(on: np.ndarray) -> tuple[float, Plan, np.ndarray]:
        plan = program.solve(conditions, levels_mwh, on=on)
        search.refine(plan.columns, on)
        return plan.cost + starts_cost(switch, state, on), plan, on

    # Never switching is always allowed.
    cost, plan, on = tried(np.full(len(hours), state.on) if guess is None else guess)
    bound, rounds, seen = -math.inf, 0, set()
    while True:
        seen.add(on.tobytes())
        left, rounds = deadline - time.perf_counter(), rounds + 1
        found = search.solve(conditions, levels_mwh, state, _AIM, left, on)
        # The cost of a schedule that was tried is exact, so finding it again ends the search.
        fresh = found.on is not None and found.on.tobytes() not in seen
        if found.on is not None and fresh:
            seen.add(found.on.tobytes())
            cost, plan, on = min((cost, plan, on), tried(found.on), key=lambda x: x[0])
        bound = min(max(bound, found.bound), cost)
        gap = (cost - bound) / gap_scale(hub, cost, hours.sum(), program.tree.node.unit_price)
        closed = gap <= (GAP if rounds >= _ROUNDS else _AIM)
        late = time.perf_counter() >= deadline
        if closed or late or search.linear or not fresh:
            return Optimum(plan, on, cost, bound, late and not closed)
