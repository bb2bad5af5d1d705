"""Escaping users' names for Markdown, LaTeX, CSV and file names."""

import hashlib
import re
import unicodedata

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.result import labelled as labelled

MAX_NAME = 200
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)")
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
# The last three would start a link on GitHub.
_MARKDOWN = re.compile(r"[\\`*_\[\]|~#!${}@]|:(?=\S)|(?<=www)\.", re.IGNORECASE)
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": "{`}",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}


def one_line(text: str) -> str:
    """`text` without line breaks, terminal escapes or characters that hide or reorder others."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return " ".join("".join(" " if unicodedata.category(c) in hidden else c for c in text).split())


def checked_name(kind: str, name: object) -> str:
    """Validate a policy's or task's name, and put it on one line."""
    if not isinstance(name, str) or not 0 < len(text := one_line(name)) <= MAX_NAME:
        raise InputError(
            f"A {kind}'s name must be text of 1 to {MAX_NAME} characters, not {name!r:.60}."
        )
    return text


def slug(name: str) -> str:
    """A file name for `name`. Different names get different ones, on any file system."""
    plain = re.sub(r"[^a-z0-9.]+", "-", name.lower())[:40].strip(".-")
    if plain == name and not _DEVICES.match(plain):
        return plain
    return f"{plain.replace('.', '-')}_{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def markdown(text: str) -> str:
    """Escape `text` for Markdown."""
    escaped = _MARKDOWN.sub(lambda found: "\\" + found[0], one_line(text))
    return "".join(_ENTITIES.get(character, character) for character in escaped)


def latex(text: str) -> str:
    """Escape `text` for LaTeX."""
    escaped = "".join(_LATEX.get(character, character) for character in one_line(text))
    return re.sub(r"-(?=-)", "-{}", escaped)


def cell(text: str) -> str:
    """Escape `text` as a CSV cell, so that no spreadsheet runs it as a formula."""
    line = one_line(text)
    return "'" + line if unicodedata.normalize("NFKC", line)[:1] in tuple("=+-@") else line
