"""What a file says of its unit, its zone and its stamps is followed, or refused and quoted."""

import numpy as np
import pandas as pd
import pytest

from flexeh_gym.errors import InputError

# Quarter-hours, so that an energy is not mistaken for a power.
TIMES = pd.date_range("2024-07-14 03:00", periods=288, freq="15min")
KWH, GJ, MMBTU = 4e-3, 4 / 3.6, 4 * 0.29307107
UNITS = {
    1: "[MW]|(Megawatts)|MWh/h|[MWe]|MWth|(兆瓦)|[МВт]|2 MW|(north)|[DE]|[-]|Q_therm|Zone 2|wet",
    1e-3: "[kW]|KW|(kilowatts)|[kW_el]|kWth|(kW therm.)|(千瓦)|[㎾]|L1 kW|Meter 3 kW|/ kW|[kJ/s]"
    "|therm. Leistung [kW]|(kWh per hour)|[kWh h-1]|5 kWp roof (kW)|in kW|powerKW|kW hourly|[kWac]",
    1e-6: "(W)|[ W ]|in W|_w|watt|(vatios)|Power W|[W_th]|(Вт)|/W|[J/s]|[W](Hourly)|[Wh/h]",
    KWH: "[kW·h]|[kW⋅h]|(kW*h)|kW.h|[kW h]|kW-hr|(kWhr)|kW hours|kilowatt hour|Kilowattstunden|KWH"
    "|(kilowattheures)|(kilovatios-hora)|(кВт·ч)|(千瓦时)|(キロワット時)|kWh/15min|kWh per interval"
    "|[kWh_th]|kWhel|[kW × h]|(kilowattuur)|kWh per quarter hour|[K Wh]|_k_wh"
    "|energyKwh|_kw_h",
    4e-6: "Wh|(watt-hours)|[W·h]|_wh|(Wattstunden)",
    2e-3: "kWh/30 min|(kWh/hh)|kWh per half hour",
    10: "(万kW)|(万千瓦)|[만kW]",
    4: "(千kWh)|[MW·h]",
    GJ: "[GJ]|gigajoules|_gj|(ГДж)",
    GJ / 4: "GJ/h",
    GJ / 1e9: "[J]|(joules)|in J",
    GJ / 1e3: "MJ",
    MMBTU: "[MMBtu]|MMBTU|(mmBtu)|(million Btu)|(Dth)|dekatherms",
    MMBTU / 10: "therms|[therm]|(Therms)|(thm)",
    MMBTU / 1e3: "(kBtu)",
    MMBTU / 4e3: "[kBtu/hr]|(MBH)|kBtuh",
    4 * 1.163: "[Gcal]|(Гкал)",
}
PRICES = {
    1: "[EUR/MWh]|€/MWh|(US$/MWh)|per MWh|(zł/MWh)|_eur_mwh|EURMWh|(euros per megawatt hour)|(EUR)"
    "|[лв/MWh]|[EUR MWh-1]|£/MW·h|percentile (EUR/MWh)|PriceEurPerMWh|(GBP / MWh)",
    1000: "[€/kWh]|(GBP/kWh)|(円/kWh)|kr/kWh|price per kWh|(dollars per kilowatt-hour)|(元/千瓦时)",
    10: "(euro cents/kWh)|(Euro-Cent/kWh)|[c€/kWh]|(€ct/kWh)|(GBp/kWh)|(GBX/kWh)|(USc/kWh)"
    "|(ZAc/kWh)|p/kWh|(pence per kWh inc VAT)"
    "|(öre/kWh)|(centimes/kWh)|(céntimos de euro/kWh)|[ct./kWh]"
    "|price per kWh (cents)|(EUR cent/kWh)|[¢/kWh]|(Rp./kWh)|_ct_kwh|(c EUR/kWh)|(ct €/kWh)",
    3.6: "[EUR/GJ]",
    1 / 0.29307107: "($/MMBtu)",
    0.1 / 0.29307107: "(p/therm)",
}
NOT_FOLLOWED = {
    "load": "[kW/m2]|(kWh/m²)|kW/kWp|[kWh/day]|kWh per year|[kW·min]|[kWs]|(1000 kWh)|(10^3 kW)"
    "|(thousand kWh)|[Mio. kWh]|kW x 10|[0.1 kW]|(kWh, thousands)|PV 500 kW|(MBtu)|[kVA]|(kvarh)"
    "|[m3]|(tons)|[hp]|[xyz]|(A)|[mW]|Zone W|kW/h|(pu)|[W m-2]|(100 MW)|(EUR/MWh)|(十万kW)",
    "price": "(cents)|[ct]|(fils/kWh)|[kEUR/MWh]|(€/MW)|[$/kW-month]|(thousand EUR/MWh)|[kWh]",
    "cop": "[kW]|[%]",
}


