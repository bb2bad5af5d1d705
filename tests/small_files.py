"""Small files that hold the same 48 hourly values, for the tests of the reader's hints."""

import io
import zipfile

import numpy as np
import pandas as pd

V = np.random.default_rng(1).integers(11, 99, 48).astype(float)
ISO, BERLIN = "%Y-%m-%d %H:%M", "Europe/Berlin"


def hours(first="2024-01-15", zone=None, step="h"):
    return pd.date_range(first, periods=48, freq=step, tz=zone)


T, JULY, SPRING = hours(), hours("2024-07-15"), hours("2024-03-30", BERLIN)
FEBRUARY = hours("2024-02-28")


def csv(times=T, form=ISO, top="", header="t,v", values=V):
    cells = [value if isinstance(value, str) else f"{value:g}" for value in values]
    rows = (f"{time:{form}},{cell}" for time, cell in zip(times, cells, strict=False))
    return "\n".join([top, header, *rows, ""]).lstrip("\n")


def wide(labels=("2024-01-15", "2024-01-16"), values=V):
    days = np.reshape(values, (2, 24))
    rows = (f"{label},{','.join(map(str, day))}" for label, day in zip(labels, days, strict=True))
    return "\n".join(["Day," + ",".join(f"{h:02}:00" for h in range(24)), *rows])


def first_cell(cell):
    return csv(values=[cell, *V[1:]])


def nem12(*meters):
    days = [f"300,{20240115 + i},{','.join(map(str, V[24 * i :][:24]))},A,,,," for i in (0, 1)]
    streams = (line for m in meters for line in (f"200,{m},E1,1,E1,N1,7,MWh,60,", *days))
    return "\n".join(["100,NEM12,202401200000,A,B", *streams, "900"])


def workbook(*sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        for sheet in sheets:
            pd.DataFrame({"t": T, "v": V}).to_excel(book, sheet_name=sheet, index=False)
    return file.getvalue()


def archive(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as packed:
        for name, content in files.items():
            packed.writestr(f"{name}.csv", content)
    return file.getvalue()
