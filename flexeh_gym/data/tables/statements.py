"""Splitting the titles and footnotes around a table by the column that they describe."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from flexeh_gym.data.spelling.numbers import is_number
from flexeh_gym.data.spelling.stamps import is_stamp

_SENTENCE = re.compile(r"(?<=[^\W\d_]{3}|\d\d\d|[-:.]\d\d)\. +(?=[A-Z])|。| \| ")
_AND = r"(?:,? (?:and|und|et|y|&) |, ?| ?/ ?)"
_LEGEND = r"(?= ?[:=(\[,]| - | (?:in|is|are|en|ist)\b)"


@dataclass(frozen=True)
class TableNotes:
    """Sentences around a table: those about given columns (`own`), and about no column."""

    own: list[str]
    general: list[str]


def _is_details(keys: list[str], values: list[str]) -> bool:
    """Whether two rows are metadata: a row of names above a row of their values."""
    filled = [bool(key) for key in keys]
    if sum(filled) < 2 or sum(map(bool, values)) < 2 or any(values[len(keys) :]):
        return False
    if any(is_number(key) or is_stamp(key) for key in keys):
        return False
    # Two columns are more often a name and its value, row by row.
    return sum(filled) > 2 or is_number(values[0])


def sentences(rows: list[list[str]]) -> list[str]:
    """Split the rows around a table into sentences, with metadata as "name: value"."""
    lines: list[str] = []
    paired = False
    for row, below in pairwise([*rows, []]):
        if paired:
            paired = False
        elif paired := _is_details(row, below) and any(map(is_number, below)):
            lines += [f"{key}: {value}" for key, value in zip(row, below, strict=False) if value]
        else:
            lines.append(", ".join(dict.fromkeys(filter(None, row))))
    parts = (part for line in lines for part in _SENTENCE.split(line[:2000].lstrip("#*/ ")))
    return [part for part in dict.fromkeys(map(str.strip, parts)) if part]


def _spellings(names: Iterable[str]) -> set[str]:
    """The names with and without their brackets."""
    forms = (form for name in names for form in (name, re.split(r"[\[(]", name)[0]))
    return {form.strip().lower() for form in forms} - {""}


def notes_about(lines: list[str], own: Iterable[str], others: Iterable[str]) -> TableNotes:
    """Select the sentences about the columns `own`, and those about no column at all.

    A clause is about a column if it starts with its name, as in "P: output (W)" or "time in UTC".
    """
    mine = _spellings(own)
    names = sorted(mine | _spellings(others), key=len, reverse=True)
    if not names or not lines:
        return TableNotes([], lines)
    name = rf"[\"'`]?(?:{'|'.join(map(re.escape, names))})[\"'`]?"
    opening = re.compile(
        rf"(?:^|(?<=[,;:.] )|(?<=[,;]))(?:- |column )?({name}(?:{_AND}{name})*){_LEGEND}", re.I
    )
    said = TableNotes([], [])
    for line in lines:
        first, *parts = opening.split(line)
        said.general.append(first)
        for subjects, text in zip(parts[::2], parts[1::2], strict=True):
            if mine & {each.lower().strip("\"'`") for each in re.findall(name, subjects, re.I)}:
                said.own.append(subjects + text.rstrip(",; "))
    return said
