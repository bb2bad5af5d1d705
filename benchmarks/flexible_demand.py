"""The speed of the depot with ten charging points, and the cost of reading a million sessions.

python benchmarks/flexible_demand.py
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measure import medians, run, show
from speed import HUB, single

DEPOT = str(Path(__file__).parents[1] / "examples" / "flexible_demand" / "depot.toml")
SESSIONS, POINTS = 1_000_000, 10
POINT = """
hub.flexible_loads.point{0} = {{ max_mw = 1, miss_price = 900 }}
sessions.point{0} = {{ file = "sessions.csv", where = {{ point = {0} }} }}
"""
LOAD = "import sys, flexeh_gym; flexeh_gym.load_task(sys.argv[1]).warnings"


def throughput() -> None:
    jobs = {"Pendulum-v1": single("Pendulum-v1", 16_000)}
    # An envelope is solved once for each day, which is no part of a step.
    jobs["Ten charging points"] = single(HUB, 16_000, task=DEPOT, observe_envelope=False)
    rates = medians(jobs)
    rows = [[n, f"{rate:,.0f}", f"{rate / rates['Pendulum-v1']:.2f}"] for n, rate in rates.items()]
    show(["One", "Steps a CPU second", "× Pendulum-v1"], rows)


def reading() -> None:
    """Make a task from one file with the sessions of ten points, which span 29 years."""
    times = np.datetime64("2000-01-01T00:00") + np.arange(SESSIONS + 1) * np.timedelta64(15, "m")
    stamps, energy = times.astype(str), np.random.default_rng(0).uniform(0, 0.2, SESSIONS)
    columns = np.arange(SESSIONS) % POINTS, stamps[:-1], stamps[1:], energy
    with TemporaryDirectory() as folder:
        with Path(folder, "sessions.csv").open("w", encoding="utf-8") as file:
            file.write("point,arrive,depart,energy_mwh\n")
            file.writelines(map("{},{},{},{:.5f}\n".format, *columns))
        task = Path(folder, "task.toml")
        task.write_text('base = "rts"' + "".join(map(POINT.format, range(POINTS))), "utf-8")
        finished = run(sys.executable, "-c", LOAD, task)
    figures = f"{finished.seconds:.1f}", f"{finished.cpu_seconds:.1f}", f"{finished.peak_mb:.0f}"
    show(["Sessions", "Seconds", "CPU seconds", "Peak MB"], [[f"{SESSIONS:,}", *figures]])


if __name__ == "__main__":
    reading()
    throughput()
