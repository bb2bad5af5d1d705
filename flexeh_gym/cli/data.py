"""`flexeh data`: what was read from a task's files, and how."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from flexeh_gym.cli import options
from flexeh_gym.cli.output import check_outputs, print_table, say
from flexeh_gym.files.atomic import write_atomic

if TYPE_CHECKING:
    from flexeh_gym import Task
    from flexeh_gym.tasks.inspection import PlayedDays

_SHOWN = 8


def _list(heading: str, lines: Sequence[str], everything: bool = True) -> None:

    if lines:
        say(f"\n{heading}", "bold")
    shown = lines if everything else lines[:_SHOWN]
    for line in shown:
        say(f"  {line}")
    if len(shown) < len(lines):
        say(f"  and {len(lines) - len(shown)} more; --all lists them.")


def _figure(value: float) -> str:
    return f"{value:z,.4f}".rstrip("0").rstrip(".")


def _spells(left_out: Mapping[date, str]) -> list[str]:
    """One line for each stretch of consecutive days that were left out for the same reason."""
    lines = []
    # Among consecutive days, the date minus the position is constant.
    runs = groupby(
        enumerate(left_out), lambda pair: (pair[1].toordinal() - pair[0], left_out[pair[1]])
    )
    for (_, why), run in runs:
        first, *rest = (day for _, day in run)
        span = f"{first} to {rest[-1]} ({len(rest) + 1} days)" if rest else str(first)
        lines.append(f"{span}: {why}")
    return lines


def _print_reading(task: "Task", everything: bool) -> None:

    if task.reading is None or not task.reading.reports:
        return
    reports = task.reading.reports
    say("\nAs read from the files, converted and scaled", "bold")
    rows = (
        [
            n,
            r.unit,
            f"{r.step_minutes:g}",
            f"{r.count:,}",
            *map(_figure, (r.mean, r.minimum, r.maximum)),
        ]
        for n, r in reports.items()
    )
    print_table(["Series", "File's unit", "Step min", "Values", "Mean", "Min", "Max"], rows, 2)
    _list("Sources", [f"{n}: {r.source}, {r.first} to {r.last}" for n, r in reports.items()])
    _list("Reading", [f"{n}: {note}" for n, r in reports.items() for note in r.notes])
    _list("Filled", [f"{n}: {gap}" for n, r in reports.items() for gap in r.filled], everything)
    _list("Left out", _spells(task.reading.left_out), everything)


def _print_local_days(task: "Task") -> None:
    """Say which local days a run can cover, if they differ from the days of episodes."""
    from flexeh_gym.tasks.span import listed_dates, playable_dates

    if task.edges is not None:
        say(
            f"Days and times here are in standard time, {task.calendar.standard_zone}. A run of "
            f"`flexeh simulate` has the local days of {task.timezone}, from midnight to midnight: "
            f"{listed_dates(playable_dates(task))}."
        )


def _print_days(task: "Task", days: "PlayedDays") -> None:
    from flexeh_gym.data.kinds import UNITS, SeriesKind
    from flexeh_gym.tasks.noise import SAMPLED_DAYS
    from flexeh_gym.tasks.series import ACTUALS
    from flexeh_gym.tasks.splits import SPLITS

    dated = task.dates is not None
    span = f"days, {days.dates[0]} to {days.dates[-1]}" if dated else "test days without dates"
    say(f"{task.label}: {len(days.dates)} {span}, in steps of {task.step_minutes} minutes", "bold")
    counts = {split: task.count(split) for split in SPLITS}
    sizes = (f"{'endless' if n == SAMPLED_DAYS else n} {split}" for split, n in counts.items())
    say(f"Episodes of {task.days} day(s): {', '.join(sizes)}")
    _print_local_days(task)
    say("\nAs the environment sees them", "bold")
    rows = []
    for name in (name for name in days.series if "_forecast" not in name):
        values, forecast = days.series[name], days.series.get(f"{name}_forecast")
        # A site of some kW needs more decimals than one of some hundred MW.
        digits = 4 if abs(values).max() < 1 else 2
        known = forecast is None or (values == forecast).all()
        error = "known" if known else f"{abs(values - forecast).mean():,.{digits}f}"
        sizes = (f"{x:z,.{digits}f}" for x in (values.mean(), values.min(), values.max()))
        rows.append([name, UNITS[SeriesKind.named(name).kind], *sizes, error])
    print_table(["Series", "Unit", "Mean", "Min", "Max", "Mean forecast error"], rows, 2)
    if task.inherited and len(task.inherited) < len(ACTUALS):
        origin = "Not given, so 0" if task.base == "blank" else f"From task {task.base}"
        say(f"{origin}: {', '.join(task.inherited)}.")


def command(
    task: Annotated[str, Argument(help=options.TASK_HELP)],
    csv: Annotated[Path | None, Option("--csv", help="Write the days as they are played.")] = None,
    plot: Annotated[Path | None, Option("--plot", help="Draw them as PNG, PDF or SVG.")] = None,
    everything: Annotated[bool, Option("--all", help="List every gap and day left out.")] = False,
    force: options.Force = False,
) -> None:
    """Show what a task's data holds, what was filled or left out, and what looks wrong."""
    from flexeh_gym import load_task
    from flexeh_gym.tasks import inspection

    check_outputs(force, csv, pictures=[plot])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = load_task(task)
    days = inspection.calendar(found)
    _print_days(found, days)
    _print_reading(found, everything)
    _list("Notes", found.assumptions)
    _list("Warnings", [*(str(each.message) for each in caught), *found.warnings])
    if csv:
        write_atomic(csv, inspection.calendar_csv(found, days))
        if found.dates is None:
            say(f"\nThese days have no dates, so {csv} counts from {inspection.NOMINAL_START}.")
    if plot:
        from flexeh_gym.plots import style
        from flexeh_gym.plots.series import series_figure

        figure = series_figure(days, found.dates is not None, found.currency)
        style.title(figure, found.label)
        style.save(figure, plot)
    else:
        say("\nAdd --plot FILE.png to see the series.")
