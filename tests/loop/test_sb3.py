import json
import sys
from functools import partial

import numpy as np
import pytest
from gymnasium import wrappers

import flexeh_gym as fx
from flexeh_gym.cli import main
from flexeh_gym.leaderboard import run
from loops import hourly, loop_cost, make, vec_costs

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")
vec = pytest.importorskip("stable_baselines3.common.vec_env")
pytestmark = [
    pytest.mark.filterwarnings("error::flexeh_gym.AssumptionWarning"),
    pytest.mark.filterwarnings("ignore:.*precision lowered"),
]
GUARDED = partial(make, guard=True)
FORKS = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")


def trained(env, kind=None):
    """A small model whose actions are far from zero."""
    settings = {"n_steps": 24, "batch_size": 24, "n_epochs": 1, "seed": 0}
    model = (kind or sb3.PPO)("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, **settings).learn(
        48
    )
    model.policy.action_net.weight.data *= 50
    return model


def acting(model):
    return lambda obs: model.predict(obs, deterministic=True)[0]


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.RescaleAction(env, 0, 1),
        lambda env: wrappers.DiscretizeAction(env, 5, multidiscrete=True),
        wrappers.NormalizeReward,
    ],
)
def test_a_model_is_scored_in_its_own_wrappers_and_task(wrap):
    model = trained(env := wrap(GUARDED()))
    result = fx.evaluate(model, episodes=2)
    env.update_running_mean = False
    assert (result.task.name, result.guard, result.given_remarks) == (hourly().name, True, ())
    by_hand = [loop_cost(env, acting(model), episode) for episode in range(2)]
    np.testing.assert_allclose(result.cost, by_hand, rtol=1e-6)
    assert loop_cost(env, fx.attach(model, env), 1) == pytest.approx(by_hand[1])


def test_a_subclass_keeps_its_own_predict():
    class Safe(sb3.PPO):
        def predict(self, *arguments, **settings):
            action, state = super().predict(*arguments, **settings)
            return np.minimum(action, -0.3), state

    assert fx.evaluate(trained(make(), Safe), episodes=1).actions.max() == pytest.approx(-0.3)


