"""The two ways in which `flexeh figures` gets scores: from stored results, or by running."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import flexeh_gym as fx
from flexeh_gym.cli.output import print_warnings, progress_bar, say
from flexeh_gym.errors import InputError, unknown
from flexeh_gym.evaluation.hindsight import hindsight_of
from flexeh_gym.leaderboard import Table, records, selection, wording
from flexeh_gym.leaderboard.names import labelled
from flexeh_gym.leaderboard.selection import StoredResult
from flexeh_gym.leaderboard.store import BoardStore
from flexeh_gym.plots.learning import Band
from flexeh_gym.policies.registry import installed_name
from flexeh_gym.reports.curve_logs import LoggedCurve
from flexeh_gym.reports.figure_files import EXCESS_COST, REGRET, FigureFolder, ScoreAxis
from flexeh_gym.reports.profiles import learning_curve
from flexeh_gym.tasks.task import LATE_MARK

if TYPE_CHECKING:
    from flexeh_agents import Run


@dataclass(frozen=True)
class FigureRequest:
    """The options of `flexeh figures`, with its training runs and curves already read."""

    out: Path
    agents: "Mapping[str, Sequence[Run]]"
    own_curves: Mapping[str, Sequence[LoggedCurve]]
    validation_regret: bool
    policies: Sequence[str]
    task: str | None
    days: int | None
    readings: str | None
    episodes: int | None
    draws: int | None
    floor: bool

    @property
    def draws_validation(self) -> bool:
        """Whether the learning curves are validation scores, and so comparable with baselines."""
        return bool(self.agents) or self.validation_regret


def _announce(stem: Path) -> None:
    say(f"Wrote {stem}.png, .pdf and .csv.")


def _seeds(count: int) -> str:
    return "1 seed" if count == 1 else f"{count} seeds"


def _label(name: str, results: Sequence[fx.Result]) -> str:
    """A policy's name in a legend, with its number of training seeds and its marks."""
    first = results[0]
    if first.training_seed is None:
        return labelled(name, first.marks)
    return labelled(name, (_seeds(len(results)), *first.marks))


def _own_bands(request: FigureRequest) -> dict[str, Band]:
    return {
        labelled(name, [_seeds(len(seeds))]): learning_curve(
            [seed.steps for seed in seeds], [seed.values for seed in seeds]
        )
        for name, seeds in request.own_curves.items()
    }


def _draw_own_curves(request: FigureRequest, title: str) -> None:
    """Draw curves whose meaning is unknown as they were logged, without any baseline."""
    metric = next(iter(request.own_curves.values()))[0].metric
    axis, folder = ScoreAxis("value", metric), FigureFolder(request.out)
    _announce(folder.curves(title, axis, _own_bands(request), {}, None))


def _validation_scale(task: fx.Task, in_money: bool) -> Callable[[Any], Any]:
    """A function from a mean cost on the validation days to regret in %, or to excess cost."""
    optimum = float(hindsight_of(task, "validation", task.indices("validation")).cost.mean())
    if in_money:
        return lambda cost: cost - optimum
    if optimum <= 0:
        raise InputError(
            f"Regret in % has no meaning on the validation days of {task.label}. To draw excess "
            "cost, add a policy's result on all those days to the board."
        )
    return lambda cost: 100 * (cost - optimum) / optimum


def _draw_validation_curves(
    request: FigureRequest,
    task: fx.Task,
    agents: "Mapping[str, Sequence[Run]]",
    baselines: Mapping[str, Sequence[fx.Result]],
    floor: fx.Floor | None,
    in_money: bool,
) -> None:
    """Draw the curves of runs and own logs beside the `baselines`, all on the validation days."""
    if in_money and request.own_curves:
        raise InputError(f"Regret in % has no meaning on {task.label}: drop --validation-regret.")
    score, curves = _validation_scale(task, in_money), {}
    for label, runs in agents.items():
        steps, costs = zip(*(run.costs_on(task) for run in runs), strict=True)
        curves[label] = learning_curve(steps, [score(cost) for cost in costs])
    for label, band in _own_bands(request).items():
        curves[f"own {label}" if label in curves or label in baselines else label] = band
    levels = {}
    for label, results in baselines.items():
        # A stored agent and its training run may have the same label.
        key = f"stored {label}" if label in curves else label
        levels[key] = score(fmean(result.cost.mean() for result in results))
    least = None
    if floor is not None and floor.slopes is not None:
        least = score(floor.cost.mean())
    axis = EXCESS_COST if in_money else REGRET
    axis = axis._replace(label=f"{axis.label}, validation days")
    _announce(FigureFolder(request.out).curves(task.label, axis, curves, levels, least))


