"""Simulated years, files without stamps, and stamps in a form of their own."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexeh_gym.data import SeriesSpec, read_dated
from flexeh_gym.errors import InputError

YEAR = pd.date_range("2023-01-01", periods=8760, freq="h")
VALUES = np.random.default_rng(0).integers(1, 900, 8760) + 0.5
YEARLESS = {
    "EnergyPlus": ("Date/Time,v", lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00"),
    "PVWatts": ("Month,Day,Hour,v", lambda t: f"{t.month},{t.day},{t.hour}"),
    "floats": ("Month,Day,Hour,v", lambda t: f"{t.month}.0,{t.day}.0,{t.hour}.0"),
    "hours from 1": ("Tag,Monat,Stunde,v", lambda t: f"{t.day},{t:%b},{t.hour + 1}"),
    "month first": ("t,v", lambda t: f"{t:%b %d %H:%M}"),
    "SAM": ("Time stamp,v", lambda t: f'"{t:%b} {t.day}, {t:%I:%M %p}"'),
    "day first": ("t,v", lambda t: f"{t:%d-%b %H:%M}"),
    "dots": ("t,v", lambda t: f"{t:%d.%m. %H:%M}"),
    "dashes": ("t,v", lambda t: f"{t:%m-%d %H:%M:%S}"),
    "date and time": ("Date,Time,v", lambda t: f"{t:%d/%m,%H:%M}"),
    "date and hour": ("Date,Hour,v", lambda t: f"{t:%b %d},{t.hour + 1}"),
    "Chinese": ("t,v", lambda t: f"{t.month}月{t.day}日 {t:%H:%M}"),
}


def table(header, spell, times):
    return [header, *(f"{spell(t)},{v}" for t, v in zip(times, VALUES, strict=False))]


def assert_days(days, first, count):
    assert (str(days.dates[0]), len(days.dates)) == (first, count)
    np.testing.assert_array_equal(days.values["wind"].ravel(), VALUES[: 24 * count])


@pytest.mark.parametrize("first", ["2023-03-24", "2023-07-13", "2023-12-30"])
@pytest.mark.parametrize("form", YEARLESS)
def test_a_simulation_keeps_standard_time_in_the_year_that_is_set(read, form, first):
    content = table(*YEARLESS[form], pd.date_range(first, periods=96, freq="h"))
    with pytest.raises(InputError, match="has no year.*year = "):
        read(content, "Europe/Berlin")
    assert_days(read(content, "Europe/Berlin", year=2023), first, 4)


def test_the_leap_day(read):
    short, leap = (pd.date_range(f"{y}-02-27", periods=96, freq="h") for y in (2023, 2024))
    days = read(table(*YEARLESS["EnergyPlus"], short), year=2024)
    assert (len(days.dates), list(map(str, days.left_out))) == (4, ["2024-02-29"])
    with pytest.raises(InputError, match="line 50: 2023 has no 29 February"):
        read(table(*YEARLESS["EnergyPlus"], leap), year=2023)


@pytest.mark.parametrize("years", [[2007, 2012, 2009, 1971] * 3, [2010] * 11 + [2011]])
@pytest.mark.parametrize(
    ("header", "form"), [("time(UTC),v", "%Y%m%d:%H%M"), ("Year,Month,Day,Hour,v", "%Y,%m,%d,%H")]
)
def test_a_typical_year(read, years, header, form):
    content = table(header, lambda t: f"{t.replace(year=years[t.month - 1]):{form}}", YEAR)
    with pytest.raises(InputError, match="typical year.*`year`"):
        read(content, "UTC")
    assert_days(read(content, "UTC", year=2023), "2023-01-01", 365)


def test_an_hourly_column_in_a_table_of_quarter_hours(read):
    times = pd.date_range("2023-01-15", periods=192, freq="15min")
    content = ["Date/Time,v [J](Hourly),w [W](TimeStep)"]
    for index, t in enumerate(times):
        hours, minutes = divmod(index % 96 * 15 + 15, 60)
        joules = "" if minutes else 3.6e9 * VALUES[index // 4]
        content.append(f" {t:%m/%d}  {hours:02}:{minutes:02}:00,{joules},1")
    np.testing.assert_allclose(read(content, year=2023).values["wind"].ravel(), VALUES[:48])


STAMPLESS = {
    "bare": (["v", *map(str, VALUES[:72])], "v"),
    "no header": (list(map(str, VALUES[:72])), "column 1"),
    "decimal commas": (["v", *(str(v).replace(".", ",") for v in VALUES[:72])], "v"),
    "a comma in the name": (["v, MW", *map(str, VALUES[:72])], "v, MW"),
    "around it": (["Site A", "", "v", "MW", *map(str, VALUES[:72]), "", "End of file"], "v"),
    "a row of no units": (["v", "-", *map(str, VALUES[:72])], "v"),
    "hour of the year": ([*table("Hour,v", str, range(1, 73)), "Total,99"], "v"),
    "CityLearn": (
        table("month,hour,day_type,v", lambda t: f"1,{t % 24 + 1},{t // 24 + 1}", range(72)),
        "v",
    ),
}


@pytest.mark.parametrize("form", STAMPLESS)
def test_rows_are_counted_from_a_start(read, form):
    content, column = STAMPLESS[form]
    with pytest.raises(InputError, match="start = .*step_minutes = "):
        read(content, column=column)
    for start in "2023-03-25", "2023-03-24T23:00Z":
        days = read(content, "Europe/Berlin", column=column, start=start, step_minutes=60)
        assert_days(days, "2023-03-25", 3)


def test_a_missing_value_does_not_shift_the_rows_after_it(read):
    content = ["v", *map(str, VALUES[:72])]
    for row in 1, 10, 72:
        holed = [*content[:row], "NaN", *content[row + 1 :]]
        values = read(holed, start="2023-01-01", step_minutes=60).values["wind"].ravel()
        assert (values != VALUES[:72]).nonzero()[0].tolist() == [row - 1]
    for row, cell in (10, ""), (1, ""), (1, "inf"), (1, "about 5"):
        with pytest.raises(
            InputError, match=f"'{cell}' is not" if cell else f"line {row + 2} follows"
        ):
            read([*content[:row], cell, *content[row + 1 :]], start="2023-01-01", step_minutes=60)


@pytest.mark.parametrize(
    "spell",
    [
        "{t:%a %b %d %Y %T} GMT+0100 (Mitteleuropäische Normalzeit)",
        "{t:%a %b %d %T %Y}",
        "{t:%a %b %d %T} CET {t:%Y}",
        "{t:%a, %d %b %Y %T} +0100",
        "{t:%Y/%m/%d} {half} {t:%I:%M}",
        "{t:%Y年%m月%d日 %H時%M分}",
    ],
)
def test_other_forms_that_need_no_setting(read, spell):
    def stamp(t):
        return '"' + spell.format(t=t, half="下午" if t.hour >= 12 else "上午") + '"'

    assert_days(read(table("t,v", stamp, YEAR[:48]), "Europe/Berlin"), "2023-01-01", 2)


FORMATS = [
    "%Y-%j %Hh",
    "%Hh%M le %d/%m/%Y",
    "D%d M%m Y%y %I%p",
    "%G-W%V-%u %H:%M",
    "%Y_%m_%d_%H_%M",
]


@given(st.sampled_from(FORMATS), st.integers(0, 360), st.sampled_from(["", " %z", " %Z"]))
def test_an_unknown_form_is_quoted_and_can_be_set(tmp_path_factory, form, day, zone):
    folder, times = tmp_path_factory.mktemp("form"), YEAR[24 * day :][:48]
    local = times.tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin") if zone else times
    content = table("t,v", lambda t: f"{t:{form}{zone}}", local)
    (folder / "a.csv").write_text("\n".join(content))

    def read(**settings):
        spec = SeriesSpec(file="a.csv", column="v", stamps="start", **settings)
        return read_dated({"wind": spec}, folder, "UTC+01:00", 60)

    with pytest.raises(InputError, match="`time_format`") as error:
        read()
    assert content[1].partition(",")[0] in str(error.value)
    assert_days(read(time_format=form + zone), str(times[0].date()), 2)


def test_a_format_for_the_date_or_the_time_alone(read):
    content = table("Day,Time,v", lambda t: f"{t:%Y/%j},{t.hour + 1} o'clock", YEAR[:48])
    with pytest.raises(InputError, match="no column has the `time_format` '%d.%m.%Y'.*2023/001"):
        read(content, time_format="%d.%m.%Y")
    hours = [line.replace(" o'clock", "") for line in content]
    assert_days(read(hours, time_format="%Y/%j"), "2023-01-01", 2)
    dates = [line.replace("2023/0", "2023-01-") for line in content]
    with pytest.raises(InputError, match="1 o'clock.*`time_format`"):
        read(dates)
    assert_days(read(dates, time_format="%H o'clock"), "2023-01-01", 2)
