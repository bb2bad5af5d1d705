"""Atomic file writes, and checks of output paths."""

import os
import time
import uuid
from contextlib import suppress
from pathlib import Path

from flexeh_gym.errors import InputError

__all__ = ["check_folder", "check_writable", "replace_path", "write_atomic"]

_PAUSES = (0.01, 0.04, 0.15, 0.3, 0.5)


def check_writable(path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Raise if the output file exists or cannot be written. Call it before long work."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder; give the name of a file.")
    if not overwrite and target.exists() and target.stat().st_size:
        raise InputError(
            f"{target} exists. Choose another name, or replace it with --force "
            "(overwrite=True in Python)."
        )
    parent = next(folder for folder in target.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"Cannot write {target}: {parent} is not a writable folder.")
    return target


def check_folder(path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Raise if the output folder is not empty or cannot be written. Call it before long work."""
    folder = Path(path)
    if not overwrite and folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. Choose another folder, or write with --force.")
    check_writable(folder / ".probe")
    return folder


def replace_path(source: Path, target: Path) -> None:
    """Move `source` over `target`. Windows refuses while either is open, so wait for readers."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    try:
        source.replace(target)
    except PermissionError as error:
        cause = f"Cannot replace {target}. If another program has it open, close that"
        raise PermissionError(error.errno, cause) from None


def write_atomic(path: str | os.PathLike[str], content: bytes | str, sync: bool = True) -> None:
    """Write a file atomically. With `sync` it is flushed to disk, and survives a power cut."""
    target = Path(path)
    data = content.encode() if isinstance(content, str) else content
    if target.exists() and not target.is_file():
        # A pipe or a device must be written to, never replaced.
        target.write_bytes(data)
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        replace_path(partial, target)
    finally:
        partial.unlink(missing_ok=True)
