"""`flexeh figures` from a board, from result files, and from users' own logs."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.cli import main
from flexeh_gym.leaderboard import Entrant, run, save_result
from flexeh_gym.reports.curve_logs import read_curves

CALLS = []


class Counted(fx.Policy):
    observe_envelope = False

    def act(self, obs):
        CALLS.append(1)
        return np.full(2, -0.05)


@pytest.fixture
def figures(capsys, tmp_path):
    """Run `flexeh figures` into tmp_path/out, and give its status and all that it printed."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["figures", *map(str, arguments), "--out", str(tmp_path / "out"), "--force"])
        return stop.value.code, "".join(capsys.readouterr())

    return call


@pytest.fixture(scope="module")
def board(tmp_path_factory, hourly):
    folder = tmp_path_factory.mktemp("board")
    run(folder, [Counted(), "idle", Entrant("idle", guard=True)], hourly, episodes=4)
    run(folder, "idle", hourly, episodes=2)
    run(folder, "idle", "paper", episodes=1)
    return folder


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_board_gives_one_tasks_figures_without_running(board, hourly, figures, tmp_path):
    due = fx.evaluate(Counted(), hourly, episodes=4)
    board = shutil.copytree(board, tmp_path / "board")
    (board / "results/paper+test+1/idle.zip").write_text("Another task's file is not opened.")
    CALLS.clear()
    assert (figures("--board", board, "--task", "hourly")[0], CALLS) == (0, [])
    ranking = {(row["policy"], row["guard"]): row for row in rows(tmp_path / "out/regret.csv")}
    assert len(ranking) == 3
    assert float(ranking["Counted", "False"]["regret_pct"]) == pytest.approx(due.regret_pct)
    scores = 100 * due.excess_cost / due.hindsight.cost.mean()
    profile = [row for row in rows(tmp_path / "out/profiles.csv") if row["policy"] == "Counted"]
    shares = [100 * (scores <= float(row["regret_pct"])).mean() for row in profile]
    assert [float(row["share_pct"]) for row in profile] == pytest.approx(shares)
    assert len(set(shares)) > 2


@pytest.mark.slow
def test_files_join_a_boards_chosen_rows(board, hourly, figures, tmp_path):
    files = [tmp_path / f"{seed}.zip" for seed in (0, 1)]
    for seed, file in enumerate(files):
        result = fx.evaluate("random", hourly, episodes=4, seed=seed)
        save_result(result, file, name="mine", training_seed=seed)
    chosen = "--policy", "mine", "--policy", "idle (guard)"
    assert figures(*files, files[0], "--board", board, *chosen)[0] == 0
    labels = {row["policy"] for row in rows(tmp_path / "out/profiles.csv")}
    assert labels == {"mine (2 seeds)", "idle (guard)"}
    assert "name it with --task" in figures(*files)[1]
    save_result(result, files[0], name="mine", training_seed=1, author="B", overwrite=True)
    assert "both results of mine" in figures(*files, "--board", board)[1]


def test_unclear_requests_are_refused(board, figures, tmp_path, edit):
    own = "--board", board, "--task", "hourly"
    short, long = (board / f"results/hourly+test+{count}/idle.zip" for count in (2, 4))
    forged = Path(shutil.copy(board / "results/paper+test+1/idle.zip", tmp_path))
    edit(forged, lambda header: header["totals"].update(cost=[1.0]), forge=True)
    for arguments, message in [
        (["--board", board], "The board has: hourly, paper"),
        (["--board", board, "--task", "hourli"], "Did you mean 'hourly'"),
        (["--board", tmp_path / "none"], "no leaderboard"),
        ([board], "Name it with --board"),
        ([*own, "--split", "train"], "no train table"),
        ([*own, "--readings", "previous"], "hourly (late readings)"),
        ([*own, "--episodes", 3], "No such table"),
        ([*own, "--policy", "greedy"], "Unknown stored policy"),
        ([short, long], "one set of episodes"),
        ([short, "--task", "paper"], "not what the options ask for"),
        ([forged], "claims a cost of 1.00"),
        ([*own, "--metric", "x"], "need a --curve"),
        ([], "nothing to draw"),
    ]:
        status, printed = figures(*arguments)
        assert (status, message in printed) == (2, True), printed
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("content", "metric"),
    [
        (b"step,return\n2000,-1.25\n1000,-2.5\n", None),
        (b",steps,return\n0,1000,-2.5\n1,2000,-1.25\n", None),
        (b"Wall time,Step,Value\n1700000000.5,1000,-2.5\n1700000001.5,2000,-1.25\n", None),
        ("\ufeffSteps;Rückgabe\r\n1.000;-2,5\r\n2.000;-1,25\r\n".encode(), None),
        ("global_step\treturn\n1e3\t-2.5\n2e3\t-1.25\n".encode("utf-16"), None),
        (b'# lr 0.1\n"Step","a","a__MIN"\n"1000","-2.5","-3"\n"2000","-1.25","-2"\n', "a"),
        (b"eval/r,time/total_timesteps,x\n,500,1\n-2.5,1000,\n,1000,2\n-1.25,2000,\n", "eval/r"),
    ],
    ids=["unsorted", "pandas", "tensorboard", "spreadsheet", "utf-16", "quoted", "sb3"],
)
def test_a_table_is_read_as_users_save_it(content, metric, tmp_path):
    (tmp_path / "log.csv").write_bytes(content)
    (curve,) = read_curves(tmp_path / "log.csv", metric)
    assert (curve.steps.tolist(), curve.values.tolist()) == ([1000, 2000], [-2.5, -1.25])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("epoch,r\n1,2\n2,3\n", "--step-column"),
        ("step,r,loss\n1,2,3\n2,3,4\n", "--metric. There is: r, loss"),
        ("step,r\n1,2\n1,3\n", "several values for step 1"),
        ("step,r\n1,2\n2,tensor(3.)\n", r"line 3: 'tensor\(3.\)' is not a number. Correct"),
        ("step,r\n1,2\n,3\n", "step is missing"),
        ("step,r\n1,2\n2,3,5\n3,4\n", "line 3 has more fields"),
        ("step,r\n1,2\n", "needs two"),
        ("step,r\n", "no value"),
        ("", "empty"),
    ],
)
def test_an_unclear_table_is_refused(content, message, tmp_path):
    (tmp_path / "log.csv").write_text(content)
    with pytest.raises(fx.InputError, match=message):
        read_curves(tmp_path / "log.csv")


