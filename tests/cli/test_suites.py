"""`flexeh sites`, and `--suite` for `eval` and for boards."""

import json
import re
import shutil
import subprocess
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.evaluation.workers import run_unordered
from flexeh_gym.leaderboard import Board, load_result, run
from flexeh_gym.reports import render

SAMPLES = Path(__file__).with_name("samples")
QUICK = ("--policy", "greedy", "--episodes", 3, "--workers", 1)
TASK = """\
name = "{name}"
base = "paper-price"
step_minutes = 60
[hub.battery]
capacity_mwh = {size}
"""
BREAKS = """\
import flexeh_gym as fx

class Policy(fx.Policy):
    observe_envelope = False

    def act(self, obs):
        if self.site.hub.battery.capacity_mwh == 400:
            raise {error}
        return self.site.set_points()
"""


def read(name):
    return json.loads(Path(name).read_text())


@pytest.fixture
def folder(tmp_path):
    (made := tmp_path / "plants").mkdir()
    for name, size in ("a", 200), ("b", 400), ("c", 800):
        (made / f"{name}.toml").write_text(TASK.format(name=name, size=size))
    return made


def test_sites_lists_every_site_and_fetch_downloads_them(flexeh, outside_data, monkeypatch):
    monkeypatch.setenv("FLEXEH_CACHE_DIR", "cache")
    before = flexeh("sites")
    assert all(re.search(rf"^{site} ", before, re.MULTILINE) for site in fx.SITES)
    assert (before.count("not downloaded"), before.count("ships with")) == (22, 15)
    assert "not downloaded" not in flexeh("sites", "--fetch")
    assert len(list(Path("cache/sites").iterdir())) == 45


@pytest.mark.slow
def test_a_suites_file_holds_each_sites_own_and_their_mean(flexeh):
    flexeh("eval", "--suite", "fontana-seen", *QUICK, "--json", "all.json", "--markdown", "t.md")
    flexeh("eval", "--task", "fontana-2", "--no-store-base", *QUICK, "--json", "one.json")
    suite, one = read("all.json"), read("one.json")
    for each in one, suite["sites"]["fontana-2"]:
        del each["policies"]["greedy"]["seconds_per_decision"]
    assert suite["sites"]["fontana-2"] == one
    savings = [
        (sum(site["no_store_cost"]) - sum(site["policies"]["greedy"]["cost"]))
        / (sum(site["no_store_cost"]) - sum(site["hindsight"]["cost"]))
        for site in suite["sites"].values()
    ]
    scores = suite["policies"]["greedy"]
    assert len(savings) == 5
    assert scores["no_store_saving_pct"] == pytest.approx(100 * np.mean(savings))
    assert scores["by_source"] == {"fontana": scores["no_store_saving_pct"]}
    low, high = scores["no_store_saving_ci_pct"]
    assert low < scores["no_store_saving_pct"] < high
    assert f"| 1 | greedy | {100 * np.mean(savings):.1f} |" in Path("t.md").read_text()


def test_every_key_of_the_sample_of_format_1_is_still_written(flexeh, folder):
    def keys(document, path=""):
        items = document.items() if isinstance(document, dict) else ()
        return {path}.union(*(keys(value, f"{path}/{key}") for key, value in items))

    flexeh("eval", "--suite", folder, *QUICK, "--policy", "idle", "--json", "r.json")
    sample, now = read(SAMPLES / "suite-format-1.json"), read("r.json")
    assert now["format"] == 1 and keys(sample) <= keys(now)
    for key in "no_store_saving_pct", "no_store_saving_ci_pct", "by_source":
        assert now["policies"]["idle"][key] == pytest.approx(sample["policies"]["idle"][key], 1e-3)


@pytest.mark.parametrize(
    ("error", "status", "kept", "unfinished"),
    [("KeyboardInterrupt", 130, ["a"], ["b", "c"]), ("ValueError('no')", 1, ["a", "c"], [])],
)
def test_finished_sites_are_kept_but_give_no_score(flexeh, folder, error, status, kept, unfinished):
    Path(f"breaks_{status}.py").write_text(BREAKS.format(error=error))
    policy = f"breaks_{status}:Policy"
    flexeh(
        "eval", "--suite", folder, "--policy", policy, *QUICK[2:], "--json", "r.json", status=status
    )
    written = read("r.json")
    assert (list(written["sites"]), written["unfinished"]) == (kept, unfinished)
    assert written["policies"][policy]["no_store_saving_pct"] is None
    assert list(written["failures"]) == ([] if unfinished else ["b"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--suite", "fontanna"), "Did you mean 'fontana'"),
        (("--suite", "."), "holds no task file"),
        (("--suite", "plants", "--task", "paper"), "--task is for one task"),
        (("--suite", "plants", "--floor"), "--floor is for one task"),
        (("--suite", "plants", "--episodes", 101), "a: episodes"),
        (("--suite", "plants", "--policy", "gredy"), "Did you mean 'greedy'"),
        (("--markdown", "t.md"), "table of a --suite"),
    ],
)
def test_bad_input_is_refused(flexeh, folder, arguments, message):
    assert message in flexeh("eval", *arguments, status=2)


