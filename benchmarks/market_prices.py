"""The distribution and autocorrelation of `market`'s prices, beside Germany's of 2023 and 2024.

python benchmarks/market_prices.py FOLDER

FOLDER holds the two SMARD exports that docs/market.md names.
"""

import sys
from pathlib import Path

import numpy as np
from measure import show
from measured_prices import measured_market

import flexeh_gym as fx
from flexeh_gym.tasks.inspection import calendar

PERCENTILES = (1, 10, 50, 90, 99)
LAGS = {"15 min": 1, "30 min": 2, "1 h": 4, "2 h": 8, "6 h": 24, "12 h": 48, "24 h": 96}


def prices(task: fx.Task) -> dict[str, np.ndarray]:
    """Every quarter-hour of the task's days, as they are played."""
    series = calendar(task).series
    ahead, real = series["price_forecast"].ravel(), series["price"].ravel()
    return {"Day-ahead": ahead, "Deviation": real - ahead, "Real-time": real}


def distribution(values: np.ndarray) -> list[str]:
    daily_range = np.ptp(values.reshape(-1, 96), axis=1).mean()
    figures = values.mean(), values.std(), *np.percentile(values, PERCENTILES), daily_range
    return [*(f"{x:z.0f}" for x in figures), f"{(values < 0).mean():.1%}"]


def autocorrelation(values: np.ndarray) -> list[str]:
    return [f"{np.corrcoef(values[lag:], values[:-lag])[0, 1]:z.2f}" for lag in LAGS.values()]


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    sources = {
        "synthetic": prices(fx.load_task("market")),
        "measured": prices(measured_market(Path(sys.argv[1]), first="2023-01-01")),
    }
    rows = {f"{k}, {s}": sources[s][k] for k in sources["measured"] for s in sources}
    header = ["Mean", "SD", *(f"{p}%" for p in PERCENTILES), "Daily range", "Under 0"]
    show(["Price", *header], ([name, *distribution(x)] for name, x in rows.items()))
    show(["Autocorrelation", *LAGS], ([name, *autocorrelation(x)] for name, x in rows.items()))


if __name__ == "__main__":
    main()
