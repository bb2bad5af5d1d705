"""The cache on disk. An entry that is damaged or cannot be written counts as a miss."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from flexeh_gym.files.archives import npz_arrays, npz_bytes
from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.files.waiting import preparing

__all__ = [
    "cache_folder",
    "cached_arrays",
    "read_arrays",
    "read_entry",
    "write_arrays",
    "write_entry",
]

_HEADER = b"flexeh-cache format 1\n"
# What the user waits for while an entry of each kind is computed.
_ACTIVITIES = {
    "envelopes": "Solving day-ahead envelopes",
    "cuts": "Training a policy's cuts",
    "floor": "Solving a lower bound",
    "peaks": "Working out which peaks are likely",
    "losses": "Working out where a policy loses",
    "rts": "Reading the built-in days",
}


def cache_folder() -> Path:
    """`FLEXEH_CACHE_DIR`, or the user's cache folder."""
    return Path(os.environ.get("FLEXEH_CACHE_DIR") or user_cache_path("flexeh-gym"))


def _seal(key: str, payload: bytes) -> bytes:
    # The hash covers the key too, so an entry under the wrong name is a miss.
    return _HEADER + hashlib.sha256(key.encode() + payload).digest()


def read_entry(kind: str, key: str) -> bytes | None:
    """The bytes stored under `key`, if they exist and are intact."""
    try:
        content = (cache_folder() / kind / key).read_bytes()
    except OSError:
        return None
    start = len(_seal(key, b""))
    return content[start:] if content[:start] == _seal(key, content[start:]) else None


def write_entry(kind: str, key: str, payload: bytes) -> None:
    """Store `payload` under `key`, if the cache can be written."""
    with contextlib.suppress(OSError):
        write_atomic(cache_folder() / kind / key, _seal(key, payload) + payload, sync=False)


def read_arrays(kind: str, key: str) -> dict[str, np.ndarray] | None:
    """The arrays stored under `key`, if any."""
    payload = read_entry(kind, key)
    return None if payload is None else npz_arrays(payload)


def write_arrays(kind: str, key: str, arrays: dict[str, np.ndarray]) -> None:
    """Store `arrays` under `key`, if the cache can be written."""
    write_entry(kind, key, npz_bytes(arrays))


def cached_arrays(
    kind: str, key: str, compute: Callable[[], dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """The arrays stored under `key`, computed and stored on a miss."""
    if (arrays := read_arrays(kind, key)) is None:
        with preparing(_ACTIVITIES.get(kind, f"Preparing {kind}")):
            arrays = compute()
        write_arrays(kind, key, arrays)
    return arrays
