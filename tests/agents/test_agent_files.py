import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from flexeh_agents import load_agent, read_run, train
from flexeh_gym import (
    EnergyHubEnv,
    InputError,
    Site,
    TrainingDays,
    UnsupportedTaskError,
    evaluate,
    load_task,
)

# A run in format 1, stopped after its first stage. It must stay readable.
SAMPLE = Path(__file__).with_name("sample_run")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "run")


def rewrite(path, record=None, **arrays):
    with np.load(path) as stored:
        content = dict(stored) | arrays
    text = json.dumps(json.loads(bytes(content["record"])) | (record or {}))
    np.savez(path, **content | {"record": np.frombuffer(text.encode(), np.uint8)})


def test_the_sample_scores_what_its_curve_says():
    run = read_run(SAMPLE)
    assert (run.algorithm, run.task, run.seed, run.finished) == ("td3", "paper", 5, False)
    result = evaluate(str(SAMPLE), split="validation")
    assert result.regret_pct == pytest.approx(run.best["regret_pct"], rel=1e-4)
    assert (result.policy, result.guard, result.remarks) == ("sample_run", True, ())


def test_the_sample_resumes(rl, folder):
    assert train("td3", out=folder, resume=True).finished


def test_an_agent_plays_a_plain_environment_alike():
    agent = load_agent(SAMPLE)
    env = EnergyHubEnv("paper", agent.action_mode, guard=agent.guard)
    obs, _ = env.reset(options={"split": "test", "episode": 1})
    cost = 0.0
    for _ in range(96):
        obs, _, _, _, info = env.step(agent.act(obs))
        cost += info["cost"]
    assert cost == pytest.approx(evaluate(agent, episodes=3).cost[1], rel=1e-9)


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("inside_archive", [False, True])
def test_loading_never_unpickles(folder, tmp_path, inside_archive):
    wire = Tripwire(tmp_path / "unpickled")
    if inside_archive:
        rewrite(folder / "best.npz", bias_0=np.array([wire], object))
    else:
        (folder / "best.npz").write_bytes(pickle.dumps(wire))
    with pytest.raises(InputError, match="plain arrays"):
        evaluate(folder)
    assert not wire.path.exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: rewrite(f / "best.npz", {"format": 2}), "has format 2.* reads format 1"),
        (lambda f: rewrite(f / "best.npz", {"origin": {}}), "no usable agent"),
        (lambda f: rewrite(f / "best.npz", weights_0=np.ones((3, 3))), "no usable agent"),
        (lambda f: rewrite(f / "best.npz", bias_1=np.full(2, np.nan)), "not finite"),
        (lambda f: (f / "best.npz").write_bytes(b""), "best.npz"),
        (lambda f: (f / "best.npz").unlink(), "no checkpoint"),
        (lambda f: (f / "run.json").write_text("{"), "run.json"),
        (lambda f: (f / "run.json").write_text('{"format": 1}'), "damaged"),
        (lambda f: (f / "run.json").unlink(), "not a training run"),
    ],
)
def test_a_damaged_run_is_named(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        load_agent(folder)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("step_minutes = 60", "the step is 60 minutes, not 15"),
        ("[hub.battery]\ncapacity_mwh = 1600", "hub.battery.capacity_mwh is 1600.0, not 800.0"),
        ('base = "uncertain"', "days are of the kind 'uncertain', not 'paper'"),
    ],
)
def test_another_task_is_refused_unless_transfer_is_asked_for(toml, message, tmp_path):
    (task := tmp_path / "task.toml").write_text(toml)
    with pytest.raises(UnsupportedTaskError, match=message):
        evaluate(SAMPLE, task, episodes=1)
    remarks = evaluate(load_agent(SAMPLE, transfer=True), task, episodes=1).remarks
    assert any("Trained on paper" in remark for remark in remarks)


def test_another_observation_layout_is_always_refused():
    agent, task = load_agent(SAMPLE, transfer=True), load_task("paper")
    site = Site.of(task)
    backwards = replace(site, layout=replace(site.layout, names=site.layout.names[::-1]))
    for other in Site.of(task, observe_envelope=False), backwards:
        with pytest.raises(UnsupportedTaskError, match="observation layout"):
            agent.prepare(other, TrainingDays(task))
    with pytest.raises(InputError, match="observes 40 fields"):
        agent.act(EnergyHubEnv(observe_envelope=False).reset()[0])


def test_a_run_whose_task_was_corrected_since_opens_and_says_so(rl, tmp_path):
    # Release 0.1 made this run, with a shortage price under the boiler's cost.
    folder = shutil.copytree(SAMPLE.with_name("corrected_run"), tmp_path / "run")
    remarks = " ".join(evaluate(folder, folder / "task.toml", episodes=1).remarks)
    assert "earlier form of this task" in remarks
    assert "dearest fuel" in remarks
    assert "another task" not in remarks
    with pytest.raises(InputError, match="can be scored, but not continued.*dearest fuel"):
        train("ppo", folder / "task.toml", out=folder, resume=True)
