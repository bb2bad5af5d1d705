"""`forecast_error`: better and worse forecasts of the same days."""

from dataclasses import replace

import numpy as np
import pandas as pd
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


def shifts_and_errors(base, split):
    """What a factor of 0.5 adds to the wind's forecast, and the usual errors, one row a day."""
    task = fx.make_task(base, forecast_error=0.5)
    usual, rows = task.unscaled[0], task.splits[split]
    old = usual["wind_forecast"]
    return (task.series["wind_forecast"] - old)[rows], (usual["wind"] - old)[rows]


@pytest.mark.slow
@pytest.mark.parametrize("base", ["paper", "uncertain", "rts"])
def test_a_reader_who_knows_the_old_forecast_and_all_training_days_gains_little(base):
    (seen, known), (shifts, errors) = (shifts_and_errors(base, s) for s in ("train", "test"))
    promised = np.std(errors - shifts)
    # Version 0.3.0 added a share of one training day's error, which the best match gave away.
    donors = known - known.mean(axis=0)
    matches = np.corrcoef(np.diff(shifts), np.diff(donors))[: len(shifts), len(shifts) :]
    unmasked = (shifts - 0.5 * 0.75**0.5 * donors[np.nan_to_num(matches).argmax(axis=1)]) / 0.75
    assert np.median(np.std(errors - unmasked, axis=1) / np.std(errors - shifts, axis=1)) > 0.9
    for penalty in 0.01, 0.1, 1:
        gram = seen.T @ seen
        weights = np.linalg.solve(gram + penalty * gram.trace() / 96 * np.eye(96), seen.T @ known)
        assert np.std(errors - shifts @ weights) > 0.85 * promised


def own_site(k, step_minutes=60, **series):
    time = pd.date_range("2024-01-01", periods=24 * 42, freq="h")
    load = 2 + 0.2 * np.random.default_rng(0).standard_normal(len(time))
    data = pd.DataFrame({"power_load": load} | series, time)
    hub = replace(fx.base_hub("blank"), grid=fx.Grid(5))
    return fx.make_task("blank", hub=hub, data=data, step_minutes=step_minutes, forecast_error=k)


@pytest.mark.parametrize("k", [0.5, 1.5])
@pytest.mark.parametrize(
    "price", [90.0, 0.1 + 0.2, np.tile(np.repeat([61.3, 97.1], 12), 42), np.repeat([80, 95], 504)]
)
def test_a_flat_or_repeating_price_does_not_stand_in_the_way(k, price):
    (actual, usual), (_, new) = (days(own_site(f, price=price), "power_load") for f in (1, k))
    assert np.std(actual - new) == pytest.approx(k * np.std(actual - usual), rel=0.05)


def test_hourly_errors_are_masked_by_the_hour():
    _, forecast = days(own_site(0.5, 15, price=90.0), "power_load")
    assert np.ptp(forecast.reshape(-1, 4), axis=1).max() < 1e-9


def test_a_forecast_alone_that_moves_the_actual_days_is_warned_of_and_the_advice_keeps_them():
    time = pd.date_range("2020-01-01", "2020-12-31 23:00", freq="h")
    data, base = pd.DataFrame({"price_forecast": 50.0}, time), hourly("district")
    moved = fx.make_task("district", data=data, step_minutes=60)
    assert "the actual price has changed" in moved.warnings[0]
    data["price"] = np.concatenate([base.episode("all", i).actual.price for i in range(366)])
    kept = fx.make_task("district", data=data, step_minutes=60)
    assert "has changed" not in " ".join(kept.remarks)
    for name in "price", "heat_load", "cold_load", "wind":
        assert np.array_equal(days(kept, name)[0], days(base, name)[0])
    # The actual wind is recorded, so another forecast leaves it alone.
    wind = fx.make_task("district", data=pd.DataFrame({"wind_forecast": 2.0}, time))
    assert "has changed" not in " ".join(wind.remarks)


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
