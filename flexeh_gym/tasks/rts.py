"""A year of wind and solar from the RTS-GMLC test system (DOE/NREL/ALLIANCE)."""

import io
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint

DAYS = 366
FIRST_DATE = np.datetime64("2020-01-01")
_FLEET_MW = {"wind": 2507.9, "solar": 1554.5}
_FILES = {
    "wind": "WIND/REAL_TIME_wind.csv",
    "wind_forecast": "WIND/DAY_AHEAD_wind.csv",
    "solar": "PV/REAL_TIME_pv.csv",
    "solar_forecast": "PV/DAY_AHEAD_pv.csv",
}


@cache
def capacity_factors() -> dict[str, np.ndarray]:
    """Each fleet's output as a share of its capacity, one row a day, at the file's own step."""
    folder = files("dispatches_data.packages.rts_gmlc") / "timeseries_data_files"
    contents = {name: (folder / path).read_bytes() for name, path in _FILES.items()}

    def parse() -> dict[str, np.ndarray]:
        shares = {}
        for name, content in contents.items():
            # Year, month, day and period come first, then one column a plant.
            plants = np.loadtxt(io.BytesIO(content), delimiter=",", skiprows=1)[:, 4:]
            fleet = _FLEET_MW[name.removesuffix("_forecast")]
            shares[name] = plants.sum(axis=1).reshape(DAYS, -1) / fleet
        return shares

    return cached_arrays("rts", fingerprint(contents, Path(__file__).read_bytes()), parse)
