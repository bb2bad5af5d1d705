import csv
import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.cli import main
from flexeh_gym.leaderboard import (
    Board,
    Entrant,
    VerificationError,
    load_result,
    run,
    save_result,
    store,
    wording,
)
from flexeh_gym.reports import page, render
from flexeh_gym.reports.rendering import FILES
from loops import earning, hourly, trading


@pytest.fixture
def flexeh(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hourly.toml").write_text('base = "uncertain"\nstep_minutes = 60\n')

    def call(command, status=0):
        with pytest.raises(SystemExit) as ended:
            main(command.split())
        printed = "".join(capsys.readouterr())
        assert ended.value.code == status, printed
        return printed

    return call


@pytest.mark.parametrize("name", ["mpc-24", "idle"])
def test_regret_against_solver_noise_is_no_number(name):
    blank = fx.base_hub("blank")
    hub = replace(blank, grid=fx.Grid(600), battery=fx.Store(8000, 600, 600, 0.97, 0.97))
    constants = {"heat_load": 0, "power_load": 100}
    task = fx.make_task("uncertain", hub=hub, constants=constants, step_minutes=60)
    result = fx.evaluate(name, task, episodes=3)
    assert np.abs(result.hindsight.cost).max() < 0.01
    summary = result.summary()
    assert [summary[key] for key in ("regret_pct", "variable_regret_pct")] == [None, None]
    assert summary["regret_ci_pct"] == [None, None]
    assert "has no meaning" in result.remarks[-1] and "regret n/a" in repr(result)
    assert result.saving_pct == pytest.approx(100 * (name != "idle"), abs=1e-3)


def test_the_saving_runs_from_idle_stores_to_hindsight():
    idle, greedy = (fx.evaluate(name, trading(), episodes=2) for name in ("idle", "greedy"))
    np.testing.assert_allclose(greedy.idle_cost, idle.cost)
    share = (idle.cost - greedy.cost).sum() / (idle.cost - greedy.hindsight.cost).sum()
    assert (idle.saving_pct, greedy.saving_pct) == pytest.approx((0, 100 * share))
    # The CHP's fixed cost can be avoided, and the boiler has none.
    assert greedy.variable_regret_pct == greedy.regret_pct


def test_a_hindsight_that_ran_out_of_time_shows_its_gap_and_still_verifies(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEXEH_CACHE_DIR", str(tmp_path / "cache"))
    task, counts = trading(2), []
    rushed = fx.evaluate(
        "idle", task, episodes=2, time_limit=0, progress=lambda *n: counts.append(n)
    )
    assert rushed.hindsight.gap.max() > 1e-4 and counts == [(2, 2), (1, 2), (2, 2)]
    run(tmp_path / "board", "idle", task, episodes=2, time_limit=0)
    (table,) = Board(tmp_path / "board").standings().tables
    assert table.row("idle").regret_pct == rushed.regret_pct
    assert any("gap of up to" in note for note in wording.notes(table))
    run(tmp_path / "board", "greedy", task, episodes=2)
    standings = Board(tmp_path / "board").standings()
    assert not standings.rejected and standings.tables[0].hindsight.gap.max() <= 1e-4
    assert standings.tables[0].row("idle").regret_pct < rushed.regret_pct
    too_high = replace(rushed.hindsight, cost=1.01 * standings.tables[0].hindsight.cost)
    save_result(replace(rushed, hindsight=too_high, time_limit=None), tmp_path / "forged.zip")
    with pytest.raises(VerificationError, match="hindsight_cost"):
        load_result(tmp_path / "forged.zip", task)


@pytest.mark.slow
def test_a_site_that_earns_is_ranked_by_excess_cost(tmp_path):
    outcomes = run(tmp_path, ["random", "idle", "mpc-forecast"], earning(), episodes=10)
    results = {outcome.policy: outcome.result for outcome in outcomes}
    assert results["idle"].hindsight.cost.max() < 0
    (table,) = render(tmp_path).tables
    assert table.in_money and math.isnan(table.rows[0].regret_pct)
    assert (table.rows[0].policy, table.rows[0].rank) == ("mpc-forecast", (1, 1))
    gap = table.difference("idle", "mpc-forecast")
    assert gap.excess_cost == pytest.approx(
        np.mean(results["idle"].cost - results["mpc-forecast"].cost)
    )
    assert gap.verdict == "worse" and 0 < gap.excess_ci[0] < gap.excess_cost < gap.excess_ci[1]
    with (tmp_path / "leaderboard.csv").open() as file:
        best = next(csv.DictReader(file))
    assert (best["regret_pct"], best["ranked_by"]) == ("", "excess_cost")
    assert float(best["excess_cost"]) == pytest.approx(results["mpc-forecast"].excess_cost.mean())
    for name in "leaderboard.md", "leaderboard.tex", "report.html":
        text = (tmp_path / name).read_text()
        assert "has no meaning" in text and f"{results['idle'].excess_cost.mean():,.0f}" in text


def test_a_frame_holds_every_field_by_time_and_a_plot_both_dispatches():
    result = fx.evaluate("greedy", hourly("rts", 2), episodes=2)
    frame = result.frame(1)
    first = pd.Timestamp(result.task.labels("test", [1])[0])
    assert list(frame.index) == list(pd.date_range(first, periods=48, freq="h"))
    np.testing.assert_equal({name: frame[name].to_numpy() for name in frame}, result.log(1))
    assert fx.evaluate("idle", episodes=1).frame().index[5] == pd.Timedelta("75min")
    figure = result.plot(1)
    assert f"{result.excess_cost[1]:,.2f} above hindsight" in figure.get_suptitle()
    assert any("indsight" in ax.get_title() for ax in figure.axes)


def test_eval_shows_excess_saving_and_doubt_and_draws(flexeh, tmp_path):
    command = "eval --task hourly.toml --policy idle --policy greedy --episodes 3"
    printed = flexeh(f"{command} --json out.json --plot day.png --plot-episode 2")
    written = json.loads((tmp_path / "out.json").read_text())
    greedy = written["policies"]["greedy"]
    excess = np.mean(greedy["cost"]) - np.mean(written["hindsight"]["cost"])
    assert greedy["mean_excess_cost"] == pytest.approx(excess) and f"{excess:,.0f}" in printed
    assert written["idle_cost"] == written["policies"]["idle"]["cost"]
    assert f"{greedy['saving_pct']:.1f}" in printed and greedy["interval_doubt"] in printed
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in flexeh(f"{command} --plot day.png", status=2)


def test_a_tasks_warnings_reach_results_and_commands(flexeh, tmp_path):
    (tmp_path / "odd.toml").write_text("step_minutes = 60\n[hub.chp]\nvertices = [[0, 0]]\n")
    (warning, *_) = fx.load_task("odd.toml").warnings
    assert f"Warning: {warning}" in fx.evaluate("idle", "odd.toml", episodes=1).remarks
    for command in "eval", "leaderboard run board --no-render":
        assert warning in flexeh(f"{command} --task odd.toml --policy idle --episodes 1")


def test_a_name_that_is_also_a_runs_folder_is_refused(flexeh, tmp_path):
    (tmp_path / "greedy").mkdir()
    flexeh("eval --task hourly.toml --policy greedy --episodes 1")
    (tmp_path / "greedy" / "run.json").write_text("{}")
    for command in "eval", "leaderboard run board --no-render":
        start = f"{command} --task hourly.toml --episodes 1 --policy"
        assert "./greedy" in flexeh(f"{start} greedy", status=2)
        flexeh(f"{start} shipped:greedy")


def test_a_tasks_table_is_that_of_its_test_days(tmp_path):
    for split, episodes in ("train", 3), ("validation", 1):
        run(tmp_path, "idle", hourly(), split, episodes)
    name = Board(tmp_path).standings().tables[0].name
    with pytest.raises(fx.InputError, match="3 train episodes"):
        Board(tmp_path).standings().table(name)
    run(tmp_path, "idle", hourly(), episodes=2)
    standings = Board(tmp_path).standings()
    assert [standings.table(name, *split).split for split in ([], ["train"])] == ["test", "train"]


def test_a_policy_that_used_the_models_gradients_is_marked(tmp_path):
    policy = fx.load_policy("idle")
    policy.model_gradients = True
    run(tmp_path, [Entrant(policy, "mine"), "idle"], hourly(), episodes=2)
    labels = {row.label for row in render(tmp_path).tables[0].rows}
    assert labels == {"idle", "mine (model gradients)"}
    assert "mine (model gradients)" in (tmp_path / "leaderboard.tex").read_text()


@pytest.mark.slow
def test_adding_a_policy_redoes_and_prints_only_its_table(flexeh, tmp_path, monkeypatch):
    start = "leaderboard run board --task hourly.toml --episodes 2 --policy"
    flexeh(f"{start} idle --policy random --split validation --no-render")
    flexeh(f"{start} idle")
    shutil.copytree(tmp_path / "board", tmp_path / "whole")
    replayed, drawn = [], []
    with monkeypatch.context() as patch:
        verified, day_data = store.verified, page.day_data
        patch.setattr(store, "verified", lambda h, *a: replayed.append(h.split) or verified(h, *a))
        patch.setattr(page, "day_data", lambda r, *a: drawn.append(r.policy) or day_data(r, *a))
        printed = flexeh(f"{start} greedy")
    assert (set(replayed), set(drawn)) == ({"test"}, {"greedy"})
    assert "2 test days" in printed and "validation" not in printed
    shutil.copytree(tmp_path / "board/results", tmp_path / "whole/results", dirs_exist_ok=True)
    render("whole")
    for name in set(FILES) - {"report.html"}:
        assert (tmp_path / "board" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    next((tmp_path / "board").glob("results/*validation*/random.zip")).write_bytes(b"damaged")
    assert "random.zip is left out" in flexeh(f"{start} greedy", status=1)


def test_the_standing_run_lists_an_agent_that_does_not_ship_for_a_task(flexeh, monkeypatch):
    monkeypatch.setattr("flexeh_gym.cli.leaderboard.STANDING", (("idle", None), ("apg", None)))
    monkeypatch.setattr("flexeh_agents.pretrained._agents", lambda algorithm, task: [])
    flexeh("leaderboard run board --standing --episodes 1 --no-render")
    tables = Board("board").standings().tables
    assert [table.name for table in tables] == list(fx.BUILTIN_TASKS)
    for table in tables:
        assert [row.policy for row in table.rows] == ["idle"]
        assert [(one.policy, one.status) for one in table.absences] == [("apg", "unsupported")]
