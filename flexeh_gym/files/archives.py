"""Zip files of arrays: NumPy's `.npz`, and a leaderboard's archives. Reading one runs no code."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from flexeh_gym.errors import InputError

HEADER = "header.json"
# A small zip can unpack to any size, so every read has a limit.
MAX_BYTES = 2**28
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


@contextmanager
def _damage_as_input_error() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"It is damaged, or not a file of FlexEH-Gym ({error}).") from None


def npz_bytes(arrays: Mapping[str, Any], compressed: bool = False) -> bytes:
    """The arrays as an `.npz` file."""
    buffer = io.BytesIO()
    save = np.savez_compressed if compressed else np.savez
    save(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def npz_arrays(content: bytes) -> dict[str, np.ndarray]:
    """The arrays of an `.npz` file."""
    with _damage_as_input_error(), NpzFile(io.BytesIO(content), allow_pickle=False) as stored:
        return dict(stored)


def byte_planes(array: np.ndarray, dtype: str) -> bytes:
    """Byte-shuffle an array (all first bytes, then all second), which compresses far better."""
    flat = np.ascontiguousarray(array, dtype).reshape(-1, 1)
    return flat.view(np.uint8).T.tobytes()


def pack(header: str, members: Mapping[str, bytes]) -> bytes:
    """Zip a JSON header and members reproducibly: the same content gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {HEADER: header.encode(), **members}.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED, 9)
    return buffer.getvalue()


class Archive:
    """A reader of the zip files that `pack` writes, with limits on size."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file

    def _read(self, name: str, limit: int) -> bytes:
        if name not in self._file.namelist():
            raise InputError(f"It holds no {name}.")
        member = self._file.getinfo(name)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"Its {name} is compressed by another method than deflate.")
        if member.file_size > limit:
            raise InputError(f"Its {name} is larger than it should be.")
        with self._file.open(member) as stream:
            return stream.read(limit + 1)

    def size(self, name: str) -> int:
        """The uncompressed size in bytes that a member declares, or 0 if it is absent."""
        return self._file.getinfo(name).file_size if name in self._file.namelist() else 0

    def header(self) -> bytes:
        """The JSON header."""
        return self._read(HEADER, MAX_BYTES)

    def array(self, name: str, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
        """The array that `byte_planes` stored."""
        width = np.dtype(dtype).itemsize
        size = width * math.prod(shape)
        content = self._read(name, min(size, MAX_BYTES))
        if len(content) != size:
            raise InputError(f"Its {name} holds {len(content):,} bytes instead of {size:,}.")
        columns = np.frombuffer(content, np.uint8).reshape(width, -1)
        return columns.T.copy().view(dtype).reshape(shape)


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    """Open an archive. Whatever is wrong with the file becomes an `InputError`."""
    if not path.is_file():
        raise InputError("There is no such file.")
    with _damage_as_input_error(), zipfile.ZipFile(path) as file:
        yield Archive(file)
