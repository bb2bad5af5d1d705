"""A lock on a folder, between processes and on any system."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from flexeh_gym.errors import InputError

__all__ = ["locked"]


@contextmanager
def locked(folder: Path, busy: str, seconds: float = 0.0) -> Iterator[None]:
    """Hold `folder`'s lock, or after waiting `seconds` raise an `InputError` that says `busy`.

    The lock is released when the process ends, even if it is killed. Its file, `.lock`, stays.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        try:
            # A marker file in place of a real lock would outlive a killed job on another node.
            held.enter_context(FileLock(folder / ".lock", timeout=seconds, fallback_to_soft=False))
        except Timeout:
            raise InputError(busy) from None
        except (NotImplementedError, OSError):
            pass  # Some network file systems have no locks.
        yield
