"""The hindsight optimum of a whole simulated run."""

from dataclasses import dataclass, field

import numpy as np

from flexeh_gym.evaluation.hindsight import Progress
from flexeh_gym.files.cache import read_arrays, write_arrays
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.planning.decomposition import decomposed_optimum
from flexeh_gym.planning.envelope import planning_version
from flexeh_gym.planning.optimum import Optimum, gap_scale, optimum
from flexeh_gym.planning.program import Program
from flexeh_gym.planning.switching import Switching
from flexeh_gym.simulation.bill import Bill, Log
from flexeh_gym.simulation.playing import replay_run
from flexeh_gym.tasks.series import Conditions
from flexeh_gym.tasks.span import Span

__all__ = ["RunHindsight"]

# A quadratic cost is bounded by this many tangents. Its error falls with their square.
_TANGENTS = 16


@dataclass(frozen=True, eq=False)
class RunHindsight:
    """The least cost of a run, had everything been known.

    Attributes:
        cost: A proven lower bound on every policy's cost.
        gap: By what share of its cost the best plan found lies above that.
        bill, log: Those of that plan, as it plays.
    """

    cost: float
    gap: float
    bill: Bill
    log: Log = field(repr=False)


def default_gap(days: int) -> float:
    """The gap at which the search stops: 0.05% up to a quarter of a year, and 0.2% beyond."""
    return 5e-4 if days <= 92 else 2e-3


def _search(
    span: Span, actual: Conditions, gap: float, seconds: float, progress: Progress | None
) -> Optimum:
    hub, hours, dates = span.hub, np.full(len(actual), span.step_hours), span.local_dates
    program = Program(hub, span.shortage_price, hours, unit_price=span.unit_price)
    node = program.tree.node
    if node.curvature.any() and not (node.switches or node.choices):
        return optimum(program, actual, hub.initial_state)
    day = (dates - dates.astype("M8[M]")).astype(int)
    # Weeks, months and years: no window is longer than the next kind, or crosses its edges.
    starts = np.isin(day, (0, 7, 14, 21)), day == 0, dates == dates.astype("M8[Y]")
    if len(dates) <= 366 * span.periods + span.periods // 2:
        starts = *starts[:2], day < 0
    midnights = np.append(True, dates[1:] != dates[:-1])
    edges = (np.union1d(np.flatnonzero(mask & midnights), [0, len(dates)]) for mask in starts)
    cuts = list({len(each): each for each in edges}.values())
    search = Switching(hub, span.shortage_price, hours, span.unit_price, _TANGENTS)
    return decomposed_optimum(search, actual, hub.initial_state, cuts, gap, seconds, progress)


def run_hindsight(
    span: Span, gap: float | None, time_limit: float | None, progress: Progress | None = None
) -> RunHindsight:
    """The best plan of a run, from the cache or found now."""
    gap = default_gap(span.days) if gap is None else gap
    seconds = max(60.0, span.days) if time_limit is None else time_limit
    actual = span.actual
    problem = as_tuple(span.hub), span.shortage_price, span.step_hours, span.dates, vars(actual)
    finished = fingerprint(planning_version(), problem, gap)
    keys = finished, fingerprint(finished, float(seconds))
    if not (solved := read_arrays("runs", keys[0]) or read_arrays("runs", keys[1])):
        found = _search(span, actual, gap, seconds, progress)
        solved = {"bound": np.array(found.bound), "actions": found.plan.actions}
        write_arrays("runs", keys[found.timed_out], solved)
    log = replay_run(span, solved["actions"])
    bill = Bill.of(span, log)
    bound = min(float(solved["bound"]), bill.total)
    size = float(gap_scale(span.hub, bill.total, 24 * span.days, span.unit_price))
    return RunHindsight(bound, (bill.total - bound) / size, bill, log)
