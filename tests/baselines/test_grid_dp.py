"""Dynamic programming on a grid, against the full scenario tree."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_baselines import Dp
from flexeh_baselines.dp.errors import error_chain
from flexeh_baselines.dp.grid import Axis, BellmanGrid
from flexeh_baselines.horizon import as_conditions
from flexeh_gym.hub.layout import Layout
from flexeh_gym.planning import Problem, ScenarioGraph, Stage
from flexeh_gym.planning.node import hub_node
from general_hubs import site
from graphs import site_of, unrolled

# Three hours, the last two with two outcomes each. Rows are tables' rows.
OUTCOMES = [
    np.array([[60, 0, 300, 200, 70, 70, 3.0]]),
    np.array([[150, 0, 280, 220, 10, 10, 3], [20, 0, 330, 180, 160, 160, 3.0]]),
    np.array([[90, 0, 350, 150, -30, -30, 3], [0, 0, 400, 250, 300, 300, 3.0]]),
]
CHANCES = [np.array([[1.0]]), np.array([[0.6, 0.4]]), np.array([[0.8, 0.2], [0.3, 0.7]])]
NODES = [(0,), (0, 0), (0, 1), *((0, *path) for path in itertools.product((0, 1), repeat=2))]
PARENTS = [NODES.index(node[:-1]) if node[1:] else -1 for node in NODES]
REACHED = [
    np.prod([CHANCES[t][node[t - 1], node[t]] for t in range(1, len(node))]) for node in NODES
]


def tree_optimum(hub):
    """The least expected cost, over every on/off decision in the tree that keeps the holds."""
    stages = (Stage(1.0, x, p, np.arange(len(x))) for x, p in zip(OUTCOMES, CHANCES, strict=True))
    program = Problem(hub_node(Layout(hub), 5000.0), unrolled(ScenarioGraph(tuple(stages))))
    switch = hub.chp.commitment
    day, least = as_conditions(np.array([OUTCOMES[len(n) - 1][n[-1]] for n in NODES])), np.inf
    for on in itertools.product((False, True), repeat=7) if switch else [(True,) * 7]:
        was = [on[parent] if parent >= 0 else hub.initial_chp.on for parent in PARENTS]
        started = np.array(on) & ~np.array(was)
        # A start holds for two hours, and a stop for one.
        if not any(
            started[parent] and not on[k] for k, parent in enumerate(PARENTS) if parent >= 0
        ):
            starts = switch.start_cost * started @ REACHED if switch else 0
            least = min(least, program.solve(day, hub.initial_levels_mwh, on=on).cost + starts)
    return least


def played_cost(hub):
    """The expected cost in the environment, when the grid decides along each path."""
    grid = BellmanGrid(
        site_of(hub, 5000.0),
        hub.chp.commitment,
        [Axis.of(store, 1.0, 48, 16) for store in hub.stores],
    )
    following = [*CHANCES[1:], np.ones((2, 1))]
    values = [grid.final()]
    for t in (2, 1):
        values.insert(0, grid.step_back(values[0], following[t], OUTCOMES[t]))
    total = 0.0
    for path, chance in zip(NODES[3:], REACHED[3:], strict=True):
        levels, state = np.array(hub.initial_levels_mwh), hub.initial_chp
        for t, k in enumerate(path):
            row = OUTCOMES[t][k]
            *powers, on = grid.decide(values[t], following[t][k], row, levels, state)
            ranges = {"battery_range": (powers[0],) * 2, "thermal_range": (powers[1],) * 2}
            flows = fx.dispatch_period(
                hub, *row[[2, 0, 3, 4]], chp_on=on, shortage_price=5000, **ranges
            )
            total += chance * flows["cost_per_hour"]
            if switch := hub.chp.commitment:
                total += chance * switch.start_cost * (on and not state.on)
                state = switch.after(state, on, 1.0)
            for i, (store, power) in enumerate(zip(hub.stores, powers, strict=True)):
                gain = store.charge_efficiency if power > 0 else 1 / store.discharge_efficiency
                levels[i] += gain * power - store.loss_per_hour * (levels[i] - store.floor_mwh)
        for store, level in zip(hub.stores, levels, strict=True):
            total += chance * store.final_price * max(store.final_mwh - level, 0)
    return total


@pytest.mark.parametrize("switch", [None, fx.Commitment(4000, 2, 1, initially_on=False)])
def test_it_agrees_with_the_full_scenario_tree(switch):
    hub = fx.base_hub("market")
    small = replace(hub.battery, capacity_mwh=300)
    hub = replace(hub, chp=replace(hub.chp, commitment=switch), battery=small)
    least = tree_optimum(hub)
    assert least * (1 - 1e-7) <= played_cost(hub) <= least * 1.001


def test_the_chain_finds_the_chances_of_the_one_that_made_its_days():
    rng, high = np.random.default_rng(0), np.zeros((3000, 12), bool)
    for t in range(1, 12):
        high[:, t] = rng.random(3000) < np.where(high[:, t - 1], 0.7, 0.1)
    misses = np.zeros((3000, 12, 5))
    misses[..., 4] = 100.0 * high
    chain = error_chain(site_of(fx.Hub(), 1000.0), misses, 2)
    before, after = (np.argsort(chain[t].outcomes[:, 4]) for t in (7, 8))
    assert chain[8].outcomes[after, 4] == pytest.approx([0, 100])
    assert chain[8].chances[before][:, after[1]] == pytest.approx([0.1, 0.7], abs=0.03)


@pytest.mark.slow
def test_it_beats_the_forecast_mpc_at_a_volatile_price():
    task = fx.make_task("market", step_minutes=60)
    dp, mpc = (
        fx.evaluate(name, task, "validation", 12) for name in (Dp(14, 6, 12), "mpc-forecast")
    )
    assert 0 < dp.excess_cost.sum() < mpc.excess_cost.sum()


def test_it_runs_without_stores_or_training_days_and_with_long_holds():
    chp, none = replace(fx.Chp(), commitment=fx.Commitment(100, 500, 300)), fx.Store(0, 0, 0)
    hub = fx.Hub(chp, battery=none, thermal=none, grid=fx.Grid(500))
    everything = {"test": ("2020-01-01", "2020-12-31")}
    result = fx.evaluate("dp", fx.make_task("rts", hub=hub, splits=everything), episodes=1)
    assert result.cost == pytest.approx(result.hindsight.cost, rel=0.01)
    assert "no training days" in result.remarks[0] and "coarse" in result.remarks[1]


WAVE = np.sin(np.arange(24) / 2)
STORE = fx.Store(3, 1, 1, 0.95, 0.95, final_fraction=0.5, final_price=150)


def test_it_follows_a_co2_price():
    series = {"power_load": 1.0, "price": 50.0, "co2": 0.4 + 0.3 * WAVE}
    task = site(series, grid=fx.Grid(5), battery=STORE, co2_price=200)
    assert fx.evaluate("dp", task, "all").regret_pct < 0.3
    assert fx.evaluate("idle", task, "all").regret_pct > 10


@pytest.mark.slow
def test_it_plans_any_hub_with_two_stores_and_one_switch():
    chiller = fx.Converter("power", {"cold": 4}, 1, min_mw=0.3, commitment=fx.Commitment(5, 2, 1))
    ice = replace(STORE, carrier="cold", final_price=40)
    series = {"power_load": 1.0, "cold_load": 0.7, "price": 100 + 60 * WAVE}
    task = site(
        series, grid=fx.Grid(5), battery=STORE, stores={"ice": ice}, converters={"chiller": chiller}
    )
    assert 0 <= fx.evaluate(Dp(12, 12), task, "all").regret_pct < 1.5


def test_it_refuses_a_hub_by_the_parts_of_its_state():
    with pytest.raises(fx.UnsupportedTaskError, match="two stores.*battery_level.*grid_peak"):
        fx.evaluate("dp", "district", episodes=1)
