"""Gaps, resampling, alignment and DataFrames."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexeh_gym.data import SeriesSpec, frame_to_days, read_dated
from flexeh_gym.errors import InputError


def ramp(days=3, minutes=60, first="2024-01-15", zone=None):
    times = pd.date_range(first, periods=days * 1440 // minutes, freq=f"{minutes}min", tz=zone)
    return pd.DataFrame({"t": times, "v": np.arange(len(times), dtype=float)})


@pytest.mark.parametrize("absent", [True, False])
def test_two_hours_are_filled_and_more_is_left_out(read, absent):
    frame = ramp(minutes=15)
    holes = [*range(10, 18), *range(100, 109)]
    frame.loc[holes, "v"] = np.nan
    days = read(frame.dropna() if absent else frame, step=15)
    assert days.values["wind"].tolist() == [list(range(96)), list(range(192, 288))]
    assert days.reports["wind"].filled == ("2024-01-15 02:30 for 120 min",)
    assert days.reports["wind"].count == 288 - 17
    assert np.flatnonzero(days.bridged["wind"]).tolist() == holes[:8]
    assert days.left_out == {dt.date(2024, 1, 16): "wind lacks 2.25 h, in a gap of over 2 h"}


def test_a_long_gap_over_midnight_costs_both_days(read):
    assert read(ramp().drop([23, 24, 25])).dates.tolist() == [dt.date(2024, 1, 17)]


def test_empty_cells_at_the_ends_are_filled_but_nothing_beyond(read):
    frame = ramp()
    frame.loc[0, "v"] = np.nan
    days = read(frame[:-1])
    assert days.values["wind"][0, :2].tolist() == [1, 1]
    assert list(days.left_out) == [dt.date(2024, 1, 17)]


def test_every_third_hour_for_days_is_gaps_not_a_resolution(read):
    frame = ramp(days=6)
    days = read(frame[(frame.index < 96) | (frame.index % 4 == 0)])
    assert len(days.dates) == 4


@pytest.mark.parametrize("steps", [(60, 15), (15, 60), (30, 5)])
def test_a_change_of_resolution_keeps_energy(read, steps):
    parts = [
        ramp(2, steps[0]).assign(v=steps[0]),
        ramp(2, steps[1], "2024-01-17").assign(v=steps[1]),
    ]
    days = read(pd.concat(parts), step=15, unit="MWh")
    np.testing.assert_allclose(days.values["wind"], np.full((4, 96), 60))
    assert days.reports["wind"].filled == ()


def test_periods_that_change_from_24_to_96_a_day(read):
    lines = ["Date,Period,v"]
    for day, periods in zip(range(15, 19), (24, 24, 96, 96), strict=True):
        lines += [f"2024-01-{day},{p + 1},{p * 24 // periods}" for p in range(periods)]
    assert read(lines).values["wind"].tolist() == [list(range(24))] * 4


@given(
    st.sampled_from([1, 5, 10, 15, 20, 30, 60, 120]),
    st.sampled_from([5, 12, 15, 45, 60]),
    st.integers(0, 99),
)
def test_resampling_is_the_mean_over_minutes(source, target, seed):
    frame = ramp(2, source).set_index("t")
    frame["v"] = np.random.default_rng(seed).uniform(-50, 500, len(frame))
    expected = frame["v"].to_numpy().repeat(source).reshape(2, -1, target).mean(axis=2)
    np.testing.assert_allclose(frame_to_days(frame, None, target).values["v"], expected, atol=1e-9)


def test_files_zones_and_resolutions_are_aligned(tmp_path):
    ramp(zone="UTC").to_csv(tmp_path / "price.csv")
    local = ramp(minutes=30)
    local[:80].to_csv(tmp_path / "a.csv")
    local[70:].to_csv(tmp_path / "b.csv")
    specs = {
        "price": SeriesSpec(file="price.csv", column="v"),
        "wind": SeriesSpec(file=["b.csv", "a.csv"], column="v"),
    }
    days = read_dated(specs, tmp_path, "Asia/Kolkata", 60)
    assert (days.utc_offset_minutes, str(days.dates[0]), len(days.dates)) == (330, "2024-01-16", 2)
    # Midnight in India is 18:30 UTC, so an hour there is half of two.
    assert days.values["price"][0, :2].tolist() == [18.5, 19.5]
    assert days.values["wind"][0, :2].tolist() == [48.5, 50.5]
    with pytest.raises(InputError, match="a.csv.*no zone.*`timezone`"):
        read_dated(specs, tmp_path, None, 60)


def test_ireland_is_cut_in_winter_time():
    frame = ramp(first="2024-07-01", zone="Europe/Dublin").set_index("t")
    days = frame_to_days(frame, None, 60)
    assert (days.utc_offset_minutes, days.values["v"][0, 0]) == (0, 1)


def test_frames_in_any_form_agree():
    frame = ramp(4, first="2024-10-26 01:00", zone="Europe/Berlin")
    indexed, text = frame.set_index("t"), frame.rename(columns={"t": "time"}).astype(str)
    for each in frame, indexed, indexed.tz_localize(None), indexed.astype("Float64")[::-1], text:
        days = frame_to_days(each, "Europe/Berlin", 60)
        assert days.values["v"].ravel().tolist() == list(range(96))
    assert frame["v"].tolist() == list(range(96))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (ramp()[["v"]], "DatetimeIndex"),
        (ramp()[:0], "empty"),
        (ramp().assign(v=np.inf), "row 0.*infinite"),
        (ramp().assign(v="high"), "row 0.*not a number"),
        (ramp().assign(v=np.nan), "no values"),
        (ramp().assign(t=lambda f: f["t"].where(f.index != 3)), "row 3.*not a time"),
        (pd.concat([ramp(), ramp().assign(v=-1)]), "rows 0 and 72"),
    ],
)
def test_bad_frames(frame, message):
    with pytest.raises(InputError, match=message):
        frame_to_days(frame, None, 60)


HOURS = pd.date_range("2024-01-15", periods=48, freq="h")
LATER = HOURS + pd.Timedelta("1h")
TIMED = {
    "an index and ends": (HOURS, {"end": LATER}),
    "an index and other dates": (HOURS, {"seen": LATER, "day": HOURS.date}),
    "an index of text": (HOURS.astype(str), {"seen": LATER}),
    "an index of periods": (HOURS.to_period("h"), {"seen": LATER}),
    "an index of intervals": (pd.IntervalIndex.from_arrays(HOURS, LATER), {"seen": LATER}),
    "an index of two levels": (pd.MultiIndex.from_arrays([["a"] * 48, HOURS]), {"seen": LATER}),
    "an index of ends": (LATER.rename("interval_end"), {}),
    "an index of days": (HOURS.normalize(), {"time": HOURS}),
    "the index again": (HOURS.tz_localize("UTC"), {"time": HOURS}),
    "only ends": (None, {"period_end": LATER}),
    "starts and ends": (None, {"end": LATER, "start": HOURS}),
    "time and others": (None, {"seen": LATER, "time": HOURS}),
}


@pytest.mark.parametrize("case", TIMED)
def test_other_times_in_a_frame_do_not_move_its_values(case):
    index, columns = TIMED[case]
    days = frame_to_days(pd.DataFrame({"price": np.arange(48), **columns}, index), None, 60)
    assert list(days.values) == ["price"]
    assert days.values["price"].ravel().tolist() == list(range(48))
    notes = " ".join(days.reports["price"].notes)
    assert all(repr(name) in notes for name in columns) or "ends of intervals" in notes


@pytest.mark.parametrize(
    ("index", "columns"), [(HOURS, {"time": LATER}), (None, {"a": HOURS, "b": LATER})]
)
def test_times_of_equal_standing_that_differ_are_refused(index, columns):
    with pytest.raises(InputError, match=f"column '{[*columns][-1]}' tell the time"):
        frame_to_days(pd.DataFrame({"price": 1, **columns}, index))


def test_a_series_name_tells_its_unit(read):
    units = {"export_price_forecast": "per MWh", "cop_forecast": "no unit", "heat_load": "MW"}
    days = frame_to_days(pd.DataFrame(dict.fromkeys(units, 3), HOURS))
    assert {name: report.unit for name, report in days.reports.items()} == units
    frame = pd.DataFrame({"t": HOURS, "v [ct/kWh]": 8, "COP": 3, "Heat [kW]": 5})
    assert read(frame, name="export_price").values["export_price"][0, 0] == 80
    assert read(frame, name="cop", column="COP").values["cop"][0, 0] == 3


def test_columns_are_added_subtracted_and_held_up(read):
    frame = pd.DataFrame({"t": HOURS, "v [MW]": HOURS.hour, "a": 1, "b [kW]": 2000, "c [MW]": 4})
    days = read(frame, column=["v", "a"], subtract=["b", "c"], scale=2, at_least=0, at_most=30)
    assert days.values["wind"][0, 19:22].tolist() == [28, 30, 30]
    assert days.values["wind"][0, 3:8].tolist() == [0, 0, 0, 2, 4]
    assert "10 value(s), down to -10, were raised to 0." in days.reports["wind"].notes
    with pytest.raises(InputError, match="same column twice"):
        read(frame, subtract="v")
