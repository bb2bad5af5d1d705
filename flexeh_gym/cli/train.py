"""`flexeh train`: train an agent."""

import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from flexeh_gym.checks import choice
from flexeh_gym.cli import options
from flexeh_gym.cli.output import console, print_table, say
from flexeh_gym.errors import InputError

Point = dict[str, Any]
SET_HELP = "Change one setting, such as learning_rate=1e-3; repeat for more."
GUARD_HELP = "Train and run with the guard. On by default, except for apg and adp."
TASK_HELP = f"{options.TASK_HELP} By default paper. Repeat it to train one agent on all."
SUITE_HELP = (
    "Train one agent on all sites of a suite, such as fontana-seen, or on a folder of task files."
)
RESUME_HELP = "Continue the run in --out, with its own task, seed and settings."


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, not {text!r}.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        # A bare word, since the shell removes quotes.
        return key.strip(), value


def _changes(file: Path | None, assignments: list[str], **flags: Any) -> dict[str, Any]:
    """The settings of the file, overridden by those of the command line."""
    from flexeh_agents.settings import read_settings

    given = dict(_assignment(text) for text in assignments)
    for key, value in flags.items():
        if value is not None and given.setdefault(key, value) != value:
            raise InputError(f"{key} is given twice: as {value!r}, and by --set as {given[key]!r}.")
    return (read_settings(file) if file else {}) | given


def _seeds(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--seeds takes a list such as 0,1,2, not {text!r}.") from None


def _regret(point: Point) -> str:
    return "undefined" if point["regret_pct"] is None else f"{point['regret_pct']:.2f}%"


@contextmanager
def _progress() -> Iterator[Callable[[int, int, int, Point], None]]:
    """A bar for each seed with its latest regret; in a log file, a line for each checkpoint."""
    from rich import progress as rich

    screen = console(stderr=True)
    rows: dict[int, rich.TaskID] = {}
    with rich.Progress(
        rich.TextColumn("{task.description}"),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn(elapsed_when_finished=True),
        console=screen,
        refresh_per_second=2,
        disable=not screen.is_terminal,
    ) as bar:
        first = bar.add_task("preparing", total=None)
        logged = set()

        def show(seed: int, steps: int, total: int, point: Point) -> None:
            label = f"seed {seed}, validation regret {_regret(point)}"
            if seed not in rows:
                rows[seed] = bar.add_task(label) if rows else first
                bar.reset(rows[seed], total=total, completed=steps)
            bar.update(rows[seed], description=label, completed=steps)
            if not screen.is_terminal and (seed, point["steps"]) not in logged:
                logged.add((seed, point["steps"]))
                screen.print(f"{label} after {point['steps']:,} of {total:,} steps")

        yield show


def _show_warnings(task: str | None, days: int | None, out: Path, resume: bool) -> None:
    """Print the task's warnings before training starts."""
    from flexeh_agents import read_run
    from flexeh_gym import load_task

    if task is None and resume:
        started = [*out.glob("run.json"), *out.glob("seed-*/run.json")]
        task = read_run(started[0].parent).task_source if started else None
    for warning in load_task(task, days).warnings if task else ():
        console(stderr=True).print(f"Warning: {warning}", style="yellow", soft_wrap=True)


def _report(
    runs: list[Any], task: str | None, suite: str | None, readings: str | None, out: Path
) -> None:
    import shlex

    from flexeh_gym import SUITES

    header = ("Run", "Steps", "CPU s", "Best at step", "Validation regret")
    rows = [
        (
            str(run.folder),
            f"{run.steps:,}",
            f"{run.curve[-1]['cpu_seconds']:.0f}",
            f"{run.best['steps']:,}",
            _regret(run.best),
        )
        for run in runs
    ]
    print_table(header, rows)
    words = ["flexeh", "eval", "--task", task or runs[0].task_source or runs[0].task]
    if suite is not None:
        unseen = suite.replace("-seen", "-unseen") if suite in SUITES else suite
        words = ["flexeh", "eval", "--suite", unseen]
    words += ["--readings", readings] if readings else []
    words += ["--days", str(runs[0].days)] if runs[0].days > 1 else []
    # A bare word could be the name of a policy, an import path or an option.
    paths = [str(r.folder) if len(r.folder.parts) > 1 else f"./{r.folder}" for r in runs]
    for policy in ["partial-quantile" if suite is None else "mpc-forecast", *paths]:
        words += ["--policy", policy]
    say(f"Score it on test days: {shlex.join(words)}")
    say(f"See it learn: {shlex.join(['tensorboard', '--logdir', str(out)])}")


def command(
    algorithm: Annotated[
        str, Argument(metavar="ALGO", help="ppo, sac or td3; or apg or adp, which are model-based.")
    ],
    out: Annotated[Path, Option("--out", metavar="DIR", help="The run's folder.")],
    task: Annotated[list[str] | None, Option("--task", metavar="TASK", help=TASK_HELP)] = None,
    suite: Annotated[str | None, Option("--suite", metavar="SUITE", help=SUITE_HELP)] = None,
    readings: options.Readings = None,
    steps: Annotated[int | None, Option(help="Training steps, in whole episodes.")] = None,
    seed: Annotated[int | None, Option(help="By default 0.")] = None,
    seeds: Annotated[str | None, Option(help="Such as 0,1,2: one run each, in DIR/seed-N.")] = None,
    action_mode: Annotated[str | None, Option(help="storage, quantile or full.")] = None,
    guard: Annotated[bool | None, Option("--guard/--no-guard", help=GUARD_HELP)] = None,
    warm_start: Annotated[
        str | None, Option(metavar="POLICY", help="Imitate POLICY first.")
    ] = None,
    days: options.Days = None,
    settings: Annotated[Path | None, Option(help="A TOML file of settings to change.")] = None,
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help=SET_HELP)
    ] = None,
    workers: Annotated[int, Option(help="Processes for --seeds; -1 is one per core.")] = 1,
    scheduler: options.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help=RESUME_HELP)] = False,
    force: options.Force = False,
) -> None:
    """Train an agent. Repeat the command to continue an interrupted run."""
    from flexeh_agents import default_settings, train, train_seeds

    if seeds is not None and seed is not None:
        raise InputError("Give --seed or --seeds, not both.")
    if seeds is None and (scheduler is not None or workers != 1):
        raise InputError("--workers and --scheduler share out seeds: give --seeds too.")
    flags = {"steps": steps, "action_mode": action_mode, "guard": guard, "warm_start": warm_start}
    changes = _changes(settings, assignments or [], **flags)
    # Checked here, since a key such as `seed` would otherwise pass for an argument.
    for key in changes:
        choice(f"{algorithm} setting", key, default_settings(algorithm))
    for given in task or (None,):
        _show_warnings(given, days, out, resume)
    if suite is not None:
        console(stderr=True).print(
            f"Loading {suite}, and solving hindsight on its validation days."
        )
    shared: dict[str, Any] = {"out": out, "suite": suite, "readings": readings, "days": days}
    shared |= {"resume": resume, "overwrite": force, **changes}
    try:
        with _progress() as progress:
            if seeds is None:
                runs = [train(algorithm, task, seed=seed, progress=progress, **shared)]
            else:
                where: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
                runs = train_seeds(
                    algorithm, task, seeds=_seeds(seeds), progress=progress, **where, **shared
                )
    except KeyboardInterrupt:
        print("Interrupted. To continue, run the command again without --force.", file=sys.stderr)
        raise typer.Exit(130) from None
    _report(runs, task[0] if task else None, suite, readings, out)
