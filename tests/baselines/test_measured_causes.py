"""What made the planners weak on measured sites: ties, tomorrow, the final level and shortage."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_baselines import ForecastMpc, ScenarioMpc
from flexeh_baselines.forecasting import History
from flexeh_baselines.horizon import POWER_LOAD, SOLAR, as_table
from flexeh_baselines.tomorrow import TomorrowModel
from flexeh_gym.tasks.sites.tasks import site_variant
from general_hubs import BLANK, hours, site

BATTERY = fx.Store(4, 2, 2, final_fraction=0.5, final_price=150)
HOUR = np.arange(24)
NOON = np.where((HOUR >= 10) & (HOUR < 14), 2.0, 0.0)


def log_of(policy, task, **run):
    return fx.simulate(policy, task, **run).log


@pytest.mark.parametrize("charges", [(), (fx.DemandCharge(0.0, "day"),)])
def test_under_a_flat_tariff_an_mpc_buys_late_and_stores_the_sun_early(charges):
    series = {"price": 100.0, "power_load": 0.5, "solar": NOON / 2}
    grid = fx.Grid(5, demand_charges=charges)
    log = log_of("mpc-forecast", site(series, grid=grid, battery=BATTERY))
    # It first spends the 2 MWh that it has, and then buys only what the load needs.
    assert log["grid_import"][:10] == pytest.approx([0] * 4 + [0.5] * 6, abs=1e-3)
    assert log["battery_power"][10:14] == pytest.approx(0.5, abs=1e-3)


def two_prices(tomorrow):
    price = np.append(np.full(24 * 27, 100.0), np.full(24, tomorrow))
    make = {"days": 1, "tomorrow_known_at": 13}
    battery = replace(BATTERY, final_price=0, charge_efficiency=0.9, charge_mw=0.5)
    return site(
        {"price": price, "power_load": 1.0}, 28, make=make, grid=fx.Grid(5), battery=battery
    )


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["mpc-forecast", "mpc-scenario", "dp", "sddp", "rddp-0.7"])
def test_a_published_price_for_tomorrow_sets_the_level_at_midnight(policy):
    def midnight(tomorrow):
        return log_of(policy, two_prices(tomorrow), start="2023-07-01")["battery_level"][23]

    assert midnight(900.0) == pytest.approx(4, abs=0.1)
    assert midnight(-200.0) == pytest.approx(0, abs=0.1)


def test_tomorrow_has_the_weather_of_its_season_and_the_load_of_its_weekday():
    time = hours(364, "2023-01-02")
    summer = (time.month >= 4) & (time.month <= 9)
    data = {"solar": 3.0 * summer * (time.hour == 12), "power_load": 1.0 + (time.day_of_week < 5)}
    task = site(data | {"price": 9.0}, 364, "2023-01-02", {"days": 7}, grid=fx.Grid(5))
    told, training = fx.Site.of(task, False), fx.TrainingDays(task)
    model = TomorrowModel(told, History.of(told, training), training.dates())

    def tomorrow(day):
        row = int(np.searchsorted(task.dates, np.datetime64(day)))
        return model.expected(as_table(told, task.forecast(row)), day)

    friday_in_july, sunday_in_january = tomorrow(date(2023, 7, 7)), tomorrow(date(2023, 1, 15))
    assert friday_in_july[12, [SOLAR, POWER_LOAD]] == pytest.approx([3, 1], abs=0.05)
    assert sunday_in_january[12, [SOLAR, POWER_LOAD]] == pytest.approx([0, 2], abs=0.05)


@pytest.mark.parametrize(("lowest", "least"), [(0.2, 0.0), (-0.5, -0.5)])
def test_no_scenario_has_a_load_further_below_zero_than_any_that_was_seen(lowest, least):
    task = site({"price": 9.0, "power_load": np.tile(lowest + NOON, 28)}, 28, make={"days": 1})
    told = fx.Site.of(task, False)
    forecast = as_table(told, task.forecast(27))
    clipped = History.of(told, fx.TrainingDays(task)).plausible(forecast - 1.5, forecast)
    assert clipped[[0, 12], POWER_LOAD] == pytest.approx([least, lowest + 0.5])


@pytest.mark.slow
def test_mpc_scenario_curtails_no_sun_while_a_homes_battery_has_room():
    log = log_of("mpc-scenario", "fontana-5", start="2017-03-20", end="2017-03-23")
    room = log["battery_level"] < 0.0063
    assert (log["renewable"] - log["renewable_used"])[room] == pytest.approx(0, abs=1e-6)


def test_greedy_keeps_its_final_level_only_on_the_last_day():
    series = {"price": 100.0, "power_load": 0.5, "solar": np.tile(NOON, 3)}
    level = log_of("greedy", site(series, 3, grid=fx.Grid(5), battery=BATTERY))["battery_level"]
    assert level[[9, 33]] == pytest.approx(0, abs=1e-6) and level[-1] >= 2 - 1e-6


def spiky_task(general):
    """Each day has one hour in which the load passes the grid's limit, at a time that varies."""
    rng = np.random.default_rng(0)
    load = np.ones((28, 24))
    load[np.arange(28), rng.integers(24, size=28)] = 2.5
    store = fx.Store(40, 1, 1, final_fraction=0.5, final_price=300)
    devices = (
        {"stores": {"bank": replace(store, carrier="power")}} if general else {"battery": store}
    )
    data = pd.DataFrame({"power_load": load.ravel(), "price": 100.0}, hours(28))
    hub = replace(BLANK, grid=fx.Grid(2), **devices)
    return fx.make_task("blank", hub=hub, data=data, step_minutes=60, shortage_price=5000)


