"""Finding the task that a name, a path or an object stands for."""

import os
from dataclasses import replace
from pathlib import Path

from flexeh_gym.errors import InputError, unknown
from flexeh_gym.tasks.builtin.days import BUILTIN_TASKS
from flexeh_gym.tasks.task import Task, builtin_task

__all__ = ["TaskLike", "load_task"]

TaskLike = str | os.PathLike[str] | Task


def load_task(task: TaskLike = "paper", days: int | None = None) -> Task:
    """A built-in task by name, a task file by path, or a task; `days` overrides its own."""
    if isinstance(task, Task):
        found = task
    elif not isinstance(task, str | os.PathLike):
        raise InputError(f"task must be a name, a path or a Task, not {type(task).__name__}.")
    elif task in BUILTIN_TASKS:
        found = builtin_task(str(task))
    elif task == "blank" and not Path(task).exists():
        raise InputError('"blank" has no days. Write base = "blank" in a task file with your data.')
    elif Path(task).suffix or Path(task).exists():
        from flexeh_gym.tasks.building.task_file import read_task_file

        found = read_task_file(Path(task))
    else:
        raise InputError(f"{unknown('task', str(task), BUILTIN_TASKS)} Or give a task file's path.")
    return found if days is None or days is found.days else replace(found, days=days)
