"""Rewrite the Fontana homes' data and its licence notice from the publisher's wheel.

pip download --no-deps citylearn==2.1.2
python tools/ship_fontana.py CityLearn-2.1.2-py3-none-any.whl
"""

import argparse
import hashlib
import json
import zipfile
from pathlib import Path

import pandas as pd

from flexeh_gym.tasks.sites.catalogue import SOURCES
from flexeh_gym.tasks.sites.series import DATA

WHEEL_SHA256 = "95730b1deed73b1f5a4d17eb8334be3c99efa4aef8677822378d62d8359511dd"
FOLDER = "citylearn/data/citylearn_challenge_2022_phase_all"
# The first row is the last hour of July.
ROWS = slice(1, 1 + 364 * 24)
CREDIT = """\
fontana.csv.xz holds data of the CityLearn Challenge 2022, by Nweye, Sankaranarayanan and Nagy
(doi:10.18738/T8/0YLJ6Q). It is taken from version 2.1.2 of the Python package CityLearn, whose
licence follows.

"""


def homes(wheel: zipfile.ZipFile) -> pd.DataFrame:
    """The price per MWh, the CO₂ in t/MWh, and each home's load and solar output in kW."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(wheel.open(f"{FOLDER}/{name}.csv")).iloc[ROWS]

    buildings = json.loads(wheel.read(f"{FOLDER}/schema.json"))["buildings"]
    columns = {
        "price": read("pricing")["Electricity Pricing [$/kWh]"] * 1000,
        "co2": read("carbon_intensity")["kg_CO2/kWh"],
    }
    for number in SOURCES["fontana"].seen + SOURCES["fontana"].unseen:
        home = read(f"Building_{number}")
        array_kw = buildings[f"Building_{number}"]["pv"]["attributes"]["nominal_power"]
        columns[f"power_load_{number}"] = home["Equipment Electric Power [kWh]"]
        columns[f"solar_{number}"] = home["Solar Generation [W/kW]"] * array_kw / 1000
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    path = parser.parse_args().wheel
    if hashlib.sha256(path.read_bytes()).hexdigest() != WHEEL_SHA256:
        parser.error(f"{path} is not the wheel of CityLearn 2.1.2: its SHA-256 differs.")
    with zipfile.ZipFile(path) as wheel:
        # Six decimals of a kW are far below the meters' accuracy, and halve the file.
        homes(wheel).round(6).to_csv(DATA / "fontana.csv.xz", index=False, lineterminator="\n")
        licence = wheel.read("CityLearn-2.1.2.dist-info/LICENSE").decode()
    (DATA / "fontana-LICENSE.txt").write_text(CREDIT + licence, encoding="utf-8")


if __name__ == "__main__":
    main()