def spellings(table):
    return [(key, text) for key, texts in table.items() for text in texts.split("|")]


def lines(header="t,v", above=(), below=(), row="{t:%F %R},{i}", times=TIMES):
    rows = [row.format(t=t, i=(i * 7) % 288 + 1) for i, t in enumerate(times)]
    return [*above, header, *rows, *below]


def first(read, content, zone=None, **settings):
    """The mean, in multiples of that of the cells."""
    (report,) = read(content, zone, 15, **{"column": "column 2"} | settings).reports.values()
    return report.mean / 144.5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "units"), [("load", UNITS), ("price", PRICES)])
def test_a_unit_is_read_whole(read, name, units):
    found = {}
    for _, text in spellings(units):
        try:
            found[text] = first(read, lines(f't,"v {text}"', times=TIMES), name=name)
        except InputError as error:
            found[text] = str(error)
    assert found == {text: pytest.approx(factor) for factor, text in spellings(units)}


@pytest.mark.parametrize(("name", "text"), spellings(NOT_FOLLOWED))
def test_a_unit_that_cannot_be_followed_is_refused(read, name, text):
    with pytest.raises(InputError, match="data.csv.*`(unit|scale)`"):
        first(read, lines(f't,"v {text}"'), name=name)


KILOWATTS = {
    "title": lines(above=["Wind farm north, values in kW"]),
    "footer": lines(below=["", "All values in kilowatts."]),
    "comment below the header": lines("t,v\n# unit: kW"),
    "legend": lines("t,v,w", below=["v: output (kW)", "w: light (W)"], row="{t},{i},1"),
    "one line": lines("t,v,w", ["# w in MW, v in kW"], row="{t},{i},1"),
    "two names": lines("t,v,w", ["v and w in kW"], row="{t},{i},1"),
    "details": lines(above=["Site,Latitude,Unit,Size (MW)", "North,52.1,kW,3"]),
    "details by rows": lines(above=["Capacity (MW),3", "Einheit,kW"]),
    "nameless column": lines("t,v,x", row="{t},{i},kW"),
    "its own column": lines("t,v,w,w_unit,v_unit", row="{t},{i},1,MW,kW"),
    "the column beside": lines("t,v,Unit,w,Unit", row="{t},{i},kW,1,°C"),
    "a mark of quality": lines("t,v [kW],Status", row="{t},{i},W"),
    "a generating unit": lines("t,v [kW],Unit", row="{t},{i},Block A"),
    "a size in the title": lines("t,v [kW]", ["The 3 MW site"]),
}


@pytest.mark.parametrize("case", KILOWATTS)
def test_a_unit_anywhere_in_the_file(read, case):
    assert first(read, KILOWATTS[case]) == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("content", "quote"),
    [
        (lines("t,v [kW],uom", row="{t},{i},kWh"), r"v \[kW\].*\[kWh\]"),
        (lines("t,v [MW]", below=["v: in kW"]), "v: in kW"),
        (lines(above=["In kW"], below=["In MW"]), "'In kW' and 'In MW'"),
        (lines("t,v,Unit", row="{t},{i},m3"), "m3"),
        (lines("t,v,Unit", row="{t},{i},furlongs/h"), "furlongs"),
        (lines(above=["Unit: kWh/m2"]), "Unit: kWh/m2"),
        (lines(above=["Unit: m3"]), "Unit: m3"),
        (lines(below=["Total (kWh),12345"]), "Total"),
        (lines(above=["Values in 1000 kWh"]), "Values in 1000 kWh"),
        (lines(below=["v: irradiance (W/m2)"]), "irradiance"),
    ],
)
def test_a_doubt_on_the_unit_is_quoted(read, content, quote):
    with pytest.raises(InputError, match=f"{quote}.*`unit`"):
        first(read, content)
    assert first(read, content, unit="kW") == pytest.approx(1e-3)


