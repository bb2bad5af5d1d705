"""`get_state`, `set_state` and `branch`."""

import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import flexeh_gym as fx
from general_hubs import random_task
from loops import hourly, trading

BARE = {"observe_envelope": False}
BASES = ["uncertain", "rts", "market", "district"]


def begun(task, steps, split="test", episode=1, **settings):
    env = fx.EnergyHubEnv(task, **(BARE | settings))
    obs = env.reset(seed=3, options={"split": split, "episode": episode})[0]
    for action in actions(env, steps):
        obs = env.step(action)[0]
    return env, obs


def actions(env, steps):
    return np.random.default_rng(0).uniform(-1, 1, (steps, len(env.action_names)))


def rest(env, steps):
    outcomes = [env.step(action) for action in actions(env, steps)]
    return [(obs.tobytes(), *others) for obs, *others in outcomes]


def futures(model, steps):
    """Each `info` field as lanes by periods, and the observations."""
    taken = (np.tile(action, (model.num_envs, 1)) for action in actions(model, steps))
    outcomes = [model.step(action) for action in taken]
    log = {name: np.array([o[4][name] for o in outcomes]).T for name in outcomes[0][4]}
    return log | {"obs": np.array([o[0] for o in outcomes]), "ended": outcomes[-1][2]}


@pytest.mark.parametrize("steps", [0, 7, 30])
@pytest.mark.parametrize("base", BASES)
def test_a_state_restores_bit_for_bit_in_a_new_environment(base, steps):
    env, obs = begun(hourly(base, 2), steps, shaping=True, observe_forecast=3)
    stored = pickle.dumps(env.get_state())
    other = fx.EnergyHubEnv(hourly(base, 2), shaping=True, observe_forecast=3, **BARE)
    assert other.set_state(pickle.loads(stored)).tobytes() == obs.tobytes()
    assert other.get_state() == env.get_state()
    assert rest(other, 48 - steps) == rest(env, 48 - steps)
    assert other.reset()[1] == env.reset()[1]
    assert len(stored) < 1500


@pytest.mark.filterwarnings("ignore:Episodes of several days")
@pytest.mark.parametrize("nominal", [False, True])
def test_a_state_keeps_the_envelope_of_its_midnight(nominal):
    settings = {"action_mode": "quantile", "observe_envelope": True, "nominal_envelope": nominal}
    env, obs = begun(hourly("rts", 3), 30, **settings)
    other = fx.EnergyHubEnv(hourly("rts", 3), **settings)
    assert np.array_equal(other.set_state(env.get_state()), obs)
    assert rest(other, 42) == rest(env, 42)


@pytest.mark.slow
def test_a_state_restores_in_another_process():
    env, _ = begun("district", 40)
    program = (
        "import pickle, sys, numpy, flexeh_gym as fx\n"
        "env = fx.EnergyHubEnv('district', observe_envelope=False)\n"
        "env.set_state(pickle.load(sys.stdin.buffer))\n"
        "print([env.step(numpy.zeros(8))[1] for _ in range(56)])"
    )
    state = pickle.dumps(env.get_state())
    ran = subprocess.run([sys.executable, "-c", program], input=state, capture_output=True)
    assert ran.stdout.decode().strip() == str([env.step(np.zeros(8))[1] for _ in range(56)])


def test_a_stored_state_of_format_1_goes_on_as_it_did():
    stored = pickle.loads((Path(__file__).parent / "samples/state-format-1.pickle").read_bytes())
    env, obs = begun(hourly("district"), 7)
    other = fx.EnergyHubEnv(hourly("district"), **BARE)
    assert other.set_state(stored) == pytest.approx(obs, abs=1e-6)
    assert other.step(np.zeros(8))[1] == pytest.approx(env.step(np.zeros(8))[1])


def test_a_state_that_does_not_fit_is_refused_and_changes_nothing():
    env, _ = begun(hourly("rts", 2), 30)
    state = env.get_state()
    wrong = {
        "another task": begun(hourly("rts"), 3)[0].get_state(),
        "edited or damaged": replace(state, episode=5),
        "what get_state returned": vars(state),
    }
    for words, given in wrong.items():
        with pytest.raises(fx.InputError, match=words):
            env.set_state(given)
    assert env.get_state() == state
    with pytest.raises(fx.InputError, match="envelope at each midnight"):
        fx.EnergyHubEnv(hourly("rts", 2)).set_state(state)
    for method in "get_state", "branch":
        with pytest.raises(ResetNeeded):
            getattr(fx.EnergyHubEnv(hourly()), method)()


