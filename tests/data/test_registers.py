"""Meters' exports: registers in columns or rows, a day a row, and NEM12."""

import numpy as np
import pandas as pd
import pytest

from flexeh_gym.errors import InputError

ZONE = "Europe/Brussels"
# Three whole days of standard time, around the hour that autumn repeats.
TIMES = pd.date_range("2024-10-26 01:00", periods=288, freq="15min", tz=ZONE)
LOCAL, KWH = TIMES.strftime("%d/%m/%Y %H:%M"), np.arange(288) % 17 + 1.0
TARIFF = np.select([TIMES.hour < 7, TIMES.hour < 18], ["T1", "T2"], "T3")
REGISTERS = ["T1", "T2", "T3"]


def kilowatts(days):
    return days.values["wind"].ravel() * 1000


def in_columns(values=KWH):
    return pd.DataFrame(
        {"t": LOCAL} | {t: np.where(t == TARIFF, values, np.nan) for t in REGISTERS}
    )


def test_three_registers_in_columns_less_three_others(read):
    table = in_columns().join(in_columns(0.5).drop(columns="t").add_prefix("out "))
    out = [f"out {name}" for name in REGISTERS]
    days = read(table, ZONE, 15, column=REGISTERS, subtract=out, unit="kWh")
    np.testing.assert_allclose(kilowatts(days), (KWH - 0.5) * 4)


def test_a_row_with_no_register_is_a_gap_and_one_with_two_their_sum(read):
    table = in_columns()
    table.loc[2, "T1"], table.loc[24, "T1"] = np.nan, 100
    days = read(table, ZONE, 15, column=REGISTERS, unit="kW")
    assert days.reports["wind"].filled == ("2024-10-26 00:30 for 15 min",)
    np.testing.assert_allclose(kilowatts(days)[[2, 24]], [3, 100 + KWH[24]])


@pytest.mark.parametrize("lost", [range(100, 130), range(96, 288)])
def test_in_a_plain_sum_an_empty_cell_stays_a_gap(read, lost):
    table = pd.DataFrame({"t": LOCAL, "a": KWH, "b": KWH})
    table.loc[lost, "b"] = np.nan
    days = read(table, ZONE, 15, column=["a", "b"], unit="kW")
    assert len(days.dates) < 3 and kilowatts(days).min() == pytest.approx(2)


@pytest.mark.parametrize("idle", ["absent", "empty", "zero"])
@pytest.mark.parametrize("by", ["index", "Register"])
def test_registers_in_rows(read, idle, by):
    table = in_columns().assign(Other=99).reset_index()
    table = table.melt(["index", "t"], var_name="Register", value_name="v")
    table = {"absent": table.dropna(), "empty": table, "zero": table.fillna(0)}[idle]
    table = table.sort_values(by, kind="stable").drop(columns="index").assign(Unit="kWh")
    days = read(table, ZONE, 15, where={"Register": ["t1", "T2", "T3"]})
    np.testing.assert_allclose(kilowatts(days), KWH * 4)


def test_registers_that_were_not_picked_are_listed(read):
    table = pd.concat(
        pd.DataFrame({"t": LOCAL, "Register": way + TARIFF.astype(object), "v": values})
        for way, values in (("In ", KWH), ("Out ", 0.5))
    )
    with pytest.raises(InputError, match="with a list.*'In T1', 'In T2', 'In T3', 'Out T1'"):
        read(table, ZONE, 15, unit="kW")
    days = read(table, ZONE, 15, unit="kW", where={"Register": ["In T1", "In T2", "In T3"]})
    np.testing.assert_allclose(kilowatts(days), KWH)


def test_rows_of_one_time_add_up_even_if_equal_and_an_absent_one_is_a_gap(read):
    table = pd.concat(pd.DataFrame({"t": LOCAL, "Site": site, "v": 2}) for site in (1, 2, 3))
    days = read(table.reset_index(drop=True).drop(5), ZONE, 15, where={"Site": [1, 2]})
    assert (days.values["wind"] == 4).all() and len(days.reports["wind"].filled) == 1
    with pytest.raises(InputError, match="Unknown value of 'Site' in `where`: 4"):
        read(table, ZONE, where={"Site": [1, 4]})


def test_counting_registers_in_rows(read):
    hours = pd.date_range("2024-01-01", periods=25, freq="h")
    counts = {"1.8.1": np.arange(25).clip(0, 7) + 50, "1.8.2": 2 * np.arange(25).clip(7) + 900}
    table = pd.concat(pd.DataFrame({"t": hours, "OBIS": k, "v": v}) for k, v in counts.items())
    days = read(table, where={"OBIS": list(counts)}, cumulative=True, unit="kWh")
    np.testing.assert_allclose(kilowatts(days), [1] * 7 + [2] * 17)


