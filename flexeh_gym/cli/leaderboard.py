"""`flexeh leaderboard`: run, add, verify and render results."""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexeh_gym.cli import options
from flexeh_gym.cli.output import print_error, print_table, print_warnings, progress_bar, say
from flexeh_gym.errors import InputError

if TYPE_CHECKING:
    from flexeh_gym import Policy, Task
    from flexeh_gym.leaderboard import Entrant, Outcome, Standings

LEARNED = ("ppo", "sac", "td3", "apg", "adp")
# The standing board's policies, each with True if its guard is forced on. Quick ones run first.
STANDING = (
    *((name, None) for name in ("idle", "random", "greedy", "quantile", "partial-quantile")),
    *((name, True) for name in ("greedy", "partial-quantile")),
    *((name, None) for name in (*LEARNED, "mpc-16", "mpc-forecast")),
    ("mpc-forecast", True),
    *((name, None) for name in ("rddp-0.7", "sddp", "dp", "mpc-scenario")),
)

app = typer.Typer(help="Rank policies on verified results, in a folder.", no_args_is_help=True)

Folder = Annotated[Path, typer.Argument(metavar="BOARD", help="The leaderboard's folder.")]
Render = Annotated[bool, typer.Option(help="Render the board afterwards.")]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        help="A name, a training run's folder, package.module:Name or a saved SB3 model; repeat "
        "for more. An agent's name runs every shipped seed, and the folder of `train --seeds` "
        "all of its own.",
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
    typer.Option("--standing", help="Add every shipped policy, by default on all built-in tasks."),
]
Name = Annotated[
    str | None,
    typer.Option(help="The name on the board of one policy, or of the runs of several seeds."),
]
Author = Annotated[str | None, typer.Option(help="Who made each --policy. The board shows it.")]
CodeUrl = Annotated[str | None, typer.Option(metavar="URL", help="Where each --policy's code is.")]
TrainingSteps = Annotated[
    int | None,
    typer.Option(
        help="The environment steps that each --policy was trained for. Shipped agents and runs of "
        "`flexeh train` know their own."
    ),
]
Update = Annotated[
    bool, typer.Option("--update", help="Replace results whose task, policy or seed has changed.")
]


def _pretrained(algorithm: str, task: "Task") -> "list[Policy]":
    from flexeh_agents.pretrained import shipped_agents

    return list(shipped_agents(algorithm, task))


def _own_name(path: Path) -> str:
    """A run's name on a board. All its seeds share it, and it differs from any shipped name."""
    from flexeh_gym import policy_names

    whole = path.resolve()
    name = (whole.parent if whole.match("seed-[0-9]*") else whole).name.removesuffix(".zip")
    return f"own {name}" if name in policy_names() else name


def _entrants(policy: str, guard: bool | None, name: str | None = None) -> "list[Entrant]":
    from flexeh_gym.leaderboard import Entrant
    from flexeh_gym.policies.registry import installed_name

    if (installed := installed_name(policy)) in LEARNED:
        seeds = partial(_pretrained, installed)
        return [Entrant(name=installed if name is None else name, guard=guard, for_task=seeds)]
    if policy and not installed and (folder := Path(policy)).is_dir():
        runs = sorted(folder.glob("seed-[0-9]*/")) or [folder]
        return [Entrant(run, _own_name(run) if name is None else name, guard) for run in runs]
    return [Entrant(policy, name, guard)]


def _saved(
    policy: str, make: "Callable[[Task], Policy]", guard: bool | None, name: str | None
) -> "Entrant":
    from flexeh_gym.leaderboard import Entrant

    label = _own_name(Path(policy)) if name is None else name
    return Entrant(name=label, guard=guard, for_task=lambda task: [make(task)])


def _complain(text: str) -> None:
    from flexeh_gym.leaderboard.names import one_line

    print_error(one_line(text))


def _report(outcome: "Outcome") -> None:
    from flexeh_gym.leaderboard.wording import headline

    result = outcome.result
    detail = " ".join(headline(result)) if result else outcome.reason
    say(f"{outcome.status:<11} {outcome.policy} on {outcome.task}: {detail}")
    if result and outcome.status == "ran":
        for remark in (text for text in result.remarks if text not in result.shared_remarks):
            say(f"{'':<11} {remark}")


def _show(standings: "Standings", only: Collection[str] | None) -> None:
    from flexeh_gym.cli.suite import print_suite
    from flexeh_gym.leaderboard import columns, wording

    marked = False
    for table in (t for t in standings.tables if only is None or t.contest.folder in only):
        say(f"\n{wording.title(table)}", "bold")
        # What fits in 80 columns; the rendered files have the rest.
        score, _ = columns.scores(table.in_money)
        gain = "avoidable_pct" if table.floor else "saving_pct"
        shown = ["rank", "policy", score, "interval", gain, "unserved_mwh"]
        rivals = [columns.cells(row, shown) for row in table.rows if not row.oracle]
        oracles = [columns.cells(row, shown) for row in table.rows if row.oracle]
        if table.rows:
            header = [columns.header(name, table.task.currency) for name in shown]
            print_table(header, [*rivals, None, *oracles], left=2)
        for text in (*wording.absences(table), *wording.cautions(table)):
            say(text)
        marked |= any(row.interval_doubt for row in table.rows)
    unsure = f" An interval marked {wording.UNRELIABLE} is unreliable." if marked else ""
    if only is None or only:
        say(f"\nA range of ranks is a tie.{unsure}")
    for suite in standings.suites:
        say("")
        print_suite(suite)
    for file, why in standings.rejected.items():
        _complain(f"{file} is left out. {why}")


