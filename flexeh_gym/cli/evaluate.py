"""`flexeh eval`: score policies against hindsight."""

from pathlib import Path
from typing import Annotated, Any

import typer

from flexeh_gym.checks import whole
from flexeh_gym.cli import options
from flexeh_gym.cli.output import (
    check_outputs,
    exit_on,
    print_error,
    print_warnings,
    progress_bar,
    say,
)
from flexeh_gym.errors import FlexEHError, InputError
from flexeh_gym.files.atomic import write_atomic

DEFAULT_POLICIES = ("idle", "random", "greedy", "quantile", "partial-quantile")
POLICY_HELP = (
    "A name, a training run's folder, package.module:Name or a saved SB3 model; repeat for more. "
    "Names: idle, random, greedy, quantile, partial-quantile, mpc-16 (any window), mpc-forecast, "
    "mpc-scenario, rddp-0.7 (any ε), sddp, dp, ppo, sac, td3, apg, adp. By default the first five."
)
BASE_HELP = "Measure saving from the best dispatch without stores, not from idle ones."
FLOOR_HELP = "Also compute the floor, a lower bound on regret, and each policy's avoidable regret."
REFERENCE_HELP = "A run of adp from which --floor takes its cost to go."
TASK_HELP = f"{options.TASK_HELP} By default paper."
MARKDOWN_HELP = "Write a suite's table of scores here."
PLOT_HELP = "Draw the best policy's dispatch beside hindsight's: a .png, .pdf or .svg file."


def command(
    task: Annotated[str | None, typer.Option("--task", metavar="TASK", help=TASK_HELP)] = None,
    suite: options.Suite = None,
    policy: Annotated[list[str] | None, typer.Option("--policy", help=POLICY_HELP)] = None,
    split: options.Split = "test",
    episodes: options.Episodes = None,
    guard: options.Guard = None,
    days: options.Days = None,
    readings: options.Readings = None,
    draws: options.Draws = 1,
    seed: options.Seed = 0,
    json: Annotated[Path | None, typer.Option("--json", help="Write the results here.")] = None,
    markdown: Annotated[Path | None, typer.Option("--markdown", help=MARKDOWN_HELP)] = None,
    plot: Annotated[Path | None, typer.Option("--plot", help=PLOT_HELP)] = None,
    plot_episode: Annotated[int, typer.Option(help="The episode that --plot draws.")] = 0,
    unpickle: options.Unpickle = False,
    normaliser: options.Normalisers = None,
    action_mode: options.ActionMode = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    time_limit: options.TimeLimit = None,
    no_store_base: Annotated[bool, typer.Option("--no-store-base", help=BASE_HELP)] = False,
    floor: Annotated[bool, typer.Option("--floor", help=FLOOR_HELP)] = False,
    floor_reference: Annotated[str | None, typer.Option(metavar="RUN", help=REFERENCE_HELP)] = None,
    force: options.Force = False,
) -> None:
    """Score policies by their regret against the hindsight optimum.

    After Ctrl-C, the policies or a suite's sites that have finished are still shown and written.
    """
    from flexeh_gym import Policy, Task, load_policy, load_task
    from flexeh_gym.cli.models import saved_models
    from flexeh_gym.cli.scores import print_scores
    from flexeh_gym.evaluation.floor.bound import floor_of
    from flexeh_gym.evaluation.hindsight import hindsight_of
    from flexeh_gym.evaluation.runner import checked_limit, hindsight_settings, score
    from flexeh_gym.evaluation.setup import set_up
    from flexeh_gym.evaluation.summary import as_json, summary_of
    from flexeh_gym.evaluation.workers import check_workers

    check_workers(workers)
    names = policy or DEFAULT_POLICIES
    models = saved_models(names, normaliser or (), unpickle, action_mode, guard)

    def players_for(task: Task) -> dict[str, Policy]:
        return {name: models[name](task) if name in models else load_policy(name) for name in names}

    if suite is not None:
        from flexeh_gym.cli.suite import score_suite
        from flexeh_gym.evaluation.suites.members import load_suite
        from flexeh_gym.evaluation.suites.running import Settings, SuiteResult

        others = {"--task": task, "--plot": plot, "--floor": floor or floor_reference or None}
        for option, value in others.items():
            if value is not None:
                raise InputError(f"{option} is for one task, so it cannot be given with --suite.")
        check_outputs(force, json, markdown)
        settings = Settings(split, episodes, guard, action_mode, draws, seed, time_limit)
        result = SuiteResult(
            load_suite(suite, days, readings), tuple(dict.fromkeys(names)), settings
        )
        score_suite(result, players_for, workers, scheduler, json, markdown)
        return
    if markdown:
        raise InputError("--markdown writes the table of a --suite. For one task, use a board.")
    check_outputs(force, json, pictures=[plot])
    whole("seed", seed)
    running: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
    running["time_limit"] = checked_limit(time_limit)
    found = load_task("paper" if task is None else task, days, readings)
    indices = found.indices(split, episodes, draws)
    whole("--plot-episode", plot_episode, 0, len(indices) - 1)
    players = players_for(found)
    print_warnings(found)
    with progress_bar("hindsight") as progress:
        optimum = hindsight_of(
            found, split, indices, progress=progress, **hindsight_settings(found, running)
        )
    bound = None
    if floor or floor_reference:
        with progress_bar("floor") as progress:
            bound = floor_of(
                found, split, indices, optimum.cost, floor_reference, progress=progress, **running
            )
    results, interrupted = {}, False
    failures: dict[str, Exception] = {}
    running |= {"seed": seed, "draws": draws}
    try:
        for name, player in players.items():
            try:
                setup = set_up(player, found, split, guard=guard, action_mode=action_mode)
                with progress_bar(name) as running["progress"]:
                    results[name] = score(setup, split, episodes, lambda _: optimum, **running)
            except FlexEHError as error:
                failures[name] = error
    except KeyboardInterrupt:
        interrupted, left = True, [n for n in players if n not in {*results, *failures}]
        failures |= {name: FlexEHError(f"{name} was interrupted.") for name in left}
    if json and results:
        more = no_store_base, draws, bound
        summary = summary_of(found, split, seed, optimum, results, failures, *more)
        write_atomic(json, as_json(summary))
    if results:
        print_scores(found, split, optimum, results, no_store_base, bound)
    if plot and results and not interrupted:
        from flexeh_gym.plots.style import save

        best = min(results, key=lambda name: (results[name].oracle, results[name].cost.sum()))
        save(results[best].plot(plot_episode), plot)
        say(f"Drew {best} on episode {plot_episode} in {plot}.")
    for failure in failures.values():
        print_error(str(failure))
    exit_on(failures.values(), interrupted)
