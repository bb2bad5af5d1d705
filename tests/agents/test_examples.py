import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")


@pytest.mark.slow
def test_sb3_learns_on_gym_make(rl, monkeypatch, capsys):
    run("sb3_direct.py", monkeypatch, "7000")
    before, after = (
        int(c) for c in re.findall(r"\$(\d+)", capsys.readouterr().out.replace(",", ""))
    )
    assert after < before


def test_the_hand_written_policy_beats_idle_storage(monkeypatch, capsys):
    run("own_policy.py", monkeypatch)
    idle, _, own = (float(r) for r in re.findall(r"regret ([\d.]+)%", capsys.readouterr().out))
    assert own < idle / 10


@pytest.mark.slow
def test_rollouts_improve_on_their_base_policy(monkeypatch, capsys):
    run("rollout_planner.py", monkeypatch)
    base, planned = (float(r) for r in re.findall(r"regret ([\d.]+)%", capsys.readouterr().out))
    assert planned < base / 2
