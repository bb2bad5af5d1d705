"""The tables of docs/agent-studies.md.

python benchmarks/agents.py [TABLE ...] [--out runs] [--workers N] [--ship]

Runs that are finished are kept and stopped ones resume, so it can be run in pieces.
"""

import argparse
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from measure import show

from flexeh_agents import Run, default_settings, train_seeds
from flexeh_agents.pretrained import WEIGHTS
from flexeh_gym import evaluate

SEEDS = (0, 1, 2)
PLAIN = ("paper", "uncertain", "rts")
# The number of seeds that ship.
SHIPPED = {
    "adp": dict.fromkeys((*PLAIN, "market", "district"), 3),
    "apg": dict.fromkeys(PLAIN, 5) | {"market": 3},
    "ppo": dict.fromkeys((*PLAIN, "district"), 3) | {"market": 5},
    "sac": dict.fromkeys((*PLAIN, "market", "district"), 3),
    "td3": dict.fromkeys((*PLAIN, "market", "district"), 3),
}
# What was best on validation days without a teacher.
COLD = {"warm_start": "", "net_arch": [64, 64], "n_envs": 256, "batch_size": 4096}
COLD |= {"learning_rate": 2e-3, "gae_lambda": 0.85, "ent_coef": 0.003, "log_std_init": -0.7}
MARKET = {
    "": ("After imitating `dp` (the default)", {}),
    "cold": ("From scratch, 5 million steps", COLD | {"steps": 5_000_000}),
    "long": ("From scratch, 20 million steps", COLD | {"steps": 20_000_000}),
}
STUDIED = ("paper", "rts")
STUDY_STEPS = 1_000_000
ENVELOPE = {
    "unseen": ("`storage` mode, envelope not observed", {"observe_envelope": False}),
    "seen": ("`storage` mode, envelope observed (the default)", {}),
    "quantile": ("`quantile` mode, envelope observed", {"action_mode": "quantile"}),
    "warm": ("The default, after imitating partial-quantile", {"warm_start": "partial-quantile"}),
}


def spread(values: Sequence[float]) -> str:
    """The mean, and the standard deviation over seeds if there are several."""
    digits = 3 if len(values) > 1 and np.mean(values) < 0.1 else 2
    deviation = f" ± {np.std(values, ddof=1):.{digits}f}" if len(values) > 1 else ""
    return f"{np.mean(values):.{digits}f}{deviation}"


class Study:
    def __init__(self, out: Path, workers: int, ship: bool) -> None:
        self.out, self.workers, self.ship = out, workers, ship

    def runs(
        self, algorithm: str, task: str, seeds: Sequence[int], label: str = "", **changes: Any
    ) -> list[Run]:
        folder = self.out / "-".join(filter(None, (algorithm, task, label)))
        # With every setting spelt out, a run from other defaults is refused and not reused.
        settings = default_settings(algorithm, task) | changes
        resume = any((folder / f"seed-{seed}" / "run.json").exists() for seed in seeds)
        where = {"out": folder, "workers": self.workers, "resume": resume}
        return train_seeds(algorithm, task, seeds=seeds, **where, **settings)

    def seeds_row(self, algorithm: str, task: str) -> list[str]:
        runs = self.runs(algorithm, task, range(SHIPPED[algorithm][task]))
        for run in runs if self.ship else ():
            shutil.copyfile(run.folder / "best.npz", WEIGHTS / f"{algorithm}-{task}-{run.seed}.npz")
        results = [evaluate(run, task) for run in runs]
        regrets = [result.regret_pct for result in results]
        return [
            f"`{algorithm}`",
            f"`{task}`",
            spread(regrets),
            ", ".join(f"{regret:.{3 if regret < 0.1 else 2}f}" for regret in regrets),
            f"{np.mean([result.unserved_mwh.mean() for result in results]):.2f}",
            f"{runs[0].steps / 1e6:.1f}",
            f"{max(run.curve[-1]['cpu_seconds'] for run in runs):.0f}",
        ]

    def seeds(self) -> None:
        header = ["Agent", "Task", "Regret %", "Each seed", "Unserved MWh", "Million steps"]
        rows = (self.seeds_row(name, task) for name in SHIPPED for task in SHIPPED[name])
        show([*header, "CPU s"], rows)

    def market_row(self, label: str) -> list[str]:
        text, changes = MARKET[label]
        (run,) = self.runs("ppo", "market", [0], label, **changes)
        figures = run.best["regret_pct"], evaluate(run, "market").regret_pct
        return [text, *(f"{x:.1f}" for x in figures), f"{run.curve[-1]['cpu_seconds']:.0f}"]

    def market(self) -> None:
        show(["PPO, seed 0", "Validation", "Test", "CPU s"], map(self.market_row, MARKET))

    def guard_rows(self, task: str) -> Iterable[list[str]]:
        def cell(policies: Sequence[Any], guard: bool) -> str:
            return spread([evaluate(policy, task, guard=guard).regret_pct for policy in policies])

        for name, policies in {
            "PPO trained with the guard": self.runs("ppo", task, SEEDS),
            "PPO trained without it": self.runs("ppo", task, SEEDS, "unguarded", guard=False),
            "partial-quantile": ["partial-quantile"],
            "mpc-forecast": ["mpc-forecast"],
        }.items():
            yield [name, f"`{task}`", cell(policies, True), cell(policies, False)]

    def guard(self) -> None:
        header = ["Policy", "Task", "Run with the guard", "Run without it"]
        show(header, (row for task in STUDIED for row in self.guard_rows(task)))

    def envelope_row(self, label: str) -> list[str]:
        text, changes = ENVELOPE[label]
        row = [text]
        for task in STUDIED:
            runs = self.runs("ppo", task, SEEDS, label, steps=STUDY_STEPS, **changes)
            early = [run.curve[len(run.curve) // 5]["regret_pct"] for run in runs]
            row += [spread(early), spread([evaluate(run, task).regret_pct for run in runs])]
        return row

    def envelope(self) -> None:
        columns = [f"`{task}`, {when}" for task in STUDIED for when in ("early", "final")]
        show(["PPO", *columns], map(self.envelope_row, ENVELOPE))


def main() -> None:
    tables = ["seeds", "market", "guard", "envelope"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("runs"), help="the runs' folder")
    parser.add_argument("--workers", type=int, default=1, help="seeds to train at once")
    parser.add_argument("--ship", action="store_true", help="replace the pretrained weights")
    given = parser.parse_args()
    if unknown := set(given.tables) - set(tables):
        parser.error(f"no table is called {unknown.pop()}")
    study = Study(given.out, given.workers, given.ship)
    for table in given.tables or tables:
        getattr(study, table)()


if __name__ == "__main__":
    main()
