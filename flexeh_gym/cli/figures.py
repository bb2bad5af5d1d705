"""`flexeh figures`: draw learning curves and performance profiles."""

import csv
import io
import math
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from flexeh_gym.cli import options
from flexeh_gym.cli.output import print_warnings, progress_bar, say
from flexeh_gym.errors import InputError
from flexeh_gym.files import formats
from flexeh_gym.files.atomic import check_folder, write_atomic

if TYPE_CHECKING:
    from flexeh_agents import Run
    from flexeh_gym import Policy, Result, Task

RUNS_HELP = "Training runs. The folder of `train --seeds` is one agent with all its seeds."
POLICY_HELP = (
    "A policy to draw beside them; repeat for more. An agent's name draws every shipped seed. By "
    "default the first run's baselines."
)
TASK_HELP = "By default that of the runs. Its validation days must be those of their training."


def _agents(folders: list[Path]) -> "dict[str, list[Run]]":
    """Each folder's seeds, under as much of its path as tells it from the others."""
    from flexeh_agents import read_run

    agents = {}
    for folder in folders:
        runs = [read_run(run) for run in sorted(folder.glob("seed-[0-9]*/")) or [folder]]
        if empty := [run for run in runs if not run.curve]:
            raise InputError(f"The run in {empty[0].folder} has no checkpoint yet.")
        alone = [other.resolve().name for other in folders].count(folder.resolve().name) == 1
        name = folder.resolve().name if alone else str(folder)
        agents[name] = runs
    return agents


def _players(name: str, task: "Task") -> "list[Policy]":
    """The policy of this name or, as on a board, every shipped seed of the agent of this name."""
    from flexeh_agents import pretrained_seeds
    from flexeh_agents.settings import TRAINABLE
    from flexeh_gym import BUILTIN_TASKS, load_policy
    from flexeh_gym.policies.registry import installed_name

    algorithm = installed_name(name)
    if algorithm in TRAINABLE and task.base in BUILTIN_TASKS:
        return pretrained_seeds(algorithm, task.base) or [load_policy(name)]
    return [load_policy(name)]


def _label(name: str, results: "list[Result]") -> str:
    """A curve's name, with its number of training seeds and its marks."""
    from flexeh_gym.leaderboard.names import labelled

    marks = results[0].marks
    if results[0].training_seed is None:
        return labelled(name, marks)
    seeds = "1 seed" if len(results) == 1 else f"{len(results)} seeds"
    return labelled(name, (seeds, *marks))


def _task(given: str | None, days: int | None, runs: "list[Run]") -> "Task":
    """The task to draw, which each run's curve must have been scored on."""
    from flexeh_gym import load_task

    if runs and given is None and (given := runs[0].task_source) is None:
        raise InputError(
            f"The task of {runs[0].folder} was made in Python: name its file with --task."
        )
    task = load_task(given or "paper", runs[0].days if runs and days is None else days)
    for run in runs:
        run.costs_on(task)
    return task


def _table(names: tuple[str, ...], bands: Mapping[str, Any]) -> str:
    from flexeh_gym.leaderboard.names import cell

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(("format", "policy", *names))
    for name, band in bands.items():
        writer.writerows(
            (formats.LEARNING_CURVES.number, cell(name), *point)
            for point in zip(*band, strict=True)
        )
    return text.getvalue()


def command(
    out: Annotated[Path, Option("--out", metavar="DIR", help="The folder for the figures.")],
    folders: Annotated[list[Path] | None, Argument(metavar="[RUN]...", help=RUNS_HELP)] = None,
    policy: Annotated[list[str] | None, Option("--policy", help=POLICY_HELP)] = None,
    task: Annotated[str | None, Option("--task", metavar="TASK", help=TASK_HELP)] = None,
    days: options.Days = None,
    episodes: Annotated[int | None, Option(help="Profile the first so many test episodes.")] = None,
    draws: options.Draws = 1,
    floor: Annotated[bool, Option(help="Draw the floor, which can take seconds a day.")] = True,
    workers: options.Workers = None,
    force: options.Force = False,
) -> None:
    """Draw learning curves and performance profiles, as PNG and PDF, with their numbers as CSV."""
    import flexeh_gym as fx
    from flexeh_gym.plots import learning, style
    from flexeh_gym.reports.profiles import learning_curve, performance_profiles, score_unit

    check_folder(out, force)
    agents = _agents(folders or [])
    runs = [run for seeds in agents.values() for run in seeds]
    if not (runs or policy):
        raise InputError("Name a training run's folder, or a policy with --policy.")
    found, names = _task(task, days, runs), policy or runs[0].settings["baselines"]
    players = {name: _players(name, found) for name in names}
    # A run in a folder named like a policy must not take that policy's place.
    agents = {f"own {name}" if name in players else name: each for name, each in agents.items()}
    found.indices("test", episodes, draws)
    print_warnings(found)

    def scored(name: str, player: Any, split: str, **more: Any) -> fx.Result:
        with progress_bar(f"{name}, {split} days") as progress:
            return fx.evaluate(player, found, split, workers=workers, progress=progress, **more)

    def write(name: str, figure: Any, table: str) -> None:
        style.title(figure, found.label)
        for ending in "png", "pdf":
            style.save(figure, out / f"{name}.{ending}")
        write_atomic(out / f"{name}.csv", table)
        say(f"Wrote {out / name}.png, .pdf and .csv.")

    def axis(result: fx.Result) -> tuple[str, str]:
        if math.isnan(result.regret_pct):
            return "excess_cost", "Excess cost"
        return "regret_pct", "Regret (%)"

    tested, marked = {}, {}
    for name, each in (agents | players).items():
        results = [scored(name, one, "test", episodes=episodes, draws=draws) for one in each]
        marked[name] = _label(name, results)
        tested[marked[name]] = results
        for remark in dict.fromkeys(text for result in results for text in result.remarks):
            say(f"{name}: {remark}")
    profiles, (column, score) = performance_profiles(tested), axis(results[0])
    figure = learning.profiles_figure(profiles, score)
    write("profiles", figure, _table((column, "share_pct", "low_pct", "high_pct"), profiles))
    if not runs:
        return
    idle = scored("hindsight", "idle", "validation")

    def points(cost: Any) -> Any:
        return (cost - idle.hindsight.cost.mean()) / score_unit(idle)

    curves = {}
    for name, seeds in agents.items():
        steps, costs = zip(*(run.costs_on(found) for run in seeds), strict=True)
        curves[marked[name]] = learning_curve(steps, list(map(points, costs)))
    flat = {}
    for name, each in players.items():
        flat[marked[name]] = points(fmean(scored(name, p, "validation").cost.mean() for p in each))
    least = None
    if floor:
        with progress_bar("floor") as progress:
            bound = fx.floor(found, "validation", workers=workers, progress=progress)
        least = None if bound.slopes is None else points(bound.cost.mean())
        say(" ".join(bound.remarks))
    column, score = axis(idle)
    lines = {
        n: ([""], [x], [""], [""]) for n, x in (flat | {"floor": least}).items() if x is not None
    }
    table = _table(("steps", column, "least", "most"), curves | lines)
    write("learning-curves", learning.curves_figure(curves, flat, least, score), table)
