"""The learning curves that `flexeh figures` is given: training runs, and users' own logs."""

from pathlib import Path
from typing import TYPE_CHECKING

from flexeh_gym.cli.output import say
from flexeh_gym.errors import InputError
from flexeh_gym.leaderboard.names import checked_name, one_line
from flexeh_gym.reports.curve_logs import LoggedCurve, read_curves

if TYPE_CHECKING:
    from flexeh_agents import Run


def _short_name(path: Path, others: list[Path]) -> str:
    """The last part of a path, or the whole path if one of `others` ends the same way."""

    def last_part(each: Path) -> str:
        return each.resolve().name if each.is_dir() else each.stem

    unique = [last_part(other) for other in others].count(last_part(path)) == 1
    return last_part(path) if unique else str(path)


def training_runs(folders: list[Path]) -> "dict[str, list[Run]]":
    """Read the seeds in each folder, under the folder's name."""
    from flexeh_agents import read_run

    agents = {}
    for folder in folders:
        if (folder / "board.json").is_file():
            raise InputError(f"{folder} is a leaderboard. Name it with --board.")
        runs = [read_run(run) for run in sorted(folder.glob("seed-[0-9]*/")) or [folder]]
        if empty := [run for run in runs if not run.curve]:
            raise InputError(f"The run in {empty[0].folder} has no checkpoint yet.")
        agents[_short_name(folder, folders)] = runs
    return agents


def _name_and_path(given: str) -> tuple[str | None, Path]:
    # Folders of sweeps often have names such as lr=0.001.
    if "=" not in given or Path(given).exists():
        return None, Path(given)
    name, _, path = given.partition("=")
    return checked_name("curve", name), Path(path).expanduser()


def own_curves(
    given: list[str], metric: str | None, step_column: str | None
) -> dict[str, list[LoggedCurve]]:
    """Read each --curve, and group the seeds by name."""
    sources = [_name_and_path(text) for text in given]
    if len({path.resolve() for _, path in sources}) < len(sources):
        raise InputError("One file or folder is named by two --curve options.")
    unnamed = [path for name, path in sources if name is None]
    curves: dict[str, list[LoggedCurve]] = {}
    for name, path in sources:
        seeds = read_curves(path, metric, step_column)
        say(one_line(f"Read {len(seeds)} seed(s) of {seeds[0].metric!r} from {path}."))
        curves.setdefault(name or _short_name(path, unnamed), []).extend(seeds)
    metrics = sorted({seed.metric for seeds in curves.values() for seed in seeds})
    if len(metrics) > 1:
        raise InputError(
            f"The curves hold different things, {' and '.join(map(repr, metrics))}, and cannot "
            "share an axis. Give them one name if they are the same."
        )
    return curves
