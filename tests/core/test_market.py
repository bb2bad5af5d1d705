import hashlib

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import flexeh_gym as fx
from flexeh_gym.tasks.inspection import calendar
from worlds import play

SCORES = np.linspace(-3, 3, 13)
DAY_AHEAD = [-70, -22, -1, 3, 43, 70, 89, 105, 126, 150, 184, 236, 415]
DEVIATION = [-533, -282, -196, -136, -90, -54, 5, 48, 79, 121, 206, 473, 1336]


@pytest.fixture(scope="module")
def noise():
    """Each series' actual over or less its forecast, on 1,500 training days."""
    days = [fx.load_task("market").episode("train", index) for index in range(1500)]
    came, said = (
        {name: np.array([getattr(each, name) for each in side]) for name in vars(days[0].actual)}
        for side in ([day.actual for day in days], [day.forecasts[0] for day in days])
    )
    loads = {name: came[name] / said[name] - 1 for name in ("power_load", "heat_load")}
    return loads | {"price": came["price"] - said["price"]}


def persistence(z, lag=1):
    return np.corrcoef(z[:, lag:].ravel(), z[:, :-lag].ravel())[0, 1]


def test_the_fixed_days_never_move():
    task = fx.load_task("market")
    table = np.array([list(vars(task.episode("all", day).actual).values()) for day in range(366)])
    assert hashlib.sha256(table.astype("<f4").tobytes()).hexdigest()[:16] == "03e3a46d726fb6fb"
    assert task.fingerprint[:16] == "c62047b3987d3571"
    np.testing.assert_array_equal(calendar(task).series["price"], table[:, 4])
    np.testing.assert_array_equal(task.episode("test", 1).actual.price, table[22, 4])


def test_it_has_the_weather_and_splits_of_rts():
    market, rts = fx.load_task("market"), fx.load_task("rts")
    np.testing.assert_equal(dict(market.splits), dict(rts.splits))
    one, other = market.episode("test", 40), rts.episode("test", 40)
    np.testing.assert_allclose(4 * one.actual.renewable, other.actual.renewable)
    np.testing.assert_array_equal(one.forecasts[0].heat_load, other.actual.heat_load)


def test_the_day_ahead_price_has_the_stated_quantiles_and_follows_net_load():
    series = fx.load_task("market").series
    price = series["price_forecast"]
    np.testing.assert_allclose(
        np.quantile(price, stats.norm.cdf(SCORES)), DAY_AHEAD, rtol=0.02, atol=1
    )
    renewable = series["wind_forecast"] + series["solar_forecast"]
    assert stats.spearmanr(price.ravel(), renewable.ravel()).statistic < -0.5


def test_the_deviation_has_the_stated_distribution_and_persistence(noise):
    z = np.interp(noise["price"], DEVIATION, SCORES)
    assert (z.mean(), z.std(), z[:, 0].std()) == pytest.approx((0, 1, 1), abs=0.035)
    assert (noise["price"].min(), noise["price"].max()) == pytest.approx((-533, 1336))
    assert stats.kstest(z[:, 50], "norm").pvalue > 0.01
    for lag in 1, 2, 4, 8:
        assert persistence(z, lag) == pytest.approx(0.75 * 0.48**lag + 0.25 * 0.93**lag, abs=0.012)


def test_the_loads_have_the_stated_noise_each_its_own(noise):
    for name, sigma, keep in ("power_load", 0.03, 0.9), ("heat_load", 0.05, 0.95):
        assert noise[name].std() == pytest.approx(sigma, rel=0.03)
        assert persistence(noise[name]) == pytest.approx(keep, abs=0.005)
    shared = np.corrcoef([values.ravel() for values in noise.values()]) - np.eye(3)
    assert np.abs(shared).max() < 0.03


def test_training_covers_every_training_day_with_fresh_noise():
    task = fx.load_task("market")
    rows, keys = task.locate("train", np.arange(452))
    assert sorted(rows[:226]) == list(task.splits["train"]) and (rows[:226] == rows[226:]).all()
    assert not set(keys) & set(task.locate("all", np.arange(366))[1])
    first, again = (task.episode("train", index).actual for index in (5, 231))
    assert (first.wind == again.wind).all() and (first.price != again.price).all()


@pytest.mark.parametrize(("split", "episode"), [("test", 2), ("train", 10**9)])
def test_the_environment_plays_the_episode_across_midnight(split, episode):
    task = fx.make_task("market", step_minutes=60, days=3)
    env = gym.make("EnergyHub-v0", task=task, observe_envelope=False)
    action = np.zeros(env.action_space.shape)
    log = play(env, lambda obs: action, options={"split": split, "episode": episode})[2]
    actual = task.episode(split, episode).actual
    for name in "renewable", "power_load", "heat_load", "price":
        np.testing.assert_array_equal(log[name], getattr(actual, name))
    assert (actual.wind[:24] != actual.wind[24:48]).any()


def test_a_task_from_it_inherits_its_hub_and_shortage_price(tmp_path):
    market = fx.load_task("market")
    (tmp_path / "task.toml").write_text('base = "market"')
    assert fx.load_task(tmp_path / "task.toml").fingerprint == market.fingerprint
    (tmp_path / "task.toml").write_text('base = "market"\n[hub.chp.commitment]\nstart_cost = 1')
    task = fx.load_task(tmp_path / "task.toml")
    assert task.hub.chp.commitment == fx.Commitment(1, 4, 2, True)
    assert (task.hub.grid, task.shortage_price) == (market.hub.grid, 5000)


def test_scaling_or_fixing_the_price_takes_its_noise_along():
    day = fx.load_task("market").episode()
    scaled = fx.make_task("market", scales={"price": 2}).episode().actual
    np.testing.assert_allclose(scaled.price, 2 * day.actual.price)
    known = fx.make_task("market", known={"price": True}).episode().actual
    np.testing.assert_array_equal(known.price, day.forecasts[0].price)
    np.testing.assert_array_equal(known.heat_load, day.actual.heat_load)


def test_measured_prices_replace_the_synthetic_ones_and_nothing_else():
    time = pd.date_range("2024-01-01", periods=24 * 366, freq="h")
    data = pd.DataFrame({"price_forecast": 50.0 + time.hour, "price": 80.0 - time.hour}, time)
    usual = fx.load_task("market").episode("test", 30)
    day = fx.make_task("market", data=data).episode("test", 30)
    np.testing.assert_array_equal(day.actual.price[::4], 80 - np.arange(24))
    np.testing.assert_array_equal(day.forecasts[0].price[::4], 50 + np.arange(24))
    np.testing.assert_equal(vars(day.actual) | {"price": 0}, vars(usual.actual) | {"price": 0})
    day = fx.make_task("market", data=data[["price_forecast"]]).episode("test", 30)
    np.testing.assert_allclose(
        *(each.actual.price - each.forecasts[0].price for each in (day, usual)), atol=1e-9
    )
