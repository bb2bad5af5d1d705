"""Downloading the sites' files into the cache, checked by their SHA-256."""

import logging
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import pooch
import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

from flexeh_gym.errors import InputError
from flexeh_gym.files.cache import cache_folder

__all__ = ["RemoteFile", "fetch"]

DEFAULT_BASE = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = (3, 10)  # to connect, and between two pieces of a file
_ADVICE = (
    "Set FLEXEH_DATA_URL to an address or a folder that holds the files as "
    "OWNER/REPOSITORY/COMMIT/PATH, or run `flexeh sites --fetch` on a machine with a network and "
    "set FLEXEH_CACHE_DIR to a copy of its cache. The fontana sites need no download."
)


class RemoteFile(NamedTuple):
    """A published file. Its `path` is `OWNER/REPOSITORY/COMMIT/PATH`."""

    path: str
    sha256: str

    @property
    def cached(self) -> Path:
        """Its path in the cache, shortened because the published one is too long for Windows."""
        return cache_folder() / "sites" / f"{self.sha256[:16]}-{self.path.rpartition('/')[2]}"

    @property
    def is_cached(self) -> bool:
        """Whether the cache holds it undamaged."""
        return self.cached.is_file() and pooch.file_hash(str(self.cached)) == self.sha256


class _Bar:
    """Shows one file's download in a rich display, through the interface that pooch calls."""

    total = 0

    def __init__(self, display: Progress, description: str) -> None:
        self._display = display
        self._task = display.add_task(description, total=None)

    def update(self, size: int) -> None:
        self._display.update(self._task, total=self.total or None, advance=size)

    def reset(self) -> None:
        self._display.reset(self._task)

    def close(self) -> None:
        self._display.update(self._task, visible=False)


@contextmanager
def _quiet_pooch() -> Iterator[None]:
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _copy(source: str, target: str, _: Any) -> None:
    if not Path(source).is_file():
        raise InputError(f"There is no file {source}. {_ADVICE}")
    shutil.copyfile(source, target)


def _cause(error: requests.RequestException) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.Timeout):
        return "the server did not answer in time"
    if isinstance(error, requests.exceptions.SSLError):
        return f"the secure connection failed ({error})"
    if isinstance(error, requests.ConnectionError):
        return "there is no connection to the server"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the download broke off"
    return str(error)


def _retrieve(file: RemoteFile, base: str, bar: _Bar) -> None:
    downloader: Any
    if base.lower().startswith(("http://", "https://")):
        address = f"{base.rstrip('/')}/{quote(file.path)}"
        downloader = pooch.HTTPDownloader(bar, chunk_size=2**15, timeout=_TIMEOUT_SECONDS)
    else:
        address, downloader = str(Path(base).expanduser() / file.path), _copy
    target = file.cached
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # pooch renames a temporary file once its hash is right, so processes need no lock.
        pooch.retrieve(address, file.sha256, target.name, target.parent, downloader=downloader)
    except InputError:
        raise
    except requests.RequestException as error:
        raise InputError(f"Cannot download {address}: {_cause(error)}. {_ADVICE}") from None
    except ValueError:
        raise InputError(
            f"{address} is not the published file: its SHA-256 is not {file.sha256}. It was not "
            f"kept. {_ADVICE}"
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot copy {address} into the cache, {target.parent}: {error.strerror or error}. "
            "FLEXEH_CACHE_DIR must name a folder that can be written."
        ) from None


def fetch(files: Sequence[RemoteFile], purpose: str) -> list[Path]:
    """The files' paths in the cache. Those that it lacks are downloaded first, with progress."""
    missing = [file for file in dict.fromkeys(files) if not file.is_cached]
    if missing:
        base = os.environ.get("FLEXEH_DATA_URL") or DEFAULT_BASE
        print(f"Fetching {len(missing)} file(s) for {purpose} from {base}", file=sys.stderr)
        console = Console(stderr=True)
        columns = TextColumn("{task.description}"), BarColumn(), DownloadColumn()
        display = Progress(*columns, console=console, transient=True)
        display.disable = not console.is_terminal
        with display, _quiet_pooch():
            for number, file in enumerate(missing, 1):
                bar = _Bar(display, f"File {number} of {len(missing)}")
                _retrieve(file, base, bar)
                bar.close()
    return [file.cached for file in files]
