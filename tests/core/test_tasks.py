import hashlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import flexeh_gym as fx
from worlds import steady


def days_of(task, split, count=100):
    task = fx.load_task(task)
    return [task.episode(split, index).actual for index in range(count)]


@pytest.mark.parametrize(
    ("name", "checksum", "fingerprint"),
    [
        ("paper", "74171f235ce3f480", "2d518c7702c4de88"),
        ("paper-price", "22aca877f38c6b6f", "5f98235b127df681"),
        ("uncertain", "166bf7f474f040a2", "674b1df8e1c4a844"),
        ("rts", "1070389feff88438", "cdf7b625f1b1f7b8"),
    ],
)
def test_the_fixed_days_never_move(name, checksum, fingerprint):
    days = days_of(name, "all", fx.load_task(name).count("all"))
    table = np.array([list(vars(day).values()) for day in days])
    assert hashlib.sha256(table.astype("<f4").tobytes()).hexdigest()[:16] == checksum
    # Stored results name their task by this.
    assert fx.load_task(name).fingerprint[:16] == fingerprint


def test_sampled_splits_share_no_day():
    days = [day for split in ("train", "validation", "test") for day in days_of("paper", split)]
    assert len({day.wind.tobytes() for day in days}) == 300


@pytest.mark.parametrize("name", ["paper", "uncertain"])
def test_the_noise_has_the_stated_marginals(name):
    forecast, days = fx.load_task(name).episode().forecasts[0], days_of(name, "train", 2000)
    wind = np.array([day.wind[40] / forecast.wind[40] - 1 for day in days])
    solar = np.array([day.solar[50] / forecast.solar[50] for day in days])
    laplace = stats.laplace(scale=0.264).cdf
    assert (
        stats.kstest(wind, lambda e: (laplace(e) - laplace(-1)) / (1 - 2 * laplace(-1))).pvalue
        > 0.01
    )
    assert stats.kstest(solar, stats.uniform(0.6, 0.4).cdf).pvalue > 0.01


def test_the_noise_persists_only_where_it_should():
    def persistence(values):
        z = stats.norm.ppf(stats.rankdata(values, axis=0) / (len(values) + 1))
        return np.mean(z[:, 1:] * z[:, :-1]) / np.mean(z**2)

    assert abs(persistence([day.wind for day in days_of("paper", "train", 500)])) < 0.02
    days, forecast = days_of("uncertain", "train", 500), fx.load_task("uncertain").forecast(0)
    for name, expected in {"wind": 0.97, "solar": 0.9, "power_load": 0.9, "price": 0.9}.items():
        values = [getattr(day, name)[30:70] for day in days]
        assert persistence(values) == pytest.approx(expected, abs=0.012)
    assert np.std([day.power_load / forecast.power_load for day in days]) == pytest.approx(
        0.03, rel=0.05
    )
    prices = np.log([day.price / forecast.price for day in days])
    assert (prices.mean(), prices.std()) == pytest.approx((-0.045, 0.3), abs=0.015)


def test_the_price_curve_has_the_papers_range_and_mean():
    price = fx.load_task("paper-price").episode().actual.price
    assert (price.min(), price.max(), price.mean()) == pytest.approx((15.16, 47.33, 27), abs=1e-9)


def test_rts_is_split_by_whole_weeks_and_no_episode_crosses_a_split():
    daily, weekly = fx.load_task("rts"), fx.load_task("rts", days=7)
    assert [daily.count(split) for split in ("train", "validation", "test")] == [226, 49, 91]
    assert set(daily.splits["test"] // 7 % 4) == {3}
    assert weekly.count("test") == 13
    for split, rows in daily.splits.items():
        starts = weekly.locate(split, weekly.indices(split))[0]
        assert np.isin(starts[:, None] + np.arange(7), rows).all()
    np.testing.assert_array_equal(
        weekly.episode("test", 1).actual.wind[96:192], days_of(daily, "test", 9)[8].wind
    )


def test_another_step_keeps_the_energy():
    hourly = fx.make_task("rts", step_minutes=60).episode().actual.wind
    np.testing.assert_allclose(
        hourly, fx.load_task("rts").episode().actual.wind.reshape(24, 4).mean(axis=1)
    )


def test_the_shortage_price_stays_above_every_price():
    assert fx.load_task("uncertain").shortage_price == 1000
    spiky = steady(price=1896)
    assert spiky.shortage_price == 3792 and "rose to 3792" in spiky.remarks[0]
    with pytest.raises(fx.InputError, match="must exceed every grid price"):
        steady(price=1896, shortage_price=1500)


def frame(days=35, **columns):
    time = pd.date_range("2024-01-01", periods=24 * days, freq="h", tz="UTC")
    rng = np.random.default_rng(0)
    drawn = {name: rng.uniform(20, 400, len(time)) for name in ("wind", "power_load", "price")}
    return pd.DataFrame(drawn | columns, index=time)


def test_a_forecast_that_we_make_comes_from_earlier_days_only():
    data = frame()
    changed = data.copy()
    changed.loc["2024-01-20":] *= 0.5
    one, other = (fx.make_task(data=table) for table in (data, changed))
    np.testing.assert_equal(vars(one.forecast(19)), vars(other.forecast(19)))
    assert one.forecast(20).wind.sum() > other.forecast(20).wind.sum()
    days = data["wind"].to_numpy().reshape(-1, 24)
    # Days 7 to 13 are for validation, and 21 to 27 for test.
    pasts = {
        19: [5, 6, *range(14, 19)],
        9: range(2, 9),
        23: range(16, 23),
        29: [*range(15, 21), 28],
    }
    for day, past in pasts.items():
        np.testing.assert_allclose(one.forecast(day).wind[::4], days[list(past)].mean(axis=0))


def test_given_bounds_become_the_uncertainty_envelope():
    data = frame(wind_forecast=200.0, wind_forecast_low=120.0, wind_high=310.0)
    forecast = fx.make_task(data=data, constants={"solar": 0}).episode().forecasts[0]
    assert {*forecast.renewable_low, *forecast.renewable, *forecast.renewable_high} == {
        120,
        200,
        310,
    }


def test_splits_are_whole_weeks_unless_set_by_date():
    task = fx.make_task(data=frame())
    assert task.labels("test", task.indices("test"))[::6] == ["2024-01-22", "2024-01-28"]
    task = fx.make_task(data=frame(), splits={"test": ("2024-02-01", "2024-02-04")})
    assert [task.count(split) for split in ("train", "validation", "test")] == [24, 7, 4]
    with pytest.raises(fx.InputError, match="overlap"):
        fx.make_task("rts", splits=dict.fromkeys(("test", "train"), ("2020-02-01", "2020-02-04")))


def test_an_episode_never_jumps_a_day_that_was_left_out():
    data = frame()
    data.loc["2024-01-24", "wind"] = np.nan
    task = fx.make_task(data=data, days=2)
    assert task.labels("test", task.indices("test")) == ["2024-01-22", "2024-01-25", "2024-01-27"]
