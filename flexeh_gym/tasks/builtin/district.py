"""The hub and the further series of the task `district`. All of it is synthetic."""

from dataclasses import replace

import numpy as np

from flexeh_gym.hub import Commitment, Connection, Converter, DemandCharge, Grid, Hub, Store
from flexeh_gym.tasks.builtin import market, rts
from flexeh_gym.tasks.series import resample

# Its renewables, power load and heat load are this share of `market`'s.
SHARE = 1 / 40
# The cold load is as uncertain as the heat load.
COLD_SIGMA = market.NOISE.heat_sigma


def _store(capacity_mwh: float, power_mw: float, final_price: float) -> Store:
    return Store(capacity_mwh, power_mw, power_mw, final_fraction=0.5, final_price=final_price)


def _converters() -> dict[str, Converter]:
    return {
        "large_engine": Converter(
            "gas",
            {"power": 0.48, "heat": 0.42},
            9,
            min_mw=4.5,
            idle_mw=0.6,
            cost_per_mwh=4,
            commitment=Commitment(300, min_up_hours=4, min_down_hours=2, initially_on=True),
        ),
        "small_engine": Converter(
            "gas",
            {"power": 0.44, "heat": 0.48},
            5,
            min_mw=2.5,
            idle_mw=0.4,
            cost_per_mwh=5,
            commitment=Commitment(90, min_up_hours=2, min_down_hours=1, initially_on=False),
        ),
        "electrolyser": Converter(
            "power",
            {"hydrogen": 0.68, "heat": 0.15},
            3,
            min_mw=0.6,
            idle_mw=0.1,
            commitment=Commitment(30, min_up_hours=1, min_down_hours=0.5, initially_on=False),
        ),
        "gas_boiler": Converter("gas", {"heat": 0.92}, 15),
        "river_pump": Converter("power", {"heat": 3}, 1),
        "chiller": Converter("power", {"cold": 4}, 2.5),
        "absorber": Converter("heat", {"cold": 0.7, "power": -0.03}, 3),
        "dry_cooler": Converter("heat", {"power": -0.02}, 10),
    }


def district_hub(blank: Hub) -> Hub:
    """Five carriers, four stores, three units that switch and a daily demand charge."""
    charges = (DemandCharge(400, "day", free_mw=4),)
    battery = replace(_store(12, 4, 130), charge_efficiency=0.96, discharge_efficiency=0.96)
    return replace(
        blank,
        wind_mw=5,
        solar_mw=2.5,
        grid=Grid(20, export_mw=3, import_fee=40, co2_per_mwh=0.38, demand_charges=charges),
        connections={"gas": Connection(40, co2_per_mwh=0.2), "hydrogen": Connection(5)},
        battery=replace(battery, min_fraction=0.1, wear_per_mwh=18),
        thermal=replace(_store(20, 4, 60), loss_per_hour=0.002),
        stores={
            "cold_tank": replace(_store(12, 3, 35), carrier="cold", loss_per_hour=0.005),
            "hydrogen_tank": replace(_store(16, 2, 210), carrier="hydrogen"),
        },
        converters=_converters(),
    )


def further_days(periods: int) -> dict[str, np.ndarray]:
    """The district's cold and hydrogen loads before noise, and fuel prices, as days by periods."""
    day, hour = np.arange(rts.DAYS)[:, None], np.arange(periods) * 24 / periods
    season = 2.4 - 1.8 * np.cos(2 * np.pi * (day - 15) / rts.DAYS)
    # Buses refuel from 20:00.
    hydrogen = resample(np.where(np.arange(24) >= 20, 1.5, 0.4), periods)
    everywhere = np.ones((rts.DAYS, periods))
    return {
        "cold_load": season * (1 + 0.5 * np.cos(2 * np.pi * (hour - 15) / 24)),
        "hydrogen_load": hydrogen * everywhere,
        "gas_price": 54 * everywhere,
        "hydrogen_price": 210 * everywhere,
    }
