"""Parquet files."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

from flexeh_gym.data import limits
from flexeh_gym.data.limits import too_large
from flexeh_gym.data.tables.grid import CHUNK_ROWS, Chunk, Grid, check_size, typed_column
from flexeh_gym.errors import InputError


def _cells(column: Any, source: str) -> list[Any]:
    if not hasattr(column, "dictionary"):
        return list(column.to_pylist())
    # A text that is stored once may stand in every row.
    texts = column.dictionary.to_pylist()
    cells = [None if index is None else texts[index] for index in column.indices.to_pylist()]
    if sum(len(cell) for cell in cells if isinstance(cell, str | bytes)) > limits.FILE_BYTES:
        raise too_large(source, limits.FILE_BYTES)
    return cells


def _chunks(table: Any, source: str) -> Iterator[Chunk]:
    """The names as a first row, as in any other file, and then the rows."""
    names = table.schema_arrow.names
    batches = (
        zip(*(_cells(column, source) for column in batch.columns), strict=True)
        for batch in table.iter_batches(CHUNK_ROWS)
    )
    rows = enumerate(chain([names], chain.from_iterable(batches)))
    while chunk := list(islice(rows, CHUNK_ROWS)):
        lines, cells = zip(*chunk, strict=True)
        yield Chunk(
            lines, [len(names)] * len(lines), list(map(typed_column, zip(*cells, strict=True)))
        )


def read_parquet(file: IO[bytes], source: str) -> Grid:
    """The cells of a Parquet file."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            f'{source} is Parquet, which needs an extra: pip install "flexeh-gym[parquet]"'
        ) from None
    try:
        about = parquet.read_metadata(file)
        check_size(source, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        if sum(group.total_byte_size for group in groups) > limits.UNPACKED_BYTES:
            raise too_large(source, limits.UNPACKED_BYTES)
        table = parquet.ParquetFile(file, metadata=about, read_dictionary=about.schema.names)
        return Grid(source, _chunks(table, source))
    except (ArrowException, OSError, OverflowError) as error:
        raise InputError(f"{source} is not a readable Parquet file: {error}") from None
