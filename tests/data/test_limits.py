"""Limits, settings and imports."""

import subprocess
import sys
import zipfile

import pytest
from pydantic import ValidationError

from flexeh_gym.data import SeriesSpec, limits, read_dated, read_matrix
from flexeh_gym.errors import InputError

ROWS = ["t,v", *(f"2024-01-15 {hour:02}:00,1" for hour in range(24))]


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_matrix("wind", SeriesSpec(file="a.csv"), tmp_path)


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2_000_000)
    with pytest.raises(InputError, match="unpacks to 2 MB, over the limit of 1 MB"):
        read_matrix("wind", SeriesSpec(file="a.xlsx"), tmp_path)


def test_a_mistyped_year_is_found(read):
    with pytest.raises(InputError, match="line 26.*2124-01-15, over the limit of 30 years"):
        read([*ROWS, "2124-01-15 00:00,1"])


def test_too_many_columns(read):
    with pytest.raises(InputError, match="2,000 columns"):
        read([*ROWS, "1," * 2001])


@pytest.mark.parametrize("step", [0, 7, 120, 15.5])
def test_the_step_cuts_a_day(tmp_path, step):
    with pytest.raises(InputError, match="step_minutes"):
        read_dated({}, tmp_path, None, step)


@pytest.mark.parametrize(
    "settings",
    [
        {"file": []},
        {"colum": "v"},
        {"scale": float("nan")},
        {"separator": ";;"},
        {"encoding": "base64"},
        {"timezone": "UTC"},
        {"cumulative": True},
        {"column": "v", "start": "2023-01-01"},
        {"column": "v", "start": 2023, "step_minutes": 60},
        {"column": "v", "start": "2023-01-01", "step_minutes": 60, "year": 2023},
        {"column": "v", "time_format": "yyyy-MM-dd"},
        {"column": "v", "time_format": "%Y-%m-%d %I:%M"},
        {"column": "v", "time_column": "a", "period_column": "b"},
    ],
)
def test_settings_that_cannot_work_are_refused(settings):
    with pytest.raises(ValidationError):
        SeriesSpec(**{"file": "a.csv"} | settings)


def test_importing_loads_no_heavy_library():
    code = "import sys, flexeh_gym.data; sys.exit(bool({'pandas', 'pyarrow'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_blank_lines_count_against_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read([*ROWS, *[""] * 400])
