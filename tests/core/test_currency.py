"""Hindsight, the envelope and shaping in any currency."""

import gymnasium as gym
import numpy as np
import pytest

import flexeh_gym as fx
from money import site
from worlds import fixed_day, play


@pytest.mark.parametrize("kind", ["battery", "electric"])
@pytest.mark.parametrize("shortage", [None, 1000, 1e6])
def test_hindsight_follows_the_currency_whatever_the_shortage_price(kind, shortage):
    dollars = fx.hindsight(site(kind)).cost
    for money in 0.3, 150, 20_000:
        task = site(kind, money=money, shortage=shortage)
        assert task.unit_price == pytest.approx(money * site(kind).unit_price)
        assert fx.hindsight(task).cost == pytest.approx(money * dollars, rel=1e-6)


def test_a_hub_without_fuel_observes_prices_as_they_are():
    task = site("battery", money=1400)
    env = gym.make("EnergyHub-v0", task=task)
    obs = env.reset(**fixed_day())[0]
    price = obs[env.unwrapped.observation_names.index("price")]
    assert price == pytest.approx(task.episode().actual.price[0])


def test_store_prices_far_above_the_penalties_give_one_envelope():
    found = [
        fx.schedule(task.hub, task.episode().forecasts[0]).battery_level
        for task in (site("electric", money=money) for money in (1400, 20_000, 1e7))
    ]
    assert np.ptp(found, axis=0).max() < 1e-4


def test_shaping_follows_the_currency():
    def rewards(money):
        env = gym.make("EnergyHub-v0", task=site("battery", money=money), shaping=True)
        return play(env, lambda obs: np.array([0.3, 0.0]), **fixed_day())[1]

    assert rewards(1400) == pytest.approx(1400 * rewards(1), rel=1e-5)
