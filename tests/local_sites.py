"""Small sites whose data cover whole local days."""

from dataclasses import replace

import numpy as np
import pandas as pd

import flexeh_gym as fx

BERLIN = "Europe/Berlin"


def local_times(first, last, zone, minutes=60):
    """Every period of the local days from `first` to `last`."""
    end = pd.Timestamp(last) + pd.Timedelta(days=2)
    times = pd.date_range(pd.Timestamp(first) - pd.Timedelta(days=2), end, freq=f"{minutes}min")
    times = times.tz_localize("UTC").tz_convert(zone)
    dates = times.strftime("%Y-%m-%d")
    return times[(dates >= str(first)[:10]) & (dates <= str(last)[:10])]


def site(times, charges=(), series=None, battery=None, **settings):
    hub = replace(fx.base_hub("blank"), grid=fx.Grid(5, demand_charges=charges))
    hub = replace(hub, battery=battery) if battery else hub
    data = pd.DataFrame({"power_load": 1.0, "price": 0.0} | (series or {}), times)
    settings = {"step_minutes": 60, "known": dict.fromkeys(data, True)} | settings
    return fx.make_task("blank", hub=hub, data=data, **settings)


def peaky_site(first="2024-06-26", last="2024-07-04", charges=None, **settings):
    times = local_times(first, last, BERLIN)
    series = {"power_load": 1.0 + (times.hour == 0), "price": 50.0 + 30 * np.sin(times.hour)}
    charges = charges or [fx.DemandCharge(100, "day"), fx.DemandCharge(3000, "month")]
    battery = fx.Store(1, 0.5, 0.5, 0.95, 0.95, final_fraction=0.5, final_price=300)
    return site(times, charges, series, battery, **settings)
