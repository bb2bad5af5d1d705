"""The hub and the synthetic day-ahead price of the task `market`."""

from dataclasses import replace
from functools import cache
from statistics import NormalDist

import numpy as np

from flexeh_gym.hub import Boiler, Chp, Commitment, Grid, HeatPump, Hub
from flexeh_gym.tasks.builtin import rts
from flexeh_gym.tasks.sampling import MarketNoise

SHORTAGE_PRICE = 5000.0
NOISE = MarketNoise()
# Quantiles of Germany's day-ahead price in 2023 and 2024 (SMARD), at normal scores -3 to 3.
_DAY_AHEAD = (-70, -22, -1, 3, 43, 70, 89, 105, 126, 150, 184, 236, 415)


def market_hub() -> Hub:
    """A hub that switches its CHP, has a heat pump, and sells as well as buys."""
    paper = Hub()
    commitment = Commitment(start_cost=15000, min_up_hours=4, min_down_hours=2, initially_on=True)
    return Hub(
        chp=Chp(paper.chp.vertices, 0, 80, 0, 14, 0, 3000, commitment=commitment),
        boiler=Boiler(min_mw=0, max_mw=350, cost_per_mwh=52, fixed_per_hour=0),
        heat_pump=HeatPump(power_mw=30, cop=3),
        grid=Grid(import_mw=500, export_mw=100, import_fee=40),
        battery=replace(
            paper.battery, min_fraction=0.1, wear_per_mwh=18, final_fraction=0.5, final_price=130
        ),
        thermal=replace(paper.thermal, loss_per_hour=0.0001, final_fraction=0.5, final_price=54),
        wind_mw=200,
        solar_mw=100,
    )


@cache
def day_ahead_price() -> np.ndarray:
    """The day-ahead price as days by hours, by the rank of each hour's net load in the year."""
    net_load = rts.day_ahead_net_load_mw()
    # Rounding keeps the order of near ties the same on every machine.
    rank = np.argsort(np.argsort(net_load.round(6), axis=None, kind="stable"))
    scores = list(map(NormalDist().inv_cdf, (rank + 0.5) / rank.size))
    knots = np.linspace(-3, 3, len(_DAY_AHEAD))
    return np.interp(scores, knots, _DAY_AHEAD).reshape(net_load.shape)
