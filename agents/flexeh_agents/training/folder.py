"""Locking and clearing a run's folder, and packing it for a cluster's workers."""

import shutil
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path

from flexeh_agents.runs import BOARD, CHECKPOINTS, CURVE, RECORD, STATE
from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.files.locks import locked

# In the order of writing. The state lets a run resume and the curve marks it as finished, so both
# are written after the checkpoints that they refer to.
FILES = (RECORD, *CHECKPOINTS.values(), STATE, CURVE)


def locked_run(folder: Path) -> AbstractContextManager[None]:
    """Lock `folder` against other training processes."""
    return locked(folder, f"Another process is training in {folder}.")


def clear(folder: Path) -> None:
    """Remove a run's own files, and leave any others."""
    for name in reversed(FILES):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / BOARD, ignore_errors=True)


def pack(folder: Path) -> dict[str, bytes]:
    """A run's files by their relative paths, in an order that is safe to write."""
    paths = [*(folder / name for name in FILES), *sorted(folder.glob(f"{BOARD}/*/*"))]
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths if p.is_file()}


def unpack(folder: Path, files: Mapping[str, bytes]) -> None:
    """The inverse of `pack`."""
    shutil.rmtree(folder / BOARD, ignore_errors=True)
    for name, content in files.items():
        write_atomic(folder / name, content)
