"""Authors, links and training steps on a board, and tasks with late readings."""

import csv
import json
import shutil
import zipfile
from pathlib import Path

import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard import Board, Credits, Entrant, load_result, run, save_result
from flexeh_gym.leaderboard.credits import combined, web_address
from flexeh_gym.reports import render

SAMPLE = Path(__file__).with_name("samples") / "credits-format-1.zip"
LINK = "https://example.org/a_(b)?x=1&y=2"


def header(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("header.json"))


def test_a_file_holds_credits_only_if_given_and_its_checksum_covers_them(tmp_path, hourly, edit):
    result = fx.evaluate("idle", hourly, episodes=2)
    save_result(result, tmp_path / "plain.zip")
    assert not {"author", "code_url", "training_steps"} & set(header(tmp_path / "plain.zip"))
    save_result(result, tmp_path / "own.zip", author="A\nteam", training_steps=0)
    assert header(tmp_path / "own.zip").items() >= {"author": "A team", "training_steps": 0}.items()
    edit(tmp_path / "own.zip", lambda stored: stored.update(author="Another"))
    with pytest.raises(fx.InputError, match="wrong checksum"):
        load_result(tmp_path / "own.zip", hourly)
    for bad in {"author": " "}, {"code_url": 3}, {"training_steps": -1}, {"training_steps": True}:
        with pytest.raises(fx.InputError, match=next(iter(bad))):
            save_result(result, tmp_path / "bad.zip", **bad)


def test_a_stored_file_with_credits_opens(tmp_path):
    Board(tmp_path).add(SAMPLE)
    (row,) = Board(tmp_path).standings().table("paper").rows
    assert row.credits == Credits("A team", "https://example.org/code", 1000)


@pytest.mark.parametrize(
    "text",
    ["javascript:alert(1)", "git@example.org:a/b", "//example.org", "https://", "http://[", "a b"],
)
def test_only_web_addresses_become_links(text):
    assert web_address(text) is None


def test_a_row_keeps_every_author_and_states_steps_only_if_all_seeds_do():
    seeds = [Credits("A", None, 5), Credits("B", "x", 9), Credits("A", "x", 7)]
    assert combined(seeds) == Credits("A; B", "x", 9)
    assert combined([*seeds, Credits()]).training_steps is None


@pytest.mark.slow
def test_a_board_shows_credits_and_updates_them_without_a_run(tmp_path, task_file, flexeh):
    board = tmp_path / "board"
    start = "run", board, "--task", task_file, "--episodes", 1, "--no-render", "--policy"
    assert flexeh(*start, "idle", "--author", "=Old", "--training-steps", 12000)[0] == 0
    assert flexeh(*start, "idle", "--author", "=<b>New", "--code-url", LINK)[1].startswith("kept")
    run(board, Entrant("random", code_url="javascript:alert(1)"), task_file, episodes=1)
    assert not render(board).rejected
    with (board / "leaderboard.csv").open() as file:
        idle = next(csv.DictReader(file))
    assert (idle["author"], idle["code_url"], idle["training_steps"]) == ("'=<b>New", LINK, "12000")
    markdown, page = ((board / name).read_text() for name in ("leaderboard.md", "report.html"))
    target = "https://example.org/a_%28b%29?x=1&amp;y=2"
    assert f"]({target}) | 12,000 |" in markdown and "| idle | =&lt;b&gt;New |" in markdown
    assert f'<a href="{target}"' in page and "<td>=&lt;b&gt;New</td>" in page
    assert "<td>javascript:alert(1)</td>" in page and "](javascript" not in markdown


@pytest.mark.slow
def test_shipped_agents_state_their_own_steps(tmp_path):
    from flexeh_agents import pretrained_seeds

    agents = pretrained_seeds("ppo", "paper")
    run(tmp_path, ["ppo", Entrant(agents[1], "second"), "idle"], "paper", episodes=1)
    table = Board(tmp_path).standings().table("paper")
    (best,) = table.row("ppo").training_seeds
    assert table.row("ppo").credits.training_steps == agents[best].record["steps"] > 0
    assert table.row("second").credits.training_steps == agents[1].record["steps"]
    assert table.row("idle").credits == Credits()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["site", "built-in", "file"])
def test_late_and_present_readings_keep_separate_tables(kind, tmp_path, task_file, flexeh, edit):
    task = {"site": "fontana-1", "built-in": "rts", "file": task_file}[kind]
    board = tmp_path / "board"
    start = "run", board, "--task", task, "--episodes", 2, "--no-render", "--policy", "greedy"
    assert flexeh(*start)[0] == flexeh(*start, "--readings", "previous")[0] == 0
    assert flexeh(*start, "--readings", "previous")[1].startswith("kept")
    standings = render(board)
    present, late = standings.tables
    assert (late.name, standings.rejected) == (f"{present.name} (late readings)", {})
    for table, readings in (present, "present"), (late, "previous"):
        due = fx.evaluate("greedy", task, episodes=2, readings=readings)
        assert (table.task.readings, table.rows[0].cost) == (
            readings,
            pytest.approx(due.cost.mean()),
        )
    assert (board / "tasks").exists() == (kind == "file")

    copy = shutil.copy(board / "results" / late.contest.folder / "greedy.zip", tmp_path)
    given = task_file if kind == "file" else None
    assert load_result(copy, given).task.readings == "previous"
    edit(Path(copy), lambda stored: stored.update(task=present.name), forge=True)
    with pytest.raises(fx.InputError, match="fingerprint"):
        load_result(copy, given)
