"""The peak's line and the months' markers in a run's figures."""

from itertools import combinations

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.plots.run import months_figure
from sites import CHARGES, dated_site, site_hub

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run():
    task = dated_site(hub=site_hub(CHARGES[:1]))
    return fx.simulate("greedy", task, "2024-01-29", "2024-02-04")


def test_the_peak_is_drawn_over_import_alone(run):
    drawn = {
        ax.get_ylabel(): {step.get_label(): step.get_data().values for step in ax.patches}
        for ax in run.plot_week().axes
    }
    assert not any("Peak" in label for label in drawn["Power (MW)"])
    bought, peak = drawn["Grid import (MW)"].values()
    assert bought == pytest.approx(run.log["grid_import"])
    assert (bought <= peak + 1e-9).all() and peak.max() == pytest.approx(bought.max())


@pytest.mark.parametrize("count", [1, 12, 60])
def test_equal_totals_of_a_month_do_not_overlap(run, count):
    months = run.bill.frame().iloc[np.zeros(count, int)]
    beside = dict.fromkeys(("hindsight", "without stores"), months["total"])
    figure = months_figure("", months, beside)
    figure.draw_without_rendering()
    ax = figure.axes[0]
    markers = [line for line in ax.lines if line.get_linestyle() == "None"]
    places = [ax.transData.transform(line.get_xydata()[0])[0] for line in markers]
    pixels = markers[0].get_markersize() * figure.dpi / 72
    assert len(places) == 3 and all(abs(a - b) > pixels for a, b in combinations(places, 2))
