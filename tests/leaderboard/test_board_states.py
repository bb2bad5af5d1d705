"""What a board shows after reruns, under a time limit, beside other writers and in a paper."""

import importlib
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.evaluation import losses
from flexeh_gym.files import atomic
from flexeh_gym.files.fingerprint import source_fingerprint
from flexeh_gym.files.locks import locked
from flexeh_gym.leaderboard import Board, Entrant, records, run, store
from flexeh_gym.leaderboard.policy_fingerprint import policy_fingerprint
from flexeh_gym.leaderboard.ranks import make_table
from flexeh_gym.leaderboard.verification import Entry
from flexeh_gym.reports import render


def test_the_worst_tenth_has_one_denominator(hourly):
    real, entries = fx.evaluate("idle", hourly, episodes=10), []
    cost = np.array([-20.0, 30, 100, 100, 100, 100, 100, 100, 190, 200]) * 1000
    for name, day, excess in ("cheap day", 1, 6000), ("dear day", 9, 9000), ("earning", 0, 1000):
        optimum = replace(real.hindsight, cost=cost)
        result = replace(real, policy=name, hindsight=optimum, cost=cost + excess * np.eye(10)[day])
        key = records.key_of(hourly, "test", 10, name, False, None)
        entries.append(Entry(records.header_of(key, result), result))
    rows = make_table(key.contest, hourly, entries).rows
    assert [row.worst_regret_pct for row in rows] == pytest.approx([1, 6, 9])


def fails(*arguments):
    raise ValueError("out of luck")


@pytest.mark.parametrize(
    ("first", "again"),
    [
        (Entrant("idle", "mine"), Entrant(fails, "mine")),
        (Entrant("idle", "mine", True, 3), Entrant(name="mine", for_task=fails)),
    ],
)
def test_a_policy_is_ranked_or_failed_but_not_both(hourly, tmp_path, first, again):
    run(tmp_path, first, hourly, episodes=2)
    assert run(tmp_path, again, hourly, episodes=2, overwrite=True)[0].status == "failed"
    (table,) = render(tmp_path).tables
    assert len(table.rows) == 1 and not table.absences
    text = (tmp_path / "leaderboard.md").read_text()
    assert "Failed" not in text and "stands" in text and "out of luck" in text


def test_a_fingerprint_covers_an_installed_policys_whole_package(tmp_path, monkeypatch):
    package = tmp_path / "site-packages" / "planners"
    (package / "grid").mkdir(parents=True)
    (package / "__init__.py").write_text("")
    (package / "forecasting.py").write_text("def guess(): return 0")
    (package / "grid" / "__init__.py").write_text(
        "import flexeh_gym\nclass Planner(flexeh_gym.Policy): pass"
    )
    monkeypatch.syspath_prepend(package.parent)
    planner = importlib.import_module("planners.grid").Planner
    holder = fx.Policy()
    holder.inner = planner()
    policies = planner(), type("Mine", (planner,), {})(), holder
    before = [policy_fingerprint(policy) for policy in policies]
    (package / "forecasting.py").write_text("def guess(): return 1")
    source_fingerprint.cache_clear()
    after = [policy_fingerprint(policy) for policy in policies]
    del sys.modules["planners"], sys.modules["planners.grid"]
    assert not set(before) & set(after)


def test_rendering_keeps_the_runs_time_limit(tmp_path, monkeypatch):
    limits, search = [], losses.optimum
    monkeypatch.setattr(losses, "optimum", lambda *a: limits.append(a[3]) or search(*a))
    task = fx.make_task("market", step_minutes=60, days=3)
    run(tmp_path, "idle", task, episodes=1, time_limit=0.05)
    render(tmp_path)
    page = (tmp_path / "report.html").read_text()
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    assert "time limit of 0.05 s" in data["tables"][0]["rows"][0]["days"][0]["summary"]
    assert 0 < len(limits) < 71 and max(limits) <= 0.05


def test_a_writer_waits_for_the_boards_lock(hourly, tmp_path, monkeypatch):
    run(tmp_path, "idle", hourly, episodes=1)
    monkeypatch.setattr(store, "_WAIT_SECONDS", 0.05)
    with locked(tmp_path, ""), pytest.raises(fx.InputError, match="Another process is writing"):
        run(tmp_path, "greedy", hourly, episodes=1)
    assert len(Board(tmp_path).standings().tables[0].rows) == 1


def test_a_file_that_is_open_on_windows_is_waited_for(tmp_path, monkeypatch):
    target, refusals, move = tmp_path / "table.csv", [2], Path.replace

    def as_on_windows(source, to):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        return move(source, to)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0, 0))
    atomic.write_atomic(target, "first")
    refusals[0] = 9
    with pytest.raises(PermissionError, match="table.csv. If another program has it open"):
        atomic.write_atomic(target, "second")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["first"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_fit_a_paper_of_two_columns(hourly, tmp_path):
    seeds = [Entrant("idle", "partial-quantile", True, seed) for seed in (0, 1)]
    run(tmp_path, ["random", *seeds], hourly, episodes=3)
    render(tmp_path)
    for name in "leaderboard", "leaderboard-narrow":
        # Without the box that centres it, LaTeX reports a table that is too wide.
        table = (tmp_path / f"{name}.tex").read_text().replace(r"\makebox[\linewidth]", "")
        paper = rf"\documentclass[twocolumn]{{article}}\begin{{document}}x{table}\end{{document}}"
        (tmp_path / "paper.tex").write_text(paper.replace("}x%", "}x\n%"))
        command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
        assert "Overfull" not in (tmp_path / "paper.log").read_text(errors="replace")
