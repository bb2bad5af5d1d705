import gymnasium as gym
import numpy as np
import pytest

import flexeh_gym as fx
from worlds import fixed_day, play


def swing(obs):
    return np.array([np.cos(6 * obs[0]) / 3, obs[4] - 0.5], np.float32)


def test_a_function_scores_what_a_loop_by_hand_costs():
    result = fx.evaluate(swing, "uncertain", episodes=6)
    logs = [play(fx.EnergyHubEnv("uncertain"), swing, **fixed_day(i))[2] for i in range(6)]
    cost, best = np.array([log["cost"].sum() for log in logs]), result.hindsight.cost
    np.testing.assert_allclose(result.cost, cost, rtol=1e-12)
    assert result.policy == "swing"
    assert result.regret_pct == pytest.approx(100 * (cost.mean() / best.mean() - 1))
    assert result.variable_regret_pct == pytest.approx(
        100 * (cost - best).mean() / (best.mean() - 110_400)
    )
    used, offered = (sum(log[n].sum() for log in logs) for n in ("renewable_used", "renewable"))
    assert result.spill_pct == pytest.approx(100 * (1 - used / offered))
    short = [(log["unserved_power"] + log["unserved_heat"]).sum() / 4 for log in logs]
    np.testing.assert_allclose(result.unserved_mwh, short)
    assert result.regret_ci_pct[0] < result.regret_pct < result.regret_ci_pct[1]
    np.testing.assert_equal(result.log(4), logs[4])


def test_anything_with_predict_is_a_policy():
    class Model:
        def predict(self, observation, deterministic=False):
            assert deterministic and observation.ndim == 1
            return swing(observation), None

    np.testing.assert_equal(*(fx.evaluate(p, episodes=2).cost for p in (Model(), swing)))


def test_an_sb3_model_runs_with_the_settings_and_scaling_of_its_environment():
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    def make():
        return gym.make("EnergyHub-v0", action_mode="quantile", guard=True, observe_envelope=False)

    envs = VecNormalize(DummyVecEnv([make]))
    model = sb3.PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(64)
    result = fx.evaluate(model, episodes=2)
    assert (result.action_mode, result.guard) == ("quantile", True)

    def act(obs):
        return model.predict(envs.normalize_obs(obs), deterministic=True)[0]

    assert result.cost[1] == pytest.approx(play(make(), act, **fixed_day(1))[2]["cost"].sum())


def test_a_function_may_be_given_its_action_mode_but_a_policy_keeps_its_own():
    assert (
        fx.evaluate(lambda obs: np.zeros(5), episodes=1, action_mode="full").action_mode == "full"
    )
    with pytest.raises(fx.InputError, match="acts in 'quantile' mode"):
        fx.evaluate("partial-quantile", action_mode="storage")


def test_the_seed_reaches_the_policy_and_each_episode_has_its_own():
    first, again, other = (fx.evaluate("random", episodes=3, seed=s).actions for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    np.testing.assert_array_equal(first[:2], fx.evaluate("random", episodes=2, seed=1).actions)
    assert (first != other).mean() > 0.99 and (first[0] != first[1]).mean() > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "episodes"), [("random", 300), ("mpc-4", 9), ("mpc-forecast", 9)]
)
def test_results_do_not_depend_on_the_number_of_workers(policy, episodes):
    task = fx.make_task("uncertain", step_minutes=60)
    one, two = (fx.evaluate(policy, task, "train", episodes, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(one.actions, two.actions)
    np.testing.assert_array_equal(one.cost, two.cost)


def test_a_policy_runs_a_plant_without_evaluate():
    task, policy = fx.load_task("paper"), fx.load_policy("partial-quantile")
    site = fx.Site.of(task)
    policy.prepare(site, fx.TrainingDays(task))
    policy.start_day(fx.DayAhead(site, task.episode().forecasts[0], (400, 400)))
    log = play(fx.EnergyHubEnv(task, policy.action_mode), policy.act, **fixed_day(2))[2]
    assert log["cost"].sum() == pytest.approx(fx.evaluate(policy, episodes=3).cost[2], rel=1e-12)


def test_only_an_oracle_is_shown_the_future():
    class Peeker(fx.Policy):
        future = None

        def reveal(self, future):
            self.future = future

        def act(self, obs):
            return [0, 0]

    causal, oracle = Peeker(), Peeker()
    oracle.oracle = True
    assert [fx.evaluate(p, episodes=1).oracle for p in (causal, oracle)] == [False, True]
    assert causal.future is None
    np.testing.assert_array_equal(oracle.future.wind, fx.load_task().episode().actual.wind)


def test_training_days_hold_no_validation_or_test_day():
    task = fx.load_task("rts", days=7)
    offered = {actual.wind.tobytes() for _, actual in fx.TrainingDays(task).take()}
    assert offered == {task.series["wind"][row].tobytes() for row in task.splits["train"]}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: [np.nan, 0], "finite"),
        (lambda: [1e300, 0], "finite"),
        (lambda: [0, 0, 0], "shape"),
        (lambda: None, "real numbers"),
    ],
)
def test_a_failing_policy_is_reported_with_its_day_and_period(fault, cause):
    calls = iter(range(10**6))
    with pytest.raises(fx.PolicyError, match=cause) as caught:
        fx.evaluate(lambda obs: fault() if next(calls) == 2 * 96 + 17 else [0, 0], "rts")
    assert "test episode 2 (2020-01-24), period 17" in str(caught.value)


def test_a_failing_batch_is_traced_to_its_episode():
    mark = np.float32(fx.load_task().episode("test", 7).actual.renewable[30] / 400)

    class Fragile(fx.BatchPolicy):
        def act_batch(self, obs):
            assert not np.isclose(obs[:, 4], mark, rtol=2e-7, atol=0).any()
            return np.zeros((len(obs), 2))

    with pytest.raises(fx.PolicyError, match=r"Fragile failed on test episode 7 .*period 30"):
        fx.evaluate(Fragile, episodes=9)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("partial-quantil", "Did you mean 'partial-quantile'"),
        ("mpc-N", "N stands for a number"),
        ("mpc-2.5", "whole number"),
        ("rddp-1.5", "from 0 to 1"),
        ("no_such_module:Thing", "No module named"),
        ("json:nothing", "no attribute"),
        (42, "A policy is a name"),
    ],
)
def test_an_unknown_policy_names_its_cause(policy, cause):
    with pytest.raises(fx.InputError, match=cause):
        fx.evaluate(policy)


def test_losses_are_not_negative_and_sum_to_the_excess_cost():
    result = fx.evaluate(
        "partial-quantile", fx.make_task("rts", step_minutes=60), episodes=2, days=2
    )
    losses = result.losses(1)
    assert len(losses) == 48 and losses.min() > -0.01
    assert losses.sum() == pytest.approx(result.excess_cost[1], abs=1e-6)


def test_a_single_mistake_is_charged_to_its_period():
    class Slip(type(fx.load_policy("mpc-24"))):
        def act(self, obs):
            return [1, 0] if self.site.read(obs)["period"] == 19 else super().act(obs)

    result = fx.evaluate(Slip(24), fx.make_task(step_minutes=60), episodes=1)
    assert result.losses(0)[19] == pytest.approx(result.excess_cost[0], rel=1e-4)
