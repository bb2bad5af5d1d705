from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_baselines import Rddp, Sddp, lattice
from flexeh_baselines.dual import DualProgram
from flexeh_baselines.horizon import as_conditions
from flexeh_gym.hub.fields import Fields
from flexeh_gym.planning import model
from flexeh_gym.planning.node import hub_node
from flexeh_gym.planning.program import Program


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
        stages.append(lattice.Stage(2.0, outcomes, chances, np.arange(3) * markov))
    return stages


def tree(stages):
    """Every node as (its path, its probability, its conditions)."""
    for depth in range(1, len(stages) + 1):
        for path in product(range(3), repeat=depth):
            chance, state = 1.0, 0
            for stage, k in zip(stages, path, strict=False):
                chance, state = chance * stage.chances[state, k], stage.states[k]
            yield path, chance, stages[depth - 1].outcomes[path[-1]]


def tree_optimum(hub, stages):
    """The whole scenario tree as one cvxpy problem."""
    levels, cost, limits = {(): np.array(hub.initial_levels_mwh) / 400}, 0, []
    for path, chance, (wind, _, power, heat, price) in tree(stages):
        x = model.trajectory(hub, 1, 2.0, levels[path[:-1]])
        grid, used, slack = (cp.Variable(n, nonneg=True) for n in (1, 1, 4))
        limits += [
            *x.constraints,
            grid <= 100 / 400,
            used <= wind / 400,
            x.chp_power + grid + used + slack[0] == power / 400 + x.battery.power + slack[1],
            x.chp_heat + x.boiler_heat + slack[2] == heat / 400 + x.thermal.power + slack[3],
        ]
        cost += chance * (x.fuel * hub.base_price + price * grid[0] + 1000 * cp.sum(slack))
        levels[path] = x.battery.level[0], x.thermal.level[0]
    return 2 * 400 * cp.Problem(cp.Minimize(cost), limits).solve(solver="CLARABEL") + 8 * 4600


@pytest.mark.slow
@pytest.mark.parametrize("markov", [False, True])
def test_sddp_agrees_with_the_full_scenario_tree(markov):
    hub, stages, rng = fx.Hub(), small_lattice(markov), np.random.default_rng(0)
    dual, start = DualProgram(hub_node(Fields(hub), 1000.0), stages), hub.initial_levels_mwh
    bounds = [
        dual.backward_pass(dual.forward_pass(start, lattice.sample(stages, rng)).levels_mwh)
        for _ in range(120)
    ]
    optimum = tree_optimum(hub, stages)
    assert bounds[0] < optimum - 10 and max(bounds) <= optimum + 0.05
    assert bounds[-1] == pytest.approx(optimum, rel=1e-4)
    leaves = [(path, chance) for path, chance, _ in tree(stages) if len(path) == 4]
    played = sum(chance * dual.forward_pass(start, list(path)).cost for path, chance in leaves)
    assert played == pytest.approx(optimum, rel=1e-4)


@pytest.mark.slow
def test_the_matrix_form_of_a_tree_equals_the_cvxpy_form():
    stages = small_lattice(True)[:3] + small_lattice(False)[:1]
    stages[0] = lattice.Stage(2.0, stages[0].outcomes, np.array([[1.0, 0, 0]]), np.arange(3))
    stages[3] = lattice.Stage(
        2.0, stages[3].outcomes, np.tile(stages[3].chances, (3, 1)), np.zeros(3, int)
    )
    paths, chances, rows = zip(*(node for node in tree(stages) if node[0][0] == 0), strict=True)
    parents = [paths.index(path[:-1]) if path[:-1] else -1 for path in paths]
    program = Program(hub_node(Fields(fx.Hub()), 1000.0), [2.0] * len(paths), parents, chances)
    cost = program.solve(as_conditions(np.array(rows)), (400, 400)).cost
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
