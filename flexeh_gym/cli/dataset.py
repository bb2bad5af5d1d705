"""`flexeh dataset`: record a policy's episodes for offline RL."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flexeh_gym.cli import options
from flexeh_gym.cli.output import progress_bar, say

ID_HELP = "A name and a version, such as flexeh/greedy-v0."
POLICY_HELP = "A policy's name, a run's folder, or package.module:Name."
REFERENCE_HELP = "Solve hindsight on up to 100 episodes, for minari.get_normalized_score."
ROOT_HELP = "The folder of Minari's data sets, if not its usual one."


def command(
    dataset_id: Annotated[str, Argument(metavar="ID", help=ID_HELP)],
    policy: Annotated[str, Option("--policy", metavar="POLICY", help=POLICY_HELP)],
    task: options.TaskOption = "paper",
    split: options.Split = "train",
    episodes: options.Episodes = None,
    noise: Annotated[float, Option(help="The standard deviation of noise on each action.")] = 0.0,
    guard: options.Guard = None,
    action_mode: Annotated[str | None, Option(help="By default the policy's own.")] = None,
    shaping: Annotated[bool, Option(help="Store shaped rewards.")] = False,
    envelope: Annotated[bool, Option(help="Have the envelopes in the observations.")] = True,
    nominal_envelope: Annotated[bool, Option(help="Schedule them from nominal levels.")] = False,
    days: options.Days = None,
    seed: Annotated[int, Option(help="Seeds the noise and the policy.")] = 0,
    root: Annotated[Path | None, Option(metavar="DIR", help=ROOT_HELP)] = None,
    reference_scores: Annotated[bool, Option(help=REFERENCE_HELP)] = True,
    force: options.Force = False,
) -> None:
    """Record a policy's episodes as a Minari data set, for offline RL."""
    from flexeh_agents import record_dataset

    with progress_bar(policy, log=True) as progress:
        dataset = record_dataset(
            dataset_id,
            policy,
            task,
            split,
            episodes,
            noise=noise,
            guard=guard,
            action_mode=action_mode,
            shaping=shaping,
            observe_envelope=envelope,
            nominal_envelope=nominal_envelope,
            days=days,
            seed=seed,
            root=root,
            overwrite=force,
            reference_scores=reference_scores,
            progress=progress,
        )
    folder = dataset.storage.data_path.parent
    say(f"Wrote {dataset.total_episodes:,} episodes, {dataset.total_steps:,} steps, to {folder}.")
    for remark in dataset.storage.metadata["flexeh"]["remarks"]:
        say(remark)
    where = "" if root is None else f", with MINARI_DATASETS_PATH={root.resolve()}"
    say(f'Load it with minari.load_dataset("{dataset_id}"){where}.')
