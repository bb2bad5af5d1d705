"""An agent is scored with its masks and statistics, and a wrapper knows what is being played."""

import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import flexeh_gym as fx
from loops import hourly, loop_cost, make, vec_costs

pytestmark = pytest.mark.filterwarnings("error::flexeh_gym.AssumptionWarning")


class OneAllowed(gym.Wrapper):
    """Allows one of nine actions, which depends on the episode and the period."""

    def reset(self, **settings):
        obs, info = self.env.reset(**settings)
        self.allowed = info["episode_index"] % 9
        return obs, info

    def step(self, action):
        self.allowed = (self.allowed + 2) % 9
        return self.env.step(action)

    def action_masks(self):
        return np.arange(9) == self.allowed


def discrete():
    return wrappers.DiscretizeAction(make(), 3)


def masked():
    return wrappers.RecordEpisodeStatistics(OneAllowed(discrete()))


@pytest.fixture(scope="module")
def allowed_costs():
    env = OneAllowed(discrete())
    return pytest.approx([loop_cost(env, lambda obs: env.allowed, i) for i in range(3)], rel=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_a_maskable_model_gets_its_masks_on_every_route(allowed_costs):
    contrib = pytest.importorskip("sb3_contrib")
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

    class Passing(contrib.MaskablePPO):
        def predict(self, *arguments, **settings):
            return super().predict(*arguments, **settings)

    model = Passing("MlpPolicy", env := masked(), seed=0)
    assert fx.evaluate(model, episodes=3).cost == allowed_costs
    assert fx.evaluate(model.policy, env=env, episodes=3).cost == allowed_costs
    assert [loop_cost(env, fx.attach(model, env), i) for i in range(3)] == allowed_costs
    for envs in DummyVecEnv([masked] * 3), SubprocVecEnv([masked] * 3, "fork"):
        assert fx.evaluate(model, env=envs, episodes=3).cost == allowed_costs
        assert vec_costs(envs, fx.attach(model, envs), range(3)) == allowed_costs
        envs.close()
    with pytest.raises(fx.InputError, match="trained with them"):
        fx.evaluate(model, env=discrete(), episodes=1)
    with pytest.warns(fx.AssumptionWarning, match="no wrapper of env has `action_masks`"):
        fx.evaluate(model.policy, env=discrete(), episodes=1)


@pytest.mark.parametrize("batched", [False, True])
def test_a_function_gets_the_masks_that_it_names(batched, allowed_costs):
    def choose(obs, action_masks=None):
        return np.argmax(action_masks, axis=int(batched))

    choose.batched = batched
    for env in masked(), gym.vector.SyncVectorEnv([masked] * 2):
        assert fx.evaluate(choose, env=env, episodes=3).cost == allowed_costs


def test_a_predict_that_cannot_take_the_masks_is_named():
    class Model:
        def predict(self, obs, **settings):
            return 4

    with pytest.warns(fx.AssumptionWarning, match="gets no masks"):
        fx.evaluate(Model(), env=masked(), episodes=1)


def as_dict(env):
    space = gym.spaces.Dict({"all": env.observation_space})
    return wrappers.TransformObservation(env, lambda obs: {"all": obs}, space)


def vec_normalised(wrap):
    vec = pytest.importorskip("stable_baselines3.common.vec_env")
    return vec.VecNormalize(vec.DummyVecEnv([lambda: wrap(make())]))


@pytest.mark.parametrize(
    "build",
    [
        lambda: wrappers.NormalizeObservation(make()),
        lambda: as_dict(wrappers.NormalizeObservation(make())),
        lambda: wrappers.vector.NormalizeObservation(
            gym.make_vec("EnergyHub-v0", 16, task=hourly())
        ),
        lambda: gym.vector.SyncVectorEnv([lambda: wrappers.NormalizeObservation(make())] * 2),
        partial(vec_normalised, lambda env: env),
        partial(vec_normalised, as_dict),
    ],
)
def test_a_normaliser_without_statistics_is_named_for_any_agent_and_space(build):
    def agent(obs):
        return np.zeros(2, np.float32)

    env = build()
    for _ in "fresh", "only reset":
        with pytest.warns(fx.AssumptionWarning, match=r"no statistics yet: it has seen \d+ obs"):
            assert "no statistics" in fx.evaluate(agent, env=env, episodes=1).remarks[0]
        with pytest.warns(fx.AssumptionWarning, match="no statistics"):
            fx.attach(agent, env)
        env.reset()
    for _ in range(20):
        env.step(np.zeros((env.num_envs, 2) if hasattr(env, "num_envs") else 2, np.float32))
    assert "statistics" not in repr(fx.evaluate(agent, env=env, episodes=1))


def test_a_wrapper_is_told_the_split_and_the_episode_that_are_played():
    seen = set()

    class Looks(gym.Wrapper):
        def step(self, action):
            *outcome, info = self.env.step(action)
            seen.add((self.unwrapped.split, self.unwrapped.episode_split, info["episode_index"]))
            return *outcome, info

    env = Looks(make(hourly("rts")))
    for split in "test", "validation":
        seen.clear()
        fx.evaluate(lambda obs: [0, 0], split=split, env=env, episodes=2)
        assert seen == {(split, split, 0), (split, split, 1)}
    assert env.unwrapped.split == "train"
