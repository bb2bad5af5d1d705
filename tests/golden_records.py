"""Golden records: what a release gives for every built-in task, action mode and shipped policy.

`python tests/golden_records.py CHECKOUT` writes them to `tests/golden/`. Put the release's checkout
first on PYTHONPATH: records made by later code would prove nothing. Version 0.2.0 made those of the
paper's devices, and version 0.4.0, with `--general` after the checkout, those of general hubs.
These equal version 0.3.0's, but for `district`'s envelope and what follows from it.
"""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import flexeh_gym as fx

FOLDER = Path(__file__).parent / "golden"
TASKS = ("paper", "paper-price", "uncertain", "rts", "market")
GENERAL_TASKS = ("district", "dairy")
DAIRY = Path(__file__).parent / "general" / "dairy" / "dairy.toml"
VARIANTS = {
    "storage": {"action_mode": "storage"},
    "quantile": {"action_mode": "quantile"},
    "full": {"action_mode": "full"},
    "guarded": {"guard": True, "shaping": True, "observe_envelope": False, "days": 2},
}
EPISODES = 2
# Periods between stored rows. Totals cover the others.
STRIDE = 11


def variants_of(task):
    return [name for name in VARIANTS if name != "full" or task not in GENERAL_TASKS]


def source_of(task):
    """What loads the task, and the split to play. The dairy's two days have no test split."""
    return (DAIRY, "all") if task == "dairy" else (task, "test")


def fixed_action(step, size):
    """Slow waves that fill and empty the stores, and switch the CHP."""
    return np.sin(0.13 * step * np.arange(1, size + 1) + np.arange(size)).astype(np.float32)


def trajectory(task, variant):
    """The names and the arrays of a test episode under fixed actions, and of a seeded reset."""
    source, split = source_of(task)
    rules = VARIANTS[variant] | ({"split": split} if task == "dairy" else {})
    env = gym.make("EnergyHub-v0", task=source, **rules).unwrapped
    spaces = env.observation_space, env.action_space
    drawn, drawn_info = env.reset(seed=7)
    obs, _ = env.reset(options={"split": split, "episode": min(1, env.task.count(split) - 1)})
    rows, rewards, infos, ended = [obs], [], [], False
    while not ended:
        action = fixed_action(len(infos), len(env.action_names))
        if variant == "full":
            # Version 0.2.0 charged stores with unserved energy, which this mode easily asks for.
            action[:2] = np.minimum(action[:2], (0.8, 0.0))
        obs, reward, ended, _, info = env.step(action)
        rows.append(obs), rewards.append(reward), infos.append(info)
    names = {
        "fingerprint": env.task.fingerprint,
        "observation": list(env.observation_layout.names),
        "action": list(env.action_names),
        "info": list(infos[0]),
        "drawn_episode": drawn_info["episode_index"],
    }
    rows, table = np.array(rows, float), np.array([list(info.values()) for info in infos], float)
    arrays = {
        "observation_bounds": [spaces[0].low, spaces[0].high],
        "action_bounds": [spaces[1].low, spaces[1].high],
        "observation": [drawn, *rows[::STRIDE], rows[-1], rows.mean(axis=0)],
        "info": [*table[::STRIDE], table[-1], table.mean(axis=0)],
        "reward": [*rewards[::STRIDE], np.mean(rewards)],
    }
    return names, {name: np.array(values, np.float32) for name, values in arrays.items()}


def board_costs(board, task):
    """Each shipped policy's first test days, from the board that the release published."""
    from flexeh_gym.leaderboard.records import read_record

    (folder,) = (board / "results").glob(f"{task}+test+*[0-9]")
    headers = (read_record(path)[0] for path in sorted(folder.glob("*.zip")))
    return [
        {"policy": h.policy, "guard": h.guard, "seed": h.training_seed, "cost": cost}
        for h in headers
        if not h.training_seed and (cost := h.totals["cost"][:EPISODES])
    ]


def main(checkout, general):
    if not Path(fx.__file__).is_relative_to(checkout):
        sys.exit(f"flexeh_gym comes from {fx.__file__}, not from {checkout}.")
    document, arrays = {"version": fx.__version__, "tasks": {}}, {}
    for task in GENERAL_TASKS if general else TASKS:
        record = document["tasks"][task] = {"variants": {}}
        for variant in variants_of(task):
            record["variants"][variant], values = trajectory(task, variant)
            arrays |= {f"{task}/{variant}/{name}": array for name, array in values.items()}
        record["hindsight"] = fx.hindsight(*source_of(task), episodes=EPISODES).cost.tolist()
        record["policies"] = [] if task == "dairy" else board_costs(checkout / "leaderboard", task)
    prefix = "general-" if general else ""
    text = json.dumps(document, separators=(",", ":")) + "\n"
    (FOLDER / f"{prefix}records.json").write_text(text)
    np.savez_compressed(FOLDER / f"{prefix}trajectories.npz", **arrays)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), "--general" in sys.argv)
