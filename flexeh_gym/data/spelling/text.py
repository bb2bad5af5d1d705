"""Normalising Unicode text for parsing and comparison."""

import re
import unicodedata

_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_DASHES = re.compile("[\u2010-\u2015\u2212]")


def plain(text: str) -> str:
    """Replace Unicode digits, spaces and minus signs with ASCII ones."""
    if text.isascii():
        return text
    return _DASHES.sub("-", _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)))


def folded(text: str) -> str:
    """Normalise case and spacing, for comparing names."""
    return " ".join(plain(text).casefold().split())
