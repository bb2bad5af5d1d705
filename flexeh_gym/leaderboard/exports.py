"""Standings as Markdown, LaTeX and CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from flexeh_gym.leaderboard import names, wording
from flexeh_gym.leaderboard.board import Standings
from flexeh_gym.leaderboard.ranks import Row, Table

FORMAT = 1
STAMP = f"FlexEH-Gym leaderboard, format {FORMAT}. Rendered from the result files: do not edit."
_CONTEST = ("format", "task", "task_fingerprint", "split", "episodes", "days")
_FIGURES = (
    "variable_regret_pct",
    "worst_regret_pct",
    "cost",
    "unserved_mwh",
    "spill_pct",
    "seconds_per_decision",
)


def _pipe_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int) -> Iterator[str]:
    yield "| " + " | ".join(map(names.markdown, header)) + " |"
    yield "|" + "---|" * left + "---:|" * (len(header) - left)
    for row in rows:
        yield "| " + " | ".join(map(names.markdown, row)) + " |"
    yield ""


def _overview(tables: Sequence[Table]) -> Iterator[str]:
    """One line a policy, one column a task."""
    columns = [{row.label: row for row in table.rows} for table in tables]
    oracle = {label: row.oracle for column in columns for label, row in column.items()}

    def cell(row: Row | None) -> str:
        if row is None:
            return ""
        return f"{wording.percent(row.regret_pct)} ({wording.interval(row.regret_ci_pct)})"

    labels = sorted(oracle, key=oracle.__getitem__)
    lines = ([label, *(cell(column.get(label)) for column in columns)] for label in labels)
    yield from ("Regret in %, with its 95% interval.", "")
    yield from _pipe_table(["Policy", *map(wording.title, tables)], lines, 1)


def _gap(table: Table, index: int) -> str:
    if index == 0 or table.rows[index].oracle:
        return ""
    gap = table.differences[index, index - 1]
    tied = ", tied" * (gap.verdict == "tied")
    return f"{wording.percent(gap.regret_pct)} ({wording.interval(gap.ci_pct)}){tied}"


def as_markdown(standings: Standings) -> str:
    """Every table with its notes, after an overview if there are several."""
    lines = [f"<!-- {STAMP} -->", "", "# Leaderboard", ""]
    if len(filled := [table for table in standings.tables if table.rows]) > 1:
        lines += _overview(filled)
    for table in standings.tables:
        lines += [f"## {names.markdown(wording.title(table))}", ""]
        for oracle in False, True:
            rows = [
                (*wording.cells(row), _gap(table, index))[slice(1, -1) if oracle else slice(None)]
                for index, row in enumerate(table.rows)
                if row.oracle == oracle
            ]
            if rows and oracle:
                lines += ["Oracles, which are shown the future:", ""]
                lines += _pipe_table(wording.COLUMNS[1:], rows, 1)
            elif rows:
                lines += _pipe_table((*wording.COLUMNS, "Behind the row above"), rows, 2)
        notes = (*wording.absences(table), *wording.notes(table))
        lines += [*(f"- {names.markdown(note)}" for note in notes), ""]
    if standings.rejected:
        lines += ["## Left out", ""]
        lines += [f"- {names.markdown(f'{f}: {why}')}" for f, why in standings.rejected.items()]
        lines += [""]
    lines += ["## How to read this", "", *(f"- {text}" for text in wording.LEGEND)]
    return "\n".join(lines) + "\n"


def _latex_line(cells: Iterable[str]) -> str:
    return " & ".join(names.latex(cell).replace("–", "--") for cell in cells) + r" \\"


def as_latex(standings: Standings) -> str:
    """One `table` float a table, to be read in with `\\input`. It needs no package."""
    top = ("", "", "Regret", "95%", "Variable", "Worst", "Unserved", "Spilled", "ms a")
    bottom = ("Rank", "Policy", "%", "interval", "regret %", "tenth %", "MWh", "%", "decision")
    lines = [f"% {STAMP}"]
    for table in (table for table in standings.tables if table.rows):
        caption = f"{wording.title(table)}. A range of ranks is a tie at the 95% level."
        if any(row.oracle for row in table.rows):
            caption += " Oracles are shown the future and have no rank."
        if failed := [absence.label for absence in table.absences if absence.status == "failed"]:
            caption += f" Failed: {', '.join(failed)}."
        lines += [r"\begin{table}", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"]
        lines += [r"\renewcommand{\arraystretch}{1.2}", rf"\caption{{{names.latex(caption)}}}"]
        # The box keeps a table that is wider than the text centred.
        lines += [r"\makebox[\linewidth]{\begin{tabular}{llrrrrrrr}", r"\hline"]
        lines += [_latex_line(top), _latex_line(bottom), r"\hline"]
        for oracle in False, True:
            rows = [_latex_line(wording.cells(row)) for row in table.rows if row.oracle == oracle]
            lines += [*rows, r"\hline"] if rows else []
        lines += [r"\end{tabular}}", r"\end{table}", ""]
    return "\n".join(lines) + "\n"


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return names.cell(value)
        if isinstance(value, float):
            return float(f"{value:.8g}") if math.isfinite(value) else None
        return value

    buffer = io.StringIO()
    # Quoted text stays one cell where a spreadsheet splits at semicolons.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(cell, row) for row in rows)
    return buffer.getvalue()


def _contest(table: Table) -> tuple[Any, ...]:
    return FORMAT, table.name, table.task.fingerprint, table.split, table.episodes, table.task.days


def as_csv(standings: Standings) -> str:
    """One line a row of every table."""
    who = ("policy", "guard", "oracle", "training_seeds", "rank_best", "rank_worst")
    regret = ("regret_pct", "regret_low_pct", "regret_high_pct")
    rows = (
        (
            *_contest(table),
            *(row.policy, row.guard, row.oracle, len(row.training_seeds)),
            *(row.rank or (None, None)),
            *(row.regret_pct, *row.regret_ci_pct),
            *(getattr(row, name) for name in _FIGURES),
        )
        for table in standings.tables
        for row in table.rows
    )
    return _csv((*_CONTEST, *who, *regret, *_FIGURES), rows)


def differences_csv(standings: Standings) -> str:
    """One line a pair of rows: the first's regret less the second's."""
    rows = (
        (
            *_contest(table),
            *(table.rows[i].label, table.rows[j].label),
            *(gap.regret_pct, *gap.ci_pct, gap.verdict),
        )
        for table in standings.tables
        for (i, j), gap in sorted(table.differences.items())
        if i < j
    )
    pair = ("first", "second", "difference_pct", "low_pct", "high_pct", "first_is")
    return _csv((*_CONTEST, *pair), rows)
