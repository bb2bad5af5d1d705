"""A year's hindsight on the measured site, and how a run grows with its length.

python benchmarks/year.py [hindsight] [length]

`hindsight` needs the data files that examples/measured_site/README.md lists.
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measure import run, show, timed

import flexeh_gym as fx
from flexeh_gym.files.cache import cache_folder

SITE = Path(__file__).parents[1] / "examples" / "measured_site" / "gas.toml"
YEARS = 1, 3, 10


def long_site(years: int) -> fx.Task:
    """A made-up site by the hour, with a monthly demand charge."""
    times = pd.date_range("2010-01-01", f"{2009 + years}-12-31 23:00", freq="h")
    rng, noon = np.random.default_rng(0), np.sin((times.hour.to_numpy() - 6) * np.pi / 12)
    data = {
        "power_load": 1 + 0.3 * noon + 0.3 * rng.random(len(times)),
        "price": 90 - 30 * noon + 20 * rng.random(len(times)),
    }
    grid = fx.Grid(3, demand_charges=[fx.DemandCharge(8000, "month")])
    hub = replace(fx.base_hub("blank"), grid=grid, battery=fx.Store(1, 0.5, 0.5, 0.95, 0.95))
    return fx.make_task("blank", hub=hub, data=pd.DataFrame(data, times), step_minutes=60)


def measure(policy: str, years: str) -> None:
    """In a process of its own: print what a run takes, with its bill and its CSV."""

    task = long_site(int(years)) if int(years) else fx.load_task(SITE)
    # Compiled code is loaded before the clock starts.
    fx.simulate("idle", task, task.dates[0], task.dates[0])
    found = {}

    def work() -> None:
        result = fx.simulate(policy, task)
        found["total"], _ = result.total, result.csv()
        if result.solved:
            found.update(bound=result.hindsight.cost, gap=result.hindsight.gap)

    found["seconds"] = timed(work, clock=time.process_time)
    print(json.dumps(found))


def measured(policy: str, years: int) -> dict[str, float]:
    """`measure`, with nothing solved before, and the process's peak memory."""

    with TemporaryDirectory() as cache:
        for kept in cache_folder().glob("*"):
            if kept.name != "runs":
                (Path(cache) / kept.name).symlink_to(kept)
        done = run(sys.executable, __file__, "measure", policy, str(years), cache=cache)
    return json.loads(done.output) | {"mb": done.peak_mb}


def hindsight() -> None:
    """The year's plan, bound and gap."""
    if not (SITE.parent / "data").is_dir():
        print(f"Hindsight is skipped: there is no folder {SITE.parent / 'data'}.\n")
        return
    cells = "{total:,.0f}|{bound:,.0f}|{gap:.3%}|{seconds:.0f}|{mb:.0f}"
    row = cells.format(**measured("hindsight", 0)).split("|")
    show(["Plan", "Proven bound", "Gap", "CPU s", "Peak MB"], [row])


def length() -> None:
    """Time and memory by the length of a run."""
    runs = ((p, years, measured(p, years)) for p in ("greedy", "hindsight") for years in YEARS)
    rows = ([p, str(years), f"{x['seconds']:.1f}", f"{x['mb']:.0f}"] for p, years, x in runs)
    show(["Policy", "Years", "CPU s", "Peak MB"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        measure(*sys.argv[2:])
    else:
        for part in sys.argv[1:] or ("hindsight", "length"):
            {"hindsight": hindsight, "length": length}[part]()
