"""Reading each source's files into a site's series, in MW and per MWh.

The files are pinned by their hashes, so their layout is known and nothing is detected.
"""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent / "data"
_MW_PER_TON_OF_COOLING = 0.00351685
_MWH_PER_MMBTU = 0.293071
# Rye's turbine draws under 5 kW at rest, so a lower reading is a fault of the meter.
_RYE_LOWEST_WIND_KW = -5
# The solar home control bench scales the home's array of 1.04 kW to one of 4 kW.
_SYDNEY_SOLAR_SCALE = 4 / 1.04
# Each Cambridge building's mean power load in MW, to two digits, and its gas meter's mean reading.
# They are constants, so that no training day depends on the test days through a mean.
CAMBRIDGE_MEANS = {
    0: (0.026, 3.52988584),
    5: (0.31, 2.88243151),
    8: (0.013, 2.97899543),
    16: (0.012, 1.52454338),
    33: (0.19, 5.27736301),
    35: (0.36, 31.9671233),
    36: (0.15, 9.6293379),
    40: (0.24, 34.730137),
    56: (0.022, 7.65815068),
    57: (0.019, 16.4260274),
    58: (0.64, 20.9041096),
    62: (0.26, 37.2773858),
    63: (0.013, 2.34765982),
    64: (0.2, 36.0263699),
    96: (0.45, 11.1942922),
    97: (0.02, 2.49554795),
    105: (0.85, 17.3537671),
    111: (0.18, 12.9860731),
    112: (0.04, 0.862305936),
}


def _read(path: Path, zone: str = "UTC") -> pd.DataFrame:
    return pd.read_csv(path, index_col=0, parse_dates=True).tz_localize(zone)


def stanford(path: Path) -> pd.DataFrame:
    """The campus's loads and price. The year's first hour and one in November are missing."""
    hours = pd.date_range("2016-01-01 07:00", "2016-12-31 06:00", freq="h", tz="UTC")
    table = _read(path).reindex(hours).interpolate(limit_direction="both")
    series = {
        "cold_load": table["CW_loads"] * _MW_PER_TON_OF_COOLING,
        "heat_load": table["HW_loads"] * _MWH_PER_MMBTU,
        "power_load": table["Campus_KWH"] / 1000,
        "price": table["Electricity_prices"] * 1000,
    }
    return pd.DataFrame(series)


def rye(train: Path, test: Path) -> pd.DataFrame:
    """The farm's load, generation and price. The turbine's own use counts as load."""
    table = pd.concat([_read(train), _read(test)])
    wind = table["wind_production"]
    wind = wind.where(wind >= _RYE_LOWEST_WIND_KW).interpolate()
    series = {
        "wind": wind.clip(lower=0) / 1000,
        "solar": table["pv_production"] / 1000,
        "power_load": (table["consumption"] - wind.clip(upper=0)) / 1000,
        "price": table["spot_market_price"] * 1000,
    }
    return pd.DataFrame(series)


def sydney(path: Path) -> pd.DataFrame:
    """The home's load and solar output."""
    table = _read(path, "+10:00") / 1000
    return pd.DataFrame({"power_load": table["GC"], "solar": table["GG"] * _SYDNEY_SOLAR_SCALE})


def cambridge(number: int, *paths: Path) -> pd.DataFrame:
    """A building's series, from the files of its power, gas, price, carbon and air temperature."""
    power, gas, price, carbon, temperature = (_read(path).iloc[:, 0] for path in paths)
    mean_load_mw, mean_gas_reading = CAMBRIDGE_MEANS[number]
    series = {
        "power_load": power / 1000,
        "heat_load": gas * (mean_load_mw / mean_gas_reading),
        "price": price * 1000,
        "co2": carbon,
        "pump_cop": (2.8 + 0.06 * temperature).clip(2, 4.5),
    }
    return pd.DataFrame(series)


def fontana(number: int) -> pd.DataFrame:
    """A home's series, from the file that tools/ship_fontana.py writes."""
    names = {f"power_load_{number}": "power_load", f"solar_{number}": "solar"}
    table = pd.read_csv(DATA / "fontana.csv.xz", usecols=["price", "co2", *names])
    table = table.rename(columns=names)
    table[["power_load", "solar"]] /= 1000
    table.index = pd.date_range("2016-08-01", periods=len(table), freq="h", tz="-08:00")
    return table
