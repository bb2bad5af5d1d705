from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import flexeh_gym as fx
import reference
from flexeh_baselines import Rddp, Sddp
from flexeh_baselines.dual import DualProgram
from flexeh_baselines.horizon import as_conditions
from flexeh_gym.hub.layout import Layout
from flexeh_gym.planning import Problem, ScenarioGraph, Stage, node_of
from flexeh_gym.planning.node import hub_node
from general_hubs import random_task, site
from graphs import site_of, unrolled


def prepared(policy, task="paper"):
    task = fx.load_task(task)
    policy.prepare(fx.Site.of(task, False), fx.TrainingDays(task))
    return policy


@pytest.mark.slow
@pytest.mark.parametrize(
    ("epsilon", "cost"),
    [(1, 209721.50), (0.9, 211452.18), (0.8, 221518.18), (0.7, 233543.07), (0.6, 246214.97)],
)
def test_rddps_bounds_meet_at_the_worst_cases_optimum(epsilon, cost):
    policy = prepared(Rddp(epsilon))
    assert policy.lower_bound - 0.05 <= cost <= policy.upper_bound + 0.05
    assert policy.upper_bound - policy.lower_bound <= 1e-4 * cost
    assert policy.iterations > 1 and not policy.remarks


def test_rddps_worst_case_has_load_and_price_at_the_top():
    task = fx.make_task("uncertain", step_minutes=60)
    day = task.episode().forecasts[0]
    worst = {"wind": 0.8 * day.wind, "solar": 0.8 * day.solar}
    worst |= {"power_load": 1.06 * day.power_load, "price": 1.2 * day.price}
    expected = fx.hindsight(fx.make_task(data=worst, step_minutes=60)).cost[0]
    assert prepared(Rddp(0.8), task).lower_bound == pytest.approx(expected, rel=1e-4)


def test_rddp_says_when_the_worst_case_cannot_be_served():
    task = fx.make_task(scales={"power_load": 1.15}, step_minutes=60)
    assert "No plan serves all load" in fx.evaluate("rddp-0", task, episodes=1).remarks[0]
    assert not fx.evaluate("rddp-1", task, episodes=1).given_remarks


def small_lattice(markov):
    rng, stages = np.random.default_rng(1), []
    for t in range(4):
        outcomes = rng.uniform([0, 0, 330, 150, 10], [330, 0, 420, 350, 60], (3, 5))
        chances = rng.dirichlet(np.ones(3), 3 if markov and t else 1)
        stages.append(Stage(2.0, outcomes, chances, np.arange(3) * markov))
    return stages


def tree(stages):
    """Every node as (its path, its probability, its conditions)."""
    for depth in range(1, len(stages) + 1):
        for path in product(*(range(len(stage.outcomes)) for stage in stages[:depth])):
            chance, state = 1.0, 0
            for stage, k in zip(stages, path, strict=False):
                chance, state = chance * stage.chances[state, k], stage.states[k]
            yield path, chance, stages[depth - 1].outcomes[path[-1]]


def tree_optimum(hub, stages):
    """The whole scenario tree as one cvxpy problem."""
    levels, cost, limits = {(): np.array(hub.initial_levels_mwh) / 400}, 0, []
    kept = np.array([store.charge_efficiency for store in hub.stores])
    for path, chance, row in tree(stages):
        charge, discharge, levels[path] = (cp.Variable(2, nonneg=True) for _ in range(3))
        hourly, more = reference.period_model(hub, as_conditions(row), 1, *(charge - discharge))
        gain = cp.multiply(kept, charge) - discharge / kept
        limits += [*more, levels[path] == levels[path[:-1]] + 2 * gain, levels[path] <= 2]
        limits += [charge <= [0.5, 0.25], discharge <= [0.5, 0.25]]
        cost += chance * hourly[0]
    return 2 * 400 * cp.Problem(cp.Minimize(cost), limits).solve(solver="CLARABEL")


@pytest.mark.slow
@pytest.mark.parametrize("markov", [False, True])
def test_sddp_agrees_with_the_full_scenario_tree(markov):
    hub, stages, rng = fx.Hub(), small_lattice(markov), np.random.default_rng(0)
    graph = ScenarioGraph(tuple(stages))
    dual, start = DualProgram(site_of(hub, 1000.0), graph), hub.initial_levels_mwh
    bounds = [
        dual.backward_pass(dual.forward_pass(start, graph.sample(rng)).states) for _ in range(120)
    ]
    optimum = tree_optimum(hub, stages)
    assert bounds[0] < optimum - 10 and max(bounds) <= optimum + 0.05
    assert bounds[-1] == pytest.approx(optimum, rel=1e-4)
    leaves = [(path, chance) for path, chance, _ in tree(stages) if len(path) == 4]
    played = sum(chance * dual.forward_pass(start, list(path)).cost for path, chance in leaves)
    assert played == pytest.approx(optimum, rel=1e-4)


