"""Workers never hang a process, and Ctrl-C loses nothing that had finished."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends signals")]

NESTED = """
import multiprocessing, sys
import flexeh_gym as fx

def score():
    print(fx.evaluate(lambda obs: [0.1, 0], episodes=8, workers=2).cost.sum(), flush=True)

if __name__ == "__main__":
    score()
    context = multiprocessing.get_context
    children = [context(method).Process(target=score) for method in ("fork", "spawn", "forkserver")]
    for child in children:
        child.start()
    for child in children:
        child.join()
"""
SLOW = """
import pathlib, time

def act(obs):
    pathlib.Path("started").touch()
    time.sleep(600)
"""


@pytest.fixture
def python(tmp_path):
    """Starts Python in a process group of its own, which is ended after the test."""
    started = []

    def start(*arguments):
        settings = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, *arguments], process_group=0, **settings))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


def test_a_child_process_of_any_kind_can_use_workers_and_then_end(python, tmp_path):
    (tmp_path / "nested.py").write_text(NESTED)
    costs = python("nested.py").communicate(timeout=120)[0].split()
    assert (len(costs), len(set(costs))) == (4, 1)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_shows_and_writes_the_policies_that_had_finished(workers, python, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    # A job in the background inherits a shell's disregard for the signal.
    code = (
        "import signal, flexeh_gym.cli as c; signal.signal(2, signal.default_int_handler); c.main()"
    )
    given = f"eval --policy idle --policy slow:act --episodes 8 --json r.json --workers {workers}"
    process = python("-c", code, *given.split())
    while not (tmp_path / "started").exists() and process.poll() is None:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    printed = process.communicate(timeout=60)[0]
    written = json.loads((tmp_path / "r.json").read_text())
    assert (process.returncode, list(written["policies"])) == (130, ["idle"])
    assert f"{written['policies']['idle']['regret_pct']:.2f}" in printed
    assert "interrupted" in written["failures"]["slow:act"]
