"""Pickles of version 0.2.0 open, and go on as they would have. `release_pickles.py` made them."""

import gzip
import pickle

import pytest

import flexeh_gym as fx
from release_pickles import FILE, NOW, go_on_attached, go_on_controller

STORED = pickle.loads(gzip.decompress(FILE.read_bytes()))


def opened(name):
    content, wanted = STORED[name]
    return pickle.loads(content), pytest.approx(wanted, rel=1e-5)


def test_a_policy_its_result_and_what_it_is_told():
    (policy, result, site, day, training, warning), cost = opened("plain")
    assert fx.evaluate(policy, result.task, episodes=2).cost == cost
    assert [result.log(i)["cost"].sum() for i in range(2)] == cost
    assert isinstance(site, fx.Site) and site == day.site and site.hub == result.task.hub
    assert training.fingerprint == result.task.fingerprint
    assert isinstance(warning, fx.AssumptionWarning)


def test_an_attached_agent_in_mid_episode():
    (agent, obs), rewards = opened("attached")
    assert go_on_attached(agent, obs)[1] == rewards


def test_a_controller_in_mid_day():
    controller, powers = opened("controller")
    assert go_on_controller(controller) == powers
    assert controller.period == 4
    controller.step(23, **NOW, battery_level=1, thermal_level=1)
    controller.start_day(NOW)
    assert controller.step(**NOW)["power_load"] == NOW["power_load"]