def clock(period):
    return f"{period // 2 % 24:02}:{period % 2 * 30:02}"


HALF_HOURS = np.random.default_rng(0).integers(1, 40, (3, 48)).astype(float)
DATES = ["13/02/2024", "14/02/2024", "16/02/2024"]


@pytest.mark.parametrize(
    "header",
    [
        [clock(p) for p in range(48)],
        [clock(p + 1) for p in range(48)],
        [*(clock(p + 1) for p in range(47)), "24:00"],
        [f"{clock(p)} - {clock(p + 1)}" for p in range(48)],
        pd.date_range("2024", periods=48, freq="30min").strftime("%I:%M %p"),
        range(1, 49),
        [f"HH{p:02}" for p in range(1, 49)],
    ],
)
def test_a_day_a_row_under_any_header(read, header):
    table = pd.DataFrame(HALF_HOURS, columns=header).assign(Total=1e4, Quality="A")
    table.insert(0, "Date", DATES)
    table.insert(0, "Meter", 1200345)
    days = read("Use in kWh\n" + table.to_csv(index=False), ZONE, 30, column=None, day_rows=True)
    assert days.dates.astype(str).tolist() == ["2024-02-13", "2024-02-14", "2024-02-16"]
    np.testing.assert_allclose(days.values["wind"], HALF_HOURS / 500)


def test_day_rows_without_a_header_and_with_a_gap(read):
    table = pd.DataFrame(HALF_HOURS, DATES)
    table.iloc[1, 3] = np.nan
    days = read(table.to_csv(header=False), None, 30, column=None, day_rows=True)
    np.testing.assert_allclose(days.values["wind"], table.interpolate(axis=1))
    assert len(days.reports["wind"].filled) == 1


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
def test_day_rows_of_23_and_25_hours_with_a_row_for_each_direction(read, first):
    hours = pd.date_range(first, periods=96, freq="h", tz=ZONE).to_series()
    table = pd.DataFrame({"Date": hours.dt.date, "v": np.arange(96) % 29})
    table["Hour"] = table.groupby("Date").cumcount() + 1
    wide = table.pivot(index="Date", columns="Hour", values="v").add_prefix("H").add_suffix(" [kW]")
    both = pd.concat({"In": wide, "Out": wide * 0}, names=["Flow"]).reset_index()
    days = read(both, ZONE, column=None, day_rows=True, where={"Flow": "In"})
    start = int(first > "2024-04")
    np.testing.assert_allclose(kilowatts(days)[:72], table["v"][start : start + 72])


def stream(suffix, unit="KWH", minutes=30, meter="6001234567"):
    return f"200,{meter},E1E2B1,1,{suffix},N1,77,{unit},{minutes},"


def day(date, values, quality="A", updated=20240110000000):
    return f"300,{date},{','.join(map(str, values))},{quality},,,{updated},"


def nem12(*records):
    return ["100,NEM12,202401100000,A,B", *records, "900"]


def test_nem12_keeps_market_time_in_summer_and_in_other_states(read):
    values = np.arange(288) % 13
    content = nem12(stream("E1", "Wh", 5), day(20240101, values), day(20240102, values))
    days = read(content, "Australia/Sydney", 5, column="e1")
    np.testing.assert_allclose(kilowatts(days), np.tile(values, 2) * 0.012)
    days = read(content, "Australia/Adelaide", 5, column="E1")
    np.testing.assert_allclose(kilowatts(days), np.roll(values, -6) * 0.012)


def test_nem12_streams_of_other_steps_and_units_add_up(read):
    content = nem12(
        *(stream("E1"), day(20240101, [3] * 48), "500,O,S01,20240102000000,"),
        *(stream("E1", "Wh", 5), day(20240102, [1000] * 288)),
        *(stream("B1", "kW", 15), day(20240101, [1] * 96), day(20240102, [2] * 96)),
        *(stream("Q1", "kVArh"), day(20240101, [9] * 48)),
    )
    days = read(content, column="E1", subtract="B1")
    np.testing.assert_allclose(kilowatts(days), [5] * 24 + [10] * 24)
    with pytest.raises(InputError, match="kVArh"):
        read(content, column="Q1")


