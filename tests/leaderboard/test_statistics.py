import math

import numpy as np
import pytest
from scipy import stats

from flexeh_gym.evaluation import statistics
from flexeh_gym.evaluation.statistics import doubt, ratio, ratio_interval, seeded_interval

TRIALS = 1000
# The mean excess cost over the mean hindsight cost, in every simulation below.
TRUTH = 0.03


@pytest.fixture(autouse=True)
def fewer_resamples(monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 400)


def coverage(trial):
    """The share of seeded trials whose interval holds the truth. Its standard error is 0.007."""
    rng, hits = np.random.default_rng(1), 0
    for _ in range(TRIALS):
        (low, high), truth = trial(rng)
        hits += low <= truth <= high
    return hits / TRIALS


def skewed(rng, shape, size=None):
    """Draws with mean 1."""
    return rng.gamma(shape, 1 / shape, size)


def days(rng, count):
    optimum = 200_000 * skewed(rng, 100, count)
    return TRUTH * optimum * skewed(rng, 1.5, count), optimum


def weeks(rng):
    group = np.repeat(np.arange(13), 7)
    excess, optimum = days(rng, 91)
    return excess * skewed(rng, 4, 13)[group], optimum, group


@pytest.mark.slow
@pytest.mark.parametrize("count", [10, 30, 100])
def test_intervals_over_days_cover_the_truth(count):
    assert 0.93 <= coverage(lambda rng: (ratio_interval(*days(rng, count)), TRUTH)) <= 0.97


def test_whole_weeks_cover_the_truth_where_single_days_would_not():
    assert 0.93 <= coverage(lambda rng: (ratio_interval(*weeks(rng)), TRUTH)) <= 0.97
    assert coverage(lambda rng: (ratio_interval(*weeks(rng)[:2]), TRUTH)) < 0.88


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0.0, 0.002])
def test_paired_differences_cover_the_truth(gap):
    def trial(rng):
        shared, optimum = days(rng, 100)
        first = shared + (0.004 + gap) * optimum * skewed(rng, 2, 100)
        second = shared + 0.004 * optimum * skewed(rng, 4, 100)
        return seeded_interval([first, -second], optimum), gap

    assert 0.93 <= coverage(trial) <= 0.97


def trained(rng, excess, seeds, spread):
    quality = 1 + spread * rng.normal(size=(seeds, 1))
    return excess * quality * skewed(rng, 10, (seeds, len(excess)))


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "spread"), [(2, 0.3), (3, 0.0), (3, 0.1), (3, 0.3), (5, 0.3)])
def test_intervals_over_seeds_and_days_cover_the_truth(seeds, spread):
    def trial(rng):
        excess, optimum = days(rng, 60)
        return seeded_interval([trained(rng, excess, seeds, spread)], optimum), TRUTH

    assert 0.93 <= coverage(trial) <= 0.98


def test_two_learned_agents_differ_by_chance_at_most_one_time_in_twenty():
    def trial(rng):
        excess, optimum, group = weeks(rng)
        first, second = (trained(rng, excess, 3, 0.2) for _ in range(2))
        return seeded_interval([first, -second], optimum, group), 0.0

    assert 0.95 <= coverage(trial) <= 0.995


def test_a_few_days_give_students_interval():
    values = np.array([3.0, 5.0, 4.0, 9.0])
    expected = stats.ttest_1samp(values / 100, 0).confidence_interval()
    assert ratio_interval(values, np.full(4, 100.0)) == pytest.approx(tuple(expected))


def test_seeds_alone_give_students_interval():
    regrets = np.array([0.01, 0.02, 0.04])
    optimum = np.linspace(90, 110, 20)
    expected = stats.ttest_1samp(regrets, 0).confidence_interval()
    assert seeded_interval([regrets[:, None] * optimum], optimum) == pytest.approx(tuple(expected))


def test_one_seed_gives_the_interval_over_days():
    excess, optimum, group = weeks(np.random.default_rng(0))
    assert seeded_interval([excess], optimum, group) == ratio_interval(excess, optimum, group)


def test_the_ratio_is_of_sums_and_keeps_the_sign_of_a_loss():
    assert ratio([1, 3], [10, 90]) == pytest.approx(0.04)
    assert ratio([1, 3], [-10, -90]) == pytest.approx(0.04)
    low, high = ratio_interval([1, 3, 2], [-10, -90, -50])
    assert low < 0.04 < high
    assert math.isnan(ratio([1], [0]))


def test_degenerate_samples():
    assert np.isnan(ratio_interval([1.0], [2.0])).all()
    assert np.isnan(seeded_interval([[[1.0], [2.0]]], [2.0])).all()
    assert ratio_interval(np.zeros(20), np.ones(20)) == (0, 0)
    low, high = ratio_interval(np.eye(20)[0], np.ones(20))
    assert low < 0 < 0.05 < high < 1


@pytest.mark.parametrize("noise", [0.0, 1e-9, 1e-3])
def test_one_costly_day_among_equal_ones_gives_a_bounded_interval_and_a_doubt(noise):
    excess = 10 + noise * np.random.default_rng(0).random(14)
    excess[3] += 28
    low, high = ratio_interval(excess, np.ones(14))
    # One event was seen, and a Poisson count of 1 has a mean of up to 5.57.
    assert 0 < low < 12 and 10 + 5.57 * 2 <= high + 0.01 < 10 + 12 * 2
    assert "a few episodes" in doubt(excess, np.ones(14))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "chance"), [(14, 0.1), (100, 0.02), (100, 0.05)])
def test_rare_costly_days_are_covered_once_one_is_seen(count, chance):
    rng, hits = np.random.default_rng(0), []
    while len(hits) < 400:
        if (rare := rng.random(count) < chance).any():
            excess = skewed(rng, 4, count) + rare * 200 * skewed(rng, 2, count)
            low, high = ratio_interval(excess, np.ones(count))
            hits.append(low <= 1 + 200 * chance <= high)
    assert np.mean(hits) >= 0.95


def test_ordinary_days_raise_no_doubt_unless_they_are_few():
    rng = np.random.default_rng(0)
    assert np.mean([doubt(*weeks(rng)) is None for _ in range(200)]) > 0.75
    assert doubt(rng.normal(size=100), np.ones(100)) is None
    assert "only 5 episodes" in doubt(*days(rng, 5))
