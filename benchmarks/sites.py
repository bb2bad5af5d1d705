"""The CPU time that `mpc-forecast` takes on the measured sites, and the forecast's errors.

python benchmarks/sites.py time [SUITE ...] [--episodes N]
python benchmarks/sites.py forecasts [SUITE ...]

By default `time` takes the suites fontana and sites, and `forecasts` takes sites.
"""

import argparse
import json
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measure import FLEXEH, run, show

import flexeh_gym as fx
from flexeh_gym.files.cache import cache_folder
from flexeh_gym.tasks.building.history import FORECAST_DAYS, trailing_mean
from flexeh_gym.tasks.sites.catalogue import source_of
from flexeh_gym.tasks.sites.tasks import fetch_sites

SERIES = "power_load", "heat_load", "cold_load", "solar", "wind"


def times(suites: Sequence[str], episodes: int | None) -> Iterator[list[str]]:
    """One process scores each suite. Its cache holds the downloads and compiled kernels only."""
    command = *FLEXEH, "eval", "--policy", "mpc-forecast", "--workers", "1"
    for suite in suites:
        fetch_sites(fx.SUITES[suite], suite)
        # One site of each source compiles the kernels that the others use.
        for site in {source_of(site).name: site for site in fx.SUITES[suite]}.values():
            run(*command, "--task", site, "--episodes", "1", "--no-store-base")
        with TemporaryDirectory() as cache:
            for kept in "kernels", "sites":
                if (cache_folder() / kept).is_dir():
                    shutil.copytree(cache_folder() / kept, Path(cache, kept))
            limit = () if episodes is None else ("--episodes", str(episodes))
            result = Path(cache, "result.json")
            done = run(*command, "--suite", suite, *limit, "--json", result, cache=cache)
            summary = json.loads(result.read_text(encoding="utf-8"))
        saving = summary["policies"]["mpc-forecast"]["no_store_saving_pct"]
        weeks = sum(len(site["episodes"]) for site in summary["sites"].values())
        yield [suite, str(weeks), f"{done.cpu_seconds:.0f}", f"{done.peak_mb:.0f}", f"{saving:.1f}"]


def forecast_gains(suite: str) -> Iterator[list[str]]:
    """By how many percent the learned forecast's RMSE on test days is under the week's mean's."""
    gains: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for site in fx.SUITES[suite]:
        task = fx.load_task(site)
        for name in (name for name in SERIES if task.peaks.get(name)):
            actual, test = task.series[name], task.splits["test"]
            learned, mean = (
                np.sqrt(((forecast - actual)[test] ** 2).mean())
                for forecast in (
                    task.series[f"{name}_forecast"],
                    trailing_mean(actual, FORECAST_DAYS, 0.0),
                )
            )
            gains[source_of(site).name][name].append(100 * (1 - learned / mean))
    for source, found in gains.items():
        yield [source, *(f"{np.mean(found[name]):.0f}" if name in found else "" for name in SERIES)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("time", "forecasts"))
    parser.add_argument("suites", nargs="*", metavar="SUITE")
    parser.add_argument("--episodes", type=int, help="time only so many weeks of each site")
    given = parser.parse_args()
    if wrong := set(given.suites) - set(fx.SUITES):
        parser.error(f"{wrong.pop()} is none of {', '.join(fx.SUITES)}.")
    if given.part == "time":
        header = "Suite", "Weeks", "CPU s", "Peak MB", "Saving %"
        show(header, times(given.suites or ("fontana", "sites"), given.episodes))
    else:
        for suite in given.suites or ("sites",):
            show(("Source", *SERIES), forecast_gains(suite))


if __name__ == "__main__":
    main()
