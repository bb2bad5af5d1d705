"""The kind of quantity that a series holds, which follows from its name."""

import re
from typing import Literal, NamedTuple

import numpy as np

from flexeh_gym.errors import InputError

Kind = Literal["power", "price", "intensity", "share", "factor"]
_BY_LAST_WORD: dict[str, Kind] = {
    "load": "power",
    "gains": "power",
    "price": "price",
    "fee": "price",
    "co2": "intensity",
    "available": "share",
}
UNITS = {
    **{"power": "MW", "price": "per MWh", "carbon price": "per tonne"},
    **{"intensity": "t/MWh", "share": "0 to 1", "factor": "no unit"},
}
# Far above any fuel or grid in t/MWh, and below nearly all of them in g/kWh.
_MOST_CO2 = 5


def series_kind(name: str) -> Kind:
    """The kind of the series `name`. A forecast and its bounds have the kind of their series.

    `wind`, `solar`, `*_load` and `*_gains` are powers, `price`, `*_price` and `*_fee` prices, `co2`
    and `*_co2` CO2 intensities, and `*_available` shares from 0 to 1. Any other name is a plain
    factor.
    """
    stem = re.sub(r"(_forecast)?(_low|_high)?$", "", name)
    if stem in ("wind", "solar"):
        return "power"
    return _BY_LAST_WORD.get(stem.rpartition("_")[2], "factor")


class SeriesKind(NamedTuple):
    """A series' name and its key in `UNITS`. A `loose` factor is a power if its file says so."""

    name: str
    kind: str
    loose: bool = False

    @classmethod
    def named(cls, name: str, strict: bool = True) -> "SeriesKind":
        """Classify `name`. Unless `strict`, an unrecognised name may also be a power or a price."""
        kind, words = series_kind(name), name.split("_")
        if kind == "price" and words[0] == "co2":
            return cls(name, "carbon price")
        if kind != "factor" or strict or "cop" in words:
            return cls(name, kind)
        priced = name.startswith("price") or "price" in words
        return cls(name, "price") if priced else cls(name, kind, loose=True)

    def check_range(self, values: np.ndarray, where: str, settings: bool = True) -> None:
        """Refuse shares and intensities whose size shows that they are in another unit."""
        low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
        if self.kind == "share" and (low < 0 or high > 1 + 1e-9):
            advice = 'Set unit = "%" for percent, or at_least = 0 and at_most = 1 to cut it off.'
        elif self.kind == "intensity" and high > _MOST_CO2:
            advice = 'Set `unit`, such as unit = "g/kWh".'
        else:
            return
        raise InputError(
            f"{where}: {self.name} reaches {low if low < 0 and high <= 1 else high:g}, but its "
            f"unit is {UNITS[self.kind]}. {advice if settings else 'Convert the column.'}"
        )
