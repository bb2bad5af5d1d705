"""The zip format of a board's files: one JSON header and raw arrays, with no pickles."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from flexeh_gym.errors import InputError

FORMAT = 1
HEADER = "header.json"
# A small zip can unpack to any size, so every read has a limit.
MAX_BYTES = 2**28


class Document(BaseModel):
    """Base of a board's JSON documents: a format number, no unknown keys and finite numbers."""

    # Before 2.10, pydantic warns of any key that starts with "model_", such as `model_based`.
    model_config = ConfigDict(
        strict=True, extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=()
    )
    format: int = FORMAT


Kind = TypeVar("Kind", bound=Document)


def parse(kind: type[Kind], content: bytes) -> Kind:
    """Parse and validate JSON as the document type `kind`."""
    try:
        plain = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON: {error}.") from None
    found = plain.get("format") if isinstance(plain, dict) else None
    if type(found) is not int or found < 1:
        raise InputError("It has no format number.")
    if found > kind.model_fields["format"].default:
        raise InputError(f"Its format, {found}, needs a newer FlexEH-Gym.")
    try:
        return kind.model_validate_json(content)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "header"
        raise InputError(f"Its {where} is wrong: {problem['msg']}.") from None


def byte_planes(array: np.ndarray, dtype: str) -> bytes:
    """Byte-shuffle an array (all first bytes, then all second), which compresses far better."""
    flat = np.ascontiguousarray(array, dtype).reshape(-1, 1)
    return flat.view(np.uint8).T.tobytes()


def pack(header: Document, members: Mapping[str, bytes]) -> bytes:
    """Zip a header and members reproducibly: the same content gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {HEADER: header.model_dump_json().encode(), **members}.items():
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
        """The bytes that a member says it holds, or 0."""
        return self._file.getinfo(name).file_size if name in self._file.namelist() else 0

    def header(self, kind: type[Kind]) -> Kind:
        """The header, checked as `kind`."""
        return parse(kind, self._read(HEADER, MAX_BYTES))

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
    damage: Any = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)
    if not path.is_file():
        raise InputError("There is no such file.")
    try:
        with zipfile.ZipFile(path) as file:
            yield Archive(file)
    except InputError:
        raise
    except damage as error:
        raise InputError(f"It is damaged, or not a file of FlexEH-Gym ({error}).") from None
