"""Meters that count up, and stamps that are off the grid."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexeh_gym.data import SeriesSpec, read_dated, read_matrix
from flexeh_gym.errors import InputError

TIMES = pd.date_range("2024-01-15", periods=97, freq="h")
KWH = np.random.default_rng(0).integers(100, 200, 96)
COUNT = 95_000 + np.r_[0, KWH.cumsum()]
HOUR = np.arange(97)
SUN = np.r_[0, (KWH * (abs(HOUR[:-1] % 24 - 12) < 4)).cumsum()]


def meter(readings, header="v [kWh]", times=TIMES):
    return pd.DataFrame({"t": times, header: readings})


def kilowatts(days):
    return days.values["wind"].ravel() * 1000


BROKEN = {
    "rollover": COUNT % 100_000,
    "reset": np.where(HOUR < 40, COUNT, COUNT - COUNT[40]),
    "a new meter that is lower": np.where(HOUR < 40, COUNT, COUNT - 30_000),
    "a new meter that is higher": np.where(HOUR < 40, COUNT, COUNT + 400_000),
    "a reading of 0": np.where(HOUR == 40, 0, COUNT),
    "two readings of 0": np.where(HOUR // 2 == 20, 0, COUNT - 95_000),
    "a reading that is too high": np.where(HOUR == 40, COUNT + 3000, COUNT),
    "a reset each day": COUNT - COUNT[HOUR // 24 * 24],
}


@pytest.mark.parametrize(
    "frame",
    [
        *map(meter, [COUNT, SUN, -COUNT, *BROKEN.values()]),
        meter(COUNT, "v"),
        meter(COUNT, "v [kW]"),
        meter(COUNT)[::-1],
        meter(COUNT)[:25],
        meter(50_000 + 10 * HOUR, "v"),
        meter(HOUR),
        meter(HOUR, "v (Zählerstand)"),
    ],
)
def test_readings_are_not_taken_for_energies(read, frame):
    with pytest.raises(InputError, match="cumulative = true.*cumulative = false"):
        read(frame)
    assert len(read(frame, cumulative=False).dates)


@pytest.mark.parametrize("values", [np.r_[KWH, 1], np.diff(SUN, append=0).clip(0), HOUR * 0 + 5])
def test_energies_are_not_taken_for_readings(read, values):
    np.testing.assert_allclose(kilowatts(read(meter(values))), values[:96])


@pytest.mark.parametrize("header", ["t", "Interval end"])
def test_the_rise_to_the_next_reading(read, header):
    frame = meter(COUNT).rename(columns={"t": header})
    for rows in frame, frame[::-1], pd.concat([frame, frame]):
        np.testing.assert_allclose(kilowatts(read(rows, cumulative=True)), KWH)
    with pytest.raises(InputError, match="counts energy.*`unit`"):
        read(meter(COUNT, "v"), cumulative=True)


@pytest.mark.parametrize("case", BROKEN)
def test_a_break_in_the_count_is_reported_and_no_spike(read, case):
    days = read(meter(BROKEN[case]), cumulative=True)
    values = kilowatts(days)
    assert values.min() > 99 and values.max() < 200
    assert np.isclose(values, KWH).sum() >= 92
    assert any("meter" in note and "2024-01-16" in note for note in days.reports["wind"].notes)


def test_missing_readings_keep_the_energy_or_cost_the_day(read):
    values = kilowatts(read(meter(COUNT).drop([5, 6]), cumulative=True))
    np.testing.assert_allclose(values[4:7], KWH[4:7].mean())
    assert len(read(meter(COUNT).drop(range(30, 40)), cumulative=True).dates) == 3


def test_each_meter_is_followed_through_all_files(tmp_path):
    frame = meter(COUNT, times=TIMES.tz_localize("UTC")).assign(**{"out [kWh]": SUN // 2 % 1500})
    frame[:50].to_csv(tmp_path / "a.csv")
    frame[50:].to_csv(tmp_path / "b.csv")
    spec = SeriesSpec(file=["a.csv", "b.csv"], column="v", subtract="out", cumulative=True)
    values = kilowatts(read_dated({"wind": spec}, tmp_path, None, 60))
    assert (~np.isclose(values, KWH - np.diff(SUN // 2))).sum() == 1


def test_a_matrix_of_readings_is_refused(tmp_path):
    np.savetxt(tmp_path / "a.txt", COUNT[:96].reshape(4, 24))
    with pytest.raises(InputError, match="cumulative meter"):
        read_matrix("wind", SeriesSpec(file="a.txt"), tmp_path)


@given(
    minutes=st.sampled_from([5, 15, 60]),
    seconds=st.sampled_from([(0, 3), (-20, 20), (31, 55), (0, 59)]),
    first=st.sampled_from(["2024-01-15", "2024-10-27 01:00", "2024-03-31"]),
    ends=st.booleans(),
)
def test_stamps_off_the_grid_keep_each_energy(tmp_path_factory, minutes, seconds, first, ends):
    count, random = 2880 // minutes, np.random.default_rng(minutes)
    times = pd.date_range(first, periods=count + 1, freq=f"{minutes}min", tz="Europe/Berlin")
    stamps = times[ends:][:count] + pd.to_timedelta(random.integers(*seconds, count), "s")
    energy, folder = random.uniform(1, 2, count), tmp_path_factory.mktemp("late")
    columns = {"end" if ends else "start": stamps.tz_localize(None), "v [MWh]": energy}
    pd.DataFrame(columns).to_csv(folder / "a.csv")
    spec = SeriesSpec(file="a.csv", column="v")
    days = read_dated({"wind": spec}, folder, "Europe/Berlin", minutes)
    np.testing.assert_allclose(days.values["wind"].ravel(), energy * 60 / minutes)


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("late", [-15, 1, 40, 100, 1700])
def test_an_extra_row_adds_its_own_energy(read, stamps, late):
    extra = meter([7], times=[TIMES[30] + pd.Timedelta(seconds=late)])
    frame = pd.concat([meter(KWH, times=TIMES[stamps == "end" :][:96]), extra]).sort_values("t")
    assert kilowatts(read(frame, stamps=stamps)).sum() == pytest.approx(KWH.sum() + 7)


def test_a_row_written_again_and_one_minutes_late_add_nothing(read):
    frame = meter(KWH, times=TIMES[:96] + pd.to_timedelta((HOUR[:96] == 50) * 7, "min"))
    frame = pd.concat([frame, meter(KWH[30:31], times=[TIMES[30] + pd.Timedelta("3s")])])
    assert kilowatts(read(frame)).sum() == pytest.approx(KWH.sum())
