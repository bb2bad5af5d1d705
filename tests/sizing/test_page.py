"""The page of a sizing, in a real browser."""

import numpy as np
import pytest

import flexeh_gym as fx
from sizing_sites import TIMES, evening_site

pytestmark = pytest.mark.slow

HOSTILE = '</title><img src=x onerror="document.title=1">$^$' + "w" * 80


class Evenings(fx.Policy):
    """Fills the battery by day, and gives 1 MW in the four dear hours."""

    name, observe_envelope = "<b>evenings</b>", False

    def prepare(self, site, training_days):
        self.rating, self.hour = site.hub.battery.discharge_mw, 0

    def act(self, obs):
        hour, self.hour = self.hour % 24, self.hour + 1
        battery = 1.0 if hour < 17 else -1 / max(self.rating, 1)
        return np.array([battery if hour < 21 else 0.0, 0.0])


@pytest.fixture(scope="module", params=["policy", "hindsight"])
def sizing(request):
    policy = Evenings() if request.param == "policy" else "hindsight"
    return fx.size(evening_site(name=HOSTILE), policy, end=TIMES[9 * 24].date(), workers=1)


@pytest.fixture
def page(browser, sizing, width, tmp_path):
    """The page, offline. Any error, or any request but for the file itself, fails the test."""
    (path := tmp_path / "sizes.html").write_text(sizing.html(), "utf-8")
    context = browser.new_context(offline=True, viewport={"width": width, "height": 740})
    page, problems = context.new_page(), []
    page.on("pageerror", problems.append)
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))
    page.goto(path.as_uri())
    yield page
    assert problems == []
    context.close()


def test_the_page_leads_with_the_recommendation_and_fits_the_window(page, sizing, width):
    heading = page.locator("h1")
    assert heading.inner_text().startswith("Buy the battery (4 MWh, 1 MW) for EUR 450,000")
    assert heading.bounding_box()["y"] < 300
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    figures = page.locator("#designs .recommended td").all_text_contents()
    assert figures[:4] == ["450,000", "292,000", "1.6", "1,735,251"]
    assert page.locator("#designs tbody").count() == len(sizing.designs)
    assert page.locator("#bill .total td").all_text_contents()[:2] == ["730,000", "438,000"]
    assert page.locator("figcaption b").all_text_contents() == [
        "Grid import (MW)",
        "Battery level (MWh)",
        "Power price (EUR per MWh)",
    ]
    assert page.locator("polyline").first.bounding_box()["width"] > 0.5 * width
    assert "Interest is 5% a year" in page.locator("#assumptions").inner_text()

    assert page.title().startswith(f"Sizing: {HOSTILE}")
    assert HOSTILE in page.locator("header").inner_text()
    assert page.locator("img, script, h1 b").count() == 0
    assert (Evenings.name in heading.inner_text()) == sizing.simulated


def test_the_figure_has_each_designs_net_present_value(sizing):
    figure = sizing.plot()
    figure.draw_without_rendering()
    bars = [bar.get_width() for bar in figure.axes[1].patches]
    assert bars[:2] == pytest.approx([0, 1_735_251], abs=1)
    assert bars[: len(sizing.designs)] == sizing.frame()["npv"].tolist()
