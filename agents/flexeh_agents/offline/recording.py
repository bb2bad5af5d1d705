"""A policy's episodes as a Minari data set."""

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import flexeh_gym as fx
from flexeh_agents.extras import require
from flexeh_agents.fit import source_of
from flexeh_agents.offline.recovery import env_spec
from flexeh_agents.offline.storing import (
    add_episodes,
    dataset_folder,
    register_namespaces,
    replacing,
)
from flexeh_gym.checks import flag, number, whole
from flexeh_gym.files import formats
from flexeh_gym.policies.resolution import resolve
from flexeh_gym.tasks.load import TaskLike

if TYPE_CHECKING:
    import minari

__all__ = ["record_dataset"]

_REFERENCE_EPISODES = 100


def _indices(task: fx.Task, split: str, episodes: int | None, noise: float) -> np.ndarray:
    """The split's first episodes. With action noise, they may repeat to reach `episodes`."""
    if noise and episodes is not None and whole("episodes", episodes, 1, 10**6) > task.count(split):
        return np.resize(task.indices(split), episodes)
    return task.indices(split, episodes)


def _episode(
    env: fx.EnergyHubEnv, agent: Any, options: dict[str, Any], noise: np.ndarray
) -> "minari.data_collector.EpisodeBuffer":
    """Play one episode. `noise` has a row for each period."""
    from minari.data_collector import EpisodeBuffer

    seen, taken, rewards, costs = [env.reset(options=options)[0]], [], [], [0.0]
    for offset in noise:
        taken.append(np.clip(agent(seen[-1]) + offset, -1, 1).astype(np.float32))
        obs, reward, _, _, info = env.step(taken[-1])
        seen.append(obs)
        rewards.append(reward)
        costs.append(info["cost"])
    ends = np.arange(len(noise)) == len(noise) - 1
    parts: dict[str, Any] = {"observations": seen, "actions": taken, "rewards": rewards}
    parts |= {"terminations": ends, "truncations": np.zeros_like(ends)}
    arrays: dict[str, Any] = {name: np.array(part) for name, part in parts.items()}
    return EpisodeBuffer(options=options, infos={"cost": np.array(costs)}, **arrays)


def _reference_scores(env: fx.EnergyHubEnv, split: str, count: int) -> dict[str, float]:
    """The mean returns of `random` and of hindsight on a split's first episodes."""
    random = fx.evaluate("random", env.task, split, count, guard=env.guard)
    # Shaping adds the same amount to any policy's return, so any episode shows it.
    still, added = np.zeros((env.task.periods * env.task.days, len(env.action_names))), []
    for index in range(count if env.shaping else 0):
        played = _episode(env, lambda obs: 0.0, {"split": split, "episode": index}, still)
        added.append(
            np.sum(played.rewards) + env.reward_scale * np.sum((played.infos or {})["cost"])
        )
    costs = {"ref_min_score": random.cost, "ref_max_score": random.hindsight.cost}
    offset = np.mean(added or 0.0)
    return {name: float(offset - env.reward_scale * cost.mean()) for name, cost in costs.items()}


def record_dataset(
    dataset_id: str,
    policy: Any,
    task: TaskLike = "paper",
    split: str = "train",
    episodes: int | None = None,
    *,
    noise: float = 0.0,
    guard: bool | None = None,
    action_mode: str | None = None,
    shaping: bool = False,
    observe_envelope: bool = True,
    nominal_envelope: bool = False,
    days: int | None = None,
    seed: int = 0,
    root: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    reference_scores: bool = True,
    progress: Callable[[int, int], object] | None = None,
) -> "minari.MinariDataset":
    """Play a policy, and store its episodes for `minari.load_dataset(dataset_id)`.

    Args:
        dataset_id: A name and a version, such as "flexeh/greedy-v0".
        policy: Anything that `evaluate` takes.
        split: By default training days alone, so that test days stay unseen.
        episodes: Play only this many, from the start of the split. By default all, or 100 if the
            split is unlimited. With `noise`, it may exceed the split's size, and days then repeat.
        noise: The standard deviation of Gaussian noise on each action. What is stored is the
            action that was played, within [-1, 1].
        guard: By default as the policy declares.
        action_mode: The mode of the stored actions. By default the policy's own.
        seed: Seeds the noise and the policy.
        root: The folder of Minari's data sets, if not its usual one.
        overwrite: Replace a data set of this id.
        reference_scores: Store the returns of `random` and of hindsight, on up to 100 of these
            episodes, for `minari.get_normalized_score`.
        progress: Called with the episodes done and their total.

    The other arguments are those of `EnergyHubEnv`.
    """
    require("offline")
    import minari
    from minari.dataset.minari_storage import MinariStorage

    folder = dataset_folder(dataset_id, root, flag("overwrite", overwrite))
    found = fx.load_task(task, days)
    player, own = resolve(policy, found, guard=guard)
    noise, seed = number("noise", noise, 0), whole("seed", seed)
    reference_scores = flag("reference_scores", reference_scores)
    indices = _indices(found, split, episodes, noise)
    rules: dict[str, Any] = {
        "action_mode": own.action_mode if action_mode is None else action_mode,
        "guard": own.guard,
        "shaping": shaping,
        "observe_envelope": observe_envelope,
        "nominal_envelope": nominal_envelope,
        "split": split,
    }
    env = fx.EnergyHubEnv(found, **rules)
    agent = fx.attach(player, env, seed=seed)
    name = player.name

    def played() -> Iterator["minari.data_collector.EpisodeBuffer"]:
        shape = (found.periods * found.days, len(env.action_names))
        for done, index in enumerate(indices.tolist()):
            offsets = np.random.default_rng([seed, done]).normal(0, noise, shape)
            yield _episode(env, agent, {"split": split, "episode": index}, offsets)
            if progress:
                progress(done + 1, len(indices))

    facts: dict[str, Any] = {
        "format": formats.DATASET.number,
        "task": found.label,
        "task_fingerprint": found.fingerprint,
    }
    facts |= {"split": split, "noise": noise, "seed": seed, "oracle": bool(player.oracle)}
    facts["remarks"] = [*found.warnings, *player.remarks]
    if split != "train":
        facts["remarks"].append(f"What learns from this split, {split}, cannot be scored on it.")
    with replacing(folder / "data") as new:
        spec = env_spec(found, source_of(task), rules)
        storage = MinariStorage.new(new, env.observation_space, env.action_space, spec)
        storage.update_metadata(
            {
                "dataset_id": dataset_id,
                "minari_version": minari.__version__,
                "algorithm_name": name,
                "description": f"{name} on {split} days of {found.label}, with noise {noise:g}.",
                "requirements": [f"flexeh-gym>={fx.__version__}"],
                "flexeh": facts | {"observation_names": env.observation_names},
            }
        )
        add_episodes(storage, played())
        if reference_scores:
            count = min(len(set(indices)), _REFERENCE_EPISODES)
            scores = _reference_scores(fx.EnergyHubEnv(found, **rules), split, count)
            storage.update_metadata(scores | {"num_episodes_average_score": count})
    register_namespaces(folder, dataset_id)
    return minari.MinariDataset(folder / "data")
