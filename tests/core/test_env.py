"""The single environment's contract."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import flexeh_gym as fx
from worlds import MODES, fixed_day, play, play_randomly, steady


@pytest.mark.slow
@pytest.mark.parametrize("task", ["paper", "uncertain", "rts"])
@pytest.mark.parametrize("mode", MODES)
def test_check_env_has_nothing_to_say(task, mode):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make("EnergyHub-v0", task=task, action_mode=mode).unwrapped
        check_env(env, skip_render_check=task != "paper")


@pytest.mark.slow
def test_importing_and_stepping_on_a_warm_cache_load_no_heavy_library():
    code = (
        "import sys, gymnasium, flexeh_gym\n"
        "env = gymnasium.make('EnergyHub-v0'); env.reset(); env.step([0, 0])\n"
        "print([n for n in ('torch', 'cvxpy', 'matplotlib', 'pandas') if n in sys.modules])"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code], text=True) for _ in range(2)]
    assert runs[1].strip() == "[]"


@pytest.mark.parametrize("task", fx.BUILTIN_TASKS)
def test_the_observation_describes_the_period_that_step_dispatches(task):
    env, rng = fx.EnergyHubEnv(task), np.random.default_rng(0)
    observations, _, log = play_randomly(env, rng, **fixed_day(5))
    seen, day = env.observation_layout.read(observations), env.task.episode("test", 5)
    for name in ("renewable", "power_load", "heat_load", "price"):
        np.testing.assert_allclose(seen[name][:-1], log[name], rtol=1e-6)
        np.testing.assert_allclose(log[name], getattr(day.actual, name), rtol=1e-12)
    np.testing.assert_allclose(
        seen["battery_level"],
        [env.task.hub.initial_levels_mwh[0], *log["battery_level"]],
        atol=1e-3,
    )
    np.testing.assert_allclose(seen["time"], np.arange(97) / 4, atol=1e-5)
    forecast = day.forecasts[0]
    band = fx.schedule(env.task.hub, forecast).renewable
    np.testing.assert_allclose(seen["renewable_upper"][:-1], band[1], atol=1e-3)
    np.testing.assert_allclose(seen["renewable_forecast"][:-1], forecast.renewable, atol=1e-3)
    ahead = (forecast.power_load - forecast.renewable)[15:23].mean()
    assert seen["net_load_ahead_3h"][10] == pytest.approx(ahead, abs=1e-3)


def test_an_action_has_a_lasting_effect():
    env = fx.EnergyHubEnv()
    actions = iter([[1, 0]] + [[0, 0]] * 95)
    levels = play(env, lambda obs: next(actions), seed=0)[2]["battery_level"]
    np.testing.assert_allclose(levels, 400 + 200 * 0.97 / 4)


@pytest.mark.parametrize("days", [1, 2])
def test_reset_leaves_nothing_of_the_last_episode(days):
    used, fresh = (fx.EnergyHubEnv("uncertain", shaping=True, days=days) for _ in range(2))
    play_randomly(used, np.random.default_rng(1), seed=9)
    one, other = (play_randomly(env, np.random.default_rng(2), seed=3) for env in (used, fresh))
    np.testing.assert_equal(one, other)


def test_seeds_choose_the_days_and_unseeded_resets_move_on():
    env = fx.EnergyHubEnv()

    def days(seed):
        return [env.reset(seed=seed)[1]["episode_index"], env.reset()[1]["episode_index"]]

    assert days(0) == days(0)
    assert len({*days(0), *days(1), *days(2**70)}) == 6


def test_the_reward_is_minus_the_cost_times_a_constant():
    _, rewards, log = play_randomly(fx.EnergyHubEnv(), np.random.default_rng(0), seed=0)
    np.testing.assert_allclose(rewards, -log["cost"] / 1000)


@pytest.mark.parametrize("days", [1, 2])
def test_shaping_adds_the_same_to_every_policy(days):
    env, bonuses = fx.EnergyHubEnv("uncertain", shaping=True, days=days), []
    for seed in range(3):
        _, rewards, log = play_randomly(env, np.random.default_rng(seed), **fixed_day())
        bonuses.append(rewards.sum() + log["cost"].sum() / 1000)
    assert abs(bonuses[0]) > 1
    assert bonuses == pytest.approx([bonuses[0]] * 3, abs=1e-8)


def test_midnight_carries_storage_over_and_schedules_from_it():
    env = fx.EnergyHubEnv("rts", days=2)
    observations, _, log = play(env, lambda obs: [0.05, 0], **fixed_day())
    assert len(log["cost"]) == 192
    midnight = env.observation_layout.read(observations[96])
    assert (midnight["time"], midnight["progress"]) == (0, 0.5)
    assert midnight["battery_level"] == pytest.approx(400 + 24 * 10 * 0.97, abs=1e-2)
    forecast, levels = env.task.episode().forecasts[1], (log["battery_level"][95], 400)
    seen = env.observation_layout.read(observations[96:-1])["battery_power_lower"]
    np.testing.assert_allclose(
        seen, fx.schedule(fx.Hub(), forecast, None, levels).battery_power[0], atol=0.02
    )
    assert abs(seen - fx.schedule(fx.Hub(), forecast).battery_power[0]).max() > 1


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([np.nan, 0], "not finite"),
        ([0, np.inf], "not finite"),
        ([0, 0, 0], "shape"),
        ([[0, 0]], "shape"),
        (0.5, "shape"),
        ("up", "real numbers"),
        (None, "real numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, cause):
    env, twin = fx.EnergyHubEnv(), fx.EnergyHubEnv()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(fx.InputError, match=cause):
        env.step(action)
    np.testing.assert_equal(env.step([1, 1]), twin.step([1, 1]))


def test_stepping_outside_an_episode_is_an_error():
    env = fx.EnergyHubEnv()
    with pytest.raises(ResetNeeded, match="No episode has started"):
        env.step([0, 0])
    play(env, lambda obs: [0, 0])
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step([0, 0])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"action_mode": "storge"}, "Did you mean 'storage'"),
        ({"task": "papr"}, "Did you mean 'paper'"),
        ({"guard": "false"}, "guard must be true or false"),
        ({"days": 0}, "days"),
        ({"split": "dev"}, "Unknown split"),
        ({"render_mode": "human"}, "render_mode"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(fx.InputError, match=cause):
        fx.EnergyHubEnv(**settings)


@pytest.mark.parametrize(
    "options", [{"day": 3}, {"split": "test", "episode": 100}, {"episode": -1}, {"episode": 1.5}]
)
def test_bad_reset_options_are_refused(options):
    with pytest.raises(fx.InputError):
        fx.EnergyHubEnv().reset(options=options)


def test_no_setting_is_accepted_and_then_ignored():
    def outcome(**settings):
        observations, rewards, _ = play(fx.EnergyHubEnv(**settings), lambda obs: [0.3, 0.2], seed=0)
        return observations.tobytes(), rewards.tobytes()

    changes = [
        {},
        {"task": "paper-price"},
        {"action_mode": "quantile"},
        {"guard": True},
        {"shaping": True},
        {"observe_envelope": False},
        {"days": 2},
        {"split": "validation"},
        {"task": fx.make_task(shortage_price=2000)},
        {"task": fx.make_task(envelope=fx.EnvelopeSettings(alpha=0.73))},
        {"task": fx.make_task(envelope=fx.EnvelopeSettings(omega=0.004))},
        {"task": fx.make_task(hub=fx.Hub(wind_mw=700))},
    ]
    assert len({outcome(**change) for change in changes}) == len(changes)
    with pytest.raises(AttributeError):
        fx.EnergyHubEnv().guard = True


def test_observations_stay_in_their_space_on_days_far_beyond_the_hub():
    env = fx.EnergyHubEnv(steady(power_load=9e4, wind=2e4, heat_load=7e3, price=-4e3))
    observations = play_randomly(env, np.random.default_rng(0), seed=0)[0]
    assert all(obs in env.observation_space for obs in observations)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(clone):
    env = gym.make("EnergyHub-v0", task="uncertain")
    env.reset(seed=0)
    env.step(np.ones(2, np.float32))
    twin, action = clone(env), np.full(2, -0.3, np.float32)
    np.testing.assert_equal(twin.step(action), env.step(action))
    np.testing.assert_equal(twin.reset(), env.reset())


def test_rendering_shows_the_episode():
    text, picture = (fx.EnergyHubEnv(render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0), picture.reset(seed=0)
    before = picture.render()
    text.step([1, 0]), picture.step([1, 0])
    assert "battery 448.5" in text.render()
    after = picture.render()
    assert after.shape == before.shape and after.dtype == np.uint8 and (after != before).any()
