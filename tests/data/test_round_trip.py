"""What is written in any supported form reads back equal."""

import contextlib
import csv
import gzip
import io
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexeh_gym.data import SeriesSpec, read_dated, read_matrix
from flexeh_gym.errors import InputError

ZONES = {
    "Europe/Berlin": 60,
    "America/New_York": -300,
    "Asia/Kolkata": 330,
    "Pacific/Auckland": 720,
}
# Each covers a 13th or later, which shows whether day or month comes first.
FIRSTS = ["2023-12-30", "2024-02-27", "2024-03-30", "2021-03-13", "2024-09-28", "2024-10-26"]
DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y/%m/%d",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%Y%m%d",
]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000", "%H:%M%z"]
NUMBERS = [
    "{:.2f}".format,
    "{:,.2f}".format,
    "{:.8E}".format,
    lambda v: f"{v:.2f}".replace(".", ",").replace("-", "\u2212"),
    lambda v: f"{v:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda v: f"{v:,.2f}".translate(str.maketrans(",.", "\u00a0,")),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
pick = st.sampled_from


def read(content, spec, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, spec.file).write_bytes(content)
        if spec.column is None:
            return read_matrix("wind", spec, folder)
        return read_dated({"wind": spec}, folder, *arguments)


def written(draw, rows):
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(pick(",;\t|")),
        quoting=draw(pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(pick(["\n", "\r\n", "\r"])),
    ).writerows(rows)
    encoding = draw(pick(ENCODINGS))
    minus = "\u2013" if encoding == "cp1252" else "\u2212"
    return text.getvalue().replace("\u2212", minus).encode(encoding)


@st.composite
def files(draw):
    zone, minutes, first = draw(pick(list(ZONES))), draw(pick([15, 30, 60])), draw(pick(FIRSTS))
    start = pd.Timestamp(first, tz="UTC") - pd.Timedelta(minutes=ZONES[zone])
    times = pd.date_range(start, periods=3 * 1440 // minutes, freq=f"{minutes}min").tz_convert(zone)
    cells = (
        np.random.default_rng(draw(st.integers(0, 99))).integers(-5000, 300000, len(times)) / 100
    )
    energies = {"MWh": 1, "kW·h": 1e-3, "GJ": 1 / 3.6, "therms": 0.1 * 1055.05585262 / 3600}
    units = {"MW": 1, "kW": 1e-3, "GW": 1e3, "Watts": 1e-6}
    units |= {unit: mwh * 60 / minutes for unit, mwh in energies.items()}
    unit, factor = draw(pick(list(units.items())))
    date, clock, number = draw(pick(DATES)), draw(pick(CLOCKS)), draw(pick(NUMBERS))
    stamp, ends = f"{date} {clock}", times + pd.Timedelta(minutes=minutes)
    columns = draw(
        pick(
            [
                {"Time": times.strftime(stamp)},
                {"Date": times.strftime(date), "Time": times.strftime(clock)},
                {"Interval": times.strftime(stamp) + " - " + ends.strftime(stamp)},
                {"Start": times.strftime(stamp), "End": ends.strftime(stamp)},
                {"Interval ending": ends.strftime(stamp)},
            ]
        )
    )
    place = draw(pick(["header", "column", "legend"]))
    header = f"Éolien [{unit}]" if place == "header" else "Éolien"
    columns |= {header: map(number, cells), "Note": ["a; b, c"] * len(times)}
    columns |= {"Measured in": [unit] * len(times)} if place == "column" else {}
    names = draw(st.permutations(list(columns)))
    rows = list(zip(*(columns[name] for name in names), strict=True))[:: draw(pick([1, -1]))]
    above = draw(pick([[], [["Report"], []], [["# comment"], ["Exported", "2025-01-31 10:00"]]]))
    below = draw(pick([[], [[], ["End of report"]]]))
    below = below + [[f"Éolien: output ({unit})"]] * (place == "legend")
    pack = draw(pick([bytes, bytes, partial(gzip.compress, mtime=0)]))
    return pack(written(draw, [*above, names, *rows, *below])), zone, minutes, first, cells * factor


@pytest.mark.slow
@settings(max_examples=150)
@given(files())
def test_dated_files(file):
    content, zone, minutes, first, expected = file
    try:
        days = read(content, SeriesSpec(file="a.csv", column="Éolien"), zone, minutes)
    except InputError as error:
        # In summer, hours from 01:00 to midnight could as well be ends.
        assert minutes == 60 and "stamps =" in str(error)
        spec = SeriesSpec(file="a.csv", column="Éolien", stamps="start")
        days = read(content, spec, zone, minutes)
    assert (str(days.dates[0]), days.utc_offset_minutes, days.left_out) == (first, ZONES[zone], {})
    np.testing.assert_allclose(days.values["wind"].ravel(), expected, rtol=1e-12)


@given(st.data(), pick([15, 60]), pick(NUMBERS), pick(["meter", "no year", "no stamps"]))
def test_meters_and_simulations(data, minutes, number, kind):
    count = 2880 // minutes
    times = pd.date_range("2023-03-25", periods=count + 1, freq=f"{minutes}min")
    energy = np.random.default_rng(count).integers(0, 300000, count) / 100
    if kind == "meter":
        stamps, cells = times.strftime("%d.%m.%Y %H:%M"), 1e5 + np.r_[0, energy.cumsum()]
        settings = {"cumulative": True}
    elif kind == "no year":
        stamps, cells = times[:-1].strftime(data.draw(pick(["%m/%d %T", "%d %b %R"]))), energy
        settings = {"year": 2023}
    else:
        stamps, cells = range(count), energy
        settings = {"start": "2023-03-25", "step_minutes": minutes}
    rows = [["t", "v [kWh]"], *zip(stamps, map(number, cells), strict=True)]
    zone = data.draw(pick(["Time zone: UTC+1", "All times are local standard time."]))
    rows.insert(data.draw(pick([0, len(rows)])), [zone])
    spec = SeriesSpec(file="a.csv", column="v", **settings)
    days = read(written(data.draw, rows), spec, "Europe/Berlin", minutes)
    assert str(days.dates[0]) == "2023-03-25"
    np.testing.assert_allclose(days.values["wind"].ravel(), energy * 0.06 / minutes, atol=1e-9)


@given(st.data(), pick([24, 48, 96]), st.integers(1, 4), pick(NUMBERS))
def test_matrices(data, periods, count, number):
    days = np.random.default_rng(count).integers(-5000, 300000, (count, periods)) / 100
    content = written(data.draw, [map(number, day) for day in days])
    np.testing.assert_array_equal(read(content, SeriesSpec(file="a.csv")), days)


@given(pick(["+01:00", "-03:30", "+00:00"]), pick([5, 15, 60]), st.floats(-1e6, 1e6))
def test_iso_stamps_and_full_precision_are_exact(offset, minutes, value):
    times = pd.date_range("2024-03-30", periods=4320 // minutes, freq=f"{minutes}min")
    times = times[times.day != 31]
    values = value + np.sin(np.arange(len(times)))
    lines = [f"{t.isoformat()}{offset},{v!r}" for t, v in zip(times, values.tolist(), strict=True)]
    content = "\n".join(["time,wind", *lines]).encode()
    days = read(content, SeriesSpec(file="a.csv", column="wind"), None, minutes)
    assert days.dates.astype(str).tolist() == ["2024-03-30", "2024-04-01"]
    np.testing.assert_array_equal(days.values["wind"].ravel(), values)


@pytest.mark.slow
@settings(max_examples=100)
@given(files(), st.randoms(use_true_random=False))
def test_damage_gives_days_or_a_message(file, random):
    content = bytearray(file[0])
    for _ in range(random.randint(1, 5)):
        at = random.randrange(len(content))
        content[at : at + random.choice([0, 1, 40])] = random.choice(
            [b"", b'"', b"\n", b"9", b"\xff"]
        )
    with contextlib.suppress(InputError):
        days = read(content, SeriesSpec(file="a.csv", column="Éolien"), file[1], 60)
        assert np.isfinite(days.values["wind"]).all()