@pytest.mark.slow
@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(
    "policy",
    ["greedy", "quantile", "partial-quantile", "mpc-4", "mpc-forecast", "rddp-0.7", "sddp"],
)
def test_no_planner_sheds_load_that_a_store_could_serve(policy, general):
    result = fx.evaluate(policy, spiky_task(general), episodes=2)
    log = fx.replay(result.task, "test", result.indices, result.actions, result.action_mode)
    stored = log["bank_level" if general else "battery_level"]
    assert not ((log["unserved_power"] > 1e-4) & (stored > 1e-3)).any()
    assert (log["power_load"] > 2).sum() == 2


def surprising_task():
    """The sun shines on random days, and the battery should be filled at night only if it won't."""
    sunny = np.random.default_rng(1).random(56) < 0.5
    series = {"solar": np.outer(sunny, NOON).ravel(), "power_load": 0.2}
    series["price"] = np.tile(np.where(HOUR < 6, 50.0, 200.0), 56)
    hub = replace(BLANK, grid=fx.Grid(5), battery=fx.Store(4, 2, 2, initial_fraction=0))
    data = pd.DataFrame(series, hours(56))
    return fx.make_task("blank", hub=hub, data=data, step_minutes=60, known={"price": True}), data


@pytest.mark.slow
@pytest.mark.parametrize("planner", [ForecastMpc, ScenarioMpc])
def test_an_mpc_plans_on_a_users_forecaster(planner):
    task, data = surprising_task()

    def perfect(history, day):
        assert history.index.max() < day.times[0]
        return data.set_axis(data.index.tz_localize(None)).loc[day.times, ["solar"]]

    own, usual = (
        fx.evaluate(p, task, episodes=6) for p in (planner(forecaster=perfect), planner())
    )
    assert own.policy == f"{planner.name}-perfect" and own.task.fingerprint == task.fingerprint
    assert own.regret_pct < 0.2 * usual.regret_pct and usual.regret_pct > 10


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (np.zeros(24), "must be a DataFrame"),
        (pd.DataFrame({"sun": np.zeros(24)}), "column 'sun'"),
        (pd.DataFrame({"solar": np.zeros(96)}), "96 rows, but a day has 24"),
        (pd.DataFrame({"solar": np.full(24, np.nan)}), "not a finite number"),
        (pd.DataFrame({"solar": 0.0}, hours(1, "2023-01-01 06:00")), "from midnight"),
    ],
)
def test_a_forecasters_bad_answer_is_refused_with_its_cause(answer, cause):
    with pytest.raises(fx.FlexEHError, match=cause):
        fx.evaluate(ForecastMpc(forecaster=lambda *_: answer), surprising_task()[0], episodes=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "final_price", "lowest", "highest"),
    [
        ("hindsight", 0, 0.35372, 0.35374),
        ("greedy", 0, 0.56330, 0.56332),
        ("greedy", 150, 0.56, 0.60),
        ("mpc-forecast", 0, 0.36, 0.54),
    ],
)
def test_the_solar_home_bench(outside_data, monkeypatch, policy, final_price, lowest, highest):
    monkeypatch.setenv("FLEXEH_DATA_URL", str(outside_data / "measured"))
    splits = {"train": [date(2011, 7, 1), date(2011, 11, 28)]}
    splits["test"] = [date(2011, 11, 29), date(2012, 6, 30)]
    changes = {"days": 1, "splits": splits, "hub": {"battery": {"final_price": final_price}}}
    run = fx.simulate(policy, site_variant("sydney", changes), "2011-11-29", "2011-12-28")
    assert lowest < run.total / 30 < highest


@pytest.mark.slow
def test_mpc_forecast_saves_most_of_what_a_home_can():
    task = fx.load_task("fontana-2")
    result = fx.evaluate("mpc-forecast", task, "validation", 4)
    base = fx.hindsight(fx.without_stores(task), "validation", 4).cost.sum()
    assert (base - result.cost.sum()) / (base - result.hindsight.cost.sum()) > 0.94
