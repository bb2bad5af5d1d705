from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import flexeh_gym
from flexeh_gym.leaderboard import Board, Entrant, columns, records, run
from flexeh_gym.leaderboard.ranks import make_table
from flexeh_gym.leaderboard.verification import Entry

DAYS = 20


@pytest.fixture(scope="module")
def table_of(hourly):
    """A table of made-up excess costs over a hindsight cost of $100 a day."""
    real = flexeh_gym.evaluate("idle", hourly, episodes=DAYS)
    optimum = replace(real.hindsight, cost=np.full(DAYS, 100.0))

    def make(*runs):
        entries = []
        for name, excess, seed in runs:
            changes = {"policy": name, "cost": 100 + excess, "oracle": name == "oracle"}
            result = replace(real, hindsight=optimum, **changes)
            key = records.key_of(hourly, "test", DAYS, name, False, seed)
            entries.append(Entry(records.header_of(key, result), result))
        return make_table(key.contest, hourly, entries)

    return make


def test_pairing_separates_what_overlapping_intervals_would_not(table_of):
    shared, wobble = np.arange(1.0, DAYS + 1), np.resize([1.0, -1.0], DAYS)
    table = table_of(
        ("last", shared + 9 + wobble, None),
        ("first", shared, None),
        ("close", shared + 0.2 + 0.05 * wobble, None),
        ("noisy", shared + 0.3 + 2 * wobble, None),
        ("oracle", shared / 10, None),
    )
    assert [(row.policy, row.rank) for row in table.rows] == [
        ("first", (1, 2)),
        ("close", (2, 3)),
        ("noisy", (1, 3)),
        ("last", (4, 4)),
        ("oracle", None),
    ]
    assert table.row("first").regret_ci_pct[1] > table.row("close").regret_ci_pct[0]
    gap, back = table.difference("first", "close"), table.difference("close", "first")
    assert (gap.regret_pct, gap.verdict, back.verdict) == (pytest.approx(-0.2), "better", "worse")
    assert back.ci_pct == (-gap.ci_pct[1], -gap.ci_pct[0])
    assert table.row("first").regret_pct == pytest.approx(10.5)
    assert table.row("first").worst_regret_pct == pytest.approx(19.5)


def test_seeds_form_one_row_with_a_t_interval(table_of):
    flat = np.ones(DAYS)
    seeds = [("agent", regret * flat, seed) for seed, regret in enumerate([4.0, 5.0, 6.0])]
    table = table_of(*seeds, ("lucky", 3 * flat, 7), ("rule", 7 * flat, None))
    row = table.row("agent")
    expected = stats.ttest_1samp([4, 5, 6], 0).confidence_interval()
    assert (row.label, row.regret_pct) == ("agent (3 seeds)", pytest.approx(5))
    assert row.regret_ci_pct == pytest.approx(tuple(expected))
    assert table.difference("agent", "rule").verdict == "tied"
    assert table.row("lucky").label == "lucky (1 seed only)"


def test_two_seeds_are_taken_as_given_and_loosen_no_rank(table_of):
    days = np.arange(1.0, DAYS + 1)
    seeds = ("poor", days + 30, 0), ("poor", days + 45, 1)
    table = table_of(*seeds, ("a", days, None), ("b", days + 2, None), ("c", days + 4, None))
    assert [row.rank for row in table.rows] == [(1, 1), (2, 2), (3, 3), (4, 4)]
    row, mean = table.row("poor"), table_of(("mean", days + 37.5, None)).rows[0]
    assert row.label == "poor (2 seeds only)"
    assert row.regret_ci_pct == pytest.approx(mean.regret_ci_pct)


def test_rounding_separates_nothing(table_of):
    excess = np.arange(1.0, DAYS + 1)
    table = table_of(("a", excess, None), ("b", excess + 1e-7, None))
    assert [row.rank for row in table.rows] == [(1, 2), (1, 2)]


def test_one_day_ranks_nobody(tmp_path, hourly):
    run(tmp_path, ["greedy", "random"], hourly, episodes=1)
    table = Board(tmp_path).standings().table("hourly")
    assert [columns.cells(row, ["rank", "interval"]) for row in table.rows] == [["1–2", "n/a"]] * 2


def test_dated_days_are_resampled_by_week(tmp_path):
    task = flexeh_gym.make_task("rts", name="dated", step_minutes=60)
    idle, guarded = run(tmp_path, ["idle", Entrant("idle", guard=True)], task, episodes=28)
    table = Board(tmp_path).standings().table("dated")
    gap = (idle.result.cost - guarded.result.cost).reshape(4, 7).sum(axis=1)
    optimum = idle.result.hindsight.cost.reshape(4, 7).sum(axis=1)
    # The ratio estimator of survey sampling, with weeks as clusters.
    value = gap.sum() / optimum.sum()
    half = stats.t.ppf(0.975, 3) * stats.sem(gap - value * optimum) / optimum.mean()
    expected = 100 * (value - half), 100 * (value + half)
    assert table.difference("idle", "idle (guard)").ci_pct == pytest.approx(expected)
    assert table.row("idle").regret_ci_pct == pytest.approx(idle.result.regret_ci_pct)
