"""Reading the time zone, and whether stamps start or end intervals, from a file's notes."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flexeh_gym.data.limits import DAY
from flexeh_gym.data.spelling.dates import DATE
from flexeh_gym.data.spelling.words import has_keyword
from flexeh_gym.data.spelling.zone_names import (
    STANDARD,
    ZONE_WORD,
    city_zones,
    offset_label,
    zone_label,
    zone_labels,
)
from flexeh_gym.data.spelling.zones import (
    SUMMER,
    ZONE_OF,
    abbreviations,
    find_zone,
    fixed_offset,
    offset_at,
    offset_text,
    standard_offset,
)
from flexeh_gym.data.tables.header import DataTable
from flexeh_gym.data.tables.statements import TableNotes
from flexeh_gym.errors import InputError

_A_STAMP = r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)?"
_OWN_ZONE = re.compile(rf"{_A_STAMP},? ?\(?(?:[A-Z]{{1,5}}(?:[+-][\d:]+)?|\w+/\w+)\b\)?")
_DATED = re.compile(rf"{DATE}|\d:\d\d")
_UNKNOWN = re.compile(r"(?:[\[(]|\bin |\bare |\bis )(?!NOT|OUT|NET|DST)([A-Z]{2,3}T)\b")
_SOME_TIME = re.compile(
    r"\b(?:in|are|is) (?!Real)((?:[A-Z]\w+ ){1,3}[Tt]ime|(?:true |mean )?solar time)\b"
)
_CONVENTION = re.compile(r"(?:hour|period|interval)[ -](?:ending|beginning)", re.IGNORECASE)
# Words that look like those for an end.
_NO_END = re.compile(r"end[ -]us\w+|\bfin(?:al|e)\b(?! d[eio]| interv)", re.IGNORECASE)
_SMALL_STEPS = re.compile(r"[\W_]*(?:in )?(min|sec)[a-z]*[^\w-]*([+-]?\d+)", re.IGNORECASE)
_AEMO_COLUMNS = frozenset({"REGION", "REGIONID", "RRP", "TOTALDEMAND", "DUID"})
_NO_ZONE = re.compile(r"\W*(?:none|n/?a|unknown|not \w+|default|auto)?\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Claim:
    """A time zone that is mentioned in a file's header or notes.

    Attributes:
        label: The zone, or what stands in its place if it is not known.
        quote: The text.
        sure: Whether the label is a known zone that clearly applies to the table's stamps.
    """

    label: str
    quote: str
    sure: bool


AEMO_TIME = Claim("UTC+10:00", "the layout of a report by AEMO", sure=True)


def _labels(text: str, key: re.Match[str] | None) -> list[str]:
    if key is None:
        return zone_labels(text, True)
    # The key itself may hold "UTC". Windows puts cities after the offset of their standard time.
    before, value = text[: key.start()], text[key.end() :]
    found = zone_labels(f"{before} zone{value}", True) or zone_labels(value)
    return found + city_zones(value)[:1] * (not any("/" in label for label in found))


def _claims(line: str, of_stamps: bool) -> Iterator[Claim]:
    # A zone right after a time belongs to that time. Unless that is the time of the export, the
    # zone may well apply to the data too.
    for match in _OWN_ZONE.finditer(line):
        if not has_keyword(line[: match.start()], "export"):
            yield from (Claim(label, line, False) for label in zone_labels(match[0], True))
    text = _OWN_ZONE.sub(" ", line)
    key = ZONE_WORD.search(text)
    value = re.sub(r"^\W*?(?:[(\[].*?[)\]])?[\s:=,;]*", "", text[key.end() :]) if key else ""
    if key and (small := _SMALL_STEPS.fullmatch(text[key.end() :])):
        value = f"{int(small[2]) / (60 if small[1].lower() == 'min' else 3600):g}"
    timed = of_stamps or bool(key) or has_keyword(text, "times") or has_keyword(text, "stamp")
    # Some files give the site's zone beside that of the data.
    aside = key is not None and has_keyword(text[: key.start()], "local")
    if key and (label := offset_label(re.split(r", |;| \(", value)[0])):
        yield Claim(label, line, not aside)
    elif labels := _labels(text, key):
        for label in labels:
            plainly = timed or not (
                label in ZONE_OF or label == STANDARD or has_keyword(text, "export")
            )
            if plainly or not (has_keyword(text, "export") or len(label) == 2):
                yield Claim(label, line, plainly and not aside)
    elif key and not (has_keyword(text, "local") or _NO_ZONE.fullmatch(value)):
        yield Claim(value, line, False)
    elif other := _UNKNOWN.search(text) or _SOME_TIME.search(text):
        unknown = timed and not has_keyword(other[1], "local")
        if unknown:
            yield Claim(other[1], line, False)


def zone_claims(names: list[str], said: TableNotes) -> tuple[Claim, ...]:
    """Collect the zones stated for the time columns `names`, or else for the whole file."""
    own = [claim for line in said.own for claim in _claims(line, True)]
    own += [Claim(m[1], name, False) for name in names if (m := _UNKNOWN.search(name))]
    if own or has_keyword(names[0], "local"):
        return tuple(own)
    return tuple(claim for line in said.general for claim in _claims(line, False))


def pvgis_claims(table: DataTable, column: int, off_the_hour: bool) -> tuple[Claim, ...]:
    """Claim UTC for a PVGIS file, which states no zone. Sure if title and stamp format agree."""
    stamp = table.sample[column][0]
    form = [stamp] if re.fullmatch(r"\d{8}:\d{4}", stamp) else []
    signs = [line for line in table.around if "PVGIS" in line and (form or off_the_hour)][:1] + form
    return tuple(Claim("UTC", sign, len(signs) == 2) for sign in signs[:1])


def is_aemo_time(table: DataTable, column: int) -> bool:
    """Whether a column holds the stamps of a report by AEMO, Australia's market operator.

    They end their intervals and keep UTC+10 all year, although the reports say neither.
    """
    names = [name.upper() for name in table.names]
    stamped = names[column] in ("SETTLEMENTDATE", "INTERVAL_DATETIME")
    return stamped and not _AEMO_COLUMNS.isdisjoint(names)


def _within(label: str, zone: dt.tzinfo, instant: int) -> bool:
    """Whether the label is one of the zone's names, or its standard offset."""
    if label in abbreviations(zone, instant) or label == str(zone):
        return True
    if "/" in label or label in ZONE_OF:
        other = find_zone(ZONE_OF.get(label, label))
        seasons = [instant + season * 91 * DAY for season in range(4)]
        return all(offset_at(zone, each) == offset_at(other, each) for each in seasons)
    return label == STANDARD or fixed_offset(label) == standard_offset(zone, instant)


