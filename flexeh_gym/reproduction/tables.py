"""Tables I to III, ours beside the paper's."""

import csv
import io
import json
from dataclasses import dataclass
from importlib.metadata import version

from flexeh_gym.evaluation.result import Result
from flexeh_gym.files import formats
from flexeh_gym.reproduction import published
from flexeh_gym.reproduction.study import Study

_POLICY_HEADER = (
    "Policy",
    "Cost $",
    "Regret %",
    "Paper's regret %",
    "Spilled %",
    "Paper's spilled %",
    "Days with load unserved",
)


@dataclass(frozen=True)
class PaperTable:
    """A table whose cells are already formatted as text."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    notes: list[str]


def _policy_table(title: str, results: dict[str, Result], printed: published.Printed) -> PaperTable:
    rows: list[tuple[str, ...]] = []
    for name, result in results.items():
        pair, absent = printed.get(name), "infeasible" if name in printed else ""
        regret, spill = (f"{pair[0]:.2f}", f"{pair[1]:.2f}") if pair else (absent, "")
        label = f"{name} (oracle)" if result.oracle else name
        ours = f"{result.cost.mean():.0f}", f"{result.regret_pct:z.2f}", f"{result.spill_pct:.2f}"
        short = str((result.unserved_mwh > 1e-3).sum())
        rows.append((label, ours[0], ours[1], regret, ours[2], spill, short))
    rows.append(("hindsight", f"{result.hindsight.cost.mean():.0f}", *[""] * 5))
    notes = [f"{name}: {remark}" for name, one in results.items() for remark in one.remarks]
    return PaperTable(title, _POLICY_HEADER, rows, notes)


def tables(study: Study) -> list[PaperTable]:
    """The three tables."""
    rows = []
    for v, (kappa, rho) in published.TABLE_3.items():
        ours = study.envelopes[v]
        figures = 100 * ours.kappa, kappa, 100 * ours.rho, rho
        rows.append((str(v), *(f"{figure:.2f}" for figure in figures)))
    band, (alpha, beta) = study.appendix_b, published.ALPHA_BETA
    notes = [
        "ρ is the ratio of sums, which fits the paper's table where its equation (22) does not.",
        f"Appendix B gives α = {band.alpha:.4f} and β = {band.beta:.4f}; the paper has {alpha} "
        f"and {beta}.",
    ]
    header = ("v", "κ %", "Paper's κ %", "ρ %", "Paper's ρ %")
    return [
        _policy_table(f"Table I: flat price, {study.days}", study.flat, published.TABLE_1),
        _policy_table(f"Table II: price curve, {study.days}", study.curve, published.TABLE_2),
        PaperTable("Table III: flexibility with a battery of v × 800 MWh", header, rows, notes),
    ]


def _markdown(table: PaperTable) -> str:
    rule = ("---", *["---:"] * (len(table.header) - 1))
    lines = [f"| {' | '.join(row)} |" for row in (table.header, rule, *table.rows)]
    return "\n\n".join([f"## {table.title}", "\n".join(lines), *table.notes])


def _csv(table: PaperTable) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([table.header, *table.rows])
    return buffer.getvalue()


def table_files(study: Study) -> dict[str, str]:
    """The content of each file, by name."""
    made = tables(study)
    document = {
        "format": formats.REPRODUCTION.number,
        "version": version("flexeh-gym"),
        "days": study.days,
        **{
            key: {
                "hindsight": {"cost": results["sddp"].hindsight.cost.tolist()},
                "policies": {name: result.summary() for name, result in results.items()},
            }
            for key, results in (("table_1", study.flat), ("table_2", study.curve))
        },
        "table_3": {v: {"kappa": e.kappa, "rho": e.rho} for v, e in study.envelopes.items()},
    }
    return {
        "results.json": json.dumps(document, indent=1, allow_nan=False) + "\n",
        "tables.md": "\n\n".join(["# Reproduction", *map(_markdown, made)]) + "\n",
        **{f"table-{number}.csv": _csv(table) for number, table in enumerate(made, 1)},
    }
