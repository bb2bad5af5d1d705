"""`flexeh figures`: draw learning curves, performance profiles and a ranking."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flexeh_gym.cli import options
from flexeh_gym.errors import InputError
from flexeh_gym.files.atomic import check_folder

Out = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the figures.")]
Sources = Annotated[
    list[Path] | None,
    Argument(
        metavar="[RUN|FILE]...",
        help="Folders of training runs, and result files. The folder of `train --seeds` counts as "
        "one agent with all its seeds.",
    ),
]
BoardFolder = Annotated[
    Path | None,
    Option("--board", metavar="BOARD", help="Draw one task's results from this leaderboard."),
]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        help="A policy to draw; repeat for more. With a board or result files, it selects stored "
        "rows, and the default is all. Otherwise the policy is run, and the default is the first "
        "run's baselines. An agent's name stands for every shipped seed.",
    ),
]
TaskName = Annotated[
    str | None,
    Option(
        "--task",
        metavar="TASK",
        help="A task's name or file. By default it is the task of the runs or stored results.",
    ),
]
Split = Annotated[
    str | None, Option(help="The split of the board's table: test (the default), or another.")
]
Episodes = Annotated[
    int | None,
    Option(help="Use this many episodes. By default all, or the board's largest table."),
]
Draws = Annotated[
    int | None,
    Option(help="Use this many draws of each day's noise. By default one, or the board's most."),
]
Curves = Annotated[
    list[str] | None,
    Option(
        "--curve",
        metavar="[NAME=]PATH",
        help="A learning curve of your own, as a CSV file or a TensorBoard folder; repeat for "
        "more. Curves with the same NAME are the seeds of one agent.",
    ),
]
Metric = Annotated[
    str | None, Option(help="The column or TensorBoard tag to draw, if a --curve has several.")
]
StepColumn = Annotated[
    str | None, Option(help="The column of steps in a --curve, if it has no usual name.")
]
IsRegret = Annotated[
    bool,
    Option(
        "--validation-regret",
        help="State that each --curve holds regret in % on the task's validation days, so that "
        "it can be drawn beside training runs and baselines.",
    ),
]
DrawFloor = Annotated[
    bool, Option(help="Draw the floor under the learning curves. This can take seconds a day.")
]


def command(
    out: Out,
    sources: Sources = None,
    board: BoardFolder = None,
    policy: Policies = None,
    task: TaskName = None,
    days: options.Days = None,
    readings: options.Readings = None,
    split: Split = None,
    episodes: Episodes = None,
    draws: Draws = None,
    curve: Curves = None,
    metric: Metric = None,
    step_column: StepColumn = None,
    validation_regret: IsRegret = False,
    floor: DrawFloor = True,
    workers: options.Workers = None,
    force: options.Force = False,
) -> None:
    """Draw a paper's figures as PNG and PDF, with their numbers as CSV.

    With --board or result files, the figures come from the stored results and no policy is run.
    """
    from flexeh_gym.cli.figure_curves import own_curves, training_runs
    from flexeh_gym.cli.figure_drawing import FigureRequest, draw_by_running, draw_from_stored

    check_folder(out, force)
    if not curve and (metric or step_column or validation_regret):
        raise InputError("--metric, --step-column and --validation-regret need a --curve.")
    if split and not board:
        raise InputError("--split selects a table of a --board.")
    for path in sources or ():
        if not path.exists():
            raise InputError(f"There is no training run or result file at {path}.")
        if path.is_file() and path.suffix.lower() == ".csv":
            raise InputError(f"To draw a learning curve from {path}, name it with --curve.")
    files = [path for path in sources or () if path.is_file()]
    agents = training_runs([path for path in sources or () if path.is_dir()])
    if agents and curve and not validation_regret:
        raise InputError(
            "Training runs are drawn as regret in % on the validation days. Add "
            "--validation-regret if each --curve holds the same, or else draw it separately."
        )
    request = FigureRequest(
        out=out,
        agents=agents,
        own_curves=own_curves(curve or [], metric, step_column),
        validation_regret=validation_regret,
        policies=policy or [],
        task=task,
        days=days,
        readings=readings,
        episodes=episodes,
        draws=draws,
        floor=floor,
    )
    if board or files:
        draw_from_stored(request, board, files, split)
    else:
        draw_by_running(request, workers)
