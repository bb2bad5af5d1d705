"""Lists of tasks, and the optional fields of the observation."""

import pickle
from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest

import flexeh_gym as fx
from loops import hourly, make


@cache
def sized(base, factor, days=1):
    hub = fx.base_hub(base)
    battery = replace(hub.battery, capacity_mwh=hub.battery.capacity_mwh * factor)
    hub = replace(
        hub, battery=battery, grid=replace(hub.grid, import_mw=hub.grid.import_mw * factor)
    )
    return fx.make_task(base, name=f"{base}-{factor}", hub=hub, step_minutes=60, days=days)


LISTS = {
    "paper's": lambda: ([sized("uncertain", 1), sized("rts", 2), sized("uncertain", 1)], {}),
    "wide": lambda: ([sized("market", 1), sized("market", 2)], {"observe_forecast": 4}),
    "general": lambda: ([sized("district", 1), sized("district", 2)], {"shaping": True}),
    "midnight": lambda: (
        [sized("uncertain", 1, 2), sized("uncertain", 2)],
        {"observe_envelope": True},
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Episodes of several days")
@pytest.mark.parametrize("kind", LISTS)
def test_each_lane_equals_its_tasks_single_environment(kind):
    tasks, settings = LISTS[kind]()
    settings = {"observe_envelope": False, "observe_hub": True} | settings
    envs = gym.make_vec("EnergyHub-v0", 5, task=tasks, **settings)
    singles = [make(tasks[i % len(tasks)], **settings) for i in range(5)]
    obs, ended = envs.reset(seed=7)[0], np.zeros(5, bool)
    assert np.array_equal(obs, [env.reset(seed=7 + i)[0] for i, env in enumerate(singles)])
    for step in range(52):
        envs = pickle.loads(pickle.dumps(envs)) if step == 30 else envs
        actions = np.random.default_rng(step).uniform(-1, 1, envs.action_space.shape)
        waiting, (obs, rewards, ended, _, info) = ended, envs.step(actions)
        assert envs.observation_space.contains(obs)
        for i, env in enumerate(singles):
            own = env.reset() if waiting[i] else env.step(actions[i])
            np.testing.assert_array_equal(obs[i], own[0])
            assert {name: info[name][i] for name in own[-1]} == own[-1]
            assert waiting[i] or (rewards[i], ended[i]) == own[1:3]
    assert envs.reward_scale.tolist() == [env.unwrapped.reward_scale for env in singles]


def test_a_list_takes_chosen_episodes_and_a_refusal_moves_no_lane():
    envs = gym.make_vec("EnergyHub-v0", 3, task=[hourly(), hourly("rts")], observe_envelope=False)
    obs, info = envs.reset(options={"split": "test", "episode": [4, 5, 6]})
    assert info["episode_index"].tolist() == [4, 5, 6]
    with pytest.raises(fx.InputError, match="no episode"):
        envs.reset(options={"split": "test", "episode": 99})
    with pytest.raises(fx.InputError, match="environment 2 is not finite"):
        envs.step(np.array([[0, 0], [0, 0], [0, np.nan]]))
    again = envs.reset(options={"reset_mask": np.array([False, True, False])})[0]
    assert np.array_equal(again[::2], obs[::2])


def test_tasks_that_cannot_share_spaces_are_refused_by_name():
    with pytest.raises(fx.InputError, match=r"paper and market \(places 0 and 2 .*chp_on"):
        gym.make_vec("EnergyHub-v0", 4, task=["paper", "rts", "market"])
    for tasks in [], ["paper"] * 3:
        with pytest.raises(fx.InputError, match="1 to num_envs"):
            gym.make_vec("EnergyHub-v0", 2, task=tasks)
    with pytest.raises(fx.InputError, match="list of tasks"):
        _ = gym.make_vec("EnergyHub-v0", 2, task=["paper", "rts"]).task


def test_the_sb3_adapter_takes_a_list_and_its_model_is_scored_on_one_task():
    sb3 = pytest.importorskip("stable_baselines3")
    from flexeh_agents import EnergyHubVecEnv

    tasks = [sized("uncertain", 1), sized("uncertain", 2)]
    settings = {"observe_envelope": False, "observe_hub": True, "observe_forecast": 2}
    envs, single = EnergyHubVecEnv(4, tasks, **settings), make(tasks[1], **settings)
    envs.seed(0)
    assert np.array_equal(envs.reset()[3], single.reset(seed=3)[0])
    assert envs.get_attr("task") == tasks * 2
    model = sb3.PPO("MlpPolicy", envs, n_steps=32, n_epochs=1, seed=0).learn(128)
    obs, cost = single.reset(options={"split": "test", "episode": 0})[0], 0.0
    for _ in range(24):
        obs, *_, info = single.step(model.predict(obs, deterministic=True)[0])
        cost += info["cost"]
    assert fx.evaluate(model, tasks[1], episodes=1).cost[0] == pytest.approx(cost)
    with pytest.raises(fx.InputError, match="different tasks"):
        fx.evaluate(model)
    with pytest.raises(fx.InputError, match="differ in length"):
        EnergyHubVecEnv(2, [hourly(), hourly(days=2)])


@pytest.mark.parametrize("base", ["rts", "market", "district"])
def test_the_forecast_is_observed_in_sequence_after_the_usual_fields(base):
    task = hourly(base)
    env, usual = (make(task, observe_envelope=False, observe_forecast=n) for n in (6, 0))
    forecast = task.episode("test", 2).forecasts[0]
    seen = [one.reset(options={"split": "test", "episode": 2})[0] for one in (env, usual)]
    for period in range(23):
        assert np.array_equal(seen[0][: len(seen[1])], seen[1])
        fields = env.unwrapped.observation_layout.read(seen[0])
        for name in "renewable", "heat_load", "price", *task.fields.series:
            ahead = getattr(forecast, name)[np.minimum(period + np.arange(1, 7), 23)]
            assert [fields[f"{name}_forecast_{k}"] for k in range(1, 7)] == pytest.approx(ahead)
        seen = [one.step(np.zeros(one.action_space.shape))[0] for one in (env, usual)]
    for wrong in True, -1, 25, 2.5:
        with pytest.raises(fx.InputError, match="observe_forecast"):
            make(task, observe_forecast=wrong)


def test_the_hubs_settings_are_observed_at_a_moderate_size():
    env = make(sized("district", 2), observe_envelope=False, observe_hub=True)
    obs = env.reset(seed=0)[0]
    fields = env.unwrapped.observation_layout.read(obs)
    assert fields["hub_battery_capacity_mwh"] == pytest.approx(24)
    assert fields["hub_converters_large_engine_commitment_start_cost"] == pytest.approx(300)
    assert np.abs(obs[[name.startswith("hub_") for name in fields]]).max() < 10


def test_a_policy_declares_the_fields_that_it_reads():
    class Reader(fx.Policy):
        observe_envelope, observe_forecast = False, 2

        def act(self, obs):
            fields = self.site.read(obs)
            return np.array([fields["price_forecast_2"] > fields["price"], 0.0])

    env, task = make(hourly(), observe_envelope=False), hourly()
    agent, obs = fx.attach(Reader(), env), env.reset(options={"split": "test", "episode": 0})[0]
    cost = 0.0
    for _ in range(24):
        obs, *_, info = env.step(agent(obs))
        cost += info["cost"]
    assert fx.evaluate(Reader(), task, episodes=1).cost[0] == pytest.approx(cost)
