"""Small sites whose best sizes can be worked out by hand or by a model of a few lines."""

from dataclasses import replace

import numpy as np
import pandas as pd

import flexeh_gym as fx

TIMES = pd.date_range("2023-03-01", periods=14 * 24, freq="h", tz="UTC")
DAYS = {"start": "2023-03-01", "end": "2023-03-03"}
BATTERY = {"cost_per_mwh": 100_000, "cost_per_mw": 50_000, "years": 10, "upkeep_share": 0.02}
EMPTY = fx.Store(0, 0, 0, initial_fraction=0)


def site(series, sizing, name="site", known=("price",), **devices):
    """An hourly site on the grid, with any other devices."""
    hub = replace(fx.base_hub("blank"), **{"grid": fx.Grid(5), "battery": EMPTY} | devices)
    return fx.make_task(
        "blank",
        name=name,
        hub=hub,
        data=pd.DataFrame(series, TIMES),
        known=dict.fromkeys(known, True),
        timezone="UTC",
        step_minutes=60,
        shortage_price=50_000,
        currency="EUR",
        sizing=sizing,
    )


def evening_site(offer=BATTERY, more=None, **devices):
    """A load of 1 MW, at 50 per MWh but for four hours at 250.

    The largest useful battery is 1 MW and 4 MWh, and each of its MWh saves 200 a day.
    """
    price = np.where((TIMES.hour >= 17) & (TIMES.hour < 21), 250.0, 50.0)
    series = {"power_load": 1.0, "price": price} | (more or {})
    return site(series, {"interest": 0.05, "battery": offer}, **devices)
