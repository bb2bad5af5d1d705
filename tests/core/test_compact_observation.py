"""The compact observation, and `HybridActions`."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import flexeh_gym as fx
from flexeh_gym.wrappers import HybridActions, VectorHybridActions


def rollout(task, lanes=24, **settings):
    env = fx.EnergyHubVectorEnv(lanes, task, observe_envelope=False, **settings)
    rng, seen = np.random.default_rng(0), [env.reset(seed=0)[0]]
    for _ in range(env.task.periods * env.task.days - 1):
        seen.append(env.step(rng.uniform(-1, 1, env.action_space.shape))[0])
    return env.observation_layout, np.concatenate(seen)


@pytest.mark.parametrize("name", [*fx.BUILTIN_TASKS, "fontana-1"])
def test_no_field_is_constant_or_a_copy_and_each_is_of_order_one(name):
    layout, seen = rollout(name, observation="compact")
    spread = seen.std(axis=0)
    assert [n for n, x in zip(layout.names, spread, strict=True) if x < 1e-3] == []
    assert len({column.tobytes() for column in seen.T}) == len(layout.names)
    assert np.abs(seen).mean(axis=0).max() < 5


def test_it_holds_the_values_of_the_full_one_the_calendar_and_every_forecast():
    (layout, compact), (whole, full) = (
        rollout("district", observation=x) for x in ("compact", "full")
    )
    compact, full = layout.read(compact), whole.read(full)
    for name in compact.keys() & full.keys():
        if "_ahead_" not in name:
            assert compact[name] == pytest.approx(full[name], rel=1e-4, abs=1e-4), name
    assert compact["wind"] + compact["solar"] == pytest.approx(full["renewable"], abs=1e-4)
    uncertain = "wind", "solar", "power_load", "heat_load", "cold_load", "price"
    assert {f"{name}_forecast" for name in uncertain} <= compact.keys()


def test_the_calendar_and_the_windows_by_hand():
    task = fx.load_task("fontana-1")
    env = fx.EnergyHubEnv(task, observation="compact", split="test")
    env.reset(options={"episode": 3})
    for _ in range(24 + 20):
        obs = env.step(np.zeros(2))[0]
    now, day = (
        fx.Site.of(task, observation="compact").read(obs),
        task.episode("test", 3).forecasts[1],
    )
    date = pd.Timestamp(task.labels("test", [3])[0]) + pd.Timedelta(days=1)
    assert now["period"] == 20 and now["weekend"] == (date.day_of_week >= 5)
    assert now["weekday_sin"] == pytest.approx(np.sin(2 * np.pi * date.day_of_week / 7), abs=1e-6)
    assert now["season_cos"] == pytest.approx(np.cos(2 * np.pi * (date.day_of_year - 1) / 365.25))
    assert now["power_load_ahead_4h"] == pytest.approx(day.power_load[[23, 0]].mean(), rel=1e-5)


def scaled_site(size, money):
    times, rng = pd.date_range("2023-01-02", periods=24 * 60, freq="h"), np.random.default_rng(0)
    powers = {
        name: size * rng.uniform(0.2, 2, len(times))
        for name in ("power_load", "heat_load", "solar")
    }
    data = pd.DataFrame(powers | {"price": money * rng.uniform(20, 200, len(times))}, times)
    engine = fx.Converter(
        "gas",
        {"power": 0.4, "heat": 0.5},
        2 * size,
        min_mw=size,
        commitment=fx.Commitment(5 * money * size, 3, 2),
    )
    hub = replace(
        fx.base_hub("blank"),
        grid=fx.Grid(4 * size, demand_charges=[fx.DemandCharge(900 * money, "day")]),
        battery=fx.Store(2 * size, size, size, 0.9, 0.9),
        connections={"gas": fx.Connection(9 * size)},
        converters={"engine": engine, "burner": fx.Converter("gas", {"heat": 0.9}, 4 * size)},
    )
    settings = {"step_minutes": 60, "constants": {"gas_price": 40 * money}, "days": 2}
    return fx.make_task("blank", hub=hub, data=data, shortage_price=9000 * money, **settings)


@pytest.mark.parametrize(("size", "money"), [(1000, 1), (1, 1000), (0.001, 0.001)])
def test_a_hub_of_another_size_or_currency_gives_the_same_observation(size, money):
    layout, seen = rollout(scaled_site(1, 1), observation="compact")
    other, scaled = rollout(scaled_site(size, money), observation="compact")
    assert other.names == layout.names
    assert scaled == pytest.approx(seen, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["fontana", "cambridge"])
def test_all_sites_of_a_source_have_the_same_fields(source, request):
    if source == "cambridge":
        request.getfixturevalue("outside_data")
    tasks = map(fx.load_task, fx.SUITES[source])
    assert len({fx.Site.of(task, observation="compact").layout.names for task in tasks}) == 1


def test_a_list_of_tasks_a_branch_and_a_run_show_it_too():
    tasks = [fx.load_task("rts"), fx.make_task("rts", scales={"power_load": 0.8})]
    lanes = gym.make_vec("EnergyHub-v0", 2, task=tasks, observation="compact")
    env = gym.make("EnergyHub-v0", task=tasks[1], observation="compact")
    check_env(env.unwrapped, skip_render_check=True)
    lanes.reset(seed=0)
    env.reset(seed=1)
    for _ in range(3):
        many, obs = lanes.step(np.zeros((2, 2)))[0], env.step(np.zeros(2, np.float32))[0]
    assert np.array_equal(many[1], obs)
    assert (env.unwrapped.branch(2, seed=0)[1] == obs).all()
    shapes = set()

    def policy(obs):
        shapes.add(obs.shape)
        return np.zeros(2)

    policy.observation = "compact"
    fx.simulate(policy, "rts", "2020-03-01", "2020-03-02")
    assert shapes == {obs.shape}


def test_a_policy_may_still_keep_its_last_observation_under_that_name():
    class Keeping(fx.Policy):
        observe_envelope, observation = False, np.zeros(3)

        def act(self, obs):
            self.observation = obs
            return np.zeros(2)

    policy = Keeping()
    assert fx.evaluate(policy, episodes=1).cost == fx.evaluate("idle", episodes=1).cost
    assert policy.observation.shape == (28,)


def test_other_kinds_and_extra_fields_are_refused():
    with pytest.raises(fx.InputError, match="observation 'small'"):
        fx.EnergyHubEnv(observation="small")
    with pytest.raises(fx.InputError, match="observe_forecast"):
        fx.EnergyHubEnv(observation="compact", observe_forecast=4)


def test_hybrid_actions_are_the_plain_ones_and_masks_follow_the_holds():
    plain, env = (gym.make("EnergyHub-v0", task="district", observation="compact") for _ in "ab")
    hybrid, task = HybridActions(env), env.unwrapped.task
    assert hybrid.action_space["switches"] == gym.spaces.MultiBinary(3)
    hybrid.action_space.seed(0)
    plain.reset(seed=0)
    _, info = hybrid.reset(seed=0)
    names, held = env.unwrapped.action_names, 0
    for _ in range(95):
        allowed, action, before = (
            hybrid.action_masks().reshape(3, 2),
            hybrid.action_space.sample(),
            info,
        )
        values = dict(zip(hybrid.continuous_names, action["continuous"], strict=True))
        values |= dict(zip(hybrid.switch_names, 2.0 * action["switches"] - 1, strict=True))
        *_, info = hybrid.step(action)
        assert info == plain.step(np.array([values[name] for name in names], np.float32))[-1]
        for name, asked, mask in zip(task.fields.binary, action["switches"], allowed, strict=True):
            if info.get(name.replace("_on", "_available"), 1):
                assert info[name] == (asked if mask[asked] else before[name])
            held += not mask.all()
    assert held > 20


def test_hybrid_actions_work_on_lanes_and_can_be_scored():
    lanes = VectorHybridActions(
        gym.make_vec("EnergyHub-v0", 4, task="market", observation="compact")
    )
    lanes.reset(seed=0)
    off = {"continuous": np.zeros((4, 2), np.float32), "switches": np.zeros((4, 1), np.int8)}
    assert not lanes.step(off)[-1]["chp_on"].any()
    assert lanes.action_masks().tolist() == [[True, False]] * 4
    env = HybridActions(gym.make("EnergyHub-v0", task="market", observation="compact"))
    rest = {"continuous": np.zeros(2, np.float32), "switches": np.ones(1, np.int8)}
    result = fx.evaluate(lambda obs: rest, env=env, episodes=2)
    assert result.cost == pytest.approx(fx.evaluate("idle", "market", episodes=2).cost)


def test_hybrid_actions_refuse_a_hub_without_switches_and_a_wrong_action():
    with pytest.raises(fx.InputError, match="no unit that switches"):
        HybridActions(gym.make("EnergyHub-v0"))
    env = HybridActions(gym.make("EnergyHub-v0", task="market", observation="compact"))
    env.reset(seed=0)
    for wrong in (
        np.zeros(3),
        {"continuous": [0, 0], "switches": [0.5]},
        {"continuous": 0, "switches": [1]},
    ):
        with pytest.raises(fx.InputError, match="switches"):
            env.step(wrong)
