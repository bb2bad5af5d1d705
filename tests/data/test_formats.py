"""The same table in each format gives the same days."""

import gzip
import sys

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from flexeh_gym.data import SeriesSpec, limits, read_dated, read_matrix
from flexeh_gym.errors import InputError


def to_xls(frame, path):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for row, cells in enumerate([frame.columns, *frame.itertuples(index=False)]):
        for column, cell in enumerate(cells):
            style = [dated] * isinstance(cell, pd.Timestamp)
            sheet.write(row, column, "" if pd.isna(cell) else cell, *style)
    book.save(path)


def to_packed_workbook(frame, path):
    frame.to_excel(path, index=False, engine="openpyxl")
    path.write_bytes(gzip.compress(path.read_bytes()))


WRITERS = {
    "a.csv.gz": pd.DataFrame.to_csv,
    "a.csv.zip": pd.DataFrame.to_csv,
    "a.xlsx": lambda frame, path: frame.to_excel(path, startrow=3, startcol=2),
    "packed.xlsx": to_packed_workbook,
    "a.ods": pd.DataFrame.to_excel,
    "a.xls": to_xls,
    "a.parquet": pd.DataFrame.to_parquet,
    "index.parquet": lambda frame, path: frame.set_index("t").rename_axis(None).to_parquet(path),
}


@pytest.mark.parametrize("file", WRITERS)
@settings(max_examples=3)
@given(st.sampled_from(["2024-10-27 01:00", "2024-03-31", "2023-12-31"]), st.floats(1, 1e6))
def test_every_format_reads_back(tmp_path_factory, file, first, size):
    folder = tmp_path_factory.mktemp("format")
    times = pd.date_range(first, periods=48, freq="h", tz="Europe/Berlin").tz_localize(None)
    values = size * (1.5 + np.sin(np.arange(48)))
    frame = pd.DataFrame({"t": times, "v": values, "unit": "kW"})
    frame.loc[9, "v"], values[9] = np.nan, values[[8, 10]].mean()
    WRITERS[file](frame, folder / file)
    days = read_dated({"wind": SeriesSpec(file=file, column="v")}, folder, "Europe/Berlin", 60)
    np.testing.assert_allclose(days.values["wind"].ravel(), values / 1000, rtol=1e-12)


def test_parquet_keeps_a_zone_and_holds_matrices(tmp_path):
    times = pd.date_range("2024-10-26 01:00", periods=4800, freq="min", tz="Europe/Berlin")
    values = np.random.default_rng(0).integers(0, 99, 4800)
    pd.DataFrame({"t": times, "v": values}).to_parquet(tmp_path / "a", row_group_size=1700)
    days = read_dated({"wind": SeriesSpec(file="a", column="v")}, tmp_path, None, 60)
    np.testing.assert_allclose(days.values["wind"], values[:4320].reshape(3, 24, 60).mean(axis=2))
    pd.DataFrame(values.reshape(50, 96)).rename(columns=str).to_parquet(tmp_path / "b")
    assert read_matrix("wind", SeriesSpec(file="b"), tmp_path).ravel().tolist() == values.tolist()


def test_parquet_within_the_limits_and_without_its_extra(tmp_path, monkeypatch):
    spec = SeriesSpec(file="a")
    pd.DataFrame({"v": ["x" * 1000] * 5000}).to_parquet(tmp_path / "a")
    for limit, size, message in ("UNPACKED_BYTES", 10**6, "unpacks to over"), ("ROWS", 9, "9 rows"):
        monkeypatch.setattr(limits, limit, size)
        with pytest.raises(InputError, match=message):
            read_matrix("wind", spec, tmp_path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"flexeh-gym\[parquet\]"):
        read_matrix("wind", spec, tmp_path)


def test_a_workbook_of_many_chunks(tmp_path):
    times = pd.date_range("2024-01-01", periods=960, freq="15min")
    values = np.random.default_rng(0).uniform(0, 9, 960)
    frame = pd.DataFrame({"t": times - pd.Timedelta("3ms"), "day": times.date, "clock": times.time})
    frame.assign(v=values).to_excel(tmp_path / "a.xlsx")
    for named in {"time_column": "t"}, {"date_column": "day", "time_column": "clock"}:
        days = read_dated({"wind": SeriesSpec(file="a.xlsx", column="v", **named)}, tmp_path)
        np.testing.assert_allclose(days.values["wind"].ravel(), values)
