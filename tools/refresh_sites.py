"""Score the shipped policies on the measured sites, and write leaderboard/sites.md.

    python tools/refresh_sites.py FOLDER [--workers N]

FOLDER keeps the results as a board, so an interrupted run resumes. Do not publish it, since the
actions reveal the downloaded data. The tables of docs/late-readings.md and docs/transfer.md are
printed at the end.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from flexeh_agents.pretrained import shipped_agents
from flexeh_gym.evaluation.suites.scores import SuiteRow, SuiteTable
from flexeh_gym.leaderboard import Board, Entrant, run
from flexeh_gym.leaderboard.exports import pipe_table
from flexeh_gym.leaderboard.suite_exports import as_markdown

PAGE = Path(__file__).parents[1] / "leaderboard" / "sites.md"
INTRODUCTION = """# The measured sites

These are the shipped policies' scores on the test weeks of [the measured sites](../docs/sites.md),
first with present readings and then with [late readings](../docs/late-readings.md). `ppo` and `adp`
ship for Cambridge and Fontana only, and their scores are means over three training seeds.
`python tools/refresh_sites.py FOLDER` writes this page.
"""
PLANNERS = "greedy", "partial-quantile", "mpc-forecast", "mpc-scenario"
LEARNERS = "ppo", "adp"
# The suites on which the shipped agents are scored, for each kind of readings.
LEARNED = {"present": ("cambridge", "fontana"), "previous": ("fontana",)}


def scored(folder: Path, readings: str, workers: int) -> dict[str, SuiteTable]:
    """Play what the board lacks. Return the whole suite's table, and those of the unseen sites."""
    board, guard = folder / readings, True if readings == "previous" else None
    play = partial(run, board, readings=readings, workers=workers, update=True)
    play([Entrant(name, guard=guard) for name in PLANNERS], suite="sites")
    agents = [Entrant(name=name, for_task=partial(shipped_agents, name)) for name in LEARNERS]
    for source in LEARNED[readings]:
        play(agents, suite=source)
        play(agents, suite=f"{source}-unseen")
    return {table.name.split()[0]: table for table in Board(board).standings().suites}


def best_of(table: SuiteTable, *names: str) -> SuiteRow:
    """The best row among these policies. A row's name may go on with "(guard)" or its seeds."""
    return next(row for row in table.rows if row.policy.split()[0] in names)


def late_costs(present: SuiteTable, late: SuiteTable) -> Iterator[list[str]]:
    """Each planner's saving with present and with late readings, by source and over all."""
    for name in PLANNERS:
        rows = best_of(present, name), best_of(late, name)
        scores = ([*row.by_source.values(), row.no_store_saving_pct] for row in rows)
        yield [name, *(f"{a:.1f} → {b:.1f}" for a, b in zip(*scores, strict=True))]


def leads(table: SuiteTable) -> list[str]:
    """The learners' and the best planner's savings, and the best learner's lead over it."""
    planner, learner = best_of(table, *PLANNERS), best_of(table, *LEARNERS)
    lead, (low, high) = table.differences[learner.policy, planner.policy]
    return [
        table.name,
        *(f"{best_of(table, name).no_store_saving_pct:.1f}" for name in LEARNERS),
        f"{planner.policy}, {planner.no_store_saving_pct:.1f}",
        f"{lead:+.1f} ({low:+.1f} to {high:+.1f})",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=-1)
    given = parser.parse_args()
    tables = {readings: scored(given.folder, readings, given.workers) for readings in LEARNED}
    present, late = (tables[readings]["sites"] for readings in LEARNED)
    PAGE.write_text("\n".join([INTRODUCTION, as_markdown(present), as_markdown(late)]), "utf-8")
    header = ["Policy", *present.rows[0].by_source, "All"]
    print(*pipe_table(header, list(late_costs(present, late)), 1), sep="\n")
    unseen = (tables[r][f"{source}-unseen"] for r in LEARNED for source in LEARNED[r])
    header = ["Suite", *LEARNERS, "Best planner", "The best learner's lead"]
    print(*pipe_table(header, list(map(leads, unseen)), 1), sep="\n")


if __name__ == "__main__":
    main()
