"""Time and peak memory of reading years of 15-minute data.

    python benchmarks/reading.py [--years 2.5 5 10] [--forms iso operator xlsx]
                                 [--against CHECKOUT] [--repeats 3]

Each file holds five series, and all five are read, in a fresh process. Needs a Unix.
`--against` also reads it with another checkout, in turns, and gives the ratio of the speeds.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

SERIES = ("wind", "solar", "power_load", "heat_load", "price")
ZONE = "Europe/Berlin"
FORMS = {"iso": "data.csv", "operator": "data.csv", "xlsx": "data.xlsx"}


def write(path: Path, form: str, days: int) -> float:
    """Save random series in the given form, and return their sum."""
    import openpyxl
    import pandas as pd

    times = pd.date_range("2015-01-01", periods=days * 96 + 1, freq="15min", tz=ZONE)
    local = times.tz_localize(None)
    values = np.random.default_rng(0).uniform(0, 900, (days * 96, len(SERIES))).round(2)
    frame = pd.DataFrame(values, columns=SERIES)
    if form == "iso":
        frame.insert(0, "time", [each.isoformat() for each in times[:-1]])
        frame.to_csv(path, index=False)
    elif form == "operator":
        # Ranges in local time, newest first, with decimal commas and ten columns to ignore.
        stamps = local.strftime("%d.%m.%Y %H:%M")
        frame.insert(0, "MTU (CET/CEST)", stamps[:-1] + " - " + stamps[1:])
        frame = frame.assign(**{f"other {i}": frame["wind"] for i in range(10)})
        frame[::-1].to_csv(path, index=False, sep=";", decimal=",")
    else:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        sheet.append(["time", *SERIES])
        for stamp, row in zip(local[:-1].to_pydatetime(), values.tolist(), strict=True):
            sheet.append([stamp, *row])
        book.save(path)
    return float(values.sum())


def read(path: Path, checkout: Path | None) -> tuple[float, float, float, float]:
    """Seconds, seconds of CPU, peak megabytes and the sum of what was read."""
    if checkout:
        sys.path.insert(0, str(checkout.resolve()))
    from flexeh_gym.data import SeriesSpec, read_dated

    specs = {name: SeriesSpec(file=path.name, column=name) for name in SERIES}
    start, cpu_start = time.perf_counter(), sum(os.times()[:4])
    days = read_dated(specs, path.parent, ZONE, 15)
    seconds, cpu = time.perf_counter() - start, sum(os.times()[:4]) - cpu_start
    # A workbook is read by a process of its own.
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    return seconds, cpu, megabytes, sum(float(rows.sum()) for rows in days.values.values())


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result from a process of its own, so that peaks of memory do not mix."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the reading of years of 15-minute data.")
    parser.add_argument("--years", type=float, nargs="+", default=[2.5, 5, 10])
    parser.add_argument("--forms", choices=FORMS, nargs="+", default=list(FORMS))
    parser.add_argument("--against", type=Path, help="Another checkout, such as a release.")
    parser.add_argument("--repeats", type=int, default=1, help="The least CPU time counts.")
    options = parser.parse_args()
    print("| Form | Years | File, MB | Seconds | CPU seconds | Peak, MB | Speed against other |")
    print("|---" * 7 + "|")
    checkouts = [None, options.against] if options.against else [None]
    for form in options.forms:
        for years in options.years:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, FORMS[form])
                written = apart(write, path, form, round(years * 365.25))
                runs = [[apart(read, path, c) for c in checkouts] for _ in range(options.repeats)]
                size = path.stat().st_size / 1e6
            best = [min(each, key=lambda run: run[1]) for each in zip(*runs, strict=True)]
            for *_, total in best:
                if not np.isclose(total, written, rtol=1e-12):
                    sys.exit(f"{form}: wrote a sum of {written}, but read {total}.")
            seconds, cpu, peak, _ = best[0]
            ratio = f"{best[1][1] / cpu:.2f}" if options.against else ""
            figures = f"{size:.0f} | {seconds:.1f} | {cpu:.1f} | {peak:.0f} | {ratio}"
            print(f"| {form} | {years:g} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
