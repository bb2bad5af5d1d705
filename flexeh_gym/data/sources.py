"""Opening a file by its content, whatever its extension."""

from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeVar

from flexeh_gym.data import limits
from flexeh_gym.data.delimited import read_delimited
from flexeh_gym.data.grid import Grid
from flexeh_gym.data.packed import first_bytes, unpacked
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.workbook import read_workbook
from flexeh_gym.errors import InputError

T = TypeVar("T")
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx or CSV",
    b"PAR1": "Parquet. Load it as a DataFrame, or save it as CSV",
    b"%PDF": "a PDF. Export the data as CSV or xlsx",
}


def _read(path: Path, source: str, spec: SeriesSpec) -> list[Grid]:
    if not path.is_file():
        raise InputError(f"{source}: there is no such file (looked for {path}).")
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        raise InputError(
            f"{source} is {size / 1e6:,.0f} MB, over the limit of {limits.FILE_BYTES / 1e6:,.0f} "
            "MB. Drop unused columns, or split it and list the parts under `file`."
        )
    with path.open("rb") as file:
        return _cells(unpacked(file, source), source, spec)


def _cells(file: IO[bytes], source: str, spec: SeriesSpec) -> list[Grid]:
    start = first_bytes(file, 4)
    for mark, what in _FOREIGN.items():
        if start.startswith(mark):
            raise InputError(f"{source} is {what}.")
    if start == b"PK\x03\x04":
        if spec.encoding or spec.separator:
            raise InputError(f"{source} is a workbook, so it takes no `encoding` or `separator`.")
        return read_workbook(file, source, spec.sheet)
    if spec.sheet is not None:
        raise InputError(f"{source} is a text file, so it takes no `sheet`.")
    return [read_delimited(file, source, spec.encoding, spec.separator)]


def open_grids(file: str, spec: SeriesSpec, root: str | Path) -> list[Grid]:
    """The file's cells: one grid, or one for each sheet that is not empty."""
    try:
        grids = _read(Path(root) / file, file, spec)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    if not any(grids):
        raise InputError(f"{file} is empty.")
    return [grid for grid in grids if len(grid)]


def from_one_sheet(grids: list[Grid], read: Callable[[Grid], T]) -> T:
    """What `read` makes of the only grid that it accepts."""
    found, errors = {}, []
    for grid in sorted(grids, key=len, reverse=True):
        try:
            found[grid.source] = read(grid)
        except InputError as error:
            errors.append(error)
    if len(found) > 1:
        raise InputError(f"Several sheets fit: {'; '.join(found)}. Set `sheet`.")
    if not found:
        raise errors[0]
    return found.popitem()[1]
