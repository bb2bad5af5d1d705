"""Standings as Markdown, LaTeX and CSV."""

import csv
import io
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from flexeh_gym.evaluation.saving import idle_base
from flexeh_gym.files import formats
from flexeh_gym.leaderboard import columns, glossary, names, wording
from flexeh_gym.leaderboard.credits import web_address
from flexeh_gym.leaderboard.ranks import Difference, Row, Table
from flexeh_gym.leaderboard.sections import Point, Section
from flexeh_gym.tasks.days import DEFAULT_CURRENCY

STAMP = (
    f"FlexEH-Gym leaderboard, format {formats.BOARD_EXPORTS.number}. "
    "Rendered from the result files: do not edit."
)
_CONTEST = ("format", "task", "task_fingerprint", "split", "episodes", "days")
# The columns of the CSV files after those of the contest. New ones go last.
_ROW_COLUMNS: dict[str, Callable[[Row], Any]] = {
    "policy": lambda row: row.policy,
    "guard": lambda row: row.guard,
    "oracle": lambda row: row.oracle,
    "training_seeds": lambda row: len(row.training_seeds),
    "rank_best": lambda row: row.rank[0] if row.rank else None,
    "rank_worst": lambda row: row.rank[1] if row.rank else None,
    "regret_pct": lambda row: row.regret_pct,
    "regret_low_pct": lambda row: row.regret_ci_pct[0],
    "regret_high_pct": lambda row: row.regret_ci_pct[1],
    "variable_regret_pct": lambda row: row.variable_regret_pct,
    "worst_regret_pct": lambda row: row.worst_regret_pct,
    "cost": lambda row: row.cost,
    "unserved_mwh": lambda row: row.unserved_mwh,
    "spill_pct": lambda row: row.spill_pct,
    "seconds_per_decision": lambda row: row.seconds_per_decision,
    "excess_cost": lambda row: row.excess_cost,
    "excess_low": lambda row: row.excess_ci[0],
    "excess_high": lambda row: row.excess_ci[1],
    "saving_pct": lambda row: row.saving_pct,
    "model_gradients": lambda row: row.model_gradients,
    "ranked_by": lambda row: columns.scores(math.isnan(row.regret_pct))[0],
    "interval_doubt": lambda row: row.interval_doubt,
    "model_based": lambda row: row.results[0].model_based,
    "avoidable_pct": lambda row: row.avoidable_pct,
    "avoidable_low_pct": lambda row: row.avoidable_ci_pct[0],
    "avoidable_high_pct": lambda row: row.avoidable_ci_pct[1],
    "author": lambda row: row.credits.author,
    "code_url": lambda row: row.credits.code_url,
    "training_steps": lambda row: row.credits.training_steps,
}
_PAIR_COLUMNS: dict[str, Callable[[Difference], Any]] = {
    "difference_pct": lambda gap: gap.regret_pct,
    "low_pct": lambda gap: gap.ci_pct[0],
    "high_pct": lambda gap: gap.ci_pct[1],
    "first_is": lambda gap: gap.verdict,
    "excess_cost": lambda gap: gap.excess_cost,
    "excess_low": lambda gap: gap.excess_ci[0],
    "excess_high": lambda gap: gap.excess_ci[1],
    "interval_doubt": lambda gap: gap.interval_doubt,
}


def pipe_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int) -> Iterator[str]:
    """The lines of a Markdown table, whose first `left` columns are aligned to the left."""
    yield "| " + " | ".join(map(names.markdown, header)) + " |"
    yield "|" + "---|" * left + "---:|" * (len(header) - left)
    for row in rows:
        yield "| " + " | ".join(map(names.markdown, row)) + " |"
    yield ""


def _overview(sections: Sequence[Section]) -> Iterator[str]:
    """The Markdown overview table: one row for each policy and one column for each task."""
    texts = [{point.label: point.text for point in section.points} for section in sections]
    oracle = {point.label: point.oracle for section in sections for point in section.points}
    labels = sorted(oracle, key=oracle.__getitem__)
    lines = ([label, *(column.get(label, "") for column in texts)] for label in labels)
    titles = [s.title + (f", excess cost in {s.currency}" if s.in_money else "") for s in sections]
    yield from (wording.OVERVIEW, "")
    yield from pipe_table(["Policy", *titles], lines, 1)
    points = [point for section in sections for point in section.points]
    explained = glossary.explain({p.policy for p in points}, {m for p in points for m in p.marks})
    yield from (*(f"- {text}" for text in explained), "")


