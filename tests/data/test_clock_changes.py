"""Every way to write local time must give the same days across both clock changes."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from flexeh_gym.errors import InputError

SEASONS = {
    "Europe/Berlin": (60, "2024-03-29", "2024-10-25"),
    "Europe/London": (0, "2024-03-29", "2024-10-25"),
    "America/Chicago": (-360, "2024-03-08", "2024-11-01"),
    "Australia/Sydney": (600, "2024-10-04", "2024-04-05"),
}
STAMP = "%Y-%m-%d %H:%M"


def naive(times):
    return times.tz_localize(None)


def since_midnight(times, step):
    return (naive(times) - naive(times).normalize()) // step


def counted(t, step):
    return {"Settlement Date": t.strftime("%d/%m/%Y"), "Period": (t - t.normalize()) // step + 1}


def to_24(t, step):
    minutes = (since_midnight(t, step) + 1) * step.seconds // 60
    return {"Date": t.strftime("%m/%d/%Y"), "Time": [f"{m // 60:02}:{m % 60:02}" for m in minutes]}


FORMS = {
    "naive": lambda t, step: {"t": t.strftime(STAMP)},
    "offsets": lambda t, step: {"t": [each.isoformat() for each in t]},
    "abbreviations": lambda t, step: {"t": t.strftime(STAMP + " %Z")},
    "zone column": lambda t, step: {"t": t.strftime(STAMP), "Time Zone": t.strftime("%Z")},
    "am and pm": lambda t, step: {"t": t.strftime("%b %d, %Y %I:%M:%S %p")},
    "ends on the true clock": lambda t, step: {"Interval End": (t + step).strftime(STAMP)},
    "ends on the old clock": lambda t, step: {"Hour Ending": (naive(t) + step).strftime(STAMP)},
    "ends up to 24:00": to_24,
    "end before start": lambda t, step: {
        "To": (t + step).strftime(STAMP),
        "From": t.strftime(STAMP),
    },
    "local and utc": lambda t, step: {
        "datetime_beginning_local": t.strftime(STAMP),
        "datetime_beginning_utc": t.tz_convert("UTC").strftime(STAMP),
    },
    "settlement periods": counted,
    "periods by the clock": lambda t, step: {
        "Day": t.strftime("%Y%m%d"),
        "Period": since_midnight(t, step) + 1,
    },
    "periods by their true end": lambda t, step: {
        "Day": t.strftime("%Y%m%d"),
        "Period": (naive(t + step) - naive(t).normalize()) // step,
    },
    "hour and interval": lambda t, step: {
        "Delivery Date": t.strftime("%m/%d/%Y"),
        "Delivery Hour": t.hour + 1,
        "Delivery Interval": t.minute * 60 // step.seconds + 1,
    },
    "calendar columns": lambda t, step: {
        "Year": t.year,
        "Month": t.month,
        "Day": t.day,
        "Hour": t.hour,
        "Minute": t.minute,
    },
    "ranges": lambda t, step: {
        "Date": t.strftime("%d.%m.%Y"),
        "Slot": t.strftime("%H:%M-") + (t + step).strftime("%H:%M"),
    },
    "serial days": lambda t, step: {
        "Date": (naive(t) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    },
    "epoch seconds": lambda t, step: {"timestamp": [int(each.timestamp()) for each in t]},
}


def days_around(zone, first, minutes):
    """Five local days, numbered by the step since the first midnight of standard time."""
    step = pd.Timedelta(minutes=minutes)
    last = pd.Timestamp(first) + pd.Timedelta(days=5)
    times = pd.date_range(first, last, freq=step, tz=zone, inclusive="left")
    origin = pd.Timestamp(first, tz="UTC") - pd.Timedelta(minutes=SEASONS[zone][0])
    return times, step, (times - origin) / step + 0.5


def assert_in_order(days, first, minutes):
    periods = 1440 // minutes
    day = (days.dates - np.datetime64(first)).astype(int)
    assert len(day) >= 4
    assert days.reports["wind"].filled == ()
    expected = day[:, None] * periods + np.arange(periods) + 0.5
    np.testing.assert_array_equal(days.values["wind"], expected)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("zone", "minutes"), [*zip(SEASONS, (15, 30, 60, 30), strict=True)])
def test_spring_and_autumn_in_either_order(read, form, zone, minutes):
    offset, *firsts = SEASONS[zone]
    order = "mdy" if form in ("ends up to 24:00", "hour and interval") else "dmy"
    for first in firsts:
        times, step, values = days_around(zone, first, minutes)
        frame = pd.DataFrame(FORMS[form](times, step) | {"v": values})
        for rows in frame, frame[::-1]:
            days = read(rows, zone, minutes, date_order=order)
            assert days.utc_offset_minutes == offset
            assert_in_order(days, first, minutes)


def autumn(minutes=60):
    times, _, values = days_around("Europe/Berlin", "2024-10-25", minutes)
    return pd.DataFrame({"t": times.strftime(STAMP), "v": values})


@pytest.mark.parametrize("minutes", [15, 60])
def test_sorted_doubled_or_newest_day_first(read, minutes):
    frame = autumn(minutes)
    by_day = frame.sort_values("t", key=lambda t: t.str[:10], ascending=False, kind="stable")
    doubled = frame.loc[frame.index.repeat(2)]
    for rows in frame.sort_values("t", kind="stable"), by_day, doubled, pd.concat([frame, frame]):
        assert_in_order(read(rows, "Europe/Berlin", minutes), "2024-10-25", minutes)


def test_shuffled_rows_give_the_repeated_hour_its_mean_and_say_so(read):
    for seed in range(20):
        days = read(autumn().sample(frac=1, random_state=seed), "Europe/Berlin")
        assert days.values["wind"][2, :4].tolist() == [48.5, 50, 50, 51.5]
        assert any("mean" in note for note in days.reports["wind"].notes)


def test_a_repeated_hour_given_once_leaves_a_filled_gap(read):
    days = read(autumn().drop_duplicates("t"), "Europe/Berlin")
    assert days.reports["wind"].filled == ("2024-10-27 02:00 for 60 min",)
    assert any("UTC+01:00" in note for note in days.reports["wind"].notes)


def test_summer_time_without_a_zone_is_refused(read):
    times, _, values = days_around("Europe/Berlin", "2024-03-29", 60)
    for frame in autumn(), pd.DataFrame({"t": times.strftime(STAMP), "v": values}):
        with pytest.raises(InputError, match=r"line \d+.*`timezone`"):
            read(frame)


def steady(header, first):
    times = pd.date_range(first, periods=120, freq="h")
    return pd.DataFrame({header: times.strftime(STAMP), "v": np.arange(120) + 0.5})


def test_a_value_in_the_skipped_hour_names_both_remedies(read):
    frame = steady("t", "2024-03-29")
    with pytest.raises(InputError, match=r"line 52: 2024-03-31 02:00.*UTC\+01:00.*skipped_hour"):
        read(frame, "Europe/Berlin")
    assert_in_order(read(frame, "Europe/Berlin", timezone="UTC+01:00"), "2024-03-29", 60)
    padded = read(frame, "Europe/Berlin", skipped_hour="drop")
    assert padded.values["wind"][2, :3].tolist() == [48.5, 49.5, 51.5]


def test_a_header_in_standard_time_all_year(read):
    assert_in_order(read(steady("Time (CET)", "2024-03-29"), "Europe/Berlin"), "2024-03-29", 60)
    summer = steady("Time (EST)", "2024-07-01")
    with pytest.raises(InputError, match="says EST.*timezone"):
        read(summer, "America/New_York")
    assert_in_order(read(summer, "America/New_York", timezone="UTC-05:00"), "2024-07-01", 60)


@pytest.mark.parametrize(
    ("header", "first"),
    [("HourUTC", 22), ("time_utc", 22), ("MTU (CET/CEST)", 23), ("Time (UTC+3)", 25), ("t", 24)],
)
def test_the_headers_zone_outranks_the_tasks(read, header, first):
    days = read(steady(header, "2024-01-15"), "Europe/Tallinn")
    assert days.values["wind"][days.dates == np.datetime64("2024-01-16")][0, 0] == first + 0.5


def test_a_zone_in_the_titles_counts_if_it_is_the_only_one(read):
    table = steady("t", "2024-01-15").to_csv(index=False)
    assert read("All times in UTC\n" + table, "Europe/Berlin").values["wind"][0, 0] == 23.5
    both = "# time in UTC, local_time in Europe/Berlin\n" + table
    with pytest.raises(InputError, match="UTC and Europe/Berlin.*`timezone`"):
        read(both, "Europe/Berlin")
    assert_in_order(read(both, timezone="Europe/Berlin"), "2024-01-15", 60)


def test_only_the_repeated_hour_names_its_zone(read):
    times, step, values = days_around("Europe/Berlin", "2024-10-25", 60)
    spelled = [
        f"{t:%d/%m/%Y %T}" + f" ({t:%Z})" * (t.hour == 2) for t in [*times, times[-1] + step]
    ]
    frame = pd.DataFrame({"MTU (CET/CEST)": map(" - ".join, pairwise(spelled)), "v": values})
    assert_in_order(read(frame), "2024-10-25", 60)
