"""This checkout beside an earlier commit, taking turns in one run.

python benchmarks/beside.py [COMMIT] [--steps]

The default is release 0.1.0. Each version has its own process and its own cache.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import reading
from measure import FLEXEH, medians, run, show

ROOT = Path(__file__).parents[1]


def enter(checkout: Path, cache_folder: Path) -> None:
    """Make this process, and those that it starts, use one version."""
    paths = [str(checkout / part) for part in ("", "baselines", "agents")]
    sys.path[:0] = paths
    os.environ.update(PYTHONPATH=os.pathsep.join(paths), FLEXEH_CACHE_DIR=str(cache_folder))
    os.chdir(checkout)
    import flexeh_gym

    assert Path(flexeh_gym.__file__).is_relative_to(checkout), flexeh_gym.__file__


@cache
def _stepper(kind: str, task: str) -> Callable[[], float]:
    import speed

    return speed.episodes(7) if kind == "week" else getattr(speed, kind)(speed.HUB, task=task)


def step_seconds(kind: str, task: str = "paper") -> float:
    return 1 / _stepper(kind, task)()


def first_step_seconds() -> float:
    import speed

    with tempfile.TemporaryDirectory() as empty:
        return run(sys.executable, "-c", speed.FIRST_STEP, cache=empty).cpu_seconds


def read_seconds(path: Path) -> float:
    return reading.read(path)[0]


def eval_seconds(cold: bool) -> float:
    with tempfile.TemporaryDirectory() as empty:
        return run(*FLEXEH, "eval", cache=empty if cold else None).seconds


def jobs(folder: Path, steps_only: bool) -> Iterator[tuple[str, float, Callable[[], float], int]]:
    """Each job's name, the factor from seconds to its unit, the job, and its rounds."""
    for task in "paper", "market":
        yield f"A step of one `{task}`, µs", 1e6, partial(step_seconds, "single", task), 11
        yield (
            f"A step of one among 1,024 `{task}`, ns",
            1e9,
            partial(step_seconds, "vector", task),
            9,
        )
    yield "The first step, empty cache, s", 1, first_step_seconds, 1
    if steps_only:
        return
    yield "A step of one among 64 in episodes of a week, µs", 1e6, partial(step_seconds, "week"), 1
    yield "`flexeh eval`, empty cache, s", 1, partial(eval_seconds, True), 5
    yield "`flexeh eval`, warm cache, s", 1, partial(eval_seconds, False), 7
    for form, name in reading.FORMS.items():
        path = folder / f"{form}-{name}"
        reading.write(path, form, round(10 * 365.25))
        yield f"Reading ten years, {form} form, s", 1, partial(read_seconds, path), 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="547f09e")
    parser.add_argument("--steps", action="store_true", help="time only the environment")
    commit, steps_only = vars(parser.parse_args()).values()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        subprocess.run(
            ["git", "archive", "-o", folder / "then.tar", "--prefix=then/", commit],
            cwd=ROOT,
            check=True,
        )
        subprocess.run(["tar", "-xf", "then.tar"], cwd=folder, check=True)
        versions = {
            name: stack.enter_context(
                ProcessPoolExecutor(1, get_context("spawn"), enter, (checkout, folder / f".{name}"))
            )
            for name, checkout in {"then": folder / "then", "now": ROOT}.items()
        }

        def row(name: str, factor: float, job: Callable[[], Any], rounds: int) -> list[str]:
            turns = {key: lambda p=pool: p.submit(job).result() for key, pool in versions.items()}
            then, now = medians(turns, rounds).values()
            return [name, f"{factor * then:.4g}", f"{factor * now:.4g}", f"{then / now:.2f}"]

        show(
            ["Time of", commit, "Now", "Times as fast"],
            (row(*job) for job in jobs(folder, steps_only)),
        )


if __name__ == "__main__":
    main()
