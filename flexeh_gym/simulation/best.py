"""The hindsight optimum of a whole simulated run."""

from dataclasses import dataclass, field

import numpy as np

from flexeh_gym.envs.rules import Rules
from flexeh_gym.evaluation.hindsight import Progress
from flexeh_gym.files.cache import read_arrays, write_arrays
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.planning.decomposition import decomposed_optimum
from flexeh_gym.planning.envelope import planning_version
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.optimum import Optimum, gap_scale, optimum
from flexeh_gym.planning.problem import Problem
from flexeh_gym.policies.core.driver import Driver
from flexeh_gym.policies.core.preparation import prepare
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.simulation.bill import Bill, Log
from flexeh_gym.simulation.playing import EPISODE, replay_run, run_batch
from flexeh_gym.tasks.series import Conditions
from flexeh_gym.tasks.span import Span

__all__ = ["RunHindsight"]

# A quadratic cost is bounded by this many tangents. The error falls with the square of that number.
_TANGENTS = 16
# Within this gap, no other plan can be cheaper by more than rounding.
_EXACT = 1e-7


@dataclass(frozen=True, eq=False)
class RunHindsight:
    """The least cost of a run with perfect foresight.

    Attributes:
        cost: A proven lower bound on every policy's cost.
        gap: The relative optimality gap between the best plan found and `cost`.
        bill, log: The bill and the log from playing that plan.
        timed_out: Whether the time limit ended the search, so that a longer one may find more.
    """

    cost: float
    gap: float
    bill: Bill
    log: Log = field(repr=False)
    timed_out: bool = False


def default_gap(days: int) -> float:
    """The gap at which the search stops: 0.05% up to a quarter of a year, and 0.2% beyond."""
    return 5e-4 if days <= 92 else 2e-3


def _windows(span: Span) -> list[np.ndarray]:
    """The edges of days, weeks, months and years. No window crosses an edge of the next kind."""
    dates = span.local_dates
    day = (dates - dates.astype("M8[M]")).astype(int)
    years = (dates == dates.astype("M8[Y]")) & (len(dates) > 366.5 * span.periods)
    midnights = np.append(True, dates[1:] != dates[:-1])
    starts = midnights, np.isin(day, (0, 7, 14, 21)), day == 0, years
    edges = (np.union1d(np.flatnonzero(mask & midnights), [0, len(dates)]) for mask in starts)
    return list({len(each): each for each in edges}.values())


def _search(
    span: Span, actual: Conditions, gap: float, seconds: float, progress: Progress | None
) -> Optimum:
    node, state = node_of(span), span.hub.initial_state
    hours = np.full(len(actual), span.step_hours)
    if node.curvature.any() and not (node.switches or node.choices):
        # The quadratic program is exact, unlike tangents, unless it uses a device both ways at
        # once.
        found = optimum(Problem(node, hours), actual, state)
        played = replay_run(span, found.plan.actions)["cost"].sum()
        if played - found.cost <= gap * gap_scale(span, played, hours.sum()):
            return found
    problem = Problem(node.with_either_or(), hours, tangents=_TANGENTS)
    return decomposed_optimum(problem, actual, state, _windows(span), gap, seconds, progress)


def _greedy_actions(span: Span) -> np.ndarray:
    """The actions of `greedy`, as a fallback in case the search finds no better plan."""
    policy, rules = load_policy("greedy"), Rules(observe_envelope=False)
    prepare(policy, span, rules)
    driver = Driver(policy, run_batch(span, rules), 0)
    driver.reset("test", EPISODE)
    return driver.run(len(span.actual))[0][0]


def _solved(
    span: Span, actual: Conditions, gap: float, seconds: float, progress: Progress | None
) -> dict[str, np.ndarray]:
    found = _search(span, actual, gap, seconds, progress)
    plans = [found.plan.actions]
    if found.cost - found.bound > _EXACT * gap_scale(span, found.cost, 24 * span.days):
        plans.append(_greedy_actions(span))
    actions = min(plans, key=lambda plan: replay_run(span, plan)["cost"].sum())
    return {"bound": np.array(found.bound), "actions": actions, "late": np.array(found.timed_out)}


def run_hindsight(
    span: Span, gap: float | None, time_limit: float | None, progress: Progress | None = None
) -> RunHindsight:
    """The best plan of a run, from the cache or found now."""
    gap = default_gap(span.days) if gap is None else gap
    seconds = max(60.0, span.days) if time_limit is None else time_limit
    actual = span.actual
    problem = as_tuple(span.hub), span.shortage_price, span.step_hours, span.dates, vars(actual)
    finished = fingerprint(planning_version(), problem, span.load_mw, gap)
    keys = finished, fingerprint(finished, float(seconds))
    if not (solved := read_arrays("runs", keys[0]) or read_arrays("runs", keys[1])):
        solved = _solved(span, actual, gap, seconds, progress)
        write_arrays("runs", keys[int(solved["late"])], solved)
    log = replay_run(span, solved["actions"])
    bill = Bill.of(span, log)
    bound = min(float(solved["bound"]), bill.total)
    size = float(gap_scale(span, bill.total, 24 * span.days))
    return RunHindsight(bound, (bill.total - bound) / size, bill, log, bool(solved["late"]))
