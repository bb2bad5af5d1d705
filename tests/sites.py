"""A small dated site in Berlin with demand charges, for runs without a break."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import flexeh_gym as fx

CHARGES = (
    fx.DemandCharge(3000, "month", free_mw=0.1),
    fx.DemandCharge(9000, "year", hours=(7, 19), weekdays="mon-fri"),
)


def site_hub(charges=CHARGES, **changes):
    engine = fx.Converter(
        "gas",
        {"power": 0.4, "heat": 0.5},
        0.8,
        min_mw=0.4,
        cost_per_mwh=3,
        fixed_per_hour=2,
        commitment=fx.Commitment(6, 3, 2, initially_on=False),
    )
    parts = {
        "grid": fx.Grid(2, export_mw=0.3, import_fee=30, export_fee=4, demand_charges=charges),
        "connections": {"gas": fx.Connection(3, import_fee=5, co2_per_mwh=0.2)},
        "converters": {"engine": engine, "burner": fx.Converter("gas", {"heat": 0.9}, 2)},
        "battery": fx.Store(
            0.6, 0.3, 0.3, 0.95, 0.95, wear_per_mwh=10, final_fraction=0.5, final_price=150
        ),
        "thermal": fx.Store(1, 0.3, 0.3, loss_per_hour=0.003),
        "co2_price": 50,
        "solar_mw": 1,
    }
    return replace(fx.base_hub("blank"), **parts | changes)


def site_data(first, last):
    time = pd.date_range(first, f"{last} 23:00", freq="h", tz="Etc/GMT-1")
    rng, hour = np.random.default_rng(0), time.hour.to_numpy()
    daily = np.repeat(rng.uniform(0.7, 1.3, (len(time) // 24, 2)), 24, axis=0).T
    noon = np.sin((hour - 6) * np.pi / 12)
    series = {
        "solar": 0.6 * noon.clip(0) * daily[0],
        "power_load": (0.55 + 0.2 * np.sin((hour - 12) * np.pi / 12)) * daily[1],
        "heat_load": 0.3 + 0.1 * rng.random(len(time)),
        "price": 90 - 30 * noon + 15 * rng.random(len(time)),
    }
    return pd.DataFrame(series, time)


@cache
def dated_site(first="2023-12-01", last="2024-04-10", hub=None, without=None):
    data = site_data(first, last)
    return fx.make_task(
        "blank",
        hub=hub or site_hub(),
        data=data.drop(data.loc[slice(*without)].index) if without else data,
        constants={"gas_price": 45},
        known={"price": True},
        timezone="Europe/Berlin",
        step_minutes=60,
        shortage_price=40_000,
        currency="EUR",
    )
