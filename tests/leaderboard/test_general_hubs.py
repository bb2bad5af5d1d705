"""Boards that hold tasks with general hubs."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard import Board, run
from flexeh_gym.leaderboard.snapshots import encode_task, read_task
from general_hubs import BLANK, random_task

SAMPLE = Path(__file__).with_name("samples") / "task-copy-format-3.zip"
EXAMPLE = Path(__file__).parents[2] / "examples" / "general_hub"


def copied(task, folder):
    (folder / "task.zip").write_bytes(encode_task(task, None))
    return read_task(folder / "task.zip")[0]


def charged_by_the_clock(zone):
    """Two summer days on which the hours 8 to 10 of the local clock are charged."""
    index = pd.date_range("2024-07-01", periods=72, freq="h", tz=zone)
    hub = replace(
        BLANK,
        grid=fx.Grid(9, demand_charges=[fx.DemandCharge(70, "day", hours=(8, 10))]),
        converters={"chiller": fx.Converter("power", {"cold": "chiller_cop"}, 2)},
        stores={"ice": fx.Store(4, 1, 1, carrier="cold")},
    )
    data = pd.DataFrame({"price": 50.0, "cold_load": 2.0, "chiller_cop": 4.0}, index)
    return fx.make_task("blank", hub=hub, data=data, step_minutes=60, currency="EUR")


@pytest.mark.parametrize("seed", range(6))
def test_a_copy_of_a_random_hub_is_the_same_task(seed, tmp_path):
    task = random_task(seed, curved=seed % 2)
    copy = copied(task, tmp_path)
    assert (copy.hub, copy.fingerprint, copy.fields) == (task.hub, task.fingerprint, task.fields)


@pytest.mark.parametrize(
    ("zone", "hours"),
    [("Europe/Berlin", [7, 8]), ("dateutil/Europe/Berlin", [7, 8]), ("+05:00", [8, 9])],
)
def test_a_copy_bills_by_the_same_clock(zone, hours, tmp_path):
    copy = copied(task := charged_by_the_clock(zone), tmp_path)
    assert np.flatnonzero(copy.billing["grid_peak"].counts[0]).tolist() == hours
    assert copy.fingerprint == task.fingerprint


def test_the_sample_of_a_snapshot_in_format_3_opens_whole():
    task = read_task(SAMPLE)[0]
    assert task.fingerprint == charged_by_the_clock("Europe/Berlin").fingerprint
    assert (str(task.timezone), task.currency) == ("Europe/Berlin", "EUR")


def test_a_copy_keeps_the_noise_of_further_loads(tmp_path, edit):
    task = fx.make_task("district", step_minutes=60)
    days = [each.episode("train", 5).actual.cold_load for each in (task, copied(task, tmp_path))]
    assert list(days[0]) == list(days[1]) and task.noisy("cold_load")
    edit(tmp_path / "task.zip", lambda header: header["noise"].update(loads=["steam_load"]))
    with pytest.raises(fx.InputError, match="noise is out of range"):
        read_task(tmp_path / "task.zip")


def test_a_board_verifies_without_the_task_file_and_refuses_a_false_bound(tmp_path, edit):
    site = shutil.copytree(EXAMPLE, tmp_path / "site")
    outcomes = run(tmp_path / "board", ["idle", "greedy", "dp"], site / "brewery.toml", episodes=2)
    shutil.rmtree(site)
    board = Board(tmp_path / "board")
    table = board.standings().table("brewery")
    assert list(table.row("greedy").results[0].cost) == pytest.approx(list(outcomes[1].result.cost))
    assert [(one.policy, one.status) for one in table.absences] == [("dp", "unsupported")]

    file = next(board.folder.glob("results/*/idle.zip"))
    edit(file, lambda header: header["totals"].update(hindsight_cost=[1e5, 1e5]), forge=True)
    (why,) = board.standings().rejected.values()
    assert "but a plan exists that costs at most" in why
