"""Files that the reader refuses, each with the hints of its error and what they must give."""

import tomllib

import numpy as np
import pandas as pd

from small_files import (
    BERLIN,
    FEBRUARY,
    ISO,
    JULY,
    SPRING,
    T,
    V,
    archive,
    csv,
    first_cell,
    hours,
    nem12,
    wide,
    workbook,
)


def case(content, given, *hints):
    """A file or several, its settings, and for each hint its words, its change and the values.

    Beside the settings of a series, a change may name `content`, the series' `name`, the task's
    `zone`, and `other`, the file of a second series.
    """
    return [({"content": content} | given, *hint, V)[:4] for hint in hints]


def literal(text, expected=V):
    """A hint that can be pasted into a task file."""
    return text, tomllib.loads(text.replace(" and ", "\n")), expected


MATRIX, HOLD, PRICE = {"column": None}, {"hold": True}, {"name": "gas_price"}
CLEAN, HALVES = {"content": csv()}, {"content": [csv(T[:24]), csv(T[24:], values=V[24:])]}
COUNTER = csv(pd.date_range(T[0], periods=49, freq="h"), values=np.r_[0, V].cumsum())
COUNTER = COUNTER.replace("t,v", "t,v [MWh]")
DAILY, TWO_DAYS = "Date,v\n2024-01-15,3\n2024-01-16,4", np.repeat([3, 4], 24)
TWO_MONTHS = np.repeat([3, 4], [31 * 24, 29 * 24])
TWO_SERIES = csv(form=f"{ISO},A", header="t,Tag,v") + csv(T, f"{ISO},B", header="", values=V + 1)
LOG = csv(T.delete(5), header="last_changed,v", values=np.delete(V, 5))
HELD, BRIDGED = np.r_[V[:5], V[4], V[6:]], np.r_[V[:5], V[[4, 6]].mean(), V[6:]]
BY_NAME = {"time_column": "x"}
ODD = "%d~%m~%Y %H:%M"
CASES = {
    # Holds
    "daily": case(DAILY, {}, literal("hold = true", TWO_DAYS)),
    "monthly": case("Month,v\n2024-01,3\n2024-02,4", {}, literal("hold = true", TWO_MONTHS)),
    "short months": case(
        "Month,v\nJan-24,3\nFeb-24,4", HOLD, literal('time_format = "%b-%y"', TWO_MONTHS)
    ),
    "years": case(
        "Year,v\n2022,3\n2023,4", HOLD, literal('time_format = "%Y"', np.repeat([3, 4], 8760))
    ),
    "month ends": case(
        "Date,v\n2024-01-31,3\n2024-02-29,4",
        HOLD,
        literal('stamps = "end"', TWO_MONTHS),
        literal('stamps = "start"', np.repeat([3, 4], [29 * 24, 24])),
    ),
    "sparse": case(csv(hours(step="6h")), {}, literal("hold = true", np.repeat(V, 6))),
    "log": case(LOG, {}, literal("hold = true", HELD), literal("hold = false", BRIDGED)),
    "gaps": case(
        csv(T.delete([5, 6, 7, 30, 31, 32]), values=[1] * 42), {}, literal("hold = true", [1] * 48)
    ),
    "two dates": case(
        "Traded,Delivery,v\n2024-01-14,2024-01-15,3\n2024-01-15,2024-01-16,4",
        HOLD,
        ("Set `date_column`", {"date_column": "Delivery"}, TWO_DAYS),
    ),
    "two logs": case(TWO_SERIES, HOLD, literal('where = { "Tag" = "A" }')),
    "held energy": case(
        COUNTER,
        HOLD | {"cumulative": False},
        literal("cumulative = true"),
        ('"kW"', {"unit": "kW"}, np.r_[0, V].cumsum()[:48] / 1000),
    ),
    # Matrices and days in rows
    "dates in a matrix": case(
        wide(),
        {"column": "12:00"},
        ("day_rows = true and no `column`", MATRIX | {"day_rows": True}),
    ),
    "named hours": case(
        wide().replace(":00", "h"),
        {"column": "12h"},
        ("day_rows = true and no `column`", MATRIX | {"day_rows": True}),
    ),
    "gap in a matrix": case(
        wide(values=[*V[:5], "", *V[6:]]), MATRIX, literal("day_rows = true", BRIDGED)
    ),
    "narrow": case(csv(), MATRIX, ("set `column`", {"column": "v"})),
    "stamped": case(
        csv(form=ISO + ",1" * 23, header="t" + ",a" * 23 + ",v"),
        MATRIX,
        ("Set `column`", {"column": "v"}),
    ),
    "worded": case(
        csv(form=ISO + ",x" * 23, header="t" + ",a" * 23 + ",v"),
        MATRIX,
        ("set `column`", {"column": "v"}),
    ),
    "hours 1 to 25": case(
        "\n".join(
            ["Date," + ",".join(map(str, range(1, 26)))]
            + [f"2024-10-{27 + i}," + ",".join(["5"] * (25 - i)) for i in (0, 1)]
        ),
        MATRIX | {"zone": BERLIN},
        literal("day_rows = true", [5] * 48),
    ),
    "report": case(
        wide(["Price", "Volume"]), MATRIX, literal('where = { "Day" = ["Price"] }', V[:24])
    ),
    "counting matrix": case(
        wide("12", V.cumsum()), MATRIX, literal("cumulative = false", V.cumsum())
    ),
    # Meters
    "counter": case(
        COUNTER,
        {},
        literal("cumulative = true"),
        literal("cumulative = false", np.r_[0, V].cumsum()[:48]),
    ),
    "counter's unit": case(
        COUNTER.replace(" [MWh]", ""), {"cumulative": True}, ('"kWh"', {"unit": "kWh"}, V / 1000)
    ),
    "no stream": case(nem12("A"), MATRIX, literal('column = "E1"')),
    "two sites": case(nem12("A", "B"), {"column": "E1"}, literal('where = { NMI = "A" }')),
    "meter in the west": case(
        nem12("A"),
        {"column": "E1", "zone": "Australia/Perth"},
        literal('timezone = "Australia/Perth"'),
        literal('timezone = "UTC+10"', V[2:26]),
    ),
    "power factor": case(
        nem12("A").replace("MWh", "PF"), {"column": "E1"}, ("set `unit`", {"unit": "MWh"})
    ),
    "mac": case(
        csv(form="%d-%m-%Y,%H\xa0-\xa0%H", header="Date,Hours,v").encode("mac_roman"),
        {},
        literal('encoding = "mac_roman"'),
    ),
    "odd hours": case(
        csv(form="%d-%m-%Y,%H..%H", header="Date,Hours,v"),
        {},
        ("leave the date out", {"time_format": "%H..%H"}),
    ),
    "two series": case(TWO_SERIES, {}, literal('where = { "Tag" = "A" }')),
    "overlap": case([csv(), csv(T + pd.Timedelta("30min"))], {}, ("Remove one", CLEAN)),
    "two prices": case(
        TWO_SERIES,
        PRICE | {"where": {"Tag": ["A", "B"]}},
        ("List fewer", {"where": {"Tag": ["A"]}}),
    ),
    "no turns": case(
        csv(form=ISO, header="t,v,a,b", values=[f"{v},{'0,' if v > 50 else ',0'}" for v in V]),
        {"column": ["v", "a", "b"]},
        ("Write 0", {"content": csv(header="t,v,a,b", values=[f"{v},0,0" for v in V])}),
    ),
    # Units
    "gas volume": case(
        csv(header="t,v [m3]"),
        {"name": "gas_load"},
        literal('unit = "kWh" and scale = 10.5', V * 0.0105),
    ),
    "gas price": case(
        csv(header="t,v [EUR/m3]"), PRICE, literal('unit = "EUR/kWh" and scale = 0.095', V * 95)
    ),
    "tons": case(csv(header="t,v [tons]"), {}, ('"RT"', {"unit": "RT"}, V * 0.00351685284)),
    "irradiance": case(
        csv(header="t,v [W/m2]"),
        {},
        ("Set `scale`", {"scale": 0.002}, V * 0.002),
        ("set `unit`", {"unit": "MW"}),
    ),
    "percent": case(csv(), {"name": "a_available"}, literal('unit = "%"', V / 100)),
    "over 1": case(
        csv(values=V / 80),
        {"name": "a_available"},
        literal("at_least = 0 and at_most = 1", (V / 80).clip(0, 1)),
    ),
    "typed percent": case(
        csv(header="t,v [%]", values=V / 100),
        {"name": "a_available"},
        literal('unit = "1"', V / 100),
        literal('unit = "%"', V / 1e4),
    ),
    "grams": case(csv(), {"name": "co2"}, literal('unit = "g/kWh"', V / 1000)),
    "per unit": case(
        csv(header="t,v [p.u.]", values=V / 100),
        {"name": "a_available"},
        ('"1"', {"unit": "1"}, V / 100),
    ),
    "short tons": case(
        csv(header="t,v [tons/GWh]"), {"name": "co2"}, ("set `unit`", {"unit": "t/GWh"}, V / 1000)
    ),
    "efficiency": case(
        csv(header="t,v [%]"),
        {"name": "a_cop"},
        ("`scale`", {"scale": 0.01}, V / 100),
        ("`unit`", {"unit": "%"}, V / 100),
    ),
    "ratio of powers": case(
        csv(header="t,v [kW/kW]"), {"name": "cop", "unit": "kW"}, ('"1"', {"unit": "1"})
    ),
    "other kind": case(
        csv(form=f"{ISO},1", header="t,a [MW],v"),
        PRICE | {"column": "a"},
        ("another `column`", {"column": "v"}),
        ("EUR/MWh", {"unit": "EUR/MWh"}, [1] * 48),
    ),
    "two units": case(csv(top="In kW\nIn MW"), {}, ("Set `unit`", {"unit": "MW"})),
    "a size": case(
        csv(header="t,v 1000 kW"),
        {"column": "column 2"},
        ("Set `unit`, and `scale`", {"unit": "kW", "scale": 1000}),
    ),
    "per hour": case(
        csv(hours(step="30min"), header="t,v [MW/h]", values=[2] * 48),
        {},
        ("Set `unit`", {"unit": "MWh"}, [4] * 24),
    ),
    "twice": case(
        csv(header="t,v [kW]"),
        {"scale": 0.001},
        ("Remove scale", {"scale": 1}, V / 1000),
        literal('unit = "kW"', V / 1e6),
    ),
    # Numbers and text
    "decimal": case(
        csv(values=V + 0.125).replace(",", ";"),
        {},
        literal('decimal = "."', V + 0.125),
        literal('decimal = ","', V * 1000 + 125),
    ),
    "two marks": case(
        first_cell('"1,5"').replace(f",{V[1]:g}\n", ",2.5\n", 1), {}, ("needs one mark", CLEAN)
    ),
    "nines": case(
        first_cell("-9999"),
        {},
        literal("missing = [-9999]", np.r_[V[1], V[1:]]),
        literal("missing = []", np.r_[-9999, V[1:]]),
    ),
    "word": case(first_cell("off"), {}, literal("missing = ['off']", np.r_[V[1], V[1:]])),
    "encoding": case(
        csv(top="é").encode("cp1250"),
        {"encoding": "utf-8"},
        ("Set `encoding`", {"encoding": "cp1250"}),
    ),
    "separator": case(
        csv().replace(" ", "T").replace(",", "!"), {}, ("set `separator`", {"separator": "!"})
    ),
    "unquoted": case(
        first_cell("1,234.5"),
        {},
        ("needs quotes", {"content": first_cell('"1,234.5"')}, np.r_[1234.5, V[1:]]),
    ),
    "same name": case(
        csv(header="t,v,v", values=[f"{v},0" for v in V]),
        {},
        ('"column 2"', {"column": "column 2"}),
    ),
    "misspelled": case(
        csv(header="t,Load"), {"column": "Laod"}, ("mean 'Load'", {"column": "Load"})
    ),
    "second table": case(
        csv(T[:30]) + csv(T[30:], header="t,w"), {}, ("list them under `file`", HALVES)
    ),
    # Files
    "sheets": case(workbook("A", "B"), {}, ("Set `sheet`", {"sheet": "B"})),
    "no such sheet": case(workbook("Load"), {"sheet": "Laod"}, ("mean 'Load'", {"sheet": "Load"})),
    "not text": case(workbook("A"), {"separator": ";"}, ("takes no", {"separator": None})),
    "no workbook": case(csv(), {"sheet": 1}, ("takes no `sheet`", {"sheet": None})),
    "archive": case(archive(a=csv(), b=csv()), {}, ("name the files under `file`", HALVES)),
    # Dates and times
    "order": case(
        csv(hours("2024-03-04"), "%d/%m/%Y %H:%M"),
        {},
        literal('date_order = "dmy"'),
        literal('date_order = "mdy"'),
    ),
    "wrong order": case(
        csv(form="%d/%m/%Y %H:%M"),
        {"date_order": "mdy"},
        ("`date_order` sets it", {"date_order": "dmy"}),
    ),
    "odd stamps": case(csv(form=ODD), {}, ("Set `time_format`", {"time_format": ODD})),
    "odd ranges": case(
        csv(form="%d~%m~%Y %H-%H"), {}, ('%H-%H"', {"time_format": "%d~%m~%Y %H-%H"})
    ),
    "odd clock": case(
        csv(form="%F,%H!%M", header="Date,t,v"), {}, ("Set `time_format`", {"time_format": "%H!%M"})
    ),
    "typo": case(csv().replace("15 05:00", "15 5~"), {}, ("Correct it", CLEAN)),
    "far date": case(
        csv().replace("2024-01-15 05", "2124-01-15 05"), {}, ("Correct the date", CLEAN)
    ),
    "no stamps": case(
        "v\n" + "\n".join(map(str, V)),
        {},
        literal('start = "2023-01-01 00:00" and step_minutes = 60'),
    ),
    "blank line": case(
        "v\n" + "\n".join(map(str, [*V[:5], "", *V[6:]])),
        {"start": "2024-01-15", "step_minutes": 60},
        ("Write NaN", {"content": "v\n" + "\n".join(map(str, [*V[:5], "NaN", *V[6:]]))}, BRIDGED),
    ),
    "unlikely name": case(
        csv(header="updated,v"), {}, ("set `time_column`", {"time_column": "updated"})
    ),
    "no year": case(csv(form="%m/%d %H:%M"), {}, literal("year = 2023")),
    "leap day": case(csv(FEBRUARY, "%m/%d %H:%M"), {"year": 2023}, ("leap year", {"year": 2024})),
    "typical year": case(
        csv(hours("2007-01-31")[:24].append(hours("2011-02-01")[:24])), {}, literal("year = 2023")
    ),
    "two times": case(
        csv(form=f"%F %H:30,{ISO}", header="a,x,v"), {}, ("Set `time_column`", BY_NAME)
    ),
    "unnamed hours": case(
        csv(form="%F,%H", header="Date,revision,v"),
        {},
        ("`period_column`", {"period_column": "revision"}),
    ),
    "wrong periods": case(
        csv(form="%F,%d,%H", header="Date,a,x,v"),
        {"period_column": "a"},
        ("Set `period_column`", {"period_column": "x"}),
    ),
    "no periods": case(
        csv(form="%F,%a,%H", header="Date,a,x,v"),
        {"period_column": "a"},
        ("Set `period_column`", {"period_column": "x"}),
    ),
    "same stamp": case(
        csv(form="2024-01-15,09:00," + ISO, header="Date,t,updated,v"),
        {},
        ("Set `time_column`", {"time_column": "updated"}),
    ),
    "no time at all": case(
        csv(form="%F,,%H:%M", header="Date,a,x,v", values=V),
        {"time_column": "a"},
        ("`time_column`", BY_NAME),
    ),
    "empty times": case(
        csv(form="%F,,%H:%M", header="Date,a,x,v", values=["-"] * 48),
        {"time_column": "a"},
        ("Set `time_column`", BY_NAME | {"content": csv(form="%F,,%H:%M", header="Date,a,x,v")}),
    ),
    "to midnight": case(
        csv(T + pd.Timedelta("1h")),
        {},
        literal('stamps = "end"'),
        ('"start"', {"stamps": "start"}, V[23:47]),
    ),
    "either end": case(
        csv(top="Stamps mark the start of the hour\nStamps mark the end of the hour"),
        {},
        ('"start"', {"stamps": "start"}),
        literal('stamps = "end"', V[1:25]),
    ),
    # Zones
    "no such zone": case(csv(), {"timezone": "Berlin"}, (f"mean '{BERLIN}'", {"timezone": BERLIN})),
    "unknown zone": case(csv(form=f"{ISO} XYZ"), {}, ("Set `timezone`", {"timezone": "UTC"})),
    "some offsets": case(csv().replace("05:00", "05:00Z"), {}, ("all of them one, or none", CLEAN)),
    "spring": case(csv(SPRING), {}, ("Set `timezone`", {"zone": BERLIN})),
    "skipped": case(
        csv(hours("2024-03-30")),
        {"zone": BERLIN},
        ('"UTC+01:00"', {"timezone": "UTC+01:00"}),
        ('"UTC"', {"timezone": "UTC"}, V[23:47]),
        literal('skipped_hour = "drop"', V[:24]),
    ),
    "autumn": case(
        csv(hours("2024-10-26 01:00", BERLIN)), {}, ("set `timezone`", {"zone": BERLIN})
    ),
    "EST": case(
        csv(JULY, header="t (EST),v"),
        {},
        literal('timezone = "America/New_York"', V[1:25]),
        ('"UTC-05:00"', {"timezone": "UTC-05:00"}),
    ),
    "two zones": case(
        csv(top="Time zone: UTC\nTime zone: CET"), {}, ("Set `timezone`", {"timezone": "UTC"})
    ),
    "doubt": case(csv(top="Time zone: plant"), {}, ("Set `timezone`", {"timezone": "UTC"})),
    "one file's zone": case(
        [csv(T[:24]), csv(T[24:], f"{ISO}Z", values=V[24:])],
        {},
        ("Set `timezone`", {"zone": "UTC"}),
    ),
    "one series' zone": case(
        csv(), {"other": csv(form=f"{ISO}Z")}, ("Set `timezone`", {"zone": "UTC"})
    ),
    "two series' zones": case(
        csv(form=f"{ISO}+01:00"),
        {"other": csv(form=f"{ISO}+02:00")},
        ("task's `timezone`", {"zone": BERLIN}, V[:24]),
    ),
}
