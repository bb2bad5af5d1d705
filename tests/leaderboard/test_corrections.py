"""What version 0.1.0 stored for tasks that were corrected since. That version made the samples."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard import Board, load_result, records, run, save_result
from flexeh_gym.leaderboard.snapshots import read_task
from flexeh_gym.releases.tasks import explain_fingerprint

SAMPLES = Path(__file__).parent / "samples" / "corrected"


@pytest.fixture(scope="module")
def standings():
    return Board(SAMPLES / "board").standings()


def stored(task):
    return SAMPLES / "board" / "results" / f"{task}+test+2" / "idle.zip"


def remarks(result):
    return " ".join(result.remarks)


@pytest.mark.parametrize(
    ("task", "regret", "correction"),
    [
        ("plain", 79.522293, None),
        ("history", 29.827177, "no longer carry test or validation days into training"),
        ("spike", 645.642835, "test days no longer set the default shortage price, which was 8000"),
        ("free", np.nan, "regret has no percentage"),
    ],
)
def test_a_result_still_counts_and_names_its_correction(standings, task, regret, correction):
    on_the_board = standings.table(task).rows[0].results[0]
    for result in on_the_board, load_result(stored(task), SAMPLES / f"{task}.toml"):
        assert result.regret_pct == pytest.approx(regret, rel=1e-5, nan_ok=True)
        assert remarks(result).count("predates") == bool(correction)
        assert correction is None or correction in remarks(result)


@pytest.mark.parametrize(
    ("task", "correction"), [("fuel", "dearest fuel's cost of 1500"), ("limit", "import limit")]
)
def test_a_wrong_score_is_refused_by_its_correction(standings, task, correction):
    assert len(standings.rejected) == 2
    with pytest.raises(fx.InputError) as caught:
        load_result(stored(task), SAMPLES / f"{task}.toml")
    for reason in str(caught.value), standings.rejected[f"results/{task}+test+2/idle.zip"]:
        assert "predates a correction" in reason and correction in reason
        assert not any(word in reason for word in ("edited", "damaged", "has changed"))


def test_an_old_result_can_be_added_to_a_new_board(tmp_path):
    board = Board(tmp_path / "board")
    board.add(stored("history"), SAMPLES / "history.toml")
    standings = board.standings()
    assert not standings.rejected
    assert remarks(standings.table("history").rows[0].results[0]).count("predates") == 1


def test_running_again_names_the_correction_and_an_edit_is_still_an_edit(tmp_path):
    folder = Path(shutil.copytree(SAMPLES, tmp_path / "copy"))
    settings = folder / "board", "idle", folder / "history.toml"
    (stale,) = run(*settings, episodes=2)
    assert stale.status == "stale" and "predates a correction" in stale.reason
    run(folder / "board", "greedy", folder / "history.toml", episodes=2)
    (current,) = Board(folder / "board").standings().table("history").rows
    assert current.results[0].policy == "greedy"
    assert run(*settings, episodes=2, update=True)[0].status == "ran"
    with (folder / "spike.toml").open("a") as file:
        file.write("scale = 0.1\n")
    rejected = Board(folder / "board").standings().rejected
    assert "has changed" in rejected["results/spike+test+2/idle.zip"]


def prices(days, **more):
    time = pd.date_range("2023-01-02", periods=24 * days, freq="h")
    return pd.DataFrame({"price": 30.0, **more}, time)


def test_only_a_task_that_was_wrong_has_another_fingerprint():
    matrix = np.full((3, 24), 100.0)
    sound = {
        "d453288237ebe8e3": fx.make_task("rts", data=prices(40, price_forecast=30.0)),
        "8cb8ad78c6490d01": fx.make_task("uncertain", data={"wind": matrix}, scales={"price": 2}),
        "072f7270aeed15d9": fx.make_task(
            "rts", data={"wind_forecast": matrix}, constants={"price": 2}
        ),
    }
    assert [task.fingerprint[:16] for task in sound.values()] == list(sound)
    two_years = fx.make_task("rts", data=prices(728))
    as_first_released = "b01da6eb6a897e9d53d891de942c5b63d915cbc760941d855315dd56f831a244"
    assert "belongs to one split only" in explain_fingerprint(two_years, as_first_released)
    assert explain_fingerprint(fx.make_task("rts", data=prices(727)), as_first_released) is None


def test_the_sample_of_a_snapshot_in_format_2_opens_whole():
    task = read_task(SAMPLES.parent / "task-copy-format-2.zip")[0]
    assert task.fingerprint[:16] == "e7242dac40e4b94f"
    assert task.hub == fx.load_task("market").hub and task.noisy("heat_load")
    assert {*task.series["cop"].ravel()} == {2.5} and task.shortage_price == 5000
    assert task.inherited == ("wind", "solar", "power_load", "heat_load")


def test_a_board_keeps_the_new_series_and_the_noise(tmp_path):
    task = fx.make_task(
        "market", data=prices(22, export_price=20.0), constants={"cop": 2.5}, step_minutes=60
    )
    save_result(fx.evaluate("idle", task), tmp_path / "idle.zip")
    board = Board(tmp_path / "board")
    board.add(tmp_path / "idle.zip", task)
    (table,) = board.standings().tables
    np.testing.assert_equal(vars(table.task.episode().actual), vars(task.episode().actual))


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_result_that_a_wide_import_limit_did_not_change_still_names_it(tmp_path, version):
    task, path = fx.make_task(hub=fx.Hub(grid=fx.Grid(600)), step_minutes=60), tmp_path / "r.zip"
    save_result(fx.evaluate("idle", task, episodes=1), path)
    header, actions = records.read_record(path)
    header = header.model_copy(update={"versions": {"flexeh-gym": version}})
    path.write_bytes(records.encode(header, actions))
    assert ("import limit" in remarks(load_result(path, task))) == (version == "0.1.0")


def test_any_true_bound_passes_as_the_hindsight_of_a_switching_hub(tmp_path):
    task = fx.make_task("market", step_minutes=60)
    result = fx.evaluate("idle", task, episodes=1)

    def reloaded(share):
        cost = result.hindsight.cost + share * np.abs(result.hindsight.cost)
        claim = replace(result, hindsight=replace(result.hindsight, cost=cost))
        save_result(claim, tmp_path / "r.zip", overwrite=True)
        return load_result(tmp_path / "r.zip", task)

    assert reloaded(5e-5).remarks == result.remarks
    looser = reloaded(-0.02)
    assert looser.regret_pct == result.regret_pct and "another lower bound" in looser.remarks[-1]
    with pytest.raises(fx.InputError, match="but a plan exists"):
        reloaded(0.001)


@pytest.fixture(scope="module")
def second():
    """A board that version 0.2.0 made."""
    return Board(SAMPLES.with_name("corrected-0.2.0")).standings()


def test_a_planners_outdated_result_is_marked_and_a_rules_is_not(second):
    dp, sddp, greedy = (second.table("large").row(n).results[0] for n in ("dp", "sddp", "greedy"))
    assert dp.regret_pct == pytest.approx(21.48, abs=0.01) and "its grid" in remarks(dp)
    assert "currency" in remarks(sddp) and "its grid" not in remarks(sddp)
    assert "predates" not in remarks(greedy)


@pytest.mark.parametrize("task", ["pump", "empty"])
def test_a_result_with_energy_from_nothing_stays_ranked(second, task):
    (result,) = second.table(task).row("idle").results
    path = SAMPLES.with_name("corrected-0.2.0") / "results" / f"{task}+test+2" / "idle.zip"
    claimed = records.read_record(path)[0].totals["hindsight_cost"]
    assert not second.rejected
    assert ("today's costs" in remarks(result)) != np.allclose(claimed, result.hindsight.cost)


@pytest.mark.parametrize(("stamped", "pump_mw"), [(False, 1), (True, 1), (False, 20)])
def test_only_an_earlier_file_that_sheds_load_may_claim_other_costs(tmp_path, stamped, pump_mw):
    hub = replace(fx.base_hub("blank"), grid=fx.Grid(20), heat_pump=fx.HeatPump(pump_mw, 3))
    task = fx.make_task("blank", hub=hub, data=prices(28, heat_load=30.0), step_minutes=60)
    result, path = fx.evaluate("idle", task, episodes=1), tmp_path / "r.zip"
    save_result(replace(result, cost=result.cost / 3), path)
    if not stamped:
        header, actions = records.read_record(path)
        header = header.model_copy(update={"versions": {"flexeh-gym": "0.2.0"}})
        path.write_bytes(records.encode(header, actions))
    if stamped or pump_mw == 20:
        with pytest.raises(fx.InputError, match="claims a cost"):
            load_result(path, task)
    else:
        found = load_result(path, task)
        assert found.cost == result.cost and "no longer runs a heat pump" in remarks(found)
