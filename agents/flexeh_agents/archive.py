"""Files of plain arrays with a JSON record. Reading one runs no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym import InputError
from flexeh_gym.files.atomic import write_atomic

FORMAT = 1
Record = dict[str, Any]


def _checked(record: Any, path: Path) -> Record:
    found = record.get("format") if isinstance(record, dict) else None
    if found != FORMAT:
        raise InputError(
            f"{path} has format {found!r}, but this version of flexeh-gym reads format {FORMAT}."
        )
    return record


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    """Write a JSON file."""
    write_atomic(path, json.dumps({"format": FORMAT, **record}, indent=1, allow_nan=False) + "\n")


def read_record(path: Path) -> Record:
    """Read a JSON file."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    return _checked(record, path)


def write_archive(path: Path, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write an `.npz` file, with the record's UTF-8 bytes as the array `record`."""
    text = json.dumps({"format": FORMAT, **record}, allow_nan=False).encode()
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, record=np.frombuffer(text, np.uint8), **arrays)
    write_atomic(path, buffer.getvalue())


def read_archive(path: Path) -> tuple[Record, dict[str, np.ndarray]]:
    """Read an `.npz` file's record and arrays."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
            arrays = dict(stored)
        record = json.loads(bytes(arrays.pop("record")))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"Cannot read {path} as plain arrays: {error}") from None
    return _checked(record, path), arrays
