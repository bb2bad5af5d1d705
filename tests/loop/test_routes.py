"""A score depends neither on the route, nor on the number of environments or of workers."""

import gymnasium as gym
import numpy as np
import pytest

import flexeh_gym as fx
from loops import hourly, loop_cost, make, measurements
from worlds import random_hub, wide_hub

pytestmark = [
    pytest.mark.filterwarnings("ignore:Episodes of several days"),
    pytest.mark.filterwarnings("error::flexeh_gym.AssumptionWarning"),
]
EPISODES = 3


class Memory:
    """Remembers the episode so far, and starts afresh where its share of the episode is 0."""

    def __init__(self, weights):
        self.weights, self.mean = weights, 0.0

    def act(self, obs):
        self.mean = 0.5 * self.mean * (obs[1] > 0) + np.sin(self.weights @ obs)
        return self.mean / 2


class Recurrent(Memory):
    def predict(self, obs, state=None, episode_start=None):
        state = 0.5 * (0 if state is None else state) + np.sin(self.weights @ obs)
        return state / 2, state


class Planner(fx.Policy):
    """Counts the periods itself, and reads the forecast, midnight's levels and the day's stream."""

    observe_envelope = False

    def __init__(self, weights):
        self.weights = weights

    def start_day(self, day):
        self.day, self.t = day, -1

    def act(self, obs):
        self.t += 1
        told = self.day.forecast.price[self.t] / 30 + sum(self.day.levels_mwh) / 1e3 + self.day.day
        return np.sin(self.weights @ obs + told + self.day.rng.normal())


class Rows(fx.BatchPolicy):
    observe_envelope = False

    def __init__(self, weights):
        self.weights = weights

    def act_batch(self, obs):
        draws = np.array([[day.rng.normal()] for day in self.days])
        return np.sin((obs[:, None] * self.weights).sum(axis=-1) + draws)


def transposing(weights):
    """Right for one observation. For many, its answer has a column for each."""
    return lambda obs: np.sin(weights @ obs.T)


def declared(weights):
    def act(obs):
        return np.sin((obs[:, None] * weights).sum(axis=-1))

    act.batched = True
    return act


KINDS = [transposing, declared, Memory, Recurrent, Planner, Rows]


def vector_costs(envs, agent):
    size, task = envs.num_envs, envs.unwrapped.task
    obs, _ = envs.reset(options={"split": "test", "episode": np.arange(size)})
    cost = np.zeros(size)
    for _ in range(task.periods * task.days):
        obs, *_, info = envs.step(agent(obs))
        cost += info["cost"]
    return cost


