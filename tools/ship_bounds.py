"""Solve hindsight or the floor on a built-in task's fixed days, and store it in the package."""

import argparse

from flexeh_gym import BUILTIN_TASKS, load_task
from flexeh_gym.cli.output import progress_bar
from flexeh_gym.evaluation.floor.bound import solved_floors
from flexeh_gym.evaluation.hindsight import hindsight_plans
from flexeh_gym.evaluation.shipped import FOLDER, place_of, write_plans

# Long enough for every search to close its gap.
SECONDS = 600.0
# The standing leaderboard ranks its leaders on this many draws of the test days.
DRAWS = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("hindsight", "floor"))
    parser.add_argument("task", choices=BUILTIN_TASKS)
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    task, kind, plans = load_task(arguments.task), arguments.kind, {}
    for split in ("validation", "test") if kind == "hindsight" else ("test",):
        draws = DRAWS if (kind, split) == ("hindsight", "test") else 1
        indices = task.indices(split, draws=draws)
        with progress_bar(split, log=True) as progress:
            run = {"time_limit": SECONDS, "workers": arguments.workers, "progress": progress}
            if kind == "floor":
                solved = solved_floors(task, split, indices, **run).values()
            else:
                solved = hindsight_plans(task, split, indices, shipped=False, **run)
        plans |= {place_of(task, split, i): plan for i, plan in zip(indices, solved, strict=True)}
    write_plans(FOLDER / f"{task.name}-{kind}.npz", task, plans)


if __name__ == "__main__":
    main()
