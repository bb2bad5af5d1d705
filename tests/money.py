"""One site in another currency or at another size."""

from dataclasses import replace

import numpy as np
import pandas as pd

import flexeh_gym as fx


def site(kind, seed=0, money=1.0, size=1.0, shortage=1000.0, dates=12):
    """A site of about 1 MW × `size` with hourly days, the last two of them test days.

    "battery" has a battery and a grid alone. "electric" adds solar, export, a heat pump, a thermal
    store, wear and final prices, and keeps the fuel costs of devices that have no size. "fuel" adds
    a boiler and a CHP that switches.
    """
    rng, hour = np.random.default_rng(seed), np.arange(24 * dates)

    def wave(mean, swing, phase):
        drift = np.convolve(rng.normal(size=len(hour) + 5), np.ones(6) / 6, "valid")
        return mean + swing * (np.sin((hour + phase) * np.pi / 12) + drift)

    data = {
        "price": money * wave(100, 40, rng.uniform(0, 24)),
        "power_load": wave(1, 0.2, 3) * size,
    }
    battery = fx.Store(rng.uniform(2, 4) * size, 0.5 * size, 0.5 * size, 0.95, 0.95)
    hub = replace(fx.base_hub("blank"), grid=fx.Grid(3 * size), battery=battery)
    if kind != "battery":
        data["solar"], data["heat_load"] = wave(0.2, 1, -6).clip(0) * size, wave(1, 0.2, 9) * size
        ends = {"final_fraction": 0.5, "final_price": 150 * money}
        hub = fx.Hub(
            fx.Chp(((0, 0),), fixed_per_hour=0),
            fx.Boiler(0, 0, fixed_per_hour=0),
            fx.Grid(3 * size, export_mw=size, import_fee=10 * money, export_fee=5 * money),
            replace(battery, wear_per_mwh=2 * money, **ends),
            fx.Store(3 * size, size, size, 0.98, 0.98, loss_per_hour=0.01, **ends),
            0,
            2 * size,
            heat_pump=fx.HeatPump(size, 3),
        )
    if kind == "fuel":
        corners, switch = (
            np.array([(0, 0.4), (0, 1), (0.8, 0.8)]),
            fx.Commitment(30 * money * size, 2, 2),
        )
        costs = np.array([5 / size, 80, 2 / size, 10, 1 / size, 10 * size]) * money
        chp = fx.Chp((corners * size).tolist(), *costs, commitment=switch)
        hub = replace(hub, chp=chp, boiler=fx.Boiler(0, size, 40 * money, 0))
    frame = pd.DataFrame(data, pd.date_range("2024-01-01", periods=len(hour), freq="h"))
    days = [str(day) for day in frame.index[::24].date]
    splits = {"validation": (days[-4], days[-3]), "test": (days[-2], days[-1])}
    price = shortage and shortage * money
    return fx.make_task(
        "blank", hub=hub, data=frame, splits=splits, step_minutes=60, shortage_price=price
    )
