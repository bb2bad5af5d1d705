"""Timing and reporting that the benchmarks share."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

FLEXEH = (sys.executable, "-c", "from flexeh_gym.cli import main; main()")


@dataclass(frozen=True)
class Finished:
    """What a process took and printed. `peak_mb` is that of its largest member."""

    seconds: float
    peak_mb: float
    output: str
    cpu_seconds: float


def run(*command: str | Path, cache: str | None = None) -> Finished:
    """Run a command to its end, optionally with a cache folder of its own."""
    environment = os.environ | ({"FLEXEH_CACHE_DIR": cache} if cache else {})
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        if status:
            raise SystemExit(f"{command} failed.")
        output.seek(0)
        used = usage.ru_utime + usage.ru_stime
        return Finished(seconds, usage.ru_maxrss / 1024, output.read(), used)


def medians(jobs: Mapping[str, Callable[[], float]], rounds: int = 5) -> dict[str, float]:
    """Each job's median. Jobs take turns, so that a busy moment hits them all alike."""
    turns = [[job() for job in jobs.values()] for _ in range(rounds + 1)][1:]
    return dict(zip(jobs, map(statistics.median, zip(*turns, strict=True)), strict=True))


def timed(
    work: Callable[[], object], times: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Seconds for one call of `work`."""
    started = clock()
    for _ in range(times):
        work()
    return (clock() - started) / times


def show(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, each row as it comes."""
    for row in chain([header, ["---", *["---:"] * (len(header) - 1)]], rows):
        print(f"| {' | '.join(row)} |", flush=True)
    print(flush=True)
