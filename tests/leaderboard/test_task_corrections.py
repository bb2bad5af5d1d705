"""Results on tasks that were corrected after version 0.3.0. That version made the samples."""

from pathlib import Path

import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard import Board, VerificationError, load_result
from flexeh_gym.leaderboard.snapshots import read_task

SAMPLES = Path(__file__).parent / "samples" / "corrected-0.3.0"
CORRECTIONS = {
    "scaled": "forecast_error masked each day's error",
    "seller": "At the 1000 of this result, shedding load could pay",
    "register": "the unit or the times of power_load may have been read wrongly",
}


def stored(name):
    (file,) = (SAMPLES / "board" / "results").glob(f"{name}*/idle.zip")
    return file


@pytest.fixture(scope="module")
def standings():
    return Board(SAMPLES / "board").standings()


@pytest.mark.parametrize("name", CORRECTIONS)
def test_a_board_keeps_the_result_and_names_the_correction(standings, name):
    assert standings.rejected == {}
    table = standings.table(f"{name}.toml")
    assert table.task.fingerprint != fx.load_task(SAMPLES / f"{name}.toml").fingerprint
    assert sum(CORRECTIONS[name] in remark for remark in table.rows[0].results[0].remarks) == 1


@pytest.mark.parametrize("name", ["scaled", "seller"])
def test_the_task_file_alone_and_the_boards_copy_alone_both_give_the_old_task(name):
    result = load_result(stored(name), SAMPLES / f"{name}.toml")
    copy, _ = read_task(next((SAMPLES / "board" / "tasks").glob(f"{name}*")))
    assert result.task.fingerprint == copy.fingerprint
    for remarks in result.remarks, copy.remarks:
        assert CORRECTIONS[name] in " ".join(remarks)


def test_a_misread_file_is_named_where_there_is_no_copy_of_the_old_task():
    with pytest.raises(VerificationError, match=CORRECTIONS["register"]):
        load_result(stored("register"), SAMPLES / "register.toml")
