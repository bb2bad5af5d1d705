"""The first start, the time to compile and the steps a second, beside another checkout.

python benchmarks/first_start.py PEER

PEER is a checkout of version 0.3.0. All times are CPU seconds. The two versions take turns, each in
its own processes and with its own cache.
"""

import argparse
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path

from beside import ROOT, enter
from measure import run, show

TASKS = ("paper", "paper-price", "uncertain", "rts", "market", "district")
FIRST_STEP = (
    "import sys, flexeh_gym, gymnasium; env = gymnasium.make('EnergyHub-v0', task=sys.argv[1]); "
    "env.reset(seed=0); env.step(env.action_space.sample())"
)
RATES = [(1, "paper"), (1, "market"), (1024, "paper"), (1024, "market"), (1024, "district")]
ROUNDS = 11
_jobs: dict = {}


def compile_seconds(task: str) -> float:
    """The time that numba takes to compile all that a step of `task` needs."""
    import time

    import gymnasium
    from numba.core import event

    import flexeh_gym.physics.compiler as compiler

    if hasattr(compiler, "Budget"):
        compiler.Budget.seconds = 0.0
    marks: list[float] = []

    class Clock(event.Listener):
        depth = 0

        def on_start(self, _: object) -> None:
            self.depth += 1
            if self.depth == 1:
                marks.append(-time.process_time())

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                marks.append(time.process_time())

    with event.install_listener("numba:compile", Clock()):
        env = gymnasium.make("EnergyHub-v0", task=task, observe_envelope=False)
        env.reset(seed=0)
        env.step(env.action_space.sample())
    return sum(marks)


def rate(count: int, task: str) -> float:
    """Steps a second of `count` environments. Dated days go without envelopes, to solve none."""
    import speed

    if (count, task) not in _jobs:
        settings = {"task": task, "observe_envelope": task == "paper"}
        if count == 1:
            _jobs[count, task] = speed.single(speed.HUB, 9600, **settings)
        else:
            _jobs[count, task] = speed.vector(
                speed.HUB, count, 1 + (task != "district"), **settings
            )
    return _jobs[count, task]()


def first_steps(task: str) -> tuple[float, float]:
    """A new process's time to its first step, with an empty cache and with this one's full one."""
    with tempfile.TemporaryDirectory() as empty:
        cold = run(sys.executable, "-c", FIRST_STEP, task, cache=empty).cpu_seconds
    return cold, min(run(sys.executable, "-c", FIRST_STEP, task).cpu_seconds for _ in range(2))


def main(peer: Path) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        pools = [
            ProcessPoolExecutor(1, get_context("spawn"), enter, (checkout, folder / name))
            for name, checkout in (("own", ROOT), ("peer", peer))
        ]
        for pool in pools:
            stack.enter_context(pool)
        own, other = (pool.submit(compile_seconds, "district").result() for pool in pools)
        row = ["district", f"{own:.1f}", f"{other:.1f}", f"{own / other:.2f}"]
        show(["Seconds to compile", "This version", "Peer", "Ratio"], [row])
        rows = []
        for job in RATES:
            turns = [[p.submit(rate, *job).result() for p in pools] for _ in range(ROUNDS + 1)][1:]
            rates = (f"{statistics.median(side):,.0f}" for side in zip(*turns, strict=True))
            ratio = statistics.median(own / other for own, other in turns)
            rows.append([f"{job[0]:,} of {job[1]}", *rates, f"{ratio:.2f}"])
        show(["Steps a second", "This version", "Peer", "Median ratio"], rows)
        rows = []
        for task in TASKS:
            cold, warm = pools[0].submit(first_steps, task).result()
            rows.append([task, f"{cold:.2f}", f"{warm:.2f}", f"{cold / warm:.2f}"])
        show(["Seconds to a first step", "Empty cache", "Warm cache", "Ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", type=Path, help="The checkout to compare with.")
    main(parser.parse_args().peer.resolve())
