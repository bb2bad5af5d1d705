import csv
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import flexeh_gym
from flexeh_gym import InputError
from flexeh_gym.leaderboard import Board, Entrant, names, run, wording
from flexeh_gym.reports import render

HOSTILE = [
    "</script><img src=x onerror=alert(1)>",
    "../../../escaped",
    "=1+1;@SUM(A1)",
    r"\input{x} $a^^5c_$ & 100% #~ -- [b]",
    "a|b **c** `d` [e](f) &amp; www.g.org",
    "{{ 7 * 7 }}",
]


class Page(HTMLParser):
    """The tags of a page, and its pieces of text."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, text):
        self.texts.append(text)


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def data_of(folder):
    page = (folder / "report.html").read_text()
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outer") / "a" / "b" / "c" / "board"
    task = flexeh_gym.make_task(name="../<b>$x^$|task", step_minutes=60)

    def fails(obs):
        raise ValueError("<i>\n# heading")

    run(folder, [*(Entrant("idle", name) for name in HOSTILE), fails], task, episodes=2)
    render(folder)
    return folder


def test_names_never_become_paths(hostile):
    files = [path for path in hostile.parents[3].rglob("*") if path.is_file()]
    assert all(path.is_relative_to(hostile) for path in files)
    assert len(list(hostile.glob("results/*/*.zip"))) == len(HOSTILE)


@pytest.mark.slow
@given(st.text(min_size=1), st.text(min_size=1))
def test_any_names_give_distinct_plain_file_names(first, second):
    assert re.fullmatch(r"[a-z0-9_][a-z0-9_.-]{0,60}", names.slug(first))
    for other in second, first.upper(), first + ".":
        assert (names.slug(first) == names.slug(other)) == (first == other)
    assert names.slug("nul") != "nul"


def test_names_stay_text_in_html(hostile):
    page = Page((hostile / "report.html").read_text())
    assert set(HOSTILE) <= set(page.texts)
    assert page.tags.count("script") == 2
    assert not {"img", "b", "i"} & set(page.tags)


def test_names_stay_text_in_markdown(hostile):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    page = Page(parser.render((hostile / "leaderboard.md").read_text()))
    assert set(HOSTILE) <= set(page.texts)
    assert set(page.tags) == {"h1", "h2", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
    assert page.tags.count("h1") == 1


def test_names_are_no_formulas_in_csv(hostile):
    assert {row["policy"].removeprefix("'") for row in rows_of(hostile / "leaderboard.csv")} == set(
        HOSTILE
    )
    for name in "leaderboard.csv", "differences.csv":
        for row in rows_of(hostile / name):
            assert not any(value.startswith(("=", "+", "@")) for value in row.values())
    assert [names.cell(text) for text in ("\t-1", "＝A1", "a-1")] == ["'-1", "'＝A1", "a-1"]


def test_names_stay_text_in_latex(hostile):
    expected = (
        r"\textbackslash{}input\{x\} \$a\textasciicircum{}\textasciicircum{}5c\_\$ \& 100\% "
        r"\#\textasciitilde{} -{}- {[}b{]}"
    )
    assert expected in (hostile / "leaderboard.tex").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(hostile, tmp_path):
    shutil.copy(hostile / "leaderboard.tex", tmp_path)
    paper = r"\documentclass{article}\begin{document}\input{leaderboard}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_every_file_has_a_format_number(hostile):
    for name in "leaderboard.md", "leaderboard.tex", "report.html", "regret.png":
        assert b"FlexEH-Gym leaderboard, format 1" in (hostile / name).read_bytes()
    for name in "leaderboard.csv", "differences.csv":
        assert rows_of(hostile / name)[0]["format"] == "1"


def test_a_link_in_a_board_is_not_written_through(hostile, tmp_path):
    board, victim = shutil.copytree(hostile, tmp_path / "board"), tmp_path / "notes.txt"
    victim.write_text("mine")
    (board / "leaderboard.md").unlink()
    (board / "leaderboard.md").symlink_to(victim)
    with pytest.raises(InputError, match="outside the board"):
        render(board)
    assert victim.read_text() == "mine"


def test_figures_are_those_of_the_replay_and_losses_sum_to_the_excess(tmp_path, hourly):
    result = run(tmp_path, "greedy", hourly, episodes=5)[0].result
    render(tmp_path)
    (row,) = rows_of(tmp_path / "leaderboard.csv")
    regret = 100 * (result.cost.mean() / result.hindsight.cost.mean() - 1)
    assert float(row["regret_pct"]) == pytest.approx(regret)
    assert float(row["unserved_mwh"]) == pytest.approx(result.unserved_mwh.mean())
    for name in "leaderboard.md", "leaderboard.tex", "report.html":
        assert f"{regret:.2f}" in (tmp_path / name).read_text()
    data = data_of(tmp_path)
    worst, median = data["tables"][0]["rows"][0]["days"]
    assert worst["name"] == f"Worst: day {result.excess_cost.argmax()}"
    for day, excess in (worst, result.excess_cost.max()), (median, np.median(result.excess_cost)):
        assert sum(data["series"][day["losses"]]) == pytest.approx(excess, abs=0.2)
        assert min(data["series"][day["losses"]]) > -0.1


def test_a_forged_result_is_in_no_table(tmp_path, hourly, edit):
    run(tmp_path, ["idle", "greedy"], hourly, episodes=2)
    file = tmp_path / "results" / "hourly+test+2" / "greedy.zip"
    edit(file, lambda header: header["scores"].update(regret_pct=0.5), forge=True)
    assert list(render(tmp_path).rejected) == ["results/hourly+test+2/greedy.zip"]
    assert [row["policy"] for row in rows_of(tmp_path / "leaderboard.csv")] == ["idle"]
    for name in "leaderboard.md", "report.html":
        assert "Left out" in (tmp_path / name).read_text()


def test_episodes_of_several_days_and_a_board_of_failures_render(tmp_path, hourly):
    run(tmp_path, lambda obs: None, hourly, episodes=1)
    assert not render(tmp_path).tables[0].rows
    run(tmp_path, "idle", hourly, episodes=1, days=2)
    render(tmp_path)
    data = data_of(tmp_path)
    (day,) = data["tables"][1]["rows"][0]["days"]
    assert len(data["series"][day["losses"]]) == 48
    assert len(data["series"][day["bands"]["renewable"][0]]) == 48


def test_an_agent_has_one_line_of_the_overview_whatever_its_seeds(tmp_path, hourly):
    for task, count in (hourly, 2), ("paper", 3):
        seeds = [Entrant("idle", "mine", training_seed=seed) for seed in range(count)]
        run(tmp_path, [*seeds, "idle"], task, episodes=2)
    render(tmp_path)
    overview, *tables = (tmp_path / "leaderboard.md").read_text("utf-8").split("\n## ")
    rows = [line.split(" | ") for line in overview.splitlines() if "mine" in line]
    assert [row[0] for row in rows] == ["| mine (2–3 seeds)"] and all(map(str.strip, rows[0]))
    assert sum("mine (2 seeds only)" in table for table in tables) == 1


def test_a_hub_of_many_switches_shows_the_running_excess_in_place_of_losses(tmp_path):
    result = run(tmp_path, "greedy", "district", episodes=1)[0].result
    render(tmp_path)
    data = data_of(tmp_path)
    (day,) = data["tables"][0]["rows"][0]["days"]
    assert day["losses"] is None and "use Result.losses" in day["summary"]
    assert data["series"][day["behind"]][-1] == pytest.approx(result.excess_cost[0], rel=1e-3)


def test_the_lead_is_called_real_only_if_it_beats_every_other(tmp_path, hourly):
    def lead(*policies):
        run(tmp_path, policies, hourly, episodes=6)
        return wording.lead(Board(tmp_path).standings().tables[0])

    assert lead("greedy").startswith("greedy is the only ranked policy")
    assert re.match(r"greedy leads .* beats every other .* random is [\d.]+ points", lead("random"))
    assert lead(Entrant("greedy", "twin")).endswith("may be chance: it ties with twin.")
