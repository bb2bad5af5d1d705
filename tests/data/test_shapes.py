"""Logs, daily prices, registers and other shapes of file: a sample of each, and its siblings."""

import datetime as dt
import pickle
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flexeh_gym.data import SeriesSpec, read_dated, read_matrix
from flexeh_gym.errors import InputError

FILES = Path(__file__).parent / "files"
BERLIN, NOON = "Europe/Berlin", "2024-01-15 12:00"
OFFTAKE = {"where": {"Register": ["Offtake day", "Offtake night"]}}
HOLD = {"hold": True}
# The zone, the series, its column, the setting that it needs, and values by the task's clock.
SAMPLES = {
    "on-change-dense.csv": ("UTC", "power_load", "state", HOLD, {NOON: 220}),
    "on-change-sparse.csv": (
        *("UTC", "power_load", "state", HOLD),
        {NOON: 220, "2024-01-15 12:30": 220, "2024-01-15 12:45": 400},
    ),
    "pvgis-hourly.csv": (BERLIN, "solar", "P", {}, {NOON: 0.21, "2024-01-15 13:00": 0.22}),
    "spark-int96.parquet": (BERLIN, "power_load", "load", {}, {NOON: 210}),
    "list-column.parquet": (BERLIN, "power_load", "load", {}, {NOON: 220}),
    "registers-in-columns.csv": (BERLIN, "power_load", ["Day", "Night"], {}, {NOON: 0.22}),
    "registers-in-rows.csv": (BERLIN, "power_load", "Volume", OFFTAKE, {NOON: 0.22}),
    "dated-day-rows.csv": (
        *(BERLIN, "power_load", None, {"day_rows": True}),
        {NOON: 220, "2024-01-16 12:00": 221},
    ),
    "nem12.csv": ("Australia/Brisbane", "power_load", "E1", {}, {NOON: 0.22}),
    "deep-header.csv": (BERLIN, "solar", "Power", {}, {NOON: 0.22}),
    "hour-range-in-stamp.csv": ("Europe/Oslo", "price", "Pris", {}, {NOON: 220}),
    "price-by-trading-day.csv": (
        *(BERLIN, "price", "Price", HOLD),
        {"2024-01-15 00:00": 220, "2024-01-15 23:45": 220, "2024-01-14 12:00": 217},
    ),
    "price-by-month.csv": (
        *(BERLIN, "price", "Price", HOLD),
        {"2024-01-01 00:00": 220, "2024-01-31 23:45": 220, "2024-02-29 23:45": 230},
    ),
    "typed-24-00.ods": (BERLIN, "power_load", "Load", {}, {NOON: 220}),
}
DAY = np.arange(24) * 10.0 + 5


