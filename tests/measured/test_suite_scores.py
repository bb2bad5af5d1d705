"""A suite's means, intervals and ranks, on costs that are made up."""

import math

import numpy as np
import pytest

from flexeh_gym.evaluation.statistics import ratio_interval
from flexeh_gym.evaluation.suites.scores import SiteCosts, suite_table

WEEKS = 13
RNG = np.random.default_rng(0)
POSSIBLE, LOST = RNG.uniform(5, 15, WEEKS), RNG.uniform(0, 2, WEEKS)


def site(possible=POSSIBLE, **losses):
    """A site whose hindsight costs 100 a week, and whose policies lose so much more."""
    weeks = np.arange(WEEKS)
    costs = {name: 100 + np.atleast_2d(lost) for name, lost in losses.items()}
    best, labels = np.full(WEEKS, 100.0), {name: name for name in losses}
    oracles = frozenset({"oracle"} & set(losses))
    calendar = tuple(map(str, weeks))
    return SiteCosts(calendar, weeks, best, best + possible, 1e-6, costs, labels, oracles)


def table(sites, policies=("p",), absent=()):
    """The table of sites whose source is the first letter of their name."""
    sources = {name: name[0] for name in (*sites, *absent)}
    return suite_table("suite", "test", sources, sites, policies)


def width(row):
    return np.diff(row.no_store_saving_ci_pct)[0]


def test_the_score_is_the_mean_of_the_sources_means_whatever_a_sites_size():
    sites = {
        "a1": site(p=0.1 * POSSIBLE),
        "a2": site(1000 * POSSIBLE, p=300 * POSSIBLE),
        "b1": site(p=0.6 * POSSIBLE),
    }
    row = table(sites).row("p")
    assert row.by_site == pytest.approx({"a1": 90, "a2": 70, "b1": 40})
    assert row.by_source == pytest.approx({"a": 80, "b": 40})
    assert row.no_store_saving_pct == pytest.approx(60)


def test_copies_of_a_site_narrow_the_interval_only_in_other_sources():
    one = table({"a": site(p=LOST)}).row("p")
    low, high = ratio_interval(LOST, POSSIBLE)
    assert one.no_store_saving_ci_pct == pytest.approx((100 - 100 * high, 100 - 100 * low))
    joint = table({f"a{k}": site(p=LOST) for k in range(4)}).row("p")
    apart = table({name: site(p=LOST) for name in "abcd"}).row("p")
    assert width(joint) == pytest.approx(width(one))
    assert width(apart) == pytest.approx(width(one) / 2)


@pytest.mark.slow
def test_the_interval_covers_the_true_saving_under_shared_weather():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(200):
        sites = {}
        for source, count in ("a", 3), ("b", 1):
            weather = rng.gamma(2, 0.5, WEEKS)
            for k in range(count):
                lost = 2 * weather * rng.gamma(8, 1 / 8, WEEKS)
                sites[f"{source}{k}"] = site(rng.uniform(5, 15, WEEKS), p=lost)
        low, high = table(sites).row("p").no_store_saving_ci_pct
        covered += low <= 80 <= high
    assert 186 <= covered <= 199


def test_ranks_follow_the_paired_intervals_and_oracles_have_none():
    wobble = 0.2 * (-1) ** np.arange(WEEKS)
    losses = {"far": LOST + 1, "best": LOST + 0.3, "near": LOST + 0.31 + wobble, "oracle": 0 * LOST}
    found = table({"a": site(**losses)}, list(losses))
    ranks = [(row.policy, row.rank) for row in found.rows]
    assert ranks == [("best", (1, 2)), ("near", (1, 2)), ("far", (3, 3)), ("oracle", None)]
    gap, (low, high) = found.differences["best", "far"]
    assert 0 < low < gap == pytest.approx(100 * 0.7 / POSSIBLE.mean()) and gap < high


def test_three_training_seeds_widen_the_interval():
    seeds = LOST + np.array([[0.0], [0.5], [1.0]])
    mean, all_seeds = (table({"a": site(p=lost)}).row("p") for lost in (seeds.mean(axis=0), seeds))
    assert all_seeds.no_store_saving_pct == pytest.approx(mean.no_store_saving_pct)
    assert width(all_seeds) > 2 * width(mean)


def test_a_policy_without_a_result_on_one_site_has_no_score_but_for_whole_sources():
    row = table({"a1": site(p=LOST), "b1": site(p=LOST)}, absent=["b2"]).row("p")
    assert math.isnan(row.no_store_saving_pct) and math.isnan(row.by_source["b"])
    assert (row.missing, row.rank) == (("b2",), None)
    assert row.by_source["a"] == pytest.approx(100 - 100 * LOST.sum() / POSSIBLE.sum())


def test_a_site_whose_stores_save_nothing_counts_in_no_mean():
    found = table({"a1": site(p=0.1 * POSSIBLE), "a2": site(0 * POSSIBLE, p=LOST)})
    assert found.left_out == ("a2",)
    assert found.row("p").no_store_saving_pct == pytest.approx(90)
