"""Parsing numbers: decimal marks, thousands separators, currencies and missing values."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from flexeh_gym.errors import InputError

_MARKS = (
    "|-|--|---|.|..|...|?|*|x|na|n/a|n.a.|n.a|n/e|n/d|nd|n.d.|n.v.|k.a.|nan|-nan|nat|<na>|null"
    "|(null)|\\n|none|nil|missing|no data|#n/a|#na|#nv|#n/d|#div/0!|#value!|#wert!|#ref!|#num!"
    "|#name?|#null!|unavailable|unknown"
)
_MISSING = frozenset(_MARKS.split("|"))
_SENTINELS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way.
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    digits = rf"(?:{whole}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    # With an exponent a point never groups, whatever the decimal mark.
    scientific = rf"(?:\d++(?:[.{decimal}]\d*+)?|[.{decimal}]\d++)[eE][+-]?\d+"
    return re.compile(rf"[+-]?(?:{digits}|{scientific})", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_CLEANING = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}
_WITH_UNIT = re.compile(
    r"(?P<open>\()?(?P<sign>[+-]?) ?[$€£¥]? ?(?P<digits>[+-]?[\d.,][\d.,'’ ]*?)(?P<minus>-)?"
    r" ?(?P<unit>[$€£¥%]|[kMG]?W(?:[·*]?h)?|[kMG]?J|(?:k|MM)?Btu|therms?"
    r"|(?:[$€£¥]|[A-Za-z]{1,3}) ?/ ?[kM]Wh|EUR|USD|GBP)?(?(open)\))"
)
_CURRENCIES = ("", *"$€£¥", "EUR", "USD", "GBP")
_BARE = re.compile(r"[\d.,' eE+\-\0]*", re.ASCII)
_UNSURE = re.compile(r",|\.\d*+(?![eE])")


def exact_text(value: float) -> str:
    """Format a float as text that parses the same under either decimal mark."""
    if value.is_integer():
        return str(int(value))
    text = repr(value)
    return text + "e0" if text[-1].isdigit() and "e" not in text else text


def is_missing(cell: str) -> bool:
    """Whether the cell is a usual mark for no value."""
    return cell.lower() in _MISSING


def _split_unit(cell: str) -> tuple[str, str]:
    """Split a cell into its bare number and its unit or currency."""
    if not (match := _WITH_UNIT.fullmatch(cell)):
        return cell, ""
    sign = "-" if match["open"] or match["minus"] else ""
    return sign + match["sign"] + match["digits"].strip(), match["unit"] or ""


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if len(cell) > 60:
        return False
    text = _split_unit(cell)[0]
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


def _proven_mark(cell: str) -> str | None:
    """The decimal mark that the cell proves, or None if it is a number under both or neither."""
    if "." not in cell and "," not in cell:
        return None
    point, comma = (bool(spelling.fullmatch(cell)) for spelling in _SPELLINGS.values())
    if point == comma:
        return None
    return "." if point else ","


def _value(text: str, decimal: str) -> float:
    if "e" in text or "E" in text:
        return float(text.replace(",", "."))
    return float(text.translate(_CLEANING[decimal]))


class NumberReader:
    """Parses a file's columns of numbers, and detects its decimal mark.

    Args:
        decimal: The decimal mark, if the user set it.
        missing: The user's marks for no value. Without them, a value such as -9999 is refused.
        separator: The file's separator.
        others: Returns cells from elsewhere in the file, which may reveal the decimal mark.
    """

    def __init__(
        self,
        decimal: str | None = None,
        missing: Sequence[str | float] | None = None,
        separator: str | None = None,
        others: Callable[[], Iterable[str]] = tuple,
    ) -> None:
        self._decimal, self._separator, self._others = decimal, separator, others
        self._wary = missing is None
        self._texts = _MISSING | {m.strip().lower() for m in missing or () if isinstance(m, str)}
        self._markers = [
            float(mark)
            for mark in missing or ()
            if not isinstance(mark, str) or re.fullmatch(r"-?\d+(\.\d+)?", mark)
        ]

    def _mark(self, texts: list[str], place: Callable[[int], str]) -> str:
        if self._decimal or not _UNSURE.search("\0".join(texts)):
            return self._decimal or "."
        if mark := next(filter(None, map(_proven_mark, texts)), None):
            return mark
        doubts = (
            index
            for index, text in enumerate(texts)
            if ("." in text or "," in text)
            and "e" not in text.lower()
            and _SPELLINGS["."].fullmatch(text)
        )
        if (doubt := next(doubts, None)) is None:
            return "."
        if len(proofs := set(map(_proven_mark, self._others())) - {None}) == 1:
            return str(proofs.pop())
        if self._separator == "," and not any("," in text for text in texts):
            return "."
        text = texts[doubt]
        raise InputError(
            f"{place(doubt)}: {text!r} may be {_value(text, '.'):g} or {_value(text, ','):g}. "
            'Set decimal = "." or decimal = ",".'
        )

    def _parse(self, texts: list[str], place: Callable[[int], str]) -> tuple[list[float], str]:
        joined = "\0".join(texts)
        if texts and _BARE.fullmatch(joined) and "-\0" not in joined + "\0":
            mark = self._mark(texts, place)
            grouped = any(each in joined for each in ".,' " if each != mark)
            if not grouped or (
                "e" not in joined.lower() and all(map(_SPELLINGS[mark].fullmatch, texts))
            ):
                joined = joined.translate(_CLEANING[mark]) if grouped else joined.replace(",", ".")
                with suppress(ValueError):  # the long way names the cell
                    return list(map(float, joined.split("\0"))), ""
        pairs = [
            (text, "") if text[-1].isdigit() and text[0].isdigit() else _split_unit(text)
            for text in texts
        ]
        mark = self._mark([text for text, _ in pairs], place)
        units = [unit for _, unit in pairs if unit not in _CURRENCIES]
        for index, (text, unit) in enumerate(pairs):
            if unit not in _CURRENCIES and unit != units[0]:
                raise InputError(f"{place(index)}: the unit changes from {units[0]} to {unit}.")
            if not _SPELLINGS[mark].fullmatch(text):
                advice = (
                    f"with {mark!r} as the decimal mark. A column needs one mark; `decimal` sets it"
                    if _proven_mark(text)
                    else f"here. If it stands for no value, set missing = [{texts[index][:40]!r}]"
                )
                raise InputError(f"{place(index)}: {texts[index][:40]!r} is not a number {advice}.")
        return [_value(text, mark) for text, _ in pairs], units[0] if units else ""

    def _check(self, values: np.ndarray, place: Callable[[int], str]) -> None:
        if np.isinf(values).any():
            raise InputError(f"{place(int(np.isinf(values).argmax()))}: the number is too large.")
        size = np.nan_to_num(np.abs(values))
        nines = np.isin(size, _SENTINELS)
        if not self._wary or not size[~nines].any():
            return
        odd = nines & (size > 3 * size[~nines].max()) & ((values < 0) | (size > 1000))
        odd |= nines & (values < 0) & ~(values[~nines] < -100).any()
        if odd.any():
            value = values[index := int(odd.argmax())]
            raise InputError(
                f"{place(index)}: {value:g} looks like a mark for no value. Set missing = "
                f"[{value:g}] if it is, or missing = [] if it is a true value."
            )

    def read(
        self, cells: np.ndarray, place: Callable[[int], str], typed: np.ndarray | None = None
    ) -> tuple[np.ndarray, str]:
        """The cells' values, NaN where missing, and the unit written in them, if any.

        `typed` holds the values that the file stores as numbers. Their `cells` are empty.
        """
        values = np.full(len(cells), np.nan) if typed is None else typed.copy()
        given = np.flatnonzero(np.isnan(values))
        texts = cells[given].tolist()
        lowered = texts if _BARE.fullmatch("\0".join(texts)) else list(map(str.lower, texts))
        if not self._texts.isdisjoint(lowered):
            given = given[~np.fromiter(map(self._texts.__contains__, lowered), bool)]
            texts = cells[given].tolist()
        values[given], unit = self._parse(texts, lambda i: place(given[i]))
        values[np.isin(values, self._markers)] = np.nan
        self._check(values, place)
        return values, unit
