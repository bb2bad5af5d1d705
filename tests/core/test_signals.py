"""Wrappers for safe and for multi-objective reinforcement learning."""

import gymnasium as gym
import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.wrappers import (
    ConstraintCosts,
    RewardVector,
    VectorConstraintCosts,
    VectorRewardVector,
)
from loops import hourly, make
from worlds import steady

BARE = {"observe_envelope": False}


def test_shortage_and_corrections_are_constraint_costs_and_money_has_another_name():
    """With 900 MW of load, 247 from the CHP and the grid's limit leave the rest unserved."""
    task = steady(power_load=900.0, heat_load=0.0)
    env, plain = ConstraintCosts(make(task, **BARE)), make(task, **BARE)
    first = env.reset(options={"split": "test"})[1]
    plain.reset(options={"split": "test"})
    _, reward, cost, terminated, truncated, info = env.step(np.array([0.0, 2.0]))
    _, usual, _, _, told = plain.step(np.array([0.0, 2.0]))
    short = 900 - told["chp_power"] - told["grid_import"]
    assert info["cost_shortage"] == pytest.approx(short * task.step_hours)
    assert info["cost_correction"] == told["correction"] * task.step_hours > 0
    assert (
        cost == info["cost"] == info["cost_sum"] == info["cost_shortage"] + info["cost_correction"]
    )
    assert (reward, info["money"], terminated, truncated) == (usual, told["cost"], False, False)
    assert (type(cost), first.keys(), first["cost"]) == (float, info.keys(), 0)


def test_the_reward_vector_adds_up_to_the_usual_reward():
    task = steady(power_load=900.0)
    env, plain = RewardVector(make(task, **BARE), ["money", "shortage"]), make(task, **BARE)
    rewards = [
        (one.reset(options={"split": "test"}), one.step(np.zeros(2))[1])[1] for one in (env, plain)
    ]
    weights = [1, task.shortage_price * env.unwrapped.reward_scale]
    assert rewards[0] @ weights == pytest.approx(rewards[1])
    assert (rewards[0] < 0).all()
    assert env.unwrapped.reward_space.contains(rewards[0])
    assert env.unwrapped.reward_dim == 2


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
@pytest.mark.parametrize(
    "pair", [(ConstraintCosts, VectorConstraintCosts), (RewardVector, VectorRewardVector)]
)
def test_the_vector_forms_equal_the_single_ones_to_the_last_period(pair, mode):
    task = hourly("district")
    env = pair[0](make(task, **BARE))
    envs = pair[1](gym.make_vec("EnergyHub-v0", 2, task=task, autoreset_mode=mode, **BARE))
    env.reset(seed=1), envs.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (24, 2, 8)):
        one, many = env.step(action[1]), envs.step(action)
        assert all(np.array_equal(a, b[1]) for a, b in zip(one[1:-1], many[1:-1], strict=True))
    assert pair[0] is ConstraintCosts or one[1][1] == pytest.approx(-one[-1]["co2_t"])


def test_agents_are_scored_in_money_inside_them():
    idle = fx.evaluate("idle", hourly(), episodes=2).cost
    safe, many = (
        ConstraintCosts(make(**BARE), six_tuple=False),
        RewardVector(make(**BARE), ["money"]),
    )
    for env in safe, many, ConstraintCosts(make(**BARE)):
        assert fx.evaluate(lambda obs: np.zeros(2), env=env, episodes=2).cost == pytest.approx(idle)


def test_signals_that_the_hub_lacks_are_refused():
    wrong = {
        "CO₂ intensity": lambda: RewardVector(make()),
        "shaping": lambda: RewardVector(make(shaping=True), ["money"]),
        "a list": lambda: ConstraintCosts(make(), "shortage"),
        "VectorConstraintCosts": lambda: ConstraintCosts(gym.make_vec("EnergyHub-v0", 2)),
    }
    for words, wrap in wrong.items():
        with pytest.raises(fx.InputError, match=words):
            wrap()


def test_mo_gymnasium_scalarises_and_records_the_vector():
    wrappers = pytest.importorskip("mo_gymnasium.wrappers", reason="needs MO-Gymnasium")
    env = wrappers.MORecordEpisodeStatistics(RewardVector(make(hourly("district"), **BARE)))
    env = wrappers.LinearReward(env, np.array([0.0, 1.0, 0.0]))
    env.reset(seed=0)
    steps = [env.step(np.zeros(8, np.float32)) for _ in range(24)]
    emitted = sum(step[4]["co2_t"] for step in steps)
    assert sum(step[1] for step in steps) == pytest.approx(-emitted, rel=1e-5)
    assert steps[-1][4]["episode"]["r"][1] == pytest.approx(-emitted, rel=1e-5)
