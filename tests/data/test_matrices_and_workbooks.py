import datetime as dt
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from flexeh_gym.data import SeriesSpec, read_dated, read_matrix
from flexeh_gym.errors import InputError

DAYS = np.random.default_rng(0).uniform(0, 300, (3, 96)).round(2)
CLOCKS = [f"{p // 4:02}:{p % 4 * 15:02}" for p in range(96)]
HEADERS = [None, range(96), range(1, 97), CLOCKS, [f"t{p}" for p in range(96)], np.arange(96) / 4]
LABELS = [None, range(3), ["Mon", "Tue", "Wed"], pd.date_range("2024-01-01", periods=3)]


def matrix(path, **settings):
    return read_matrix("wind", SeriesSpec(file=path.name, **settings), path.parent)


def save(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def rewrite(path, parts):
    """An empty workbook with these parts in place of its own."""
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()} | parts
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.mark.slow
@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("header", HEADERS)
def test_headers_and_labels_are_left_off(tmp_path, header, labels):
    frame = pd.DataFrame(DAYS, labels, header)
    shown = {"header": header is not None, "index": labels is not None}
    frame.to_csv(tmp_path / "a.csv", **shown)
    frame.to_csv(tmp_path / "b.csv", sep=";", decimal=",", encoding="utf-16", **shown)
    frame.to_excel(tmp_path / "c.xlsx", startrow=2, startcol=1, **shown)
    for file in "a.csv", "b.csv", "c.xlsx":
        np.testing.assert_array_equal(matrix(tmp_path / file, day_rows=False), DAYS)


def test_titles_totals_and_units(tmp_path):
    rows = [["Output in kWh"], ["Day", *CLOCKS, "Total"]]
    rows += [[i, *day, sum(day)] for i, day in enumerate(DAYS.tolist())]
    rows += [["Mean", *DAYS.mean(axis=0).tolist()], ["Source: meter"]]
    np.testing.assert_allclose(matrix(save(tmp_path / "a.xlsx", a=rows)), DAYS * 4 / 1000)


@pytest.mark.parametrize("days", [DAYS, DAYS[:1], np.arange(192.0).reshape(2, 96), DAYS * 0])
def test_numpy_text(tmp_path, days):
    np.savetxt(tmp_path / "a.txt", days)
    np.testing.assert_array_equal(matrix(tmp_path / "a.txt", scale=2), days * 2)


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (np.where(DAYS[1, 4] == DAYS, np.nan, DAYS), "line 2, column 5 has no value"),
        (np.where([[0], [1], [0]] * (np.arange(96) > 3), np.nan, DAYS), "line 2"),
        (np.where([[1], [0], [0]] * (np.arange(96) > 3), np.nan, DAYS), "line 1"),
        (DAYS[:, :95], "95 columns"),
        (np.c_[DAYS, DAYS[:, 0]], "97 columns"),
        (np.ones((96, 100)), "one day in each row"),
        (np.c_[range(6), np.tile(DAYS, (2, 1))[:, :95]], "95 columns"),
        (
            pd.DataFrame(
                DAYS.T.repeat(8, 1), pd.date_range("2024", periods=96, freq="h")
            ).reset_index(),
            "Set `column`",
        ),
        (DAYS.T, "set `column`"),
    ],
)
def test_bad_matrices(tmp_path, days, message):
    pd.DataFrame(days).to_csv(tmp_path / "a.csv", header=False, index=False)
    with pytest.raises(InputError, match=message):
        matrix(tmp_path / "a.csv")


def test_the_sheet_is_found_or_asked_for(tmp_path):
    path = save(tmp_path / "a.xlsx", About=[["Read me"]], Wind=DAYS.tolist())
    np.testing.assert_array_equal(matrix(path), DAYS)
    save(path, Wind=DAYS.tolist(), Solar=(DAYS * 2).tolist())
    with pytest.raises(InputError, match="'Wind'.*'Solar'.*`sheet`"):
        matrix(path)
    with pytest.raises(InputError, match="Did you mean 'Solar'"):
        matrix(path, sheet="Sollar")
    for sheet in "solar", 3:
        np.testing.assert_array_equal(matrix(path, sheet=sheet), DAYS * 2)


@pytest.mark.parametrize(
    "when",
    [
        lambda t: [t, None],
        lambda t: [t - dt.timedelta(milliseconds=3), None],
        lambda t: [t.date(), t.time()],
        lambda t: [t.date(), dt.timedelta(hours=t.hour + 1)],
        lambda t: [t.date(), t.hour + 1],
        lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M}"],
    ],
)
def test_dated_workbooks(tmp_path, when):
    times = pd.date_range("2024-02-01", periods=48, freq="h").to_pydatetime()
    # A number stays what it is, whatever mark the cells of text use.
    rows = [[*when(t), "2,5" if t.hour % 2 else 1.234] for t in times]
    save(
        tmp_path / "a.xlsx",
        Notes=[["v", "wind"]],
        Data=[["Title"], [], ["Date", "Time", "v"], *rows],
    )
    days = read_dated({"wind": SeriesSpec(file="a.xlsx", column="v")}, tmp_path, "Europe/Paris", 60)
    assert days.dates.astype(str).tolist() == ["2024-02-01", "2024-02-02"]
    assert days.values["wind"].ravel().tolist() == [1.234, 2.5] * 24


