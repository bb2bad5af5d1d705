"""Hashes of content."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

import numpy as np

__all__ = ["fingerprint", "source_fingerprint"]


def _pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, bytes):
        yield value
    elif dataclasses.is_dataclass(value):
        yield from _pieces({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items(), key=lambda item: item[0]))
    elif isinstance(value, tuple | list):
        yield b"[%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, float | np.floating):
        yield float(value).hex().encode()
    elif isinstance(value, str | int | np.integer) or value is None:
        yield str(value).encode()
    else:
        raise TypeError(f"Cannot fingerprint a {type(value).__name__}.")


def fingerprint(*values: object) -> str:
    """A SHA-256 of arrays, dataclasses, containers and scalars."""
    digest = hashlib.sha256()
    for piece in _pieces(values):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()


@cache
def source_fingerprint(*folders: Path) -> str:
    """A hash of the source files under `folders`, for cache keys that an edit must invalidate."""
    return fingerprint([file.read_bytes() for f in folders for file in sorted(f.rglob("*.py"))])
