import shutil
import signal
import subprocess
import sys

import pytest

from flexeh_agents import ALGORITHMS, read_run, train
from flexeh_gym import InputError, evaluate, make_task

pytestmark = pytest.mark.usefixtures("rl")


def stop_at(mark):
    def progress(seed, steps, total, point):
        if point["steps"] >= mark:
            raise KeyboardInterrupt

    return progress


def scores(run):
    return [(point["steps"], point["cost"]) for point in run.curve]


@pytest.fixture(scope="module")
def stopped_once(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    with pytest.raises(KeyboardInterrupt):
        train("ppo", out=folder, seed=3, progress=stop_at(384), **tiny["ppo"])
    return folder


@pytest.fixture
def stopped(stopped_once, tmp_path):
    return shutil.copytree(stopped_once, tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [*ALGORITHMS, "apg", "adp"])
def test_an_interrupted_run_ends_as_an_unbroken_one(algorithm, tiny, tiny_runs, tmp_path, weights):
    for mark in 384, 3 * 384:
        with pytest.raises(KeyboardInterrupt):
            train(algorithm, out=tmp_path, progress=stop_at(mark), **tiny[algorithm])
        assert (read_run(tmp_path).steps, read_run(tmp_path).finished) == (mark, False)
    seen = []
    run = train(algorithm, out=tmp_path, resume=True, progress=lambda *now: seen.append(now[1]))
    assert seen[0] == 3 * 384
    assert scores(run) == scores(tiny_runs[algorithm])
    for name in "best.npz", "last.npz":
        assert weights(tmp_path / name) == weights(tiny_runs[algorithm].folder / name)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_run_killed_between_two_files_resumes(tiny, tiny_runs, tmp_path, weights):
    script = f"""
import os, signal
from flexeh_agents import train
from flexeh_gym.files.formats import Format

write = Format.write_archive

def dying(self, path, record, arrays):
    if path.name == "state.npz" and len(record["points"]) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    write(self, path, record, arrays)

Format.write_archive = dying
train("ppo", out={str(tmp_path)!r}, **{tiny["ppo"]!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert read_run(tmp_path).steps == 384
    assert evaluate(tmp_path, episodes=1).cost > 0
    assert scores(train("ppo", out=tmp_path, **tiny["ppo"])) == scores(tiny_runs["ppo"])
    assert weights(tmp_path / "last.npz") == weights(tiny_runs["ppo"].folder / "last.npz")


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 4}, "seed is 4, not 3"),
        ({"gamma": 0.5}, "gamma is 0.5, not 1.0"),
        ({"steps": 9999}, "steps is 9999, not 1536"),
        ({"task": "paper-price"}, "hub or days are not those that paper had"),
    ],
)
def test_a_run_never_goes_on_with_other_settings(stopped, tiny, resume, changes, message):
    before = (stopped / "state.npz").read_bytes()
    with pytest.raises(InputError, match=message):
        train("ppo", out=stopped, resume=resume, **{"seed": 3} | tiny["ppo"] | changes)
    assert (stopped / "state.npz").read_bytes() == before


def test_resuming_finds_the_task_file_and_sees_an_edit(tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hub.toml").write_text("step_minutes = 60\n")
    with pytest.raises(KeyboardInterrupt):
        train("ppo", "hub.toml", out="run", progress=stop_at(0), **tiny["ppo"])
    monkeypatch.chdir(tmp_path / "run")
    (tmp_path / "hub.toml").write_text("step_minutes = 60\nshortage_price = 2000\n")
    with pytest.raises(InputError, match="hub or days"):
        train("ppo", out=".", resume=True)
    (tmp_path / "hub.toml").write_text("step_minutes = 60\n")
    assert train("ppo", out=".", resume=True).finished


def test_a_task_made_in_python_must_be_passed_again(tiny, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train("ppo", make_task("paper"), out=tmp_path, progress=stop_at(0), **tiny["ppo"])
    with pytest.raises(InputError, match="pass it again"):
        train("ppo", out=tmp_path, resume=True)
    assert train("ppo", make_task("paper"), out=tmp_path, resume=True).finished


def test_a_finished_run_is_replaced_only_on_request(tiny, tiny_runs, tmp_path):
    folder = shutil.copytree(tiny_runs["td3"].folder, tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="finished run.*--force"):
        train("td3", out=folder, **tiny["td3"])
    with pytest.raises(InputError, match="algorithm is 'ppo', not 'td3'"):
        train("ppo", out=folder, **tiny["ppo"])
    with pytest.raises(InputError, match="Unknown policy"):
        train("ppo", out=folder, overwrite=True, warm_start="nothing")
    assert train("td3", out=folder, resume=True).curve == tiny_runs["td3"].curve
    run = train("ppo", out=folder, overwrite=True, **tiny["ppo"])
    assert scores(run) == scores(tiny_runs["ppo"])
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_folder_with_other_files_is_refused(tmp_path):
    (tmp_path / "best.npz").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        train("ppo", out=tmp_path)
    with pytest.raises(InputError, match="not a writable folder"):
        train("ppo", out=tmp_path / "best.npz")


def test_a_damaged_state_is_named(stopped):
    (stopped / "state.npz").write_bytes((stopped / "state.npz").read_bytes()[:999])
    with pytest.raises(InputError, match="state.npz"):
        train("ppo", out=stopped, resume=True)


def test_two_trainings_cannot_share_a_folder(stopped):
    from flexeh_agents.training.folder import locked_run

    with locked_run(stopped), pytest.raises(InputError, match="Another process"):
        train("ppo", out=stopped, resume=True)
