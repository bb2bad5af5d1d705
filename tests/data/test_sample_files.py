"""Files with invented numbers, in shapes that meters, operators and simulators write."""

from pathlib import Path

import numpy as np
import pytest

from flexeh_gym.data import SeriesSpec, read_dated, read_matrix
from flexeh_gym.errors import InputError

FILES = Path(__file__).parent / "files"
BERLIN, WINTER, SUMMER = "Europe/Berlin", "2024-01-15 11:00", "2024-07-15 12:00"
NOON = "2024-01-15 12:00"
# The task's zone, the column, a time in UTC, and the value then.
CASES = {
    "meter-register": ("UTC", "grid_import", NOON, 0.22),
    "zone-in-details": ("America/Denver", "Output", "2024-07-15 19:00", 220),
    "zone-in-dated-title": (BERLIN, "Load", SUMMER, 220),
    "zone-in-footer": (BERLIN, "Load", SUMMER, 220),
    "zone-per-column": (BERLIN, "electricity", SUMMER, 0.22),
    "end-compound-word": (BERLIN, "Last", WINTER, 148),
    "end-in-title": (BERLIN, "Load", WINTER, 148),
    "unit-kw-dot-h": (BERLIN, "Energy", WINTER, 0.592),
    "unit-eurocents": (BERLIN, "Price", WINTER, 220),
    "unit-gbp-pence": ("Europe/London", "Rate", NOON, 220),
    "unit-after-number": (BERLIN, "Meter 1 kW", WINTER, 0.22),
    "unit-watts": (BERLIN, "AC Power", WINTER, 0.00022),
    "unit-joules": (BERLIN, "Heating", WINTER, 0.22),
    "unit-ten-thousand-kw": ("Asia/Tokyo", "実績", "2024-01-15 03:00", 220),
    "unit-column": (BERLIN, "value", WINTER, 0.592),
    "unit-in-footer": (BERLIN, "P", WINTER, 0.00022),
    "seconds-late-energy": (BERLIN, "Energy", WINTER, 100),
    "seconds-extra-row": ("America/New_York", "Load", "2024-01-15 17:00", 301),
    "stamp-korean-pm": ("Asia/Seoul", "Load", "2024-01-15 03:00", 220),
    "stamp-javascript": ("UTC", "Load", NOON, 220),
    "no-year-stamps": ("UTC", "Facility", NOON, 0.22),
    "no-year-columns": ("UTC", "AC System Output", NOON, 0.22),
    "no-stamps-8760": ("UTC", "Load", NOON, 0.22),
}
NEEDED = {
    "meter-register": {"cumulative": True},
    "no-year-stamps": {"year": 2024},
    "no-year-columns": {"year": 2024},
    "no-stamps-8760": {"start": "2024-01-01", "step_minutes": 60},
}


def load(case, **settings):
    zone, column, *_ = CASES[case]
    spec = SeriesSpec(file=f"{case}.csv", column=column, **settings)
    return read_dated({"price" if column in ("Price", "Rate") else "load": spec}, FILES, zone)


@pytest.mark.parametrize("case", CASES)
def test_the_right_value(case):
    *_, time, expected = CASES[case]
    days = load(case, **NEEDED.get(case, {}))
    minutes = np.datetime64(time).astype(int) + days.utc_offset_minutes
    (values,) = days.values.values()
    day = days.dates.astype(int).tolist().index(minutes // 1440)
    assert values[day, minutes % 1440 // 15] == pytest.approx(expected)


@pytest.mark.parametrize("case", NEEDED)
def test_the_error_names_the_settings_that_load_the_file(case):
    with pytest.raises(InputError, match=".*".join([case, *(f"{k} = " for k in NEEDED[case])])):
        load(case)


def test_late_stamps_and_an_extra_row_keep_the_energy():
    np.testing.assert_allclose(load("seconds-late-energy").values["load"], np.full((3, 96), 100))
    values = load("seconds-extra-row").values["load"][0]
    np.testing.assert_allclose(np.delete(values, 48), 300)


def test_a_bare_column_is_a_whole_year():
    values = load("no-stamps-8760", **NEEDED["no-stamps-8760"]).values["load"]
    np.testing.assert_allclose(values[:, 48], np.full(365, 0.22))
    with pytest.raises(InputError, match="`start` and `step_minutes`"):
        read_matrix("load", SeriesSpec(file="no-stamps-8760.csv"), FILES)


def test_a_matrix_with_a_column_of_units():
    days = read_matrix("load", SeriesSpec(file="unit-column-matrix.csv", day_rows=False), FILES)
    assert days[1, 24] == pytest.approx(0.308)