def write_events(folder, points):
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    writer = EventFileWriter(str(folder))
    for tag, step, value in points:
        summary = Summary(value=[Summary.Value(tag=tag, simple_value=value)])
        writer.add_event(Event(step=step, summary=summary))
    writer.close()


@pytest.mark.slow
def test_a_tensorboard_folder_gives_every_point_of_every_seed(tmp_path):
    pytest.importorskip("tensorboard")
    write_events(tmp_path / "tb/a", [("r", step, step / 2) for step in range(1200)])
    write_events(tmp_path / "tb/b", [("r", 0, 1), ("r", 0, 3), ("loss", 0, 7), ("r", 8, 4)])
    first, second = read_curves(tmp_path / "tb", "r")
    assert first.values.tolist() == [step / 2 for step in range(1200)]
    assert (second.steps.tolist(), second.values.tolist()) == ([0, 8], [2, 4])
    write_events(tmp_path / "twice", [("r", 0, 1), ("r", 8, 3), ("r", 0, 2)])
    for path, metric, message in [
        ("tb/b", None, "--metric"),
        ("tb/b", "los", "Did you mean 'loss'"),
        ("twice", None, "go back"),
    ]:
        with pytest.raises(fx.InputError, match=message):
            read_curves(tmp_path / path, metric)


@pytest.mark.slow
def test_own_curves_get_baselines_only_as_validation_regret(tmp_path, hourly, figures):
    (tmp_path / "a.csv").write_text("seed,step,x\n0,0,90\n0,20,10\n1,10,60\n1,20,20\n")
    (tmp_path / "b.csv").write_text("step,x\n0,80\n40,0\n")
    run(tmp_path / "board", "idle", hourly, episodes=2)
    (idle,) = run(tmp_path / "board", "idle", hourly, "validation")
    line = ["--board", tmp_path / "board"]
    line += [word for name in "ab" for word in ("--curve", f"mine={tmp_path / name}.csv")]
    assert figures(*line)[0] == 0
    points = [list(row.values())[1:] for row in rows(tmp_path / "out/learning-curves.csv")]
    assert {point[0] for point in points} == {"mine (3 seeds)"}
    numbers = np.array([point[1:] for point in points], float)
    assert numbers == pytest.approx(np.array([[10, 170 / 3, 50, 60], [20, 70 / 3, 10, 40]]))
    assert figures(*line, "--validation-regret")[0] == 0
    baseline = rows(tmp_path / "out/learning-curves.csv")[-1]
    assert baseline["policy"] == "idle"
    assert float(baseline["regret_pct"]) == pytest.approx(idle.result.regret_pct)


def test_the_how_to_has_at_most_15_lines():
    """tests/test_manual.py runs it."""
    page = (Path(__file__).parents[2] / "docs" / "publishing.md").read_text("utf-8")
    blocks = re.findall(r"```\w+\n(.*?)```", page.split("\n## ")[1], re.DOTALL)
    assert 0 < len("".join(blocks).splitlines()) <= 15
