"""Short work is interpreted, long work is compiled, and both give the same bits."""

import subprocess
import sys
import threading

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.cli import main
from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.files import waiting
from flexeh_gym.physics.compiler import Budget, entry_point
from general_hubs import random_task


def doubled(values):
    for k in range(len(values)):
        values[k] *= 2.0


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEXEH_CACHE_DIR", str(tmp_path))
    return tmp_path / "kernels"


def test_a_kernel_is_compiled_when_its_work_would_pass_the_budget(empty_cache, monkeypatch):
    monkeypatch.setattr(Budget, "seconds", 10.0)
    kernel, values = entry_point(len)(doubled), np.ones(20)
    kernel(values[:2])
    assert not kernel.signatures and Budget.seconds < 10
    kernel(values)
    assert kernel.signatures and values[:3].tolist() == [4, 4, 2]
    # Code that is in the cache is used at once.
    later = entry_point(len)(doubled)
    later(values[:2])
    assert later.signatures and len(list(empty_cache.iterdir())) == 1


@pytest.mark.slow
def test_a_first_step_compiles_nothing(empty_cache):
    code = (
        "import flexeh_gym as fx\n"
        "for task in 'paper', 'district':\n"
        "    env = fx.EnergyHubEnv(task, observe_envelope=False)\n"
        "    env.reset()\n"
        "    env.step(env.action_space.sample())"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert not empty_cache.exists()


def steps_of(task, rules, interpreted):
    """Everything that 24 steps of two lanes give, with the first steps interpreted."""
    batch, found = Batch(task, Rules(observe_envelope=False, **rules), 2), []
    bound = {name: getattr(batch, name) for name in ("_draw_next", "_observe", "_step")}
    if interpreted:
        for name, entry in bound.items():
            setattr(batch, name, type("Interpreted", (), {"run": entry._entry.interpret}))
    batch.seed(batch.lanes, [1, 2])
    batch.start(batch.lanes, "train" if task.noise else "all", None, obs := batch.new_obs())
    actions = np.random.default_rng(0).uniform(-1.1, 1.1, (24, 2, len(batch.action_fields)))
    for step, action in enumerate(actions):
        if step == interpreted:
            vars(batch).update(bound)
        batch.step(action, obs, out := batch.new_out())
        found += [obs.tobytes(), out.tobytes()]
    return found


BOTH = {"guard": True, "shaping": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rules"),
    [
        *((name, {}) for name in ("paper", "uncertain", "market", "district", "curved")),
        *((name, BOTH) for name in ("paper", "market", "district", "curved")),
        ("market", {"action_mode": "full"}),
    ],
    ids=str,
)
def test_a_run_that_began_interpreted_gives_the_same_bits(name, rules, monkeypatch):
    monkeypatch.setattr(Budget, "seconds", 0.0)
    task = random_task(2, curved=True) if name == "curved" else fx.load_task(name)
    assert steps_of(task, rules, interpreted=20) == steps_of(task, rules, interpreted=0)


def test_a_long_preparation_is_announced_once_and_a_short_one_not_at_all(capsys, monkeypatch):
    with waiting.preparing("Kneading"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.0)
    for _ in range(2):
        with waiting.preparing("Baking"):
            for thread in threading.enumerate():
                if isinstance(thread, threading.Timer):
                    thread.join()
    assert capsys.readouterr().err == "Baking. The result is kept for later runs.\n"


def test_compiling_ahead_refuses_a_cache_that_cannot_be_written(empty_cache, capsys):
    empty_cache.write_text("a file, not a folder")
    with pytest.raises(SystemExit):
        main(["compile", "--task", "paper"])
    assert "cannot be written" in capsys.readouterr().err


@pytest.mark.slow
def test_after_compiling_ahead_training_compiles_nothing():
    code = (
        "from flexeh_gym.cli import main\nmain(['compile', '--task', 'district'])",
        "import gymnasium, flexeh_gym\n"
        "from flexeh_gym.envs.general import step_general\n"
        "envs = gymnasium.make_vec('EnergyHub-v0', 8, task='district', shaping=True)\n"
        "envs.reset()\n"
        "envs.step(envs.action_space.sample())\n"
        "assert step_general.stats.cache_hits and not step_general.stats.cache_misses",
    )
    for program in code:
        subprocess.run([sys.executable, "-c", program], check=True)
