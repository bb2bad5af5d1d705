"""Opening a data file, whose format is detected from its content and not its extension."""

from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeVar

from flexeh_gym.data import limits
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.tables.delimited import read_delimited
from flexeh_gym.data.tables.grid import CellGrid
from flexeh_gym.data.tables.packed import ZIP, first_bytes, unpacked
from flexeh_gym.data.tables.parquet import read_parquet
from flexeh_gym.data.tables.workbook import read_workbook
from flexeh_gym.errors import InputError

T = TypeVar("T")
_WORKBOOKS = (*ZIP, b"\xd0\xcf\x11\xe0")
# Unsupported formats, by the offset and the bytes of their signature.
_FOREIGN = {
    (0, b"%PDF"): "a PDF. Export the data as CSV or xlsx",
    (0, b"\x28\xb5\x2f\xfd"): "compressed with Zstandard. Unpack it first",
    (0, b"7z\xbc\xaf"): "a 7z archive. Unpack it first",
    (0, b"Rar!"): "a RAR archive. Unpack it first",
    (257, b"ustar"): "a tar archive. Unpack it first",
    (0, b"\x89HDF"): "HDF5 or NetCDF. Load it as a DataFrame, or save it as CSV",
    (0, b"CDF\x01"): "NetCDF. Load it as a DataFrame, or save it as CSV",
    (0, b"ARROW1"): "Feather. Load it as a DataFrame, or save it as Parquet",
}


def _read(path: Path, source: str, spec: SeriesSpec) -> list[CellGrid]:
    if not path.is_file():
        raise InputError(f"{source}: there is no such file (looked for {path}).")
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        raise InputError(
            f"{source} is {size / 1e6:,.0f} MB, over the limit of {limits.FILE_BYTES / 1e6:,.0f} "
            "MB. Drop unused columns, or split it and list the parts under `file`."
        )
    with path.open("rb") as file:
        return _cells(unpacked(file, source), source, spec)


def _cells(file: IO[bytes], source: str, spec: SeriesSpec) -> list[CellGrid]:
    start = first_bytes(file, 512)
    for (at, mark), what in _FOREIGN.items():
        if start.startswith(mark, at):
            raise InputError(f"{source} is {what}.")
    workbook, parquet = start.startswith(_WORKBOOKS), start.startswith(b"PAR1")
    if (workbook or parquet) and (spec.encoding or spec.separator):
        raise InputError(f"{source} is not text, so it takes no `encoding` or `separator`.")
    if workbook:
        return read_workbook(file, source, spec.sheet)
    if spec.sheet is not None:
        raise InputError(f"{source} is not a workbook, so it takes no `sheet`.")
    if parquet:
        return [read_parquet(file, source, spec.timezone is not None)]
    return [read_delimited(file, source, spec.encoding, spec.separator)]


def open_grids(file: str, spec: SeriesSpec, root: str | Path) -> list[CellGrid]:
    """The file's cells: one grid, or one for each sheet that is not empty."""
    try:
        grids = _read(Path(root) / file, file, spec)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    if not any(grids):
        raise InputError(f"{file} is empty.")
    return [grid for grid in grids if len(grid)]


def from_one_sheet(grids: list[CellGrid], read: Callable[[CellGrid], T]) -> T:
    """Apply `read` to each sheet, and return the only result. Refuses if several sheets fit."""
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
