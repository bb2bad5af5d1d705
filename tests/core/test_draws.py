"""Several draws of each day's noise, and CO₂ beside cost."""

import csv
import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import flexeh_gym as fx
from flexeh_gym.cli import app
from flexeh_gym.leaderboard import Board, VerificationError, load_result, records, run, save_result
from flexeh_gym.reports import render


@pytest.mark.parametrize("name", ["uncertain", "market", "district"])
def test_no_two_draws_of_any_split_share_their_noise(name):
    task = fx.load_task(name)
    splits = ("train", "validation", "test")
    keys = np.concatenate([task.locate(s, task.indices(s, 20, 50))[1] for s in splits])
    assert len(set(keys)) == 3 * 20 * 50
    assert keys.max() < 2**44


def test_draws_of_a_day_share_its_date_and_forecast_and_the_first_is_the_usual():
    task = fx.load_task("market")
    indices = task.indices("test", 2, 3)
    assert task.labels("test", indices) == np.repeat(task.labels("test", [0, 1]), 3).tolist()
    first, second = (task.episode("test", index) for index in indices[3:5])
    assert np.array_equal(first.actual.price, task.episode("test", 1).actual.price)
    assert np.array_equal(first.forecasts[0].price, second.forecasts[0].price)
    assert np.array_equal(first.actual.wind, second.actual.wind)
    assert not np.isclose(first.actual.price, second.actual.price).any()


def test_a_result_holds_each_days_draws_in_turn():
    once, thrice = (fx.evaluate("greedy", "market", episodes=2, draws=n) for n in (1, 3))
    assert np.array_equal(thrice.cost[::3], once.cost)
    assert np.array_equal(thrice.hindsight.cost[::3], once.hindsight.cost)
    assert np.array_equal(thrice.idle_cost[::3], once.idle_cost)
    assert np.array_equal(thrice.hindsight.cost, fx.hindsight("market", "test", 2, draws=3).cost)
    assert len(set(thrice.cost)) == 6
    assert (thrice.excess_cost > 0).all()
    assert thrice.frame(4)["cost"].sum() == pytest.approx(thrice.cost[4])
    assert thrice.frame(4).index[0] == once.frame(1).index[0]
    assert "2 test episodes in 3 draws" in repr(thrice)


@pytest.mark.parametrize("name", ["uncertain", "market"])
def test_intervals_count_days_and_not_draws(name):
    result = fx.evaluate("idle", name, episodes=4, draws=3)
    days = result.excess_cost.reshape(4, 3).mean(axis=1)
    assert result.excess_ci[1] == pytest.approx(
        stats.t.interval(0.95, 3, days.mean(), stats.sem(days))[1]
    )
    assert result.interval_doubt == "it rests on only 4 episodes"
    assert np.isnan(fx.evaluate("idle", name, episodes=1, draws=3).excess_ci).all()


@pytest.mark.parametrize(
    ("task", "draws", "words"),
    [("rts", 2, "only one draw"), ("market", 0, "draws"), ("market", 1.5, "draws")],
)
def test_draws_that_do_not_exist_are_refused(task, draws, words):
    with pytest.raises(fx.InputError, match=words):
        fx.evaluate("idle", task, episodes=2, draws=draws)


def test_the_command_writes_each_days_draws_in_turn(tmp_path):
    line = f"eval --task market --policy idle --episodes 2 --draws 2 --json {tmp_path}/r.json"
    ran = CliRunner().invoke(app, [*line.split(), "--workers", "1"])
    written = json.loads((tmp_path / "r.json").read_text())
    assert "2 days of the test split, in 2 draws each" in ran.output
    assert written["draws"] == 2
    assert written["episodes"] == fx.load_task("market").labels("test", [0, 0, 1, 1])
    once = fx.evaluate("idle", "market", episodes=2)
    assert written["policies"]["idle"]["cost"][::2] == once.cost.tolist()
    assert "co2_t" not in written["policies"]["idle"]


@pytest.mark.slow
def test_a_board_ranks_draws_apart_and_replays_them(tmp_path, monkeypatch):
    monkeypatch.setattr("flexeh_gym.reports.days.MAX_EXPLAINED_PERIODS", 0)
    for episodes, draws in (2, 1), (2, 2), (4, 1):
        run(tmp_path, "greedy", "market", episodes=episodes, draws=draws)
    assert run(tmp_path, "greedy", "market", episodes=2, draws=2)[0].status == "kept"
    standings = render(tmp_path)
    result = fx.evaluate("greedy", "market", episodes=2, draws=2)
    assert not standings.rejected
    assert standings.table("market", episodes=2).rows[0].regret_pct == result.regret_pct
    assert Board(tmp_path).standings().table("market", episodes=2, draws=1).draws == 1
    with (tmp_path / "leaderboard.csv").open() as file:
        lines = {(line["episodes"], line["draws"]) for line in csv.DictReader(file)}
    assert lines == {("2", "1"), ("2", "2"), ("4", "1")}


def test_a_file_cannot_pass_draws_off_as_days(tmp_path):
    result, path = fx.evaluate("greedy", "market", episodes=2, draws=2), tmp_path / "r.zip"
    save_result(result, path)
    assert np.array_equal(load_result(path).cost, result.cost)
    header, actions = records.read_record(path)
    path.write_bytes(records.encode(header.model_copy(update={"episodes": 4, "draws": 1}), actions))
    with pytest.raises(VerificationError, match="the replay gives"):
        load_result(path)


def test_results_report_co2_beside_cost(tmp_path):
    line = f"eval --task district --policy idle --episodes 2 --json {tmp_path}/r.json --workers 1"
    assert "CO₂" in CliRunner().invoke(app, line.split()).output
    written = json.loads((tmp_path / "r.json").read_text())
    log = fx.evaluate("idle", "district", episodes=2).log(1)
    best = fx.hindsight_log("district", "test", 1)
    assert written["policies"]["idle"]["co2_t"][1] == pytest.approx(log["co2_t"].sum())
    assert written["hindsight"]["co2_t"][1] == pytest.approx(best["co2_t"].sum())
    assert log["co2_t"].sum() > 0
