import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.wrappers import vector as vector_wrappers

import flexeh_gym as fx
from flexeh_gym.leaderboard import Board, Entrant, load_result, run, save_result
from loops import hourly, loop_cost, make, trading

pytestmark = pytest.mark.filterwarnings("ignore:.*precision lowered")


def squashed(env):
    space = gym.spaces.Box(-1, 1, env.observation_space.shape)
    return wrappers.TransformObservation(env, lambda obs: np.tanh(obs).astype("f4"), space)


WRAPPERS = [
    wrappers.NormalizeObservation,
    wrappers.FlattenObservation,
    wrappers.ClipAction,
    wrappers.NormalizeReward,
    wrappers.RecordEpisodeStatistics,
    squashed,
    lambda env: wrappers.FrameStackObservation(env, 3),
    lambda env: wrappers.DelayObservation(env, 1),
    lambda env: wrappers.MaxAndSkipObservation(env, 2),
    lambda env: wrappers.RescaleObservation(env, 0, 1),
    lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 500)),
    lambda env: wrappers.RescaleAction(env, 0, 1),
    lambda env: wrappers.DiscretizeAction(env, 5, multidiscrete=True),
    lambda env: wrappers.DiscretizeAction(env, 3),
    lambda env: wrappers.StickyAction(env, 0.3),
]


def network(env, rng):
    """A random agent for any of the spaces above, which every field of the observation moves."""
    space = env.action_space
    weights = rng.normal(size=(*space.shape, gym.spaces.flatdim(env.observation_space)))

    def act(obs):
        share = 0.5 + 0.49 * np.sin(weights @ np.ravel(obs) / 3)
        if isinstance(space, gym.spaces.Box):
            low, high = np.maximum(space.low, -2), np.minimum(space.high, 2)
            return (low + share * (high - low)).astype(np.float32)
        return (share * (space.n if space.shape == () else space.nvec)).astype(int)[()]

    return act


