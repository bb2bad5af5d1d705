"""Standings as Markdown, LaTeX and CSV."""

import csv
import io
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from flexeh_gym.evaluation.saving import idle_base
from flexeh_gym.files import formats
from flexeh_gym.leaderboard import names, wording
from flexeh_gym.leaderboard.ranks import Table
from flexeh_gym.leaderboard.sections import Point, Section
from flexeh_gym.tasks.days import DEFAULT_CURRENCY

STAMP = (
    f"FlexEH-Gym leaderboard, format {formats.BOARD_EXPORTS.number}. "
    "Rendered from the result files: do not edit."
)
_CONTEST = ("format", "task", "task_fingerprint", "split", "episodes", "days")
_FIGURES = (
    "variable_regret_pct",
    "worst_regret_pct",
    "cost",
    "unserved_mwh",
    "spill_pct",
    "seconds_per_decision",
)
_WHO = ("policy", "guard", "oracle", "training_seeds", "rank_best", "rank_worst")
_REGRET = ("regret_pct", "regret_low_pct", "regret_high_pct")
_EXCESS = ("excess_cost", "excess_low", "excess_high")
_PAIR = ("first", "second", "difference_pct", "low_pct", "high_pct", "first_is")
_MORE = ("saving_pct", "model_gradients", "ranked_by", "interval_doubt", "model_based")
_AVOIDABLE = ("avoidable_pct", "avoidable_low_pct", "avoidable_high_pct")


def pipe_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int) -> Iterator[str]:
    yield "| " + " | ".join(map(names.markdown, header)) + " |"
    yield "|" + "---|" * left + "---:|" * (len(header) - left)
    for row in rows:
        yield "| " + " | ".join(map(names.markdown, row)) + " |"
    yield ""


def _overview(sections: Sequence[Section]) -> Iterator[str]:
    """The Markdown overview table: one row for each policy and one column for each task."""
    columns = [{point.label: point.text for point in section.points} for section in sections]
    oracle = {point.label: point.oracle for section in sections for point in section.points}
    labels = sorted(oracle, key=oracle.__getitem__)
    lines = ([label, *(column.get(label, "") for column in columns)] for label in labels)
    titles = [s.title + f", excess cost in {s.currency}" * s.in_money for s in sections]
    yield from ("Regret in %, with its 95% interval.", "")
    yield from pipe_table(["Policy", *titles], lines, 1)


def _gap(table: Table, index: int) -> str:
    if index == 0 or table.rows[index].oracle:
        return ""
    gap = table.differences[index, index - 1]
    return f"{wording.score(gap)} ({wording.interval(gap)}){', tied' * (gap.verdict == 'tied')}"


def _markdown(table: Table) -> Iterator[str]:
    yield from (f"## {names.markdown(wording.title(table))}", "")
    columns = wording.columns(table)
    for oracle in False, True:
        rows = [
            (*wording.cells(row), _gap(table, index))[slice(1, -1) if oracle else slice(None)]
            for index, row in enumerate(table.rows)
            if row.oracle == oracle
        ]
        if rows and oracle:
            yield from ("Oracles, which are shown the future:", "")
            yield from pipe_table(columns[1:], rows, 1)
        elif rows:
            yield from pipe_table((*columns, "Behind the row above"), rows, 2)
    notes = (*wording.absences(table), *wording.notes(table))
    yield from (*(f"- {names.markdown(note)}" for note in notes), "")


def as_markdown(
    sections: Sequence[Section],
    rejected: Mapping[str, str],
    suites: Sequence[str] = (),
    in_suites: Collection[str] = (),
) -> str:
    """The standings as Markdown: an overview if there are several tables, then each with notes.

    `suites` holds the Markdown of each suite, which is the overview of the folders `in_suites`.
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
    """A float for the page's width, or for one column of two with the ranks and scores alone."""
    if not table.rows:
        return
    headers = [("", *name.split("\n"))[-2:] for name in wording.headers(table)]
    shown, kind = (slice(4), "table") if narrow else (slice(None), "table*")
    # A long name wraps in a narrow table.
    columns = r"lp{0.4\linewidth}rr" if narrow else "ll" + "r" * (len(headers) - 2)
    caption = f"{wording.title(table)}. A range of ranks is a tie at the 95% level."
    if table.in_money:
        caption += " Ranks are by excess cost, since regret in % has no meaning here."
    if table.task.hub.commitments and not narrow:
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
    yield rf"\makebox[\linewidth]{{\begin{{tabular}}{{{columns}}}"
    parts = (
        list(zip(*headers, strict=True)),
        *([wording.cells(row) for row in table.rows if row.oracle == o] for o in (False, True)),
    )
    yield r"\hline"
    for rows in filter(None, parts):
        yield from (*(_latex_line(row[shown]) for row in rows), r"\hline")
    yield from (r"\end{tabular}}", rf"\end{{{kind}}}", "")


def as_latex(sections: Sequence[Section], narrow: bool = False) -> str:
    """The standings as LaTeX floats, one for each table, for `\\input`. They need no package."""
    floats = (section.narrow_latex if narrow else section.latex for section in sections)
    return "\n".join([f"% {STAMP}", *filter(None, floats)]) + "\n"


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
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
    """CSV lines under `header`. The currency and the draws come last, if any table has its own."""
    usual = {"currency": DEFAULT_CURRENCY, "draws": 1}
    own = [{"currency": section.currency, "draws": section.contest.draws} for _, section in parts]
    more = [name for name in usual if any(each[name] != usual[name] for each in own)]
    text = csv_text([(*header, *more)])
    for (lines, _), each in zip(parts, own, strict=True):
        text += (
            lines.replace("\n", "," + csv_text([[each[name] for name in more]])) if more else lines
        )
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
    ranked_by = "excess_cost" if table.in_money else "regret_pct"
    return csv_text(
        (
            *_contest(table),
            *(row.policy, row.guard, row.oracle, len(row.training_seeds)),
            *(row.rank or (None, None)),
            *(row.regret_pct, *row.regret_ci_pct),
            *(getattr(row, name) for name in _FIGURES),
            *(row.excess_cost, *row.excess_ci),
            *(row.saving_pct, row.model_gradients, ranked_by, row.interval_doubt),
            *(row.results[0].model_based, row.avoidable_pct, *row.avoidable_ci_pct),
        )
        for row in table.rows
    )


def as_csv(sections: Sequence[Section]) -> str:
    """The standings as CSV, with one line for each row of every table."""
    header = *_CONTEST, *_WHO, *_REGRET, *_FIGURES, *_EXCESS, *_MORE, *_AVOIDABLE
    return _joined(header, [(section.row_lines, section) for section in sections])


def _pair_lines(table: Table) -> str:
    return csv_text(
        (
            *_contest(table),
            *(table.rows[i].label, table.rows[j].label),
            *(gap.regret_pct, *gap.ci_pct, gap.verdict),
            *(gap.excess_cost, *gap.excess_ci, gap.interval_doubt),
        )
        for (i, j), gap in sorted(table.differences.items())
        if i < j
    )


def differences_csv(sections: Sequence[Section]) -> str:
    """The paired differences as CSV: for each pair of rows, the first less the second."""
    header = *_CONTEST, *_PAIR, *_EXCESS, "interval_doubt"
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
