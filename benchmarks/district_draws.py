"""adp against mpc-scenario on `district`, under further draws of the test days' noise.

python benchmarks/district_draws.py [--draws 4]

A difference in cost needs no hindsight, which would take seconds for each new draw. The fixed
draw's costs are the standing board's.
"""

import argparse
from pathlib import Path

import numpy as np
from measure import show

import flexeh_gym as fx
from flexeh_agents import pretrained_seeds
from flexeh_baselines import ScenarioMpc
from flexeh_gym.envs.rules import Rules
from flexeh_gym.evaluation.episodes import play
from flexeh_gym.evaluation.statistics import ratio, seeded_interval
from flexeh_gym.leaderboard import load_result
from flexeh_gym.policies.core.preparation import prepare

RESULTS = Path(__file__).parents[1] / "leaderboard" / "results" / "district+test+91"
RULES = Rules(observe_envelope=False)


def costs(policy: fx.Policy, stored: str, draws: int) -> np.ndarray:
    """A policy's costs, as days by draws."""
    fixed = load_result(RESULTS / f"{stored}.zip")
    later = fixed.task.indices("test", draws=draws).reshape(-1, draws)[:, 1:]
    prepare(policy, fixed.task, RULES)
    found = play(policy, fixed.task, RULES, "test", 0, later.ravel()).totals["cost"]
    return np.column_stack([fixed.cost, found.reshape(later.shape)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4)
    draws, task, rows = parser.parse_args().draws, fx.load_task("district"), []
    seeds = pretrained_seeds("adp", "district")
    adp = np.array([costs(one, f"adp+seed{one.training_seed}", draws) for one in seeds])
    mpc, weeks = (
        costs(ScenarioMpc(), "mpc-scenario", draws),
        task.groups("test", task.indices("test")),
    )
    for name, part in {
        "The fixed one": slice(1),
        "The others": slice(1, None),
        "All": slice(None),
    }.items():
        own, rival = adp[..., part].reshape(len(seeds), -1), mpc[:, part].ravel()
        low, high = 100 * np.array(seeded_interval([-own, rival], rival, weeks))
        lead = f"{100 * ratio(rival - own.mean(axis=0), rival):.2f} ({low:.2f} to {high:.2f})"
        rows.append([name, f"{own.mean():,.0f}", f"{rival.mean():,.0f}", lead])
    show(["Draws", "`adp`", "`mpc-scenario`", "`adp` saves, %"], rows)


if __name__ == "__main__":
    main()