def _render(folder: Path, only: Collection[str] | None = None, each_table: bool = True) -> bool:
    """Render a board, or only its changed tables. Return whether every file read has verified."""
    from flexeh_gym.reports.rendering import FILES, SUITE_FILE, render

    with progress_bar("verifying and explaining days") as progress:
        standings = render(folder, progress, only=only)
    _show(standings, only if each_table else ())
    files = (*FILES, SUITE_FILE) if standings.suites else FILES
    say(f"Wrote {', '.join(files)} in {folder}.")
    return not standings.rejected


@app.command("run")
def run_command(
    board: Folder,
    policy: Policies = None,
    task: Tasks = None,
    suite: options.Suite = None,
    standing: Standing = False,
    name: Name = None,
    author: Author = None,
    code_url: CodeUrl = None,
    training_steps: TrainingSteps = None,
    split: options.Split = "test",
    episodes: options.Episodes = None,
    guard: options.Guard = None,
    days: options.Days = None,
    readings: options.Readings = None,
    draws: options.Draws = 1,
    seed: options.Seed = 0,
    unpickle: options.Unpickle = False,
    normaliser: options.Normalisers = None,
    action_mode: options.ActionMode = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    time_limit: options.TimeLimit = None,
    update: Update = False,
    force: Annotated[bool, typer.Option("--force", help="Run finished work again.")] = False,
    render: Render = True,
) -> None:
    """Run policies on tasks, and rank them. Repeat the command to resume an interrupted run."""
    from flexeh_gym import BUILTIN_TASKS, AssumptionWarning, load_task
    from flexeh_gym.cli.models import saved_models
    from flexeh_gym.evaluation.suites.members import load_suite
    from flexeh_gym.evaluation.workers import usable_cores
    from flexeh_gym.leaderboard import Credits, run

    if not policy and not standing:
        raise InputError("Name a policy with --policy, or run all shipped ones with --standing.")
    credits = Credits.checked(author, code_url, training_steps).stated
    if not policy and (name is not None or guard is not None or credits):
        raise InputError(
            "--name, --guard, --author, --code-url and --training-steps apply to each --policy, "
            "not to --standing."
        )
    tasks: Sequence[str] | None = task
    if suite is None:
        tasks = task or (BUILTIN_TASKS if standing else ["paper"])
    elif task:
        raise InputError("Give --task or --suite, but not both.")
    elif workers is None and usable_cores() > 1:
        # No single site runs long enough to trigger the automatic start of workers.
        workers = -1
    models = saved_models(policy or (), normaliser or (), unpickle, action_mode, guard)
    entrants = [e for n, on in STANDING if standing for e in _entrants(f"shipped:{n}", on)]
    for given in policy or ():
        if given in models:
            own = [_saved(given, models[given], guard, name)]
        else:
            own = [replace(e, action_mode=action_mode) for e in _entrants(given, guard, name)]
        entrants += [replace(entrant, **credits) for entrant in own]
    for each in tasks or load_suite(suite or "", days, readings).tasks.values():
        print_warnings(load_task(each, days, readings))
    # Each of these warnings is printed among its result's remarks.
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        outcomes = run(
            board,
            entrants,
            tasks,
            split,
            episodes,
            suite=suite,
            days=days,
            readings=readings,
            draws=draws,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            time_limit=time_limit,
            update=update,
            overwrite=force,
            progress=progress_bar,
            report=_report,
        )
    touched = {outcome.table for outcome in outcomes}
    verified = _render(board, touched, each_table=suite is None) if render else True
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    for outcome in failed:
        _complain(f"{outcome.policy} on {outcome.task}: {outcome.reason}")
    if stale := sum(outcome.status == "stale" for outcome in outcomes):
        raise InputError(
            f"{stale} stale result(s) were left as they are, and not run. Replace them with "
            "--update, or keep both with --name."
        )
    if failed or not verified:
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
    from flexeh_gym.leaderboard import Board

    target, refused, touched = Board(board), [], set()
    for file in files:
        try:
            added = target.add(file, task, overwrite=force)
            touched.add(added.parent.name)
            say(f"Added {added}")
        except InputError as error:
            refused.append(str(error))
    verified = _render(board, touched) if render and touched else True
    for reason in refused:
        _complain(reason)
    if refused or not verified:
        raise typer.Exit(2 if refused else 1)


@app.command("verify")
def verify_command(
    path: Annotated[Path, typer.Argument(help="A leaderboard's folder, or one result file.")],
    task: Annotated[
        str | None, typer.Option("--task", help="The task file of a single result file.")
    ] = None,
) -> None:
    """Replay every result and recompute its scores. The exit status is 1 if any differs."""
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