def test_a_workbook_that_counts_days_from_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = dt.datetime(1904, 1, 1)
    book.active.append(["t", "R&D <1>"])
    for hour in range(24):
        book.active.append([dt.datetime(2024, 2, 1, hour), hour])
    book.save(tmp_path / "a.xlsx")
    days = read_dated({"wind": SeriesSpec(file="a.xlsx", column="R&D <1>")}, tmp_path, None, 60)
    assert (str(days.dates[0]), days.values["wind"].tolist()) == ("2024-02-01", [list(range(24))])


@pytest.mark.parametrize(
    "cell",
    [
        '<c r="C{row}" s="0"><f>A1*2</f><v>{value}</v></c>',
        "<c s='0' t='n' r='C{row}'>\n <v>{value}</v>\n</c>",
        '<c s="0"/><c><v>{value}</v></c>',
        '<c r="B{row}" s="0" /><c r="C{row}" t="str"><f t="shared" si="0"/><v>{value}</v></c>',
        '<c r="C{row}" t="inlineStr"><is><t xml:space="preserve"> {value}</t></is></c>',
    ],
)
@pytest.mark.parametrize("prefix", ["", "x:"])
def test_sheets_as_other_programs_write_them(tmp_path, cell, prefix):
    texts = ["<t>t</t>", "<t/>", "<r><t>Wind </t></r><r><t>[kW]</t></r><rPh><t>MW</t></rPh>"]
    texts += [f"<t>2024-02-01 {hour:02}:00</t>" for hour in range(24)]
    rows = ["".join(f'<c t="s"><v>{i}</v></c>' for i in range(3))]
    for hour in range(24):
        rows.append(f'<c t="s"><v>{hour + 3}</v></c>' + cell.format(row=hour + 2, value=hour + 0.5))
    sheet = f"<sheetData><row>{'</row><row>'.join(rows)}</row></sheetData>"
    parts = {
        "xl/worksheets/sheet1.xml": f"<worksheet>{sheet}</worksheet>",
        "xl/sharedStrings.xml": f"<sst><si>{'</si><si>'.join(texts)}</si></sst>",
    }
    rewrite(tmp_path / "a.xlsx", {n: re.sub("</?", rf"\g<0>{prefix}", x) for n, x in parts.items()})
    days = read_dated({"wind": SeriesSpec(file="a.xlsx", column="Wind")}, tmp_path, None, 60)
    np.testing.assert_allclose(days.values["wind"][0], (np.arange(24) + 0.5) / 1000)


@pytest.mark.parametrize(
    ("far", "message"),
    [
        ("XFD1048576", "range of cells is too large"),
        ("CA1048576", "limit of"),
        ("XFD2", "limit of 2,000 columns"),
    ],
)
def test_a_sheet_with_a_huge_range_is_refused(tmp_path, far, message):
    cells = f'<row><c r="A1"><v>1</v></c></row><row><c r="{far}"><v>1</v></c></row>'
    sheet = f"<worksheet><sheetData>{cells}</sheetData></worksheet>"
    rewrite(tmp_path / "a.xlsx", {"xl/worksheets/sheet1.xml": sheet})
    with pytest.raises(InputError, match=message):
        matrix(tmp_path / "a.xlsx")


def test_a_part_that_holds_more_than_it_declares_is_refused(tmp_path):
    rewrite(tmp_path / "a.xlsx", {"xl/worksheets/sheet1.xml": " " * 1_234_567})
    size, small = ((number).to_bytes(4, "little") for number in (1_234_567, 100))
    (tmp_path / "a.xlsx").write_bytes((tmp_path / "a.xlsx").read_bytes().replace(size, small))
    with pytest.raises(InputError, match="not what it declares"):
        matrix(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("file", "zone", "offset"), [("a.xlsx", None, 0), ("a.parquet", "Asia/Kolkata", 330)]
)
def test_typed_times_are_not_parsed_as_text(tmp_path, monkeypatch, file, zone, offset):
    # Twelve days fill more than one chunk, of which the first holds the header as well.
    times = pd.date_range("2024-02-25", periods=12 * 24, freq="h", tz=zone)
    frame = pd.DataFrame({"time": times, "v [MW]": np.arange(len(times)) % 7 + 0.125})
    (frame.to_parquet if zone else frame.to_excel)(tmp_path / file, index=False)
    monkeypatch.delattr("flexeh_gym.data.timed.wall_clock.read_stamps")
    days = read_dated({"wind": SeriesSpec(file=file, column="v")}, tmp_path, zone or "UTC", 60)
    assert (str(days.dates[0]), days.utc_offset_minutes) == ("2024-02-25", offset)
    assert days.values["wind"].ravel().tolist() == frame["v [MW]"].tolist()
