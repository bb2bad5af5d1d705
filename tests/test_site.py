"""The manual's site, opened from its files in a browser."""

import subprocess
import sys
from pathlib import Path

import pytest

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
