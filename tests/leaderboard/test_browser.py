import shutil

import numpy as np
import pytest

import flexeh_gym
from flexeh_gym.leaderboard import Entrant, run
from flexeh_gym.reports import render

playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")

HOSTILE = "</script><img src=x onerror=document.title=1>" + "w" * 80
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


class Seer(flexeh_gym.Policy):
    oracle, observe_envelope = True, False

    def act(self, obs):
        return np.full(2, -0.05)


@pytest.fixture(scope="module")
def board(tmp_path_factory, hourly):
    folder = tmp_path_factory.mktemp("board")
    run(folder, ["greedy", "random", Entrant("idle", HOSTILE), Seer()], hourly, episodes=4)
    run(folder, "greedy", hourly, "validation", episodes=1)
    return folder, render(folder).tables[0]


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def page(browser, board):
    """The report, offline. Any error, or any request but for the file itself, fails the test."""
    context, problems = browser.new_context(offline=True), []
    page, address = context.new_page(), (board[0] / "report.html").as_uri()
    page.on("pageerror", problems.append)
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: request.url == address or problems.append(request.url))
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


def test_every_task_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    for index in 1, 0:
        page.locator("nav a").nth(index).click()
        assert page.locator("section.task:visible").get_attribute("id") == f"table-{index + 1}"
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert 300 < page.locator(".chart:visible").first.bounding_box()["width"] <= 360
    assert page.locator("img").count() == 0
