"""A suite's scores in words and cells, as Markdown and as CSV. They hold no action or series."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from flexeh_gym.evaluation.suites.scores import SuiteRow, SuiteTable
from flexeh_gym.files import formats
from flexeh_gym.leaderboard import names
from flexeh_gym.leaderboard.exports import csv_text, pipe_table
from flexeh_gym.leaderboard.wording import figure, rank

_MOST_NAMES = 5
SEEN_AND_UNSEEN = (
    "Shipped policies were tuned and trained on the seen sites only. A planner still fits its "
    "forecast to each site's own training days."
)
_MEANING = (
    "A score is the saving against no stores: 0% at the best dispatch without stores, and 100% at "
    "hindsight. It is the mean over the sources, of the mean over each source's sites."
)


def title(table: SuiteTable) -> str:
    """The suite's name, size and split."""
    return (
        f"Suite {table.name}: {len(table.sources)} site(s), {table.episodes} {table.split} episodes"
    )


def _interval(ends: tuple[float, float]) -> str:
    return "n/a" if math.isnan(ends[0]) else " to ".join(figure(end, 1) for end in ends)


def listed(sites: Sequence[str]) -> str:
    text = ", ".join(sites[:_MOST_NAMES])
    return text if len(sites) <= _MOST_NAMES else f"{text} and {len(sites) - _MOST_NAMES} more"


def overall(table: SuiteTable) -> tuple[list[str], list[list[str]]]:
    """The header and the cells of the ranking, with a column for each of several sources."""
    sources = list(table.rows[0].by_source) if table.rows else []
    if len(sources) == 1:
        sources = []
    rows = [
        [
            *(rank(row.rank), row.label, figure(row.no_store_saving_pct, 1)),
            _interval(row.no_store_saving_ci_pct),
            *(figure(row.by_source[source], 1) for source in sources),
        ]
        for row in table.rows
    ]
    return ["Rank", "Policy", "Saving %", "95% interval", *sources], rows


def by_part(table: SuiteTable) -> tuple[list[str], list[list[str]]]:
    """The header and the cells of the scores on seen and on unseen sites, if it has both."""
    parts = list(table.rows[0].by_part) if table.rows else []
    rows = []
    for row in table.rows:
        scores = ((row.by_part[part], row.by_part_ci_pct[part]) for part in parts)
        cells = [
            "" if math.isnan(x) else f"{figure(x, 1)} ({_interval(ends)})" for x, ends in scores
        ]
        if any(cells):
            rows.append([row.label, *cells])
    return ["Policy", *parts], rows


def by_site(table: SuiteTable) -> tuple[list[str], list[list[str]]]:
    """The header and the cells of a table with a row for each site that has a score."""
    rows = []
    for site in table.sources:
        scores = [row.by_site.get(site, math.nan) for row in table.rows]
        if not all(map(math.isnan, scores)):
            rows.append([site, *(figure(score, 1) for score in scores)])
    return ["Site", *(row.label for row in table.rows)], rows


def notes(table: SuiteTable) -> Iterator[str]:
    """What a reader of the scores should know."""
    yield _MEANING
    yield "Intervals resample weeks, jointly within a source. A range of ranks is a tie."
    if doubts := dict.fromkeys(row.interval_doubt for row in table.rows if row.interval_doubt):
        yield f"An interval may be too narrow, since {', or '.join(doubts)}."
    if table.left_out:
        yield f"Stores save nothing in hindsight on {listed(table.left_out)}, so no mean counts it."
    if any(row.oracle for row in table.rows):
        yield "An oracle is shown the future, so it has no rank."
    for row in table.rows:
        if row.missing:
            yield f"{row.label} has no score, since it has no result on {listed(row.missing)}."


def as_markdown(table: SuiteTable) -> str:
    """The ranking, its notes and each site's scores, as a section of Markdown."""
    lines = [f"## {names.markdown(title(table))}", "", *pipe_table(*overall(table), 2)]
    lines += [*(f"- {names.markdown(note)}" for note in notes(table)), ""]
    if by_part(table)[1]:
        lines += [SEEN_AND_UNSEEN, "", *pipe_table(*by_part(table), 1)]
    lines += pipe_table(*by_site(table), 1)
    return "\n".join(lines)


def _lines(table: SuiteTable, row: SuiteRow) -> Iterator[tuple[Any, ...]]:
    who = formats.BOARD_EXPORTS.number, table.name, table.split, table.episodes, row.label
    score = row.no_store_saving_pct, *row.no_store_saving_ci_pct
    yield *who, "suite", table.name, *score, *(row.rank or (None, None))
    for source, value in row.by_source.items():
        yield *who, "source", source, value, *row.by_source_ci_pct[source], None, None
    for part, value in row.by_part.items():
        yield *who, "part", part, value, *row.by_part_ci_pct[part], None, None
    for site, value in row.by_site.items():
        yield *who, "site", site, value, None, None, None, None


def as_csv(tables: Sequence[SuiteTable]) -> str:
    """One line for each policy's score on each suite, source, seen or unseen part, and site."""
    header = (
        *("format", "suite", "split", "episodes", "policy", "level", "name"),
        *("no_store_saving_pct", "low_pct", "high_pct", "rank_best", "rank_worst"),
    )
    lines = (line for table in tables for row in table.rows for line in _lines(table, row))
    return csv_text([header, *lines])
