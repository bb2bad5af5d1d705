"""Layouts, numbers and units: the right values, or a message that names the setting."""

import numpy as np
import pandas as pd
import pytest

from flexeh_gym.errors import InputError

TIMES = pd.date_range("2024-01-15", periods=48, freq="h")
VALUES = (np.arange(48) + 0.5).tolist()
ROWS = [f"{t:%Y-%m-%d %H:%M},{v}" for t, v in zip(TIMES, VALUES, strict=True)]


def rows(spell):
    return [spell(t, v) for t, v in zip(TIMES, VALUES, strict=True)]


def with_cells(*cells, header="t;v"):
    return [header, *(f"{t};{cells[i % len(cells)]}" for i, t in enumerate(TIMES))]


def flat(days):
    return next(iter(days.values.values())).ravel().tolist()


LAYOUTS = {
    "titles": ["Wind farm, north", "", "From,2024-01-15", "To,2024-01-16", "t,v", *ROWS],
    "numbers in the titles": ["Latitude,Longitude", "52.1,13.4", "t,v", *ROWS],
    "the name in the titles": ["Series,v", "Exported,2024-02-01 10:00", "t,v", *ROWS],
    "comments": ['# a "quote', "# t,v", *ROWS[:9], "# 2024-01-15 08:00,99", *ROWS[9:]],
    "unit row": ["t,v", ",MW", *ROWS],
    "footers": ["t,v", *ROWS, "Total,1152", ",1152", "Source: the operator, 2024", "*END*"],
    "subtotals": ["t,v", *ROWS[:24], "Total,288", *ROWS[24:]],
    "joined files": ["t,v", *ROWS[:5], "t,v", *ROWS[3:]],
    "declared separator": ["sep=!", "t!v", *(row.replace(",", "!") for row in ROWS)],
    "spaces": ["date  time  v", *rows(lambda t, v: f"  {t:%Y-%m-%d   %H:%M}   {v}")],
    "index column": [",t,v", *(f"{i},{row}" for i, row in enumerate(ROWS))],
    "record types": ["C,REPORT,2024/02/01", "I,t,v", *(f"D,{r}" for r in ROWS), "C,END,51"],
    "hour ranges": [
        "Date,Hours,v",
        *rows(lambda t, v: f"{t:%d-%m-%Y},{t:%H} - {(t.hour + 1) % 24:02},{v}"),
    ],
    "hour labels": ["Date,x,v", *rows(lambda t, v: f"{t:%Y-%m-%d},H{t.hour + 1},{v}")],
    "hours from zero": ["Date,Hour,v", *rows(lambda t, v: f"{t:%d%b%Y},{t.hour},{v}")],
    "hhmm": ["Date,Time,v", *rows(lambda t, v: f"{t:%Y-%m-%d},{t.hour * 100},{v}")],
    "day fractions": ["Date,Time,v", *rows(lambda t, v: f"{45291 + t.day},{t.hour / 24:.6f},{v}")],
    "date once a day": [
        "Date,Time,v",
        *rows(lambda t, v: f"{'' if t.hour else t.date()},{t:%H:%M},{v}"),
    ],
    "year to period": [
        "Year,Month,Day,Period,v",
        *rows(lambda t, v: f"2024,1,{t.day},{t.hour + 1},{v}"),
    ],
    "bare midnight": ["t,v", *(row.replace(" 00:00", "") for row in ROWS)],
    "date and hour in one": ["t,v", *rows(lambda t, v: f"{t:%Y-%m-%d} {t.hour + 1},{v}")],
    "digits only": ["t,v", *rows(lambda t, v: f"{t:%Y%m%d%H},{v}")],
    "milliseconds": ["time,v", *rows(lambda t, v: f"{int(t.timestamp()) * 1000},{v}")],
    "jitter": ["t,v", *rows(lambda t, v: f"{t + pd.Timedelta(seconds=t.hour % 3 - 1)},{v}")],
    "a title that says end": ["Period end,January,", "t,v,w", *ROWS],
    "a local date and two clocks": [
        "Date,Time (UTC),Time,v",
        *rows(lambda t, v: f"{t:%F},{(t.hour - 1) % 24}:00,{t:%R},{v}"),
    ],
    "a load that looks like dates": [
        "Date,Hour,Day-ahead load,v",
        *rows(lambda t, v: f"{t:%F},{t.hour + 1},{45000 + 37.1 * v:.1f},{v}"),
    ],
    "a quarter and a minimum": [
        "Date,Hour,Quarter,Min,v",
        *rows(lambda t, v: f"{t:%F},{t.hour + 1},{t.day - 14},{t.hour**2 % 17},{v}"),
    ],
    "a total of the periods": [
        "Date,Period,v",
        *rows(lambda t, v: f"{t:%F},{t.hour + 1},{v}"),
        ",600,1152",
    ],
    "a rating in the titles": ["Installed capacity [kW],900", "", "t,v", *ROWS],
    "clock first": ["t,v", *rows(lambda t, v: f"{t:%R %d/%m/%Y},{v}")],
    "kept as text": ["t,v", *rows(lambda t, v: f'="{t}",="{v}"')],
    "two spellings": ["a,b,v", *rows(lambda t, v: f"{t:%d.%m.%Y %R},{t},{v}")],
    "publish time": [
        "PublishTime,t,v",
        *rows(lambda t, v: f"{t + pd.Timedelta(hours=2):%Y-%m-%dT%H:%MZ},{t},{v}"),
    ],
    "date and start and end": [
        "Datum,von,bis,v",
        *rows(lambda t, v: f"{t:%d.%m.%y},{t:%H:%M},{t + pd.Timedelta(hours=1):%H:%M},{v}"),
    ],
    "start and end in two parts": [
        "End date,End time,Start date,Start time,v",
        *rows(lambda t, v: f"{t + pd.Timedelta(hours=1):%F,%R},{t:%F,%R},{v}"),
    ],
    "ends in two parts": [
        "Date,End time,v",
        *rows(lambda t, v: f"{t:%F},{t + pd.Timedelta(hours=1):%R},{v}"),
    ],
    "weekday and German month": [
        "t;v",
        *rows(lambda t, v: f"Mo., {t.day}. Januar 2024 {t:%H.%M};{v}"),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    days = read(LAYOUTS[layout])
    assert days.dates.astype(str).tolist() == ["2024-01-15", "2024-01-16"]
    assert flat(days) == VALUES


def test_columns_by_group_position_or_sum(read):
    lines = [",North,,South,", "t,Wind,Solar,Wind,Solar", *(f"{row},1,2,3" for row in ROWS)]
    with pytest.raises(InputError, match="'North Wind'.*'South Wind'"):
        read(lines, column="Wind")
    assert flat(read(lines, column="South Wind")) == [2] * 48
    assert flat(read(lines, column=["north solar", "column 5"])) == [4] * 48
    assert flat(read(ROWS, column="column 2")) == VALUES


def test_several_areas_need_a_filter(read):
    lines = ["t,v,Area,Id"]
    for row, time in zip(ROWS, TIMES, strict=True):
        lines += [f"{time},7,DK1,1", f"{row},DK2,2"]
    with pytest.raises(InputError, match=r'line 2 and .*line 3.*where = \{ "Area" = "DK1" \}'):
        read(lines)
    assert flat(read(lines, where={"area": "dk2"})) == flat(read(lines, where={"Id": 2})) == VALUES
    with pytest.raises(InputError, match="Known: DK1, DK2"):
        read(lines, where={"Area": "SE3"})


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1\u00a0234,5", "1'234"], [1234.5, 1234]),
        (["\u22125,5", "5,5-", "(5,5)"], [-5.5, -5.5, -5.5]),
        (["$1,200.50", "-$3", "4 €"], [1200.5, -3, 4]),
        (["1.5-", "2.25"], [-1.5, 2.25]),
        (["1,5E+2", "１２"], [150, 12]),
    ],
)
def test_numbers(read, cells, expected):
    assert flat(read(with_cells(*cells), name="price"))[: len(cells)] == expected


