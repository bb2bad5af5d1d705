"""Unpacking compressed files and archives in memory, within the size limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO, Any

from flexeh_gym.data import limits
from flexeh_gym.data.limits import too_large
from flexeh_gym.errors import InputError

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_WORKBOOK_PARTS = {"[Content_Types].xml", "_rels/.rels", "xl/workbook.xml", "META-INF/manifest.xml"}
_NO_TABLES = (".pdf", ".md", ".html", ".htm", ".json", ".xml", ".png", ".jpg", ".doc", ".docx")
_BLOCK = 1 << 22
_LAYERS = 3
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


def first_bytes(file: IO[bytes], count: int) -> bytes:
    """The start of the file, which is left rewound."""
    file.seek(0)
    start = file.read(count)
    file.seek(0)
    return start


def _in_memory(stream: IO[bytes], source: str) -> IO[bytes]:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        if content.tell() > limits.FILE_BYTES:
            raise too_large(source, limits.FILE_BYTES)
    return content


def _may_be_table(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename.lower())
    hidden = any(part.startswith((".", "__macosx")) for part in path.parts)
    about = path.stem.startswith(("readme", "license", "licence")) or path.suffix in _NO_TABLES
    return not (member.is_dir() or hidden or about)


def _only_table(archive: zipfile.ZipFile, source: str) -> IO[bytes]:
    tables = list(filter(_may_be_table, archive.infolist()))
    if len(tables) != 1:
        names = ", ".join(member.filename for member in (tables or archive.infolist())[:8])
        raise InputError(
            f"{source} holds {len(tables)} tables, not one ({names or 'it is empty'}). Unpack it, "
            "and name the files under `file`."
        )
    if tables[0].flag_bits & 1:
        raise InputError(f"{source} needs a password. Unpack it first.")
    return archive.open(tables[0])


def _check_workbook(archive: zipfile.ZipFile, source: str) -> None:
    if (size := sum(member.file_size for member in archive.infolist())) > limits.UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to {size / 1e6:,.0f} MB, over the limit of "
            f"{limits.UNPACKED_BYTES / 1e6:,.0f} MB. Save the sheet as CSV."
        )
    # zipfile stops at the size that a part declares, so one that holds more fails its checksum.
    if part := archive.testzip():
        raise zipfile.BadZipFile(f"{part} is not what it declares")


def unpacked(file: IO[bytes], source: str) -> IO[bytes]:
    """The file inside gzip, bzip2, xz or a zip of one table. Any other is returned as it is."""
    try:
        for _ in range(_LAYERS):
            start = first_bytes(file, 8)
            if opens := [each for mark, each in _STREAMS.items() if start.startswith(mark)]:
                file = _in_memory(opens[0](file), source)
            elif start.startswith(ZIP):
                archive = zipfile.ZipFile(file)
                if _WORKBOOK_PARTS.intersection(archive.namelist()):
                    _check_workbook(archive, source)
                    return file
                file = _in_memory(_only_table(archive, source), source)
            else:
                return file
    except _DAMAGE as error:
        raise InputError(
            f"{source} is damaged or cut short, so not a readable xlsx workbook or archive: "
            f"{error}."
        ) from None
    raise InputError(f"{source} holds archives within archives. Unpack it first.")
