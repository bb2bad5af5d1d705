"""A baseline's regret depends neither on the currency nor on the size of the hub or its stores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_baselines import Dp, ScenarioMpc, Sddp
from money import site

RULES = ("idle", "random", "greedy", "quantile", "partial-quantile")
PLANNERS = ("mpc-4", "mpc-forecast", "mpc-scenario", "rddp-0.7", "sddp", "dp")


def regret(name, task):
    small = {"sddp": Sddp(3, 16), "mpc-scenario": ScenarioMpc(3), "dp": Dp(12, 6, 8)}
    return fx.evaluate(small.get(name, name), task, episodes=1).regret_pct


@pytest.mark.slow
@pytest.mark.parametrize("name", [*RULES, *PLANNERS])
@pytest.mark.parametrize("kind", ["battery", "electric", "fuel"])
def test_regret_is_the_same_in_any_currency_and_at_any_size(kind, name):
    seed = (*RULES, *PLANNERS).index(name)
    drawn = 10 ** np.random.default_rng(seed).uniform([-0.5, -3], [4.3, 3])
    usual = regret(name, site(kind, seed))
    for money, size in [drawn] if kind == "fuel" else [(0.3, 1e3), (20_000, 1e-3)]:
        assert regret(name, site(kind, seed, money, size)) == pytest.approx(usual, rel=1e-3)


def known_days(hours, both=False, step=60, **settings):
    """Days that repeat, and stores that hold `hours` of their power."""
    time = pd.date_range("2023-06-05", periods=28 * 1440 // step, freq=f"{step}min")
    price = 100 + 50 * np.sin((time.hour + time.minute / 60) * np.pi / 12)
    store = fx.Store(hours, 1, 1, 0.95, 0.95, final_fraction=0.5, final_price=250)
    hub = replace(fx.base_hub("blank"), grid=fx.Grid(3), battery=store)
    if both:
        tank = replace(store, final_price=90, loss_per_hour=1e-4)
        hub = replace(hub, grid=fx.Grid(5), heat_pump=fx.HeatPump(1, 3), thermal=tank)
    data = pd.DataFrame({"power_load": 1.0, "heat_load": float(both), "price": price}, time)
    known = {"price": True}
    return fx.make_task("blank", hub=hub, data=data, known=known, step_minutes=step, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("hours", [1, 6, 30, 2200])
@pytest.mark.parametrize(("both", "step"), [(False, 60), (False, 15), (True, 60)])
def test_dp_nearly_matches_hindsight_on_known_days(hours, both, step):
    assert 0 <= fx.evaluate("dp", known_days(hours, both, step), episodes=1).regret_pct < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dp", "rddp-1", "sddp"])
def test_a_seasonal_store_is_planned_well_over_several_days(name):
    assert fx.evaluate(name, known_days(2200, days=2), episodes=1).regret_pct < 0.5


def test_dp_follows_a_measured_level_that_leaves_its_grid():
    task = known_days(300)
    controller = fx.Controller("dp", task)
    controller.start_day(task.episode().forecasts[0])
    now = {"price": 100, "power_load": 1}
    controller.step(**now, battery_level=290)
    # Far under its final level, the battery charges at any price below the final one.
    assert controller.step(**now, battery_level=20)["battery_power"] == pytest.approx(1)


def test_partial_quantiles_own_envelope_scores_the_same_in_a_users_environment():
    task = site("electric")
    direct = fx.evaluate("partial-quantile", task)
    inside = fx.evaluate("partial-quantile", env=fx.EnergyHubEnv(task))
    assert direct.action_mode == "storage" and inside.cost == pytest.approx(direct.cost)
    observed = fx.evaluate("partial-quantile", env=fx.EnergyHubEnv(task, "quantile"))
    assert observed.action_mode == "quantile" and "currency" in observed.remarks[0]