def test_two_tasks_of_one_name_are_refused(flexeh, folder):
    shutil.copy(folder / "a.toml", folder / "d.toml")
    assert "both named a" in flexeh("eval", "--suite", folder, status=2)


def after(path, name):
    deadline = time.monotonic() + 120
    while name == "slow" and not path.exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    return name


@pytest.fixture(params=["cores", "dask"])
def parallel(request):
    if request.param == "cores":
        yield {"workers": 2}
        return
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield {"scheduler": cluster.scheduler_address}


@pytest.mark.slow
def test_workers_give_the_same_scores_and_a_slow_site_holds_back_no_other(folder, parallel):
    alone, shared = (
        fx.evaluate_suite(["greedy", "idle"], folder, episodes=3, **how) for how in ({}, parallel)
    )
    assert alone.table.rows == shared.table.rows and alone.table.rows[0].rank is not None
    job = partial(after, folder / "go")
    finished = run_unordered([(job, "slow"), (job, "quick")], **parallel)
    assert next(finished) == "quick"
    (folder / "go").touch()
    assert list(finished) == ["slow"]


@pytest.mark.slow
def test_a_board_ranks_a_suite_as_eval_does_and_resumes(flexeh, folder):
    expected = fx.evaluate_suite(["greedy", "idle"], folder, episodes=3).table
    flexeh("leaderboard", "run", "b", "--suite", folder, *QUICK, "--no-render")
    printed = flexeh("leaderboard", "run", "b", "--suite", folder, *QUICK, "--policy", "idle")
    assert (printed.count("kept  "), printed.count("ran  ")) == (3, 3)
    shutil.rmtree(folder)
    found = Board("b").standings().suite("plants")
    for row, other in zip(found.rows, expected.rows, strict=True):
        assert (row.policy, row.rank) == (other.policy, other.rank)
        assert row.no_store_saving_ci_pct == pytest.approx(other.no_store_saving_ci_pct)
    # A run on another task leaves the suite's ranking in the rendered files.
    flexeh("leaderboard", "run", "b", "--policy", "idle", "--episodes", 1)
    score = f"{expected.row('greedy').no_store_saving_pct:.1f}"
    for name in "leaderboard.md", "report.html":
        text = Path("b", name).read_text("utf-8")
        assert score in text.partition("Suite plants")[2][:1000]
    assert Path("b/suites.csv").read_text().count('"greedy"') == 5
    (stored,) = Path("b/suites").iterdir()
    shutil.copy(SAMPLES / "board-suite-format-1.json", stored)
    assert Board("b").standings().suite("plants").rows[0].missing == ()
    stored.write_text("{")
    assert list(Board("b").standings().rejected) == [f"suites/{stored.name}"]


@pytest.mark.slow
def test_a_board_shares_only_the_scores_of_a_downloaded_site(tmp_path, outside_data):
    site = fx.load_task("sydney")
    changed = replace(site, hub=replace(site.hub, grid=fx.Grid(0.004)))
    run(tmp_path, "greedy", [site, changed], episodes=1)
    standings = render(tmp_path)
    assert [table.name for table in standings.tables] == ["sydney", "sydney (changed)"]
    assert load_result(tmp_path / "results/sydney+test+1+7days/greedy.zip").task.label == "sydney"
    report = (tmp_path / "report.html").read_text("utf-8")
    data = json.loads(re.findall(r'id="data">(.*?)</script>', report)[0])
    assert data["series"] == [] and len(list(tmp_path.rglob("*.zip"))) == 3
    if not shutil.which("git"):
        pytest.skip("needs git")
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    shown = subprocess.check_output(["git", "status", "--short", "-uall"], cwd=tmp_path, text=True)
    assert "leaderboard.md" in shown and ".zip" not in shown