def _gap(table: Table, index: int) -> str:
    """How far a row is behind the row above it."""
    if index == 0 or table.rows[index].oracle:
        return ""
    gap = table.differences[index, index - 1]
    text = f"{wording.score(gap)} ({wording.interval(gap)})"
    return f"{text}, tied" if gap.verdict == "tied" else text


def _credits_table(table: Table) -> Iterator[str]:
    """The authors, links and training steps of the rows that state any."""
    header, rows = columns.credit_cells(table)
    if not rows:
        return
    yield from (wording.CREDITS, "", "| " + " | ".join(header) + " |")
    yield "|" + "".join("---:|" if name == columns.STEPS else "---|" for name in header)
    for row in rows:
        cells = []
        for name, text in zip(header, row, strict=True):
            cell = names.markdown(text)
            if name == columns.CODE and (address := web_address(text)):
                cell = f"[{cell}]({address.replace('&', '&amp;')})"
            cells.append(cell)
        yield "| " + " | ".join(cells) + " |"
    yield ""


def _markdown(table: Table) -> Iterator[str]:
    yield from (f"## {names.markdown(wording.title(table))}", "")
    shown = columns.of_board(table)
    ranked = [
        (*columns.cells(row, shown), _gap(table, index))
        for index, row in enumerate(table.rows)
        if not row.oracle
    ]
    if ranked:
        yield from pipe_table((*columns.headers(table, shown), "Behind the row above"), ranked, 2)
    shown.remove("rank")
    if oracles := [columns.cells(row, shown) for row in table.rows if row.oracle]:
        yield from ("These oracles see the future, so they are not ranked:", "")
        yield from pipe_table(columns.headers(table, shown), oracles, 1)
    if table.floor:
        yield from (wording.AVOIDABLE, "")
    yield from _credits_table(table)
    notes = (*wording.absences(table), *wording.notes(table))
    yield from (*(f"- {names.markdown(note)}" for note in notes), "")


def as_markdown(
    sections: Sequence[Section],
    rejected: Mapping[str, str],
    suites: Sequence[str] = (),
    in_suites: Collection[str] = (),
) -> str:
    """The standings as Markdown: an overview if there are several tables, then each with notes.

    Args:
        suites: The Markdown of each suite's ranking.
        in_suites: The folders of results that a suite ranks. The overview leaves them out.
    """
    lines = [f"<!-- {STAMP} -->", "", "# Leaderboard", ""]
    alone = [section for section in sections if section.contest.folder not in in_suites]
    if len(filled := [section for section in alone if section.points]) > 1:
        lines += _overview(filled)
    lines += suites
    lines += [section.markdown for section in sections]
    if rejected:
        lines += ["## Left out", ""]
        lines += [f"- {names.markdown(f'{file}: {why}')}" for file, why in rejected.items()]
        lines += [""]
    lines += ["## How to read this", "", *(f"- {text}" for text in wording.LEGEND)]
    return "\n".join(lines) + "\n"


def _latex_line(cells: Iterable[str]) -> str:
    return " & ".join(names.latex(cell).replace("–", "--") for cell in cells) + r" \\"


