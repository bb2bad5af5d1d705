import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from flexeh_gym import policy_names
from flexeh_gym.cli.leaderboard import STANDING
from flexeh_gym.leaderboard import Board

MANUAL = Path(__file__).parents[2] / "docs" / "leaderboard.md"
COMMAND = [sys.executable, "-c", "from flexeh_gym.cli import main; main()", "leaderboard"]
# It kills its own process on its second day, once. Each day that it starts leaves a mark.
MORTAL = """
import os, pathlib, signal, numpy, flexeh_gym

class First(flexeh_gym.Policy):
    observe_envelope = False

    def start_day(self, day):
        with open("days.txt", "a") as file:
            file.write(type(self).__name__[0])
        if pathlib.Path("days.txt").read_text() == "FFSS":
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    def act(self, obs):
        return numpy.zeros(2)

class Second(First):
    pass
"""


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path, task_file):
    (tmp_path / "mortal.py").write_text(MORTAL)
    policies = "--policy", "mortal:First", "--policy", "mortal:Second"
    command = [*COMMAND, "run", "board", *policies, "--task", task_file, "--episodes", "2"]
    killed, resumed = (
        subprocess.run([*command, "--no-render"], cwd=tmp_path, capture_output=True, text=True)
        for _ in range(2)
    )
    assert killed.returncode != 0
    assert resumed.returncode == 0, resumed.stderr
    assert (tmp_path / "days.txt").read_text() == "FFSSSS"
    assert len(Board(tmp_path / "board").standings().tables[0].rows) == 2


@pytest.mark.slow
def test_the_manual_runs(tmp_path, monkeypatch, flexeh):
    """Its first section is a newcomer's way onto a board, from outside the checkout."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    blocks = re.findall(r"```(python|sh)\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert len(blocks[0][1].splitlines()) <= 15
    assert len(blocks[1][1].splitlines()) <= 2
    (tmp_path / "my_policy.py").write_text(blocks[0][1])
    for language, code in blocks[1:]:
        # Fewer days keep this quick.
        if language == "python":
            exec(code.replace("episodes=20", "episodes=2"), {})
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("flexeh leaderboard") and "--standing" not in line:
                status, printed = flexeh(*shlex.split(line.replace("es 20", "es 2"))[2:])
                assert status == 0, printed
    assert "Thrifty" in (tmp_path / "board" / "report.html").read_text()
    sys.modules.pop("my_policy")


def test_statuses(tmp_path, task_file, flexeh, edit):
    board = tmp_path / "board"
    start = "run", board, "--task", task_file, "--episodes", 2, "--no-render", "--policy", "idle"
    status, printed = flexeh(*start, "--policy", "numpy:ravel")
    assert (status, "episode 0 (day 0), period 0" in printed) == (1, True)
    assert flexeh("verify", board)[0] == 0
    status, printed = flexeh(*start, "--seed", 1)
    assert (status, "--update" in printed) == (2, True)
    assert flexeh(*start, "--seed", 1, "--update")[0] == 0
    (file,) = board.glob("results/*/idle.zip")
    assert flexeh("verify", file, "--task", task_file)[0] == 0
    edit(file, lambda header: header["totals"].update(cost=[1.0, 1.0]))
    for arguments in [board], [file, "--task", task_file]:
        status, printed = flexeh("verify", *arguments)
        assert (status, "claims a cost of 1.00" in printed) == (1, True)
    assert flexeh("add", tmp_path / "other", file, "--task", task_file)[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "board"], "--policy"),
        (["run", "board", "--standing", "--guard"], "not to --standing"),
        (["run", "board", "--policy", "idle", "--task", "papr"], "Did you mean 'paper'"),
        (["add", "board", "missing.zip"], "no such file"),
        (["verify", "board"], "no leaderboard"),
        (["render", "board"], "no leaderboard"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, monkeypatch, flexeh, arguments, message):
    monkeypatch.chdir(tmp_path)
    status, printed = flexeh(*arguments)
    assert (status, message in printed) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_runs_of_several_seeds_form_one_row(tmp_path, flexeh):
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    from flexeh_agents import train

    for seed in 0, 1:
        tiny = {"n_envs": 2, "steps": 192, "net_arch": [4], "baselines": [], "batch_size": 64}
        train("ppo", out=tmp_path / "ppo" / f"seed-{seed}", seed=seed, **tiny)
    start = "run", tmp_path / "board", "--episodes", 2, "--no-render", "--policy"
    assert flexeh(*start, tmp_path / "ppo")[0] == 0
    assert flexeh(*start, tmp_path / "ppo" / "seed-1")[1].startswith("kept")
    (row,) = Board(tmp_path / "board").standings().table("paper").rows
    assert (row.label, row.training_seeds) == ("own ppo (guard, 2 seeds only)", (0, 1))


def test_the_standing_board_holds_every_shipped_policy():
    families = {re.sub(r"-[\d.]+$", "-N", name) for name, _ in STANDING}
    assert families == set(policy_names())


def test_the_command_line_loads_nothing_heavy():
    code = "import sys, flexeh_gym.cli; print({'numba', 'pandas', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.slow
def test_the_terminal_shows_unserved_energy_beside_a_floor(tmp_path, flexeh):
    arguments = "--task", "market", "--policy", "idle", "--episodes", "2"
    status, printed = flexeh("run", tmp_path / "board", *arguments)
    assert (status, "Avoidable" in printed, "Unserved" in printed) == (0, True, True)
