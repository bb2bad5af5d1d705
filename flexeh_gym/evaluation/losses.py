"""Regret explained period by period."""

import math
import time
from collections.abc import Mapping

import numpy as np

from flexeh_gym.errors import SolverError
from flexeh_gym.evaluation.hindsight import hindsight_plans
from flexeh_gym.hub import ChpState
from flexeh_gym.planning.optimum import optimum
from flexeh_gym.planning.program import Program
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["period_losses"]

Log = Mapping[str, np.ndarray]


def chp_states(task: Task, log: Log) -> list[ChpState]:
    """The CHP's state before each period of an episode."""
    states, switch = [task.hub.initial_chp], task.hub.chp.commitment
    for step in range(len(log["cost"]) - 1):
        on = bool(switch and log["chp_on"][step])
        states.append(switch.after(states[-1], on, task.step_hours) if switch else states[-1])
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
    actual, problem = found.episode(split, episode).actual, (found.hub, found.shortage_price)
    levels, states = (
        np.column_stack([log["battery_level"], log["thermal_level"]]),
        chp_states(found, log),
    )
    to_go, on = np.zeros(len(actual) + 1), np.zeros(0, bool)
    if hindsight_cost is None:
        hindsight_cost = hindsight_plans(found, split, np.array([episode]))[0]["figures"][0]
    to_go[0] = hindsight_cost
    for step in range(len(actual) - 1, 0, -1):
        program = Program(
            *problem, np.full(len(actual) - step, found.step_hours), unit_price=found.unit_price
        )
        # What the policy did, and the best from there on, is a schedule to beat.
        guess = np.append(log["chp_on"][step] > 0, on) if found.hub.switches else None
        start, left = (levels[step - 1], states[step]), deadline - time.perf_counter()
        best = optimum(program, *problem, actual[step:], *start, left, guess)
        if time.perf_counter() > deadline:
            raise SolverError(f"They take longer than the time limit of {seconds:g} s.")
        to_go[step], on = best.cost, best.on
    return log["cost"] + np.diff(to_go)
