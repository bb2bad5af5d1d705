"""Splitting an episode's excess cost into the loss of each period."""

import math
import time
from collections.abc import Mapping

import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.evaluation.hindsight import hindsight_plans
from flexeh_gym.hub import ChpState, HubState
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.optimum import optimum
from flexeh_gym.planning.program import Program
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["period_losses"]

Log = Mapping[str, np.ndarray]


def states_before(task: Task, log: Log) -> list[HubState]:
    """The state before each period of an episode, from its log."""
    hub, fields, hours = task.hub, task.fields, task.step_hours
    states = [hub.initial_state]
    for step in range(len(log["cost"]) - 1):
        values = {field.name: log[field.name][step] for field in fields.states if field.name in log}
        for k, (name, switch) in enumerate(hub.commitments.items()):
            before, on = states[-1].unit(k), values[f"{name}_on"] > 0
            # An outage stops a unit whatever its hold.
            after = switch.after(before if on == before.on else ChpState(before.on), on, hours)
            values[f"{name}_hold"] = after.hold_hours
        states.append(fields.state_of(values))
    return states


def period_losses(
    task: TaskLike,
    split: str,
    episode: int,
    log: Log,
    hindsight_cost: float | None = None,
    *,
    seconds: float = math.inf,
) -> np.ndarray:
    """What each period's decision lost, in $. The losses sum to the episode's excess cost.

    A loss is the period's cost, plus the hindsight cost from the state that it led to, less the
    hindsight cost from the state before. `log` is the episode's, as `Result.log` gives it.
    If that takes over `seconds`, it raises `SolverError`: a search cut short misplaces losses.
    """
    found, deadline = load_task(task), time.perf_counter() + seconds
    actual, states = found.episode(split, episode).actual, states_before(found, log)
    to_go, on = np.zeros(len(actual) + 1), np.zeros((0, len(found.hub.commitments)), bool)
    (plan,) = hindsight_plans(found, split, np.array([episode]))
    to_go[0] = plan["figures"][0] if hindsight_cost is None else hindsight_cost
    node = node_of(found).with_either_or() if "either_or" in plan else node_of(found)
    for step in range(len(actual) - 1, 0, -1):
        hours = np.full(len(actual) - step, found.step_hours)
        program = Program(node, hours)
        # What the policy did, and the best from there on, is a schedule to beat.
        guess = np.vstack([[log[f"{name}_on"][step] > 0 for name in found.hub.commitments], on])
        best = optimum(
            program, actual[step:], states[step], deadline - time.perf_counter(), guess > 0
        )
        if time.perf_counter() > deadline:
            raise SolverError(f"They take longer than the time limit of {seconds:g} s.")
        to_go[step], on = best.cost, best.plan.on
    return log["cost"] + np.diff(to_go)