def _task_file(request: FigureRequest) -> str | None:
    return request.task if request.task and Path(request.task).is_file() else None


def _stored_name(request: FigureRequest) -> str | None:
    """The name that the requested task has in result files, if a task was requested."""
    if file := _task_file(request):
        return records.task_label(fx.load_task(file, request.days, request.readings))
    if request.readings is None:
        return request.task
    if request.task is None or request.readings not in ("present", "previous"):
        raise InputError("--readings must be present or previous, and needs a --task here.")
    plain = request.task.removesuffix(LATE_MARK)
    return plain + LATE_MARK if request.readings == "previous" else plain


def _from_board(store: BoardStore, name: str | None, split: str) -> list[StoredResult]:
    if name is None:
        names = selection.task_names(store)
        if len(names) != 1:
            held = ", ".join(names) or "no result"
            raise InputError(f"Name one task with --task. The board has: {held}.")
        name = names[0]
    if results := selection.board_results(store, name, split):
        return results
    if name in (names := selection.task_names(store)):
        raise InputError(f"The board has no {split} table of {name}. Name another with --split.")
    raise unknown("task on this board", name, names)


def _stored_table(
    request: FigureRequest, store: BoardStore | None, files: Sequence[Path], split: str | None
) -> Table:
    """The one table that the board's results and the result files form."""
    name, results = _stored_name(request), [StoredResult.read(path) for path in files]
    sizes = {"episodes": request.episodes, "days": request.days, "draws": request.draws}
    wanted = {key: value for key, value in sizes.items() if value is not None}
    if results:
        first = results[0].header
        stated = wanted if name is None else wanted | {"task": name}
        if any(getattr(first, key) != value for key, value in stated.items()):
            raise InputError(
                f"{files[0]} is for {selection.describe(first.contest)}, which is not what the "
                "options ask for."
            )
        # The board's table must be the one that the files belong in.
        name, split = first.task, split or first.split
        wanted = {key: getattr(first, key) for key in sizes}
    if store:
        results += selection.largest_table(_from_board(store, name, split or "test"), wanted)
    return selection.verified_table(results, store, _task_file(request), request.policies)


def _stored_baselines(request: FigureRequest, store: BoardStore, table: Table) -> Table | None:
    """The board's table of the same task on all validation days, if it has one."""
    whole = table.contest._replace(
        split="validation", episodes=len(table.task.indices("validation")), draws=1
    )
    stored = selection.board_results(store, table.name, "validation")
    results = [result for result in stored if result.header.contest == whole]
    if request.policies:
        shown = {(row.policy, row.guard) for row in table.rows}
        results = [r for r in results if (r.header.policy, r.header.guard) in shown]
    return selection.verified_table(results, store, _task_file(request)) if results else None