@pytest.mark.parametrize("steps", [0, 23, 30])
@pytest.mark.parametrize("base", BASES)
def test_a_branch_meets_the_present_and_leaves_its_environment_alone(base, steps):
    env, obs = begun(hourly(base, 2), steps, observe_forecast=2, observe_hub=True)
    state = env.get_state()
    model, first = env.branch(8, seed=1)
    log = futures(model, 48 - steps)
    assert env.get_state() == state
    assert (first == obs).all()
    for name, value in env.step(actions(env, 1)[0])[4].items():
        assert (log[name][:, 0] == value).all(), name
    assert log["ended"].all()
    assert len(set(log["renewable"].sum(axis=1))) == 8
    assert all(model.observation_space.contains(seen) for seen in log["obs"])
    model.reset(seed=1)
    assert np.array_equal(futures(model, 48 - steps)["cost"], log["cost"])
    model.reset(seed=2)
    assert (
        np.isin(futures(model, 48 - steps)["renewable"].sum(1), log["renewable"].sum(1)).sum() < 4
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_branch_of_any_hub_meets_the_present_and_stays_in_its_space(seed):
    env, obs = begun(random_task(seed, days=2, weeks=8), 20, episode=0, observe_forecast=2)
    model, first = env.branch(4, seed=0)
    log = futures(model, 28)
    assert (first == obs).all()
    assert (log["cost"][:, 0] == env.step(actions(env, 1)[0])[4]["cost"]).all()
    assert all(model.observation_space.contains(seen) for seen in log["obs"])


@pytest.mark.parametrize("split", ["test", "train"])
@pytest.mark.parametrize("base", ["rts", "district"])
def test_another_real_future_changes_nothing_in_a_branch(base, split):
    task = replace(hourly(base, 2), set_shortage_price=5000)
    (row,), _ = task.locate(split, 1)
    series = {name: rows.copy() for name, rows in task.series.items()}
    for name, rows in series.items():
        rows[row + 1] *= 0.5
        rows[row, 10:] *= 0.5 if f"{name}_forecast" in series else 1.0
    logs, reals = [], []
    for one in task, replace(task, series=series):
        env, _ = begun(one, 9, split, observe_forecast=24)
        logs.append(futures(env.branch(32, seed=0)[0], 39))
        reals.append(rest(env, 39))
    assert reals[0] != reals[1]
    for name in logs[0]:
        assert np.array_equal(logs[0][name], logs[1][name]), name


def test_a_branch_does_not_know_the_key_or_the_hidden_state_of_the_noise():
    env, _ = begun(trading(), 9)
    first = futures(env.branch(8, seed=0)[0], 15)
    states = env._batch.states
    states["key"], states["now"]["counter"], states["now"]["latent"] = 77, 77, 2.0
    assert np.array_equal(futures(env.branch(8, seed=0)[0], 15)["obs"], first["obs"])


@pytest.mark.slow
@pytest.mark.parametrize(("base", "name"), [("uncertain", "price"), ("rts", "renewable")])
def test_real_futures_look_like_those_of_a_branch(base, name):
    """Its 80% interval holds about 80%, and its mean beats the forecast."""
    task, inside, misses = hourly(base), [], []
    for episode in range(90):
        env, _ = begun(task, 10, episode=episode)
        drawn = futures(env.branch(200, seed=episode)[0], 10)[name]
        day = task.episode("test", episode)
        real, forecast = getattr(day.actual, name), getattr(day.forecasts[0], name)
        low, high = np.quantile(drawn[:, 1:], [0.1, 0.9], axis=0)
        inside.append((low <= real[11:20]) & (real[11:20] <= high))
        misses.append([real[11] - drawn[:, 1].mean(), real[11] - forecast[11]])
    assert 0.68 < np.mean(inside) < 0.92
    own, day_ahead = np.sqrt(np.mean(np.square(misses), axis=0))
    assert own < 0.9 * day_ahead


@pytest.mark.filterwarnings("ignore:Episodes of several days")
@pytest.mark.parametrize("nominal", [False, True])
def test_a_branch_gets_the_envelope_of_its_own_next_day(nominal):
    env, obs = begun(hourly("rts", 2), 23, observe_envelope=True, nominal_envelope=nominal)
    model, first = env.branch(2, seed=0)
    seen = env.observation_layout.read(futures(model, 1)["obs"][0])
    assert (first == obs).all()
    assert seen["renewable_forecast"][0] != seen["renewable_forecast"][1]
    assert seen["renewable_upper"][0] != seen["renewable_upper"][1]
    assert (seen["renewable_upper"] <= seen["renewable_forecast"] + 1e-3).all()


def test_a_planner_that_branches_is_scored_and_a_branch_is_not():
    env, _ = begun(hourly(), 0)
    shown = []

    def planner(obs):
        shown.append((env.branch(2, seed=0)[1] == obs).all())
        return np.zeros(2)

    assert fx.evaluate(planner, env=env, episodes=2).cost == pytest.approx(
        fx.evaluate("idle", hourly(), episodes=2).cost
    )
    assert shown == [True] * 48
    with pytest.raises(fx.InputError, match="no real days"):
        fx.attach("greedy", env.branch(2)[0])


@pytest.mark.parametrize("task", ["paper", "district"])
def test_a_pickled_branch_plays_like_the_original_past_midnight(task):
    env = fx.EnergyHubEnv(task, days=2, **BARE)
    env.reset(seed=0)
    for _ in range(94):
        env.step(np.zeros(len(env.action_names)))
    branch, _ = env.branch(2, seed=0)
    copied, actions = pickle.loads(pickle.dumps(branch)), np.full(branch.action_space.shape, 0.5)
    for _ in range(4):
        own, other = branch.step(actions), copied.step(actions)
        assert np.array_equal(own[0], other[0]) and np.array_equal(own[1], other[1])
