import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import flexeh_gym
from flexeh_gym.leaderboard import Entrant, run
from flexeh_gym.reports import render

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("browser")]

BREWERY = Path(__file__).parents[2] / "examples" / "general_hub" / "brewery.toml"
HOSTILE = "</script><img src=x onerror=document.title=1>" + "w" * 80


class Seer(flexeh_gym.Policy):
    oracle, observe_envelope = True, False

    def act(self, obs):
        return np.full(2, -0.05)


@pytest.fixture(scope="module")
def board(tmp_path_factory, hourly):
    folder = tmp_path_factory.mktemp("board")
    run(folder, ["greedy", "random", Entrant("idle", HOSTILE), Seer()], hourly, episodes=4)
    run(folder, "greedy", hourly, "validation", episodes=1)
    run(folder, "greedy", replace(flexeh_gym.load_task(BREWERY), name="x-brewery"), episodes=1)
    return folder, *render(folder).tables


@pytest.fixture
def page(browser, board, request):
    """The report, offline. Any error, or any request but for the file itself, fails the test."""
    width = request.getfixturevalue("width") if "width" in request.fixturenames else 1280
    context, problems = (
        browser.new_context(offline=True, viewport={"width": width, "height": 740}),
        [],
    )
    page, address = context.new_page(), (board[0] / "report.html").as_uri()
    page.on("pageerror", problems.append)
    page.on("console", lambda message: problems.append(message.text))
    page.on(
        "request",
        lambda request: request.url.partition("#")[0] == address or problems.append(request.url),
    )
    page.goto(address)
    yield page
    assert (problems, page.title()) == ([], "FlexEH-Gym leaderboard")
    context.close()


def test_tables_sort_and_compare(page, board):
    section, table = page.locator("#table-1"), board[1]
    names = section.locator(".ranks tbody button")
    assert names.all_text_contents() == [row.policy for row in table.rows]
    spills = [row.policy for row in sorted(table.rows[:3], key=lambda row: row.spill_pct)]
    for expected in spills, spills[::-1]:
        section.get_by_role("button", name="Spilled").click()
        assert names.all_text_contents() == [*expected, "Seer"]
    section.get_by_label("Compare with").select_option(label="random")
    cells = section.locator(".pairs tbody tr", has_text="greedy").locator("td").all_text_contents()
    gap = table.row("greedy").regret_pct - table.row("random").regret_pct
    assert (cells[0], float(cells[1])) == ("better", pytest.approx(gap, abs=0.05))


def test_the_viewer_shows_the_chosen_day(page, board):
    section, result = page.locator("#table-1"), board[1].row("random").results[0]
    section.locator(".ranks").get_by_role("button", name="random").click()
    worst = int(result.excess_cost.argmax())
    assert f"${result.excess_cost[worst]:,.0f} lost" in section.locator(".summary").inner_text()
    assert section.locator("figure").count() == 11
    assert "NaN" not in section.locator(".charts").inner_html()
    figure = section.locator("figure", has_text="Battery level")
    chart = figure.locator(".chart")
    chart.hover(position={"x": 54, "y": 50})
    shown = float(figure.locator("li", has_text="Policy").locator("b").inner_text())
    assert shown == pytest.approx(result.log(worst)["battery_level"][0], abs=0.06)
    section.locator("select.day").select_option(index=1)
    median = np.sort(result.excess_cost)[2]
    assert f"${median:,.0f} lost" in section.locator(".summary").inner_text()


def test_every_task_fits_the_window(page, width):
    for index in 2, 1, 0:
        page.locator("nav a").nth(index).click()
        page.locator(f"#table-{index + 1} summary").click()
        assert page.locator("section.task:visible").get_attribute("id") == f"table-{index + 1}"
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert 300 < page.locator(".chart:visible").first.bounding_box()["width"] <= width
    assert page.locator("img").count() == 0


def test_choices_outlast_back_a_reload_and_a_copied_link(page, board, width):
    excess = np.sort(board[1].row("random").results[0].excess_cost)[2]
    page.locator("#table-1 select.policy").select_option(label="random")
    page.locator("#table-1 select.day").select_option(index=1)
    page.locator("#table-1").get_by_label("Compare with").select_option(label="random")
    link = page.url

    def check():
        section = page.locator("section.task:visible")
        chosen = [menu.input_value() for menu in section.locator("select").all()]
        assert chosen == ["random", "random", "median"]
        assert f"${excess:,.0f} lost" in section.locator(".summary").inner_text()
        assert "random" not in section.locator(".pairs tbody th").all_text_contents()

    page.goto("about:blank")
    page.go_back()
    check()
    page.reload()
    check()
    page.locator("nav a").nth(1).click()
    page.locator("#table-2").wait_for()
    page.go_back()
    page.locator("#table-1").wait_for()
    check()
    page.goto("about:blank")
    page.goto(link)
    check()
    page.goto(link.partition("#")[0] + "#table-2")
    page.locator("#table-2").wait_for()