@pytest.mark.slow
def test_the_matrix_form_of_a_tree_equals_the_cvxpy_form():
    stages = small_lattice(True)
    stages[0] = Stage(2.0, stages[0].outcomes[:1], np.ones((1, 1)), np.zeros(1, int))
    stages[1] = replace(stages[1], chances=stages[1].chances[:1])
    graph = unrolled(ScenarioGraph(tuple(stages)))
    problem = Problem(hub_node(Layout(fx.Hub()), 1000.0), graph)
    cost = problem.solve(as_conditions(graph.outcomes), (400, 400)).cost
    assert cost == pytest.approx(tree_optimum(fx.Hub(), stages), rel=1e-6)


@pytest.mark.slow
def test_unavoidable_regret_is_estimated_only_for_independent_noise():
    independent, persistent = (
        fx.make_task(base, step_minutes=60) for base in ("paper", "uncertain")
    )
    policy = prepared(Sddp(5, 30), independent)
    low, high = policy.unavoidable_regret_pct
    assert 0 <= low <= high < 0.5 and "estimated" in policy.remarks[0]
    assert prepared(Sddp(2, 2), persistent).unavoidable_regret_pct is None


def test_trained_cuts_are_cached_by_content(monkeypatch):
    task = fx.make_task(step_minutes=60)
    bound = prepared(Rddp(0.75), task).lower_bound
    monkeypatch.setattr(DualProgram, "backward_pass", lambda *arguments: 1 / 0)
    assert prepared(Rddp(0.75), task).lower_bound == bound
    with pytest.raises(ZeroDivisionError):
        prepared(Rddp(0.75), fx.make_task(step_minutes=60, shortage_price=900))


def plant(days=7):
    """Every kind of continuous state: two levels, a ramped engine and a peak. Its days repeat."""
    hour = np.tile(np.arange(24), days)
    series = {"power_load": 1.5 + np.sin(hour / 3), "cold_load": 1.0 + 0.5 * np.cos(hour / 4)}
    series |= {"price": 100 + 60 * np.sin(hour / 2), "gas_price": 42.0}
    converters = {
        "engine": fx.Converter("gas", {"power": 0.4}, 3, ramp_mw_per_hour=0.6),
        "chiller": fx.Converter("power", {"cold": 4}, 1),
    }
    return site(
        series,
        days,
        make={"days": 1},
        grid=fx.Grid(5, demand_charges=[fx.DemandCharge(200, "day", 0.2)]),
        connections={"gas": fx.Connection(9)},
        converters=converters,
        battery=fx.Store(2, 1, 1, 0.95, 0.95, final_fraction=0.5, final_price=150),
        stores={"ice": fx.Store(4, 2, 2, loss_per_hour=0.02, carrier="cold")},
    )


@pytest.mark.parametrize("simplex", [True, False])
def test_a_plans_slopes_are_those_of_its_cost_in_every_part_of_the_state(simplex):
    task = plant(1)
    names = [part.name for part in task.fields.continuous]
    assert names == ["battery_level", "thermal_level", "ice_level", "engine_input", "grid_peak"]
    problem, day = Problem(node_of(task), np.ones(6), simplex=simplex), task.episode("all").actual
    start = np.array([0.31, 0, 0.53, 0.27, 1.37])
    slopes = problem.solve(day[1:7], start).slopes
    for k in 0, 2, 3, 4:
        more = problem.solve(day[1:7], start + 1e-3 * np.eye(5)[k]).cost
        change = (more - problem.solve(day[1:7], start).cost) / 1e-3
        assert slopes[k] == pytest.approx(change, abs=0.05) and abs(change) > 1, names[k]


@pytest.mark.slow
@pytest.mark.parametrize("policy", [Rddp(1), Sddp(1, 60)], ids=["rddp", "sddp"])
def test_cuts_come_close_to_hindsight_on_known_days_of_a_general_hub(policy):
    result = fx.evaluate(policy, plant(), "all", 1)
    assert policy.lower_bound <= result.hindsight.cost[0] * (1 + 1e-6)
    assert 0 <= result.regret_pct < 1 < fx.evaluate("greedy", plant(), "all", 1).regret_pct / 5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4])
def test_sddp_plays_random_hubs_and_beats_idle(seed):
    task = random_task(seed, weeks=3)
    cuts, idle = (fx.evaluate(policy, task, "all", 1) for policy in (Sddp(2, 24), "idle"))
    assert cuts.hindsight.cost[0] <= cuts.cost[0] < idle.cost[0]
