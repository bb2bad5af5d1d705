"""`size`: find the best sizes in hindsight, and try them and their neighbours under a policy."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from flexeh_gym.checks import whole
from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.setup import set_up
from flexeh_gym.evaluation.workers import (
    check_scheduler,
    check_workers,
    run_unordered,
    usable_cores,
)
from flexeh_gym.simulation.bill import Bill
from flexeh_gym.simulation.run import simulate
from flexeh_gym.sizing.designs import MOST_DESIGNS, NOTHING, Design, candidates, returns_of
from flexeh_gym.sizing.offers import Sizes
from flexeh_gym.sizing.program import RelaxedPlan, best_sizes, energy_mwh, plan_at, yearly_cost
from flexeh_gym.sizing.resizing import resized_task
from flexeh_gym.sizing.result import HindsightSizes, SizingResult
from flexeh_gym.sizing.study import SizingStudy
from flexeh_gym.tasks.load import TaskLike, load_task

__all__ = ["size"]

# From this many periods on, a run is long enough to pay for starting processes at once.
_LONG_RUN = 2000

# A job is its kind, and the name of its design.
Key = tuple[str, str]
Jobs = dict[Key, Callable[[], Any]]
_SEARCH: Key = ("search", "")


@dataclass(frozen=True, eq=False)
class _Trial:
    """What is kept of one design's simulation."""

    bill: Bill
    log: Mapping[str, np.ndarray]
    unserved_mwh: float
    remarks: tuple[str, ...]


def _trial(study: SizingStudy, policy: Any, guard: bool | None, seed: int, sizes: Sizes) -> _Trial:
    task = resized_task(study.task, study.offers, sizes)
    run = simulate(policy, task, *study.dates, guard=guard, seed=seed)
    flows = {n: x for n, x in run.log.items() if n.endswith(("_import", "_export", "_level"))}
    # A resized task has warnings of its own making, such as of settings on a store of size 0.
    own = tuple(remark for remark in run.remarks if remark not in run.task.remarks)
    unserved = np.array([run.log[f"unserved_{carrier}"] for carrier in task.hub.carriers])
    return _Trial(run.bill, flows, energy_mwh(unserved, run.task), own)


def _keyed(job: Callable[[], Any], key: Key) -> tuple[Key, Any]:
    return key, job()


def _design(study: SizingStudy, name: str, sizes: Sizes, done: Mapping[Key, Any]) -> Design:
    plan: RelaxedPlan = done["hindsight", name]
    trial: _Trial | None = done.get(("policy", name))
    returns = hindsight = returns_of(study, sizes, plan.bill, done["hindsight", NOTHING].bill)
    if trial:
        returns = returns_of(study, sizes, trial.bill.total, done["policy", NOTHING].bill.total)
    played = trial or plan
    return Design(
        **vars(returns),
        name=name,
        sizes=sizes,
        investment=study.offers.investment(sizes),
        hindsight=hindsight,
        itemised=trial.bill if trial else None,
        unserved_mwh=played.unserved_mwh,
        remarks=played.remarks,
        week={field: values[study.typical_week].copy() for field, values in played.log.items()},
    )


def size(
    task: TaskLike,
    policy: Any = "mpc-forecast",
    *,
    sizing: Mapping[str, Any] | None = None,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    readings: str | None = None,
    guard: bool | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> SizingResult:
    """Choose the sizes of a hub's devices, and find whether they pay under a policy.

    One linear program finds the best sizes with perfect foresight. That design, buying nothing
    and a few others are then simulated under the policy, and the cheapest is recommended.

    Args:
        task: A task with dated days.
        policy: Anything that `evaluate` takes, or "hindsight" to skip the simulations.
        sizing: A table of devices and prices like a task file's `[sizing]`, in place of the task's.
        start, end: The first and the last local day, both included. By default the task's own.
        readings, seed, workers, scheduler: As for `evaluate`.
        guard: By default on under late readings, and otherwise as the policy declares.
        progress: Called with the programs and simulations that are done, and their total.
    """
    found, seed = load_task(task, readings=readings), whole("seed", seed)
    if sizing is not None:
        if not isinstance(sizing, Mapping):
            raise InputError(f"sizing must be a table of devices and prices, not {sizing!r}.")
        found = replace(found, sizing=sizing)
    study = SizingStudy.of(found, start, end)
    simulated = not (isinstance(policy, str) and policy == "hindsight")
    if simulated:
        if guard is None and found.readings == "previous":
            guard = True
        setup = set_up(policy, found, "all", days=1, guard=guard)
        policy_name, guarded = setup.policy.name, setup.rules.guard
    elif guard:
        raise InputError("hindsight is a plan, and takes no guard.")
    else:
        policy_name, guarded = policy, False
    check_workers(workers)
    check_scheduler(scheduler)
    # A policy that is given by name can always be sent to another process.
    long_run = len(study.span.steps) >= _LONG_RUN and isinstance(policy, str)
    if workers is None and long_run and usable_cores() > 1:
        workers = -1
    done: dict[Key, Any] = {}

    def jobs_of(designs: Mapping[str, Sizes]) -> Jobs:
        """The jobs of these designs that are still to do, with the long simulations first."""
        kinds: dict[str, Callable[[Sizes], Any]] = {}
        if simulated:
            kinds["policy"] = partial(_trial, study, policy, guard, seed)
        kinds["hindsight"] = partial(plan_at, study)
        return {
            (kind, name): partial(work, sizes)
            for kind, work in kinds.items()
            for name, sizes in designs.items()
            if (kind, name) not in done
        }

    def run(jobs: Jobs, total: int) -> None:
        if progress:
            progress(len(done), total)
        work = [(partial(_keyed, job), key) for key, job in jobs.items()]
        for key, outcome in run_unordered(work, workers, scheduler) if work else ():
            done[key] = outcome
            if progress:
                progress(len(done), total)

    # Buying nothing is known before the search, so it runs beside it.
    first = jobs_of({NOTHING: study.offers.nothing})
    most = min(4 + len(study.offers.devices), MOST_DESIGNS) if simulated else 2
    run({_SEARCH: partial(best_sizes, study), **first}, 1 + most * len(first))
    best: RelaxedPlan = done[_SEARCH]
    designs = candidates(study.offers, best.sizes, alternatives=simulated)
    rest = jobs_of(designs)
    run(rest, len(done) + len(rest))
    return SizingResult(
        study=study,
        policy=policy_name,
        guard=guarded,
        seed=seed,
        hindsight=HindsightSizes(best.sizes, yearly_cost(study, best), best.resold_mwh),
        designs=tuple(_design(study, name, sizes, done) for name, sizes in designs.items()),
    )
