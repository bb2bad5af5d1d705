"""The manual's site, opened from its files in a browser."""

import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from flexeh_gym.cli import app

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    pytest.importorskip("material", reason="needs the docs extra")
    folder, root = tmp_path_factory.mktemp("site"), Path(__file__).parents[1]
    command = sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder
    subprocess.run(command, cwd=root, check=True)
    return folder


@pytest.fixture
def page(browser):
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 740})
    yield context.new_page()
    context.close()


def test_a_search_for_the_library_finds_the_page_on_training(site, page):
    page.goto((site / "index.html").as_uri())
    page.locator(".md-search__input").press_sequentially("Stable-Baselines3")
    first = page.locator(".md-search-result__link").first
    first.get_by_text("Baselines3").first.wait_for()
    assert first.get_attribute("href").partition("?")[0].endswith("docs/agents.html")


def test_signatures_fit_a_phone_in_the_dark(site, page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    page.goto((site / "api" / "flexeh_agents.html").as_uri())
    hidden = "all => all.map(code => code.scrollWidth - code.clientWidth)"
    assert set(page.locator(".doc-signature code").evaluate_all(hidden)) == {0}
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("body").get_attribute("data-md-color-scheme") == "slate"


def search(site, page, width, query):
    """The links that the search shows for the page that it ranks first."""
    page.set_viewport_size({"width": width, "height": 740})
    page.goto((site / "index.html").as_uri())
    if width < 960:
        page.locator(".md-header__button[for=__search]").click()
    page.locator(".md-search__input").press_sequentially(query)
    page.locator(".md-search-result__link mark").first.wait_for()
    return page.locator(".md-search-result__item").first.locator(".md-search-result__link:visible")


@pytest.mark.parametrize(
    ("query", "entry", "anchor"),
    [
        ("--floor", "command-line.html", "#flexeh-eval-floor"),
        ("hub.battery", "general-hub.html", "#keys"),
        ("fx.simulate", "api/flexeh_gym.html", "#flexeh_gym.simulate"),
    ],
)
def test_a_search_for_an_option_or_a_name_finds_its_entry(site, page, width, query, entry, anchor):
    links = search(site, page, width, query)
    wanted = f"[href*='{entry}'][href$='{anchor}']"
    links.and_(page.locator(wanted)).first.click()
    page.wait_for_url(f"**/{entry}*")
    assert page.locator(":target").get_attribute("id") == anchor[1:]


def test_the_reference_has_every_option_of_every_command(site):
    text = (site / "docs" / "command-line.html").read_text("utf-8")
    waiting, count = [("flexeh", get_command(app))], 0
    for name, command in waiting:
        waiting += [(f"{name}-{word}", c) for word, c in getattr(command, "commands", {}).items()]
        for option in command.params:
            if name != "flexeh" and option.param_type_name == "option" and not option.hidden:
                assert f'id="{name}-{option.opts[0].lstrip("-")}"' in text
                count += 1
    assert count > 100


def test_the_standing_board_is_in_the_navigation_and_shows_whole(site, page, width):
    page.set_viewport_size({"width": width, "height": 740})
    page.goto((site / "index.html").as_uri())
    assert page.locator(".md-nav--primary a[href$='command-line.html']").count() == 1
    if width < 960:
        page.locator(".md-header__button[for=__drawer]").click()
        page.locator(".md-nav--primary label.md-nav__title", has_text="Manual").first.click()
    navigation = page.locator(".md-tabs" if width > 960 else ".md-nav--primary")
    navigation.get_by_role("link", name="Leaderboard", exact=True).click()
    article = page.locator("article:has(.board-hint)")
    assert "\\" not in article.inner_text() and "Excess $" in article.inner_text()
    hidden = "all => all.map(box => box.scrollWidth - box.clientWidth)"
    overflow = max(article.locator(".md-typeset__scrollwrap").evaluate_all(hidden))
    assert (overflow > 0) == page.locator(".board-hint").is_visible() == (width < 960)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
