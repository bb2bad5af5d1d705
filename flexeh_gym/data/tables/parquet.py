"""Parquet files."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

from flexeh_gym.data import limits
from flexeh_gym.data.limits import too_large
from flexeh_gym.data.tables.grid import CHUNK_ROWS, CellGrid, Chunk, check_size, typed_column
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


def _chunks(table: Any, names: list[str], instants: list[str], source: str) -> Iterator[Chunk]:
    """Yield the column names as a header row, then the data, in chunks."""
    from pyarrow import timestamp

    batches = (
        zip(
            *(
                _cells(column.cast(timestamp("us", "UTC")) if name in instants else column, source)
                for name, column in zip(names, batch.columns, strict=True)
            ),
            strict=True,
        )
        for batch in table.iter_batches(CHUNK_ROWS, columns=list(dict.fromkeys(names)))
    )
    rows = enumerate(chain([names], chain.from_iterable(batches)))
    while chunk := list(islice(rows, CHUNK_ROWS)):
        lines, cells = zip(*chunk, strict=True)
        yield Chunk(
            lines, [len(names)] * len(lines), list(map(typed_column, zip(*cells, strict=True)))
        )


def read_parquet(file: IO[bytes], source: str, zoned: bool) -> CellGrid:
    """The cells of a Parquet file's flat columns. `zoned` says that the user set their zone."""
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
        flat = [each for each in about.schema if each.path == each.name]
        flat = [each for each in flat if not each.max_repetition_level]
        names = [each.name for each in flat]
        instants = [each.name for each in flat if each.physical_type == "INT96" and not zoned]
        table = parquet.ParquetFile(
            file, metadata=about, read_dictionary=names, coerce_int96_timestamp_unit="us"
        )
        grid = CellGrid(source, _chunks(table, names, instants, source))
    except (ArrowException, OSError, OverflowError) as error:
        raise InputError(f"{source} is not a readable Parquet file: {error}") from None
    if instants:
        grid.notes.append("INT96 stamps are read as UTC, as in Spark; `timezone` sets another.")
    if nested := [name for name in table.schema_arrow.names if name not in names]:
        grid.notes.append(f"Nested columns are not read: {', '.join(nested)}.")
    return grid
