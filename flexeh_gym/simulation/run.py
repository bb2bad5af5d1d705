"""Playing a policy from one date to another."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from flexeh_gym.checks import number, whole
from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.episodes import failure
from flexeh_gym.evaluation.hindsight import Progress
from flexeh_gym.evaluation.setup import Setup, set_up
from flexeh_gym.evaluation.wrapped import play_wrapped
from flexeh_gym.planning.qp import fallback_count
from flexeh_gym.policies.core.driver import Driver, Log
from flexeh_gym.policies.core.information import TrainingDays
from flexeh_gym.policies.core.preparation import prepare, warn
from flexeh_gym.policies.core.seen_days import seen_rows
from flexeh_gym.simulation.best import run_hindsight
from flexeh_gym.simulation.playing import EPISODE, replay_run, run_batch, with_marginal_costs
from flexeh_gym.simulation.result import Simulation
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.span import Span, span_of

__all__ = ["simulate"]


def _play(setup: Setup, span: Span, seed: int, progress: Progress | None) -> tuple[Log, list[str]]:
    """Play a prepared policy over the span, and return its log and its remarks."""
    rules = setup.rules
    if setup.stack is not None:
        played = play_wrapped(replace(setup, task=span), setup.stack, "test", seed, EPISODE)
        log = replay_run(span, played.actions[0], rules)
        return log, list(played.remarks)
    batch = run_batch(span, rules)
    driver, days = Driver(setup.policy, batch, seed), []
    total = len(np.unique(span.local_dates))
    try:
        driver.reset("test", EPISODE)
        for _ in range(span.days):
            days.append(driver.run(span.periods - int(batch.states["period"][0]))[1])
            if progress:
                progress(len(days) * total // span.days, total)
    except (Exception, SystemExit) as error:
        assert span.dates is not None
        place = f"{span.dates[len(days)]}, period {batch.states['period'][0]}"
        raise failure(setup.policy.name, place, error) from error
    log = {name: np.concatenate([day[name][0] for day in days]) for name in batch.info_names}
    return with_marginal_costs(span, log), list(setup.policy.remarks)


def simulate(
    policy: Any,
    task: TaskLike,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    *,
    readings: str | None = None,
    guard: bool | None = None,
    action_mode: str | None = None,
    seed: int = 0,
    gap: float | None = None,
    time_limit: float | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Simulation:
    """Run a policy from one date to another. Levels, switches, holds and peaks carry over.

    Args:
        policy: "hindsight", or anything that `evaluate` takes.
        task: A task with dated days.
        start, end: The first and the last local day, both included. By default the task's own.
        readings, guard, action_mode, seed: As for `evaluate`.
        gap: The relative gap at which the search for hindsight stops. By default 0.0005 up to 92
            days, and 0.002 beyond.
        time_limit: The seconds after which that search stops anyway. By default one for each day of
            the run, and at least 60.
        progress: Called with the work done and its total.
    """
    seed, found = whole("seed", seed), load_task(task, readings=readings)
    gap = None if gap is None else number("gap", gap, 0, 1)
    time_limit = None if time_limit is None else number("time_limit", time_limit, 0)
    span = span_of(found, start, end)
    made = partial(Simulation, task=span, seed=seed, gap=gap, time_limit=time_limit)
    if isinstance(policy, str) and policy == "hindsight":
        if guard or action_mode not in (None, "storage"):
            raise InputError("hindsight is a plan, and takes neither a guard nor an action_mode.")
        best = run_hindsight(span, gap, time_limit, progress)
        run = made(policy=policy, oracle=True, log=best.log)
        run.solved["hindsight"] = best
        return run
    setup = set_up(policy, found, "all", days=1, guard=guard, action_mode=action_mode)
    warn(setup.doubts)
    player, training, before = setup.policy, TrainingDays(span), fallback_count()
    prepare(player, span, setup.own, training)
    log, remarks = _play(setup, span, seed, progress)
    if fallbacks := fallback_count() - before:
        remarks.append(f"{fallbacks} solve(s) fell back on the second solver.")
    assert found.dates is not None
    dates = np.intersect1d(found.dates, span.local_dates)
    seen = seen_rows(player, found, np.searchsorted(found.dates, dates))
    learnt = training.dates_taken.union(dates[seen].tolist()) & set(dates.tolist())
    return made(
        policy=player.name,
        oracle=bool(player.oracle),
        log=log,
        guard=setup.rules.guard,
        learnt_days=tuple(sorted(learnt)),
        own_remarks=(*(f"Warning: {doubt}" for doubt in setup.doubts), *remarks),
    )