@pytest.mark.parametrize(
    "content",
    [
        lines(above=["All prices in euro cents"]),
        lines("t,v [per kWh]", ["Currency: pence"]),
        lines("t,v,Unit,Currency", row="{t},{i},per kWh,GBp"),
    ],
)
def test_hundredths_that_are_named_apart_from_the_unit(read, content):
    with pytest.raises(InputError, match="(cents|pence|GBp).*`unit`"):
        first(read, content, name="price")


@pytest.mark.parametrize(
    "text", ["Address,12 Main St,W,Town", "Total (MWh),12345", "A 500 kW site"]
)
def test_other_text_states_no_unit(read, text):
    assert first(read, lines(above=[text])) == first(read, lines(below=[text])) == 1


def test_a_scale_that_converts_a_unit_of_heat_counts_once(read):
    assert first(read, lines("t,v [GJ]"), scale=1.1111) == pytest.approx(1.1111)
    assert first(read, lines("t,v [GJ]"), scale=2) == pytest.approx(2 * GJ)
    assert first(read, lines("t,v [kVA]"), scale=9e-4) == pytest.approx(9e-4)


def begins(read, content, **settings):
    """When the first interval starts, in hours of UTC."""
    report = read(content, "Europe/Berlin", 15, **settings).reports["wind"]
    return (pd.Timestamp(report.first) - pd.Timestamp("2024-07-14", tz="UTC")) / pd.Timedelta("1h")


# By the hour of UTC that 03:00 is then.
ZONES = {
    3: "Exported 2024-08-01. All times are UTC.|Load data 2024 (UTC)|Zeitangaben in UTC|Time Zone,0"
    "|Times are in Coordinated Universal Time|Created 2024-08-01 10:00 CEST, timezone: GMT"
    "|Source,Time Zone,Local Time Zone\nModel,0,-7|Horodatage en temps universel|tz=Etc/UTC",
    10: "Time Zone,-7|Timezone: -7.0|Name,Lat,UTC offset\nA,39.5,-07:00|Zeitzone: UTC-7|tz: GMT -7"
    "|Time zone: America/Phoenix|Times in Pacific Daylight Time|All times PT|timezone,US/Pacific"
    "|UTC offset (minutes),-420|utc_offset_seconds: -25200|timezone: pdt",
    -2.5: "Time zone: 5.5|Fuseau horaire : UTC+05:30|Times are India Standard Time|时区: +5:30",
    2: "Times are in local standard time|No daylight saving time is applied|Zeit: MEZ (Winterzeit)"
    "|Time zone: UTC+1|Times are in London time",
    1: "Exported 2024-08-01 10:00 UTC|Report 2024-08-01 10:00 CEST|Times are local|Time zone: local"
    "|Le temps est mesuré cet été|Times in CET/CEST|Time zone: Europe/Berlin (CET)|WEST wing"
    "|Time zone: (UTC+01:00) Amsterdam, Berlin|Heure de Paris|Load in Real Time|Main CT meter",
}


@pytest.mark.slow
@pytest.mark.parametrize(("hour", "text"), spellings(ZONES))
def test_a_zone_above_or_below_the_table(read, hour, text):
    assert begins(read, lines(above=[text])) == begins(read, lines(below=["", text])) == hour