def layers(env):
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_evaluate_equals_a_loop_by_hand_in_any_stack(seed):
    rng = np.random.default_rng(seed)
    task = trading() if seed % 8 == 0 else hourly(days=int(rng.integers(1, 3)))
    env = make(task, guard=bool(rng.integers(2)), observe_envelope=False, shaping=True)
    for choice in rng.permutation(len(WRAPPERS))[:5]:
        try:
            env = WRAPPERS[choice](env)
        except (AssertionError, AttributeError, TypeError, ValueError):
            continue
    agent = network(env, rng)
    loop_cost(env, agent, 7)
    normalisers = [layer for layer in layers(env) if hasattr(layer, "obs_rms")]
    before = copy.deepcopy([vars(layer.obs_rms) for layer in normalisers])
    result = fx.evaluate(agent, env=env, episodes=2, seed=5)
    np.testing.assert_equal([vars(layer.obs_rms) for layer in normalisers], before)
    for layer in normalisers:
        assert layer.update_running_mean
        layer.update_running_mean = False
    by_hand = [loop_cost(env, agent, episode, seed=5 + episode) for episode in range(2)]
    np.testing.assert_allclose(result.cost, by_hand, rtol=1e-6)
    assert result.log(1)["cost"].sum() == pytest.approx(by_hand[1], rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*no statistics yet")
def test_scoring_leaves_a_running_episode_alone():
    envs = [wrappers.FrameStackObservation(wrappers.NormalizeObservation(make()), 2) for _ in "ab"]
    for env in envs:
        env.reset(seed=1)
        env.step([0.5, 0.5])
    fx.evaluate(lambda obs: [0, 0], env=envs[0], episodes=2)
    np.testing.assert_equal(*((env.step([0.1, 0.2]), env.reset()) for env in envs))


def test_workers_play_in_the_same_wrappers_and_the_result_verifies(tmp_path):
    env = wrappers.RescaleAction(
        wrappers.StickyAction(wrappers.NormalizeObservation(make()), 0.2), 0, 1
    )
    agent = network(env, np.random.default_rng(0))
    loop_cost(env, agent, 7)
    one, two = (fx.evaluate(agent, env=env, episodes=6, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(one.actions, two.actions)
    assert "StickyAction draws random numbers" in one.remarks[0]
    save_result(one, tmp_path / "result.zip")
    np.testing.assert_array_equal(load_result(tmp_path / "result.zip", hourly()).cost, one.cost)


class Smoothed(gym.ObservationWrapper):
    """Keeps statistics of its own, with no switch to stop them."""

    mean = 0.0

    def observation(self, observation):
        self.mean = 0.99 * self.mean + 0.01 * observation
        return observation - self.mean


def test_a_wrapper_that_remembers_episodes_is_played_in_order_and_named():
    env = wrappers.ClipAction(Smoothed(make()))
    agent = network(env, np.random.default_rng(0))
    result = fx.evaluate(agent, env=env, episodes=6, workers=2)
    assert result.remarks[0].startswith("Smoothed carries statistics")
    np.testing.assert_allclose(result.cost, [loop_cost(env, agent, e) for e in range(6)], rtol=1e-6)


class Forgetful(gym.Wrapper):
    def reset(self, **_):
        return self.env.reset()


class Holder(gym.Env):
    """No wrapper, but an environment of the user's that holds the hub."""

    def __init__(self):
        self.hub = make()
        self.observation_space, self.action_space = (
            self.hub.observation_space,
            self.hub.action_space,
        )

    def reset(self, *, seed=None, options=None):
        return self.hub.reset()

    def step(self, action):
        return self.hub.step(-np.asarray(action))


def test_the_test_days_are_played_though_a_wrapper_drops_the_options():
    plain = fx.evaluate(lambda obs: [0.2, -0.1], hourly(), episodes=2).cost
    for env, sign in (Forgetful(make()), 1), (Holder(), -1):
        result = fx.evaluate(lambda obs, sign=sign: [0.2 * sign, -0.1 * sign], env=env, episodes=2)
        np.testing.assert_array_equal(result.cost, plain)


def test_an_agent_may_look_into_its_environment():
    env = Smoothed(make())

    def agent(obs):
        return np.float32(env.mean[4:6])

    assert fx.evaluate(agent, env=env, episodes=1).cost[0] == pytest.approx(
        loop_cost(env, agent, 0)
    )


class Strict(gym.Wrapper):
    """Ends an episode at its first shortage."""

    def step(self, action):
        obs, reward, ended, _, info = self.env.step(action)
        return obs, reward, ended or info["unserved_power"] > 0, False, info


def test_an_ending_that_the_agent_never_meets_does_no_harm():
    env = Strict(make(fx.make_task(step_minutes=60, constants={"power_load": 340})))
    cost = fx.evaluate(lambda obs: [0, 0], env=env, episodes=1).cost[0]
    assert cost == pytest.approx(loop_cost(env, lambda obs: [0, 0], 0))
    with pytest.raises(fx.InputError, match="^Strict ends an episode"):
        fx.evaluate(lambda obs: [obs[0] > 0.85, 0.0], env=env, episodes=1)


class Refilled(gym.Wrapper):
    def step(self, action):
        self.unwrapped._batch.states["battery_level"] = 800.0
        return self.env.step(action)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda env: wrappers.TimeLimit(env, 10), "^TimeLimit ends an episode before the hub"),
        (Refilled, "Refilled, the actions cost"),
        (lambda env: gym.make("Pendulum-v1"), "no EnergyHub-v0 inside"),
    ],
)
def test_what_cannot_be_scored_is_refused_by_name(wrap, cause):
    with pytest.raises(fx.InputError, match=cause):
        fx.evaluate(lambda obs: [-1, 0], env=wrappers.ClipAction(wrap(make())), episodes=1)


@pytest.mark.slow
@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync", "async"])
def test_vector_wrappers_and_functions_of_one_row_or_of_many(vectorization):
    envs = gym.make_vec("EnergyHub-v0", 2, vectorization, task=hourly(), guard=True)
    envs = vector_wrappers.RescaleAction(vector_wrappers.NormalizeObservation(envs), 0, 1)
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(np.full((2, 2), 0.6))
    rms = envs.env.obs_rms

    def row(obs):
        return 0.5 + 0.4 * np.tanh([obs[4], obs[7]])

    def bare(obs):
        return 2 * row(np.float32((obs - rms.mean) / np.sqrt(rms.var + 1e-8))) - 1

    wanted = fx.evaluate(bare, hourly(), episodes=3, guard=True).cost
    for agent in row, lambda rows: 0.5 + 0.4 * np.tanh(rows[:, [4, 7]]):
        np.testing.assert_allclose(fx.evaluate(agent, env=envs, episodes=3).cost, wanted, rtol=1e-6)
    envs.close()


def test_a_board_plays_in_the_wrappers_and_notices_their_statistics(tmp_path):
    env = wrappers.NormalizeObservation(make(guard=True))
    agent = network(env, np.random.default_rng(0))
    loop_cost(env, agent, 7)

    def statuses():
        return [o.status for o in run(tmp_path, [Entrant(agent, env=env), "idle"], episodes=2)]

    assert (statuses(), statuses()) == (["ran", "ran"], ["kept", "kept"])
    (table,) = Board(tmp_path).standings().tables
    assert table.row("act (guard)").regret_pct == fx.evaluate(agent, env=env, episodes=2).regret_pct
    loop_cost(env, agent, 8)
    assert statuses() == ["stale", "kept"]
