"""Hindsight on a hub with export, a heat pump, worn stores and a CHP that switches."""

import itertools
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given, settings

import flexeh_gym as fx
import reference
from flexeh_gym.hub.layout import Layout
from flexeh_gym.planning import Problem, model
from flexeh_gym.planning.node import hub_node
from flexeh_gym.planning.optimum import optimum
from worlds import random_task, seeds, wide_hub, wide_task

PERIODS = 5


@settings(max_examples=15)
@given(seeds)
def test_a_short_day_costs_the_least_of_all_schedules(seed):
    task = wide_task(np.random.default_rng(seed), switching=True)
    hub, switch, day = task.hub, task.hub.chp.commitment, task.episode().actual[:PERIODS]
    day = reference.without_resale(hub, day)
    cost_of = reference.schedule_cost(hub, day, 1.0)
    least = min(
        cost_of(on) + switch.start_cost * reference.starts(switch, on).sum()
        for on in itertools.product([0, 1], repeat=PERIODS)
        if reference.keeps_holds(switch, on, 1.0)
    )
    program = Problem(hub_node(Layout(hub), 1000.0), np.ones(PERIODS))
    best = optimum(program, day, hub.initial_state)
    assert (best.bound, best.cost) == pytest.approx((least, least), rel=2e-6)


@settings(max_examples=15)
@given(seeds)
def test_the_matrix_and_the_cvxpy_form_equal_the_equations(seed):
    rng = np.random.default_rng(seed)
    task = wide_task(rng)
    hub, day = task.hub, reference.without_resale(task.hub, task.episode().actual)
    on = (rng.random(24) > 0.4) | (not hub.switches)
    expected = reference.schedule_cost(hub, day, 0.5)(on)
    plan = Problem(hub_node(Layout(hub), 1000.0), np.full(24, 0.5)).solve(
        day, hub.initial_levels_mwh, on=on
    )
    problem, dollars = model.dispatch_problem(hub, day, 0.5, 1000.0, on=on)
    assert model.solve(problem)
    assert (plan.cost, problem.value * dollars) == pytest.approx((expected, expected), rel=1e-6)


@pytest.mark.parametrize("gentle", [False, True])
@given(seeds)
def test_the_plan_costs_what_it_promised_or_is_flagged(gentle, seed):
    rng = np.random.default_rng(seed)
    task = random_task(rng, wide_hub(rng), gentle, days=int(rng.integers(1, 3)))
    best, log = fx.hindsight(task, episodes=1), fx.hindsight_log(task, "test", 0)
    assert best.gap[0] <= 1e-4 and (best.attainable[0] or not gentle)
    size = 24 * task.days * task.hub.unit_power_mw * task.hub.base_price
    kept = log["cost"].sum() == pytest.approx(best.cost[0], rel=2e-6 + best.gap[0], abs=2e-6 * size)
    assert kept or (not best.attainable[0] and "lower bound" in best.remarks[0])


@pytest.mark.slow
@settings(max_examples=5)
@given(seeds)
def test_losses_sum_to_the_excess_cost_and_none_is_negative(seed):
    result = fx.evaluate("random", wide_task(np.random.default_rng(seed), True), episodes=1)
    losses = result.losses()
    assert losses.sum() == pytest.approx(result.excess_cost[0], rel=1e-9)
    assert losses.min() > -1e-4 * abs(result.cost[0])


def test_a_search_without_time_gives_a_lower_bound_and_says_its_gap(monkeypatch, tmp_path, capfd):
    task = fx.make_task("market", step_minutes=60, days=3)
    monkeypatch.setenv("FLEXEH_CACHE_DIR", str(tmp_path))
    hurried, full = fx.hindsight(task, episodes=1, time_limit=0), fx.hindsight(task, episodes=1)
    assert hurried.cost[0] <= full.cost[0] <= hurried.cost[0] / (1 - hurried.gap[0]) + 1
    assert full.gap[0] < 1e-5 and hurried.gap[0] > 1e-4 and not hurried.attainable[0]
    assert "gap" in hurried.remarks[0] and not full.remarks
    assert capfd.readouterr() == ("", "")


def test_another_use_of_highs_in_the_process_does_no_harm():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    other.minimize(other.addVariable(lb=1))
    assert fx.hindsight(wide_task(np.random.default_rng(77), True), episodes=1).gap[0] <= 1e-4


@pytest.mark.parametrize("name", ["idle", "greedy", "partial-quantile", "mpc-forecast"])
def test_a_grid_limit_that_is_never_reached_changes_no_score(name):
    def played(limit):
        hub = replace(fx.Hub(), grid=fx.Grid(limit))
        result = fx.evaluate(name, fx.make_task("uncertain", hub=hub, step_minutes=60), episodes=2)
        return [*result.cost, *result.hindsight.cost]

    assert played(1e9) == pytest.approx(played(1e3), rel=1e-6)
