"""Finding the tasks of a suite: measured sites by name, or a folder of task files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from flexeh_gym.errors import InputError, unknown
from flexeh_gym.tasks.load import TaskLike, load_site, load_task
from flexeh_gym.tasks.sites.catalogue import SUITES, source_of
from flexeh_gym.tasks.task import LATE_MARK, Task

__all__ = ["Suite", "SuiteLike", "load_suite", "suite_members"]

SuiteLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Suite:
    """Tasks that are scored together.

    Attributes:
        tasks: Each task by its name.
        sources: Each task's data source. Sources count equally, and so do the tasks of one source.
        given: What to pass to `load_task` for each task: its file, or the task itself.
    """

    name: str
    tasks: Mapping[str, Task]
    sources: Mapping[str, str]
    given: Mapping[str, TaskLike]


def suite_members(suite: SuiteLike) -> list[str] | list[Path]:
    """The names of a suite's sites, which are downloaded if need be, or a folder's task files."""
    if not isinstance(suite, str | os.PathLike):
        raise InputError(f"suite must be a name or a folder, not {type(suite).__name__}.")
    if isinstance(suite, str) and suite in SUITES:
        from flexeh_gym.tasks.sites.tasks import fetch_sites

        fetch_sites(SUITES[suite], f"the suite {suite}")
        return list(SUITES[suite])
    if not (suite and Path(suite).is_dir()):
        raise InputError(f"{unknown('suite', str(suite), SUITES)} Or give a folder of task files.")
    paths = sorted(path for path in Path(suite).glob("[!.]*") if path.suffix.lower() == ".toml")
    if not paths:
        raise InputError(f"{suite} holds no task file. A suite's files end in .toml.")
    return paths


def _of_sites(name: str, days: int | None, readings: str | None) -> Suite:
    tasks = {site: load_task(load_site(site), days, readings) for site in SUITES[name]}
    return Suite(name, tasks, {site: source_of(site).name for site in tasks}, tasks)


def _of_folder(folder: Path, paths: list[Path], days: int | None, readings: str | None) -> Suite:
    tasks: dict[str, Task] = {}
    files: dict[str, Path] = {}
    for path in paths:
        task = load_task(path, days, readings)
        if task.label in tasks:
            raise InputError(
                f"{files[task.label]} and {path} are both named {task.label}. Give each its own "
                "`name`."
            )
        tasks[task.label], files[task.label] = task, path
    name = folder.resolve().name
    if name in SUITES or not name:
        name = f"folder {name}".strip()
    return Suite(name, tasks, dict.fromkeys(tasks, name), files)


def load_suite(suite: SuiteLike, days: int | None = None, readings: str | None = None) -> Suite:
    """One of the `SUITES` by name, or the task files in a folder, which count as one source."""
    paths = [member for member in suite_members(suite) if isinstance(member, Path)]
    found = (
        _of_folder(Path(suite), paths, days, readings)
        if paths
        else _of_sites(str(suite), days, readings)
    )
    return replace(found, name=found.name + LATE_MARK) if readings == "previous" else found
