"""Telling the user about a one-time preparation that takes long."""

import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0
_spent: dict[str, float] = defaultdict(float)
_announced: set[str] = set()


def _announce(activity: str) -> None:
    if activity not in _announced and sys.stderr:
        _announced.add(activity)
        print(f"{activity}. The result is kept for later runs.", file=sys.stderr, flush=True)


@contextmanager
def preparing(activity: str) -> Iterator[None]:
    """Print one line on standard error once the process has spent two seconds on `activity`."""
    timer = threading.Timer(QUIET_SECONDS - _spent[activity], _announce, [activity])
    timer.daemon, started = True, time.perf_counter()
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        _spent[activity] += time.perf_counter() - started
