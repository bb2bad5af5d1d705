"""Turning the bytes of a user's file into text, and reading TOML."""

import codecs
import io
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import IO, Any

from flexeh_gym.errors import InputError

__all__ = ["as_text", "marked_encoding", "read_toml"]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_MAX_TOML_BYTES = 1_000_000


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte order mark at the `start` of a file declares, unless it is UTF-8."""
    return next((name for name, marks in _MARKS.items() if start.startswith(marks)), None)


def as_text(raw: IO[bytes], encoding: str | None, errors: str = "strict") -> IO[str]:
    """Decode a file as it is read, by default as UTF-8 with or without a byte order mark."""
    return io.TextIOWrapper(raw, encoding or "utf-8-sig", errors)


def _faulty_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The line that `error` is about, with the names of characters that look like others."""
    if not (place := re.search(r"at line (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1][:200]
    odd = [c for c in dict.fromkeys(line) if not (c.isascii() or c.isalnum())]
    names = ", ".join(unicodedata.name(c, f"U+{ord(c):04X}").lower() for c in odd)
    return f" The line is {line!r}" + (f", which holds: {names}." if odd else ".")


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """The tables of a TOML file. `kind` names the file in error messages, such as "task file"."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_TOML_BYTES + 1)
        if len(content) > _MAX_TOML_BYTES:
            raise InputError(f"A {kind} is short TOML, but this one is over 1 MB.")
        text = as_text(io.BytesIO(content), marked_encoding(content)).read()
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read the {kind}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"A {kind} must be TOML text in UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"Not valid TOML: {error}.{_faulty_line(text, error)}") from None
