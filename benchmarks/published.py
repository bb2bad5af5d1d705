"""Our policies on measured sites, beside results that others have published there.

python benchmarks/published.py home
python benchmarks/published.py stanford
python benchmarks/published.py offenbach FOLDER [YEAR ...]

FOLDER holds the files that examples/measured_site/README.md lists.
"""

import argparse
import tomllib
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
from measure import show

import flexeh_gym as fx
from flexeh_gym.tasks.building.task_file import task_of_document
from flexeh_gym.tasks.sites.tasks import site_variant

GAS = Path(__file__).parents[1] / "examples" / "measured_site" / "gas.toml"
# EUR a day, from the solar home control bench.
PUBLISHED = {
    "hindsight": 0.35373,
    "greedy": 0.56331,
    "mpc-forecast": 0.5086,
    "mpc-scenario": 0.5223,
    "dp": 0.5233,
}


def home_task(final_price: float) -> fx.Task:
    """The bench's setting: methods learn only from the days before its 30."""
    splits = {"train": [date(2011, 7, 1), date(2011, 11, 28)]}
    splits["test"] = [date(2011, 11, 29), date(2012, 6, 30)]
    hub = {"battery": {"final_price": final_price}}
    return site_variant("sydney", {"days": 1, "splits": splits, "hub": hub})


def home() -> Iterator[list[str]]:
    tasks = home_task(0), home_task(150)
    for policy in (*PUBLISHED, "sddp"):
        costs = (fx.simulate(policy, task, "2011-11-29", "2011-12-28").total / 30 for task in tasks)
        yield [policy, str(PUBLISHED.get(policy, "")), *(f"{cost:.5f}" for cost in costs)]


def stanford() -> Iterator[list[str]]:
    """The authors' setting: both tanks start at 10.5%, and may end at any level."""
    tank = {"initial_fraction": 0.105, "final_price": 0}
    task = site_variant("stanford", {"hub": {"thermal": tank, "stores": {"cold_tank": tank}}})
    for policy in "hindsight", "mpc-forecast":
        yield [policy, f"{fx.simulate(policy, task).total:,.0f}"]


def offenbach_task(folder: Path, year: int) -> fx.Task:
    """The site on gas with the meters of `year`, moved by whole weeks under the prices of 2023."""
    document: dict[str, Any] = tomllib.loads(GAS.read_text(encoding="utf-8"))
    for series in document["series"].values():
        if "file" in series:
            series["file"] = Path(series["file"]).name
    if year == 2023:
        return task_of_document(document, folder)
    shift = pd.Timedelta(weeks=52 * (2023 - year))
    power, heat = (
        pd.read_csv(folder / name, index_col=0) / 1e6
        for name in ("electricity_P.csv.gz", "heating_P.csv.gz")
    )
    own = task_of_document(document, folder)
    midnight = pd.Timestamp("2023-01-01", tz="Europe/Berlin")
    time = pd.date_range(midnight, periods=own.series["price"].size, freq="h")
    meters = {
        "solar": (-power["PV"]).clip(lower=0),
        "power_load": power["total"] - power["PV"] - power["CHP"],
        "heat_load": heat["total"],
    }
    data = pd.DataFrame(meters).interpolate()
    data = data.set_axis(pd.to_datetime(data.index, utc=True) + shift).reindex(time)
    data["price"] = own.series["price"].ravel()
    settings = {key: document[key] for key in ("timezone", "forecast", "tomorrow_known_at")}
    return fx.make_task(
        "blank",
        hub=own.hub,
        data=data,
        constants={"gas_price": 60},
        known={"price": True, "heat_load": False},
        step_minutes=60,
        shortage_price=own.shortage_price,
        **settings,
    )


def offenbach(folder: Path, years: Sequence[int]) -> Iterator[list[str]]:
    for year in years:
        run = fx.simulate("mpc-forecast", offenbach_task(folder, year))
        best = run.hindsight
        peaks = (f"{bill.peaks_mw['grid_peak']:.3f}" for bill in (run.bill, best.bill))
        costs = run.total, best.bill.total, best.cost
        yield [str(year), *(f"{cost:,.0f}" for cost in costs), f"{run.regret_pct:.1f}", *peaks]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", choices=("home", "stanford", "offenbach"))
    parser.add_argument("folder", nargs="?", type=Path, default=GAS.with_name("data"))
    parser.add_argument("years", nargs="*", type=int, default=[2021, 2022, 2023])
    given = parser.parse_args()
    if given.site == "home":
        show(("Policy", "Published", "No final level", "Final level"), home())
    elif given.site == "stanford":
        show(("Policy", "USD"), stanford())
    else:
        header = "Meters", "MPC", "Hindsight", "Bound", "Over bound %", "Peak", "Hindsight's peak"
        show(header, offenbach(given.folder, given.years))


if __name__ == "__main__":
    main()
