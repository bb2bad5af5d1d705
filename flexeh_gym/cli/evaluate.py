"""`flexeh eval`."""

from pathlib import Path
from typing import Annotated

import typer

from flexeh_gym.cli import options
from flexeh_gym.errors import FlexEHError, InputError

DEFAULT_POLICIES = ("idle", "random", "greedy", "quantile", "partial-quantile")
POLICY_HELP = (
    "A name, a training run's folder, or package.module:Name; repeat for more. Names: idle, "
    "random, greedy, quantile, partial-quantile, mpc-16 (any window), mpc-forecast, mpc-scenario, "
    "rddp-0.7 (any ε), sddp, ppo, sac, td3. By default the first five."
)


def command(
    task: options.TaskOption = "paper",
    policy: Annotated[list[str] | None, typer.Option("--policy", help=POLICY_HELP)] = None,
    split: options.Split = "test",
    episodes: options.Episodes = None,
    guard: options.Guard = None,
    days: options.Days = None,
    seed: options.Seed = 0,
    json: Annotated[Path | None, typer.Option("--json", help="Write the results here.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Score policies by their regret against the hindsight optimum."""
    from flexeh_gym import evaluate, hindsight, load_policy, load_task
    from flexeh_gym.checks import whole
    from flexeh_gym.cli.output import check_outputs, console, progress_bar
    from flexeh_gym.cli.scores import print_scores
    from flexeh_gym.evaluation.summary import summary_json
    from flexeh_gym.evaluation.workers import check_workers
    from flexeh_gym.files.atomic import write_atomic

    check_outputs(force, json)
    check_workers(workers)
    whole("seed", seed)
    found = load_task(task, days)
    found.indices(split, episodes)
    players = {name: load_policy(name) for name in policy or DEFAULT_POLICIES}
    with progress_bar("hindsight"):
        optimum = hindsight(found, split, episodes)
    results, failures = {}, {}
    for name, player in players.items():
        try:
            with progress_bar(name) as progress:
                results[name] = evaluate(
                    player,
                    found,
                    split,
                    episodes,
                    guard=guard,
                    seed=seed,
                    workers=workers,
                    scheduler=scheduler,
                    progress=progress,
                )
        except FlexEHError as error:
            failures[name] = error
    if json and results:
        write_atomic(json, summary_json(found, split, seed, optimum, results, failures))
    if results:
        print_scores(found, split, optimum, results)
    for failure in failures.values():
        console(stderr=True).print(f"Error: {failure}", soft_wrap=True)
    if failures:
        raise typer.Exit(2 if any(isinstance(e, InputError) for e in failures.values()) else 1)
