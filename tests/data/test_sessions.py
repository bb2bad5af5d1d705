"""Files of sessions, as users save them."""

import datetime as dt
import gzip

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.tasks.building.task_file import task_of_document

HEAD = "arrive,depart,energy_mwh\n"
PLAIN = HEAD + "2024-07-13 18:00,2024-07-14 06:30,0.0425\n2024-07-14 12:00,2024-07-14 15:00,0.01\n"
# Berlin's standard time is an hour behind its summer time.
EXPECTED = ["2024-07-13T17:00", "2024-07-14T11:00"], ["2024-07-14T05:30", "2024-07-14T14:00"]
VARIANTS = {
    "plain": (PLAIN, {}),
    "Excel's UTF-8": ("\ufeff" + PLAIN.replace("\n", "\r\n") + ",,\r\n", {}),
    "UTF-16 with tabs": (PLAIN.replace(",", "\t").encode("utf-16"), {}),
    "packed": (gzip.compress(PLAIN.encode()), {}),
    "a title and capitals": ("Charging report\n\n" + PLAIN.replace(HEAD, HEAD.upper()), {}),
    "German, newest first": (
        "arrive;depart;energy_mwh\n14.07.2024 12:00;14.07.2024 15:00;0,01\n"
        "13.07.2024 18:00;14.07.2024 06:30;0,0425\n",
        {},
    ),
    "American, in kWh": (
        'id,Energy (kWh),arrive,depart\n1,42.5,"7/13/2024 6:00 PM","7/14/2024 6:30 AM"\n'
        '2,10,"7/14/2024 12:00 PM","7/14/2024 3:00 PM"\n',
        {"column": "Energy (kWh)"},
    ),
    "a total": (PLAIN + "Total,,0.0525\n", {}),
    "a spreadsheet's day numbers": (
        HEAD + "45486.75,45487.2708333333,0.0425\n45487.5,45487.625,0.01\n",
        {},
    ),
    "offsets": (
        HEAD + "2024-07-13T16:00:00Z,2024-07-14T04:30:00Z,0.0425\n"
        "2024-07-14T12:00:00+02:00,2024-07-14T15:00:00+02:00,0.01",
        {},
    ),
    "its own zone and unit, among others": (
        "point,arrive,depart,e\nA,2024-07-13 16:00,2024-07-14 04:30,42500\n"
        "B,2024-07-13 17:00,2024-07-14 04:30,1\nA,2024-07-14 10:00,2024-07-14 13:00,10000\n",
        {"timezone": "UTC", "column": "e", "unit": "Wh", "where": {"point": "A"}},
    ),
}


def task_with(folder, load=None, first="2024-07-13", **table):
    hub = {"flexible_loads": {"car": {"max_mw": 0.011, "miss_price": 900} | (load or {})}}
    document = {"base": "blank", "timezone": "Europe/Berlin", "step_minutes": 60, "hub": hub}
    document["sessions"] = {} if load else {"car": {"file": "car", **table}}
    times = pd.date_range(first, periods=72, freq="h", tz="Etc/GMT-1")
    return task_of_document(document, folder, pd.DataFrame({"price": 50.0}, times))


def read(folder, content, **table):
    (folder / "car").write_bytes(content.encode() if isinstance(content, str) else content)
    return task_with(folder, **table).sessions["car"]


def assert_expected(sessions):
    times = np.array([sessions.arrive, sessions.depart]).astype("M8[s]")
    assert (times == np.array(EXPECTED, "M8[s]")).all()
    assert sessions.energy_mwh == pytest.approx([0.0425, 0.01])


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_the_same_sessions(tmp_path, variant):
    content, table = VARIANTS[variant]
    assert_expected(read(tmp_path, content, **table))


@pytest.mark.slow
def test_a_workbook_gives_them_too(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(HEAD.strip().split(","))
    for *times, energy in (line.split(",") for line in PLAIN.splitlines()[1:]):
        book.active.append([*map(dt.datetime.fromisoformat, times), float(energy)])
    book.save(tmp_path / "car")
    assert_expected(task_with(tmp_path).sessions["car"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-07-14 14:00,2024-07-14 16:00,1", "line 4: the session overlaps that of car, line 3"),
        ("2024-07-15 14:00,2024-07-15 13:00,1", "line 4: the session departs before it arrives"),
        ("2024-07-15 14:00,,1", "line 4: depart must be a date with a time"),
        ("2024-07-15 14:00,2024-07-15 16:00,", "line 4 has no valid energy_mwh"),
        ("2024-03-31 02:30,2024-03-31 16:00,1", "line 4: .* summer time skips it"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(tmp_path, row, message):
    with pytest.raises(fx.InputError, match=message):
        read(tmp_path, PLAIN + row)


def test_too_many_sessions_are_refused_by_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("flexeh_gym.data.sessions.SESSIONS", 1)
    with pytest.raises(fx.InputError, match="2 sessions for one load, over the limit of 1"):
        read(tmp_path, PLAIN)


def test_days_and_months_that_could_be_swapped_are_refused(tmp_path):
    with pytest.raises(fx.InputError, match="date_order"):
        read(
            tmp_path,
            HEAD + "01/07/2024 10:00,01/07/2024 12:00,1\n05/07/2024 10:00,06/07/2024 9:00,1",
        )


def test_an_energy_without_a_unit_is_refused(tmp_path):
    with pytest.raises(fx.InputError, match="names no unit of energy"):
        read(tmp_path, PLAIN.replace("energy_mwh", "energy"), column="energy")


def test_an_unknown_zone_is_refused_until_the_time_zone_is_set(tmp_path):
    content = (
        HEAD + "2024-07-13 21:30 IST,2024-07-14 10:00 IST,0.0425\n"
        "2024-07-14 15:30 IST,2024-07-14 18:30 IST,0.01\n"
    )
    with pytest.raises(fx.InputError, match="the zone IST is not known"):
        read(tmp_path, content)
    assert_expected(read(tmp_path, content, timezone="Asia/Kolkata"))


def test_a_session_by_the_clock_follows_summer_time_and_the_day_of_its_arrival(tmp_path):
    load = {"energy_mwh": 0.02, "hours": [22, 6], "weekdays": "sat"}
    task = task_with(tmp_path, load, first="2024-03-30")
    # On that night the clocks jump, so 06:00 is 05:00 of standard time.
    assert np.flatnonzero(task.series["car_session"]).tolist() == list(range(22, 29))
