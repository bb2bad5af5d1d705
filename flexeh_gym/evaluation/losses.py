"""Splitting an episode's excess cost into the loss of each period."""

import math
import time
from collections.abc import Mapping

import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.evaluation.hindsight import hindsight_plans
from flexeh_gym.hub import HubState
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.optimum import optimum
from flexeh_gym.planning.problem import Problem
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["period_losses"]

Log = Mapping[str, np.ndarray]


def states_before(task: Task, log: Log) -> list[HubState]:
    """The state before each period of an episode, from its log."""
    states = [task.hub.initial_state]
    for step in range(len(log["cost"]) - 1):
        info = {name: values[step] for name, values in log.items()}
        states.append(task.fields.state_after(states[-1], info, task.step_hours))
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
    Raises `SolverError` if this takes over `seconds`, since unfinished searches give wrong losses.
    """
    found, deadline = load_task(task), time.perf_counter() + seconds
    actual, states = found.episode(split, episode).actual, states_before(found, log)
    to_go, on = np.zeros(len(actual) + 1), np.zeros((0, len(found.fields.binary)), bool)
    (plan,) = hindsight_plans(found, split, np.array([episode]))
    to_go[0] = plan["figures"][0] if hindsight_cost is None else hindsight_cost
    node = node_of(found).with_either_or() if "either_or" in plan else node_of(found)
    for step in range(len(actual) - 1, 0, -1):
        hours = np.full(len(actual) - step, found.step_hours)
        program = Problem(node, hours)
        # Warm start: the policy's commitment in this period, then the best one from there on.
        guess = np.vstack([[log[name][step] > 0 for name in found.fields.binary], on])
        best = optimum(
            program, actual[step:], states[step], deadline - time.perf_counter(), guess > 0
        )
        if time.perf_counter() > deadline:
            raise SolverError(f"The losses take longer than the time limit of {seconds:g} s.")
        to_go[step], on = best.cost, best.plan.on
    return log["cost"] + np.diff(to_go)
