from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_agents import default_settings, load_agent, train, train_seeds

pytestmark = pytest.mark.usefixtures("rl")
QUICK = {"n_envs": 16, "baselines": [], "checkpoints": 2, "net_arch": [32], "learning_rate": 0.02}


def trained(task, folder, **changes):
    from flexeh_agents.training.apg import ApgLearner
    from flexeh_agents.training.learner import exclusive_torch
    from flexeh_agents.training.plan import make_plan

    settings = QUICK | {"n_envs": 2, "steps": 3 * 48, "checkpoints": 1} | changes
    with exclusive_torch():
        learner = ApgLearner(make_plan("apg", task, 1, 0, settings, folder, None))
        learner.learn(1, lambda steps: None)
    return learner


def switching(**commitment):
    """A site whose CHP pays only in the dear half of the day."""
    chp = fx.Chp(((0, 1.0), (0, 2.0)), 0, 50, 0, 0, 0, 20, commitment=fx.Commitment(**commitment))
    none = fx.Store(0, 0, 0)
    hub = fx.Hub(chp, fx.Boiler(0, 0, 0, 0), fx.Grid(5), none, none, 0, 0)
    prices = np.tile(np.repeat([10.0, 150.0], 12), 21)
    data = pd.DataFrame({"price": prices}, pd.date_range("2023-01-02", periods=504, freq="h"))
    constants = {"power_load": 2, "heat_load": 0}
    return fx.make_task("blank", hub=hub, data=data, constants=constants, step_minutes=60)


@pytest.mark.slow
def test_a_short_run_beats_the_papers_method_on_ones_own_hub(tmp_path):
    hub = replace(fx.Hub(), grid=fx.Grid(1e6), battery=fx.Store(500, 100, 180, 0.9, 0.95))
    task = fx.make_task("paper", hub=hub, step_minutes=60)
    run = train("apg", task, out=tmp_path, steps=80 * 16 * 24, **QUICK)
    result, rival = (fx.evaluate(p, task, episodes=10) for p in (run, "partial-quantile"))
    assert result.regret_pct < rival.regret_pct / 2
    assert (load_agent(run).model_gradients, result.guard) == (True, False)


@pytest.mark.slow
def test_it_learns_when_to_switch_the_chp(tmp_path):
    task = switching(start_cost=5, min_up_hours=2, initially_on=False)
    run = train("apg", task, out=tmp_path, steps=60 * 16 * 24, **QUICK)
    # Always on has a regret of 71%, and always off one of 128%.
    assert run.best["regret_pct"] < 10


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"output": "firm"}, {"output": "storage"}])
@pytest.mark.parametrize("name", ["uncertain", "market"])
def test_numpy_acts_as_torch_did(name, changes, tmp_path):
    import torch

    task = fx.make_task(name, step_minutes=60)
    learner = trained(task, tmp_path, compress_prices=True, **changes)
    obs = learner.hub.reset(seed=0)
    for _ in range(24):
        asked, z = (part.detach() for part in learner._policy()(obs))
        wanted = torch.cat([asked.clamp(-1, 1), z[:, 2:].tanh()], dim=1)
        np.testing.assert_allclose(learner.network()(obs.numpy()), wanted, atol=1e-5)
        obs = learner.hub.step(wanted)[0]


@pytest.mark.slow
def test_no_setting_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setattr("flexeh_agents.training.scaling._EPISODES", 4)
    monkeypatch.setattr("flexeh_agents.training.scaling._DAYS", 4)
    task = fx.make_task("uncertain", step_minutes=60)
    switched = replace(task.hub, chp=replace(task.hub.chp, commitment=fx.Commitment()))
    others = {"observe_envelope": True, "compress_prices": True, "n_envs": 4, "net_arch": [8]}
    others |= {"activation": "tanh", "output": "storage", "learning_rate": 0.1}
    others |= {"final_rate_share": 1.0, "max_grad_norm": 1e6, "clip_penalty": 50.0}
    covered = {"steps", "checkpoints", "baselines", "action_mode", "guard", "nominal_envelope"}
    assert set(default_settings("apg")) == {*others, *covered, "switch_half_life_hours"}

    def weights(task, **changes):
        return [w.tobytes() for w, _ in trained(task, tmp_path, **changes).network().layers]

    usual = weights(task)
    assert weights(task) == usual
    assert [key for key in others if weights(task, **{key: others[key]}) == usual] == []
    task = replace(task, hub=switched)
    assert weights(task) != weights(task, switch_half_life_hours=0.1)


@pytest.mark.slow
def test_seeds_differ_and_are_those_of_single_runs(tiny, tiny_runs, tmp_path, weights):
    runs = train_seeds("apg", out=tmp_path, seeds=[0, 1], **tiny["apg"])
    first, second = (weights(run.folder / "last.npz") for run in runs)
    assert first == weights(tiny_runs["apg"].folder / "last.npz") != second


@pytest.mark.parametrize(
    ("task", "changes", "message"),
    [
        ("paper", {"guard": True}, "without the guard"),
        ("paper", {"action_mode": "full"}, "storage mode"),
        ("paper", {"warm_start": "greedy"}, "Unknown apg setting"),
        ("paper", {"days": 366}, "n_envs must be at most"),
        ("market", {"n_envs": 3}, "must be even"),
    ],
)
def test_what_it_cannot_do_is_refused(task, changes, message, tmp_path):
    with pytest.raises(fx.InputError, match=message):
        train("apg", task, out=tmp_path / "run", **changes)
    assert not (tmp_path / "run").exists()
