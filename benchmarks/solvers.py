"""The matrix form beside cvxpy, switching, the training of cuts, and the whole reproduction.

python benchmarks/solvers.py [--reproduce]
"""

import argparse
import os
import sys
import tempfile
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from measure import FLEXEH, medians, run, show, timed

import flexeh_gym as fx

TRAIN = """
import sys, time, flexeh_gym as fx
task, policy = fx.load_task("paper"), fx.load_policy(sys.argv[1])
task.episode()
started = time.perf_counter()
policy.prepare(fx.Site.of(task), fx.TrainingDays(task))
print(time.perf_counter() - started)
"""


def against_cvxpy() -> None:
    from flexeh_gym.planning import Problem, model
    from flexeh_gym.planning.node import node_of

    task = fx.load_task("paper")
    hub, price = task.hub, task.shortage_price
    days = [task.episode("test", index).actual for index in range(10)]

    def with_cvxpy(day: fx.Conditions) -> float:
        problem, dollars = model.dispatch_problem(hub, day, 0.25, price)
        assert model.solve(problem)
        return problem.value * dollars

    def with_matrices(day: fx.Conditions) -> float:
        return (
            Problem(node_of(task), np.full(len(day), 0.25)).solve(day, hub.initial_levels_mwh).cost
        )

    np.testing.assert_allclose(with_matrices(days[0]), with_cvxpy(days[0]), rtol=1e-7)
    windows = [days[0][start : start + 17] for start in range(0, 96, 4)]
    seconds = medians(
        {
            "day": lambda: timed(lambda: list(map(with_matrices, days))) / len(days),
            "day in cvxpy": lambda: timed(lambda: list(map(with_cvxpy, days))) / len(days),
            "window": lambda: fx.evaluate("mpc-16", episodes=2).seconds_per_decision,
            "window in cvxpy": lambda: timed(lambda: list(map(with_cvxpy, windows))) / len(windows),
        }
    )
    rows = []
    for label, key in ("A day's hindsight", "day"), ("An `mpc-16` decision", "window"):
        ours, theirs = seconds[key], seconds[f"{key} in cvxpy"]
        rows.append([label, f"{1e3 * ours:.2f}", f"{1e3 * theirs:.1f}", f"{theirs / ours:.0f}"])
    show(["Solve", "ms", "ms in cvxpy", "Times as fast"], rows)


def switching() -> None:
    chp = replace(fx.Chp(), commitment=fx.Commitment(5000, 4, 2))
    cases = {
        "A day of `market`: linear costs": (fx.load_task("market"), 91),
        "A day of `rts` with starts: quadratic costs": (fx.make_task("rts", hub=fx.Hub(chp)), 28),
        "A week of `market`": (fx.load_task("market", 7), 3),
    }
    fx.evaluate("idle", "market", "validation", episodes=1)  # compiles the kernel
    rows = []
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, FLEXEH_CACHE_DIR=cache):
        for name, (task, count) in cases.items():
            solve = partial(fx.hindsight, task, episodes=count)
            rows.append([name, f"{timed(solve) / count:.2f}", f"{solve().gap.max():.0e}"])
    show(["Hindsight with a CHP that switches", "Mean seconds", "Largest gap"], rows)


def planners() -> None:
    rows = []
    for name in ("dp", "mpc-forecast"):
        fx.evaluate(name, "market", episodes=1)
        result = fx.evaluate(name, "market", episodes=14)
        rows.append([f"`{name}`", f"{96 * result.seconds_per_decision:.2f}"])
    show(["On `market`", "Seconds a day"], rows)


def from_nothing(reproduce: bool) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for name in ("rddp-0.7", "sddp"):
            finished = run(sys.executable, "-c", TRAIN, name, cache=cache)
            seconds = float(finished.output)
            rows.append([f"Training `{name}`", f"{seconds:.1f}", f"{finished.peak_mb:.0f}"])
    if reproduce:
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
            finished = run(*FLEXEH, "reproduce", "--out", out, cache=cache)
        rows.append(["`flexeh reproduce`", f"{finished.seconds:.0f}", f"{finished.peak_mb:.0f}"])
    show(["With an empty cache", "Seconds", "Peak MB of a process"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reproduce", action="store_true", help="time `flexeh reproduce` too")
    from_nothing(parser.parse_args().reproduce)
    against_cvxpy()
    switching()
    planners()
