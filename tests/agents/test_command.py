import json
import shlex
import subprocess
import sys

import pytest

from flexeh_agents import read_run
from flexeh_gym import load_policy


def test_train_then_eval(rl, flexeh, tmp_path, monkeypatch, weights):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(
        "n_envs = 2\ngamma = 0.5\nnet_arch = [8]\nbatch_size = 64\nbaselines = []\n"
    )
    status, out, err = flexeh(
        *("train", "ppo", "--steps", 300, "--seed", 2, "--out", "my run", "--no-guard"),
        *("--settings", "mine.toml", "--set", "gamma=0.9", "--set", "activation=tanh"),
    )
    run = read_run("my run")
    assert status == 0
    assert f"regret {run.curve[-1]['regret_pct']:.2f}% after 384 of 384 steps" in err
    wanted = {"n_envs": 2, "gamma": 0.9, "activation": "tanh", "guard": False, "steps": 300}
    assert wanted.items() <= run.settings.items()
    assert {"flexeh-gym", "stable-baselines3", "torch", "python"} <= set(run.versions)

    hint = out.partition("test days: flexeh")[2].splitlines()[0]
    assert flexeh(*shlex.split(hint), "--episodes", 2, "--json", "scores.json")[0] == 0
    assert not json.loads((tmp_path / "scores.json").read_text())["policies"]["./my run"]["guard"]

    # The recorded command needs no settings file, and gives the same agent.
    (tmp_path / "mine.toml").unlink()
    before, recorded = weights("my run/last.npz"), shlex.split(run.command)[1:]
    status, _, err = flexeh(*recorded)
    assert (status, "--force" in err) == (2, True)
    assert flexeh(*recorded, "--force")[0] == 0
    assert weights("my run/last.npz") == before


@pytest.mark.slow
def test_a_terminal_shows_a_bar_with_the_regret(rl, flexeh, tmp_path, monkeypatch):
    for name in "FORCE_COLOR", "TTY_COMPATIBLE":
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("TERM", "xterm")
    options = ("--steps", 1, "--set", "n_envs=2", "--set", "batch_size=64", "--seeds", "0,1")
    status, _, err = flexeh("train", "ppo", *options, "--out", tmp_path)
    assert status == 0
    regret = read_run(tmp_path / "seed-1").curve[-1]["regret_pct"]
    assert f"seed 1, validation regret {regret:.2f}%" in err
    assert "━" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dqn", "Unknown algorithm 'dqn'"),
        ("ppo --task papr", "Did you mean 'paper'"),
        ("ppo --steps 0", "steps must be"),
        ("ppo --action-mode quantil", "Did you mean 'quantile'"),
        ("ppo --set gamma", "KEY=VALUE"),
        ("ppo --set gamma=high", "gamma must be a finite number"),
        ("ppo --set seed=1", "Unknown ppo setting 'seed'"),
        ("ppo --steps 5 --set steps=6", "given twice"),
        ("ppo --settings missing.toml", "missing.toml"),
        ("ppo --seeds a,b", "--seeds takes a list"),
        ("ppo --seeds 0,1 --seed 0", "not both"),
        ("ppo --workers 2", "give --seeds too"),
        ("ppo --resume --force", "choose one"),
    ],
)
def test_bad_input_exits_with_a_message(rl, flexeh, tmp_path, arguments, message):
    status, _, err = flexeh("train", *arguments.split(), "--out", tmp_path / "run")
    assert (status, message in err) == (2, True), err
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_without_the_extra_evaluation_works_and_training_says_what_to_install(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "tensorboard"]))
from flexeh_gym.cli import main
assert not {"numba", "pandas", "flexeh_agents"} & set(sys.modules)
import flexeh_gym
assert flexeh_gym.evaluate("ppo", episodes=2).regret_pct < 1
main(["train", "ppo", "--out", "run"])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2, done.stderr
    assert 'pip install "flexeh-gym[rl]"' in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_run_named_as_a_shipped_agent_is_the_one_suggested(rl, flexeh, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text("step_minutes = 60\n[hub.chp]\nvertices = [[0, 0]]\n")
    options = "--task small.toml --steps 1 --set n_envs=2 --set batch_size=64 --set baselines=[]"
    status, out, err = flexeh("train", "ppo", "--out", "ppo", *options.split())
    assert status == 0
    assert err.index("Warning:") < err.index("validation regret")
    assert "Warning:" in flexeh("train", "ppo", "--out", "ppo", "--resume")[2]
    hint = shlex.split(out.partition("test days: flexeh")[2].splitlines()[0])
    assert load_policy(hint[-1]).command == read_run("ppo").command
