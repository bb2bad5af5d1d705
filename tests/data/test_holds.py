"""Values that hold until the next row."""

import numpy as np
import pandas as pd
import pytest

from flexeh_gym.data import SeriesSpec, read_dated
from flexeh_gym.errors import InputError

MONTHS = pd.date_range("2023-11-01", "2024-06-01", freq="MS")


def by_date(days):
    """The one value of each local date."""
    (values,) = days.uncut.values.values()
    step = pd.Timedelta(days=1) / values.shape[1]
    start = pd.Timestamp(days.uncut.dates[0]) - pd.Timedelta(minutes=days.utc_offset_minutes)
    times = pd.date_range(start, periods=values.size, freq=step, tz="UTC")
    times = times.tz_convert(days.zone or f"{days.utc_offset_minutes // 60:+03}:00")
    dates = pd.Series(values.ravel(), times.tz_localize(None).normalize()).dropna().groupby(level=0)
    np.testing.assert_array_equal(dates.min(), dates.max())
    return dates.first()


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%m/%d/%Y %I:%M:%S %p"])
@pytest.mark.parametrize("first", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_log_equals_its_mean_second_by_second(read, form, first, order):
    rng = np.random.default_rng(3)
    seconds = np.unique(np.r_[0, rng.integers(0, 3 * 86400, 500), 3 * 86400])
    values = rng.integers(0, 900, len(seconds))
    times = pd.Timestamp(first, tz="Etc/GMT+5") + pd.to_timedelta(seconds, "s")
    log = pd.DataFrame({"t": times.tz_convert("America/New_York").strftime(form), "v": values})
    days = read(log[::order], "America/New_York", 15, hold=True, date_order="mdy")
    expected = np.repeat(values[:-1], np.diff(seconds)).reshape(3, 96, 900).mean(axis=2)
    np.testing.assert_allclose(days.values["wind"], expected)
    assert days.reports["wind"].filled == ()


def test_without_hold_absent_rows_are_noted(read):
    log = pd.DataFrame({"t": pd.date_range("2024", periods=48, freq="30min"), "v": 1}).drop([7, 8])
    assert any("hold = true" in note for note in read(log).reports["wind"].notes)
    assert not any("hold" in note for note in read(log, hold=False).reports["wind"].notes)
    with pytest.raises(InputError, match="No day is complete.*hold = true"):
        read(log.drop(range(10, 20)))


def test_an_outage_in_a_log_is_a_gap_and_the_last_change_in_a_second_counts(read):
    log = [
        "t,v",
        *("2024-01-01 00:00:00.1,7", "2024-01-01 00:00:00.3,1", "2024-01-01 05:00,unavailable"),
        *("2024-01-01 06:00,9", "2024-01-02 05:00,unavailable", "2024-01-02 09:00,2"),
    ]
    days = read([*log, "2024-01-03 00:00,3"], hold=True)
    assert days.values["wind"].tolist() == [[1] * 6 + [9] * 18]
    assert days.reports["wind"].filled == ("2024-01-01 05:00 for 60 min",)


def test_a_counter_that_logs_only_changes(read):
    log = ["t,v [kWh]", "2024-01-01 00:00,50", "2024-01-01 01:00,51", "2024-01-01 02:00,53"]
    log += ["2024-01-01 22:00,63", "2024-01-01 23:00,64", "2024-01-02 00:00,67"]
    days = read(log, hold=True, cumulative=True)
    np.testing.assert_allclose(days.values["wind"][0] * 1000, [1, 2, *[0.5] * 20, 1, 3])


@pytest.mark.parametrize("zone", ["America/Chicago", "America/Santiago", None])
@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d-%b-%y", "%Y%m%d", "%F 00:00:00"])
def test_trading_days_through_summer_with_holidays(read, zone, form):
    prices = pd.Series(np.arange(150.0), pd.bdate_range("2024-02-26", periods=150))
    prices[["2024-03-29", "2024-04-01"]] = np.nan
    table = pd.DataFrame({"Day": prices.index.strftime(form), "v": prices, "n": range(150)})
    days = read(table[::-1], zone, name="gas_price", hold=True)
    assert by_date(days).to_dict() == prices.resample("D").ffill().ffill().to_dict()


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        *(({"Month": form}, {}) for form in ("%b %Y", "%m/%Y", "%YM%m", "%Y%m", "%m.%Y", "%F")),
        ({"Period": "%B %Y"}, {}),
        ({"x": "%Y-%m"}, {"date_column": "x"}),
        ({"Jahr": "%Y", "Monat": "%m"}, {}),
        ({"Year": "%Y", "Month": "%B"}, {}),
        ({"Month": "%b-%y"}, {"time_format": "%b-%y"}),
        ({"Date": "%d/%m/%Y"}, {"date_order": "dmy"}),
    ],
)
def test_months_hold_to_their_end(read, columns, settings):
    table = pd.DataFrame({name: MONTHS.strftime(form) for name, form in columns.items()})
    days = read(table.assign(v=MONTHS.month), "Europe/London", name="price", hold=True, **settings)
    assert by_date(days).to_dict() == {d: d.month for d in pd.date_range(MONTHS[0], "2024-06-30")}