def _settled(labels: list[str], instant: int) -> str | None:
    """The most exact of several labels of one zone, or None if they contradict each other."""
    named = [label for label in labels if "/" in label or label in ZONE_OF]
    if not named:
        offsets = set(labels) - {STANDARD}
        return None if len(offsets) > 1 else next(iter(offsets), STANDARD)
    first = max(named, key=lambda label: "/" in label)
    zone = find_zone(ZONE_OF.get(first, first))
    summer = {SUMMER[label] for label in labels if label in SUMMER}
    if not all(_within(label, zone, instant) or fixed_offset(label) in summer for label in labels):
        return None
    standard = standard_offset(zone, instant)
    return f"UTC{offset_text(standard)}" if STANDARD in labels else first


def claimed_zone(claims: Iterable[Claim], task: dt.tzinfo | None, instant: int, where: str) -> str:
    """Resolve the stated zones to one label, or "" for the task's zone. Refuses ambiguity."""
    sure = [claim for claim in claims if claim.sure]
    if sure:
        labels = list(dict.fromkeys(claim.label for claim in sure))
        if (label := _settled(labels, instant)) is None:
            quotes = " and ".join(dict.fromkeys(repr(claim.quote) for claim in sure))
            raise InputError(
                f"{where}: the file names the zones {' and '.join(labels)}, in {quotes}. Set "
                "`timezone` for this series."
            )
        return label
    for claim in claims:
        known = claim.label in ZONE_OF or zone_label(claim.label) == claim.label
        fits = task and (
            _within(claim.label, task, instant)
            if known
            else claim.label in abbreviations(task, instant)
        )
        # UTC is the standard time of London, but not its clock.
        if not fits or (
            claim.label == "UTC" and any(abbreviations(task or dt.UTC, instant).values())
        ):
            raise InputError(
                f"{where}: the file says {claim.quote!r}, which leaves the zone of its stamps in "
                "doubt. Set `timezone` for this series."
            )
    return ""


def _speaks_of(line: str, kinds: tuple[str, ...], on_stamps: bool) -> bool:
    """Whether a sentence says that stamps mark the start or the end of their intervals."""
    line = _NO_END.sub(" ", line)
    on_stamps = on_stamps or has_keyword(line, "stamp")
    if on_stamps and has_keyword(line, kinds[0]) and not _DATED.search(line):
        return True
    subject = (
        on_stamps or has_keyword(line, "each") or re.search(r"(?i)\btimes\b|\btime is|zeit", line)
    )
    if not (subject or _CONVENTION.search(line) or (len(line.split()) <= 3 and "," not in line)):
        return False
    for clause in re.split(r"[,;]", line):
        words = re.findall(r"[^\s:=()-]+", clause)
        for at, word in enumerate(words):
            near = " ".join(words[max(at - 1, 0) : at + 5])
            dated = re.match(
                rf"(?:\w+ )??(?:{DATE}|\d\d?:\d\d)", clause.partition(word)[2].strip(": ")
            )
            if (
                any(has_keyword(word, kind) for kind in kinds)
                and has_keyword(near, "interval")
                and not dated
            ):
                return True
    return False


def claimed_end(said: TableNotes) -> tuple[str | None, str]:
    """Whether the notes say stamps mark the "start", "end", "either" or None, with the quote."""
    for lines in said.own, said.general:
        found = {
            mark: line
            for line in lines
            for mark, kinds in (("start", ("beginning",)), ("end", ("ending", "earlier")))
            if _speaks_of(line, kinds, lines is said.own)
        }
        if found:
            mark = "either" if len(found) > 1 else next(iter(found))
            return mark, " ".join(dict.fromkeys(found.values()))
    return None, ""


def notes_in_columns(table: DataTable, values: list[int]) -> list[str]:
    """Collect remarks on the stamps from value headers and from constant columns."""
    bracketed = re.findall(r"[\[(]([^\])]+)", " ".join(table.labels[index] for index in values))
    found = [
        text for text in bracketed if re.search("UTC|GMT", text) or has_keyword(text, "ending")
    ]
    for name, cells in zip(table.names, table.sample, strict=False):
        if len(set(cells)) == 1 and (
            has_keyword(cells[0], "ending") or has_keyword(cells[0], "beginning")
        ):
            found.append(f"{name}: {cells[0]}")
    return [part.strip() for text in found for part in text.split(",")]
