"""Solve hindsight on a built-in task's validation and test days, and store it in the package."""

import argparse

from flexeh_gym import BUILTIN_TASKS, load_task
from flexeh_gym.cli.output import progress_bar
from flexeh_gym.evaluation.hindsight import hindsight_plans
from flexeh_gym.evaluation.shipped import FOLDER, place_of, write_plans

# Long enough for every search to close its gap.
SECONDS = 600.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=BUILTIN_TASKS)
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    task, plans = load_task(arguments.task), {}
    for split in "validation", "test":
        indices = task.indices(split)
        with progress_bar(split, log=True) as progress:
            solved = hindsight_plans(
                task, split, indices, SECONDS, arguments.workers, progress=progress, shipped=False
            )
        plans |= {place_of(task, split, i): plan for i, plan in zip(indices, solved, strict=True)}
    write_plans(FOLDER / f"{task.name}.npz", task, plans)


if __name__ == "__main__":
    main()
