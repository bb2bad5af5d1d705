"""Whether the one fixed draw of `market`'s test prices flatters a policy.

python benchmarks/draws.py [POLICY ...] [--workers N]

Each policy is set against `dp` on the same days and draws. The MPCs, being slow, get fewer draws.
"""

import argparse

import numpy as np
from measure import show

from flexeh_agents import pretrained_seeds
from flexeh_gym import Result, evaluate
from flexeh_gym.evaluation.statistics import ratio, seeded_interval

DRAWS = {"dp": 8, "adp": 8, "ppo": 8, "mpc-forecast": 4, "mpc-scenario": 4}


def by_draw(values: np.ndarray, result: Result, draws: slice) -> np.ndarray:
    return values.reshape(-1, result.draws)[:, draws].ravel()


def row(name: str, results: list[Result], dp: Result) -> list[str]:
    cells, count = [f"`{name}`", str(results[0].draws)], results[0].draws
    for draws in slice(1), slice(1, count), slice(count):
        best, rival = (by_draw(x, dp, draws) for x in (dp.hindsight.cost, dp.excess_cost))
        own = np.array([by_draw(result.excess_cost, result, draws) for result in results])
        low, high = 100 * np.array(seeded_interval([own, -rival], best, dp.groups))
        behind = f", {100 * ratio(own.mean(axis=0) - rival, best):+.2f} ({low:.2f} to {high:.2f})"
        cells.append(f"{100 * ratio(own.mean(axis=0), best):.2f}" + behind * (name != "dp"))
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=list(DRAWS), help=", ".join(DRAWS))
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    workers = arguments.workers

    def play(name: str) -> list[Result]:
        seeds = pretrained_seeds(name, "market") if name in ("adp", "ppo") else [name]
        return [evaluate(one, "market", draws=DRAWS[name], workers=workers) for one in seeds]

    dp = play("dp")
    rows = (row(name, dp if name == "dp" else play(name), dp[0]) for name in arguments.policies)
    show(["Policy", "Draws", "The fixed draw", "The others", "All"], rows)


if __name__ == "__main__":
    main()