def controller_cost(controller, task, log):
    cost = 0.0
    for day, forecast in enumerate(task.episode().forecasts):
        controller.start_day(forecast)
        for step in range(day * task.periods, (day + 1) * task.periods):
            cost += controller.step(**measurements(task, 0, log, step))["cost"]
    return cost


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_every_route_and_number_of_environments_gives_one_cost(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    hub = (random_hub, wide_hub)[seed // len(KINDS)](rng)
    task = fx.make_task("uncertain", hub=hub, step_minutes=60, days=int(rng.integers(1, 3)))
    rules = {"task": task, "guard": bool(rng.integers(2)), "observe_envelope": False}
    env = make(**rules)
    weights = rng.normal(size=(*env.action_space.shape, *env.observation_space.shape)) / 10

    def agent():
        made = kind(weights)
        made.observe_envelope, made.guard = False, rules["guard"]
        return made

    def scored(**settings):
        # Hindsight is no part of this, so its search gets no time.
        return fx.evaluate(agent(), episodes=EPISODES, time_limit=0, **settings)

    plain = scored(task=task)
    wanted = pytest.approx(plain.cost, rel=1e-5)
    attached = fx.attach(agent(), env)
    assert [loop_cost(env, attached, i) for i in range(EPISODES)] == wanted
    if kind in (transposing, Memory):
        own = getattr(agent(), "act", agent())
        assert [loop_cost(env, own, i) for i in range(EPISODES)] == wanted
    assert scored(env=gym.wrappers.FlattenObservation(env)).cost == wanted
    for size in 1, 2, 3:
        envs = gym.make_vec("EnergyHub-v0", size, **rules)
        costs = vector_costs(envs, fx.attach(agent(), envs))
        assert costs == pytest.approx(plain.cost[:size], rel=1e-5)
        envs = gym.make_vec("EnergyHub-v0", size, ("sync", None)[seed % 2], **rules)
        assert scored(env=gym.wrappers.vector.ClipAction(envs)).cost == wanted
    cost = controller_cost(fx.Controller(agent(), task), task, plain.log(0))
    assert cost == pytest.approx(plain.cost[0], rel=1e-5)


@pytest.mark.slow
def test_workers_change_no_action_on_any_route():
    weights = np.random.default_rng(0).normal(size=(2, 28)) / 10
    envs = gym.make_vec("EnergyHub-v0", 2, task=hourly(), observe_envelope=False)
    for kind in KINDS:
        (agent := kind(weights)).observe_envelope = False
        for route in {"task": hourly()}, {"env": gym.wrappers.vector.ClipAction(envs)}:
            one, two = (fx.evaluate(agent, episodes=9, workers=n, **route) for n in (1, 2))
            np.testing.assert_array_equal(one.actions, two.actions)


def test_a_rule_whose_transposed_answer_would_fit_scores_the_same_in_any_vector():
    def rule(obs):
        return np.array([0.9 - 2 * obs[..., 2], 0.2 - obs[..., 3]])

    for size in 1, 2, 3:
        result = fx.evaluate(rule, env=gym.make_vec("EnergyHub-v0", size), episodes=6)
        assert result.regret_pct == pytest.approx(81.41, abs=0.005)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_an_answer_with_a_column_for_each_episode_is_refused_at_any_size(size):
    def columns(obs):
        return np.array([obs[:, 2], obs[:, 3]])

    class Columns(fx.BatchPolicy):
        act_batch = staticmethod(columns)

    envs = gym.make_vec("EnergyHub-v0", size, task=hourly())
    with pytest.raises(fx.PolicyError, match="shape"):
        fx.evaluate(Columns, hourly(), episodes=size)
    for columns.batched in False, True:
        with pytest.raises(fx.PolicyError, match="shape|column"):
            fx.evaluate(columns, env=envs, episodes=size)
        with pytest.raises(fx.InputError, match="shape|column"):
            fx.attach(columns, envs)(envs.reset()[0])


@pytest.mark.parametrize("size", [2, 3])
def test_a_function_of_whole_vectors_that_does_not_say_so_is_played_with_a_remark(size):
    envs = gym.make_vec("EnergyHub-v0", size, task=hourly())
    wanted = fx.evaluate(lambda obs: obs[[4, 6]], hourly(), episodes=4).cost
    for function in (lambda obs: obs[:, [4, 6]]), (lambda obs: obs.reshape(size, 40)[:, [4, 6]]):
        result = fx.evaluate(function, env=envs, episodes=4)
        np.testing.assert_array_equal(result.cost, wanted)
        assert "batched = True" in result.remarks[0]


def test_an_object_that_declares_itself_an_oracle_is_shown_the_future_on_every_route():
    class Seer:
        oracle = True

        def reveal(self, future):
            self.wind = future.wind[-1]

        def act(self, obs):
            return [np.sin(self.wind), 0]

    wanted = [np.sin(hourly().episode("test", i).actual.wind[-1]) for i in range(2)]
    for env in None, make(), gym.make_vec("EnergyHub-v0", 2, task=hourly()):
        result = fx.evaluate(Seer(), hourly(), episodes=2, env=env)
        assert result.oracle and result.actions[:, 5, 0] == pytest.approx(wanted)


def test_stacked_frames_are_not_taken_for_a_vector():
    env = gym.wrappers.FrameStackObservation(make(), 2)
    cost = loop_cost(env, fx.attach("greedy", env, observe="hub"), 0)
    assert cost == pytest.approx(fx.evaluate("greedy", hourly(), episodes=1).cost[0])
