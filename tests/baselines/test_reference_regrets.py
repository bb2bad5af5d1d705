"""Regrets against an independent implementation's, and against the paper's."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import flexeh_gym as fx
from flexeh_baselines import OracleMpc, Sddp
from worlds import random_task, seeds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "regret", "spill"),
    [("idle", 91.56, 30.0), ("quantile", 4.51, 11.7), ("partial-quantile", 3.06, 9.4)],
)
def test_rules_and_envelopes_on_the_authors_days(authors_task, name, regret, spill):
    result = fx.evaluate(name, authors_task)
    assert result.regret_pct == pytest.approx(regret, abs=0.01)
    assert result.spill_pct == pytest.approx(spill, abs=0.06)
    assert (result.unserved_mwh.max() == 0) == (name != "idle")


PRINTED = {8: 10.24, 12: 7.68, 14: 6.47, 16: 5.38, 18: 4.43}


@pytest.fixture(scope="module")
def mpc_regrets(authors_task):
    return {window: fx.evaluate(f"mpc-{window}", authors_task).regret_pct for window in PRINTED}


@pytest.mark.slow
def test_mpc_falls_with_its_window(mpc_regrets):
    assert (np.diff(list(mpc_regrets.values())) < 0).all()


@pytest.mark.slow
def test_mpc_8_has_its_documented_regret(mpc_regrets):
    page = (Path(__file__).parents[2] / "docs" / "reproduction.md").read_text("utf-8")
    documented = float(re.search(r"^\| `mpc-8` \(oracle\) \| ([\d.]+)", page, re.M)[1])
    assert mpc_regrets[8] == pytest.approx(documented, abs=0.1)
    assert PRINTED[8] - documented == pytest.approx(1.6, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("window", [12, 14, 16, 18])
def test_mpc_is_near_the_papers_regret(mpc_regrets, window):
    assert mpc_regrets[window] == pytest.approx(PRINTED[window], abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("rddp-0.7", 3.5), ("mpc-forecast", 0.3), ("sddp", 0.1)]
)
def test_strong_rivals_on_the_authors_days(authors_task, name, most):
    assert 0 < fx.evaluate(name, authors_task, episodes=30).regret_pct <= most


def test_partial_quantile_on_rts():
    assert fx.evaluate("partial-quantile", "rts").regret_pct == pytest.approx(3.5, abs=0.06)


def test_a_short_window_leaves_load_unserved_every_day():
    assert fx.evaluate("mpc-4", episodes=5).unserved_mwh.min() > 1


def test_a_tiny_terminal_value_mends_the_printed_mpc():
    printed, valued = (fx.evaluate(OracleMpc(16, value), episodes=5) for value in (0, 0.01))
    assert printed.oracle and printed.regret_pct > 4
    assert valued.regret_pct < 0.6


def test_an_oracle_that_sees_the_whole_episode_has_no_regret():
    task = fx.make_task("uncertain", step_minutes=60, days=2)
    assert fx.evaluate("mpc-47", task, episodes=2).regret_pct == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mpc-forecast", "mpc-scenario", "rddp-1", "sddp"])
def test_without_uncertainty_a_planner_all_but_reaches_hindsight(name):
    task = fx.make_task(constants={"wind": 60, "solar": 0}, step_minutes=60)
    assert 0 <= fx.evaluate(name, task, episodes=1).regret_pct + 1e-5 < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mpc-forecast", "mpc-scenario", "rddp-0.9", "sddp"])
def test_planners_keep_heat_in_store_for_the_next_night(name):
    task = fx.make_task(step_minutes=60, days=2)
    result = fx.evaluate(Sddp(iterations=30) if name == "sddp" else name, task, episodes=1)
    assert result.log()["thermal_level"][23] > 30 and result.log()["thermal_level"][47] < 20
    assert result.unserved_mwh[0] < 0.01


@pytest.mark.slow
@settings(max_examples=6)
@given(seeds)
def test_on_any_hub_every_baseline_runs_and_none_beats_hindsight(seed):
    task = random_task(np.random.default_rng(seed))
    names = ["greedy", "quantile", "partial-quantile", "mpc-3", "mpc-forecast", "mpc-scenario"]
    for policy in [*names, "rddp-0.7", Sddp(3, 4)]:
        result = fx.evaluate(policy, task, episodes=1, guard=bool(seed % 2))
        assert result.excess_cost[0] >= -1e-7 * abs(result.cost[0])
