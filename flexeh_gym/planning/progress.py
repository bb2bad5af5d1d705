"""A progress counter on standard error, for long loops that have no progress callback."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 3.0


def with_progress(items: Sequence[Item], label: str) -> Iterator[Item]:
    """Yield `items`, and print a count every few seconds. A quick run prints nothing."""
    last, printed = time.perf_counter(), False
    for done, item in enumerate(items):
        if sys.stderr and time.perf_counter() - last > _QUIET_SECONDS:
            last, printed = time.perf_counter(), True
            print(f"\r{label}: {done} of {len(items)}", end="", file=sys.stderr, flush=True)
        yield item
    if printed:
        print(f"\r{label}: {len(items)} of {len(items)}", file=sys.stderr)
