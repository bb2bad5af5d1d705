"""Steps a second beside Gymnasium's toys, scaling, memory and start-up.

python benchmarks/speed.py [--peer]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import gymnasium as gym
from measure import FLEXEH, medians, run, show, timed

import flexeh_gym  # noqa: F401 (registers the environment)

HUB = "EnergyHub-v0"
# It fails on NumPy 2.
PEER = ("python-microgrid==1.4.1", "numpy<2", "pandas<3", "setuptools<80")
FIRST_STEP = f"import gymnasium as g, flexeh_gym; e = g.make('{HUB}'); e.reset(); e.step([0, 0])"
MARKET_STEP = (
    f"import gymnasium as g, flexeh_gym; e = g.make_vec('{HUB}', 1024, task='market'); "
    "e.reset(); e.step(e.action_space.sample())"
)
# Prints steps a second, then the peak memory in kB after a tenth of the steps and after all.
LONG_RUN = f"""
import resource, sys, time, gymnasium, flexeh_gym
count, steps = int(sys.argv[1]), int(sys.argv[2]) // int(sys.argv[1])
envs = gymnasium.make_vec("{HUB}", count)
envs.reset(seed=0)
actions, peaks, started = envs.action_space.sample(), [], time.perf_counter()
for step in range(1, steps + 1):
    outcome = envs.step(actions)
    if step in (steps // 10, steps):
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(count * steps / (time.perf_counter() - started), *peaks)
"""


def single(name: str, steps: int = 48_000, **settings: Any) -> Callable[[], float]:
    env = gym.make(name, **settings)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def loop() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return lambda: len(actions) / timed(loop, clock=time.process_time)


def vector(
    name: str, count: int = 1024, days_a_round: int = 0, **settings: Any
) -> Callable[[], float]:
    envs = gym.make_vec(name, count, **settings)
    envs.reset(seed=0)
    actions = cycle([envs.action_space.sample() for _ in range(16)])
    # A hub spends one call a day on its reset, which does not count as a step.
    day = envs.unwrapped.task.periods + 1 if name == HUB else 97
    calls, useful = day * (days_a_round or max(1, 2**15 // count)), 1 - (name == HUB) / day
    clock = time.perf_counter if "threads" in settings else time.process_time
    return lambda: useful * count / timed(lambda: envs.step(next(actions)), calls, clock)


def episodes(days: int, count: int = 64, **settings: Any) -> Callable[[], float]:
    """Whole episodes, a week's worth, with fresh actions so that no midnight's levels repeat."""
    envs = gym.make_vec(HUB, count, days=days, **settings)
    envs.reset(seed=0)

    def rate() -> float:
        actions = [envs.action_space.sample() / 10 for _ in range(7 // days * (96 * days + 1))]
        with warnings.catch_warnings(action="ignore"):
            return 7 * 96 * count / timed(lambda: [envs.step(action) for action in actions])

    return rate


def weeks() -> None:
    rates = medians(
        {
            "One day": episodes(1),
            "A week, `nominal_envelope`": episodes(7, nominal_envelope=True),
            "A week, no envelope": episodes(7, observe_envelope=False),
        },
        rounds=25,
    )
    rates |= medians({"A week": episodes(7)}, rounds=1)
    rows = [[n, f"{rate:,.0f}", f"{rate / rates['One day']:.2g}"] for n, rate in rates.items()]
    show(["Episodes of 64 environments", "Steps a second", "× one day"], rows)


def peer_rate() -> float:
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder) / "bin" / "python"
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEER], check=True)
        return float(run(python, Path(__file__).with_name("peer.py")).output.split()[-1])


def throughput(peer: bool) -> None:
    ones = medians(
        {"Pendulum-v1": single("Pendulum-v1")}
        | {task: single(HUB, task=task) for task in ("paper", "market")}
    )
    if peer:
        ones["python-microgrid"] = peer_rate()
    rows = [[n, f"{rate:,.0f}", f"{rate / ones['Pendulum-v1']:.3g}"] for n, rate in ones.items()]
    show(["One environment", "Steps a second", "× Pendulum"], rows)
    many = medians(
        {
            "CartPole-v1": vector("CartPole-v1"),
            "paper": vector(HUB),
            "uncertain": vector(HUB, task="uncertain"),
            "rts": vector(HUB, task="rts"),
            "market": vector(HUB, task="market"),
            "paper, quantile mode": vector(HUB, action_mode="quantile"),
            "paper, full mode": vector(HUB, action_mode="full"),
            "paper, guard and shaping": vector(HUB, guard=True, shaping=True),
            "paper, 16,384 environments": vector(HUB, 16_384),
            "paper, 16,384 on two threads": vector(HUB, 16_384, threads=2),
        }
    )
    rows = [
        [n, f"{rate / 1e6:.1f}", f"{rate / many['CartPole-v1']:.2f}"] for n, rate in many.items()
    ]
    show(["1,024 environments", "Million steps a second", "× CartPole"], rows)


def scaling() -> None:
    rows = []
    for count in (1024, 4096, 16_384, 65_536):
        output = run(sys.executable, "-c", LONG_RUN, str(count), str(20_000_000)).output
        rate, early, late = map(float, output.split())
        rows.append(
            [f"{count:,}", f"{1e9 / rate:.0f}", f"{early / 1024:.0f}", f"{late / 1024:.0f}"]
        )
    show(["Environments", "ns a step", "Peak MB, 2 million steps", "20 million steps"], rows)


def start_up() -> None:
    commands = {
        "A new process to its first step": (sys.executable, "-c", FIRST_STEP),
        "`flexeh --help`": (*FLEXEH, "--help"),
        "`flexeh eval`": (*FLEXEH, "eval"),
        "1,024 `market` environments to their first step": (sys.executable, "-c", MARKET_STEP),
        "`flexeh eval --task market`": (*FLEXEH, "eval", "--task", "market"),
    }
    rows = []
    for name, command in commands.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (run(*command, cache=cache) for _ in range(4))
        middle = sorted(warm, key=lambda finished: finished.seconds)[1]
        rows.append([name, f"{cold.seconds:.1f}", f"{middle.seconds:.2f}", f"{cold.peak_mb:.0f}"])
    show(["Start-up", "Empty cache, s", "Warm cache, s", "Peak MB, empty cache"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", action="store_true", help="install and time python-microgrid")
    peer = parser.parse_args().peer
    # First, while this process is small: a child's peak memory starts from its parent's.
    start_up()
    scaling()
    throughput(peer)
    weeks()
