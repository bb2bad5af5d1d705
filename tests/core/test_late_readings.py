"""Late readings: what a policy sees, what the guard does, and what stays as it was."""

import copy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx

TIMES = pd.date_range("2023-01-02", periods=24 * 70, freq="h")


def meters():
    rng, hours = np.random.default_rng(0), np.arange(len(TIMES))
    sun = np.sin(2 * np.pi * (hours % 24 - 6) / 24).clip(0)
    load = 1 + 0.3 * np.sin(2 * np.pi * hours / 24) + 0.15 * rng.standard_normal(len(TIMES))
    columns = {"power_load": load, "solar": sun * rng.uniform(0.2, 1.6, len(TIMES))}
    return pd.DataFrame(columns | {"price": 100 + 60 * (hours % 24 > 16)}, TIMES)


def site(data=None, charge=3000, readings="previous", **settings):
    charges = [fx.DemandCharge(charge, "day")] if charge else []
    grid, battery = fx.Grid(5, demand_charges=charges), fx.Store(4, 1, 1, 0.95, 0.95)
    hub = replace(fx.base_hub("blank"), grid=grid, battery=battery)
    data = meters() if data is None else data
    settings = {"known": {"price": True}, "step_minutes": 60, "days": 2} | settings
    return fx.make_task("blank", hub=hub, data=data, readings=readings, **settings)


@pytest.fixture(scope="module")
def task():
    return site()


def played(task, actions, **settings):
    env = fx.EnergyHubEnv(task, observe_envelope=False, split="test", **settings)
    seen, infos = [env.reset(options={"episode": 0})[0]], []
    for action in actions:
        obs, *_, info = env.step(action)
        seen.append(obs)
        infos.append(info)
    return env.observation_layout.read(np.array(seen[:-1])), pd.DataFrame(infos)


def test_the_observation_is_the_forecast_plus_the_last_error(task):
    seen, log = played(task, np.zeros((48, 3)))
    episode = task.episode("test", 0)
    for name in "power_load", "solar":
        forecast = np.concatenate([getattr(day, name) for day in episode.forecasts])
        errors = getattr(episode.actual, name) - forecast
        expected = (forecast + np.append(0, errors[:-1])).clip(0)
        assert seen[name] == pytest.approx(expected, abs=1e-5)
    assert seen["price"] == pytest.approx(episode.actual.price)
    assert log["power_load"].to_numpy() == pytest.approx(episode.actual.power_load)


def test_the_fields_the_bill_and_hindsight_are_those_of_present_readings(task):
    present, actions = site(readings="present"), np.random.default_rng(1).uniform(-1, 1, (48, 3))
    (late_seen, late), (seen, log) = played(task, actions), played(present, actions)
    assert list(late_seen) == list(seen)
    assert late["cost"].to_numpy() == pytest.approx(log["cost"].to_numpy())
    assert fx.hindsight(task).cost == pytest.approx(fx.hindsight(present).cost)
    assert task.fingerprint != present.fingerprint == task.with_present_readings.fingerprint


class Recorded(fx.Policy):
    """A shipped policy that keeps what it saw."""

    observe_envelope = False

    def __init__(self, name, observation="full"):
        self.inner, self.observation, self.seen = fx.load_policy(name), observation, []

    def prepare(self, site, training):
        self.inner.prepare(site, training)

    def start_day(self, day):
        self.inner.start_day(day)

    def act(self, obs):
        self.seen.append(obs)
        return self.inner.act(obs)


@pytest.mark.parametrize(
    ("name", "observation"),
    [
        ("greedy", "full"),
        ("idle", "compact"),
        pytest.param("mpc-forecast", "full", marks=pytest.mark.slow),
        pytest.param("mpc-scenario", "full", marks=pytest.mark.slow),
    ],
)
def test_a_changed_load_shows_only_from_the_next_period(task, name, observation):
    data, period = meters(), 30
    first = pd.Timestamp(task.labels("test", [0])[0])
    data.loc[first + pd.Timedelta(hours=period), ["power_load", "solar"]] += 0.5
    runs = []
    for each in task, site(data):
        policy = Recorded(name, observation)
        result = fx.evaluate(policy, each, episodes=1, guard=True)
        runs.append((np.array(policy.seen), result.actions[0]))
    (seen, actions), (other_seen, other_actions) = runs
    assert np.array_equal(seen[: period + 1], other_seen[: period + 1])
    assert np.array_equal(actions[: period + 1], other_actions[: period + 1])
    assert not np.array_equal(seen[period + 1], other_seen[period + 1])