def draw_from_stored(
    request: FigureRequest, board: Path | None, files: Sequence[Path], split: str | None
) -> None:
    """Draw one task's figures from a board and from result files. No policy is run."""
    store = BoardStore(board) if board else None
    table = _stored_table(request, store, files, split)
    say(f"{wording.title(table)}. {len(table.rows)} row(s) were verified by replay.")
    for remark in wording.remarks(table):
        say(remark)
    if request.draws_validation:
        validation = _stored_baselines(request, store, table) if store else None
        baselines, floor, in_money = {}, None, table.in_money
        if validation is None:
            say("The curves get no baselines, since no board's table covers all validation days.")
        else:
            baselines = {_label(row.policy, row.results): row.results for row in validation.rows}
            floor, in_money = validation.floor if request.floor else None, validation.in_money
        agents = {labelled(n, [_seeds(len(runs))]): runs for n, runs in request.agents.items()}
        _draw_validation_curves(request, table.task, agents, baselines, floor, in_money)
    elif request.own_curves:
        _draw_own_curves(request, table.task.label)
    folder = FigureFolder(request.out)
    _announce(folder.ranking(table))
    _announce(folder.profiles({_label(row.policy, row.results): row.results for row in table.rows}))


def _players(name: str, task: fx.Task) -> list[fx.Policy]:
    """The policy of this name. A shipped agent's name gives all its seeds, as on a board."""
    from flexeh_agents.pretrained import shipped_agents
    from flexeh_agents.settings import TRAINABLE

    algorithm = installed_name(name)
    if algorithm in TRAINABLE:
        return list(shipped_agents(algorithm, task))
    return [fx.load_policy(name)]


def _task_to_run(request: FigureRequest, runs: "Sequence[Run]") -> fx.Task:
    """The task to draw. Each run must have been validated on it."""
    given, days = request.task, request.days
    if runs:
        given = given or runs[0].task_source
        days = runs[0].days if days is None else days
        if given is None:
            raise InputError(
                f"The task of {runs[0].folder} was made in Python: name its file with --task."
            )
    elif request.validation_regret and given is None:
        raise InputError("Name the task that the curves were validated on with --task.")
    task = fx.load_task(given or "paper", days, request.readings)
    for run in runs:
        run.costs_on(task)
    return task


def draw_by_running(request: FigureRequest, workers: int | None) -> None:
    """Run the trained agents and the named policies, and draw their figures."""
    runs = [run for seeds in request.agents.values() for run in seeds]
    if not (runs or request.policies or request.own_curves):
        raise InputError(
            "There is nothing to draw. Name a --board, result files, a training run's folder, a "
            "--policy or a --curve."
        )
    if not (request.policies or request.draws_validation):
        _draw_own_curves(request, request.task or "")
        return
    task = _task_to_run(request, runs)
    names = request.policies or (runs[0].settings["baselines"] if runs else [])
    players = {name: _players(name, task) for name in names}
    # A run in a folder named like a policy must not take that policy's place.
    agents = {f"own {n}" if n in players else n: seeds for n, seeds in request.agents.items()}
    episodes, draws = request.episodes, 1 if request.draws is None else request.draws
    task.indices("test", episodes, draws)
    print_warnings(task)

    def evaluate(name: str, player: Any, split: str, **settings: Any) -> fx.Result:
        with progress_bar(f"{name}, {split} days") as progress:
            return fx.evaluate(player, task, split, workers=workers, progress=progress, **settings)

    tested, labels = {}, {}
    for name, seeds in (agents | players).items():
        results = [evaluate(name, seed, "test", episodes=episodes, draws=draws) for seed in seeds]
        labels[name] = _label(name, results)
        tested[labels[name]] = results
        for remark in dict.fromkeys(text for result in results for text in result.remarks):
            say(f"{name}: {remark}")
    if tested:
        _announce(FigureFolder(request.out).profiles(tested))
    if not request.draws_validation:
        if request.own_curves:
            _draw_own_curves(request, task.label)
        return
    in_money = math.isnan(evaluate("hindsight", "idle", "validation").regret_pct)
    baselines = {
        labels[name]: [evaluate(name, seed, "validation") for seed in seeds]
        for name, seeds in players.items()
    }
    floor = None
    if request.floor:
        with progress_bar("floor") as progress:
            floor = fx.floor(task, "validation", workers=workers, progress=progress)
        say(" ".join(floor.remarks))
    labelled_runs = {labels[name]: seeds for name, seeds in agents.items()}
    _draw_validation_curves(request, task, labelled_runs, baselines, floor, in_money)
