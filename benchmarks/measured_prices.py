"""Policies on `market`, with its synthetic prices and with Germany's measured ones of 2024.

python benchmarks/measured_prices.py FOLDER POLICY... [--episodes N] [--workers N]

FOLDER holds the two SMARD exports that docs/market.md names.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import show

import flexeh_gym as fx
from flexeh_gym.data import DatedDays, SeriesSpec, read_dated
from flexeh_gym.evaluation.statistics import ratio, ratio_interval

CUT = (-500, 1500)


def german_prices(folder: Path) -> DatedDays:
    """The imbalance price, cut to `CUT`, with the day-ahead price as its forecast."""
    specs = {
        "price": SeriesSpec(file="smard__imbalance-prices.csv", column="Price"),
        "price_forecast": SeriesSpec(
            file="smard__day-ahead-prices.csv", column="Germany/Luxembourg"
        ),
    }
    days = read_dated(specs, folder, "Europe/Berlin")
    return replace(days, values=days.values | {"price": np.clip(days.values["price"], *CUT)})


def measured_market(folder: Path, first: str = "2024-01-01", last: str = "2024-12-31") -> fx.Task:
    """`market` at measured prices. 2024 has the length of its year, and so the same splits."""
    return fx.make_task("market", name="measured", data=german_prices(folder), dates=(first, last))


def ranking(task: fx.Task, policies: list[str], **settings: int | None) -> dict[str, list[str]]:
    """For each policy: its rank, its regret, and its paired lag behind the one before it."""
    results = {name: fx.evaluate(name, task, **settings) for name in policies}
    order = sorted(results, key=lambda name: results[name].cost.sum())
    optimum = results[order[0]].hindsight.cost
    weeks = task.groups("test", np.arange(len(optimum)))

    def percent(excess: np.ndarray) -> str:
        low, high = ratio_interval(excess, optimum, weeks)
        return f"{100 * ratio(excess, optimum):.1f} ({100 * low:.1f} to {100 * high:.1f})"

    print(f"{task.name}: hindsight costs {optimum.mean():,.0f} a day over {len(optimum)} days")
    cells = {}
    for rank, name in enumerate(order):
        cost = results[name].cost
        lag = percent(cost - results[order[rank - 1]].cost) if rank else ""
        cells[name] = [str(rank + 1), percent(cost - optimum), lag]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("policies", nargs="+")
    parser.add_argument("--episodes", type=int)
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    synthetic, measured = (
        ranking(task, args.policies, episodes=args.episodes, workers=args.workers)
        for task in (fx.load_task("market"), measured_market(args.folder))
    )
    columns = ("rank", "regret %", "behind the rank above")
    header = [f"{kind}: {column}" for kind in ("Synthetic", "Measured") for column in columns]
    print()
    show(["Policy", *header], ([f"`{n}`", *synthetic[n], *measured[n]] for n in synthetic))


if __name__ == "__main__":
    main()