@pytest.mark.parametrize(
    ("hour", "content"),
    [
        (3, lines("t,v,basis", row="{t},{i},UTC")),
        (10, lines("t,v,Time Zone", row="{t},{i},-7.0")),
        (7, lines("t,v,Zeitzone", row="{t},{i},America/New_York")),
        (1, lines("t,v,Zone", row="{t},{i},WEST")),
        (3, lines('t,"v (MW, UTC)"')),
        (0.75, lines("t,v (interval ending)")),
        (0.75, lines("t,v,Timestamp type", row="{t},{i},end")),
        (0, lines("t (+03:00),v")),
        (2, lines("t (local standard time),v")),
        (3, lines("t,v\nUTC,MW")),
        (1, lines("t,v,made", ["made: in UTC"], row="{t},{i},2024-08-01 10:00")),
    ],
)
def test_a_zone_in_a_column_or_its_header(read, hour, content):
    assert begins(read, content) == hour


@pytest.mark.parametrize(
    ("content", "quote"),
    [
        (lines(above=["Time zone: Mars"]), "Time zone: Mars"),
        (lines(below=["All times are in IST"]), "All times are in IST"),
        (lines(above=["Times are in Gulf Standard Time"]), "Gulf Standard Time"),
        (lines(above=["From 2024-07-14 03:00 UTC"]), "From 2024-07-14 03:00 UTC"),
        (lines(above=["Times in UTC"], below=["Time zone: CET"]), "Times in UTC.*Time zone: CET"),
        (lines("t (PHT),v"), "PHT"),
        (lines("t,v,timezone", row="{t},{i},Mars"), "Mars"),
    ],
)
def test_a_doubt_on_the_zone_is_quoted(read, content, quote):
    with pytest.raises(InputError, match=f"{quote}.*`timezone`"):
        begins(read, content)
    assert begins(read, content, timezone="UTC") == 3


ENDS = {
    "header": "Intervallende|Periodenende|Zeit (Ende)|PERIODEND|Eindtijd|Sluttid|Fin de période"
    "|Koniec okresu|終了時刻|结束时间|Конец интервала|EndOfInterval|ts_end|Messende",
    "text": "Time stamps mark the end of each interval.|Zeitstempel = Intervallende|Period ending"
    "|Values are averages over the preceding 15 minutes|Timestamp convention,end|t: end of period"
    "|Les horodatages indiquent la fin du pas|Data for 2024 is hour-ending|時刻は区間の終了時刻"
    "|Die Werte beziehen sich auf das Ende der Viertelstunde|Times are the end of the interval",
}
NO_ENDS = (
    "End of report|End date,2024-07-17|End time: 23:45|Weekend values|Period end: 2024-07-17 03:00"
    "|Data for the period ending 17 July 2024|Time stamps mark the start of each interval"
    "|End use: heating, hourly values|Legende|Final data for each hour|Start,End"
    "|End of data|Hourly values of the previous year"
)


@pytest.mark.parametrize(("place", "text"), spellings(ENDS))
def test_stamps_that_end_their_intervals(read, place, text):
    forms = (
        [lines(f"{text},v")] if place == "header" else [lines(above=[text]), lines(below=[text])]
    )
    assert [begins(read, form) for form in forms] == [0.75] * len(forms)
    assert begins(read, forms[0], stamps="start") == 1


@pytest.mark.parametrize("text", NO_ENDS.split("|"))
def test_other_ends_move_nothing(read, text):
    assert begins(read, lines(above=[text])) == begins(read, lines(below=[text])) == 1


def test_a_text_on_both_ends_is_quoted(read):
    with pytest.raises(InputError, match="the end, not the start.*stamps = "):
        read(lines(above=["Time stamps mark the end, not the start"]))


def test_a_sheet_of_notes_speaks_for_the_workbook(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"t": TIMES, "v": 500}).to_excel(book, sheet_name="Data", index=False)
        pd.Series({"Unit": "kW", "Time zone": "UTC"}).to_excel(book, sheet_name="Info")
    for sheet in None, "Data":
        assert begins(read, "", file="a.xlsx", sheet=sheet) == 3
        np.testing.assert_allclose(read("", file="a.xlsx", sheet=sheet).values["wind"], 0.5)