def test_a_decimal_mark_is_proved_or_asked_for(read):
    with pytest.raises(InputError, match="line 3.*'1.234' may be 1.234 or 1234.*decimal"):
        read(with_cells("987", "1.234"))
    assert flat(read(with_cells("1.234"), decimal=","))[0] == 1234
    assert flat(read(with_cells("1.234"), decimal="."))[0] == 1.234
    assert flat(read(with_cells("1.234;0,5", header="t;v;w")))[0] == 1234


def test_day_or_month_first_is_proved_or_asked_for(read):
    lines = ["t,v", *rows(lambda t, v: f"0{t.day - 14}/02/2024 {t:%H:%M},{v}")]
    with pytest.raises(InputError, match="line 2.*2024-02-01 or 2024-01-02.*date_order"):
        read(lines)
    assert str(read(lines, date_order="mdy").dates[1]) == "2024-02-02"
    assert str(read(lines, date_order="dmy").dates[0]) == "2024-02-01"
    assert str(read([line.replace("/", ".") for line in lines]).dates[0]) == "2024-02-01"


@pytest.mark.parametrize(
    ("name", "header", "expected"),
    [
        ("wind", "v [kW]", 0.008),
        ("wind", "v (GW)", 8000),
        ("wind", "v_kwh", 0.032),
        ("wind", "v [MWh]", 32),
        ("wind", "vMWh", 32),
        ("wind", "v MWh/h", 8),
        ("wind", "v (W)", 8e-6),
        ("wind", "v Kilowatt-hours", 0.032),
        ("wind", "v 500 kW plant", 8),
        ("price", "v [€/MWh]", 8),
        ("price", "v (ct/kWh)", 80),
        ("price", "v $/kWh", 8000),
        ("price", "v_eur_per_kwh", 8000),
    ],
)
def test_units_in_the_header(read, name, header, expected):
    times = pd.date_range("2024-01-15", periods=96, freq="15min")
    days = read(pd.DataFrame({"t": times, header: 8}), name=name, column=header)
    assert flat(days) == pytest.approx([expected] * 24)


