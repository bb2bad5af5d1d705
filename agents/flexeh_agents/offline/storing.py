"""Writing a Minari data set atomically."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from flexeh_gym import InputError
from flexeh_gym.files.atomic import check_writable, replace_path, write_atomic

# The episodes written at a time, and an upper bound on HDF5's overhead in bytes for each.
_BATCH, _OVERHEAD = 32, 2**17


def dataset_folder(dataset_id: str, root: str | os.PathLike[str] | None, overwrite: bool) -> Path:
    """The data set's folder, after checking its id and that it may be written."""
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(
            f"A data set's id is a name and a version, as in flexeh/greedy-v0, not {dataset_id!r}."
        ) from None
    folder = get_dataset_path(dataset_id) if root is None else Path(root, dataset_id)
    if (folder / "data").exists():
        if not (folder / "data" / "metadata.json").is_file():
            raise InputError(f"{folder / 'data'} exists, and is no Minari data set.")
        if not overwrite:
            raise InputError(
                f"The data set {dataset_id} exists in {folder}. Choose another id, or replace it "
                "with --force (overwrite=True in Python)."
            )
    check_writable(folder / ".probe")
    return folder


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a temporary folder, and move it to `target` if the block succeeds."""
    base = next(folder for folder in target.absolute().parents if folder.exists())
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=base) as name:
        new, old = Path(name, "new"), Path(name, "old")
        yield new
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            replace_path(target, old)
        try:
            replace_path(new, target)
        finally:
            if old.exists() and not target.exists():
                replace_path(old, target)


def _check_room(folder: Path, size: int) -> None:
    """Test for free disk space by writing `size` bytes to a temporary file."""
    held = sum(file.stat().st_size for file in folder.iterdir())
    with tempfile.TemporaryFile(dir=folder) as trial:
        trial.seek(held)
        # A file system that compresses would find room for any number of zeros.
        trial.write(os.urandom(size))
        trial.flush()
        os.fsync(trial.fileno())


def add_episodes(storage: Any, episodes: Iterator[Any]) -> None:
    """Append episodes, after checking for free space: a failed write makes HDF5 crash."""
    while batch := list(islice(episodes, _BATCH)):
        size = sum(e.observations.nbytes + e.actions.nbytes + 32 * len(e.rewards) for e in batch)
        try:
            _check_room(storage.data_path, 2 * size + _OVERHEAD * len(batch))
        except OSError as error:
            raise InputError(
                f"There is no room for the data set after {storage.total_episodes:,} episodes "
                f"({error.strerror}), so none was written. Free some space, or set --root."
            ) from None
        storage.update_episodes(batch)


def register_namespaces(folder: Path, dataset_id: str) -> None:
    """Make Minari list the namespaces of the data set in `folder`, whatever its root."""
    from minari.namespace import NAMESPACE_METADATA_FILENAME

    for parent in folder.parents[: dataset_id.count("/")]:
        if not (parent / NAMESPACE_METADATA_FILENAME).exists():
            write_atomic(parent / NAMESPACE_METADATA_FILENAME, "{}")
