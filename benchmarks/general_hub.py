"""A general hub's speed beside Gymnasium's toys, and its time and memory up to the limits of size.

python benchmarks/general_hub.py
"""

import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
from measure import medians, run, show, timed
from speed import HUB, single, vector

import flexeh_gym as fx

DAIRY = str(Path(__file__).parents[1] / "tests" / "general" / "dairy" / "dairy.toml")
# Carriers, converters, further stores and demand charges. The last are the limits.
SIZES = (4, 8, 2, 1), (8, 16, 4, 4), (12, 40, 12, 12), (16, 64, 16, 24)


def sized_task(carriers: int, converters: int, stores: int, charges: int) -> fx.Task:
    """A random hub in which every carrier has a load, and is made from earlier ones."""
    rng = np.random.default_rng(0)
    names = ["power", "heat", *(f"carrier{k}" for k in range(2, carriers))]
    units = {}
    for k in range(converters):
        made = 1 + k % (carriers - 1)
        factors = {names[made]: rng.uniform(0.85, 0.98)}
        units[f"unit{k}"] = fx.Converter(names[rng.integers(made)], factors, rng.uniform(6, 12))
    hub = replace(
        fx.base_hub("blank"),
        grid=fx.Grid(
            100,
            demand_charges=[fx.DemandCharge(50, "day", hours=(k, k + 1)) for k in range(charges)],
        ),
        converters=units,
        stores={f"tank{k}": fx.Store(4, 1, 1, carrier=names[k]) for k in range(stores)},
    )
    index = pd.date_range("2024-01-01", periods=24 * 28, freq="h")
    data = {f"{name}_load": rng.uniform(0.5, 1.5, len(index)) for name in names}
    data["price"] = rng.uniform(40, 160, len(index))
    return fx.make_task("blank", hub=hub, data=pd.DataFrame(data, index), shortage_price=1e5)


def measure_size(size: list[int]) -> None:
    """Print the CPU seconds of a step among 1,024, and of a day's hindsight."""
    task = sized_task(*size)
    day = vector(HUB, task=task, observe_envelope=False, days_a_round=1)
    # The first day may have to compile.
    day()
    rate = day()
    fx.hindsight(task, "validation", 1)
    # Solved anew each time, while the compiled code stays cached.
    with TemporaryDirectory() as empty, patch.dict("os.environ", FLEXEH_CACHE_DIR=empty):
        print(1 / rate, timed(lambda: fx.hindsight(task, episodes=2), clock=time.process_time) / 2)


def sizes() -> None:
    rows = []
    for size in SIZES:
        finished = run(sys.executable, __file__, *map(str, size))
        step, day = map(float, finished.output.split())
        figures = f"{1e6 * step:.1f}", f"{day:.2f}", f"{finished.peak_mb:.0f}"
        rows.append([", ".join(map(str, size)), *figures])
    show(["Carriers, converters, stores, charges", "µs a step", "Hindsight, s", "Peak MB"], rows)
    started = time.process_time()
    try:
        sized_task(16, 10_000, 16, 24)
    except fx.InputError as error:
        print(f"Refused after {time.process_time() - started:.2f} s: {error}\n")


def throughput() -> None:
    tasks = {"dairy": DAIRY, "district": "district"}
    # An envelope is solved once for each day, which is no part of a step.
    rules = {"dairy": {}, "district": {"observe_envelope": False}}
    ones = {name: single(HUB, task=task, **rules[name]) for name, task in tasks.items()}
    many = {n: vector(HUB, days_a_round=4, task=task, **rules[n]) for n, task in tasks.items()}
    peers = {"Pendulum-v1": single("Pendulum-v1")}, {"CartPole-v1": vector("CartPole-v1")}
    for heading, peer, jobs in zip(("One", "1,024"), peers, (ones, many), strict=True):
        rates, (name,) = medians(peer | jobs), peer
        rows = [[n, f"{rate:,.0f}", f"{rate / rates[name]:.2g}"] for n, rate in rates.items()]
        show([heading, "Steps a CPU second", f"× {name}"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure_size(list(map(int, sys.argv[1:])))
    else:
        # First, while this process is small: a child's peak memory starts from its parent's.
        sizes()
        throughput()
