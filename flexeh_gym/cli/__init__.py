"""The `flexeh` command. Each module imports what it needs when it runs, so `--help` is quick."""

import io
import sys
from collections.abc import Sequence

import typer

from flexeh_gym.cli import (
    compile,
    data,
    dataset,
    evaluate,
    figures,
    hub,
    leaderboard,
    reproduce,
    schedule,
    simulate,
    sites,
    size,
    train,
)
from flexeh_gym.errors import FlexEHError, InputError

__all__ = ["main"]

app = typer.Typer(
    help="Online dispatch of an energy hub, ranked by regret against hindsight.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
app.command("eval")(evaluate.command)
app.command("simulate")(simulate.command)
app.command("size")(size.command)
app.command("schedule")(schedule.command)
app.command("data")(data.command)
app.command("hub")(hub.command)
app.command("sites")(sites.command)
app.command("reproduce")(reproduce.command)
app.command("train")(train.command)
app.command("figures")(figures.command)
app.command("dataset")(dataset.command)
app.command("compile")(compile.command)
app.add_typer(leaderboard.app, name="leaderboard")


def _show_version(wanted: bool) -> None:
    if wanted:
        from flexeh_gym import __version__

        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", help="Show the version.", callback=_show_version, is_eager=True
    ),
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Bad input exits with status 2, and a failed run with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console without Greek letters should not end a run.
        sys.stdout.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="flexeh")
    except (FlexEHError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | OSError) else 1)