def stacked(base):
    return vec.VecFrameStack(vec.VecNormalize(base), 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dummy", "native", pytest.param("processes", marks=FORKS)])
def test_vec_wrappers_live_and_reloaded_on_one_worker_and_two(kind, tmp_path):
    from flexeh_agents import EnergyHubVecEnv

    def rescaled():
        return wrappers.TransformAction(GUARDED(), lambda action: action / 2, None)

    def base():
        if kind == "native":
            return EnergyHubVecEnv(2, hourly(), guard=True)
        return (
            vec.DummyVecEnv([rescaled] * 2)
            if kind == "dummy"
            else vec.SubprocVecEnv([rescaled] * 2, "fork")
        )

    model = trained(env := stacked(base()))
    model.save(tmp_path / "model.zip")
    env.venv.save(tmp_path / "normaliser.pkl")
    count = env.venv.obs_rms.count
    again = vec.VecFrameStack(vec.VecNormalize.load(tmp_path / "normaliser.pkl", base()), 2)
    reloaded = sb3.PPO.load(tmp_path / "model.zip")
    results = [fx.evaluate(model, episodes=5, workers=n) for n in (1, 2)]
    results += [fx.evaluate(reloaded, env=again, episodes=5, workers=n) for n in (1, 2)]
    assert (env.venv.obs_rms.count, env.venv.training) == (count, True)
    env.venv.training = False
    by_hand = vec_costs(env, acting(model), [3, 4])
    for result in results:
        np.testing.assert_allclose(result.cost[3:], by_hand, rtol=1e-6)
        np.testing.assert_array_equal(result.actions, results[0].actions)
    env.close(), again.close()


def test_a_normaliser_is_applied_in_a_bare_loop_but_other_wrappers_are_refused():
    model = trained(vec.VecNormalize(vec.DummyVecEnv([GUARDED])))
    cost = loop_cost(env := make(), fx.attach(model, env), 0)
    assert cost == pytest.approx(fx.evaluate(model, episodes=1).cost[0], rel=1e-6)
    with pytest.raises(fx.InputError, match="trained inside NormalizeObservation"):
        fx.attach(trained(wrappers.NormalizeObservation(make())), make())


def test_a_baseline_runs_in_sb3s_own_evaluation():
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    env = Monitor(make(split="test"))
    env.reset(seed=0)
    (reward,), _ = evaluate_policy(fx.attach("greedy", env), env, 1, return_episode_rewards=True)
    costs = fx.evaluate("greedy", hourly()).cost
    assert np.isclose(costs, -reward / env.unwrapped.reward_scale, rtol=1e-6).sum() == 1


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    model = trained(env := vec.VecNormalize(vec.DummyVecEnv([GUARDED])))
    model.save(folder / "model.zip")
    env.save(folder / "normaliser.pkl")
    (folder / "task.toml").write_text('base = "uncertain"\nstep_minutes = 60\n')
    return folder, model


@pytest.mark.filterwarnings("ignore::flexeh_gym.AssumptionWarning")
def test_what_is_assumed_of_a_model_is_shown(saved):
    folder, model = saved
    reloaded = sb3.PPO.load(folder / "model.zip")
    fresh = vec.VecNormalize(vec.DummyVecEnv([GUARDED]))
    for agent, settings, cause in [
        (reloaded, {"task": hourly()}, "without the guard.*marks of training on normalised"),
        (reloaded, {"env": make()}, "trained on normalised observations"),
        (reloaded, {"env": fresh}, "VecNormalize has no statistics yet"),
        (model, {"env": GUARDED()}, "that has VecNormalize, and this has no wrapper"),
        (model, {"task": hourly("paper")}, "plays another task"),
    ]:
        with pytest.warns(fx.AssumptionWarning, match=cause) as caught:
            result = fx.evaluate(agent, episodes=1, **settings)
        assert str(caught[0].message) in repr(result)


def test_a_reloaded_model_with_other_actions_is_refused(tmp_path):
    trained(wrappers.RescaleAction(make(), 0, 1)).save(tmp_path / "model.zip")
    with pytest.raises(fx.InputError, match="RescaleAction.*env="):
        fx.evaluate(sb3.PPO.load(tmp_path / "model.zip"), hourly(), episodes=1)


@FORKS
def test_a_closed_environment_is_named_and_can_be_stood_in_for():
    model = trained(env := vec.VecNormalize(vec.SubprocVecEnv([GUARDED], "fork")))
    before = fx.evaluate(model, episodes=2)
    env.close()
    with pytest.raises(fx.InputError, match="before closing.*guard and action_mode"):
        fx.evaluate(model, hourly(), episodes=2)
    with pytest.warns(fx.AssumptionWarning, match="no wrapper but VecNormalize"):
        after = fx.evaluate(model, hourly(), episodes=2, guard=True, action_mode="storage")
    np.testing.assert_array_equal(after.cost, before.cost)


def test_a_board_keeps_a_model_until_its_weights_change(tmp_path):
    model = trained(wrappers.NormalizeObservation(make()))
    statuses = [run(tmp_path, model, episodes=1)[0].status for _ in range(2)]
    model.policy.action_net.bias.data += 0.01
    assert [*statuses, run(tmp_path, model, episodes=1)[0].status] == ["ran", "kept", "stale"]


def test_the_command_line_unpickles_only_with_consent(saved, monkeypatch, capsys):
    folder, model = saved
    monkeypatch.chdir(folder)
    given = "--task task.toml --policy model.zip --normaliser normaliser.pkl --guard --episodes 2"

    def call(command):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        return stop.value.code, "".join(capsys.readouterr())

    for command in "eval", "leaderboard run board --no-render":
        status, printed = call(f"{command} {given}")
        assert (status, "--unpickle" in printed) == (2, True)
    status, printed = call(f"eval {given} --unpickle --json out.json")
    assert (status, "no wrapper but normaliser.pkl" in printed) == (0, True)
    written = json.loads((folder / "out.json").read_text())["policies"]["model.zip"]
    assert written["cost"] == pytest.approx(fx.evaluate(model, episodes=2).cost, rel=1e-6)
    for status in "ran", "kept":
        assert call(f"leaderboard run board --no-render {given} --unpickle")[1].startswith(status)
