"""Training on a list of tasks, and `flexeh figures`."""

import csv
import shlex

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_agents import load_agent, read_run, train, train_seeds
from flexeh_gym.reports.profiles import learning_curve, performance_profiles

SMALL = {"observe_envelope": False, "steps": 384, "n_steps": 24, "batch_size": 96}


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{size}.toml" for size in (400, 1600, 900)]
    for path in paths:
        path.write_text(f"step_minutes = 60\n[hub.battery]\ncapacity_mwh = {path.stem}\n")
    return paths


@pytest.mark.slow
def test_one_agent_trains_on_a_list_and_plays_each_task(tiny, files, tmp_path, flexeh, weights):
    settings = tiny["ppo"] | SMALL | {"observe_hub": True, "observe_forecast": 2}
    settings |= {"warm_start": "greedy", "warm_start_days": 4, "warm_start_updates": 2}
    run = train("ppo", files[:2], out=tmp_path / "run", **settings)
    results = [fx.evaluate(run, file, "validation") for file in files[:2]]
    assert [own["cost"] for own in run.best["tasks"]] == [r.cost.mean() for r in results]
    assert run.best["regret_pct"] == pytest.approx(np.mean([r.regret_pct for r in results]))
    assert "hub is among them" in " ".join(results[1].remarks)
    assert "another task" not in " ".join(results[1].remarks)
    assert "hub is not among them" in " ".join(fx.evaluate(run, files[2], episodes=2).remarks)
    agent = load_agent(run)
    assert agent._network.scaling.gain[agent._origin.fields.index("hub_battery_capacity_mwh")] > 0

    assert flexeh(*shlex.split(run.command)[1:-1], tmp_path / "again")[0] == 0
    assert weights(tmp_path / "again/last.npz") == weights(run.folder / "last.npz")
    assert train("ppo", out=run.folder, resume=True).fingerprints == run.fingerprints
    with pytest.raises(fx.InputError, match="list of 2 task"):
        train("ppo", files[::2], out=run.folder, resume=True)


def test_lists_that_cannot_be_trained_on_are_refused(tiny, tmp_path):
    with pytest.raises(fx.InputError, match="paper and market"):
        train("ppo", ["paper", "market"], out=tmp_path / "a", **tiny["ppo"])
    with pytest.raises(fx.InputError, match="apg got 2"):
        train("apg", ["paper", "rts"], out=tmp_path / "b")
    assert not list(tmp_path.glob("*/run.json"))


def test_a_curve_ends_where_its_shortest_seed_does():
    curve = learning_curve([np.array([0, 10, 20]), np.array([0, 15])], [[9, 5, 1], [4, 1]])
    assert np.array(curve).tolist() == [[0, 10, 15], [6.5, 3.5, 2], [4, 2, 1], [9, 5, 3]]


def test_a_profile_is_the_share_of_episodes_under_each_threshold(files):
    results = [fx.evaluate("random", files[0], episodes=40, seed=seed) for seed in (0, 1)]
    both, one = performance_profiles({"both": results, "one": results[:1]}).values()
    scores = 100 * np.array([r.excess_cost for r in results]) / results[0].hindsight.cost.mean()
    assert both.y == pytest.approx([100 * (scores <= x).mean() for x in both.x])
    assert (both.low <= both.y).all() and (both.y <= both.high).all()
    # A binomial share of a half has a standard error of 7.9 points.
    middle = np.abs(one.y - 50).argmin()
    assert one.high[middle] - one.low[middle] == pytest.approx(2 * 1.96 * 7.9, abs=3)


@pytest.mark.slow
def test_one_command_draws_curves_and_profiles(tiny, files, tmp_path, flexeh):
    runs = train_seeds("ppo", files[0], out=tmp_path / "mine", seeds=[0, 1], **tiny["ppo"] | SMALL)
    line = (
        "figures",
        tmp_path / "mine",
        "--policy",
        "greedy",
        "--workers",
        1,
        "--out",
        tmp_path / "f",
    )
    assert flexeh(*line, "--episodes", 5)[0] == 0
    assert {path.suffix for path in (tmp_path / "f").glob("profiles.*")} == {".png", ".pdf", ".csv"}
    with (tmp_path / "f/learning-curves.csv").open() as file:
        *curve, greedy = csv.DictReader(file)
    regrets = np.array([[point["regret_pct"] for point in read_run(run).curve] for run in runs])
    assert {point["policy"] for point in curve} == {"mine (2 seeds, guard)"}
    assert [float(point["regret_pct"]) for point in curve] == pytest.approx(regrets.mean(axis=0))
    assert [float(point["most"]) for point in curve] == pytest.approx(regrets.max(axis=0))
    due = fx.evaluate("greedy", files[0], "validation").regret_pct
    assert float(greedy["regret_pct"]) == pytest.approx(due)
    assert "not empty" in flexeh(*line)[2]
    assert "another task" in flexeh(*line, "--force", "--task", files[1])[2]


@pytest.mark.slow
def test_figures_draw_every_shipped_seed_of_an_agent_and_say_so(tmp_path, flexeh):
    line = "figures --policy ppo --policy idle --episodes 3 --workers 1 --out"
    assert flexeh(*line.split(), tmp_path / "f")[0] == 0
    with (tmp_path / "f/profiles.csv").open() as file:
        points = list(csv.DictReader(file))
    assert {point["policy"] for point in points} == {"ppo (3 seeds, guard)", "idle"}
    # Three seeds on three days make steps of a ninth.
    shares = {float(point["share_pct"]) for point in points if point["policy"] != "idle"}
    assert len(shares) > 4
