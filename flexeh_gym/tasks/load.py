"""Finding the task that a name, a path or an object stands for."""

import os
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from flexeh_gym.errors import InputError
from flexeh_gym.tasks.builtin.days import BUILTIN_TASKS
from flexeh_gym.tasks.sites.catalogue import SITES, SUITES
from flexeh_gym.tasks.task import Task, builtin_task

__all__ = ["TaskLike", "is_named", "load_site", "load_task"]

TaskLike = str | os.PathLike[str] | Task


def is_named(task: TaskLike) -> bool:
    """Whether `task` is the name of a built-in task or of a measured site.

    If a user's task file has the name of a site, the name refers to the file.
    """
    if not isinstance(task, str):
        return False
    return task in BUILTIN_TASKS or (task in SITES and not Path(task).is_file())


def load_site(name: str) -> Task:
    """Load one of the `SITES`, even if a file of that name exists."""
    from flexeh_gym.tasks.sites.tasks import site_task

    return site_task(name)


def load_task(
    task: TaskLike = "paper", days: int | None = None, readings: str | None = None
) -> Task:
    """A built-in task or a measured site by name, a task file by path, or a task itself.

    A site's files are downloaded on first use.

    Args:
        days: The number of days in an episode. By default the task's own.
        readings: "present", or "previous" for late readings. By default the task's own.
    """
    if isinstance(task, Task):
        found = task
    elif not isinstance(task, str | os.PathLike):
        raise InputError(f"task must be a name, a path or a Task, not {type(task).__name__}.")
    elif task in BUILTIN_TASKS:
        found = builtin_task(str(task))
    elif is_named(task):
        found = load_site(str(task))
    elif task in SUITES and not Path(task).is_file():
        raise InputError(
            f"{task} is a suite of sites. Score it with --suite, or name one of its sites, such "
            f"as {SUITES[str(task)][0]}."
        )
    elif task == "blank" and not Path(task).exists():
        raise InputError('"blank" has no days. Write base = "blank" in a task file with your data.')
    elif Path(task).suffix or Path(task).exists():
        from flexeh_gym.tasks.building.task_file import read_task_file

        found = read_task_file(Path(task))
    else:
        nearest = get_close_matches(str(task), BUILTIN_TASKS + SITES, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(
            f"Unknown task {str(task)!r}.{hint} Known: {', '.join(BUILTIN_TASKS)}, and the "
            "measured sites that `flexeh sites` lists. Or give a task file's path."
        )
    if readings is not None and readings != found.readings:
        found = replace(found, readings=readings)
    return found if days is None or days is found.days else replace(found, days=days)