def test_the_guard_holds_import_at_the_allowance_while_the_battery_can(task):
    allowance = 1.0
    actions = np.tile(task.fields.action(allowances_mw=[allowance]), (24, 1))
    free, held = (played(task, actions, guard=guard)[1] for guard in (False, True))
    net = (free["power_load"] - free["renewable"]).to_numpy()
    assert free["grid_import"].max() == pytest.approx(net.max()) and net.max() > 1.1
    assert held["battery_level"].min() > 0
    assert held["grid_import"].to_numpy() == pytest.approx(net.clip(0, allowance), abs=1e-6)
    with_present = played(site(readings="present"), actions, guard=True)[1]
    assert with_present["grid_import"].max() == pytest.approx(net.max())


def test_a_battery_that_is_to_meet_the_load_follows_the_meter():
    task = site(meters().assign(power_load=lambda data: 0.3 * data["power_load"]), charge=0)
    log = fx.evaluate("greedy", task, episodes=1, guard=True).frame()
    net = log["power_load"] - log["renewable"]
    follows = (log["battery_request"] == -1) & (log["battery_level"] > 0) & (net < 1)
    assert follows.sum() > 3
    assert log["battery_power"][follows].to_numpy() == pytest.approx(-net[follows].to_numpy())


def test_lanes_copies_and_states_keep_the_last_error(task):
    env = fx.EnergyHubEnv(task, observe_envelope=False)
    lanes = gym.make_vec("EnergyHub-v0", 3, task=task, observe_envelope=False)
    env.reset(seed=1)
    lanes.reset(seed=0)
    for _ in range(30):
        obs, many = env.step(np.zeros(3))[0], lanes.step(np.zeros((3, 3)))[0]
    assert np.array_equal(obs, many[1])
    other = fx.EnergyHubEnv(task, observe_envelope=False)
    assert np.array_equal(other.set_state(env.get_state()), obs)
    assert np.array_equal(copy.deepcopy(env).step(np.ones(3))[0], env.step(np.ones(3))[0])


@pytest.mark.parametrize("period", [0, 9, 24])
def test_a_branch_does_not_know_the_present(task, period):
    data = meters()
    first = pd.Timestamp(task.labels("test", [0])[0])
    data.loc[first + pd.Timedelta(hours=period), "power_load"] += 0.5
    loads = []
    for each in task, site(data):
        env = fx.EnergyHubEnv(each, observe_envelope=False, split="test")
        obs, _ = env.reset(options={"episode": 0})
        for _ in range(period):
            obs = env.step(np.zeros(3))[0]
        model, shown = env.branch(32, seed=0)
        assert (shown == obs).all()
        loads.append(model.step(np.zeros((32, 3)))[-1]["power_load"])
    assert np.array_equal(*loads) and loads[0].std() > 0.05


def test_noise_and_an_export_price_that_follows_the_price_are_late_too():
    env = gym.make("EnergyHub-v0", task="market", readings="previous", observe_envelope=False)
    hub = env.unwrapped
    obs, _ = env.reset(seed=0)
    first = hub.observation_layout.read(obs)
    assert first["price"] == pytest.approx(first["price_forecast"])
    obs, *_, info = env.step(np.zeros(3, np.float32))
    now = hub.observation_layout.read(obs)
    error = info["price"] - first["price_forecast"]
    assert abs(error) > 1 and now["price"] == pytest.approx(now["price_forecast"] + error, abs=1e-3)
    assert now["export_price"] == now["price"]


def test_a_task_file_and_a_run_take_the_setting(tmp_path, task):
    (tmp_path / "late.toml").write_text('base = "rts"\nreadings = "previous"\n')
    assert fx.load_task(tmp_path / "late.toml").late_series
    assert fx.load_task("rts", readings="previous").label == "rts (late readings)"
    run = fx.simulate(
        "idle", site(readings="present"), "2023-02-01", "2023-02-02", readings="previous"
    )
    assert any("Readings are late" in remark for remark in run.remarks)
    real = meters()["power_load"]["2023-02-01":"2023-02-02"]
    assert run.log["power_load"] == pytest.approx(real.to_numpy())


def test_other_readings_and_the_full_mode_are_refused():
    with pytest.raises(fx.InputError, match="readings 'late'"):
        fx.load_task("paper", readings="late")
    with pytest.raises(fx.UnsupportedTaskError, match="late readings"):
        fx.EnergyHubEnv("paper", "full", readings="previous")
