"""The output of commands: tables, notes, progress bars and the exit status."""

import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from flexeh_gym.errors import InputError
from flexeh_gym.files.atomic import check_writable

if TYPE_CHECKING:
    from flexeh_gym.tasks.task import Task


def console(stderr: bool = False) -> Console:
    """A console that does not interpret markup. A pipe gets enough width for any table."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 200
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def say(text: str, style: str | None = None) -> None:
    """Print a line, and leave its wrapping to the terminal."""
    console().print(text, style=style, soft_wrap=True)


def print_error(text: str) -> None:
    """Print an error to standard error, without ending the command."""
    console(stderr=True).print(f"Error: {text}", soft_wrap=True)


def print_warnings(task: "Task") -> None:
    """Print a task's warnings on standard error."""
    for warning in task.warnings:
        text = f"Warning on {task.label}: {warning}"
        console(stderr=True).print(text, style="yellow", soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str] | None], left: int = 1) -> None:
    """Print a table whose first `left` columns are text. A row of None draws a line."""
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column, name in enumerate(header):
        table.add_column(name, justify="left" if column < left else "right", overflow="fold")
    for row in rows:
        table.add_section() if row is None else table.add_row(*row)
    console().print(table)


@contextmanager
def progress_bar(label: str, log: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Show a bar on standard error, and yield a function of the work done and its total.

    Without a terminal it stays silent, or with `log` prints a line for every tenth.
    """
    screen = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=screen,
        transient=True,
        disable=not screen.is_terminal,
    ) as bar:
        job = bar.add_task(label, total=None)

        def advance(done: int, total: int) -> None:
            tenths = 10 * bar.tasks[0].completed // max(total, 1), 10 * done // max(total, 1)
            if log and not screen.is_terminal and tenths[0] < tenths[1]:
                screen.print(f"{label}: {done}/{total}")
            bar.update(job, completed=done, total=total)

        yield advance


def check_outputs(force: bool, *files: Path | None, pictures: Sequence[Path | None] = ()) -> None:
    """Raise if an output file exists or cannot be written. Call it before long work."""
    given = [check_writable(path, force).resolve() for path in (*files, *pictures) if path]
    if len(set(given)) < len(given):
        raise InputError("Two outputs name the same file.")
    for picture in filter(None, pictures):
        from flexeh_gym.plots.style import picture_format

        picture_format(picture)


def exit_on(errors: Collection[Exception], interrupted: bool) -> None:
    """Exit with 130 after Ctrl-C, with 2 after bad input, and with 1 after any other error."""
    if interrupted:
        raise typer.Exit(130)
    if errors:
        raise typer.Exit(2 if any(isinstance(error, InputError) for error in errors) else 1)
