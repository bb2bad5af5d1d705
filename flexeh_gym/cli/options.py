"""Options that several commands share."""

from typing import Annotated

from typer import Option

TASK_HELP = "paper, paper-price, uncertain, rts, or the path of a task file."

TaskOption = Annotated[str, Option("--task", metavar="TASK", help=TASK_HELP)]
Split = Annotated[str, Option("--split", help="test, validation, train or all.")]
Episodes = Annotated[int | None, Option("--episodes", help="Take the split's first so many.")]
Days = Annotated[int | None, Option("--days", help="Days in an episode, if not the task's own.")]
Seed = Annotated[int, Option("--seed", help="Seeds the policies; the days are fixed.")]
Guard = Annotated[
    bool | None,
    Option(
        "--guard/--no-guard",
        help="Override storage against shortage and spillage. By default as each policy declares.",
    ),
]
Workers = Annotated[
    int | None,
    Option("--workers", help="Processes; -1 is one a core. By default all, once a run is long."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Force = Annotated[bool, Option("--force", help="Replace output that exists.")]
