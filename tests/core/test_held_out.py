"""Held-out days reach nothing that training can see."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from worlds import play

RANGES = {
    "wind": (50, 400),
    "solar": (0, 100),
    "power_load": (250, 400),
    "heat_load": (100, 300),
    "price": (10, 60),
    "export_price": (0, 10),
    "cop": (2, 4),
}
WIDE = replace(fx.Hub(), grid=fx.Grid(100, export_mw=50), heat_pump=fx.HeatPump(10))
EARLY_TEST = {"test": [("2023-01-02", "2023-01-10"), ("2023-01-20", "2023-01-21")]}


def hours(days):
    return pd.date_range("2023-01-02", periods=24 * days, freq="h")


def frame(days, *names):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({n: rng.uniform(*RANGES[n], 24 * days) for n in names}, hours(days))
    # Every midnight lies in a short gap, which is filled.
    data[(data.index.hour == 0) | (data.index.hour == 23)] = np.nan
    return data


def seen_in_training(task):
    env = gym.make("EnergyHub-v0", task=task, shaping=True, observe_envelope=False)
    action = np.full(env.action_space.shape, 0.3)
    episodes = [play(env, lambda obs: action, seed=seed) for seed in range(6)]
    days = [(vars(forecast), vars(came)) for forecast, came in fx.TrainingDays(task).take(60)]
    space = env.observation_space
    return episodes, days, space.low, space.high, vars(fx.Site.of(task))


@pytest.mark.parametrize(
    ("base", "names", "settings"),
    [
        ("paper", ("wind", "solar", "power_load", "price"), {}),
        ("uncertain", tuple(RANGES), {"hub": WIDE, "known": {"heat_load": False}}),
        ("rts", ("power_load", "price"), {"splits": EARLY_TEST, "days": 2}),
        ("market", ("wind", "price"), {}),
        ("blank", tuple(RANGES), {"hub": WIDE, "known": {"price": True}}),
    ],
)
def test_changing_every_test_day_changes_nothing_in_training(base, names, settings):
    data = frame(43, *names)
    task = fx.make_task(base, data=data, step_minutes=60, **settings)
    data[np.isin(data.index.to_numpy().astype("M8[D]"), task.dates[task.splits["test"]])] *= 20
    other = fx.make_task(base, data=data, step_minutes=60, **settings)
    assert other.peaks["price"] > 19 * 55
    np.testing.assert_equal(seen_in_training(task), seen_in_training(other))


def test_nor_does_changing_a_matrix_of_test_days():
    tasks = (
        fx.make_task("uncertain", data=dict.fromkeys(("wind", "price"), np.full((3, 24), x)))
        for x in (30.0, 9000.0)
    )
    np.testing.assert_equal(*map(seen_in_training, tasks))


def test_validation_days_do_not_reach_the_training_days():
    data = frame(43, "wind", "power_load")
    task = fx.make_task(data=data, step_minutes=60)
    data["2023-01-09":"2023-01-15"] *= 0.5
    other = fx.make_task(data=data, step_minutes=60)
    np.testing.assert_equal(*(seen_in_training(each)[:2] for each in (task, other)))
    assert task.forecast(8).wind.sum() > other.forecast(8).wind.sum()


def test_a_gap_at_the_border_of_a_split_holds_its_own_days_value():
    data = frame(29, "wind")
    wind = fx.make_task(data=data, step_minutes=60).series["wind"]
    given = data["wind"].to_numpy().reshape(-1, 24)
    assert (wind[20, 23], wind[28, 0]) == (given[20, 22], given[28, 1])
    assert wind[2, 23] == pytest.approx((2 * given[2, 22] + given[3, 1]) / 3)


@pytest.mark.parametrize("splits", [{}, {"test": ("2024-01-01", "2024-12-29")}])
@pytest.mark.parametrize("base", ["rts", "market"])
def test_an_inherited_day_belongs_to_one_split(base, splits):
    data = pd.DataFrame({"power_load": 300.0}, hours(728))
    task = fx.make_task(base, data=data, splits=splits, step_minutes=60)
    winds = [{task.series["wind"][row].tobytes() for row in rows} for rows in task.splits.values()]
    assert len(set.union(*winds)) == sum(map(len, winds)) > 280
    assert "nearest one of its own split" in task.remarks[0]
    # The seasons stay: January needs more heat than July.
    assert task.series["heat_load"][:28].mean() > 1.5 * task.series["heat_load"][182:210].mean()


def test_a_test_price_above_the_default_shortage_price_asks_for_one():
    data = pd.DataFrame({"price": 30.0}, hours(28))
    data.iloc[-3] = 4000
    task = fx.make_task(data=data, step_minutes=60)
    assert task.shortage_price == 1000 and "Set shortage_price, to 8000" in task.warnings[0]
    with pytest.raises(fx.InputError, match="Set shortage_price"):
        fx.evaluate("idle", task)
    settled = fx.make_task(data=data, step_minutes=60, shortage_price=8000)
    env = gym.make("EnergyHub-v0", task=settled, observe_envelope=False)
    seen = play(env, lambda obs: np.zeros(2), options={"split": "test", "episode": 6})[0]
    assert seen.max() > 100 and all(obs in env.observation_space for obs in seen)
