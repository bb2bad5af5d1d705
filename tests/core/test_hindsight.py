from types import SimpleNamespace

import clarabel
import numpy as np
import piqp
import pytest
from hypothesis import given

import flexeh_gym as fx
from flexeh_gym.hub.layout import Layout
from flexeh_gym.planning import Problem, model, node_of
from flexeh_gym.planning.node import hub_node
from worlds import random_task, seeds, steady


@pytest.mark.parametrize(
    ("share", "cost"),
    [(1, 209721.50), (0.9, 211452.18), (0.8, 221518.18), (0.7, 233543.07), (0.6, 246214.97)],
)
def test_reference_costs_at_shares_of_the_forecast(share, cost):
    day = fx.load_task("paper").episode().forecasts[0]
    task = fx.make_task(data={"wind": share * day.wind, "solar": share * day.solar})
    assert fx.hindsight(task).cost[0] == pytest.approx(cost, abs=0.02)


def test_reference_cost_on_rts():
    optimum = fx.hindsight("rts")
    assert len(optimum.cost) == 91
    assert optimum.cost.mean() == pytest.approx(195430.81, rel=1e-6)
    assert optimum.attainable.all() and not optimum.unserved_mwh.any()


def test_reference_cost_on_the_authors_days(authors_task):
    cost = fx.hindsight(authors_task).cost
    assert cost.mean() == pytest.approx(210577.45, rel=1e-6)
    assert cost[:3] == pytest.approx([210647.77, 214217.05, 210220.41], abs=0.02)


@pytest.mark.slow
@given(seeds)
def test_the_matrix_form_equals_the_cvxpy_form(seed):
    task = random_task(np.random.default_rng(seed))
    problem, dollars = model.dispatch_problem(task.hub, task.episode().actual, 1.0, 1000.0)
    assert model.solve(problem)
    plan = Problem(node_of(task), [1.0] * 24).solve(task.episode().actual, task.hub.initial_state)
    assert plan.cost == pytest.approx(problem.value * dollars, rel=1e-6)
    # Both forms may run a store both ways, which hindsight may not.
    assert fx.hindsight(task).cost[0] >= plan.cost - 1e-6 * abs(plan.cost)


@given(seeds)
def test_playing_the_plan_costs_what_it_promised(seed):
    task = random_task(np.random.default_rng(seed), gentle=True)
    optimum = fx.hindsight(task)
    assert fx.hindsight_log(task, "test", 1)["cost"].sum() == pytest.approx(
        optimum.cost[1], rel=1e-6
    )
    assert optimum.attainable.all()


@pytest.mark.slow
@pytest.mark.parametrize("day", [{"power_load": 20}, {"power_load": 120, "price": -200}])
def test_a_plan_that_could_gain_by_burning_energy_does_not(day):
    task = steady(**day)
    optimum, log = fx.hindsight(task, episodes=1), fx.hindsight_log(task, "test", 0)
    problem, dollars = model.dispatch_problem(task.hub, task.episode().actual, 0.25, 1000.0)
    assert model.solve(problem) and problem.value * dollars < optimum.cost[0] - 1
    assert optimum.attainable[0] and log["cost"].sum() == pytest.approx(optimum.cost[0], rel=1e-4)


def test_hindsight_spans_a_whole_episode():
    task = fx.load_task("rts", days=2)
    problem, dollars = model.dispatch_problem(task.hub, task.episode().actual, 0.25, 1000.0)
    assert model.solve(problem)
    assert fx.hindsight(task, episodes=1).cost[0] == pytest.approx(
        problem.value * dollars, rel=1e-7
    )


def test_marginal_cost_is_the_slope_in_the_starting_levels():
    program, day = (
        Problem(hub_node(Layout(fx.Hub()), 1000.0), [0.25] * 20),
        fx.load_task().episode().actual[76:],
    )
    plan = program.solve(day, (300, 100))
    for store, step in enumerate(np.eye(2)):
        up, down = (program.solve(day, (300, 100) + sign * step).cost for sign in (0.1, -0.1))
        assert plan.slopes[store] == pytest.approx((up - down) / 0.2, rel=1e-3)


@pytest.mark.parametrize("status", ["PIQP_PRIMAL_INFEASIBLE", "PIQP_MAX_ITER_REACHED"])
def test_a_false_failure_falls_back_on_the_second_solver_and_is_counted(monkeypatch, status):
    task = fx.make_task(step_minutes=60)
    sound = fx.evaluate("mpc-30", task, episodes=1)
    monkeypatch.setattr(piqp.SparseSolver, "solve", lambda self: getattr(piqp, status))
    rescued = fx.evaluate("mpc-30", task, episodes=1)
    assert (sound.fallbacks, rescued.fallbacks, rescued.summary()["fallbacks"]) == (0, 24, 24)
    assert rescued.cost == pytest.approx(sound.hindsight.cost, rel=1e-6)


def test_when_both_solvers_fail_there_is_no_result(monkeypatch):
    stalled = SimpleNamespace(solve=lambda: SimpleNamespace(status="MaxIterations"))
    monkeypatch.setattr(piqp.SparseSolver, "solve", lambda self: piqp.PIQP_NUMERICS)
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *problem: stalled)
    with pytest.raises(fx.SolverError, match="MaxIterations"):
        fx.hindsight(steady(power_load=301.5), episodes=1)