@pytest.mark.parametrize(
    "lines",
    [
        ["Unit: kW", *with_cells("500")],
        ["t;v", ";kW", *with_cells("500")[1:]],
        with_cells("500 kW"),
        with_cells("500;kW", header="t;v;Unit"),
    ],
)
def test_units_elsewhere(read, lines):
    assert flat(read(lines))[0] == 0.5
    assert flat(read(lines, unit="MW", scale=2))[0] == 1000


def test_a_scale_is_refused_only_if_it_repeats_the_conversion(read):
    assert flat(read(with_cells("5", header="t;v [MWh]"), scale=4))[0] == 20
    frame = pd.DataFrame({"t": pd.date_range("2024-01-15", periods=96, freq="15min"), "v [MWh]": 5})
    with pytest.raises(InputError, match="Remove scale = 4"):
        read(frame, scale=4)
    assert flat(read(frame, scale=4, unit="MWh"))[0] == 80


def test_marks_for_no_value(read):
    lines = with_cells("1", "n/e", "3", "-9999", "5", "void", "7", "7")
    with pytest.raises(InputError, match=r"line 7.*missing = \['void'\]"):
        read(lines)
    assert flat(read(lines, missing=["void", -9999]))[:7] == [1, 2, 3, 4, 5, 6, 7]
    with pytest.raises(InputError, match=r"line 3.*missing = \[-9999\]"):
        read(with_cells("1", "-9999"))
    assert flat(read(with_cells("1", "-9999"), name="price", missing=[]))[1] == -9999