def test_it_says_who_leads_and_what_the_colours_mean(page, board):
    section, first = page.locator("#table-1"), board[1].rows[0]
    lead = section.locator(".lead").inner_text()
    assert lead.startswith(f"{first.label} leads with a regret of {first.regret_pct:.2f}%")
    assert ("may be chance" in lead) == (first.rank != (1, 1))
    paint = "dot => getComputedStyle(dot).fill"
    for name, kind in ("greedy", "Rule or planner"), ("Seer", "Oracle"):
        dots = section.locator(".ranks tr", has_text=name), section.locator("li", has_text=kind)
        assert len({dot.locator("circle").evaluate(paint) for dot in dots}) == 1


def test_the_filter_narrows_both_tables_and_intervals_sort_by_their_start(page, width):
    section = page.locator("#table-1")
    for _ in range(2):
        section.locator(".ranks").get_by_role("button", name="95% interval").click()
    cells = section.locator(".ranks tbody").first.locator("td:nth-child(5)").all_text_contents()
    starts = [float(cell.split()[0]) for cell in cells]
    assert starts == sorted(starts, reverse=True)
    section.get_by_label("Show only").press_sequentially("Gre, random, eer")
    page.reload()
    assert section.locator(".ranks tbody th:visible").all_text_contents() == ["random", "greedy"]
    assert section.locator(".pairs tbody th:visible").all_text_contents() == ["random"]
    assert section.locator("output").inner_text() == "2 of 4 policies"


def test_the_keyboard_alone_reads_a_period(page, board):
    focused, names = page.locator(":focus"), [row.policy for row in board[1].rows]
    for _ in range(30):
        page.keyboard.press("Tab")
        assert focused.evaluate("e => parseFloat(getComputedStyle(e).outlineWidth)") >= 2
        if focused.text_content() == names[0]:
            break
    for key in "Enter", "ArrowDown", "Tab", "Tab", *["ArrowLeft"] * 24, "ArrowRight":
        page.keyboard.press(key)
    result = board[1].rows[1].results[0]
    figure = page.locator("figure:visible", has_text="Battery level")
    shown = float(figure.locator("li", has_text="Policy").locator("b").inner_text())
    level = result.log(int(result.excess_cost.argmax()))["battery_level"][1]
    assert "01:00" in figure.inner_text() and shown == pytest.approx(level, abs=0.06)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_stands_out_in_either_theme(page, scheme):
    def luminance(selector, style):
        colour = page.locator(selector).first.evaluate(f"e => getComputedStyle(e).{style}")
        parts = np.array(re.findall(r"[\d.]+", colour)[:3], float) / 255
        return ((parts + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722] + 0.05

    page.emulate_media(color_scheme=scheme)
    paper = luminance("body", "backgroundColor")
    assert (paper < 0.2) == (scheme == "dark")
    assert luminance(".ranks tbody th", "backgroundColor") == paper
    for selector in ".lead", ".notes", ".ranks tbody button", ".pairs td.word", "select":
        ink = luminance(selector, "color")
        assert max(ink / paper, paper / ink) > 4.5, selector


def test_a_general_hub_has_its_drawing_and_a_panel_for_each_carrier(page, board, width):
    page.locator("nav a").nth(2).click()
    section, log = page.locator("#table-3"), board[3].rows[0].results[0].log(0)
    section.locator("summary").click()
    arrows = section.locator(".hub tr", has_text="absorber").locator("[role=img]")
    assert arrows.get_attribute("aria-label") == "draws heat; gives cold × 0.7; draws power × 0.02"
    titles = [text.split(" (")[0] for text in section.locator("figcaption").all_text_contents()]
    assert titles[1:9:2] == ["Power, policy", "Heat, policy", "Gas, policy", "Cold, policy"]
    assert "Ice level" in titles and "Thermal level" not in titles
    cold = section.locator("figure", has_text="Cold, policy")
    cold.locator(".chart").hover(position={"x": 54, "y": 50})
    *flows, load = map(float, cold.locator("b").all_text_contents())
    assert (sum(flows), load) == pytest.approx((log["cold_load"][0],) * 2, abs=0.01)
