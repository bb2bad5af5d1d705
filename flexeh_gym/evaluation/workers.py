"""Running one function over many jobs: here, on other cores, or on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from flexeh_gym.checks import whole
from flexeh_gym.errors import InputError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

# Starting worker processes pays once this many seconds of work are left.
_WORTH_WORKERS = 6.0


def check_workers(workers: int | None) -> None:
    """Refuse a number of processes that makes no sense."""
    if workers is not None and whole("workers", workers, -1, 1024) == 0:
        raise InputError("workers must be at least 1, or -1 for one a core.")


def _on_cores(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int
) -> Iterator[Outcome]:
    from joblib import Parallel, cpu_count, delayed

    count = min(workers if workers > 0 else cpu_count(), len(jobs))
    parallel = Parallel(count, return_as="generator", max_nbytes=None, batch_size=1)
    yield from parallel(delayed(function)(job) for job in jobs)


def _on_cluster(
    function: Callable[[Job], Outcome], jobs: Sequence[Job], scheduler: str
) -> Iterator[Outcome]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install ".[cluster]".') from None
    try:
        client: Any = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        for future in [client.submit(function, job, pure=False) for job in jobs]:
            yield future.result()


def run_jobs(
    function: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Iterator[Outcome]:
    """`function` of each job, in order.

    `workers` counts processes; -1 is one a core, and None takes them all only if the work is
    long enough to pay for starting them. A `scheduler`'s address sends the jobs to Dask instead.
    """
    check_workers(workers)
    if scheduler is not None:
        yield from _on_cluster(function, jobs, scheduler)
    elif workers not in (None, 1) and len(jobs) > 1:
        yield from _on_cores(function, jobs, workers or -1)
    else:
        for done, job in enumerate(jobs, 1):
            started = time.perf_counter()
            outcome = function(job)
            left = (time.perf_counter() - started) * (len(jobs) - done)
            yield outcome
            # The first job also fills caches, so its time says little.
            if workers is None and done > 1 and left > _WORTH_WORKERS:
                yield from _on_cores(function, jobs[done:], -1)
                return
