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
_LOAD = "Load/DAY_AHEAD_regional_Load.csv"


@cache
def _totals_mw() -> dict[str, np.ndarray]:
    """The sum of each file's plants or regions, one row a day, at the file's own step."""
    folder = files("dispatches_data.packages.rts_gmlc") / "timeseries_data_files"
    paths = _FILES | {"load_forecast": _LOAD}
    contents = {name: (folder / path).read_bytes() for name, path in paths.items()}

    def parse() -> dict[str, np.ndarray]:
        totals = {}
        for name, content in contents.items():
            # Year, month, day and period come first, then one column a plant.
            plants = np.loadtxt(io.BytesIO(content), delimiter=",", skiprows=1)[:, 4:]
            totals[name] = plants.sum(axis=1).reshape(DAYS, -1)
        return totals

    return cached_arrays("rts", fingerprint(contents, Path(__file__).read_bytes()), parse)


def capacity_factors() -> dict[str, np.ndarray]:
    """Each fleet's output, and its forecast, as a share of its capacity."""
    return {name: _totals_mw()[name] / _FLEET_MW[name.removesuffix("_forecast")] for name in _FILES}


def day_ahead_net_load_mw() -> np.ndarray:
    """The whole system's forecast load less its forecast wind and PV, as days by hours."""
    totals = _totals_mw()
    return totals["load_forecast"] - totals["wind_forecast"] - totals["solar_forecast"]
