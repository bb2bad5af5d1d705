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
    assert "at 02:00" in figure.inner_text() and shown == pytest.approx(level, abs=0.06)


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


def test_every_device_and_load_has_a_size(page, hourly, width):
    page.locator("#table-1 summary").click()
    devices = page.locator("#table-1 .hub tbody th")
    assert all("MW" in text for text in devices.all_inner_texts())
    for name in "wind", "solar", "power_load", "heat_load":
        text = devices.filter(has_text=name).inner_text()
        size = float(re.search(r"up to ([\d.]+) MW", text)[1])
        assert size == pytest.approx(hourly.series[name].max(), rel=1e-3)


def test_a_level_is_labelled_with_the_time_at_which_it_holds(page, board, width):
    result = board[1].rows[0].results[0]
    levels = result.log(int(result.excess_cost.argmax()))["battery_level"]
    level = page.locator("figure:visible", has_text="Battery level")
    flow = page.locator("figure:visible", has_text="Battery charging")
    right_edge = level.locator(".chart").bounding_box()["width"] - 12
    for x, period, start, end in (54, 0, "00:00", "01:00"), (right_edge, 23, "23:00", "24:00"):
        level.locator(".chart").hover(position={"x": x, "y": 50})
        shown = float(level.locator("li", has_text="Policy").locator("b").inner_text())
        assert shown == pytest.approx(levels[period], abs=0.06)
        assert level.locator("figcaption span").inner_text() == f"at {end}"
        assert flow.locator("figcaption span").inner_text() == f"{start} to {end}"


def expect_in_view(locator):
    from playwright.sync_api import expect

    expect(locator).to_be_in_viewport(ratio=1)


def test_back_returns_from_a_day_to_the_table(page, width):
    name = page.locator("#table-1 .ranks").get_by_role("button", name="random")
    for _ in range(2):
        name.click()
        expect_in_view(page.locator("#table-1 .summary"))
        page.go_back()
        expect_in_view(name)


def test_a_link_opens_its_day_or_says_what_is_absent(page, width):
    page.locator("#table-1 select.policy").select_option(label="random")
    page.locator("#table-1 select.day").select_option(index=1)
    link, summary = page.url, page.locator("#table-1 .summary").inner_text()
    assert page.locator("#table-1 .viewer a").evaluate("link => link.href") == link
    page.goto("about:blank")
    page.goto(link)
    expect_in_view(page.locator("#table-1 .summary", has_text=summary))
    assert page.locator("#notice").is_hidden()
    for old, new in ("random", "gone"), ("median", "best"), ("hourly", "other"):
        page.goto(link.replace(f"={old}", f"={new}"))
        expect_in_view(page.locator("#notice", has_text=new))
    page.locator("#table-1 select.day").select_option(index=0)
    assert page.locator("#notice").is_hidden()


@pytest.fixture(scope="module")
def many_names(tmp_path_factory, hourly):
    """A report with the names of a standing board. Each row has the actions of `idle`."""
    folder = tmp_path_factory.mktemp("names")
    entrants = [Entrant("idle", name) for name in ("dp", "sddp", "mpc-forecast", "a, b")]
    for name in "sac", "td3":
        entrants += [Entrant("idle", name, True, seed) for seed in range(3)]
    run(folder, [*entrants, Entrant("idle", "mpc-forecast", True)], hourly, episodes=1)
    render(folder)
    return (folder / "report.html").as_uri()


def test_the_filter_takes_whole_labels_and_lists_of_names(browser, many_names, width):
    with browser.new_context(offline=True, viewport={"width": width, "height": 740}) as context:
        page = context.new_page()
        page.goto(many_names)
        for typed, expected in {
            "sac (guard, 3 seeds)": ["sac"],
            "sac (guard, 3": ["sac"],
            "dp mpc": ["dp", "mpc-forecast", "mpc-forecast"],
            "dp sac (guard, 3 seeds), sddp": ["dp", "sac", "sddp"],
            "mpc-forecast (guard)": ["mpc-forecast"],
            "3 seeds": ["sac", "td3"],
            "a, b": ["a, b"],
            "ppo (guard, 3 seeds)": [],
        }.items():
            page.get_by_label("Show only").fill(typed)
            shown = page.locator(".ranks tbody button:visible").all_text_contents()
            assert sorted(shown) == expected, typed


@pytest.fixture(scope="module")
def with_floor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("floor")
    run(folder, Entrant("idle", code_url="https://example.org/" + "x" * 90), "market", episodes=7)
    with pytest.MonkeyPatch.context() as patch:
        # Its losses are slow to solve, and are not what is tested.
        patch.setattr("flexeh_gym.reports.days.MAX_EXPLAINED_PERIODS", 0)
        return folder, render(folder).tables[0]


def test_avoidable_regret_has_its_interval_and_an_explanation(browser, with_floor, width):
    folder, table = with_floor
    _, (low, high) = flexeh_gym.floor("market", episodes=7).avoidable(table.rows[0].results[0])
    with browser.new_context(offline=True, viewport={"width": width, "height": 740}) as context:
        page = context.new_page()
        page.goto((folder / "report.html").as_uri())
        headers, cells = (page.locator(f".ranks {part} tr > *") for part in ("thead", "tbody"))
        row = dict(zip(headers.all_text_contents(), cells.all_text_contents(), strict=True))
        shown = [float(end) for end in row["Avoidable, 95% interval"].split(" to ")]
        assert shown == pytest.approx([low, high], abs=0.06)
        assert "not exactly the regret minus the floor" in page.locator(".avoidable").inner_text()
        assert page.locator(".credits a").get_attribute("href").startswith("https://example.org/x")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert "not exactly the regret minus" in (folder / "leaderboard.md").read_text("utf-8")
