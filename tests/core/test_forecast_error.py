"""`forecast_error`: better and worse forecasts of the same days."""

from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.tasks.building.forecast_error import with_forecast_error
from loops import hourly

NOISY = {
    "paper": ("wind", "solar"),
    "uncertain": ("wind", "solar", "power_load", "price"),
    "rts": ("wind", "solar"),
    "district": ("wind", "solar", "heat_load", "cold_load", "price"),
}


def days(task, name):
    """The test days' actual values and forecasts."""
    episodes = [task.episode("test", i) for i in task.indices("test")]
    actual = np.array([getattr(episode.actual, name) for episode in episodes])
    forecast = [[getattr(day, name) for day in episode.forecasts] for episode in episodes]
    return actual, np.reshape(forecast, actual.shape)


@pytest.mark.slow
@pytest.mark.parametrize("k", [0, 0.4, 1.5])
@pytest.mark.parametrize("base", NOISY)
def test_errors_have_k_times_their_spread_on_the_same_days(base, k):
    task = fx.make_task(base, step_minutes=60, forecast_error=k)
    for name in NOISY[base]:
        (actual, usual), (same, forecast) = days(hourly(base), name), days(task, name)
        assert np.array_equal(same, actual)
        spread = k * np.std(actual - usual)
        assert np.std(actual - forecast) == pytest.approx(spread, rel=0.1, abs=1e-9), name
        assert name == "price" or forecast.min() >= 0
    assert task.shortage_price == hourly(base).shortage_price


@pytest.mark.parametrize("base", ["uncertain", "market"])
def test_longer_episodes_keep_their_days_too(base):
    task = fx.make_task(base, step_minutes=60, days=2, forecast_error=0.5)
    assert np.array_equal(days(task, "price")[0], days(hourly(base, 2), "price")[0])


def test_the_actual_cannot_be_solved_for_where_the_old_forecast_is_known():
    (actual, old), (_, new) = (
        days(fx.make_task("paper", step_minutes=60, forecast_error=k), "wind") for k in (1, 0.5)
    )
    assert abs(np.corrcoef((new - old).ravel(), (actual - new).ravel())[0, 1]) < 0.1


def test_test_days_do_not_reach_the_forecasts_of_other_days():
    task = hourly("rts")
    wind = task.series["wind"].copy()
    wind[task.splits["test"]] *= 0.5
    changed = replace(task, series={**task.series, "wind": wind})
    first, second = (
        with_forecast_error(one, 0.5).series["wind_forecast"] for one in (task, changed)
    )
    assert np.array_equal(first[task.splits["train"]], second[task.splits["train"]])


def test_it_is_a_key_of_a_task_file_and_at_1_changes_nothing(tmp_path):
    (file := tmp_path / "t.toml").write_text(
        'base = "rts"\nstep_minutes = 60\nforecast_error = 0.5'
    )
    better = fx.make_task("rts", step_minutes=60, forecast_error=0.5)
    assert fx.load_task(file).fingerprint == better.fingerprint != hourly("rts").fingerprint
    assert "0.5 times" in " ".join(better.remarks)
    assert (
        fx.make_task("market", forecast_error=1).fingerprint == fx.load_task("market").fingerprint
    )


def test_what_cannot_be_scaled_is_refused():
    for wrong in -0.1, 3, "half", float("nan"):
        with pytest.raises(fx.InputError, match="forecast_error must be"):
            fx.make_task("rts", forecast_error=wrong)
    with pytest.raises(fx.InputError, match="has none"):
        fx.make_task("rts", known={"wind": True, "solar": True}, forecast_error=0.5)