def _latex(table: Table, narrow: bool) -> Iterator[str]:
    """A table as a LaTeX float. A narrow one fits one of two columns, and has fewer figures."""
    if not table.rows:
        return
    # A page has no room for a second interval, which the CSV file holds.
    shown = [name for name in columns.of_board(table) if name != "avoidable_interval"]
    kind, alignment = "table*", "ll" + "r" * (len(shown) - 2)
    if narrow:
        shown = ["rank", "policy", columns.scores(table.in_money)[0], "interval"]
        # A long name wraps in a narrow table.
        kind, alignment = "table", r"lp{0.4\linewidth}rr"
    titles = (columns.header(name, table.task.currency) for name in shown)
    # Every header has two lines. A short one leaves its upper line empty.
    headers = [title.split("\n") if "\n" in title else ["", title] for title in titles]
    caption = f"{wording.title(table)}. A range of ranks is a tie at the 95% level."
    if table.in_money:
        caption += " Ranks are by excess cost, since regret in % has no meaning here."
    if table.task.fields.mixed_integer and not narrow:
        caption += f" {idle_base(table.task.hub)}"
    if any(row.interval_doubt for row in table.rows):
        caption += f" An interval marked {wording.UNRELIABLE} is unreliable."
    if any(row.oracle for row in table.rows):
        caption += " Oracles are shown the future and have no rank."
    if failed := [absence.label for absence in table.absences if absence.status == "failed"]:
        caption += f" Failed: {', '.join(failed)}."
    yield from (rf"\begin{{{kind}}}", r"\centering\scriptsize\setlength{\tabcolsep}{2pt}")
    yield from (r"\renewcommand{\arraystretch}{1.2}", rf"\caption{{{names.latex(caption)}}}")
    # The box keeps a table that is wider than the text centred.
    yield rf"\makebox[\linewidth]{{\begin{{tabular}}{{{alignment}}}"
    parts: list[Sequence[Sequence[str]]] = [list(zip(*headers, strict=True))]
    for oracle in False, True:
        parts.append([columns.cells(row, shown) for row in table.rows if row.oracle == oracle])
    yield r"\hline"
    for rows in filter(None, parts):
        yield from (*map(_latex_line, rows), r"\hline")
    yield from (r"\end{tabular}}", rf"\end{{{kind}}}", "")


def as_latex(sections: Sequence[Section], narrow: bool = False) -> str:
    """The standings as LaTeX floats, one for each table, for `\\input`. They need no package."""
    floats = (section.narrow_latex if narrow else section.latex for section in sections)
    return "\n".join([f"% {STAMP}", *filter(None, floats)]) + "\n"


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows as CSV that is safe to open in a spreadsheet. NaN becomes an empty cell."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return names.cell(value)
        if isinstance(value, float):
            return float(f"{value:.8g}") if math.isfinite(value) else None
        return value

    buffer = io.StringIO()
    # Quoted text stays one cell where a spreadsheet splits at semicolons.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(cell, row) for row in rows)
    return buffer.getvalue()


def _joined(header: Sequence[str], parts: Sequence[tuple[str, Section]]) -> str:
    """Join the CSV lines of several tables under one header.

    Columns for the currency and the draws are added only if some table departs from the default.
    """
    defaults = {"currency": DEFAULT_CURRENCY, "draws": 1}
    values = [{"currency": s.currency, "draws": s.contest.draws} for _, s in parts]
    added = [name for name in defaults if any(own[name] != defaults[name] for own in values)]
    text = csv_text([(*header, *added)])
    for (lines, _), own in zip(parts, values, strict=True):
        line_end = "," + csv_text([[own[name] for name in added]]) if added else "\n"
        text += lines.replace("\n", line_end)
    return text


def _contest(table: Table) -> tuple[Any, ...]:
    return (
        formats.BOARD_EXPORTS.number,
        table.name,
        table.task.fingerprint,
        table.split,
        table.episodes,
        table.task.days,
    )


def _row_lines(table: Table) -> str:
    return csv_text(
        (*_contest(table), *(value(row) for value in _ROW_COLUMNS.values())) for row in table.rows
    )


def as_csv(sections: Sequence[Section]) -> str:
    """The standings as CSV, with one line for each row of every table."""
    header = *_CONTEST, *_ROW_COLUMNS
    return _joined(header, [(section.row_lines, section) for section in sections])


def _pair_lines(table: Table) -> str:
    return csv_text(
        (
            *_contest(table),
            *(table.rows[i].label, table.rows[j].label),
            *(value(gap) for value in _PAIR_COLUMNS.values()),
        )
        for (i, j), gap in sorted(table.differences.items())
        if i < j
    )


def differences_csv(sections: Sequence[Section]) -> str:
    """The paired differences as CSV: for each pair of rows, the first minus the second."""
    header = *_CONTEST, "first", "second", *_PAIR_COLUMNS
    return _joined(header, [(section.pair_lines, section) for section in sections])


def section_of(table: Table) -> Section:
    """Render a table in every export format."""
    return Section(
        contest=table.contest,
        title=wording.title(table),
        in_money=table.in_money,
        points=[Point.of(row) for row in table.rows],
        markdown="\n".join(_markdown(table)),
        latex="\n".join(_latex(table, narrow=False)),
        narrow_latex="\n".join(_latex(table, narrow=True)),
        row_lines=_row_lines(table),
        pair_lines=_pair_lines(table),
        currency=table.task.currency,
    )