@pytest.mark.parametrize(
    ("dates", "settings", "first", "lengths"),
    [
        (["Q4 2023", "Q1 2024", "Q2 2024"], {}, "2023-10-01", [92, 91, 91]),
        (["Okt 2023", "Dez 2023"], {}, "2023-10-01", [61, 31]),
        (["Jan", "Feb"], {"time_format": "%b", "year": 2024}, "2024-01-01", [31, 29]),
        (["2022", "2023", "2024"], {"time_format": "%Y"}, "2022-01-01", [365, 365, 366]),
        (["2024-01-01", "2024-01-08", "2024-01-15"], {}, "2024-01-01", [7, 7, 7]),
        (["2024-01-01", "2024-02-15", "2024-02-25"], {}, "2024-01-01", [45, 10, 1]),
        (["2024-01-31", "2024-02-29", "2024-03-31"], {"stamps": "end"}, "2024-01-01", [31, 29, 31]),
        (["2024-01-07", "2024-01-14", "2024-01-21"], {"stamps": "end"}, "2024-01-01", [7, 7, 7]),
    ],
)
def test_how_long_each_date_holds(read, dates, settings, first, lengths):
    table = pd.DataFrame({"Date": dates, "v": range(len(dates))})
    values = by_date(read(table, "Europe/Rome", name="price", hold=True, **settings))
    assert values.index[0] == pd.Timestamp(first)
    assert values.tolist() == np.repeat(range(len(dates)), lengths).tolist()


def test_a_value_holds_into_the_next_file_and_decades_of_prices_leave_no_day_out(tmp_path):
    (tmp_path / "a.csv").write_text("Date,v\n1980-01-01,1\n2023-12-29,2\n")
    (tmp_path / "b.csv").write_text("Date,v\n2024-01-02,3\n2024-06-03,4\n")
    hours = pd.date_range("2023-12-31", periods=72, freq="h")
    pd.DataFrame({"t": hours, "v": 1}).to_csv(tmp_path / "c.csv", index=False)
    specs = {
        "gas_price": SeriesSpec(file=["a.csv", "b.csv"], column="v", hold=True),
        "power_load": SeriesSpec(file="c.csv", column="v"),
    }
    days = read_dated(specs, tmp_path, "Europe/Berlin")
    assert days.values["gas_price"][:, 0].tolist() == [2, 2, 3] and not days.left_out
    assert any("longest from 1980-01-01" in note for note in days.reports["gas_price"].notes)


def test_a_date_is_the_day_of_the_task_whatever_zone_the_file_names(read):
    content = ["09:12:33 GMT-0400 (Eastern Daylight Time)", "Day,v", "07/15/2024,3", "07/16/2024,4"]
    assert by_date(read(content, "America/Chicago", name="price", hold=True)).tolist() == [3, 4]


def test_rows_sorted_by_their_hour_are_not_taken_for_daily_values(read):
    dates = pd.date_range("2024-01-01", periods=200)
    table = pd.concat(pd.DataFrame({"Date": dates, "Hour": h, "v": h % 5}) for h in range(1, 25))
    assert read(table).values["wind"].tolist() == [[h % 5 for h in range(1, 25)]] * 200


def test_hold_leaves_a_regular_series_as_it_is(read):
    times = pd.date_range("2024-10-26 01:00", periods=288, freq="15min", tz="Europe/Berlin")
    for shift, stamps in (0, "start"), (15, "end"):
        local = (times + pd.Timedelta(minutes=shift)).tz_localize(None)
        table = pd.DataFrame({"t": local, "v": np.arange(288) % 7})
        days = read(table, "Europe/Berlin", 15, hold=True, stamps=stamps)
        assert days.values["wind"].ravel().tolist() == table["v"].tolist()
