"""The subprocess that reads a workbook with calamine. It imports nothing of this package.

Calamine allocates a sheet as a full rectangle, and aborts its process if that does not fit. One
distant cell in a small file is enough, so it runs in a separate process with resource limits.

It takes pickles from standard input: its limits and the file, then the names of sheets, one at a
time. It answers with the list of sheets, then with each one's size, its chunks of rows, and None.
"""

import datetime as dt
import gc
import io
import pickle
import sys
from array import array
from contextlib import suppress
from itertools import islice
from typing import Any

_CPU_SECONDS = 120
_EPOCH = {dt.date: dt.date(1970, 1, 1), dt.datetime: dt.datetime(1970, 1, 1)}


def _send(message: Any) -> None:
    pickle.dump(message, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
    sys.stdout.buffer.flush()


def _limit_resources(memory: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_CPU_SECONDS, _CPU_SECONDS))
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))


def _packed(column: tuple[Any, ...]) -> Any:
    """Pack a column of numbers or times into an array, which pickles faster."""
    kinds = set(map(type, column))
    if kinds == {float}:
        return array("d", column)
    if kinds <= _EPOCH.keys():
        return array("q", [round((cell - _EPOCH[type(cell)]).total_seconds()) for cell in column])
    return column


def _send_sheet(sheet: Any, chunk_rows: int) -> None:
    _send((sheet.height, sheet.width))
    rows = enumerate(sheet.iter_rows() if sheet.height else (), 1)
    filled = ((line, row) for line, row in rows if row[0] != "" or row.count("") < len(row))
    while chunk := list(islice(filled, chunk_rows)):
        lines, cells = zip(*chunk, strict=True)
        _send((lines, [()] * sheet.start[1] + list(map(_packed, zip(*cells, strict=True)))))
    _send(None)


def _main() -> None:
    sys.path[:], memory, chunk_rows, content = pickle.load(sys.stdin.buffer)
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    _limit_resources(memory)
    gc.disable()
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        del content
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        _send({each.name: each.visible == SheetVisibleEnum.Visible for each in sheets})
        while True:
            _send_sheet(book.get_sheet_by_name(pickle.load(sys.stdin.buffer)), chunk_rows)
    except MemoryError:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        _send(str(error))


if __name__ == "__main__":
    _main()