def test_nem12_null_data_is_a_gap_and_a_later_version_counts(read):
    content = nem12(
        stream("E1"),
        day(20240101, [1] * 10 + [0] * 2 + [1] * 36, "V"),
        *("400,1,10,A,,", "400,11,12,N,,", "400,13,48,S14,32,"),
        day(20240102, [0] * 48, "N"),
        day(20240103, [4] * 48, updated=20240111000000),
        *(stream("E1"), day(20240103, [7] * 48)),
    )
    days = read(content[1:-1], column="E1")
    np.testing.assert_allclose(kilowatts(days), [2] * 24 + [8] * 24)
    report = days.reports["wind"]
    assert report.filled == ("2024-01-01 05:00 for 60 min",)
    assert "36 value(s)" in report.notes[0] and "900" in report.notes[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (nem12(stream("E1"), day(20240101, [1] * 47)), "line 3: 47 values"),
        (nem12(stream("E1", minutes=15), day(20240101, [1] * 48)), "15 minutes"),
        (nem12(day(20240101, [1] * 48)), "unknown minutes"),
        (nem12(stream("E1"), day(20241301, [1] * 48)), "line 3.*not a date"),
        (nem12(stream("E1"), day(20240101, [1] * 48, "V"), "400,1,49,A,,"), "line 4.*400"),
        (nem12(stream("E1"), day(20240101, [1] * 48), day(20240101, [2] * 48)), "line 4.*twice"),
        (nem12(stream("E2"), day(20240101, [1] * 48)), "stream 'E1'.*Known: E2"),
        (["100,NEM13,202401100000,A,B", "250,6001234567,11", "900"], "NEM13"),
    ],
)
def test_bad_nem12(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, column="E1")


@pytest.mark.parametrize("zone", ["Australia/Perth", "Australia/Adelaide"])
def test_a_series_zone_puts_nem12_in_its_standard_time(read, zone):
    values = np.arange(48) % 13
    days = read(nem12(stream("E1"), day(20240101, values)), zone, 30, column="E1", timezone=zone)
    np.testing.assert_allclose(kilowatts(days), 2 * values)


@pytest.mark.parametrize("unit", ["VAH", "KVAH", "MVAH", "MVARH", "VA", "PF", "KV", "XYZ", ""])
def test_a_nem12_stream_that_is_no_energy_is_refused(read, unit):
    with pytest.raises(InputError, match=f"is in {unit}|the unit '{unit}'"):
        read(nem12(stream("E1", unit), day(20240101, [1] * 48)), column="E1")


def test_stamps_does_not_shift_rows_that_name_their_whole_interval(read):
    meter = nem12(stream("E1", "kW", 60), day(20240101, range(24)))
    ranges = ["date,hours,E1 [kW]", *(f"2024-01-01,{h:02}:00-{h + 1:02}:00,{h}" for h in range(24))]
    for content in meter, ranges:
        days = read(content, column="E1", stamps="end")
        np.testing.assert_allclose(kilowatts(days), range(24))
        assert "`stamps` is not used" in " ".join(days.reports["wind"].notes)


def readings(*registers, header="v"):
    times = pd.date_range("2024-01-15", periods=48, freq="30min")
    return [f"t,Read Type,{header}", *(f"{t},{name},0.2" for t in times for name in registers)]


@pytest.mark.parametrize(
    ("register", "header", "mw"),
    [
        ("Active Import Interval (kWh)", "v", 0.0004),
        ("Import kW", "v", 0.0002),
        ("Active Import Interval (kWh)", "v [kW]", 0.0002),
        ("W", "v", 0.2),
        ("Turbine 500 kW", "v", 0.2),
        ("50%", "v", 0.2),
    ],
)
def test_the_register_that_where_picks_gives_the_unit(read, register, header, mw):
    content = readings(register, "Export (MWh)", header=header)
    assert read(content, where={"Read Type": register}).values["wind"] == pytest.approx(mw)


def test_a_files_only_register_gives_the_unit_too(read):
    assert read(readings("Active Import (kWh)")).values["wind"] == pytest.approx(0.0004)
    with pytest.raises(InputError, match="kvarh"):
        read(readings("Reactive Import (kvarh)"))


@pytest.mark.parametrize(
    ("zone", "settings", "hour"),
    [
        ("Australia/Melbourne", {}, 18),
        ("Australia/Brisbane", {}, 18),
        ("Australia/Melbourne", {"timezone": "Australia/Melbourne"}, 17),
    ],
)
def test_aemos_reports_keep_market_time_in_summer(read, zone, settings, hour):
    ends = pd.date_range("2025-01-05 00:30", periods=3 * 48, freq="30min")
    dear = (ends - pd.Timedelta("30min")).hour == 18
    report = {"REGION": "VIC1", "SETTLEMENTDATE": ends, "RRP": np.where(dear, 300, 50)}
    days = read(pd.DataFrame(report), zone, name="price", column="RRP", **settings)
    assert days.values["price"][1].tolist() == [300 if h == hour else 50 for h in range(24)]
