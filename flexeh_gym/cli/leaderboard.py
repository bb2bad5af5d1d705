"""`flexeh leaderboard`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexeh_gym.cli import options
from flexeh_gym.errors import InputError, UnsupportedTaskError

if TYPE_CHECKING:
    from flexeh_gym import Policy, Task
    from flexeh_gym.leaderboard import Entrant, Outcome, Standings

LEARNED = ("ppo", "sac", "td3")
# Names, and whether the guard is forced on. The quick ones come first.
STANDING = (
    *((name, None) for name in ("idle", "random", "greedy", "quantile", "partial-quantile")),
    *((name, True) for name in ("greedy", "partial-quantile")),
    *((name, None) for name in (*LEARNED, "mpc-16", "mpc-forecast")),
    ("mpc-forecast", True),
    *((name, None) for name in ("rddp-0.7", "sddp", "mpc-scenario")),
)

app = typer.Typer(help="Rank policies on verified results, in a folder.", no_args_is_help=True)

Folder = Annotated[Path, typer.Argument(metavar="BOARD", help="The leaderboard's folder.")]
Render = Annotated[bool, typer.Option(help="Render the board afterwards.")]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        help="A name, a training run's folder, or package.module:Name; repeat for more. ppo, sac "
        "and td3 run every shipped seed, and the folder of `train --seeds` all of its own.",
    ),
]
Tasks = Annotated[
    list[str] | None,
    typer.Option(
        "--task", metavar="TASK", help=f"{options.TASK_HELP} Repeat for more. By default paper."
    ),
]
Standing = Annotated[
    bool,
    typer.Option(
        "--standing", help="Add every shipped policy, by default on all four built-in tasks."
    ),
]
Name = Annotated[
    str | None,
    typer.Option(help="The name on the board of one policy, or of the runs of several seeds."),
]
Update = Annotated[
    bool, typer.Option("--update", help="Replace results whose task, policy or seed has changed.")
]


def _pretrained(algorithm: str, task: "Task") -> "list[Policy]":
    from flexeh_agents import pretrained_seeds

    if agents := pretrained_seeds(algorithm, task.base):
        return agents
    raise UnsupportedTaskError(f"No trained {algorithm} agent ships for {task.base}.")


def _run_name(folder: Path) -> str:
    """A run's name, which its sibling seeds share. It must not join a shipped agent's row."""
    whole = folder.resolve()
    name = (whole.parent if whole.match("seed-[0-9]*") else whole).name
    return f"own {name}" if name in LEARNED else name


def _entrants(policy: str, guard: bool | None, name: str | None = None) -> "list[Entrant]":
    from flexeh_gym import policy_names
    from flexeh_gym.leaderboard import Entrant

    if policy in LEARNED:
        seeds = partial(_pretrained, policy)
        return [Entrant(name=policy if name is None else name, guard=guard, for_task=seeds)]
    if policy and policy not in policy_names() and (folder := Path(policy)).is_dir():
        runs = sorted(folder.glob("seed-[0-9]*/")) or [folder]
        return [Entrant(run, _run_name(run) if name is None else name, guard) for run in runs]
    return [Entrant(policy, name, guard)]


def _complain(text: str) -> None:
    from flexeh_gym.cli.output import console
    from flexeh_gym.leaderboard.names import one_line

    console(stderr=True).print(f"Error: {one_line(text)}", soft_wrap=True)


def _report(outcome: "Outcome") -> None:
    from flexeh_gym.cli.output import say
    from flexeh_gym.leaderboard.wording import percent

    detail = f"regret {percent(outcome.result.regret_pct)}%" if outcome.result else outcome.reason
    say(f"{outcome.status:<11} {outcome.policy} on {outcome.task}: {detail}")


def _show(standings: "Standings") -> None:
    from flexeh_gym.cli.output import print_table, say
    from flexeh_gym.leaderboard import wording

    # What fits in 80 columns; the rendered files have the rest.
    header = "Rank", "Policy", "Regret\n%", "95% interval", "Worst\ntenth %", "Unserved\nMWh"
    for table in standings.tables:
        say(f"\n{wording.title(table)}", "bold")
        rivals, oracles = (
            [[wording.cells(r)[i] for i in (0, 1, 2, 3, 5, 6)] for r in table.rows if r.oracle == o]
            for o in (False, True)
        )
        if table.rows:
            print_table(header, [*rivals, None, *oracles], left=2)
        for text in wording.absences(table):
            say(text)
    say("\nA range of ranks is a tie.")
    for file, why in standings.rejected.items():
        _complain(f"{file} is left out. {why}")


def _render(folder: Path) -> bool:
    """Render a board, and say whether all its files verified."""
    from flexeh_gym.cli.output import progress_bar, say
    from flexeh_gym.reports.rendering import FILES, render

    with progress_bar("verifying and explaining days") as progress:
        standings = render(folder, progress)
    _show(standings)
    say(f"Wrote {', '.join(FILES)} in {folder}.")
    return not standings.rejected


@app.command("run")
def run_command(
    board: Folder,
    policy: Policies = None,
    task: Tasks = None,
    standing: Standing = False,
    name: Name = None,
    split: options.Split = "test",
    episodes: options.Episodes = None,
    guard: options.Guard = None,
    days: options.Days = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    update: Update = False,
    force: Annotated[bool, typer.Option("--force", help="Run finished work again.")] = False,
    render: Render = True,
) -> None:
    """Run policies on tasks, and rank them. Repeat the command to resume."""
    from flexeh_gym import BUILTIN_TASKS
    from flexeh_gym.cli.output import progress_bar
    from flexeh_gym.leaderboard import run

    if not policy and not standing:
        raise InputError("Name a policy with --policy, or run all shipped ones with --standing.")
    if not policy and (name is not None or guard is not None):
        raise InputError("--name and --guard apply to each --policy, not to --standing.")
    entrants = [entrant for entry in STANDING if standing for entrant in _entrants(*entry)]
    entrants += [entrant for given in policy or () for entrant in _entrants(given, guard, name)]
    outcomes = run(
        board,
        entrants,
        task or (BUILTIN_TASKS if standing else "paper"),
        split,
        episodes,
        days=days,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        update=update,
        overwrite=force,
        progress=progress_bar,
        report=_report,
    )
    sound = _render(board) if render else True
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    for outcome in failed:
        _complain(f"{outcome.policy} on {outcome.task}: {outcome.reason}")
    if stale := sum(outcome.status == "stale" for outcome in outcomes):
        raise InputError(
            f"{stale} stale result(s) were left as they are, and not run. Replace them with "
            "--update, or keep both with --name."
        )
    if failed or not sound:
        raise typer.Exit(1)


@app.command("add")
def add_command(
    board: Folder,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Result files.")],
    task: Annotated[
        str | None, typer.Option("--task", help="Their task file, if the board does not have it.")
    ] = None,
    force: options.Force = False,
    render: Render = True,
) -> None:
    """Verify result files, from `save_result` or another board, and add them."""
    from flexeh_gym.cli.output import say
    from flexeh_gym.leaderboard import Board

    target, refused = Board(board), []
    for file in files:
        try:
            say(f"Added {target.add(file, task, overwrite=force)}")
        except InputError as error:
            refused.append(str(error))
    sound = _render(board) if render and len(refused) < len(files) else True
    for reason in refused:
        _complain(reason)
    if refused or not sound:
        raise typer.Exit(2 if refused else 1)


@app.command("verify")
def verify_command(
    path: Annotated[Path, typer.Argument(help="A leaderboard's folder, or one result file.")],
    task: Annotated[
        str | None, typer.Option("--task", help="The task file of a single result file.")
    ] = None,
) -> None:
    """Replay every result and recompute its scores. Exits with 1 if any does not hold."""
    from flexeh_gym.cli.output import say
    from flexeh_gym.leaderboard import Board, VerificationError, load_result

    if path.is_file():
        try:
            say(repr(load_result(path, task)))
            count, rejected = 1, []
        except VerificationError as error:
            count, rejected = 0, [str(error)]
    elif task is not None:
        raise InputError(f"--task is for a single result file, and {path} is none.")
    else:
        standings = Board(path).standings()
        count = sum(len(row.results) for table in standings.tables for row in table.rows)
        rejected = [f"{file}: {why}" for file, why in standings.rejected.items()]
    for reason in rejected:
        _complain(reason)
    say(f"{count} result(s) verified by replay, {len(rejected)} rejected.")
    say("A replay cannot prove that a policy did not see the future or train on these days.")
    if rejected:
        raise typer.Exit(1)


@app.command("render")
def render_command(board: Folder) -> None:
    """Verify, then write the Markdown, CSV and LaTeX tables, the HTML report and the picture."""
    if not _render(board):
        raise typer.Exit(1)
