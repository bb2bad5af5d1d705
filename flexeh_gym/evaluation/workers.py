"""Running functions over many jobs: in this process, on other cores, or on Dask."""

import logging
import multiprocessing.util
import os
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from functools import cache
from typing import Any, TypeVar

from flexeh_gym.checks import whole
from flexeh_gym.errors import FlexEHError, InputError
from flexeh_gym.evaluation.packing import ProcessContext, pack, unpack

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Work = Sequence[tuple[Callable[[Any], Any], Any]]

# Starting worker processes pays once this many seconds of work are left.
_WORTH_WORKERS = 6.0
_CONNECT_SECONDS = 10
_LOG = logging.getLogger(__name__)


def check_workers(workers: int | None) -> None:
    """Refuse a number of processes that makes no sense."""
    if workers is not None and whole("workers", workers, -1, 1024) == 0:
        raise InputError("workers must be at least 1, or -1 for one per core.")


def _call(packed: bytes, job: Any, context: ProcessContext | None = None) -> Any:
    # Unpacked here, so that a scheduler needs none of the user's modules, and so that jobs on two
    # threads of one worker never share a policy's state.
    if context:
        context.enter()
    try:
        function = unpack(packed)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A worker cannot load its work ({error}). Every worker must be able to import "
            "FlexEH-Gym and the libraries that the policy uses."
        ) from None
    return function(job)


def usable_cores() -> int:
    """The cores that this process may use."""
    from joblib import cpu_count

    return int(cpu_count())


def _forget_workers() -> None:
    """Drop the parent's joblib pool after a fork: without its threads it would hang."""
    if pools := sys.modules.get("joblib.externals.loky.reusable_executor"):
        vars(pools)["_executor"] = None


@cache
def _end_workers_at_exit(process: int) -> None:
    """Stop joblib's idle workers at exit, or a child process would wait minutes for them."""
    from joblib.externals.loky import get_reusable_executor

    def end() -> None:
        pool = get_reusable_executor(reuse=True)
        getattr(pool, "terminate", pool.shutdown)()

    multiprocessing.util.Finalize(None, end, exitpriority=100)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)


def _packed(work: Work) -> list[tuple[bytes, Any]]:
    """`work` with its functions pickled, each once."""
    functions = {id(function): function for function, _ in work}
    packed = {key: pack(function) for key, function in functions.items()}
    return [(packed[id(function)], job) for function, job in work]


def _on_cores(calls: Sequence[tuple[bytes, Any]], workers: int, ordered: bool) -> Iterator[Any]:
    from joblib import Parallel, delayed

    # Asked for one process, joblib would use this one.
    count = max(2, min(workers if workers > 0 else usable_cores(), len(calls)))
    kind = "generator" if ordered else "generator_unordered"
    parallel = Parallel(count, return_as=kind, max_nbytes=None, batch_size=1)
    here = ProcessContext.here()
    if multiprocessing.parent_process():
        _end_workers_at_exit(os.getpid())
    try:
        yield from parallel(delayed(_call)(packed, job, here) for packed, job in calls)
    except BrokenExecutor as error:
        raise FlexEHError(f"A worker process died or could not load its work: {error}") from error


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install ".[cluster]".') from None
    if not isinstance(scheduler, str) or not scheduler.strip():
        # Dask would take this as a wish for a new local cluster.
        raise InputError(f"scheduler must be an address, tcp://HOST:PORT, not {scheduler!r}.")
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None


def check_scheduler(scheduler: str | None) -> None:
    """Refuse an address at which no scheduler answers, before a long run starts."""
    if scheduler is not None:
        _connect(scheduler).close()


def _on_cluster(calls: Sequence[tuple[bytes, Any]], scheduler: str, ordered: bool) -> Iterator[Any]:
    with _connect(scheduler) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            _LOG.warning("The scheduler at %s has no workers yet; waiting for one.", scheduler)
        # As a Dask task, each function is sent once, and can be restored if its worker dies.
        functions = dict.fromkeys(packed for packed, _ in calls)
        sent = {packed: client.submit(bytes, packed, pure=False) for packed in functions}
        futures = [client.submit(_call, sent[packed], job, pure=False) for packed, job in calls]
        try:
            for future in futures if ordered else as_completed(futures, loop=client.loop):
                yield future.result()
        except KilledWorker as error:
            raise FlexEHError(f"One job killed several Dask workers in turn: {error}") from error
        except CancelledError as error:
            raise FlexEHError(f"The Dask scheduler at {scheduler} was lost: {error}") from error


def run_jobs(
    function: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Generator[Outcome, None, None]:
    """Yield `function(job)` for each job, in order.

    `workers` is the number of processes. -1 is one per core, and None uses all cores only if the
    work is long enough to pay for starting them. A `scheduler` address sends the jobs to Dask
    instead.
    """
    return _run([(function, job) for job in jobs], workers, scheduler, ordered=True)


def run_unordered(
    work: Work, workers: int | None = 1, scheduler: str | None = None
) -> Generator[Any, None, None]:
    """Like `run_jobs`, for pairs of a function and a job, but in order of completion."""
    return _run(work, workers, scheduler, ordered=False)


def _run(
    work: Work, workers: int | None, scheduler: str | None, ordered: bool
) -> Generator[Any, None, None]:
    check_workers(workers)
    if scheduler is not None:
        yield from _on_cluster(_packed(work), scheduler, ordered)
    elif workers not in (None, 1) and len(work) > 1:
        yield from _on_cores(_packed(work), workers or -1, ordered)
    else:
        for done, (function, job) in enumerate(work, 1):
            started = time.perf_counter()
            outcome = function(job)
            left = (time.perf_counter() - started) * (len(work) - done)
            yield outcome
            # The first job also fills caches, so its time says little.
            if workers is None and done > 1 and left > _WORTH_WORKERS and usable_cores() > 1:
                try:
                    rest = _on_cores(_packed(work[done:]), -1, ordered)
                except InputError:
                    rest = (function(job) for function, job in work[done:])
                yield from rest
                return