REFUSED = {
    "empty": ("", {}, "is empty"),
    "header only": (["t,v"], {}, "no rows"),
    "web page": ("<!DOCTYPE html><p>Log in</p>", {}, "HTML"),
    "a PDF": ("%PDF-1.7", {}, "is a PDF"),
    "old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "Save it as xlsx"),
    "broken workbook": (b"PK\x03\x04 cut", {}, "not a readable xlsx"),
    "no file": ("", {"file": "other.csv"}, "other.csv: there is no such file"),
    "misspelled": (["t,Wind power", *ROWS], {"column": "Wnd power"}, "Did you mean 'Wind power'"),
    "no values": (with_cells("n/e"), {}, "holds no values"),
    "infinite": (with_cells("1", "inf"), {}, "line 3.*'inf' is not a number"),
    "two marks": (with_cells("1.5", "1,5"), {}, "line 3.*`decimal`"),
    "bare decimal commas": (
        ["t,v", *(r.replace(".", ",") for r in ROWS)],
        {},
        "line 2 has 3 fields",
    ),
    "open quote": (["t,v", ROWS[0], '"' + ROWS[1], *ROWS[2:]], {}, "line 3: a quote"),
    "bad stamp": (["t,v", *ROWS[:9], "soon,3", *ROWS[9:]], {}, "line 11: 'soon' is not a time"),
    "bad first stamp": (["t,v", "2024-1,3", *ROWS], {}, "line 2: '2024-1' is not a time"),
    "bad date": (["t,v", *ROWS, "2024-02-30 00:00,1"], {}, "line 50: '2024-02-30'"),
    "bad clock": (["t,v", *ROWS, "2024-01-17 25:00,1"], {}, "line 50.*no valid time"),
    "some offsets": (["t,v", *ROWS, "2024-01-17 00:00Z,1"], {}, "line 2.*no offset"),
    "conflict": (["t,v", *ROWS, "2024-01-15 00:00,9"], {}, "line 2 and .*line 50.*0.5 and 9"),
    "second table": (["t,v", *ROWS[:24], "t,w", *ROWS[24:]], {}, "line 26: a second table"),
    "no time of day": (["t,v", *(f"2024-01-{d},1" for d in range(13, 30))], {}, "`period_column`"),
    "no time": (["a,v", *(f"{i},1" for i in range(48))], {}, "`time_column`"),
    "two clocks": (
        ["a,b,v", *rows(lambda t, v: f"{t},{t + pd.Timedelta(hours=5)},{v}")],
        {},
        "'a' and 'b'.*`time_column`",
    ),
    "wrong encoding": ("t,vé".encode("cp1252"), {"encoding": "utf-8"}, "`encoding`"),
    "share": (with_cells("5", header="t;v [%]"), {}, "is in %.*`scale`"),
    "price as power": (with_cells("5", header="t;v [EUR/MWh]"), {}, "this series is a power"),
    "converted twice": (with_cells("5", header="t;v [kW]"), {"scale": 0.001}, "Remove scale"),
    "unknown unit": (with_cells("5"), {"unit": "horses"}, "`unit`.*'horses'"),
    "unknown zone": (with_cells("5"), {"timezone": "Berlin"}, "Did you mean 'Europe/Berlin'"),
    "sheet of a text": (with_cells("5"), {"sheet": 1}, "takes no `sheet`"),
    "half a day": (["t,v", *ROWS[:12]], {}, "No day is complete"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals_name_the_cause(read, case):
    content, settings, message = REFUSED[case]
    with pytest.raises(InputError, match=message):
        read(content, **settings)


def test_ends_or_whole_days_of_utc(read):
    lines = ["t,v", *rows(lambda t, v: f"{t + pd.Timedelta(hours=1)},{v}")]
    with pytest.raises(InputError, match="stamps = "):
        read(lines, "Europe/Berlin")
    assert flat(read(lines, "Europe/Berlin", stamps="end")) == VALUES
    assert flat(read(lines, "Europe/Berlin", stamps="start")) == VALUES[23:47]


def test_short_steps_from_just_after_midnight_to_midnight_are_ends(read):
    times = pd.date_range("2024-01-15 00:30", periods=48, freq="30min")
    days = read(pd.DataFrame({"SETTLEMENTDATE": times, "v": VALUES}), "Australia/Brisbane", 30)
    assert flat(days) == VALUES
    assert any("ends" in note for note in days.reports["wind"].notes)


def test_columns_named_by_numbers(read):
    assert flat(read(["t,101,102", *(f"{row},7" for row in ROWS)], column="101")) == VALUES


def test_another_code_page_is_set(read):
    content = "\n".join(["t,Ветер (кВт)", *ROWS]).encode("cp1251")
    with pytest.raises(InputError, match="`encoding`"):
        read(content, column="Ветер")
    assert flat(read(content, column="Ветер", encoding="cp1251"))[0] == 0.0005


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark_may_open_with_any_script(read, encoding):
    lines = ["时间,v [万千瓦]", *(f"2024-01-01 {hour:02}:00,{hour}" for hour in range(24))]
    days = read("\r\n".join(lines).encode(encoding))
    assert days.values["wind"].ravel().tolist() == [10.0 * hour for hour in range(24)]
