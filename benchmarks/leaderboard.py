"""What a leaderboard costs, and how often its intervals cover the truth.

    python benchmarks/leaderboard.py [scaling] [report] [coverage] [tails] [adding]

Times are CPU seconds of this process, with the kernel compiled and nothing else cached.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import flexeh_gym
from flexeh_gym.evaluation.statistics import doubt, ratio, ratio_interval
from flexeh_gym.leaderboard import Board, Entrant, run
from flexeh_gym.reports import render

TRIALS = 1000
POOL_DAYS = 2000
CHEAP = ("idle", "random", "greedy", "quantile", "partial-quantile")


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def cold_board(folder: Path, name: str) -> Board:
    """A new board, with an empty cache."""
    os.environ["FLEXEH_CACHE_DIR"] = str(folder / f"{name}-cache")
    return Board(folder / name)


def size_mb(*files: Path) -> float:
    return sum(file.stat().st_size for file in files) / 1e6


def scaling(folder: Path) -> None:
    print("Episodes   run s  verify s  render s   (greedy and partial-quantile on paper)")
    for episodes in 100, 1000:
        board, policies = cold_board(folder, f"scale{episodes}"), ["greedy", "partial-quantile"]
        steps = (
            partial(run, board, policies, "paper", "train", episodes),
            board.standings,
            partial(render, board),
        )
        print(f"{episodes:8}", *(f"{cpu_seconds(step):8.2f}" for step in steps))


def report(folder: Path) -> None:
    board = cold_board(folder, "report")
    run(board, [Entrant(name, guard=on) for name in CHEAP for on in (False, True)], "uncertain")
    cold_board(folder, "report-again")
    first, again = (cpu_seconds(partial(render, board)) for _ in range(2))
    print(
        f"10 policies on 100 days: rendered in {first:.1f} s, again in {again:.1f} s; report "
        f"{size_mb(board.folder / 'report.html'):.2f} MB, result files "
        f"{size_mb(*board.folder.glob('results/*/*')):.2f} MB"
    )


def covered_pct(excess: np.ndarray, optimum: np.ndarray, groups: np.ndarray, count: int) -> float:
    """How often the interval from `count` groups, drawn from a pool, holds the pool's ratio."""
    top, bottom = np.bincount(groups, excess), np.bincount(groups, optimum)
    truth, rng, hits = ratio(top, bottom), np.random.default_rng(0), 0
    for _ in range(TRIALS):
        drawn = rng.integers(len(top), size=count)
        low, high = ratio_interval(top[drawn], bottom[drawn])
        hits += low <= truth <= high
    return 100 * hits / TRIALS


def pools() -> Iterator[tuple[str, str, int, tuple[str, str], int]]:
    """Task, split, episodes in the pool, two policies, and the groups in a test split."""
    for task in "paper", "uncertain":
        yield task, "train", POOL_DAYS, ("greedy", "partial-quantile"), 100
    yield "rts", "all", 364, ("idle", "greedy"), 13


def coverage(folder: Path) -> None:
    print(f"Coverage of 95% intervals in {TRIALS} test splits drawn from real regrets")
    for task, split, episodes, names, count in pools():
        first, second = (flexeh_gym.evaluate(name, task, split, episodes) for name in names)
        cases = {
            names[0]: first.excess_cost,
            names[1]: second.excess_cost,
            "their difference": first.cost - second.cost,
        }
        for name, excess in cases.items():
            share = covered_pct(excess, first.hindsight.cost, first.groups, count)
            print(f"{task:10} {count:3} {'weeks' if task == 'rts' else 'days '} {name:17} {share}%")


def tails(folder: Path) -> None:
    print("Days, chance of a costly one; coverage if one is seen, coverage in all, marked")
    for count, chance in (14, 0.05), (100, 0.01), (100, 0.02), (100, 0.05):
        rng, trials = np.random.default_rng(0), []
        for _ in range(TRIALS):
            rare, one = rng.random(count) < chance, np.ones(count)
            excess = rng.gamma(4, 1 / 4, count) + rare * rng.gamma(2, 100, count)
            low, high = ratio_interval(excess, one)
            trials.append((low <= 1 + 200 * chance <= high, rare.any(), bool(doubt(excess, one))))
        covered, seen, marked = np.array(trials).T
        shares = covered[seen].mean(), covered.mean(), marked.mean()
        print(f"{count:4} {chance:4.0%}", *(f"{share:6.1%}" for share in shares))


def adding(folder: Path) -> None:
    board = Board(shutil.copytree(Path(__file__).parents[1] / "leaderboard", folder / "standing"))
    whole = cpu_seconds(partial(render, board))
    cold_board(folder, "added")

    def add() -> None:
        (outcome,) = run(board, Entrant("greedy", "mine"), "paper")
        render(board, only=[outcome.table])

    print(
        f"Standing board: rendered in {whole:.1f} s, one policy added in {cpu_seconds(add):.1f} s"
    )


def main() -> None:
    parts = {part.__name__: part for part in (scaling, report, coverage, tails, adding)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {unknown.pop()!r}. Known: {', '.join(parts)}.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Compiling and importing are paid once, and would hide how the cost grows.
        run(folder / "warm", ["greedy", "partial-quantile"], "paper", "validation", 2)
        render(folder / "warm")
        for part in sys.argv[1:] or parts:
            cold_board(folder, part)
            parts[part](folder)


if __name__ == "__main__":
    main()