def series(days):
    """The only series, by the task's clock."""
    (values,) = days.values.values()
    steps = np.arange(values.shape[1]) * np.timedelta64(1440 // values.shape[1], "m")
    return pd.Series(values.ravel(), (days.dates[:, None] + steps).ravel())


def load(path, zone=None, step=60, name="power_load", **settings):
    return read_dated({name: SeriesSpec(file=path.name, **settings)}, path.parent, zone, step)


@pytest.mark.parametrize("file", SAMPLES)
def test_samples(file):
    zone, name, column, settings, expected = SAMPLES[file]
    values = series(load(FILES / file, zone, 15, name, column=column, **settings))
    assert {time: values[time] for time in expected} == pytest.approx(expected)


@pytest.mark.parametrize("file", [file for file in SAMPLES if SAMPLES[file][3]])
def test_without_its_setting_a_sample_is_told_of_it(file):
    zone, name, column, (setting,), _ = SAMPLES[file]
    with pytest.raises(InputError, match=f"{setting} = "):
        load(FILES / file, zone, 15, name, column=column)


def with_rows(change):
    return lambda text: "\n".join([text.split("\n")[0], *change(text.splitlines()[1:])])


SAVED = {
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "tabs": lambda text: re.sub("[,;]", "\t", text),
    "titled": lambda text: f"Export of site 4\n\n{text}\nSource: portal",
    "day first": lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", text),
    "newest first": with_rows(reversed),
    "row twice": with_rows(lambda rows: [*rows[:3], *rows[2:]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("file", [f for f in SAMPLES if re.match("on-|price|registers|dated", f)])
def test_a_sample_saved_another_way_gives_the_same_values(tmp_path, file, way):
    zone, name, column, settings, _ = SAMPLES[file]
    (tmp_path / file).write_bytes(SAVED[way]((FILES / file).read_text()).encode())
    clean, saved = (
        series(load(folder / file, zone, 15, name, column=column, **settings))
        for folder in (FILES, tmp_path)
    )
    pd.testing.assert_series_equal(saved, clean)


def matrix(tmp_path, labels, header="", **settings):
    rows = [f"{label}," + ",".join(map(str, DAY * (i + 1) % 97)) for i, label in enumerate(labels)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    return read_matrix("price", SeriesSpec(file="a.csv", **settings), tmp_path)


def test_the_rows_of_a_report_are_no_days():
    with pytest.raises(InputError, match="no matrix.*zone North") as caught:
        read_matrix("price", SeriesSpec(file="report-rows.csv"), FILES)
    hint = tomllib.loads(re.search(r"where = {.*}", str(caught.value))[0])
    north = SeriesSpec(file="report-rows.csv", **hint)
    assert read_matrix("price", north, FILES).tolist() == [list(range(100, 340, 10))]


def test_numbered_hours_above_labelled_ramps_are_a_header(tmp_path):
    hours, dates = np.arange(1, 25), ["2024-01-01", "2024-01-02"]
    pd.DataFrame([10 * hours, 20 * hours], dates, hours).to_csv(tmp_path / "a.csv")
    days = read_matrix("price", SeriesSpec(file="a.csv", day_rows=False), tmp_path)
    np.testing.assert_array_equal(days, [10 * hours, 20 * hours])


@pytest.mark.filterwarnings("ignore:.*day_rows")
@pytest.mark.parametrize(
    "labels",
    [
        ["Generation", "Output"],
        ["NO1", "NO2", "NO3"],
        ["Day-ahead North", "Day-ahead South"],
        ["1,Preis", "2,Menge"],
        ["2024-01-01,1001", "2024-01-01,1002"],
        ["2024-01-01,Import", "2024-01-01,Export", "2024-01-02,Import", "2024-01-02,Export"],
    ],
)
def test_other_rows_that_are_no_days(tmp_path, labels):
    with pytest.raises(InputError, match="no matrix"):
        matrix(tmp_path, labels)


@pytest.mark.parametrize(
    "labels",
    [
        ["Day 1", "Day 2"],
        ["Winter weekday", "Summer weekend"],
        ["Site A,Mo", "Site A,Di"],
        [f"wind_{day}" for day in range(9)],
    ],
)
def test_rows_that_are_days(tmp_path, labels):
    assert matrix(tmp_path, labels).shape == (len(labels), 24)


def test_a_matrix_warns_that_its_dates_are_dropped():
    with pytest.warns(UserWarning, match="day_rows = true"):
        days = read_matrix("power_load", SeriesSpec(file="dated-day-rows.csv"), FILES)
    assert days[1, 12] == 220
    with warnings.catch_warnings(action="error"):
        read_matrix("power_load", SeriesSpec(file="dated-day-rows.csv", day_rows=False), FILES)


def pvgis(form, footer):
    times = pd.date_range("2020-07-01 00:30", periods=72, freq="h")
    return ["time,v", *(f"{t:{form}},{DAY[t.hour]}" for t in times), "", footer]


def test_pvgis_in_summer_with_stamps_at_half_past(read):
    days = read(pvgis("%Y%m%d:%H%M", "PVGIS (c) European Union"), "Europe/Athens")
    assert days.values["wind"].tolist() == [np.roll(DAY, 2).tolist()] * 2


@pytest.mark.parametrize("content", [pvgis("%Y%m%d:%H%M", ""), pvgis("%F %R", "From PVGIS")])
def test_what_may_be_from_pvgis_needs_its_zone(read, content):
    with pytest.raises(InputError, match="`timezone`"):
        read(content, "Europe/Athens")
    days = read(content, "Europe/Athens", timezone="UTC")
    assert days.values["wind"][0].tolist() == np.roll(DAY, 2).tolist()


def test_a_series_that_was_taken_from_pvgis_to_local_time_keeps_its_stamps(read):
    days = read(pvgis("%F %R+05:30", "From PVGIS"), "Asia/Kolkata", 30)
    assert days.values["wind"][0, 1:47:2].tolist() == DAY[:23].tolist()
    days = read(pvgis("%F %H:00", "From PVGIS"), "Asia/Tokyo")
    assert days.values["wind"][0].tolist() == DAY.tolist()


def test_settings_pickled_by_version_0_2_0_still_read_their_file():
    spec = pickle.loads((FILES / "spec-0.2.0.pickle").read_bytes())
    assert series(read_dated({"solar": spec}, FILES, BERLIN))[NOON] == pytest.approx(0.00022)


def test_day_rows_in_a_workbook_with_typed_dates_and_times(tmp_path):
    dates = pd.date_range("2024-02-01", periods=2)
    table = pd.DataFrame([DAY, DAY[::-1]], dates, [dt.time(hour) for hour in range(24)])
    table.to_excel(path := tmp_path / "a.xlsx", startrow=2, index_label="Date (kW)")
    values = load(path, BERLIN, day_rows=True).values["power_load"]
    np.testing.assert_allclose(values, table / 1000)


def test_int96_stamps_are_utc_unless_the_series_has_a_zone(tmp_path):
    pytest.importorskip("pyarrow")
    times, path = pd.date_range("2024-07-01", periods=144, freq="30min"), tmp_path / "a.parquet"
    frame = pd.DataFrame({"ts": times, "v": DAY[times.hour]})
    frame.to_parquet(path, use_deprecated_int96_timestamps=True)
    days = load(path, "America/Chicago", column="v")
    assert days.values["power_load"][0].tolist() == np.roll(DAY, -6).tolist()
    assert "INT96" in days.reports["power_load"].notes[0]
    local = load(path, "America/Chicago", column="v", timezone="America/Chicago")
    assert local.values["power_load"][0].tolist() == np.roll(DAY, -1).tolist()


def test_nested_columns_of_any_kind_are_left_aside(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "meta": [{"v": 1, "tags": ["a"]}] * 24,
        "time": pd.date_range("2024-01-01", periods=24, freq="h"),
        "map": arrow.array([[("k", 1)]] * 24, arrow.map_(arrow.string(), arrow.int8())),
        "site.v": DAY,
    }
    parquet.write_table(arrow.table(columns), path := tmp_path / "a.parquet")
    assert load(path, column="site.v").values["power_load"].tolist() == [DAY.tolist()]
    with pytest.raises(InputError, match="Nested columns are not read: meta, map"):
        load(path, column="meta")


@pytest.mark.parametrize("column", ["Pac", "Inverter B"])
def test_a_deep_header_with_its_numbers_below_the_names(read, column):
    head = ["\tInverter A\tInverter B", "\tIac\tPac", "Serial\t7001\t7002", "Model\tX 5\tX 5"]
    head += ["Port\t1\t2", "Type\tAnalog\tAnalog", "Kind\tMean\tMean", "Time\tA\tW"]
    times = pd.date_range("2024-02-01", periods=288, freq="5min")
    days = read([*head, *(f"{t}\t3\t{DAY[t.hour]}" for t in times)], column=column)
    np.testing.assert_allclose(days.values["wind"], [DAY / 1e6])


@pytest.mark.parametrize(
    ("spell", "form"),
    [
        ("{t:%d.%m.%Y} kl {t:%H} - {e:%H}", None),
        ("{t:%d.%m.%Y} {t.hour}–{e.hour} Uhr", None),
        ("{t:%d/%m/%Y} {t:%H}h-{e:%H}h", None),
        ("{t:%F} KLO {t:%H.%M}-{e:%H.%M}", None),
        ("{t:%F} (from {t:%H} until {e:%H})", "%Y-%m-%d (from %H until %H)"),
    ],
)
def test_ranges_of_hours_across_the_autumn_clock_change(read, spell, form):
    times = pd.date_range("2024-10-26 01:00", periods=72, freq="h", tz="Europe/Oslo")
    rows = [spell.format(t=t, e=t + dt.timedelta(hours=1)) + f";{i}" for i, t in enumerate(times)]
    days = read(["Tid;v", *rows], "Europe/Oslo", name="price", time_format=form)
    assert days.values["price"].ravel().tolist() == list(range(72))


def test_typed_quarter_hours_up_to_24_00(tmp_path):
    pytest.importorskip("odf")
    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow

    def text(value):
        return TableCell(valuetype="string", stringvalue=value)

    rows = [[text("Datum"), text("Zeit"), text("v")]]
    for i in range(96):
        end = f"PT{(i + 1) // 4:02}H{(i + 1) % 4 * 15:02}M00.000S"
        time, value = TableCell(valuetype="time", timevalue=end), text(str(i))
        rows.append([TableCell(valuetype="date", datevalue="2024-02-01"), time, value])
    book, sheet = OpenDocumentSpreadsheet(), Table(name="a")
    for cells in rows:
        sheet.addElement(row := TableRow())
        for cell in cells:
            row.addElement(cell)
    book.spreadsheet.addElement(sheet)
    book.save(path := tmp_path / "a.ods")
    assert series(load(path, "Asia/Tokyo", 15, column="v")).tolist() == list(range(96))
