"""`flexeh compile`: fill the cache with compiled kernels ahead of time."""

import time
from itertools import product
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from flexeh_gym.tasks.task import Task

TASK_HELP = "Compile only what this task or task file needs. May be repeated."
# Between them, these need every form of the simulator: plain, extended and general.
_TASKS = ["paper", "market", "district"]
# The policies that have kernels of their own, and a task that each of them can play.
_POLICIES = {"dp": "paper", "adp": "district"}


def _play_under_all_rules(task: "Task") -> None:
    """Take a step under each set of rules that compiles separately, alone and in a task list."""
    from dataclasses import replace

    import numpy as np

    from flexeh_gym.envs.batch import Batch
    from flexeh_gym.envs.family import batch_of
    from flexeh_gym.envs.rules import Rules
    from flexeh_gym.physics.records import unread

    batches = []
    for guard, shaping in product((False, True), repeat=2):
        rules = Rules("storage", guard, shaping, observe_envelope=False)
        batches.append(batch_of([task, replace(task, name="another")], None, rules, 2))
        if not shaping:
            batches.append(Batch(task, rules, 2, marginal_costs=True))
        if not unread(task.fields):
            batches.append(Batch(task, replace(rules, action_mode="full"), 2))
    for batch in batches:
        batch.start(batch.lanes, "all", None, obs := batch.new_obs())
        # A list of tasks is compiled after its first step.
        for _ in range(2):
            batch.step(np.zeros((2, len(batch.action_fields))), obs, batch.new_out())


def _compile_for(task: "Task") -> None:
    from flexeh_gym import EnergyHubEnv, dispatch_period, evaluate
    from flexeh_gym.evaluation.floor.law import has_price_law, price_law

    _play_under_all_rules(task)
    evaluate("greedy", task, "all", episodes=1)
    dispatch_period(task.hub, 0, 0, 0, 0, series=dict.fromkeys(task.fields.series, 1.0))
    if task.count("train"):
        env = EnergyHubEnv(task, observe_envelope=False)
        env.reset(seed=0)
        env.branch(2)
    if has_price_law(task):
        price_law(task, 0)


def command(
    task: Annotated[list[str] | None, typer.Option("--task", help=TASK_HELP)] = None,
) -> None:
    """Compile the simulator now, as for a container image or before a job on a cluster."""
    from flexeh_gym import FlexEHError, evaluate, load_task
    from flexeh_gym.cli.output import say
    from flexeh_gym.files.cache import cache_folder, read_entry, write_entry
    from flexeh_gym.physics.compiler import Budget

    tasks, started = [load_task(name) for name in task or _TASKS], time.perf_counter()
    folder, mark = cache_folder() / "kernels", str(started).encode()
    write_entry("kernels", "writable", mark)
    if read_entry("kernels", "writable") != mark:
        raise FlexEHError(f"{folder} cannot be written. Set FLEXEH_CACHE_DIR to a folder that can.")
    Budget.seconds = 0.0
    for each in tasks:
        say(f"Compiling for {each.label}")
        _compile_for(each)
    for policy, name in _POLICIES.items():
        if name in (task or _TASKS):
            say(f"Compiling {policy}")
            evaluate(policy, name, episodes=1)
    seconds = time.perf_counter() - started
    say(f"Done in {seconds:.0f} s. The code in {folder} serves this kind of processor.")
