import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("stable_baselines3", reason="needs the rl extra")

from gymnasium.error import ResetNeeded
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from flexeh_agents import EnergyHubVecEnv
from flexeh_gym import EnergyHubEnv, InputError, evaluate


def singles(count, **options):
    return DummyVecEnv([lambda: Monitor(EnergyHubEnv(**options))] * count)


def random_actions(env, steps):
    return np.random.default_rng(0).uniform(-1, 1, (steps, env.num_envs, *env.action_space.shape))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"task": "uncertain", "action_mode": "quantile", "guard": True, "shaping": True},
        {"task": "rts", "action_mode": "full", "observe_envelope": False, "days": 2},
    ],
)
def test_equals_single_environments_across_resets(options):
    ours, theirs = EnergyHubVecEnv(3, **options), singles(3, **options)
    assert ours.observation_space == theirs.observation_space
    assert ours.action_space == theirs.action_space
    assert ours.seed(7) == theirs.seed(7)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    episodes = 0
    for action in random_actions(ours, 400):
        (*got, infos), (*wanted, single_infos) = ours.step(action), theirs.step(action)
        for mine, other in zip(got, wanted, strict=True):
            np.testing.assert_array_equal(mine, other, strict=True)
        assert ours.reset_infos == theirs.reset_infos
        for info, single in zip(infos, single_infos, strict=True):
            if "episode" in single:
                episodes += 1
                last = "terminal_observation"
                np.testing.assert_array_equal(info.pop(last), single.pop(last))
                mine, other = info.pop("episode"), single.pop("episode")
                assert (mine["r"], mine["l"]) == pytest.approx((other["r"], other["l"]), abs=1e-5)
            assert info == single
    assert episodes >= 6


def test_cheap_info_keeps_what_training_needs():
    cheap, full = EnergyHubVecEnv(2, full_info=False), EnergyHubVecEnv(2)
    for env in cheap, full:
        env.seed(1)
        env.reset()
    cost = 0.0
    for step, action in enumerate(random_actions(cheap, 96)):
        (obs, _, _, infos), (same, _, _, fields) = cheap.step(action), full.step(action)
        np.testing.assert_array_equal(obs, same)
        cost += fields[1]["cost"]
        assert infos[0] is not infos[1]
        assert set(infos[1]) == ({"episode", "terminal_observation"} if step == 95 else set())
    assert infos[1]["episode"]["cost"] == pytest.approx(cost)


def test_reset_options_choose_each_day_once():
    ours, theirs = EnergyHubVecEnv(3), singles(3)
    for env in ours, theirs:
        env.seed(0)
        env.set_options([{"split": "test", "episode": 4}, {}, {"split": "validation"}])
    for _ in range(2):
        np.testing.assert_array_equal(ours.reset(), theirs.reset())
        assert ours.reset_infos == theirs.reset_infos


def test_vec_normalize_gives_what_it_gives_on_single_environments():
    ours, theirs = VecNormalize(EnergyHubVecEnv(4, full_info=False)), VecNormalize(singles(4))
    for env in ours, theirs:
        env.seed(3)
        env.reset()
    for action in random_actions(ours, 100):
        got, wanted = ours.step(action), theirs.step(action)
        np.testing.assert_array_equal(got[0], wanted[0])
        np.testing.assert_array_equal(got[1], wanted[1])


def test_sb3_logs_episodes_and_evaluation_finds_the_rules():
    env = VecNormalize(EnergyHubVecEnv(2, action_mode="quantile", guard=True, full_info=False))
    model = PPO("MlpPolicy", env, n_steps=96, n_epochs=1, seed=0).learn(192)
    assert [episode["l"] for episode in model.ep_info_buffer] == [96, 96]
    with warnings.catch_warnings(action="error"):
        assert evaluate_policy(model, env, 2, return_episode_rewards=True)[1] == [96, 96]
    result = evaluate(model, episodes=2)
    assert (result.action_mode, result.guard) == ("quantile", True)


def test_copies_go_on_alike():
    env = EnergyHubVecEnv(2)
    env.reset()
    copies = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env)]
    for action in random_actions(env, 100):
        obs = env.step(action)[0]
        for other in copies:
            np.testing.assert_array_equal(other.step(action)[0], obs)


def test_misuse_is_refused():
    env = EnergyHubVecEnv(2)
    with pytest.raises(ResetNeeded):
        env.step(np.zeros((2, 2)))
    env.reset()
    with pytest.raises(InputError, match="shape"):
        env.step(np.zeros(2))
    with pytest.raises(InputError, match="environment 1 is not finite"):
        env.step(np.array([[0, 0], [np.nan, 0]]))
    with pytest.raises(InputError, match="guard"):
        env.set_attr("guard", True)
    with pytest.raises(InputError, match="num_envs"):
        EnergyHubVecEnv(10**9)


@pytest.mark.parametrize("mode", ["storage", "quantile", "full"])
def test_sb3_check_env_passes_without_a_warning(mode):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make("EnergyHub-v0", action_mode=mode))
