"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

TASK_HELP = (
    "paper, paper-price, uncertain, rts, market, district, a measured site that `flexeh sites` "
    "lists, or the path of a task file."
)
SUITE_HELP = (
    "Many tasks, ranked by the saving against no stores: sites, cambridge or fontana, the last "
    "two also with -seen or -unseen, or a folder of task files."
)

TaskOption = Annotated[str, Option("--task", metavar="TASK", help=TASK_HELP)]
Suite = Annotated[str | None, Option("--suite", metavar="SUITE", help=SUITE_HELP)]
Split = Annotated[str, Option("--split", help="test, validation, train or all.")]
Episodes = Annotated[int | None, Option("--episodes", help="Use only the first N episodes.")]
Days = Annotated[int | None, Option("--days", help="Days in an episode, if not the task's own.")]
Readings = Annotated[
    str | None,
    Option(
        "--readings",
        help="previous: a policy knows the series that are not known ahead only up to the period "
        "before, as with real meters. present: it knows them at each period's start. By default "
        "as the task says.",
    ),
]
Draws = Annotated[int, Option("--draws", help="Play each day under this many draws of its noise.")]
Seed = Annotated[int, Option("--seed", help="Seeds the policies; the days are fixed.")]
Guard = Annotated[
    bool | None,
    Option(
        "--guard/--no-guard",
        help="Let the guard prevent shortage and curtailment. By default as each policy declares.",
    ),
]
Workers = Annotated[
    int | None,
    Option("--workers", help="Processes; -1 is one per core. By default all cores for long runs."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Force = Annotated[bool, Option("--force", help="Replace output that exists.")]
TimeLimit = Annotated[
    float | None,
    Option(
        "--time-limit",
        metavar="SECONDS",
        help="The time for each episode's hindsight, if units switch. Any remaining gap is shown.",
    ),
]
Unpickle = Annotated[
    bool,
    Option(
        "--unpickle", help="Load saved SB3 models and normalisers, which runs any code in them."
    ),
]
Normalisers = Annotated[
    list[Path] | None,
    Option(
        "--normaliser",
        "--normalizer",
        metavar="FILE",
        help="A saved VecNormalize; one for each saved model, in their order.",
    ),
]
ActionMode = Annotated[
    str | None,
    Option("--action-mode", help="storage, quantile or full, for a saved model or a function."),
]
