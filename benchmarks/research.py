"""The speed of lists of tasks and of branches, and regret against the forecast's error.

python benchmarks/research.py lists
python benchmarks/research.py branches
python benchmarks/research.py forecasts --figure docs/images/forecast-error.png
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle, product
from pathlib import Path

import gymnasium as gym
import numpy as np
from measure import medians, show, timed

import flexeh_gym as fx

FACTORS = (0.0, 0.25, 0.5, 1.0, 1.5)


def least_seconds(work: Callable[[], object], repeats: int) -> float:
    """The least CPU time of several runs, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def family(base: str, count: int) -> list[fx.Task]:
    """Hubs whose batteries run from the usual size to twice that."""
    task = fx.load_task(base)
    sizes = np.linspace(1, 2, count) * task.hub.battery.capacity_mwh
    batteries = (replace(task.hub.battery, capacity_mwh=size) for size in sizes)
    return [replace(task, hub=replace(task.hub, battery=battery)) for battery in batteries]


def episode_seconds(tasks: list[fx.Task], observe_hub: bool) -> Callable[[], float]:
    """A timer of a whole episode of 1,024 environments, with its reset."""
    envs = gym.make_vec(
        "EnergyHub-v0", 1024, task=tasks, observe_envelope=False, observe_hub=observe_hub
    )
    envs.reset(seed=0)
    actions = cycle(np.random.default_rng(0).uniform(-1, 1, (97, *envs.action_space.shape)))
    return lambda: timed(lambda: envs.step(next(actions)), 97, time.process_time)


def lists() -> None:
    """Steps a second with many tasks, against one task with the same observation."""
    counts, rows = (1, 2, 16, 64, 256), []
    for base, observe_hub in product(("paper", "market", "district"), (False, True)):
        timers = {str(n): episode_seconds(family(base, n), observe_hub) for n in counts}
        one, *many = medians(timers, 5 if base == "district" else 25).values()
        ratios = (f"{one / seconds:.2f}" for seconds in many)
        rows.append([base + ", `observe_hub`" * observe_hub, f"{1024e-6 / one:.2f}", *ratios])
    show(["Base", "Million steps a second, one task", *(f"{n} tasks" for n in counts[1:])], rows)


def branches() -> None:
    """The time to make a branch of 256 at midnight, when the whole day is left to draw."""
    print("| Task | First branch, ms | Later ones, ms |")
    for name in "paper", "rts", "market", "district":
        env = fx.EnergyHubEnv(name)
        env.reset(options={"split": "test", "episode": 0})
        started = time.process_time()
        env.branch(256)
        first, later = time.process_time() - started, least_seconds(partial(env.branch, 256), 30)
        print(f"| {name} | {1000 * first:.0f} | {1000 * later:.1f} |")


def forecasts(path: Path, steps: int) -> None:
    """A planner, and a learner trained anew at each factor, on the same test days of `rts`."""
    from flexeh_agents import train
    from flexeh_gym.plots import style

    results: dict[str, list[fx.Result]] = {}
    for factor in FACTORS:
        task = fx.make_task("rts", forecast_error=factor)
        with tempfile.TemporaryDirectory() as folder:
            run = train("apg", task, out=folder, steps=steps, baselines=[])
            rivals = {"mpc-forecast": "mpc-forecast", "apg": run, "apg (guard)": run}
            for name, policy in rivals.items():
                result = fx.evaluate(policy, task, guard="guard" in name)
                results.setdefault(name, []).append(result)
                low, high = result.regret_ci_pct
                print(f"| {factor} | {name} | {result.regret_pct:.3f} | {low:.3f} to {high:.3f} |")
    figure, (ax,) = style.new_figure(1, size=(5.0, 3.2))
    for (name, each), colour in zip(results.items(), style.CYCLE, strict=False):
        ax.plot(FACTORS, [result.regret_pct for result in each], "o-", color=colour, label=name)
        ends = np.array([result.regret_ci_pct for result in each]).T
        ax.fill_between(FACTORS, *ends, color=colour, alpha=0.12, linewidth=0)
    top = 1.5 * max(result.regret_pct for each in results.values() for result in each)
    ax.set(xlabel="forecast_error", ylabel="Regret on rts (%), 95% interval", ylim=(0, top))
    style.legend(ax)
    style.save(figure, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["lists", "branches", "forecasts"])
    parser.add_argument("--figure", type=Path, default=Path("forecast-error.png"))
    parser.add_argument("--steps", type=int, default=3_000_000, help="Of each training.")
    given = parser.parse_args()
    study = partial(forecasts, given.figure, given.steps)
    {"lists": lists, "branches": branches, "forecasts": study}[given.what]()
